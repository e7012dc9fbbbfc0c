"""A result's body as nodes, elements and faces, from which it is drawn and exported.

A mesh's result stores these. For a star-shaped body they are rebuilt from its outline.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.outline import plane

_ARC = 5  # points along each of a polar cell's two arcs
_ROUNDING = 1e-9  # cm
# Of a triangle and a tetrahedron whose corners ascend: the edges that a level crosses are in
# order round the cut.
_EDGES = {3: [(0, 1), (0, 2), (1, 2)], 4: [(0, 1), (0, 2), (0, 3), (1, 3), (1, 2), (2, 3)]}


@dataclass(frozen=True, eq=False)
class Drawing:
    """Lengths are in cm, on 2 or 3 axes.

    elements: (elements, corners) into `nodes`. They are triangles, tetrahedra, polygons, or
    prisms on polygons, whose lower corners come first. cells: the cell of each element.
    wall: the corners (faces, axes, axes) of the boundary's edges or triangles. given_wall: the
    same before the shape was fitted, if it differs. plates: the same for each electrode.
    """

    nodes: Array
    elements: Array
    cells: Array
    wall: Array
    plates: list[Array]
    given_wall: Array | None = None

    @property
    def solid(self) -> bool:
        return self.nodes.shape[1] == 3

    @property
    def walls(self) -> list[Array]:
        return [self.wall] if self.given_wall is None else [self.wall, self.given_wall]

    def section(self, z: float) -> tuple[Array, Array]:
        """The polygons (k, corners, 2) that tile the body at height z, and their cells (k,)."""
        polygons, crossed = cut(self._corners, z)
        return polygons, self.cells[crossed]

    @cached_property
    def outward(self) -> Array:
        """Each electrode's unit normal (electrodes, axes), which points out of the body."""
        points = [plate.reshape(-1, plate.shape[-1]) for plate in self.plates]
        middles = np.array([each.mean(axis=0) for each in points])
        normals = np.array([np.linalg.eigh(np.cov(each.T))[1][:, 0] for each in points])
        centres = self._corners.mean(axis=1)
        inside = centres[cdist(middles, centres).argmin(axis=1)]
        return normals * np.copysign(1, np.vecdot(normals, middles - inside))[:, None]

    @cached_property
    def _corners(self) -> Array:
        return self.nodes[self.elements]


def drawing_of(image: xr.Dataset) -> Drawing:
    """Of one frame of any result, or of a simulation's truth."""
    if "element_nodes" not in image:
        return _star_shaped(image)
    nodes, faces = image["node_position"].values, image["face_nodes"].values
    given = image.get("given_node_position", image["node_position"]).values
    wall, marks = nodes[faces], image["face_electrode"].values
    return Drawing(
        nodes,
        image["element_nodes"].values,
        image["element_cell"].values,
        wall,
        [wall[marks == number] for number in image["electrode"].values],
        None if np.allclose(given, nodes) else given[faces],
    )


def layer_edges(image: xr.Dataset) -> Array:
    """The heights between a solid's layers, from its floor to its top. A plane has one layer.

    A mesh's cells lie in no layers, so its are slabs about one cell thick.
    """
    if "z" not in image:
        return np.array([0.0, 1.0])
    if "element_nodes" in image:
        heights = image["node_position"].values[:, 2]
        count = round(np.ptp(heights) / np.cbrt(image["volume"].values.mean()))
        return np.linspace(heights.min(), heights.max(), max(count, 2) + 1)
    middles = np.unique(image["z"].values)
    return np.linspace(0, middles[0] + middles[-1], len(middles) + 1)


def rim_of(image: xr.Dataset) -> Array:
    """A star-shaped outline x + iy, at even angles from the first cell's edge and back to it."""
    rim = image["boundary_x"].values + 1j * image["boundary_y"].values
    return np.append(rim, rim[0])


def pole_of(image: xr.Dataset) -> complex:
    """The point x + iy from which the outline's even angles are seen, where its diameters cross."""
    east, north, west, south = (part[0] for part in np.split(rim_of(image)[:-1], 4))
    share = ((north - east) / (north - south)).imag / ((west - east) / (north - south)).imag
    return complex(np.round(east + share * (west - east), 9))


