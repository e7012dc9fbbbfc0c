"""The posterior's energy, (|r(x)|² + |x|²)/2, in the forms that the sampler needs.

The readings confine x to a thin, curved sheet, and r is nearly quadratic round it. Its second
derivatives give a cheap `Sketch` to steer by, and a `Shear` that flattens the sheet.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import InvalidGeometry
from polyeit.numerics.inverse.least_squares import Residual
from polyeit.numerics.inverse.problem import Problem

# In standard deviations: what a sketch may drop, what it may miss at the scattered starts (on KIT4,
# five to ten times as much as about the posterior's mean), and what a shear may drop.
_DROPPED, _MISSED, _LEFT_BENT = 0.1, 5.0, 0.3
# Directions this many times narrower than the prior are sheared. On KIT4, 4 to 10 do as well.
_STIFF = 7
_STEP = 0.02  # of the differences; long enough to drown a surrogate's single precision
_LARGEST_TENSOR = 30_000_000  # entries, which is 120 MB


class Guide(Protocol):
    def __call__(self, points: Array) -> tuple[Array, Array]:
        """(count, free) ↦ energies (count,), infinite where there is no body, and gradients."""

    def jacobians(self, points: Array) -> Array:
        """(count, rows, free), of r and x stacked."""


def energies(problem: Problem, points: Array) -> Array:
    """The true energies (count,), infinite where there is no body."""
    xi = problem.prior.coordinates(points)
    misfits = problem.resistances(xi) @ problem.weights.T - problem.target
    costs = np.vecdot(misfits, misfits).real + np.vecdot(points, points)
    for extra in problem.extras:
        costs += [np.sum(extra(each)[0] ** 2) for each in xi]
    return np.where(np.isfinite(costs), costs / 2, np.inf)


@dataclass(frozen=True, eq=False)
class Exact:
    """Steers by the model itself, at the price of a whole Jacobian a point."""

    residual: Residual

    def __call__(self, points: Array) -> tuple[Array, Array]:
        found, gradients = np.full(len(points), np.inf), np.zeros(points.shape)
        for k, x in enumerate(points):
            with suppress(InvalidGeometry, np.linalg.LinAlgError):
                residual, jacobian = self.residual(x)
                found[k] = (residual @ residual + x @ x) / 2
                gradients[k] = residual @ jacobian + x
        return found, gradients

    def jacobians(self, points: Array) -> Array:
        return np.array([np.vstack([self.residual(x)[1], np.eye(len(x))]) for x in points])


@dataclass(frozen=True, eq=False)
class Bend:
    """The quadratic map d ↦ rows · core[u, u], where u = d · columns."""

    rows: Array
    core: Array
    columns: Array

    @classmethod
    def of(cls, tensor: Array, spread: Array, dropped: float) -> "Bend":
        """d ↦ tensor[d, d], by a truncated higher-order SVD, for d = spread · standard normal."""
        single = spread.astype(np.float32)
        standard = single.T @ tensor @ single
        rows = _leading(standard.reshape(len(standard), spread.shape[1] ** 2), dropped)
        columns = _leading(standard.reshape(-1, spread.shape[1]).T, dropped)
        core = columns.T @ np.tensordot(rows.T, standard, 1) @ columns
        return cls(rows, core, np.linalg.pinv(spread).T @ columns)

    def at(self, changes: Array) -> tuple[Array, Array]:
        """Values (count, m), and half the core's Jacobians."""
        short = (changes @ self.columns).astype(np.float32)
        # A stack of small products stays in cache, and so beats a single large one.
        slopes = (short @ self.core).swapaxes(0, 1)
        return np.matvec(slopes, short) @ self.rows.T, slopes

    def pull(self, weights: Array, slopes: Array) -> Array:
        """The gradients of weights · values."""
        return 2 * np.vecmat((weights @ self.rows).astype(np.float32), slopes) @ self.columns.T

    def jacobians(self, changes: Array) -> Array:
        return self.rows @ (2 * self.at(changes)[1] @ self.columns.T)


