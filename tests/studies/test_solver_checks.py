"""Every check passes on what is right, and fails on the fault that it is there to find."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from polyeit.numerics.forward import plain
from polyeit.numerics.geometry.mesh import RESOLUTIONS, build_mesh
from polyeit.numerics.geometry.outline import FULL_TURN, SplineOutline, splines
from polyeit.numerics.geometry.setup import Setup
from polyeit_studies import solver_checks as checks

SETUP = Setup(rings=3)
BODY = SETUP.body(np.random.default_rng(0).uniform(-0.5, 0.5, SETUP.size))


@pytest.fixture(scope="module")
def mesh():
    return build_mesh(SETUP.body().ends, RESOLUTIONS["paper"], SETUP.rings)


def failed(results):
    return {check.name for check in results if not check.passed}


def at_extremes(setup, mesh):
    return checks.geometry_checks(setup, mesh, list(checks.extreme_points(setup).values()))


def test_the_papers_setup_passes(mesh):
    results = at_extremes(SETUP, mesh) + checks.solver_checks(BODY, mesh)
    checks.require(results)
    assert len(results) == 7


def test_weights_that_miss_one_or_go_negative_fail():
    values = splines(FULL_TURN, 8)
    assert not checks.partition_of_unity(values[:, 1:]).passed
    assert not checks.partition_of_unity(values + np.array([1, -1, 0, 0, 0, 0, 0, 0])).passed


@pytest.mark.parametrize("y", [-0.501, 0.501])
def test_a_radius_out_of_bounds_fails(y):
    assert not checks.radius_bounds([BODY, SETUP.body(np.full(SETUP.size, y))], (15, 20)).passed


def test_overlapping_electrodes_fail(mesh):
    assert "No overlap" in failed(at_extremes(replace(SETUP, max_shift=0.135), mesh))


def test_a_width_that_ignores_the_outlines_slope_fails(monkeypatch):
    monkeypatch.setattr(
        checks, "advance", lambda o, starts, width: starts + width / o.radius(starts)
    )
    assert not checks.electrode_widths([BODY]).passed


def test_a_folded_mesh_fails(mesh):
    spiky = replace(BODY, outline=SplineOutline(np.tile([15.0, 15, 15, 90], 16)))
    assert checks.electrodes_apart([spiky]).passed
    assert not checks.no_inverted_triangle([BODY, spiky], mesh).passed


def test_an_unsymmetric_matrix_fails_reciprocity(mesh):
    matrix = plain.assemble(BODY, mesh)
    lopsided = sparse.csc_array(matrix + 1e-6 * sparse.triu(matrix, 1))
    assert not checks.reciprocity(plain.fields(lopsided, 16)).passed


def test_a_leak_to_ground_fails_conservation_alone(mesh):
    matrix = plain.assemble(BODY, mesh)
    fields = plain.fields(sparse.csc_array(matrix + 1e-6 * sparse.eye_array(matrix.shape[0])), 16)
    assert checks.reciprocity(fields).passed
    assert not checks.current_conservation(BODY, mesh, fields).passed


def test_the_elements_converge_to_the_series():
    refinements = checks.refine_on_disk()
    assert not failed(checks.convergence_checks(refinements))
    assert refinements["linear"].rate == pytest.approx(2, abs=0.2)
    assert refinements["paper"].unknowns[0] <= 2500


def test_a_solver_with_wrong_contacts_fails_every_convergence_check():
    def wrong(body, mesh):
        return plain.solve(replace(body, contacts=1.5 * body.contacts), mesh)

    results = checks.convergence_checks(checks.refine_on_disk(wrong))
    assert failed(results) == {check.name for check in results}


@pytest.mark.parametrize("found", [2.0, np.nan])
def test_a_failure_stops_with_its_name(found):
    with pytest.raises(checks.CheckFailed, match=r"^Bad: the size is \w+, but must be below 1$"):
        checks.require(
            [checks.Check("Good", "it", 0, 1), checks.Check("Bad", "the size", found, 1)]
        )
