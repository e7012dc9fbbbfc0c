"""One graded mesh of the unit disk, carried to every body without remeshing.

A node keeps its fraction of the radius, and turns so that the electrode ends stay on nodes.
The turn fades toward the centre. So the response is smooth in y.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree
from skfem import MeshTri

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import Body, InvalidGeometry
from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.outline import boundary_points, plane

# Barycentric coordinates of the three points at which a triangle samples the cells.
_SAMPLES = (1 + 3 * np.eye(3)) / 6


@dataclass(frozen=True)
class Resolution:
    """How finely to mesh. The potential is singular at electrode ends, so sizes shrink there.

    layers: the least number of rings of triangles.
    end_size: triangle size at an electrode's end, as a fraction of its width or of the gap.
    grading: growth of the size with the distance from an end.
    degree: of the elements.
    """

    layers: int
    end_size: float
    grading: float
    degree: int


RESOLUTIONS = {
    "paper": Resolution(layers=15, end_size=0.1, grading=1.0, degree=1),
    "fine": Resolution(layers=15, end_size=0.025, grading=1.0, degree=2),
}


class Triangulation(MeshTri):
    """scikit-fem's mesh, with its edges found by sorting integers: the same, five times sooner."""

    @staticmethod
    def build_entities(
        t: Array, indices: list[list[int]], sort: bool = True
    ) -> tuple[Array, Array]:
        ends = np.sort(np.hstack([t[pair] for pair in indices]), axis=0)
        keys = ends[0].astype(np.int64) * (t.max() + 1) + ends[1]
        _, first, edge = np.unique(keys, return_index=True, return_inverse=True)
        return np.ascontiguousarray(ends[:, first]), edge.reshape(len(indices), -1)


