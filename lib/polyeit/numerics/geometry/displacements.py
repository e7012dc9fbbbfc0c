"""The displacement fields V by which a mesh's nodes move: x = x₀ + Σ yₖ Vₖ.

A field is a column (nodes · d,), in cm. None rests on the sign of an eigenvector, which may differ
from one machine to the next.
"""

from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.linalg import helmert
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.simplices import SimplexMesh, hat_gradients, normals, tangents

# The root-mean-square strain for a unit of y, by dimension and then by polynomial degree. Under the
# default prior a body's proportions are in doubt by 15%, and its finer bends by a few per cent.
_STRAINS = {2: (0.6, 0.24, 0.16, 0.12, 0.08), 3: (0.6, 0.14, 0.08)}
_WALL_STRAIN = 0.04  # the same for the stretch of a plane body's wall: 1% under the default prior
_MOST_STRAIN = 0.4  # of any element, by a slide at the end of its range; two may share a gap
_STIFF = 30  # the springs on the surface, beside the body over the field's reach


def shape_fields(mesh: SimplexMesh, stretches: bool) -> Array:
    """Polynomial fields (nodes · d, k) that neither move nor turn the body, nor change its size.

    Readings see none of those. In the plane they see no conformal map either, so there the fields
    are conditioned on a wall that hardly stretches. `stretches` exempts the linear fields.
    """
    d = mesh.dimension
    points, masses, polynomials = _orthogonal_polynomials(mesh)
    axes = np.eye(d)
    shears = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(axes, 2)]
    strains = [*map(np.diag, helmert(d)), *np.array(shears) / np.sqrt(2)]
    linear = np.column_stack([_STRAINS[d][0] * (points @ strain).ravel() for strain in strains])
    bends = np.kron(polynomials, axes)
    fields = np.hstack([linear, _without_inversions(points, masses, bends) if d == 3 else bends])

    gradients, areas = hat_gradients(mesh.nodes[mesh.faces])
    stretch = np.einsum("fca,fcak->fk", gradients, fields.reshape(*points.shape, -1)[mesh.faces])
    growth = np.average(stretch, axis=0, weights=areas)
    fields -= np.outer(points, growth / (d - 1))
    if d == 3:
        return fields
    rows = (stretch - growth) * np.sqrt(areas / areas.sum())[:, None] / _WALL_STRAIN
    rows[:, : len(strains)] *= not stretches
    return fields @ np.linalg.inv(np.linalg.cholesky(np.eye(len(growth)) + rows.T @ rows)).T


def _without_inversions(points: Array, masses: Array, fields: Array) -> Array:
    """The fields, less their share of the special conformal fields 2 (b·x) x − |x|² b.

    Readings cannot tell those from a gradient of the conductivity, so an object near one wall
    would bend the body.
    """
    squares = np.sum(points**2, axis=1)[:, None, None] * np.eye(3)
    conformal = (2 * points[:, :, None] * points[:, None] - squares).reshape(-1, 3)
    weights = np.sqrt(np.repeat(masses, 3))[:, None]
    conformal = fields @ np.linalg.lstsq(weights * fields, weights * conformal)[0]
    return fields - conformal @ np.linalg.lstsq(weights * conformal, weights * fields)[0]


