"""Modes of a field on the cells, each the product of one in height and one in the plane.

A slender solid has many cells and many modes. Products that go one factor at a time cost it a
tenth of those with the whole matrix, or less.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polyeit.numerics.common import Array


@dataclass(frozen=True, eq=False)
class Modes:
    """The matrix (cells, n) whose column k is upward[:, vertical[k]] ⊗ across[:, lateral[k]].

    upward: (layers, ·). across: (a layer's cells, ·). The columns of each are orthogonal.
    """

    upward: Array
    across: Array
    vertical: Array
    lateral: Array

    def scaled(self, factor: float) -> Self:
        return replace(self, upward=factor * self.upward)

    def matrix(self) -> Array:
        products = self.upward[:, None, self.vertical] * self.across[:, self.lateral]
        return products.reshape(len(self.upward) * len(self.across), len(self.lateral))

    def field(self, coordinates: Array) -> Array:
        """matrix @ coordinates, for coordinates (n,)."""
        table = np.zeros((self.upward.shape[1], self.across.shape[1]))
        table[self.vertical, self.lateral] = coordinates
        return (self.upward @ table @ self.across.T).ravel()

    def chain(self, by_cells: Array) -> Array:
        """by_cells @ matrix, for a Jacobian (rows, cells)."""
        by_layer = self.across.T @ by_cells.T.reshape(len(self.upward), len(self.across), -1)
        return np.tensordot(self.upward.T, by_layer, 1)[self.vertical, self.lateral].T

    def projected(self, weights: Array) -> Array:
        """The matrix (n, n) that multiplies a field by weights (cells,) and projects the result."""
        roots = np.sqrt(weights).reshape(len(self.upward), -1, 1)
        weighed = (self.across * roots).astype(np.float32)
        pairs = (self.upward.T[:, None] * self.upward.T).astype(np.float32)
        gram = np.tensordot(pairs, weighed.mT @ weighed, 1).swapaxes(1, 2)
        tall, flat = (np.sum(part**2, axis=0) for part in (self.upward, self.across))
        rows = gram[self.vertical, self.lateral]
        powers = tall[self.vertical] * flat[self.lateral]
        return rows[:, self.vertical, self.lateral] / powers[:, None]
