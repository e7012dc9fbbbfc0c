"""A body given as a mesh of triangles or tetrahedra, which bends and whose electrodes slide."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import Frame, Places
from polyeit.numerics.geometry.displacements import shape_fields, slide_fields
from polyeit.numerics.geometry.domain import Domain, Range, Solvers
from polyeit.numerics.geometry.simplices import SimplexMesh, normals, row_classes, signed_volumes

_LEAST_VOLUME = 0.05  # the share of its given volume that every element must keep
_LLOYD_STEPS = 5


@dataclass(frozen=True)
class Meshed(Domain):
    """y holds the cells, the contacts, the shape's fields and each electrode's slides.

    cell_count: about how many cells the elements are gathered into.
    max_shift: how far an electrode may slide, in mean radii.
    stretches: whether a plane body's proportions may change at the cost of stretching its wall.
    """

    mesh: SimplexMesh
    cell_count: int
    conductivity: Range = (0.1, 1.0)
    contact: Range = (0.05, 1.0)
    max_shift: float = 0.1
    stretches: bool = False

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """It is sent to a worker with every task, so it leaves behind what can be worked out."""
        others = (getattr(self, field.name) for field in fields(self)[1:])
        return Meshed, (replace(self.mesh), *others)

    def elements(self, solvers: Solvers) -> Any:
        return solvers.simplices(self)

    @property
    def electrodes(self) -> int:
        return self.mesh.electrodes

    @property
    def mean_radius(self) -> float:
        return self.mesh.radius

    @cached_property
    def element_cell(self) -> Array:
        return gathered(self.mesh, self.cell_count)

    @cached_property
    def shape_fields(self) -> Array:
        return shape_fields(self.mesh, self.stretches)

    @cached_property
    def slide_fields(self) -> sparse.csr_array:
        return slide_fields(self.mesh, self.max_shift * self.mean_radius).tocsr()

    @cached_property
    def groups(self) -> dict[str, slice]:
        names = ("conductivity", "contacts", "shape", "electrodes")
        geometry = self.shape_fields.shape[1], self.slide_fields.shape[1]
        edges = np.cumsum([0, self.element_cell.max() + 1, self.electrodes, *geometry])
        return {name: slice(int(edges[k]), int(edges[k + 1])) for k, name in enumerate(names)}

    @cached_property
    def scales(self) -> Array:
        """The fields carry their own sizes, so the geometry's scales are 1, or 0 for no field."""
        scales = np.ones(self.size)
        scales[self.groups["conductivity"]] = np.log(self.conductivity[1] / self.conductivity[0])
        scales[self.groups["contacts"]] = np.log(self.contact[1] / self.contact[0])
        scales[self.groups["electrodes"]] = abs(self.slide_fields).sum(axis=0) > 0
        return scales

    def nodes(self, y: Array | None = None) -> Array:
        """Their places (nodes, d), for y or for its geometry alone."""
        if y is None:
            return self.mesh.nodes
        bends, slides = np.split(y[self.materials - self.size :].real, [self.shape_fields.shape[1]])
        moves = self.shape_fields @ bends + self.slide_fields @ slides
        return self.mesh.nodes + moves.reshape(self.mesh.nodes.shape)

    def admits(self, geometry: Array) -> Array:
        least = _LEAST_VOLUME * self.mesh.volumes
        each = geometry.reshape(-1, geometry.shape[-1])
        found = [np.all(self._volumes(one) > least) for one in each]
        return np.reshape(found, geometry.shape[:-1])

    def centres(self, y: Array | None = None) -> Array:
        mean = _means(self.mesh.elements, self.element_cell, self._volumes(y), len(self.mesh.nodes))
        return mean @ self.nodes(y)

    def cell_sizes(self, y: Array | None = None) -> Array:
        return np.bincount(self.element_cell, self._volumes(y))

    def electrode_points(self, y: Array | None = None) -> Array:
        at_rest, rates = self._electrode_motion
        return at_rest if y is None else at_rest + np.inner(y[..., self.materials :].real, rates)

    @cached_property
    def electrode_areas(self) -> Array:
        areas = np.linalg.norm(normals(self.mesh.nodes[self.mesh.faces]), axis=1)
        return np.bincount(self.mesh.face_electrode, areas)[1:]

    @cached_property
    def depths(self) -> Array:
        corners = self.mesh.nodes[self.mesh.faces]
        wall = KDTree(np.vstack([corners.mean(axis=1), *corners.swapaxes(0, 1)]))
        return wall.query(self.centres())[0] / self.mean_radius

    def geometry_prior(self, shape: float, electrodes: float, smooth: bool = True) -> Array:
        counts = self.shape_fields.shape[1], self.slide_fields.shape[1]
        return np.diag(np.repeat([shape, electrodes], counts))

    def dilation(self, geometry: Array) -> Array:
        """The size is kept as given: the electrodes grow with a mesh, so no reading sees it."""
        return np.zeros(geometry.shape)

    def outputs(self, y: Array) -> dict[str, Array]:
        points = np.moveaxis(self.electrode_points(y), -1, 0)
        return {f"electrode_{axis}": values for axis, values in zip("xyz", points, strict=False)}

    def places(self, y: Array, frame: Frame) -> Places:
        """With the whole mesh, so that a result needs no other file."""
        return super().places(y, frame) | {
            "node_position": self.nodes(y),
            "given_node_position": self.mesh.nodes,
            "element_nodes": self.mesh.elements,
            "element_cell": self.element_cell,
            "face_nodes": self.mesh.faces,
            "face_electrode": self.mesh.face_electrode,
        }

    def _volumes(self, y: Array | None) -> Array:
        return signed_volumes(self.nodes(y).take(self.mesh.elements, axis=0))

    @cached_property
    def _electrode_motion(self) -> tuple[Array, Array]:
        """The electrodes' centres (M, d), and their rates (M, d, geometry)."""
        mesh, under = self.mesh, self.mesh.face_electrode > 0
        areas = np.linalg.norm(normals(mesh.nodes[mesh.faces[under]]), axis=1)
        mean = _means(mesh.faces[under], mesh.face_electrode[under] - 1, areas, len(mesh.nodes))
        by_axis = sparse.kron(mean, np.eye(mesh.dimension), "csr")
        rates = np.hstack([by_axis @ self.shape_fields, (by_axis @ self.slide_fields).toarray()])
        return mean @ mesh.nodes, rates.reshape(self.electrodes, mesh.dimension, -1)


