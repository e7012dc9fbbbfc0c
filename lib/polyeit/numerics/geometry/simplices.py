"""Meshes of triangles or tetrahedra: their measures, their boundary, and what makes one sound."""

import hashlib
import io
from base64 import b64decode, b64encode
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import combinations
from math import factorial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from polyeit.numerics.common import Array, InputError

# The side opposite each corner, listed so that its normal points out of a positive element.
_SIDES = {2: [[1, 2], [2, 0], [0, 1]], 3: [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]}
_FLAT = 1e-9  # an element's measure over that of a cube on its greatest extent
_SAME = 1e-6  # of a mesh's extent: about what single precision or six decimals keep apart


@dataclass(frozen=True)
class SimplexMesh:
    """A sound mesh in d = 2 or 3 dimensions. Meshes with the same arrays are equal.

    nodes: (nodes, d) in cm. elements: (elements, d + 1), each positively oriented.
    faces: (faces, d), the boundary. face_electrode: (faces,), the electrode's number, or 0.
    """

    nodes: Array = field(compare=False, repr=False)
    elements: Array = field(compare=False, repr=False)
    faces: Array = field(compare=False, repr=False)
    face_electrode: Array = field(compare=False, repr=False)
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        # Nodes are rounded, so that machines agree on a store's fingerprint.
        arrays = np.rint(self.nodes * 1e6), self.elements, self.faces, self.face_electrode
        content = b"".join(array.astype("<i8").tobytes() for array in arrays)
        object.__setattr__(self, "digest", hashlib.sha256(content).hexdigest()[:16])

    def as_text(self) -> str:
        """Its arrays as an npz file in Base64, which a store keeps among its attributes."""
        file = io.BytesIO()
        np.savez_compressed(file, self.nodes, self.elements, self.faces, self.face_electrode)
        return b64encode(file.getvalue()).decode()

    @classmethod
    def from_text(cls, text: str) -> "SimplexMesh":
        return cls(*np.load(io.BytesIO(b64decode(text))).values())

    @property
    def name(self) -> str:
        return f"mesh {self.digest}"

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @property
    def electrodes(self) -> int:
        return int(self.face_electrode.max())

    @cached_property
    def volumes(self) -> Array:
        """Of the elements; in the plane, their areas."""
        return signed_volumes(self.nodes[self.elements])

    @cached_property
    def radius(self) -> float:
        """That of the disk or ball with the same area or volume."""
        unit = np.pi if self.dimension == 2 else 4 * np.pi / 3
        return float(self.volumes.sum() / unit) ** (1 / self.dimension)

    @cached_property
    def edges(self) -> Array:
        """The pairs of nodes (edges, 2) that an element joins."""
        return edges_of(self.elements)

    @cached_property
    def gradient(self) -> sparse.csr_array:
        """What takes values at the nodes to each element's gradient: (elements · d,)."""
        values = hat_gradients(self.nodes[self.elements])[0].mT
        columns = np.broadcast_to(self.elements[:, None], values.shape)
        starts = np.arange(0, values.size + 1, self.dimension + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts))

    def graph(self) -> sparse.csr_array:
        """The edges' lengths (nodes, nodes), both ways."""
        lengths = np.linalg.norm(np.subtract(*self.nodes[self.edges.T]), axis=1)
        upper = sparse.csr_array((lengths, tuple(self.edges.T)), (len(self.nodes),) * 2)
        return upper + upper.T


@cache
def corner_pairs(corners: int) -> Array:
    """The two corners (edges, 2) of each edge of a simplex."""
    return np.array(list(combinations(range(corners), 2)))


def edges_of(simplices: Array) -> Array:
    """The distinct edges (edges, 2), each with its lower node first."""
    first, second = np.sort(simplices[:, corner_pairs(simplices.shape[1])]).astype(np.int64).T
    size = simplices.max(initial=0) + 1
    return np.column_stack(np.divmod(np.unique(first * size + second), size))


def normals(corners: Array) -> Array:
    """Outward normals (..., d) of faces (..., d, d), each as long as its face is large."""
    sides = corners[..., 1:, :] - corners[..., :1, :]
    if corners.shape[-1] == 2:
        return sides[..., 0, ::-1] * [1, -1]
    return np.cross(sides[..., 0, :], sides[..., 1, :]) / 2


def signed_volumes(corners: Array) -> Array:
    """Of elements (..., d + 1, d): base times height over d."""
    rise = corners[..., 1, :] - corners[..., 0, :]
    return np.einsum("...a,...a", normals(corners[..., 1:, :]), rise) / corners.shape[-1]


def hat_gradients(corners: Array) -> tuple[Array, Array]:
    """The gradients (n, corners, d) of the linear basis on elements or faces, and their measures.

    On a face they are surface gradients.
    """
    dimension = corners.shape[-1]
    if corners.shape[1] > dimension:
        volumes = signed_volumes(corners)
        sides = normals(corners[:, _SIDES[dimension]])
        return sides / (-dimension * volumes[:, None, None]), volumes
    sides = corners[:, 1:] - corners[:, :1]
    rest = np.linalg.solve(sides @ sides.mT, sides)
    areas = np.sqrt(np.linalg.det(sides @ sides.mT)) / factorial(dimension - 1)
    return np.concatenate([-rest.sum(axis=1, keepdims=True), rest], axis=1), areas


