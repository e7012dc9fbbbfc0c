"""Quadratic elements on a mesh of triangles or tetrahedra, built on the linear ones.

The hierarchical basis adds λᵢλⱼ, the product of two corners' linear functions, on each edge. An
element's power is still Σ cₗ vₗ² over its resistors, but the voltage vₗ, which is the potential's
slope along resistor l times its length, now varies over the element, and its square is averaged.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from skfem.quadrature import get_quadrature
from skfem.refdom import RefLine, RefTet, RefTri

from polyeit.numerics.common import Array
from polyeit.numerics.forward.network import Network
from polyeit.numerics.forward.resistance import pack
from polyeit.numerics.geometry.simplices import corner_pairs

_TOLERANCE = 2e-3  # the error of the fields, in energy. That of R is its square.
_MOST_ITERATIONS = 2000
_BATCH = 2**22  # numbers that are held at once for the derivatives


class QuadraticSolution:
    """The fields of the mean-free currents, and the packed `resistance` that they give.

    inverse: solves the linear elements' system. unknowns: (parts, d + 1), at their corners.
    conductances: (parts, pairs). The first `elements` parts are elements, and the rest contacts.
    """

    def __init__(
        self,
        network: Network,
        inverse: Callable[[Array], Array],
        unknowns: Array,
        conductances: Array,
        elements: int,
    ) -> None:
        (linear, patterns), (parts, corners) = network.loads.shape, unknowns.shape
        self._unknowns = np.c_[unknowns, linear + network.link_of].astype(np.int32)
        spans = range(elements), range(elements, parts)
        self._kinds = list(zip(spans, _voltage_tables(corners - 1), strict=True))
        # A link to an electrode is no edge. Edges come first, as links are sorted by their far end.
        edges = np.searchsorted(network.links[1], linear - patterns - 1)
        rows = self._edge_rows(conductances, corners)[linear : linear + edges]
        coupling, fields = rows[:, :linear], inverse(network.loads)
        allowed = _TOLERANCE**2 * np.abs(np.einsum("nk,nk->k", fields, network.loads))
        back, between, loads = (
            coupling.T.tocsr(),
            rows[:, linear : linear + edges],
            coupling @ fields,
        )
        # In this basis the diagonal preconditions the Schur complement well at any size of mesh.
        found, residual = _conjugate_gradients(
            lambda x: between @ x - coupling @ inverse(back @ x), loads, between.diagonal(), allowed
        )
        added = found.T @ (loads + residual)
        self.resistance = network.read(fields) + pack(added + added.T) / 2
        unused = np.zeros((network.links.shape[1] - edges, patterns))
        self._fields = np.vstack([fields + inverse(back @ found), -found, unused])

    def derivatives(self, *rates: Any) -> Array:
        """How packed R changes (n, entries) if the conductances do: −Σ rateₗ mean(vₗ vₗᵀ).

        rates: dense or sparse blocks (parts · pairs, some), whose columns make up the n.
        """
        single = np.complex64 if np.iscomplexobj(self._fields) else np.float32
        rates, patterns = tuple(block.astype(single) for block in rates), self._fields.shape[1]
        found = [np.zeros((block.shape[1], patterns**2), single) for block in rates]
        for span, table in self._kinds:
            pairs, points, size = table.shape
            for start in span[:: (batch := _BATCH // (pairs * patterns**2))]:
                stop = min(start + batch, span.stop)
                voltages = table.reshape(-1, size) @ self._fields[self._unknowns[start:stop]]
                voltages = voltages.astype(single).reshape(-1, points, patterns)
                powers = (voltages.mT.copy() @ voltages).reshape(len(voltages), -1)
                for total, block in zip(found, rates, strict=True):
                    total -= block[pairs * start : pairs * stop].T @ powers
        return pack(np.vstack(found).reshape(-1, patterns, patterns))

    def _edge_rows(self, conductances: Array, corners: int) -> sparse.csr_array:
        """The system matrix, with only the rows of the edges' unknowns filled."""
        local = []
        for span, table in self._kinds:
            by_resistor = (table.mT @ table)[:, corners:].reshape(len(table), -1)
            local.append(conductances[span] @ by_resistor)
        where = np.broadcast_arrays(self._unknowns[:, corners:, None], self._unknowns[:, None])
        return sparse.csr_array((np.vstack(local).ravel(), [index.ravel() for index in where]))


def contact_couplings(dimension: int) -> Array:
    """A contact face's conductances (pairs,) for a unit of area over z, from its mass matrix.

    Some join two of its nodes, and the others a node to the electrode.
    """
    to_electrode = corner_pairs(dimension + 1)[:, 1] == dimension
    return np.where(to_electrode, 1 / dimension, -1 / (dimension * (dimension + 1)))


def _conjugate_gradients(
    multiply: Callable[[Array], Array], loads: Array, diagonal: Array, allowed: Array
) -> tuple[Array, Array]:
    """Solutions and residuals (n, k) of a symmetric system, which is never conjugated."""
    found, residual = np.zeros_like(loads), loads.copy()
    direction, before = np.zeros(1), np.ones(1)
    for _ in range(_MOST_ITERATIONS):
        step = residual / diagonal[:, None]
        if np.all(np.abs(np.einsum("nk,nk->k", step.conj(), residual)) <= allowed):
            break
        power = np.einsum("nk,nk->k", step, residual)
        direction = step + power / before * direction
        product = multiply(direction)
        length, before = power / np.einsum("nk,nk->k", direction, product), power
        found += length * direction
        residual -= length * product
    return found, residual


@cache
def _voltage_tables(dimension: int) -> tuple[Array, Array]:
    """For an element and for a contact: what takes its unknowns to (pairs, points) voltages.

    Each is weighted by the root of its quadrature weight. A contact's resistors all share the drop
    u − U, scaled so that their powers add up to the face's.
    """
    hats, (first, second) = np.eye(dimension + 1), corner_pairs(dimension + 1).T
    along = hats[second] - hats[first]
    points, roots = _quadrature(dimension, 2)
    bends = points[:, second] * along[:, None, first] + points[:, first] * along[:, None, second]
    element = np.concatenate([np.repeat(along[:, None], len(points), 1), bends], axis=2) * roots
    points, roots = _quadrature(dimension - 1, 4)
    points = np.pad(points, ((0, 0), (0, 1)))
    drop = np.c_[points - hats[-1], points[:, first] * points[:, second]] * roots
    return element, np.array([drop / np.sqrt(contact_couplings(dimension).sum())] * len(along))


def _quadrature(dimension: int, degree: int) -> tuple[Array, Array]:
    """Barycentric points (points, corners), and the roots (points, 1) of a mean's weights."""
    points, weights = get_quadrature([RefLine, RefTri, RefTet][dimension - 1], degree)
    return np.c_[1 - points.sum(axis=0), points.T], np.sqrt(weights / weights.sum())[:, None]
