"""Sets of multi-indices, stored by their few entries that are not zero.

A multi-index α names both a node of a sparse grid, whose coordinate k is the αₖ-th point of one
sequence, and the polynomial of degree αₖ in each coordinate k.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyeit.numerics.common import Array


@dataclass(frozen=True, eq=False)
class Indices:
    """Index i has degrees[i, s] along axes[i, s]; both are (count, slots). Spare slots have 0."""

    axes: Array
    degrees: Array

    @classmethod
    def origin(cls) -> "Indices":
        return cls(*np.zeros((2, 1, 1), np.int32))

    @classmethod
    def joined(cls, *parts: "Indices") -> "Indices":
        slots = max(part.axes.shape[1] for part in parts)

        def stacked(arrays: list[Array]) -> Array:
            return np.vstack([np.pad(a, ((0, 0), (0, slots - a.shape[1]))) for a in arrays])

        return cls(
            stacked([part.axes for part in parts]), stacked([part.degrees for part in parts])
        )

    @classmethod
    def unpacked(cls, packed: Array) -> "Indices":
        return cls(packed[:, 0], packed[:, 1])

    @property
    def packed(self) -> Array:
        """The axes and the degrees as one array (count, 2, slots)."""
        return np.stack([self.axes, self.degrees], axis=1).astype(np.int32)

    def __len__(self) -> int:
        return len(self.axes)

    def __getitem__(self, rows: Array | slice) -> "Indices":
        return Indices(self.axes[rows], self.degrees[rows])

    def raised(self, axes: Array, by: Array | int = 1) -> "Indices":
        """Each index with a higher degree along one axis (count,)."""
        along, degrees = (np.pad(a, ((0, 0), (0, 1))) for a in (self.axes, self.degrees))
        own = (along == axes[:, None]) & (degrees > 0)
        slot = np.where(own.any(axis=1), own.argmax(axis=1), (degrees > 0).sum(axis=1))
        rows = np.arange(len(self))
        along[rows, slot] = axes
        degrees[rows, slot] += by
        used = max(degrees.any(axis=0).sum(), 1)
        return Indices(along[:, :used], degrees[:, :used])

    def spread(self, dimension: int, table: Array) -> Array:
        """table[αₖ] for every index and axis (count, dimension), where table[0] is 0."""
        found = np.zeros((len(self), dimension), table.dtype)
        rows, slots = np.nonzero(self.degrees)
        found[rows, self.axes[rows, slots]] = table[self.degrees[rows, slots]]
        return found

    @cached_property
    def keys(self) -> Array:
        """A 64-bit hash (count,) of each index, which is a sum over its slots."""
        return _hashed(self.axes, self.degrees).sum(axis=1)

    def keys_with(self, rows: Array, slots: Array, degrees: Array) -> Array:
        """The keys of these rows if one slot of each had another degree."""
        axes = self.axes[rows, slots]
        return self.keys[rows] - _hashed(axes, self.degrees[rows, slots]) + _hashed(axes, degrees)

    def find(self, keys: Array) -> Array:
        """The row that has each key, or −1."""
        order, ordered = self._sorted
        places = np.searchsorted(ordered, keys).clip(max=len(self) - 1)
        return np.where(ordered[places] == keys, order[places], -1)

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        order = np.argsort(self.keys)
        return order, self.keys[order]


def _hashed(axes: Array, degrees: Array) -> Array:
    """The finaliser of SplitMix64, on axis and degree together. It takes degree 0 to 0."""
    z = (axes.astype(np.uint64) << 16 | degrees.astype(np.uint64)) * (degrees > 0)
    z = (z ^ z >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> 27) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> 31
