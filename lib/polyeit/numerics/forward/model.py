"""The finite element model y ↦ R, tuned for many solves on one mesh.

Triangles and contact edges are treated alike. Each is an element with three unknowns u, and
its power is conductance · size · |stencil · u|², where the complex stencil gives the gradient
in a triangle, and the mean and tilt of the drop u − U across a contact edge. That is the power
of three resistors, one opposite each unknown.

y may be complex in its cells and contacts. R is then complex symmetric, and holomorphic in them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from polyeit.numerics.common import Array
from polyeit.numerics.forward import plain
from polyeit.numerics.forward.network import Network
from polyeit.numerics.geometry.body import Body, Phantom
from polyeit.numerics.geometry.mesh import RESOLUTIONS, Mesh, build_mesh, signed_areas
from polyeit.numerics.geometry.setup import Setup

_EDGE_STENCIL = np.array([0.5 + 1j / np.sqrt(12), 0.5 - 1j / np.sqrt(12), -1])
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


@dataclass(frozen=True, eq=False)
class System:
    """The discrete problem at one y.

    body: gives the geometry alone. points: the nodes x + iy.
    stencils: (elements, 3). sizes: (elements,) areas, then lengths.
    materials: each cell's conductivity, then each contact's admittance 1/z.
    shares: (elements, materials); an element's conductance is shares @ materials.
    """

    body: Body
    points: Array
    stencils: Array
    sizes: Array
    materials: Array
    shares: sparse.coo_array

    @cached_property
    def weights(self) -> Array:
        """Conductance times size, for each element."""
        return self.sizes * (self.shares @ self.materials)

    @cached_property
    def couplings(self) -> Array:
        """The conductances (elements, 3) of an element's resistors, for a weight of 1."""
        return -(self.stencils[:, _NEXT] * self.stencils[:, _LAST].conj()).real


class Elements:
    """A mesh that follows y. Not for sharing between threads.

    elements: (elements, 3) unknowns of each triangle, then of each contact edge.
    rates: what a unit of each material's coordinate adds to its logarithm.
    """

    def __init__(self, setup: Setup, mesh: Mesh) -> None:
        self.setup, self.mesh = setup, mesh
        edges, electrode = mesh.contact_edges
        self.elements = np.vstack([mesh.triangles, np.c_[edges, len(mesh.nodes) + electrode]])
        self.rates = setup.scales[: setup.materials].copy()
        self.rates[setup.groups["contacts"]] *= -1
        self._last: tuple[Array, System] | None = None

    def system(self, y: Array) -> System:
        """The mesh is placed anew only if the geometry has moved since the last call."""
        geometry = np.r_[np.zeros(self.setup.materials), y[self.setup.materials :].real]
        if self._last is None or not np.array_equal(geometry, self._last[0]):
            self._last = geometry, self._placed(self.setup.body(geometry))
        placed = self._last[1]
        growth = np.exp(self.rates * y[: self.setup.materials])
        return replace(placed, materials=placed.materials * growth)

    def _placed(self, body: Body) -> System:
        points = self.mesh.place(body)
        corners = points[self.mesh.triangles]
        areas = signed_areas(corners)
        gradients = (corners[:, _LAST] - corners[:, _NEXT]) * (0.5j / areas)[:, None]
        edges, electrode = self.mesh.contact_edges
        cells = self.mesh.cell_shares(body, self.setup.cells)
        rows = np.concatenate([cells.row, np.arange(len(areas), len(self.elements))])
        columns = np.concatenate([cells.col, len(self.setup.cells) + electrode])
        shares = np.concatenate([cells.data, np.ones(len(edges))])
        return System(
            body,
            points,
            np.vstack([gradients, np.tile(_EDGE_STENCIL, (len(edges), 1))]),
            np.concatenate([areas, np.abs(points[edges[:, 1]] - points[edges[:, 0]])]),
            np.concatenate([np.asarray(body.conductivity), 1 / body.contacts]),
            sparse.coo_array((shares, (rows, columns)), (len(self.elements), len(self.rates))),
        )


class QuadraticElements(Elements):
    """Quadratic elements add an unknown on each side, and rewire the linear ones' resistors."""

    def __init__(self, setup: Setup, mesh: Mesh) -> None:
        super().__init__(setup, mesh)
        nodes, count = len(mesh.nodes), len(mesh.triangles)
        ends = np.sort([self.elements[:, _NEXT], self.elements[:, _LAST]], axis=0)
        keys, sides = np.unique(ends[1].astype(np.int64) * nodes + ends[0], return_inverse=True)
        middles = nodes + sides.reshape(-1, 3)
        i, j, middle = *ends[:, :count], middles[:count]
        a, b, electrode = self.elements[count:].T
        # A contact edge's middle is opposite its electrode. Its two other sides are not real.
        half, electrode = middles[count:, 2], electrode + np.searchsorted(keys, nodes**2)
        inside = np.arange(3 * count).reshape(-1, 3)
        # The resistor from an end to the electrode has half the contact's conductance.
        contact = 3 * np.arange(count, len(self.elements))
        wiring = [
            (i, j, inside, -1 / 3),
            (i, middle, inside, 4 / 3),
            (j, middle, inside, 4 / 3),
            (middle[:, _NEXT], middle[:, _LAST], inside, 8 / 3),
            (a, b, contact, 1 / 15),
            (a, half, contact, -2 / 15),
            (b, half, contact, -2 / 15),
            (a, electrode, contact, 1 / 3),
            (b, electrode, contact, 1 / 3),
            (half, electrode, contact, 4 / 3),
        ]
        first, second, resistor, factor = (
            np.concatenate(part, axis=None)
            for part in zip(*(np.broadcast_arrays(*wires) for wires in wiring), strict=True)
        )
        self.network = Network(first, second, setup.electrodes)
        self._wiring = sparse.coo_array(
            (factor, (self.network.link_of, resistor)),
            (self.network.links.shape[1], self.elements.size),
        )

    def resistance(self, y: Array) -> Array:
        system = self.system(y)
        conductances = self._wiring @ (system.couplings * system.weights[:, None]).ravel()
        return self.network.read(self.network.fields(conductances))


