"""Electrodes on a mesh that marks none: refine the mesh about each, and cut it along their rims."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.simplices import (
    SimplexMesh,
    corner_pairs,
    edges_of,
    hat_gradients,
    is_inside,
    normals,
    tangents,
)

INSIDE = "electrodes inside a body are not supported"
FARTHEST = 0.1  # from a given centre to the surface, in radii
_EDGES_ACROSS = {2: 4, 3: 2}  # an electrode at least, by dimension
_SNAP = 0.05  # a rim that passes a node within this share of an edge is not cut, to spare a sliver
_SIZE_TOLERANCE = 0.2  # of an electrode's area, which a curved or ending surface changes


@dataclass(frozen=True, eq=False)
class _Patch:
    """The surface within half a width of a centre, or under a rectangle (width, height) on it."""

    centre: Array
    normal: Array
    size: Array

    def outside(self, points: Array) -> Array:
        """How far points (..., d) lie beyond each part of the rim: (..., 1 or 4)."""
        if len(self.size) == 1:
            return np.linalg.norm(points - self.centre, axis=-1, keepdims=True) - self.size / 2
        along = (points - self.centre) @ tangents(self.normal).T
        return np.concatenate([along - self.size / 2, -along - self.size / 2], axis=-1)

    def near(self, corners: Array) -> Array:
        """A mask of the faces (faces, d, d) that may lie under it, and not round the back."""
        near = np.linalg.norm(corners - self.centre, axis=2).min(axis=1) < 1.5 * self.size.max()
        outward = normals(corners[near])
        facing = outward @ self.normal / np.linalg.norm(outward, axis=1)
        near[near] = facing > (-0.5 if len(self.size) == 1 else 0.1)
        return near


def nearest_on_surface(mesh: SimplexMesh, points: Array) -> tuple[Array, Array]:
    """About the nearest place (points, d) on the boundary to each point, and the face there."""
    corners, places, faces = mesh.nodes[mesh.faces], [], []
    gradients = hat_gradients(corners)[0]
    for point in points:
        weights = np.maximum(1 + np.sum(gradients * (point - corners), axis=2), 0)
        found = np.einsum("fc,fca->fa", weights / weights.sum(axis=1, keepdims=True), corners)
        faces.append(np.linalg.norm(found - point, axis=1).argmin())
        places.append(found[faces[-1]])
    return np.array(places), np.array(faces)


def marked(mesh: SimplexMesh, number: int, faces: Array) -> SimplexMesh:
    """The mesh with an electrode on the faces of this mask."""
    if other := mesh.face_electrode[faces].max(initial=0):
        raise InputError(f"electrodes {other} and {number} overlap")
    return replace(mesh, face_electrode=mesh.face_electrode + number * faces)


def with_electrodes(mesh: SimplexMesh, centres: dict[int, Array], size: Array) -> SimplexMesh:
    """The mesh with electrodes of this size (d − 1,) at the centres, which are given by number."""
    given = np.array(list(centres.values()))
    places, faces = nearest_on_surface(mesh, given)
    misses = np.linalg.norm(places - given, axis=1)
    if misses.max() > FARTHEST * mesh.radius:
        inside = is_inside(mesh, given[misses.argmax()])
        raise InputError(
            f"electrode {list(centres)[misses.argmax()]} lies {misses.max():.3g} cm off the "
            f"surface{f', and {INSIDE}' * inside}; check its centre, electrodes.centres_unit and "
            "boundary.mesh_unit"
        )
    outward = normals(mesh.nodes[mesh.faces[faces]])
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    patches = [_Patch(*pair, size) for pair in zip(places, outward, strict=True)]
    mesh = _graded(mesh, places, size.max())
    # Twice over, since one edge may cross the rims of two electrodes.
    for part in 2 * list(range(1 if mesh.dimension == 2 else 4)):
        mesh = _cut(mesh, patches, part)
    corners = mesh.nodes[mesh.faces]
    areas = np.linalg.norm(normals(corners), axis=1)
    for number, patch in zip(centres, patches, strict=True):
        under = patch.near(corners) & (patch.outside(corners.mean(axis=1)).max(axis=1) < 0)
        mesh = marked(mesh, number, under)
        if abs(areas[under].sum() / size.prod() - 1) > _SIZE_TOLERANCE:
            raise InputError(
                f"electrode {number} does not fit on the surface at its centre; check the centre, "
                "electrodes.width and electrodes.height"
            )
    return mesh


def _graded(mesh: SimplexMesh, centres: Array, size: float) -> SimplexMesh:
    """Bisect edges until they are short at the electrodes, and grow with the distance from them."""
    tree = KDTree(centres)
    while True:
        first, second = mesh.nodes[mesh.edges.T]
        distances = np.maximum(tree.query((first + second) / 2)[0] - size / 2, 0)
        long = (
            np.linalg.norm(first - second, axis=1)
            > size / _EDGES_ACROSS[mesh.dimension] + distances
        )
        if not long.any():
            return mesh
        mesh = _split(mesh, mesh.edges[long], np.full(long.sum(), 0.5))


def _cut(mesh: SimplexMesh, patches: list[_Patch], part: int) -> SimplexMesh:
    """Put a node wherever this part of an electrode's rim crosses an edge of the boundary."""
    corners, crossed, shares = mesh.nodes[mesh.faces], [], []
    for patch in patches:
        touched = patch.near(corners)
        touched[touched] = (patch.outside(corners[touched]).min(axis=1) < 0).all(axis=1)
        edges = edges_of(mesh.faces[touched])
        start, stop = patch.outside(mesh.nodes[edges.T])[..., part]
        least = _SNAP * np.minimum(np.abs(stop - start), patch.size.min()) + 1e-6 * patch.size.min()
        crossing = (start * stop < 0) & (np.minimum(np.abs(start), np.abs(stop)) > least)
        crossed.append(edges[crossing])
        shares.append(start[crossing] / (start - stop)[crossing])
    edges, first = np.unique(np.vstack(crossed), axis=0, return_index=True)
    return _split(mesh, edges, np.concatenate(shares)[first]) if len(edges) else mesh


