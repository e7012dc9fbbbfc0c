"""The design of Smolyak's grid along any directions, of a fixed order or dimension-adaptive.

Nodes are stored in rounds that are never changed. A grid looks its nodes up in those, and adds a
round for any that it lacks, so a finer grid reuses the solves of a coarser one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar, cast

import numpy as np

from polyeit.numerics.collocation import smolyak
from polyeit.numerics.collocation.design import (
    Arrays,
    Mapper,
    Stored,
    Task,
    own_elements,
    resistance_or_nan,
)
from polyeit.numerics.collocation.directions import ActiveSubspace, Contacts
from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.indices import Indices
from polyeit.numerics.collocation.legendre import LegendreSeries
from polyeit.numerics.collocation.logarithm import linearise_logarithm, logarithm, square_root
from polyeit.numerics.common import Array, InputError, runs
from polyeit.numerics.geometry.domain import Domain

MOST_NODES = 1_000_000
"""These take a core some hours in the plane, and a gigabyte with 16 electrodes."""

_LONGEST_CHUNK, _FEWEST_CHUNKS, _SHORTEST_CHUNK = 128, 16, 8
_BLOCK = 4096  # nodes whose points are held at once
_RANK = 1e-9  # of the largest singular value; a shorter direction counts as none


@dataclass(frozen=True)
class SparseGrid:
    """order: of a fixed grid. budget: in its place, the nodes of an adaptive one.

    log: whether the series is for E in R = Z + S exp(E) S, where Z is the contacts' series
    resistance and S² = R − Z at y = 0. Outside the span of the directions, R or E is linear.
    """

    name: ClassVar[str] = "grid"
    gaussian: ClassVar[bool] = False
    setup: Domain
    order: int | None = None
    budget: int | None = None
    log: bool = False

    def sizes(self, directions: Array) -> tuple[int, int]:
        dimension = directions.shape[1]
        order = self.order or 0
        # Counting is cubic in the order, and by this one a single direction has too many nodes.
        nodes = self.budget or smolyak.node_count(dimension, min(order, 40))
        if nodes > MOST_NODES:
            raise InputError(
                f"this grid in {dimension:,} directions has {'over ' * (order > 40)}{nodes:,} "
                "nodes, and the limit is "
                f"{MOST_NODES:,}; use fewer directions, a lower order, or an adaptive grid of "
                "fewer nodes"
            )
        if order > smolyak.HIGHEST_ORDER:
            raise InputError(f"order is {order}, and the limit is {smolyak.HIGHEST_ORDER}")
        if self.budget and nodes <= dimension:
            raise InputError(f"{dimension:,} directions need at least {dimension + 1:,} nodes")
        return (size := 8 * (nodes + self.setup.size) * (self.setup.entries + 8)), size

    def rounds(self, solves: Arrays, directions: Array) -> Iterator[list[Task]]:
        if not all(map(solves.holds, ("directions", "centre", "slope"))):
            centre, slope = own_elements(self.setup).linearise(np.zeros(self.setup.size))
            solves.save("directions", directions, "coordinate", "direction")
            solves.save("centre", centre, "entry")
            solves.save("slope", slope.T, "coordinate", "entry")
        dimension = directions.shape[1]
        grid = smolyak.smolyak(dimension, self.order or 1)[: self.budget]
        new, values = grid, np.zeros((0, self.setup.entries))
        while len(new):
            self._require_bodies(new, directions)
            self._declare(solves, new)
            yield [task for task, _, _ in self._locate(solves, new)]
            if not self.budget:
                break
            values = np.vstack([values, self._expanded(solves, new, directions)])
            # Growing by half at a time did as well as by a tenth, and leaves Dask few rounds.
            wanted = min((len(grid) + 1) // 2, self.budget - len(grid))
            new = smolyak.refinement(grid, values, dimension, wanted) if wanted else grid[:0]
            grid = Indices.joined(grid, new)
        solves.save("grid", grid.packed, "node", "part", "slot")

    def solve(self, solves: Stored, task: Task) -> Array:
        indices = Indices.unpacked(solves.read(task.array.replace("values", "indices")))[task.rows]
        points = _points(indices, solves.read("directions"))
        found = np.array([resistance_or_nan(self.setup, y) for y in points])
        if len(failed := np.flatnonzero(~np.isfinite(found).all(axis=1))):
            raise _no_body(indices[failed])
        return found

    def nodes(self, solves: Stored) -> int:
        return len(solves.read("grid"))

    def project(self, solves: Stored, terms: Arrays, mapper: Mapper) -> None:
        grid, directions = Indices.unpacked(solves.read("grid")), solves.read("directions")
        values = self._expanded(solves, grid, directions)
        series = smolyak.project(grid, values, directions.shape[1])
        centre, slope = self._at_centre(solves)
        if self.log:
            slope = linearise_logarithm(square_root(centre), centre, slope)[1]
        terms.save("centre", centre, "entry")
        terms.save("linear", slope, "entry", "coordinate")
        terms.save("directions", directions, "coordinate", "direction")
        terms.save("indices", grid.packed, "term", "part", "slot")
        terms.save("coefficient", series.coefficients, "term", "entry")

    def expansion(self, terms: Stored, mapper: Mapper) -> Expansion:
        directions, linear = terms.read("directions"), terms.read("linear")
        indices, projection = (
            Indices.unpacked(terms.read("indices")),
            np.linalg.pinv(directions, _RANK),
        )
        series = LegendreSeries(indices, terms.read("coefficient"), len(projection))
        polynomial = ActiveSubspace(linear - linear @ directions @ projection, projection, series)
        if not self.log:
            return Expansion(polynomial, None)
        return Expansion(polynomial, square_root(terms.read("centre")), Contacts.of(self.setup))

    def series(self, expansion: Expansion) -> LegendreSeries:
        return cast(LegendreSeries, cast(ActiveSubspace, expansion.polynomial).second_order)

    def _at_centre(self, solves: Stored) -> tuple[Array, Array]:
        """R and its Jacobian at y = 0, less the contacts' part if that is kept exact."""
        centre, slope = solves.read("centre"), solves.read("slope").T
        if not self.log:
            return centre, slope
        series, rates = Contacts.of(self.setup).linearise(np.zeros(self.setup.size))
        return centre - series, slope - rates

    def _expanded(self, solves: Stored, indices: Indices, directions: Array) -> Array:
        """What the series interpolates (nodes, entries): R or E."""
        found = np.empty((len(indices), self.setup.entries))
        for task, places, rows in self._locate(solves, indices):
            found[places] = solves.read(task.array, task.rows)[rows]
        if self.log:
            root, contacts = square_root(self._at_centre(solves)[0]), Contacts.of(self.setup)
            for block in runs(len(indices), _BLOCK):
                series = contacts.values(_points(indices[block], directions))
                found[block] = logarithm(root, found[block] - series)
            if len(failed := np.flatnonzero(np.isnan(found).any(axis=1))):
                raise _no_body(indices[failed])
        return found

    def _declare(self, solves: Arrays, indices: Indices) -> None:
        """Make sure that each of these nodes is in some round, with room for its values."""
        for number in count(1):
            name, values, axis = (f"{part}_{number}" for part in ("indices", "values", "node"))
            if not solves.holds(name):
                solves.discard(values)
                solves.save(name, indices.packed, axis, "part", f"slot_{number}")
            stored = Indices.unpacked(solves.read(name))
            sizes = {axis: len(stored), "entry": self.setup.entries}
            solves.declare(values, _chunk_length(len(stored)), **sizes)
            if not len(indices := indices[stored.find(indices.keys) < 0]):
                return

    def _locate(self, solves: Stored, indices: Indices) -> Iterator[tuple[Task, Array, Array]]:
        """Each chunk that holds some of these nodes, which those are, and the rows they take."""
        missing = np.arange(len(indices))
        for number in count(1):
            stored, values = Indices.unpacked(solves.read(f"indices_{number}")), f"values_{number}"
            length = _chunk_length(len(stored))
            rows = stored.find(indices.keys[missing])
            order = np.argsort(rows)[np.count_nonzero(rows < 0) :]
            chunks, starts = np.unique(rows[order] // length, return_index=True)
            for chunk, part in zip(chunks.tolist(), np.split(order, starts[1:]), strict=False):
                run = slice(chunk * length, min((chunk + 1) * length, len(stored)))
                yield Task(values, run, run.stop - run.start), missing[part], rows[part] - run.start
            if not len(missing := missing[rows < 0]):
                return

    def _require_bodies(self, indices: Indices, directions: Array) -> None:
        """Refuse impossible geometries before any time is spent on the other nodes."""
        for block in runs(len(indices), _BLOCK):
            geometry = _points(indices[block], directions[self.setup.materials :])
            if not (sound := self.setup.admits(geometry)).all():
                raise _no_body(indices[block][~sound])


def _chunk_length(nodes: int) -> int:
    return min(nodes, _LONGEST_CHUNK, max(nodes // _FEWEST_CHUNKS, _SHORTEST_CHUNK))


def _points(indices: Indices, directions: Array) -> Array:
    return smolyak.nodes(indices, directions.shape[1]) @ directions.T


def _no_body(indices: Indices) -> InputError:
    """Names the directions of the simplest among these nodes."""
    row = np.count_nonzero(indices.degrees, axis=1).argmin()
    moved = sorted(indices.axes[row, indices.degrees[row] > 0].tolist())
    return InputError(
        f"a node along {' and '.join(f'direction {k}' for k in moved)} (counting from 0) is no "
        "body: its electrodes overlap, its wall folds or its materials are extreme. Shorten "
        f"{'those columns' if moved[1:] else 'that column'} of the directions, or narrow the prior"
    )
