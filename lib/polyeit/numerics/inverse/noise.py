"""The device's errors, learnt from the part of the readings that no body could give.

Every reading is linear in one symmetric matrix R. So failures of reciprocity and of repeated
patterns show the noise and the gains, with no model of the body:

    v = A R + Σₖ Bₖ ηₖ + ε,    var ε = a² + b² v²,

where each kind of gain ηₖ is Student's. The variances are set by restricted maximum likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dpstrf, dtrtri

from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import potentials
from polyeit.numerics.inverse.evidence import Scales, lower_product
from polyeit.numerics.inverse.problem import as_real

ASSUMED_NOISE = 2e-3
"""The share of a reading by which a good device errs: the paper's figure. Estimates start here."""

FEWEST = 8
"""The fewest numbers from which anything is estimated. Their variance is then good to 50%."""

GAINS = Scales(ASSUMED_NOISE / 4, weight=0.1, heavy_tails=True, common=16)
"""The prior of each kind of gain. On the scoreboard it costs a good device little accuracy."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    """−2 log p(v | R) = |weights R − projector v|² + a constant, with the gains integrated out.

    weights: (rank, entries). projector: (rank, readings). However many readings there are, the
    rank is at most the number of entries of R, so the fit never sees more rows than that.
    noise: (readings,), the standard deviation of ε. gain_error: (readings,), the likeliest Σ B η.
    """

    weights: Array
    projector: Array
    noise: Array
    gain_error: Array


def likelihood(
    seen: Array,
    directions: Array,
    voltages: Array,
    least: Array,
    shapes: list[Array],
    gains: list[Array],
) -> Likelihood:
    """Estimate the noise and the gains, and integrate the gains out.

    seen, directions: the two factors of A, from `seen_part`.
    least: (readings,), the standard deviation of the noise that is assumed in any case.
    shapes: each (readings,), parts of the noise whose sizes are to be learnt.
    gains: each (readings, k), what a unit of every gain of one kind adds to the readings.
    """
    parts = [Scales(ASSUMED_NOISE, weight=0.01) for _ in shapes]
    kinds = [GAINS] * len(gains)
    edges = np.cumsum([0, *(gain.shape[1] for gain in gains)])
    count, data = edges[-1], as_real(voltages[None]).T
    for remaining in range(4 if shapes or gains else 0, -1, -1):
        variances = [(part.std * shape) ** 2 for part, shape in zip(parts, shapes, strict=True)]
        noise = np.sqrt(least**2 + sum(variances))
        columns = [kind.std * gain for kind, gain in zip(kinds, gains, strict=True)]
        design = np.hstack([*columns, seen]) / noise[:, None]
        precision = design.T @ design
        precision[range(count), range(count)] += 1
        # The gains come first, so the last block of this Cholesky factor is that of R's precision
        # once they are integrated out.
        root = cholesky(precision, lower=True, check_finite=False)
        inverse = dtrtri(root, lower=True)[0]
        rows = lower_product(inverse, design.T)
        projected = rows @ (data / noise[:, None])
        errors = inverse[:, :count].T @ projected
        if not remaining:
            break
        left = np.mean((data / noise[:, None] - rows.T @ projected) ** 2, axis=1)
        spare = 1 - np.einsum("ij,ij->j", rows, rows)
        shares = [variance / noise**2 for variance in variances]
        parts = [p.updated(s * left, s * spare) for p, s in zip(parts, shares, strict=True)]
        squares, freedom = np.mean(errors**2, axis=1), 1 - np.sum(inverse[:, :count] ** 2, axis=0)
        spans = map(slice, edges, edges[1:])
        kinds = [k.updated(squares[s], freedom[s]) for k, s in zip(kinds, spans, strict=True)]
    gain_error = noise * (design[:, :count] @ errors @ [1, 1j][: data.shape[1]])
    return Likelihood(
        root[count:, count:].T @ directions.T, rows[count:] / noise, noise, gain_error
    )


def gain_effects(currents: Array, measures: Array, change: Array, before: Array) -> list[Array]:
    """What a unit of each gain adds to the readings: an array (readings, gains) for each kind.

    change: packed R, less the reference's. before: (readings,), what the reference reads, or 0.
    With a reference, a gain acts only on the change from it, unless the gain has drifted since.
    """
    driven, sensed = (potentials(change, rows.T).T for rows in (currents, measures))
    ground = np.take_along_axis(driven, currents.argmin(axis=1)[:, None], axis=1)
    signal = np.vecdot(measures, driven)[:, None]
    pattern, channel = _groups(currents), _groups(measures)
    kinds = [
        pattern * signal,  # the current of a whole pattern
        channel * signal,  # a differential amplifier
        measures * driven,  # an electrode's own amplifier
        measures * ground,  # its rejection of the common mode
        currents * sensed,  # an electrode's own current source
        pattern * before[:, None],  # the drift of a pattern's current since the reference
    ]
    # A gain common to all readings looks just like a change of the body's level, so it is removed.
    kinds = [kind[:, kind.any(axis=0)] for kind in kinds]
    return [kind - kind.mean(axis=1, keepdims=True) for kind in kinds if kind.size]


def _groups(rows: Array) -> Array:
    """A mask (readings, groups) of the readings that share a row.

    Groups of one or two readings are left out, since their gain cannot be told from noise.
    """
    keys = rows @ np.random.default_rng(0).standard_normal(rows.shape[1])
    _, group, counts = np.unique(np.float32(keys), return_inverse=True, return_counts=True)
    return group[:, None] == np.flatnonzero(counts > 2)


def seen_part(readings: Array) -> tuple[Array, Array]:
    """Split a reading matrix into (readings, rank) times the transpose of (entries, rank).

    The second has orthonormal columns, for the part of R that the readings depend on.
    """
    rows = readings / np.linalg.norm(readings, axis=1, keepdims=True)
    gram = rows.T @ rows
    factor, pivots, rank, _ = dpstrf(gram, tol=1e-11 * gram.diagonal().max())
    if rank == len(gram):
        return readings, np.eye(rank)
    directions = np.linalg.qr(np.triu(factor[:rank])[:, np.argsort(pivots)].T)[0]
    return readings @ directions, directions
