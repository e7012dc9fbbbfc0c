"""The order-2 Clenshaw–Curtis Smolyak grid, whose nodes leave y = 0 in at most two coordinates.

A node is y = spread · u. Pairs (i, j) with j < i are numbered i(i − 1)/2 + j, so the pairs of
row i mean "move coordinate i, then each earlier one in turn".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isqrt

import numpy as np

from polyeit.numerics.common import runs
from polyeit.numerics.geometry.domain import Domain

AXIS_LEVELS = np.array([-1, -np.sqrt(0.5), np.sqrt(0.5), 1]) / 2
"""The values of u that one coordinate takes alone."""

PAIR_LEVELS = np.array([-0.5, 0.5])
"""The values of u that each of two coordinates takes."""

_CHUNK_BYTES = 16_000_000
_FEWEST_CHUNKS = 32


def pair_index(first: int, second: int = 0) -> int:
    return first * (first - 1) // 2 + second


def pair_at(index: int) -> tuple[int, int]:
    """The inverse of `pair_index`."""
    first = (1 + isqrt(1 + 8 * index)) // 2
    return first, index - pair_index(first)


def rows(pairs: slice) -> Iterator[tuple[int, range, slice]]:
    """Cut a run of pairs into rows: the first coordinate, its partners, and their place in it."""
    for first in range(pair_at(pairs.start)[0], pair_at(pairs.stop - 1)[0] + 1):
        offset = pair_index(first)
        start, stop = max(pairs.start, offset), min(pairs.stop, offset + first)
        place = slice(start - pairs.start, stop - pairs.start)
        yield first, range(start - offset, stop - offset), place


@dataclass(frozen=True)
class Grid:
    """size: the number N of coordinates. entries: the length of a packed R."""

    size: int
    entries: int

    @classmethod
    def of(cls, setup: Domain) -> "Grid":
        return cls(setup.size, setup.entries)

    @property
    def pairs(self) -> int:
        return pair_index(self.size)

    @property
    def nodes(self) -> int:
        return 1 + 4 * self.size + 4 * self.pairs

    @property
    def terms(self) -> int:
        """The number of Legendre polynomials: a constant, one a coordinate and one a pair."""
        return 1 + self.size + self.pairs

    @property
    def sizes(self) -> tuple[int, int]:
        """The bytes of the values at the nodes, and of the coefficients."""
        return 8 * self.entries * self.nodes, 8 * self.entries * self.terms

    @property
    def chunk_length(self) -> int:
        """How many pairs are solved, stored and projected together."""
        fitting = _CHUNK_BYTES // (4 * 8 * self.entries)
        return max(1, min(fitting, self.pairs // _FEWEST_CHUNKS))

    @property
    def chunks(self) -> list[slice]:
        return runs(self.pairs, self.chunk_length)
