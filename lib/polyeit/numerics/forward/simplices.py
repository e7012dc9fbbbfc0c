"""The complete electrode model on a mesh of triangles or tetrahedra, for real or complex y.

Linear elements make a network of resistors. With gᵢ the gradient of corner i's basis function, an
element of measure |e| joins its corners by the conductances −σ |e| gᵢ·gⱼ. A contact face counts as
one more element, whose last corner is its electrode. Moving corner k by δ changes |e| by |e| gₖ·δ
and gᵢ by −gₖ (gᵢ·δ), which gives the exact derivatives in the geometry.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pymetis
from scipy import sparse

from polyeit.numerics.common import Array, InputError
from polyeit.numerics.forward.network import Network
from polyeit.numerics.forward.quadratic import QuadraticSolution, contact_couplings
from polyeit.numerics.geometry.body import InvalidGeometry, Phantom
from polyeit.numerics.geometry.meshed import Meshed
from polyeit.numerics.geometry.simplices import corner_pairs, hat_gradients


@dataclass(frozen=True, eq=False)
class _Placed:
    """The mesh at one geometry. Arrays over "parts" hold the elements, then the contact faces.

    gradients: (elements, d + 1, d), and face_gradients: (faces, d, d). products: gᵢ·gⱼ.
    conductances: (parts, pairs of corners), for a unit of material.
    """

    gradients: Array
    face_gradients: Array
    products: Array
    sizes: Array
    conductances: Array


class SimplexModel:
    """A forward model with exact derivatives. Not for sharing between threads.

    R is in kΩ for a solid, and in kΩ·cm in the plane.
    """

    def __init__(self, setup: Meshed) -> None:
        self.setup, self.mesh = setup, setup.mesh
        mesh, graph = setup.mesh, setup.mesh.graph()
        under = mesh.face_electrode > 0
        self._faces, self._electrode = mesh.faces[under], mesh.face_electrode[under] - 1
        # Unknowns follow a nested dissection, which keeps the factors of a solid's matrix sparse.
        adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
        unknown = np.array(pymetis.nested_dissection(adjacency)[1])
        contacts = np.c_[unknown[self._faces], len(unknown) + self._electrode]
        self._unknowns = np.vstack([unknown[mesh.elements], contacts])
        self._pairs = corner_pairs(mesh.dimension + 1)
        first, second = np.moveaxis(self._unknowns[:, self._pairs], -1, 0)
        self.network = Network(first, second, setup.electrodes, ordered=True)
        self._in_parallel = _rows(np.ones(first.size), self.network.link_of.ravel()).T.tocsr()
        self._material = np.r_[setup.element_cell, setup.groups["contacts"].start + self._electrode]
        self._last: tuple[Array, _Placed] | None = None

    def resistance(self, y: Array) -> Array:
        return self.solve(y, self._materials(y), quadratic=False)

    def fine_resistance(self, y: Array) -> Array:
        """Packed R on quadratic elements."""
        return self.solve(y, self._materials(y), quadratic=True)

    def simulate(self, phantom: Phantom, fine: bool) -> Array:
        """Packed R on the mesh as given, with σ taken at each element's centre."""
        if phantom.outline is not None or phantom.shifts is not None:
            raise InputError("outline and shifts cannot be used with boundary.mesh; edit the mesh")
        by_element = phantom.at(self.mesh.nodes[self.mesh.elements].mean(axis=1))
        return self.solve(np.zeros(self.setup.size), np.r_[by_element, phantom.contacts], fine)

    def solve(self, y: Array, materials: Array, quadratic: bool) -> Array:
        """Packed R at the geometry of y, for each element's σ and then the M contacts' z."""
        conductances = self._conductances(y, materials)
        if quadratic:
            return self._quadratic(conductances).resistance
        return self.network.read(self.network.fields(self._in_parallel @ conductances.ravel()))

    def linearise(self, y: Array, geometry: bool = True) -> tuple[Array, Array]:
        """R and its Jacobian. Without `geometry`, the columns past the materials are left zero."""
        setup, network, join = self.setup, self.network, self._in_parallel
        conductances = self._conductances(y, self._materials(y))
        fields = network.fields(join @ conductances.ravel())
        rows = [network.derivatives(fields, (join @ self._by_material(conductances)).tocsc())]
        if geometry:
            by_node = join @ self._by_node(y)
            rows.append(network.dense_derivatives(fields, by_node @ setup.shape_fields))
            rows.append(network.derivatives(fields, (by_node @ setup.slide_fields).tocsc()))
        else:
            rows.append(np.zeros((setup.size - setup.materials, rows[0].shape[1])))
        return network.read(fields), np.vstack(rows).T

    def fine_linearise(self, y: Array) -> tuple[Array, Array]:
        """The same on quadratic elements. Linear ones can be far off in slope as well as value."""
        setup, conductances = self.setup, self._conductances(y, self._materials(y))
        solution, by_node = self._quadratic(conductances), self._by_node(y)
        rates = self._by_material(conductances), by_node @ setup.shape_fields
        jacobian = solution.derivatives(*rates, by_node @ setup.slide_fields)
        return solution.resistance, jacobian.T

    def _quadratic(self, conductances: Array) -> QuadraticSolution:
        inverse = self.network.inverse(self._in_parallel @ conductances.ravel())
        count = len(self.mesh.elements)
        return QuadraticSolution(self.network, inverse, self._unknowns, conductances, count)

    def _materials(self, y: Array) -> Array:
        conductivity, contacts = self.setup.material_values(y)
        return np.r_[conductivity[self.setup.element_cell], contacts]

    def _admittances(self, materials: Array) -> Array:
        """Of each part: its conductivity, or 1/z."""
        conductivity, contacts = np.split(materials, [len(self.mesh.elements)])
        return np.r_[conductivity, 1 / contacts[self._electrode]]

    def _conductances(self, y: Array, materials: Array) -> Array:
        return self._placed(y).conductances * self._admittances(materials)[:, None]

    def _placed(self, y: Array) -> _Placed:
        geometry = y[self.setup.materials :].real
        if self._last and np.array_equal(geometry, self._last[0]):
            return self._last[1]
        nodes = self.setup.nodes(y)
        gradients, volumes = hat_gradients(nodes.take(self.mesh.elements, axis=0))
        if volumes.min() <= 0:
            raise InvalidGeometry("the mesh has folded")
        face_gradients, areas = hat_gradients(nodes[self._faces])
        products = gradients @ gradients.mT.copy()
        inside = -volumes[:, None] * products[:, *self._pairs.T]
        conductances = np.vstack([inside, np.outer(areas, contact_couplings(nodes.shape[1]))])
        placed = _Placed(gradients, face_gradients, products, np.r_[volumes, areas], conductances)
        self._last = geometry.copy(), placed
        return placed

    def _by_material(self, conductances: Array) -> sparse.csr_array:
        """How the conductances change with the materials' y: (parts · pairs, materials)."""
        rates = self.setup.scales[self._material]
        rates[len(self.mesh.elements) :] *= -1
        columns = np.repeat(self._material, len(self._pairs))
        return _rows((conductances * rates[:, None]).ravel(), columns)

    def _by_node(self, y: Array) -> sparse.csr_array:
        """How they change as the nodes move: (parts · pairs, nodes · d)."""
        placed, count, d = self._placed(y), len(self.mesh.elements), self.mesh.dimension
        weights = (placed.sizes * self._admittances(self._materials(y)))[:, None, None]
        mixing = placed.products.reshape(count, -1) @ _shape_derivative(d + 1)
        inside = mixing.reshape(count, -1, d + 1) @ (weights[:count] * placed.gradients)
        # A face's last corner is its electrode, for which any node can stand with a rate of 0.
        stretch = np.pad(weights[count:] * placed.face_gradients, ((0, 0), (0, 1), (0, 0)))
        contact = contact_couplings(d)[:, None, None] * stretch[:, None]
        corners = np.vstack([self.mesh.elements, np.pad(self._faces, ((0, 0), (0, 1)))])
        columns = (d * corners[:, :, None] + np.arange(d)).astype(np.int32).reshape(-1, d * d + d)
        columns = np.repeat(columns, len(self._pairs), axis=0)
        rates = np.concatenate([inside, contact], axis=None)
        return _rows(rates, columns, self.mesh.nodes.size)


def _rows(values: Array, columns: Array, width: int | None = None) -> sparse.csr_array:
    """A matrix with its entries in these columns (rows,) or (rows, k)."""
    starts = np.arange(0, columns.size + 1, columns[0].size, dtype=columns.dtype)
    shape = len(columns), width or columns.max() + 1
    return sparse.csr_array((values, columns.ravel(), starts), shape)


@cache
def _shape_derivative(corners: int) -> Array:
    """Takes gᵢ·gⱼ to the weights (pairs, k, corners) of the gradients in a coupling's rate by xₖ.

    That rate, for a unit of material and size, is (gₖ·gⱼ) gᵢ + (gᵢ·gₖ) gⱼ − (gᵢ·gⱼ) gₖ.
    """
    pairs = corner_pairs(corners)
    table = np.zeros((corners, corners, len(pairs), corners, corners))
    for pair, (i, j) in enumerate(pairs):
        for k in range(corners):
            table[k, j, pair, k, i] += 1
            table[i, k, pair, k, j] += 1
            table[i, j, pair, k, k] -= 1
    return table.reshape(corners**2, -1)
