"""Quadratic polynomials x ↦ a packed symmetric matrix.

Second-order terms are held in float32: reading them from memory is what an evaluation costs.
They are holomorphic, so real coefficients serve complex points as well.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import blas

from polyeit.numerics.collocation.pair_grid import pair_index
from polyeit.numerics.common import Array

_BATCH = 256
"""How many points the full polynomial takes at once, which bounds its memory."""

Pullback = Callable[[Array], Array]
"""Weights w (count, entries) ↦ the gradients (count, n) of w · value, each at its own point.

That is w times the Jacobian, with no complex conjugate. It seldom needs the Jacobian itself.
"""


class Map(Protocol):
    """A smooth map from coordinates to a packed matrix."""

    def values(self, points: Array) -> Array:
        """(count, n) ↦ (count, entries)."""

    def linearise(self, x: Array) -> tuple[Array, Array]:
        """The value (entries,) and the Jacobian (entries, n) at one point."""


def restricted(function: Map, factor: Array) -> Map:
    """ξ ↦ function(factor ξ), by the map's own `restrict` if it has one."""
    own = getattr(function, "restrict", None)
    return own(factor) if own else Composed(function, factor)


def with_pullback(function: Map, points: Array) -> tuple[Array, Pullback]:
    """The values (count, entries) at points (count, n), and the pullback there.

    A map that can do without its Jacobians says how, in a method of this name.
    """
    if own := getattr(function, "with_pullback", None):
        return own(points)
    values, jacobians = map(np.array, zip(*map(function.linearise, points), strict=True))
    return values, lambda weights: np.matvec(jacobians.mT, weights)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """p(x) = constant + (linear + quadratic x) x.

    constant: (entries,). linear: (entries, n). quadratic: (entries, n, n), symmetric, float32.
    """

    constant: Array
    linear: Array
    quadratic: Array

    def values(self, points: Array) -> Array:
        columns = _single(points.T)
        second = np.einsum("enk,nk->ke", _by_parts(self.quadratic.__matmul__, columns), columns)
        return self.constant + points @ self.linear.T + second

    def linearise(self, x: Array) -> tuple[Array, Array]:
        second_order = _by_parts(lambda part: part @ self._by_coordinate, x).reshape(
            self.linear.shape
        )
        secant = self.linear + second_order
        return self.constant + secant @ x, secant + second_order

    def with_pullback(self, points: Array) -> tuple[Array, Pullback]:
        # Half the Jacobians (count, entries, n) of the second-order term serve both directions.
        halves = _by_parts(lambda part: part @ self._by_coordinate, points)
        halves = halves.reshape(len(points), *self.linear.shape)

        def pull(weights: Array) -> Array:
            return weights @ self.linear + 2 * np.matvec(halves.mT, _single(weights))

        return self.constant + points @ self.linear.T + np.matvec(halves, _single(points)), pull

    def restrict(self, factor: Array) -> "Quadratic":
        halfway = _by_parts(self.quadratic.reshape(-1, len(factor)).__matmul__, factor)
        quadratic = _single(factor).T @ halfway.reshape(*self.linear.shape, factor.shape[1])
        return Quadratic(self.constant, self.linear @ factor, quadratic)

    @cached_property
    def _by_coordinate(self) -> Array:
        """(n, entries · n): a few long rows stream from memory sooner than many short ones."""
        return self.quadratic.swapaxes(0, 1).reshape(self.linear.shape[1], -1)


@dataclass(frozen=True, eq=False)
class PackedQuadratic:
    """p(y) = constant + linear y + Σ mixedᵢⱼ yᵢ yⱼ, in half the memory.

    linear: (entries, N). mixed: (entries, pairs), float32, in the grid's order. To BLAS
    each of its rows is a packed upper triangle U, and the last term is y[:-1]ᵀ U y[1:].
    """

    constant: Array
    linear: Array
    mixed: Array

    def values(self, points: Array) -> Array:
        batches = np.split(_single(points.T), range(_BATCH, len(points), _BATCH), axis=1)
        mixed = np.hstack([np.einsum("nek,nk->ek", _by_parts(self._times, y), y) for y in batches])
        return self.constant + points @ self.linear.T + mixed.T

    def linearise(self, x: Array) -> tuple[Array, Array]:
        second_order = _by_parts(self._mixed_slope, x / 2)
        secant = self.linear + second_order
        return self.constant + secant @ x, secant + second_order

    def restrict(self, factor: Array) -> Quadratic:
        single = _single(factor)
        products = _by_parts(self._times, single)
        forms = single.T @ products.swapaxes(0, 1)
        return Quadratic(self.constant, self.linear @ factor, (forms + forms.swapaxes(1, 2)) / 2)

    def _mixed_slope(self, x: Array) -> Array:
        """The mixed terms' Jacobian (entries, N) at a float32 point."""
        slope = np.zeros(self.linear.shape)
        if x.any():
            for row, triangle in zip(slope, self.mixed, strict=True):
                row[:-1] += blas.stpmv(len(x) - 1, triangle, x[1:])
                row[1:] += blas.stpmv(len(x) - 1, triangle, x[:-1], trans=1)
        return slope

    def _times(self, columns: Array) -> Array:
        """Σ mixedᵢⱼ columnsⱼ over j < i: (N, entries, k) for float32 columns (N, k)."""
        products = np.zeros((len(columns), len(self.mixed), columns.shape[1]), np.float32)
        for i in range(1, len(columns)):
            np.matmul(self.mixed[:, pair_index(i) : pair_index(i + 1)], columns[:i], products[i])
        return products


@dataclass(frozen=True, eq=False)
class Composed:
    """ξ ↦ inner(factor ξ), for a factor too wide to be worth a tensor of its own."""

    inner: Map
    factor: Array

    def values(self, points: Array) -> Array:
        return self.inner.values(points @ self.factor.T)

    def linearise(self, x: Array) -> tuple[Array, Array]:
        value, jacobian = self.inner.linearise(self.factor @ x)
        return value, jacobian @ self.factor

    def with_pullback(self, points: Array) -> tuple[Array, Pullback]:
        values, pull = with_pullback(self.inner, points @ self.factor.T)
        return values, lambda weights: pull(weights) @ self.factor


@dataclass(frozen=True, eq=False)
class Tilted:
    """x ↦ inner(x) + constant + linear x."""

    inner: Map
    constant: Array
    linear: Array

    def values(self, points: Array) -> Array:
        return self.inner.values(points) + self.constant + points @ self.linear.T

    def linearise(self, x: Array) -> tuple[Array, Array]:
        value, jacobian = self.inner.linearise(x)
        return value + self.constant + self.linear @ x, jacobian + self.linear

    def with_pullback(self, points: Array) -> tuple[Array, Pullback]:
        values, pull = with_pullback(self.inner, points)
        values = values + self.constant + points @ self.linear.T
        return values, lambda weights: pull(weights) + weights @ self.linear


def _single(values: Array) -> Array:
    return np.ascontiguousarray(values, np.complex64 if np.iscomplexobj(values) else np.float32)


def _by_parts(linear: Callable[[Array], Array], x: Array) -> Array:
    """A linear map at x, in single precision. NumPy would copy its whole tensor to complex."""
    found = linear(_single(x.real))
    return found + 1j * linear(_single(x.imag)) if np.iscomplexobj(x) else found
