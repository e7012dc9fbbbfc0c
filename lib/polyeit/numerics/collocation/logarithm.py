"""The matrix logarithm behind the centred surrogate: R = S exp(E) S, where S² = R(0).

If S⁻¹ R S⁻¹ = I + A₁ + A₂ + … in powers of y, then E = A₁ + A₂ − A₁²/2 to second order.
"""

import numpy as np

from polyeit.numerics.collocation.polynomial import PackedQuadratic, Pullback, Quadratic
from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import pack, packing, unpack, unpacking

_Sides = tuple[Array, Array]


class Exponent:
    """E as a polynomial in y, worked out at each evaluation from the Taylor polynomial of R."""

    def __init__(self, taylor: PackedQuadratic) -> None:
        self._taylor = taylor
        inverse = np.linalg.inv(square_root(taylor.constant))
        self._units = unpack(np.eye(len(taylor.constant)))
        self._whitening = pack(inverse @ self._units @ inverse).T
        self.first_order = self._whitening @ taylor.linear

    def values(self, points: Array) -> Array:
        return self._from_taylor(self._taylor.values(points), unpack(points @ self.first_order.T))

    def linearise(self, x: Array) -> tuple[Array, Array]:
        value, jacobian = self._taylor.linearise(x)
        first = unpack(self.first_order @ x)
        by_square = _symmetric(first @ self._units).T @ self.first_order
        return self._from_taylor(value, first), self._whitening @ jacobian - by_square

    def restrict(self, factor: Array) -> Quadratic:
        quadratic = self._taylor.restrict(factor).quadratic
        linear = self.first_order @ factor
        firsts = unpack(linear.T)
        for k, first in enumerate(firsts):
            square = _symmetric(firsts.reshape(-1, len(first)).dot(first).reshape(firsts.shape))
            quadratic[:, k] = self._whitening @ quadratic[:, k] - square.T / 2
        return Quadratic(np.zeros(len(linear)), linear, quadratic)

    def _from_taylor(self, value: Array, first: Array) -> Array:
        return (value - self._taylor.constant) @ self._whitening.T - pack(first @ first) / 2


def square_root(resistance: Array) -> Array:
    """S (M − 1, M − 1) from packed R."""
    values, vectors = np.linalg.eigh(unpack(resistance))
    return vectors * np.sqrt(values) @ vectors.T


def exponential(root: Array, exponents: Array) -> Array:
    """Packed S exp(E) S for packed E (..., entries)."""
    values, vectors, inverse = _diagonalise(unpack(exponents))
    return pack(root @ vectors * np.exp(values)[..., None, :] @ (inverse @ root))


def linearise_exponential(root: Array, exponent: Array, jacobian: Array) -> tuple[Array, Array]:
    """Packed S exp(E) S and its Jacobian, from packed E (entries,) and its own (entries, n).

    In E's eigenbasis the derivative scales each entry by a divided difference of exp.
    """
    values, vectors, inverse = _diagonalise(unpack(exponent))
    left, right = root @ vectors, inverse @ root
    derivative = _rescaled(jacobian, (inverse, vectors), exp_differences(values), (left, right))
    return pack(left * np.exp(values) @ right), derivative


def exponential_with_pullback(root: Array, exponents: Array) -> tuple[Array, Pullback]:
    """Packed S exp(E) S for packed E (count, entries), and the pullback to E.

    The pullback takes the steps of `linearise_exponential` in reverse, on one matrix for each E.
    """
    values, vectors, inverse = _diagonalise(unpack(exponents))
    left, right = root @ vectors, inverse @ root

    def pull(weights: Array) -> Array:
        turned = exp_differences(values) * (right @ unpack(weights) @ left)
        return pack(vectors @ turned @ inverse)

    return pack(left * np.exp(values)[..., None, :] @ right), pull


def linearise_logarithm(root: Array, resistance: Array, jacobian: Array) -> tuple[Array, Array]:
    """E and its Jacobian from those of R: the inverse of `linearise_exponential`."""
    shrink = np.linalg.inv(root)
    grown, vectors, inverse = _diagonalise(shrink @ unpack(resistance) @ shrink)
    values, inward = np.log(grown), (inverse @ shrink, shrink @ vectors)
    derivative = _rescaled(jacobian, inward, 1 / exp_differences(values), (vectors, inverse))
    return pack(vectors * values @ inverse), derivative


def exp_differences(values: Array) -> Array:
    """The divided differences (..., n, n) of exp between values (..., n)."""
    gaps = values[..., :, None] - values[..., None, :]
    ratios = np.divide(np.expm1(gaps), gaps, out=np.ones_like(gaps), where=gaps != 0)
    return np.exp(values)[..., None, :] * ratios


def _diagonalise(symmetric: Array) -> tuple[Array, Array, Array]:
    """Eigenvalues, eigenvectors and their inverse. Complex ones need not be orthogonal."""
    if np.iscomplexobj(symmetric):
        values, vectors = np.linalg.eig(symmetric)
        return values, vectors, np.linalg.inv(vectors)
    values, vectors = np.linalg.eigh(symmetric)
    return values, vectors, vectors.mT


def _rescaled(jacobian: Array, inward: _Sides, scales: Array, outward: _Sides) -> Array:
    """Each packed column, multiplied from both sides, scaled by entry, and multiplied again."""
    # With the columns on the last axis, each side of a product is a few long multiplications.
    index, _ = unpacking(len(jacobian))
    rows, columns, weights = packing(len(scales))
    turned = _between(*inward, (jacobian / weights[:, None]).take(index, axis=0))
    turned *= scales[:, :, None]
    derivative = _between(*outward, turned)[rows, columns]
    derivative *= weights[:, None]
    return derivative


def _between(left: Array, right: Array, stack: Array) -> Array:
    """left · X · right for each X on the first two axes of a stack."""
    return right.T @ (left @ stack.reshape(len(stack), -1)).reshape(stack.shape)


def _symmetric(matrices: Array) -> Array:
    return pack(matrices + matrices.swapaxes(-1, -2)) / 2
