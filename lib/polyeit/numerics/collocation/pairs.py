"""From the values at the nodes to the coefficients of both kinds of surrogate, in one pass.

This is the Smolyak cubature, regrouped so that it sums differences from y = 0. Its own weights
are large and of both signs, and would cancel most digits of the raw values.
"""

from collections.abc import Iterable

import numpy as np

from polyeit.numerics.collocation.grid import AXIS_LEVELS, axis_derivatives, pair_at, rows
from polyeit.numerics.common import Array

_AXIS_WEIGHTS = np.array([1, 8, 8, 1]) / 30
"""The five-point Clenshaw–Curtis rule, without the centre, where differences vanish."""

_CORNER_WEIGHT = 1 / 36

_CORNER_SIGNS = np.array([[1.0, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, -1, 1], [1, -1, -1, 1]])
"""The signs of 1, L(uᵢ), L(uⱼ) and L(uᵢ)L(uⱼ) at a pair's corners, where |L| = √3."""


def project_pairs(corners: Array, centre: Array, chunk: slice) -> tuple[Array, Array, Array]:
    """The bilinear coefficients of a run of pairs, from R at their corners (pairs, 2, 2, entries).

    Then two sums over those corners: the plain one (entries,), and one signed by each coordinate
    (rows, entries).
    """
    signed = _CORNER_SIGNS @ corners.reshape(-1, 4, len(centre))
    even, by_first, by_second, by_both = signed.swapaxes(0, 1)
    odd = np.zeros((pair_at(chunk.stop - 1)[0] + 1, len(centre)))
    for first, partners, place in rows(chunk):
        odd[first] += by_first[place].sum(axis=0)
        odd[partners.start : partners.stop] += by_second[place]
    return 3 * _CORNER_WEIGHT * by_both, (even - 4 * centre).sum(axis=0), odd


def project_axes(
    axes: Array, centre: Array, sums: Iterable[tuple[Array, Array]], spread: float
) -> dict[str, Array]:
    """The other coefficients, from R on the axes (N, levels, entries) and every run's sums."""
    axes = axes - centre
    # The corners hold each axis's own effect twice for every partner, which is taken out here.
    repeats = 2 * (len(axes) - 1)
    even = -repeats * (axes[:, -1] + axes[:, 0]).sum(axis=0)
    odd = -repeats * (axes[:, -1] - axes[:, 0])
    for chunk_even, chunk_odd in sums:
        even += chunk_even
        odd[: len(chunk_odd)] += chunk_odd

    constant = centre + (_AXIS_WEIGHTS @ axes).sum(axis=0) + _CORNER_WEIGHT * even
    linear = (np.sqrt(12) * AXIS_LEVELS * _AXIS_WEIGHTS) @ axes + np.sqrt(3) * _CORNER_WEIGHT * odd
    slope, curvature = axis_derivatives(spread, axes)
    return {"constant": constant, "linear": linear, "slope": slope, "curvature": curvature}
