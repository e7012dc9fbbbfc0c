"""Sparse grids on nested Clenshaw–Curtis rules, and the Legendre series through their nodes.

The rules' points form one sequence: 0, ½, −½, 0.354, −0.354 and so on. Its first 1, 3, 5, 9, …
points are the rules of level 0, 1, 2, 3, …, and Smolyak's grid of order K is the set of indices
whose levels sum to at most K.

Let V = LU hold the Legendre polynomials at those points. On any downward-closed set of indices,
L⁻¹ along each axis turns values into hierarchical surpluses, and U⁻¹ along each turns those into
Legendre coefficients. That is the sparse pseudospectral projection of Conrad and Marzouk (SIAM J.
Sci. Comput. 35, 2013), which reproduces every polynomial of the set.
"""

from functools import cache
from math import comb

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from polyeit.numerics.collocation.indices import Indices
from polyeit.numerics.collocation.legendre import LegendreSeries, legendre
from polyeit.numerics.common import Array

HIGHEST_ORDER = 8
"""Its rule has 257 points, far more than a smooth function needs in double precision."""

_CANDIDATES = 2**20  # of the adaptive grid's, that are held at once


@cache
def points() -> Array:
    """The sequence. Each level's points are in Leja's order, which keeps L and U well behaved."""
    angles = [np.pi / 2, 0, np.pi, np.pi / 4, 5 * np.pi / 4]
    while len(angles) <= 2**HIGHEST_ORDER:
        half = angles[(len(angles) + 1) // 2] / 2
        angles += [half, half + np.pi]
    return np.r_[0, np.cos(angles[1:]) / 2]


def node_count(dimension: int, order: int) -> int:
    """Of Smolyak's grid, without listing it."""
    added = [0, 2, *(2 ** (level - 1) for level in range(2, order + 1))]
    # ways[n]: the nodes on some given axes, all of which move, whose levels sum to n.
    total, ways = 1, [1] + [0] * order
    for moved in range(1, min(order, dimension) + 1):
        ways = [sum(ways[n - k] * added[k] for k in range(1, n + 1)) for n in range(order + 1)]
        total += comb(dimension, moved) * sum(ways)
    return total


def smolyak(dimension: int, order: int) -> Indices:
    """The grid's indices. Those of each lower order come first."""
    shells = [Indices.origin()]
    for total in range(1, order + 1):
        parts = []
        for level in range(1, total + 1):
            # Each index arises once: from itself without its last axis.
            shell = shells[total - level]
            last = np.where(shell.degrees > 0, shell.axes, -1).max(axis=1)
            rows, axes = np.nonzero(np.arange(dimension) > last[:, None])
            for degree in range(2 ** (level - 1) + (level > 1), 2**level + 1):
                parts.append(shell[rows].raised(axes, degree))
        shells.append(Indices.joined(*parts))
    return Indices.joined(*shells)


def nodes(indices: Indices, dimension: int) -> Array:
    """The points u (count, dimension) that the indices name."""
    return indices.spread(dimension, points())


def project(indices: Indices, values: Array, dimension: int) -> LegendreSeries:
    """The series that takes these values (count, entries) on a downward-closed set of nodes."""
    to_surpluses, to_coefficients = _factors(int(indices.degrees.max()))
    surpluses = _along_axes(indices, to_surpluses, values.copy(), lower=True)
    coefficients = _along_axes(indices, to_coefficients, surpluses, lower=False)
    return LegendreSeries(indices, coefficients, dimension)


def refinement(indices: Indices, values: Array, dimension: int, count: int) -> Indices:
    """Up to `count` further indices that keep the set downward closed, the most promising first.

    As in Gerstner and Griebel's dimension-adaptive grid (Computing 71, 2003), an index promises
    much if those just below it have large surpluses.
    """
    to_surpluses, to_coefficients = _factors(int(indices.degrees.max()))
    surpluses = _along_axes(indices, to_surpluses, values.copy(), lower=True)
    # A surplus times the L² norm of its Newton polynomial is what the node added to the series.
    norms = np.linalg.norm(to_coefficients, axis=0)[indices.degrees].prod(axis=1)
    logs = np.log(np.linalg.norm(surpluses, axis=1) * norms + 1e-300)
    first = np.zeros(dimension)
    single = np.flatnonzero(indices.degrees.sum(axis=1) == 1)
    first[indices.axes[single, 0]] = logs[single]
    known = len(indices)
    # In few directions there are too few neighbours, so theirs follow, on the promise alone.
    while wanted := known + count - len(indices):
        found, promise = _neighbours(indices, logs, first, wanted)
        if not len(found):
            break
        indices, logs = Indices.joined(indices, found), np.r_[logs, promise]
    return indices[known:]


def _neighbours(indices: Indices, logs: Array, first: Array, count: int) -> tuple[Indices, Array]:
    """The most promising indices just above the set, with the logarithms of their promises.

    logs: of each index's contribution. first: those of the first step along each axis.
    """
    best, promise, dimension = indices[:0], np.zeros(0), len(first)
    order = np.argsort(-logs, kind="stable")
    block = max(_CANDIDATES // dimension, 1)
    for rows in np.split(order, range(block, len(order), block)):
        found = indices[np.repeat(rows, dimension)].raised(np.tile(np.arange(dimension), len(rows)))
        found = found[(indices.find(found.keys) < 0) & (found.degrees.max(axis=1) < len(points()))]
        own, slots = np.nonzero(found.degrees)
        parents = indices.find(found.keys_with(own, slots, found.degrees[own, slots] - 1))
        # A step along an axis shrinks a surplus about as that axis's first step shrinks the value.
        each = np.where(parents < 0, -np.inf, logs[parents] + first[found.axes[own, slots]])
        mean = np.bincount(own, each) / np.bincount(own)
        best, promise = Indices.joined(best, found), np.r_[promise, mean]
        kept = np.unique(best.keys, return_index=True)[1]
        kept = kept[np.argsort(-promise[kept], kind="stable")][:count]
        kept = kept[np.isfinite(promise[kept])]
        best, promise = best[kept], promise[kept]
    return best, promise


@cache
def _factors(degree: int) -> tuple[Array, Array]:
    """L⁻¹ and U⁻¹. Column k of L is the kth Newton polynomial, scaled to 1 at the kth point."""
    u = points()[: degree + 1]
    products = np.cumprod(np.c_[np.ones(len(u)), 4 * (u[:, None] - u[:-1])], axis=1)
    newton = products / products.diagonal()
    inverse = solve_triangular(newton, np.eye(len(u)), lower=True)
    return inverse, np.triu(np.linalg.solve(legendre(u, degree)[0].T, newton))


def _along_axes(indices: Indices, triangle: Array, values: Array, lower: bool) -> Array:
    """Apply a triangular matrix along every axis in turn, in place. Its first entry is 1."""
    rows, slots = np.nonzero(indices.degrees)
    order = np.argsort(indices.axes[rows, slots], kind="stable")
    breaks = np.flatnonzero(np.diff(indices.axes[rows, slots][order])) + 1
    for part in np.split(order, breaks) if len(order) else ():
        degrees = indices.degrees[rows[part], slots[part]]
        # Each index that moves this axis, paired with itself and with those below it there.
        which, below = np.nonzero(np.arange(degrees.max() + 1) <= degrees[:, None])
        upper = rows[part][which]
        partners = indices.find(indices.keys_with(upper, slots[part][which], below))
        touched, places = np.unique(np.r_[upper, partners], return_inverse=True)
        pairs = np.split(places, 2)
        weights = triangle[degrees[which], below] if lower else triangle[below, degrees[which]]
        change = sparse.csr_array(
            (weights - (upper == partners), tuple(pairs if lower else pairs[::-1])),
            (len(touched),) * 2,
        )
        values[touched] += change @ values[touched]
    return values
