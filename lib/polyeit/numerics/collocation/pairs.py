"""The paper's design: the grid of order 2 in every coordinate, projected on bilinear terms.

The projection is Smolyak's cubature, regrouped so that it sums differences from y = 0. Its own
weights are large and of both signs, and would cancel most digits of the raw values.
"""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, cast

import numpy as np

from polyeit.numerics.collocation.design import Arrays, Mapper, Stored, Task
from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.indices import Indices
from polyeit.numerics.collocation.legendre import LegendreSeries
from polyeit.numerics.collocation.pair_grid import AXIS_LEVELS, Grid, pair_at, rows
from polyeit.numerics.collocation.pair_nodes import NodeSolver, cost
from polyeit.numerics.collocation.polynomial import PackedQuadratic
from polyeit.numerics.common import Array
from polyeit.numerics.geometry.setup import Setup

_AXIS_WEIGHTS = np.array([1, 8, 8, 1]) / 30
"""The five-point Clenshaw–Curtis rule, without the centre, where differences vanish."""

_CORNER_WEIGHT = 1 / 36

_CORNER_SIGNS = np.array([[1.0, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, -1, 1], [1, -1, -1, 1]])
"""The signs of 1, L(uᵢ), L(uⱼ) and L(uᵢ)L(uⱼ) at a pair's corners, where |L| = √3."""


@dataclass(frozen=True)
class Pairs:
    """The directions are the coordinates themselves: y = spread · u."""

    name: ClassVar[str] = "pairs"
    gaussian: ClassVar[bool] = False
    setup: Setup
    spread: float

    @property
    def grid(self) -> Grid:
        return Grid.of(self.setup)

    def sizes(self, directions: Array) -> tuple[int, int]:
        return self.grid.sizes

    def rounds(self, solves: Arrays, directions: Array) -> Iterator[list[Task]]:
        grid, entry = self.grid, self.grid.entries
        solves.declare("centre", entry=entry)
        solves.declare("axes", coordinate=grid.size, level=4, entry=entry)
        solves.declare("pairs", grid.chunk_length, pair=grid.pairs, sign_i=2, sign_j=2, entry=entry)
        axes = Task("axes", cost=4 * (grid.size - self.setup.materials))
        # The last rows move the geometry and cost the most, so they go first.
        pairs = (Task("pairs", run, cost(self.setup, run)) for run in reversed(grid.chunks))
        yield [Task("centre"), axes, *pairs]

    def solve(self, solves: Stored, task: Task) -> Array:
        solver = _solver(self, threading.get_ident())
        if task.array == "pairs":
            return solver.pairs(task.rows)
        return solver.axes() if task.array == "axes" else solver.centre

    def nodes(self, solves: Stored) -> int:
        return self.grid.nodes

    def project(self, solves: Stored, terms: Arrays, mapper: Mapper) -> None:
        grid, centre = self.grid, solves.read("centre")
        terms.declare("bilinear", grid.chunk_length, pair=grid.pairs, entry=grid.entries)

        def sums(run: slice) -> tuple[Array, Array]:
            bilinear, even, odd = _project_pairs(solves.read("pairs", run), centre, run)
            terms.write("bilinear", bilinear, run)
            return even, odd

        constant, linear = _project_axes(solves.read("axes"), centre, mapper(sums, grid.chunks))
        terms.save("constant", constant, "entry")
        terms.save("linear", linear, "coordinate", "entry")

    def expansion(self, terms: Stored, mapper: Mapper) -> Expansion:
        grid, scale = self.grid, np.sqrt(12) / self.spread
        mixed = np.empty((grid.entries, grid.pairs), np.float32)

        def load(run: slice) -> None:
            mixed[:, run] = terms.read("bilinear", run).astype(np.float32).T
            mixed[:, run] *= np.float32(scale**2)

        list(mapper(load, grid.chunks))
        linear = scale * terms.read("linear").T.copy()
        return Expansion(PackedQuadratic(terms.read("constant"), linear, mixed), None)

    def series(self, expansion: Expansion) -> LegendreSeries:
        size, scale = self.grid.size, np.sqrt(12) / self.spread
        polynomial = cast(PackedQuadratic, expansion.polynomial)
        coefficients = np.vstack([polynomial.constant, polynomial.linear.T, polynomial.mixed.T])
        coefficients[1:] /= scale
        coefficients[1 + size :] /= scale
        singles = Indices(np.arange(size)[:, None], np.ones((size, 1), int))
        pairs = np.transpose(np.tril_indices(size, -1))
        terms = Indices.joined(Indices.origin(), singles, Indices(pairs, np.ones_like(pairs)))
        return LegendreSeries(terms, coefficients, size)


@lru_cache(maxsize=16)
def _solver(design: Pairs, thread: int) -> NodeSolver:
    """Built on the worker, once for each of its threads: factorisations cannot be sent."""
    return NodeSolver(design.setup, design.spread)


def _project_pairs(corners: Array, centre: Array, chunk: slice) -> tuple[Array, Array, Array]:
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


def _project_axes(
    axes: Array, centre: Array, sums: Iterable[tuple[Array, Array]]
) -> tuple[Array, Array]:
    """The constant and linear coefficients, from R on the axes and every run's sums."""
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
    return constant, linear
