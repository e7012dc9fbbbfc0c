"""What the sampler makes of the second derivatives of the residual r(x).

The readings confine x to a thin, curved sheet, and r is nearly quadratic round it, except in the
contacts. That gives a `QuadraticResidual`, which is cheap to steer by, and a `Shear`, which
flattens the sheet.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import InvalidGeometry
from polyeit.numerics.inverse.least_squares import Residual
from polyeit.numerics.inverse.posterior.density import Guide
from polyeit.numerics.inverse.problem import Problem

# These three are in standard deviations of the readings, and were chosen on KIT4. They are what
# truncation may drop from the quadratic residual, by how much that may miss r at the scattered
# starts (where it misses five to ten times more than about the posterior's mean), and what
# truncation may drop from the shear.
_DROPPED, _MISSED, _LEFT_BENT = 0.1, 5.0, 0.3
# Directions this many times narrower than the prior are sheared. On KIT4, 4 to 10 do as well.
_STIFF = 7
_STEP = 0.02  # of the finite differences; a shorter one would show a surrogate's single precision
_LARGEST_TENSOR = 30_000_000  # entries, which is 120 MB


@dataclass(frozen=True, eq=False)
class LowRankQuadratic:
    """The quadratic map d ↦ rows · core[u, u], where u = d · columns."""

    rows: Array
    core: Array
    columns: Array

    @classmethod
    def of(cls, tensor: Array, spread: Array, dropped: float) -> "LowRankQuadratic":
        """Approximate d ↦ tensor[d, d] by a truncated higher-order SVD.

        It is fitted to d = spread · (standard normal). dropped: the Frobenius norm that each of
        the two truncations may leave out.
        """
        single = spread.astype(np.float32)
        standard = single.T @ tensor @ single
        rows = _leading(standard.reshape(len(standard), spread.shape[1] ** 2), dropped)
        columns = _leading(standard.reshape(-1, spread.shape[1]).T, dropped)
        core = columns.T @ np.tensordot(rows.T, standard, 1) @ columns
        return cls(rows, core, np.linalg.pinv(spread).T @ columns)

    def at(self, changes: Array) -> tuple[Array, Array]:
        """The values (count, m), and for `pull` half the Jacobians in u of core[u, u]."""
        short = (changes @ self.columns).astype(np.float32)
        # A stack of small products stays in cache, and so beats a single large one.
        slopes = (short @ self.core).swapaxes(0, 1)
        return np.matvec(slopes, short) @ self.rows.T, slopes

    def pull(self, weights: Array, slopes: Array) -> Array:
        """The gradients in d of weights · values, from the slopes that `at` returned."""
        return 2 * np.vecmat((weights @ self.rows).astype(np.float32), slopes) @ self.columns.T

    def jacobians(self, changes: Array) -> Array:
        return self.rows @ (2 * self.at(changes)[1] @ self.columns.T)


@dataclass(frozen=True, eq=False)
class ContactRemainder:
    """The terms of r beyond the second order that come from the contacts' series resistance.

    They are the real part of effects · (eᵗ − 1 − t − t²/2), where t = rates d is the change of each
    ln z. Readings often leave a small z uncertain by a factor of e. On KIT4 these terms are then
    nine tenths of what a quadratic misses.

    effects: (rows, contacts). rates: (contacts, free).
    """

    effects: Array
    rates: Array

    @classmethod
    def of(cls, problem: Problem, centre: Array, rows: int) -> "ContactRemainder":
        """About x = centre, for a residual with so many rows. It is zero without such a term."""
        if not (contacts := problem.model.contacts):
            return cls(np.zeros((rows, 0)), np.zeros((0, len(centre))))
        growth = np.exp(contacts.rates @ problem.prior.coordinates(centre))
        effects = problem.weights @ contacts.resistances * growth
        if np.iscomplexobj(problem.target):
            # The rows of the imaginary parts follow those of the real ones, and Im w = Re(−i w).
            effects = np.vstack([effects, -1j * effects])
        effects = np.pad(effects, ((0, rows - len(effects)), (0, 0)))
        return cls(effects, contacts.rates @ problem.prior.root)

    def at(self, changes: Array) -> tuple[Array, Array]:
        """The values (count, rows), and for `pull` each contact's derivative in t."""
        t = changes @ self.rates.T
        slopes = np.expm1(t) - t
        return ((slopes - t**2 / 2) @ self.effects.T).real, slopes

    def pull(self, weights: Array, slopes: Array) -> Array:
        """The gradients in d of weights · values."""
        return ((weights @ self.effects * slopes) @ self.rates).real

    def jacobians(self, changes: Array) -> Array:
        return (self.effects * self.at(changes)[1][:, None] @ self.rates).real


