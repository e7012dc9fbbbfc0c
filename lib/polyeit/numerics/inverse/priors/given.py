"""A fixed Gaussian prior y = L x, with x standard normal, whose factor L the caller gives."""

import numpy as np
from numpy.typing import ArrayLike

from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.inverse.options import PriorOptions


def checked_factor(matrix: ArrayLike) -> Array:
    """A copy of the caller's matrix, in double precision. Its rows are counted later."""
    try:
        factor = np.asarray(matrix)
    except ValueError:  # rows of unequal length
        factor = np.empty(0, object)
    if factor.dtype.kind not in "biuf" or not np.isfinite(factor).all():
        raise InputError("prior_factor should be a dense matrix of finite real numbers")
    if factor.ndim != 2:
        raise InputError(
            f"prior_factor has the shape {factor.shape}; expected a matrix (size, n), as "
            "Model.prior_factor is"
        )
    return factor.astype(float)


def given_columns(
    setup: Domain, factor: Array, options: PriorOptions, phases: bool
) -> dict[str, Array]:
    """The columns of L Q by block, for an orthogonal Q that leaves the prior as it is.

    Only "shape" moves the outline, and "materials" moves no geometry at all. So when a series
    holds its geometry, "materials" is the prior of σ and z given that geometry, whatever L is.
    """
    _refuse_what_needs_blocks(options, phases)
    if len(factor) != setup.size:
        raise InputError(
            f"prior_factor has {len(factor)} rows, but y has {setup.size} coordinates under these "
            f"settings, with {setup.electrodes} electrodes; Model.size and Model.groups describe y"
        )
    if not factor[setup.scales != 0].any():
        raise InputError("prior_factor leaves nothing to fit: it is zero wherever y may vary")
    shape, rest = _split(factor, setup.groups["shape"])
    electrodes, materials = _split(rest, slice(setup.materials, None))
    columns = {"materials": materials, "shape": shape, "electrodes": electrodes}
    return {name: part for name, part in columns.items() if part.any()}


def _split(factor: Array, rows: slice) -> tuple[Array, Array]:
    """Rotate a factor into as few columns as move these rows, and others that are zero there."""
    if not factor[rows].any():
        return factor[:, :0], factor
    _, sizes, turn = np.linalg.svd(factor[rows])
    # The tolerance is that of NumPy's matrix_rank, but against the whole factor's size.
    rank = np.count_nonzero(sizes > max(factor.shape) * np.finfo(float).eps * np.abs(factor).max())
    moving, others = np.hsplit(factor @ turn.T, [rank])
    others[rows] = 0
    return moving, others


def _refuse_what_needs_blocks(options: PriorOptions, phases: bool) -> None:
    if options.has_edges:
        raise InputError(
            f"prior.kind {options.kind} refits the cells of the settings' own prior, so it cannot "
            "be used with prior_factor; set prior.kind to smooth"
        )
    if options.tilt:
        raise InputError(
            "prior.tilt adds a slope to the settings' own prior, so it cannot be used with "
            "prior_factor; set it to 0"
        )
    if phases:
        raise InputError(
            "prior_factor is a prior on a real body, but the readings are taken as complex; set "
            "conductivity.complex to false"
        )