def tangents(normal: Array) -> Array:
    """Unit vectors (d − 1, d) in a face: a level one, and in a solid one that climbs along z.

    On a face that is nearly level, y stands in for z.
    """
    normal = normal / np.linalg.norm(normal)
    if len(normal) == 2:
        return np.array([[-normal[1], normal[0]]])
    level = np.cross([0, 0, 1] if abs(normal[2]) < 0.9 else [0, 1, 0], normal)
    level /= np.linalg.norm(level)
    return np.array([level, np.cross(normal, level)])


def row_classes(rows: Array) -> Array:
    """For each row of node numbers, a label that it shares with rows of the same nodes."""
    labels = np.zeros(len(rows), np.int64)
    for column in np.sort(rows).T:
        labels = np.unique(labels * (rows.max() + 1) + column, return_inverse=True)[1]
    return labels


def plane_axes(nodes: Array) -> list[int]:
    """The two axes of nodes (n, 2 or 3) that have one constant coordinate; or else all three."""
    spans = np.ptp(nodes, axis=0)
    level = [axis for axis in (2, 1, 0) if spans[2:].size and spans[axis] <= _SAME * spans.max()]
    return [axis for axis in range(len(spans)) if axis not in level[:1]]


def first_at_place(nodes: Array, elements: Array) -> Array:
    """For each node, the first that elements use at its place. Unmerged, they would be a slit."""
    used, first = np.unique(elements), np.arange(len(nodes))
    sides = np.linalg.norm(nodes[elements] - nodes[np.roll(elements, 1, axis=1)], axis=2)
    reach = min(_SAME * np.ptp(nodes[used], axis=0).max(), sides.min() / 10)
    places, starts, place = np.unique(nodes[used], True, True, axis=0)
    near = KDTree(places).query_pairs(reach, output_type="ndarray")
    links = sparse.csr_array((np.ones(len(near)), tuple(near.T)), (len(places),) * 2)
    count, group = connected_components(links)
    leaders = np.full(count, len(nodes))
    np.minimum.at(leaders, group, used[starts])
    first[used] = leaders[group[place.ravel()]]
    return first


def is_inside(mesh: SimplexMesh, point: Array) -> bool:
    corners = mesh.nodes[mesh.elements]
    weights = 1 + np.sum(hat_gradients(corners)[0] * (point - corners), axis=2)
    return bool(np.any(weights.min(axis=1) > -_FLAT))


def _check_seams(corners: Array) -> None:
    """Refuse faces (faces, d, d) of the boundary that lie on each other, back to back."""
    centres, gradients = corners.mean(axis=1), hat_gradients(corners)[0]
    outward = normals(corners)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    reach = _SAME * np.ptp(centres, axis=0).max()
    for other in KDTree(centres).query(centres, min(8, len(centres)))[1].T:
        offsets = centres[:, None] - corners[other]
        over = (1 + np.sum(gradients[other] * offsets, axis=2)).min(axis=1) > 0
        touching = np.abs(np.sum(offsets[:, 0] * outward[other], axis=1)) < reach
        if (seam := over & touching & (np.sum(outward * outward[other], axis=1) < -0.99)).any():
            place = ", ".join(f"{value:.3g}" for value in centres[seam.argmax()])
            raise InputError(
                f"it has a seam near ({place}) cm whose two sides have different nodes, so no "
                "current would cross it; mesh the body as one piece, or give a true slit a width"
            )


def sound_elements(nodes: Array, elements: Array) -> tuple[Array, Array]:
    """The elements, each once and positively oriented, and the boundary's faces.

    Raises InputError for flat or overlapping elements, pieces that do not touch, and seams.
    """
    volumes, dimension = signed_volumes(nodes[elements]), nodes.shape[1]
    flat = np.abs(volumes) <= _FLAT * np.ptp(nodes[elements], axis=1).max(axis=1) ** dimension
    if flat.any():
        raise InputError(
            f"it has flat elements ({flat.sum():,}, of which the first is number "
            f"{flat.argmax() + 1}); mesh the body again"
        )
    elements = np.where(volumes[:, None] > 0, elements, elements[:, [1, 0, 2, 3][: dimension + 1]])
    # Gmsh lists an element once for each group that it is in.
    elements = elements[np.sort(np.unique(row_classes(elements), return_index=True)[1])]
    sides = elements[:, _SIDES[dimension]].reshape(-1, dimension)
    side = row_classes(sides)
    # Two elements that meet properly list their common side in opposite senses.
    first, second = corner_pairs(dimension).T
    sense, uses = np.sign(sides[:, first] - sides[:, second]).prod(axis=1), np.bincount(side)
    if np.any((uses > 1) & ((uses > 2) | (np.bincount(side, sense) != 0))):
        raise InputError("some of its elements overlap each other; mesh the body again")
    owner = np.arange(len(sides)) // (dimension + 1)
    meeting = sparse.csr_array((np.ones(len(side)), (owner, side)))
    if (pieces := connected_components(meeting @ meeting.T)[0]) > 1:
        raise InputError(
            f"it is in {pieces:,} pieces that do not touch along a side; mesh the body as one piece"
        )
    _check_seams(nodes[faces := sides[uses[side] == 1]])
    return elements, faces