def electrodes_of(image: xr.Dataset) -> Array:
    """The centres x + iy."""
    return image["electrode_x"].values + 1j * image["electrode_y"].values


def cut(corners: Array, z: float) -> tuple[Array, Array]:
    """Cut elements or faces (k, corners, axes) at height z, or as near to it as they reach.

    Returns the cuts (m, points, 2), some of whose points repeat, and which (m,) were crossed.
    A height between two elements belongs to the upper. What is plane is returned whole.
    """
    if corners.shape[2] == 2:
        return corners, np.arange(len(corners))
    lowest, highest = corners[..., 2].min(axis=1), corners[..., 2].max(axis=1)
    z = np.clip(z + _ROUNDING, lowest.min(), highest.max() - _ROUNDING)
    which = np.flatnonzero((lowest <= z) & (z < highest))
    corners, count = corners[which], corners.shape[1]
    if count not in _EDGES:
        return corners[:, : count // 2, :2], which
    corners = np.take_along_axis(corners, corners[..., 2:].argsort(axis=1), axis=1)
    low, high = (corners[:, ends] for ends in np.transpose(_EDGES[count]))
    crossed = (low[..., 2:] <= z) & (z < high[..., 2:])
    points = low + (high - low) * (z - low[..., 2:]) / np.where(crossed, (high - low)[..., 2:], 1)
    order = np.argsort(~crossed, axis=1, kind="stable")[:, : 2 * (count - 2)]
    order = np.where(np.take_along_axis(crossed, order, axis=1), order, order[:, :1])
    return np.take_along_axis(points[..., :2], order, axis=1), which


def _star_shaped(image: xr.Dataset) -> Drawing:
    rim, edges, arcs = rim_of(image), layer_edges(image), _electrode_arcs(image)
    cells = Cells.of(np.empty(image.sizes["cell"] // (len(edges) - 1)))
    angles = np.linspace(*cells.angles, _ARC, axis=1)
    spokes = rim - (pole := pole_of(image))
    arc = np.interp(angles, np.linspace(0, 2 * np.pi, len(rim)), spokes)
    arc = arc if np.angle(spokes[1] / spokes[0]) > 0 else arc[:, ::-1]  # counter-clockwise
    ring = cells.ring[:, None]
    nodes = plane(pole + np.hstack([ring * arc, (ring - 1) * arc[:, ::-1]]).ravel() / cells.rings)
    elements = np.arange(len(nodes)).reshape(len(cells), -1)
    numbers = np.arange(image.sizes["cell"])
    if "z" not in image:
        return Drawing(nodes, elements, numbers, _segments(rim), list(map(_segments, arcs)))
    prisms = np.hstack([elements, elements + len(nodes)])
    half = image.settings["electrodes"]["height"] / 2
    heights = image["electrode_z"].values
    return Drawing(
        np.vstack([_at_height(nodes, z) for z in edges]),
        np.vstack([prisms + layer * len(nodes) for layer in range(len(edges) - 1)]),
        numbers,
        _strip(rim, edges[0], edges[-1]),
        [_strip(arc, z - half, z + half) for arc, z in zip(arcs, heights, strict=True)],
    )


def _electrode_arcs(image: xr.Dataset) -> Array:
    """Points x + iy (electrodes, 7) along each electrode."""
    pole = pole_of(image)
    rim, centres = rim_of(image) - pole, electrodes_of(image) - pole
    along = np.append(0, np.abs(np.diff(rim)).cumsum())
    turns = np.angle(centres / rim[0]) / np.angle(rim[1] / rim[0]) % (len(rim) - 1)
    middles = np.interp(turns, np.arange(len(rim)), along)
    places = middles[:, None] + image.settings["electrodes"]["width"] * np.linspace(-0.5, 0.5, 7)
    return pole + np.interp(places % along[-1], along, rim)


def _segments(line: Array) -> Array:
    return plane(np.column_stack([line[:-1], line[1:]]))


def _strip(line: Array, bottom: float, top: float) -> Array:
    """The triangles of an upright band on a line of points x + iy."""
    corners = np.hstack([_at_height(_segments(line), z) for z in (bottom, top)])
    return np.vstack([corners[:, [0, 1, 2]], corners[:, [1, 3, 2]]])


def _at_height(points: Array, z: float) -> Array:
    return np.insert(points, 2, z, axis=-1)
