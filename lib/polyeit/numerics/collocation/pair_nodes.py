"""R at the nodes of the grid, each by the cheapest exact route."""

from functools import lru_cache

import numpy as np

from polyeit.numerics.collocation.pair_grid import AXIS_LEVELS, PAIR_LEVELS, rows
from polyeit.numerics.common import Array
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.updates import Updates
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.geometry.setup import Setup

Move = tuple[int, float]
"""A coordinate and its value."""


_PAIRS_A_SOLVE = 250
"""How many pairs of materials take as long as one solve."""


def node(size: int, *moves: Move) -> Array:
    """The y that is zero but for these moves."""
    y = np.zeros(size)
    for coordinate, value in moves:
        y[coordinate] = value
    return y


def cost(setup: Domain, pairs: slice) -> float:
    """Roughly the time that a run of pairs takes, in solves."""
    solved = sum(
        len(partners[max(0, setup.materials - partners.start) :]) for _, partners, _ in rows(pairs)
    )
    return (pairs.stop - pairs.start) / _PAIRS_A_SOLVE + 4 * solved


class NodeSolver:
    """Materials are low-rank updates, and only a new geometry is factorised. For one thread."""

    def __init__(self, setup: Setup, spread: float) -> None:
        self.setup, self.spread = setup, spread
        self.model = FiniteElementModel(setup)
        self._origin = Updates(self.model, node(setup.size))
        self.centre = self._origin.resistance
        # Nodes that differ only in an inert coordinate share one solve.
        self._solve = lru_cache(maxsize=4 * (setup.size - setup.materials))(
            lambda *moves: self.model.resistance(node(setup.size, *moves))
        )

    def axes(self) -> Array:
        """Packed R (coordinates, levels, entries) along each axis."""
        setup, steps = self.setup, self.spread * AXIS_LEVELS
        geometries = self._geometries(range(setup.materials, setup.size), steps)
        return np.concatenate([self._origin.singles(range(setup.materials), steps), geometries])

    def pairs(self, pairs: slice) -> Array:
        """Packed R (pairs, first's level, second's level, entries)."""
        materials, steps = self.setup.materials, self.spread * PAIR_LEVELS
        found = np.empty((pairs.stop - pairs.start, 2, 2, len(self.centre)))
        for first, partners, place in rows(pairs):
            if first < materials:
                found[place] = self._origin.pairs(first, partners, steps)
                continue
            updated = range(partners.start, min(partners.stop, materials))
            solved = partners[len(updated) :]
            for level, step in enumerate(steps):
                row = found[place, level]
                if updated:
                    row[: len(updated)] = self._around((first, step)).singles(updated, steps)
                if solved:
                    row[len(updated) :] = self._geometries(solved, steps, (first, step))
        return found

    def _around(self, move: Move) -> Updates:
        if not self._live(move):
            return self._origin
        return Updates(self.model, node(self.setup.size, move))

    def _geometries(self, coordinates: range, steps: Array, *fixed: Move) -> Array:
        return np.array(
            [[self._solve(*self._live(*fixed, (k, step))) for step in steps] for k in coordinates]
        )

    def _live(self, *moves: Move) -> list[Move]:
        return [move for move in moves if self.setup.scales[move[0]]]