def _orthogonal_polynomials(mesh: SimplexMesh) -> tuple[Array, Array, Array]:
    """The nodes about their centroid, their masses, and polynomials (nodes, p) past the linear.

    Each is orthogonal over the body to those before it, and has the strain of its degree.
    """
    d, shares = mesh.dimension, mesh.volumes / mesh.volumes.sum()
    masses = np.bincount(mesh.elements.ravel(), np.repeat(shares, d + 1)) / (d + 1)
    points = mesh.nodes - masses @ mesh.nodes
    degrees = range(len(_STRAINS[d]) + 1)
    terms = [list(term) for k in degrees for term in combinations_with_replacement(range(d), k)]
    # Along the body's own axes, so that a thin body's monomials stay independent.
    unit = points @ np.linalg.inv(np.linalg.cholesky(points.T * masses @ points)).T
    monomials = np.column_stack([unit[:, term].prod(axis=1) for term in terms])
    gram = monomials.T * masses @ monomials
    # A mesh of few nodes cannot tell all the monomials apart.
    root = np.linalg.cholesky(gram + 1e-9 * np.diag(gram.diagonal()))
    polynomials = np.linalg.solve(root, monomials.T).T[:, d + 1 :]
    slopes = np.sqrt(np.repeat(shares, d) @ (mesh.gradient @ polynomials) ** 2)
    strains = [_STRAINS[d][len(term) - 1] for term in terms[d + 1 :]]
    return points, masses, polynomials * strains / np.maximum(slopes, 0.1 / mesh.radius)


def slide_fields(mesh: SimplexMesh, max_shift: float) -> sparse.csc_array:
    """Fields (nodes · d, M · (d − 1)) that each slide one electrode along one of its `tangents`.

    Half a unit slides by `max_shift` cm, or less if the elements require it.
    """
    d, graph, fields = mesh.dimension, mesh.graph(), []
    for number in range(1, mesh.electrodes + 1):
        under = mesh.face_electrode == number
        nodes, others = np.unique(mesh.faces[under]), mesh.faces[(mesh.face_electrode > 0) & ~under]
        distances = dijkstra(graph, indices=nodes, min_only=True, limit=mesh.radius)
        reach = min(distances[others].min(), mesh.radius)
        # An electrode that touches another cannot slide.
        field = (
            _slide(mesh, under, distances, reach) if reach else np.zeros((mesh.nodes.size, d - 1))
        )
        slopes = mesh.gradient @ field.reshape(len(mesh.nodes), -1)
        strain = np.sqrt(np.sum(slopes.reshape(-1, d * d, d - 1) ** 2, axis=1).max(axis=0))
        field *= 2 * np.minimum(max_shift, _MOST_STRAIN / (strain + 1e-12))
        fields.append(sparse.csc_array(field))
    return sparse.hstack(fields, "csc")


def _slide(mesh: SimplexMesh, under: Array, distances: Array, reach: float) -> Array:
    """Harmonic fields (nodes · d, d − 1) that move these faces by 1 cm, and fade within `reach`.

    Springs on the surface hold it in place across itself, and pull the electrode along it.
    """
    d, free = mesh.dimension, np.flatnonzero(distances < reach)
    outward = normals(mesh.nodes[mesh.faces])
    areas = np.linalg.norm(outward, axis=1)
    across = outward[:, :, None] * outward[:, None] / areas[:, None, None] ** 2
    pull = under[:, None, None] * (np.eye(d) - across)
    springs = np.zeros((2, *mesh.nodes.shape, d))
    for total, blocks in zip(springs, (across + pull, pull), strict=True):
        np.add.at(total, mesh.faces, (_STIFF / reach * areas[:, None, None] * blocks)[:, None])
    # This weight undoes the spreading of a harmonic field, so that it fades evenly.
    size = areas[under].sum() ** (1 / (d - 1)) / 2
    weights = mesh.volumes / (1 + distances[mesh.elements].min(axis=1) / size) ** (d - 1)
    gradient, count = mesh.gradient[:, free], np.arange(len(free) + 1)
    system = sparse.kron(gradient.T * np.repeat(weights, d) @ gradient, np.eye(d))
    system = sparse.csc_array(system + sparse.bsr_array((springs[0, free], count[:-1], count)))
    centres = mesh.nodes[mesh.faces[under]].mean(axis=1)
    middle = np.linalg.norm(centres - centres.mean(axis=0), axis=1).round(9).argmin()
    loads = springs[1, free] @ tangents(outward[under][middle]).T
    field = np.zeros((*mesh.nodes.shape, d - 1))
    factors = splu(system, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    field[free] = factors.solve(loads.reshape(-1, d - 1)).reshape(loads.shape)
    return field.reshape(-1, d - 1)
