"""The resistance matrix R, which maps mean-free currents to mean-free potentials.

R is symmetric and held in an orthonormal mean-free basis. It travels packed: the upper
triangle, with off-diagonal entries times √2, so a packed vector's norm is R's Frobenius norm.
"""

from collections.abc import Callable
from functools import cache
from math import isqrt
from typing import Protocol

import numpy as np
from scipy.linalg import helmert

from polyeit.numerics.common import Array

Linearisation = Callable[[Array], tuple[Array, Array]]
"""Coordinates (n,) ↦ packed R (entries,) in kΩ·cm, and its Jacobian (entries, n)."""


class ForwardModel(Protocol):
    """What the fit needs of the finite element model or a surrogate."""

    def resistance(self, y: Array) -> Array:
        """Packed R (entries,) for a body of unit height."""

    def linearise(self, y: Array) -> tuple[Array, Array]:
        """Packed R (entries,) and its Jacobian (entries, len(y))."""


@cache
def mean_free_basis(electrodes: int) -> Array:
    """Orthonormal columns (M, M − 1) that span the vectors of zero sum."""
    return helmert(electrodes).T


@cache
def packing(order: int) -> tuple[Array, Array, Array]:
    """Row, column and weight of each packed entry of a symmetric matrix."""
    rows, columns = np.triu_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


@cache
def unpacking(entries: int) -> tuple[Array, Array]:
    """Where each entry of a symmetric matrix is packed, and what undoes its weight."""
    order = isqrt(2 * entries)
    rows, columns, weights = packing(order)
    index = np.empty((order, order), dtype=int)
    index[rows, columns] = index[columns, rows] = np.arange(entries)
    return index, 1 / weights[index]


def pack(matrix: Array) -> Array:
    """Symmetric (..., n, n) ↦ (..., n(n + 1)/2)."""
    order = matrix.shape[-1]
    rows, columns, weights = packing(order)
    flat = matrix.reshape(*matrix.shape[:-2], order * order)
    return flat.take(rows * order + columns, axis=-1) * weights


def unpack(packed: Array) -> Array:
    """The inverse of `pack`."""
    index, weights = unpacking(packed.shape[-1])
    return packed.take(index, axis=-1) * weights


def potentials(packed: Array, currents: Array) -> Array:
    """Mean-free potentials (M, patterns) in V for currents (M, patterns) in mA per cm of height."""
    basis = mean_free_basis(len(currents))
    return basis @ unpack(packed) @ basis.T @ currents


def reading_matrix(currents: Array, measures: Array) -> Array:
    """The matrix (readings, entries) that takes packed R to every measureᵀ R current.

    Both arguments are (readings, M).
    """
    basis = mean_free_basis(currents.shape[1])
    drive, sense = currents @ basis, measures @ basis
    rows, columns, weights = packing(basis.shape[1])
    return (drive[:, rows] * sense[:, columns] + drive[:, columns] * sense[:, rows]) * (weights / 2)


def relative_error(found: Array, truth: Array) -> float:
    """The relative Frobenius distance between two arrays of potentials or packed R."""
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))