class FiniteElementModel(Elements):
    """A forward model on linear elements, with exact derivatives."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, build_mesh(setup.body().ends, RESOLUTIONS["paper"], setup.rings))
        self.network = Network(self.elements[:, _NEXT], self.elements[:, _LAST], setup.electrodes)

    def conductances(self, system: System) -> Array:
        """Of the network's links."""
        return self._on_links(system.couplings) @ system.weights

    def resistance(self, y: Array) -> Array:
        return self.network.read(self.network.fields(self.conductances(self.system(y))))

    def fine_resistance(self, y: Array) -> Array:
        """Packed R on the fine mesh, whose error is negligible beside that of `resistance`."""
        return self._fine.resistance(y)

    def simulate(self, phantom: Phantom, fine: bool) -> Array:
        """Packed R on a mesh made for the phantom, by the plain solver."""
        body = self.setup.body_of(phantom)
        resolution = replace(RESOLUTIONS["fine"], layers=30) if fine else RESOLUTIONS["paper"]
        return plain.solve(body, build_mesh(body.ends, resolution))

    def linearise(self, y: Array, geometry: bool = True) -> tuple[Array, Array]:
        """R and its Jacobian. Without `geometry`, the columns past the materials are left zero."""
        setup, network, system = self.setup, self.network, self.system(y)
        by_weight = self._on_links(system.couplings)
        fields = network.fields(by_weight @ system.weights)
        shares = system.shares
        growth = (
            shares.data * system.sizes[shares.row] * (system.materials * self.rates)[shares.col]
        )
        by_material = by_weight @ sparse.csc_array((growth, shares.coords), shares.shape)
        slopes = network.derivatives(fields, by_material)
        moves = np.zeros((setup.size - setup.materials, slopes.shape[1]), slopes.dtype)
        if geometry:
            local = network.derivatives(fields, self._geometry_rates(system))
            moves += setup.ends_jacobian(system.body).T @ local[setup.splines :]
            moves[: setup.splines] += (
                setup.scales[setup.groups["shape"], None] * local[: setup.splines]
            )
        return network.read(fields), np.vstack([slopes, moves]).T

    def _geometry_rates(self, system: System) -> sparse.csc_array:
        """How each control radius and electrode end changes the links: (links, splines + 2M).

        The one moves nodes along their rays and the other turns them, each in its own sector.
        Turning or swelling a triangle leaves its power alone, so only its shear counts. Besides,
        contact edges stretch, and turning triangles slide over the cells.
        """
        setup, mesh, body, count = self.setup, self.mesh, system.body, len(self.mesh.triangles)
        angles = mesh.node_angles(body)
        rays = np.abs(mesh.nodes) * np.exp(1j * angles)
        tangents = rays * (body.outline.radius(angles, 1) + 1j * body.outline.radius(angles))

        # Resistor l changes by weight · Re(pulls[l] · conj(grips[k] · velocity of corner k)).
        pulls, grips = system.stencils[:, _NEXT] * system.stencils[:, _LAST], system.stencils.copy()
        corners, order, links, starts = self._by_node
        chords = np.diff(system.points[corners[count:, :2]])
        pulls[count:], grips[count:] = system.couplings[count:], np.array([-1, 1, 0]) / chords
        swelling, turning = (
            (pulls[:, :, None] * (grips * velocity[corners]).conj()[:, None]).real
            * system.weights[:, None, None]
            for velocity in (rays, tangents)
        )
        sliding = mesh.sliding(body, setup.cells, system.materials) * system.sizes[:count, None]
        turning[:count] += system.couplings[:count, :, None] * sliding[:, None]

        shape = len(mesh.nodes), self.network.links.shape[1]
        moves = (sparse.csr_array(setup.shape_basis(angles).T), mesh.node_warp.T.tocsr())
        parts = [
            move @ sparse.csr_array((rates.take(order), links, starts), shape)
            for move, rates in zip(moves, (swelling, turning), strict=True)
        ]
        return sparse.vstack(parts, "csr").T

    @cached_property
    def _by_node(self) -> tuple[Array, Array, Array, Array]:
        """Each element's corners, and the layout of values (elements, resistors, corners) by node.

        A contact edge's third unknown is no node, and does not move; any node can stand for it.
        """
        corners = np.minimum(self.elements, len(self.mesh.nodes) - 1)
        nodes, links = np.broadcast_arrays(corners[:, None], self.network.link_of[:, :, None])
        order = np.argsort(nodes, axis=None)
        return corners, order, links.take(order), np.r_[0, np.cumsum(np.bincount(nodes.ravel()))]

    def _on_links(self, values: Array) -> sparse.csc_array:
        """Values (elements, 3) for their resistors, as a matrix (links, elements)."""
        links = self.network.link_of.ravel()
        shape = self.network.links.shape[1], len(values)
        return sparse.csc_array((values.ravel(), links, 3 * np.arange(len(values) + 1)), shape)

    @cached_property
    def _fine(self) -> QuadraticElements:
        mesh = build_mesh(self.mesh.ends, RESOLUTIONS["fine"], self.setup.rings)
        return QuadraticElements(self.setup, mesh)
