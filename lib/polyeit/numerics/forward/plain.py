"""The complete electrode model, written as its weak form and solved the plain way.

This solver takes linear or quadratic elements. It makes simulated data, and it is the oracle
for every faster path. The conductivity and the contacts may be complex.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem import Basis, BilinearForm, ElementTriP1, ElementTriP2, FacetBasis
from skfem.element import DiscreteField
from skfem.helpers import dot, grad

from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import mean_free_basis, pack
from polyeit.numerics.geometry.body import Body
from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.mesh import Mesh, Triangulation


def _conduction(u: DiscreteField, v: DiscreteField, w: dict[str, Array]) -> Array:
    return w["conductivity"] * dot(grad(u), grad(v))


def _contact(u: DiscreteField, v: DiscreteField, w: dict[str, Array]) -> Array:
    return u * v / w["impedance"]


def assemble(body: Body, mesh: Mesh) -> sparse.csc_array:
    """The matrix of ∫ σ ∇u·∇v + Σₘ ∫ (u − Uₘ)(v − Vₘ)/zₘ, with the M electrodes last.

    It is singular: constants cost no energy.
    """
    points = mesh.place(body)
    placed = Triangulation(np.stack([points.real, points.imag]), mesh.triangles.T.copy())
    element = ElementTriP1() if mesh.degree == 1 else ElementTriP2()
    interior = Basis(placed, element, intorder=2)
    if callable(body.conductivity):
        x, y = np.asarray(interior.global_coordinates())
        conductivity = body.conductivity(x + 1j * y)
    else:
        shares = mesh.cell_shares(body, Cells.of(body.conductivity))
        conductivity = (shares @ body.conductivity)[:, None]

    edges, electrode = mesh.contact_edges
    facet_at = sparse.csr_array((np.arange(placed.nfacets), tuple(placed.facets)))
    facets = facet_at[edges.min(axis=1), edges.max(axis=1)]
    surface = FacetBasis(placed, element, facets=facets, dofs=interior.dofs)
    owner = np.full(interior.N, -1)
    owner[edges] = electrode[:, None]
    if mesh.degree == 2:
        owner[interior.facet_dofs[0, facets]] = electrode
    under = sparse.csr_array(owner[:, None] == np.arange(len(body.starts)), dtype=float)

    identity = sparse.eye_array(interior.N)
    inside, drop = sparse.hstack([identity, 0 * under]), sparse.hstack([identity, -under])
    kind = np.result_type(conductivity, body.contacts, float)
    stiffness = BilinearForm(_conduction, dtype=kind).assemble(interior, conductivity=conductivity)
    impedance = body.contacts[electrode][:, None]
    contact = BilinearForm(_contact, dtype=kind).assemble(surface, impedance=impedance)
    return sparse.csc_array(inside.T @ stiffness @ inside + drop.T @ contact @ drop)


def fields(matrix: sparse.csc_array, electrodes: int) -> Array:
    """Potentials (unknowns, M − 1) for the mean-free basis of currents; electrode M is ground."""
    grounded = matrix[:-1, :-1]
    loads = np.zeros((matrix.shape[0], electrodes - 1), matrix.dtype)
    loads[-electrodes:] = mean_free_basis(electrodes)
    options = {"SymmetricMode": True}
    factors = splu(grounded, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.vstack([factors.solve(loads[:-1]), np.zeros(electrodes - 1)])


def solve(body: Body, mesh: Mesh) -> Array:
    """The packed resistance matrix of a body of unit height."""
    electrodes = len(body.starts)
    on_electrodes = fields(assemble(body, mesh), electrodes)[-electrodes:]
    return pack(mean_free_basis(electrodes).T @ on_electrodes)


def unknowns(mesh: Mesh) -> int:
    """The size of the linear system."""
    edges = len(mesh.nodes) + len(mesh.triangles) - 1
    return len(mesh.nodes) + (mesh.degree - 1) * edges + len(mesh.ends) // 2 - 1