@dataclass(frozen=True, eq=False)
class Mesh:
    """nodes: x + iy in the unit disk. triangles: (T, 3), counter-clockwise. ends: (2M,) angles."""

    nodes: Array
    triangles: Array
    ends: Array
    degree: int

    @cached_property
    def contact_edges(self) -> tuple[Array, Array]:
        """The boundary edges (E, 2) that lie under an electrode, and that electrode (E,)."""
        rim = np.flatnonzero(np.abs(self.nodes) > 1 - 1e-12)
        rim = rim[np.argsort(np.angle(self.nodes[rim]))]
        edges = np.column_stack([rim, np.roll(rim, -1)])
        arc, _ = self._between_ends(self.nodes[edges].sum(axis=1))
        return edges[arc % 2 == 0], arc[arc % 2 == 0] // 2

    @cached_property
    def node_warp(self) -> sparse.csr_array:
        """How far each node turns when each electrode end does: (nodes, 2M)."""
        arc, fraction = self._between_ends(self.nodes)
        weights = np.abs(self.nodes) ** 2 * np.stack([1 - fraction, fraction])
        rows = np.tile(np.arange(len(self.nodes)), 2)
        columns = np.concatenate([arc, (arc + 1) % len(self.ends)])
        return sparse.csr_array((weights.ravel(), (rows, columns)))

    def node_angles(self, body: Body) -> Array:
        return np.angle(self.nodes) + self.node_warp @ (body.ends - self.ends)

    def place(self, body: Body) -> Array:
        """The nodes x + iy on this body, in cm."""
        points = np.abs(self.nodes) * boundary_points(body.outline, self.node_angles(body))
        if signed_areas(points[self.triangles]).min() <= 0:
            raise InvalidGeometry("the mesh has an inverted triangle")
        return points

    def _overlap(self, body: Body, cells: Cells) -> tuple[Array, Array, Array]:
        """`Cells.overlap` for the 3T sample points, where they lie in this body."""
        radii, angles, arcs = self._samples
        turns = (self.node_warp @ (body.ends - self.ends))[self.triangles] @ _SAMPLES
        return cells.overlap(radii, angles + turns.ravel(), arcs)

    def cell_shares(self, body: Body, cells: Cells) -> sparse.coo_array:
        """The fraction (T, cells) of each triangle that lies in each cell."""
        pair, share, _ = self._overlap(body, cells)
        weights = np.concatenate([1 - share, share]) / 3
        rows = np.tile(np.arange(len(share)) // 3, 2)
        return sparse.coo_array((weights, (rows, pair.ravel())), (len(self.triangles), len(cells)))

    def sliding(self, body: Body, cells: Cells, values: Array) -> Array:
        """How each triangle's mean of the cells' values changes as each corner turns: (T, 3)."""
        pair, _, slope = self._overlap(body, cells)
        return (slope * (values[pair[1]] - values[pair[0]]) / 3).reshape(-1, 3) @ _SAMPLES

    @cached_property
    def _samples(self) -> tuple[Array, Array, Array]:
        corners = self.nodes[self.triangles]
        points = (corners @ _SAMPLES).ravel()
        return np.abs(points), np.angle(points), np.repeat(np.sqrt(signed_areas(corners)) / 3, 3)

    def _between_ends(self, points: Array) -> tuple[Array, Array]:
        """The last electrode end before each point's angle, and the fraction toward the next."""
        turned = (np.angle(points) - self.ends[0]) % (2 * np.pi)
        knots = np.append(self.ends - self.ends[0], 2 * np.pi)
        position = np.interp(turned, knots, np.arange(len(knots)))
        arc = np.minimum(position.astype(int), len(self.ends) - 1)
        return arc, position - arc


def signed_areas(corners: Array) -> Array:
    """Areas of triangles (T, 3) of complex corners, positive when counter-clockwise."""
    return ((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag / 2


def _rim(nodes: Array, triangles: Array) -> Array:
    """A mask of the boundary nodes: round any other, each neighbour is met and left once."""
    steps = triangles[:, [1, 2, 0]] - triangles[:, [2, 0, 1]]
    signs = np.sign(signed_areas(nodes[triangles]))
    return np.bincount(triangles.ravel(), (signs[:, None] * steps).ravel()) != 0


def build_mesh(ends: Array, resolution: Resolution, rings: int = 1) -> Mesh:
    """Mesh the unit disk in layers that follow `rings` rings of cells, graded toward `ends`."""
    layers = rings * -(-resolution.layers // rings)
    arcs = np.diff(ends, append=ends[0] + 2 * np.pi)
    pieces = np.ceil(arcs * 4 * layers / np.pi - 1e-9).astype(int)
    rim = [a + arc * np.arange(n) / n for a, arc, n in zip(ends, arcs, pieces, strict=True)]
    inner = [k / layers * np.exp(0.25j * np.pi * np.arange(8 * k) / k) for k in range(1, layers)]
    nodes = np.concatenate([[0], *inner, np.exp(1j * np.concatenate(rim))])
    # A slight twist breaks the ties between cocircular nodes the same way everywhere.
    triangles = Delaunay(plane(nodes * np.exp(1e-4j * np.abs(nodes)))).simplices
    mesh = Triangulation(plane(nodes).T.copy(), triangles.T.copy())

    tree = KDTree(plane(np.exp(1j * ends)))
    smallest = resolution.end_size * np.minimum(arcs, np.roll(arcs, 1))
    while True:
        corners = nodes[mesh.t.T]
        areas = signed_areas(corners)
        sizes, centres = np.sqrt(2 * np.abs(areas)), corners.sum(axis=1) / 3
        # Ends lie on the rim, so the rest are too far from any.
        coarse = sizes > resolution.grading * (1 - np.abs(centres))
        distance, end = tree.query(plane(centres[coarse]))
        coarse[coarse] = sizes[coarse] > np.maximum(smallest[end], resolution.grading * distance)
        if not coarse.any():
            break
        mesh = mesh.refined(np.flatnonzero(coarse))
        on_rim = _rim(mesh.p[0] + 1j * mesh.p[1], mesh.t.T)
        mesh.p[:, on_rim] /= np.hypot(*mesh.p[:, on_rim])
        nodes = mesh.p[0] + 1j * mesh.p[1]
    triangles = np.where(areas[:, None] > 0, mesh.t.T, mesh.t.T[:, ::-1])
    return Mesh(nodes, triangles, ends, resolution.degree)