def gathered(mesh: SimplexMesh, count: int) -> Array:
    """The cell (elements,) of each element, for about `count` compact cells of even size.

    Lloyd's algorithm starts from a grid. An element larger than a cell is a cell by itself.
    """
    points = mesh.nodes[mesh.elements].mean(axis=1)
    side = (mesh.volumes.sum() / count) ** (1 / mesh.dimension)
    # The grid is offset by an irrational share, so that a regular mesh leaves no ties to rounding.
    boxes = np.floor(
        (points - mesh.nodes.min(axis=0)) / side + np.sqrt([2, 5, 10])[: mesh.dimension] / 50
    )
    cells = np.unique(boxes, axis=0, return_inverse=True)[1]
    for _ in range(_LLOYD_STEPS):
        centres = _means(mesh.elements, cells, mesh.volumes, len(mesh.nodes)) @ mesh.nodes
        cells = np.unique(KDTree(centres).query(points)[1], return_inverse=True)[1]
    # A cell that spans a slit falls into its connected parts.
    corners = mesh.dimension + 1
    joints = row_classes(np.c_[mesh.elements.ravel(), len(mesh.nodes) + np.repeat(cells, corners)])
    meeting = sparse.csr_array((np.ones(len(joints)), (np.arange(len(joints)) // corners, joints)))
    return connected_components(sparse.block_array([[None, meeting], [meeting.T, None]]))[1][
        : len(cells)
    ]


def _means(simplices: Array, groups: Array, sizes: Array, nodes: int) -> sparse.csr_array:
    """What takes values at the nodes to their means over groups of simplices: (groups, nodes)."""
    corners = simplices.shape[1]
    shares = np.repeat(sizes / np.bincount(groups, sizes)[groups] / corners, corners)
    where = np.repeat(groups, corners), simplices.ravel()
    return sparse.csr_array((shares, where), (groups.max() + 1, nodes))