def _split(mesh: SimplexMesh, edges: Array, shares: Array) -> SimplexMesh:
    """The mesh with a new node at a share of the way along each of these edges."""
    start, stop = mesh.nodes[edges.T]
    order = np.argsort(np.linalg.norm(stop - start, axis=1).round(9), kind="stable")
    nodes = np.vstack([mesh.nodes, (start + shares[:, None] * (stop - start))[order]])
    numbers = np.arange(len(mesh.nodes), len(nodes))
    new_node = sparse.csr_array((numbers, tuple(edges[order].T)), (len(nodes),) * 2)
    elements, _ = _bisected(mesh.elements, new_node + new_node.T)
    faces, parents = _bisected(mesh.faces, new_node + new_node.T)
    return SimplexMesh(nodes, elements, faces, mesh.face_electrode[parents])


def _bisected(simplices: Array, new_node: sparse.csr_array) -> tuple[Array, Array]:
    """The parts of simplices whose edges have new nodes, and the simplex that each came from.

    Each takes its highest new node first, so two neighbours divide their common side alike.
    """
    pairs, parents, simplices = (
        corner_pairs(simplices.shape[1]),
        np.arange(len(simplices)),
        simplices.copy(),
    )
    while True:
        ends = simplices[:, pairs].reshape(-1, 2)
        found = new_node[ends[:, 0], ends[:, 1]].reshape(len(simplices), -1)
        if not (rows := np.flatnonzero(found.any(axis=1))).size:
            return simplices, parents
        (first, second), halves = pairs[found[rows].argmax(axis=1)].T, simplices[rows]
        simplices[rows, first] = halves[np.arange(len(rows)), second] = found[rows].max(axis=1)
        simplices, parents = np.vstack([simplices, halves]), np.r_[parents, parents[rows]]
