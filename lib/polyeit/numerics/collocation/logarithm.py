"""The matrix logarithm and its inverse: R = S exp(E) S, where S² = R(0)."""

import numpy as np

from polyeit.numerics.collocation.polynomial import Pullback
from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import pack, packing, unpack, unpacking

_Sides = tuple[Array, Array]


def square_root(resistance: Array) -> Array:
    """S (M − 1, M − 1) from packed R."""
    values, vectors = np.linalg.eigh(unpack(resistance))
    return vectors * np.sqrt(values) @ vectors.T


def exponential(root: Array, exponents: Array) -> Array:
    """Packed S exp(E) S for packed E (..., entries)."""
    values, vectors, inverse = _diagonalise(unpack(exponents))
    return pack(root @ vectors * np.exp(values)[..., None, :] @ (inverse @ root))


def logarithm(root: Array, resistances: Array) -> Array:
    """The inverse of `exponential` for real R. It is NaN where R is not positive definite."""
    shrink = np.linalg.inv(root)
    grown, vectors = np.linalg.eigh(shrink @ unpack(resistances) @ shrink)
    logs = np.log(grown, out=np.full_like(grown, np.nan), where=grown > 0)
    return pack(vectors * logs[..., None, :] @ vectors.mT)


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