@dataclass(frozen=True, eq=False)
class Sketch:
    """r = residual + jacobian d + bend(d), where d = x − centre. It knows nothing of walls."""

    centre: Array
    residual: Array
    jacobian: Array
    bend: Bend

    def __call__(self, points: Array) -> tuple[Array, Array]:
        residuals, slopes = self._residuals(points)
        return (
            (np.vecdot(residuals, residuals) + np.vecdot(points, points)) / 2,
            residuals @ self.jacobian + self.bend.pull(residuals, slopes) + points,
        )

    def jacobians(self, points: Array) -> Array:
        prior = np.tile(np.eye(len(self.centre)), (len(points), 1, 1))
        return np.hstack([self.jacobian + self.bend.jacobians(points - self.centre), prior])

    def follows(self, residual: Residual, points: Array) -> bool:
        """Whether it is near enough the truth, at typical points, for its paths to be accepted."""
        missed = self._residuals(points)[0] - [residual(x)[0] for x in points]
        return bool(np.median(np.linalg.norm(missed, axis=1)) < _MISSED)

    def _residuals(self, points: Array) -> tuple[Array, Array]:
        curved, slopes = self.bend.at(change := points - self.centre)
        return self.residual + change @ self.jacobian.T + curved, slopes


@dataclass(frozen=True, eq=False)
class Shear:
    """A guide in the coordinates w of x = w + bend(w − centre), in which the sheet is nearly flat.

    The bend reads only soft directions and moves only stiff ones. So it keeps volume, whatever
    its errors, and subtracting it undoes it.
    """

    guide: Guide
    centre: Array
    bend: Bend

    def bent(self, points: Array, sign: int = 1) -> Array:
        """x for w, or w for x if the sign is −1."""
        return points + sign * self.bend.at(points - self.centre)[0]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        moves, slopes = self.bend.at(points - self.centre)
        found, gradients = self.guide(points + moves)
        return found, gradients + self.bend.pull(gradients, slopes)

    def jacobians(self, points: Array) -> Array:
        inner = self.guide.jacobians(self.bent(points))
        return inner + inner @ self.bend.jacobians(points - self.centre)


def expand(residual: Residual, centre: Array) -> tuple[Sketch, Bend]:
    """The sketch, and the bend of the shear, from a Jacobian along each of the posterior's axes."""
    value, jacobian = residual(centre)
    size = len(centre)
    if jacobian.size * size > _LARGEST_TENSOR:
        return Sketch(centre, value, jacobian, _straight(len(value), size)), _straight(size, size)
    stiffness, axes = np.linalg.eigh(jacobian.T @ jacobian + np.eye(size))
    tensor = np.zeros((len(value), size, size), np.float32)
    for k, axis in enumerate(axes.T):
        with suppress(InvalidGeometry):
            tensor[:, k] = (residual(centre + _STEP * axis)[1] - jacobian) / (2 * _STEP)
    tensor = axes.astype(np.float32) @ tensor
    tensor = (tensor + tensor.mT) / 2

    # A Laplace draw d must move by −root gain tensor[d, d] to fit the readings again, which in
    # stiff directions is many times its own spread.
    root, stiff = axes / np.sqrt(stiffness), stiffness > _STIFF**2
    gain = (jacobian @ root).T.astype(np.float32)
    moves = Bend.of(np.tensordot(gain, tensor, 1), root, _DROPPED)
    flat = moves.core.reshape(len(moves.core), moves.core.shape[1] ** 2)
    reach = moves.rows @ np.c_[np.sqrt(2) * flat, np.trace(moves.core, axis1=1, axis2=2)]
    spread = root @ np.linalg.cholesky(np.eye(size) + reach @ reach.T)
    sketch = Sketch(centre, value, jacobian, Bend.of(tensor, spread, _DROPPED))
    if stiff.all() or not stiff.any():
        return sketch, _straight(size, size)
    shear = Bend.of(np.tensordot(gain[stiff], tensor, 1), root[:, ~stiff], _LEFT_BENT)
    return sketch, Bend(-root[:, stiff] @ shear.rows, shear.core, shear.columns)


def _straight(rows: int, size: int) -> Bend:
    return Bend(np.zeros((rows, 0)), np.zeros((0, 0, 0), np.float32), np.zeros((size, 0)))


def _leading(matrix: Array, dropped: float) -> Array:
    """The left singular vectors that hold all but so much of a matrix's Frobenius norm."""
    squares, vectors = np.linalg.eigh((matrix @ matrix.T).astype(float))
    return vectors[:, np.cumsum(squares) > dropped**2].astype(np.float32)
