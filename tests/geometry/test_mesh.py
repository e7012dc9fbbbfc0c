import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polyeit.numerics.geometry.mesh import RESOLUTIONS, build_mesh, signed_areas
from polyeit.numerics.geometry.outline import boundary_points
from polyeit.numerics.geometry.setup import Setup

SETUP = Setup(rings=5)


@pytest.fixture(scope="module")
def mesh():
    return build_mesh(SETUP.body().ends, RESOLUTIONS["paper"], SETUP.rings)


def test_the_mesh_is_conforming(mesh):
    sides = np.sort(mesh.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    edges, uses = np.unique(sides, axis=0, return_counts=True)
    assert uses.max() == 2
    np.testing.assert_allclose(np.abs(mesh.nodes[edges[uses == 1]]), 1)
    assert len(mesh.nodes) - len(edges) + len(mesh.triangles) == 1


@given(seed=st.integers(0, 2**32), at_corner=st.booleans())
def test_the_mesh_fits_every_body_in_the_cube(mesh, seed, at_corner):
    y = np.random.default_rng(seed).uniform(-0.5, 0.5, SETUP.size)
    body = SETUP.body(np.sign(y) / 2 if at_corner else y)
    points = mesh.place(body)
    areas = signed_areas(points[mesh.triangles])
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(SETUP.cells.areas(body.outline).sum(), rel=3e-3)

    ends = boundary_points(body.outline, body.ends)
    assert np.abs(points - ends[:, None]).min(axis=1).max() < 1e-10
    edges, electrode = mesh.contact_edges
    widths = np.bincount(electrode, np.abs(np.diff(points[edges])).ravel())
    np.testing.assert_allclose(widths, SETUP.width, rtol=5e-3)


def test_triangles_are_shared_out_among_the_cells_by_area(mesh):
    body = SETUP.body(np.random.default_rng(0).uniform(-0.5, 0.5, SETUP.size))
    shares = mesh.cell_shares(body, SETUP.cells)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    areas = signed_areas(mesh.place(body)[mesh.triangles]) @ shares
    np.testing.assert_allclose(areas, SETUP.cells.areas(body.outline), rtol=0.1)
