"""The design from derivatives: linear in every coordinate, and quadratic in a few directions.

It is R = Z(y) + S exp(E(y)) S. Z is the contacts' series resistance, which needs no approximation.

A few draws from the prior show along which of its modes the slope of E changes, and the nodes lie
either way along each such direction. Every node gives its Jacobian, so the mixed terms need no
nodes of their own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from polyeit.numerics.collocation.design import Arrays, Mapper, Stored, Task, own_elements
from polyeit.numerics.collocation.directions import ActiveSubspace, Contacts
from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.logarithm import linearise_logarithm, square_root
from polyeit.numerics.common import Array, runs
from polyeit.numerics.geometry.domain import Domain

MOST_DIRECTIONS = 256

# The share of the slope's change that is left out, by the body's dimension. It keeps a third of the
# modes of params/solid.yaml, where all of them took at most 0.04% off the error of R. Plane solves
# are cheap, and for params/kit4.yaml all the modes take only 0.01% more off.
_PROBES, _LEFT_OUT = 8, {2: 0.01, 3: 0.03}
_RUN = 4  # directions that are solved and stored together

_SURVEY = {
    "centre": ("entry",),
    "slope": ("coordinate", "entry"),
    "directions": ("direction", "coordinate"),
    "lens": ("direction", "coordinate"),
}
_TERMS = {
    "centre": ("entry",),
    "linear": ("entry", "coordinate"),
    "lens": ("direction", "coordinate"),
    "quadratic": ("entry", "direction", "other_direction"),
}


def node_runs(directions: int) -> list[slice]:
    return runs(directions, _RUN)


@dataclass(frozen=True)
class Derivatives:
    """spread: the nodes reach the faces of a cube of this side in y."""

    name: ClassVar[str] = "derivatives"
    gaussian: ClassVar[bool] = True
    setup: Domain
    spread: float

    def sizes(self, directions: Array) -> tuple[int, int]:
        length, few = self.setup.entries, min(directions.shape[1], MOST_DIRECTIONS)
        shared = 8 * self.setup.size * (length + 2 * few)
        return shared + 16 * length * few * (few + 1), shared + 4 * length * few**2

    def rounds(self, solves: Arrays, directions: Array) -> Iterator[list[Task]]:
        if not all(map(solves.holds, _SURVEY)):
            # Directions that are found again may differ, so the nodes along the old ones must go.
            solves.discard("nodes")
            for name, values in zip(_SURVEY, self._survey(directions / np.sqrt(12)), strict=True):
                solves.save(name, values, *_SURVEY[name])
        few = len(solves.read("directions"))
        solves.declare("nodes", _RUN, direction=few, sign=2, term=1 + few, entry=self.setup.entries)
        # A node with its Jacobian takes as long as two or three without.
        yield [Task("nodes", run, 5 * (run.stop - run.start)) for run in node_runs(few)]

    def solve(self, solves: Stored, task: Task) -> Array:
        """R − Z, then its slope along every direction: (directions, sign, 1 + few, entries)."""
        directions = solves.read("directions")
        found = (self._without_contacts(s * y) for y in directions[task.rows] for s in (-1, 1))
        rows = np.array([np.vstack([value, directions @ jacobian.T]) for value, jacobian in found])
        return rows.reshape(-1, 2, *rows.shape[1:])

    def nodes(self, solves: Stored) -> int:
        return 1 + _PROBES + 2 * len(solves.read("directions"))

    def project(self, solves: Stored, terms: Arrays, mapper: Mapper) -> None:
        centre, projection = solves.read("centre"), solves.read("lens")
        root = square_root(centre)

        def second_order(run: slice) -> Array:
            """Half the second derivatives (run, entries, few) of E, by central differences."""
            nodes = solves.read("nodes", run)
            slopes = [[linearise_logarithm(root, n[0], n[1:].T)[1] for n in two] for two in nodes]
            return np.diff(slopes, axis=1)[:, 0].astype(np.float32) / 4

        rows = np.concatenate(list(mapper(second_order, node_runs(len(projection)))))
        quadratic = (rows.transpose(1, 0, 2) + rows.transpose(1, 2, 0)) / 2
        linear = linearise_logarithm(root, centre, solves.read("slope").T)[1]
        for name, values in zip(_TERMS, (centre, linear, projection, quadratic), strict=True):
            terms.save(name, values, *_TERMS[name])

    def expansion(self, terms: Stored, mapper: Mapper) -> Expansion:
        centre, *arrays = map(terms.read, _TERMS)
        return Expansion(ActiveSubspace.of(*arrays), square_root(centre), Contacts.of(self.setup))

    def series(self, expansion: Expansion) -> None:
        return None

    def _without_contacts(self, y: Array) -> tuple[Array, Array]:
        """R − Z and its Jacobian."""
        value, jacobian = own_elements(self.setup).linearise(y)
        series, slope = Contacts.of(self.setup).linearise(y)
        return value - series, jacobian - slope

    def _survey(self, factor: Array) -> tuple[Array, Array, Array, Array]:
        """For a prior y = factor ξ: R − Z and its slope (N, entries) at y = 0, then the active
        directions (few, N) and the projection (few, N) on them.
        """
        centre, slope = self._without_contacts(np.zeros(len(factor)))
        root, changes, reach = square_root(centre), [], self.spread / 2
        _, flat = linearise_logarithm(root, centre, slope @ factor)
        for y in np.random.default_rng(0).standard_normal((_PROBES, factor.shape[1])) @ factor.T:
            value, jacobian = self._without_contacts(y * reach / np.abs(y).max())
            changes.append(linearise_logarithm(root, value, jacobian @ factor)[1] - flat)
        _, sizes, modes = np.linalg.svd(np.vstack(changes), full_matrices=False)
        left_out = _LEFT_OUT[self.setup.dimension] ** 2 * sizes @ sizes
        needed = np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > left_out)
        modes = modes[: np.clip(needed, 1, MOST_DIRECTIONS)]
        steps = reach / np.abs(modes @ factor.T).max(axis=1, keepdims=True)
        projection = modes / steps @ np.linalg.pinv(factor, 1e-9)
        return centre, slope.T, steps * modes @ factor.T, projection