@dataclass(frozen=True, eq=False)
class QuadraticResidual:
    """A guide that takes r(x) to be residual + jacobian d + bend(d) + remainder(d).

    Here d = x − centre. It does not check that the geometry is valid.
    """

    centre: Array
    residual: Array
    jacobian: Array
    bend: LowRankQuadratic
    remainder: ContactRemainder

    def __call__(self, points: Array) -> tuple[Array, Array]:
        residuals, bend_slopes, contact_slopes = self._residuals(points)
        gradients = residuals @ self.jacobian + self.bend.pull(residuals, bend_slopes) + points
        gradients += self.remainder.pull(residuals, contact_slopes)
        return (np.vecdot(residuals, residuals) + np.vecdot(points, points)) / 2, gradients

    def jacobians(self, points: Array) -> Array:
        change = points - self.centre
        readings = self.jacobian + self.bend.jacobians(change) + self.remainder.jacobians(change)
        return np.hstack([readings, np.tile(np.eye(len(self.centre)), (len(points), 1, 1))])

    @property
    def is_curved(self) -> bool:
        """False if r is linear, or has too many second derivatives to store."""
        return bool(self.bend.core.size)

    def follows(self, residual: Residual, points: Array) -> bool:
        """Whether it is near enough the true residual at these points to be worth steering by."""
        missed = self._residuals(points)[0] - [residual(x)[0] for x in points]
        return bool(np.median(np.linalg.norm(missed, axis=1)) < _MISSED)

    def _residuals(self, points: Array) -> tuple[Array, Array, Array]:
        curved, bend_slopes = self.bend.at(change := points - self.centre)
        beyond, contact_slopes = self.remainder.at(change)
        residuals = self.residual + change @ self.jacobian.T + curved + beyond
        return residuals, bend_slopes, contact_slopes


@dataclass(frozen=True, eq=False)
class Shear:
    """A guide in the coordinates w of x = w + bend(w − centre), in which the sheet is nearly flat.

    The bend depends only on the directions that the readings leave wide, and moves only those that
    they make narrow. So the change of coordinates keeps volume, however wrong the bend may be, and
    subtracting the bend inverts it.
    """

    guide: Guide
    centre: Array
    bend: LowRankQuadratic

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


def expand(problem: Problem, centre: Array) -> tuple[QuadraticResidual, LowRankQuadratic]:
    """The quadratic residual about a centre, and the bend of the shear there.

    The second derivatives are differences of the Jacobian along each of the posterior's axes.
    """
    value, jacobian = problem.residual(centre)
    size, remainder = len(centre), ContactRemainder.of(problem, centre, len(value))
    if jacobian.size * size > _LARGEST_TENSOR:
        linear = QuadraticResidual(centre, value, jacobian, _straight(len(value), size), remainder)
        return linear, _straight(size, size)
    stiffness, axes = np.linalg.eigh(jacobian.T @ jacobian + np.eye(size))
    tensor = np.zeros((len(value), size, size), np.float32)
    for k, axis in enumerate(axes.T):
        with suppress(InvalidGeometry):
            tensor[:, k] = (problem.residual(centre + _STEP * axis)[1] - jacobian) / (2 * _STEP)
    tensor = axes.astype(np.float32) @ tensor
    tensor = (tensor + tensor.mT) / 2

    # A draw d from Laplace's Gaussian must move by −root gain tensor[d, d] to fit the readings
    # again. In stiff directions that is many times its own spread, so the truncation is fitted to
    # a `spread` that includes those moves.
    root, stiff = axes / np.sqrt(stiffness), stiffness > _STIFF**2
    gain = (jacobian @ root).T.astype(np.float32)
    moves = LowRankQuadratic.of(np.tensordot(gain, tensor, 1), root, _DROPPED)
    flat = moves.core.reshape(len(moves.core), moves.core.shape[1] ** 2)
    reach = moves.rows @ np.c_[np.sqrt(2) * flat, np.trace(moves.core, axis1=1, axis2=2)]
    spread = root @ np.linalg.cholesky(np.eye(size) + reach @ reach.T)
    bend = LowRankQuadratic.of(tensor, spread, _DROPPED)
    quadratic = QuadraticResidual(centre, value, jacobian, bend, remainder)
    if stiff.all() or not stiff.any():
        return quadratic, _straight(size, size)
    shear = LowRankQuadratic.of(np.tensordot(gain[stiff], tensor, 1), root[:, ~stiff], _LEFT_BENT)
    return quadratic, LowRankQuadratic(-root[:, stiff] @ shear.rows, shear.core, shear.columns)


def _straight(rows: int, size: int) -> LowRankQuadratic:
    return LowRankQuadratic(
        np.zeros((rows, 0)), np.zeros((0, 0, 0), np.float32), np.zeros((size, 0))
    )


def _leading(matrix: Array, dropped: float) -> Array:
    """The left singular vectors that hold all but so much of a matrix's Frobenius norm."""
    squares, vectors = np.linalg.eigh((matrix @ matrix.T).astype(float))
    return vectors[:, np.cumsum(squares) > dropped**2].astype(np.float32)
