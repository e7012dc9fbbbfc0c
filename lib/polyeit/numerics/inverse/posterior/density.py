"""The posterior's energy, (|r(x)|² + |x|²)/2, and its gradient, for all chains at once."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import InvalidGeometry
from polyeit.numerics.inverse.problem import Problem


class Guide(Protocol):
    """The energy whose gradient steers the sampler's paths. It need not be the exact one."""

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """(count, free) ↦ energies (count,), infinite where there is no body, and gradients."""

    def jacobians(self, points: Array) -> Array:
        """The Jacobians (count, rows, free) of r(x), each with the identity below it."""


@dataclass(frozen=True, eq=False)
class Exact:
    """The energy on the problem's own model, whose prior must be linear in x.

    The gradient is the residual pulled back through the model, for which a surrogate forms no
    Jacobian.
    """

    problem: Problem

    def energies(self, points: Array) -> Array:
        """The energies (count,) alone, infinite where there is no body."""
        problem, found = self.problem, np.full(len(points), np.inf)
        xi = self._coordinates(points)
        for some in self._batches(xi):
            with suppress(InvalidGeometry, np.linalg.LinAlgError):
                misfits = problem.model.resistances(xi[some]) @ problem.weights.T - problem.target
                found[some] = np.vecdot(misfits, misfits).real / 2 + self._extras(xi[some])[0]
        found += np.vecdot(points, points) / 2
        return np.where(np.isfinite(found), found, np.inf)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        problem, found = self.problem, np.full(len(points), np.inf)
        xi = self._coordinates(points)
        by_xi = np.zeros(xi.shape)
        for some in self._batches(xi):
            with suppress(InvalidGeometry, np.linalg.LinAlgError):
                resistances, pull = problem.model.with_pullback(xi[some])
                misfits = resistances @ problem.weights.T - problem.target
                extras, by_extras = self._extras(xi[some])
                found[some] = np.vecdot(misfits, misfits).real / 2 + extras
                by_xi[some] = pull(misfits.conj() @ problem.weights).real + by_extras
        found += np.vecdot(points, points) / 2
        return np.where(np.isfinite(found), found, np.inf), by_xi @ problem.prior.root + points

    def jacobians(self, points: Array) -> Array:
        return np.array([np.vstack([self.problem.residual(x)[1], np.eye(len(x))]) for x in points])

    def _coordinates(self, points: Array) -> Array:
        return self.problem.prior.centre + points @ self.problem.prior.root.T

    def _batches(self, xi: Array) -> list[Array]:
        """The indices of the well-formed bodies, in the groups that the model takes at once.

        Finite elements take them singly, so that a mesh that folds costs only its own point.
        """
        inside = np.flatnonzero(self.problem.admits(xi))
        return [inside] if self.problem.model.batched and len(inside) else list(inside[:, None])

    def _extras(self, xi: Array) -> tuple[Array, Array]:
        """The energies (count,) of the problem's extra rows, and their gradients in ξ."""
        found, gradients = np.zeros(len(xi)), np.zeros(xi.shape)
        for extra in self.problem.extras:
            for k, (rows, jacobian) in enumerate(map(extra, xi)):
                found[k] += rows @ rows / 2
                gradients[k] += rows @ jacobian
        return found, gradients
