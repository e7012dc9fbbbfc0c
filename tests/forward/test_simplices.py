"""The model on a mesh, against series solutions, another assembly and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, mass, unit_load

from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.forward.resistance import mean_free_basis, pack, relative_error
from polyeit.numerics.forward.simplices import SimplexModel
from polyeit.numerics.geometry.setup import Setup, even_starts
from polyeit.numerics.geometry.solid import Solid
from polyeit_studies.exact.cylinder import cylinder_resistance
from polyeit_studies.exact.disk import disk_resistance
from tests.meshes import SHEET_CENTRES, cylinder, disk, sheet

# Large contacts soften the current at the electrodes' rims, so the rate shows on small meshes.
CONTACTS, WIDTH = np.linspace(20, 48, 8), 10 * np.pi / 8


def model_of(mesh, **settings):
    given = {"boundary.mesh": mesh, "conductivity.cells": 30} | settings
    return SimplexModel(load_settings(None, given).setup)


def even(mesh, quadratic, conductivity=0.3):
    model = model_of(mesh)
    materials = np.r_[np.full(mesh.nelements, conductivity), CONTACTS]
    return model.solve(np.zeros(model.setup.size), materials, quadratic)


def assert_converges(meshes, exact, last):
    """Each mesh halves h. The current jumps at an electrode's rim, so linear elements err as
    h² log h. Quadratic ones err as h², since the wall is a polygon."""
    linear, quadratic = (
        np.array([relative_error(even(mesh, order), exact) for mesh in meshes])
        for order in (False, True)
    )
    first, second = np.diff(linear * [1, 4, 16])
    assert second == pytest.approx(first, rel=0.15)
    assert np.log2(quadratic[:-1] / quadratic[1:]).min() > 1.8
    assert linear[-1] < last[0] and quadratic[-1] < last[1]


def test_a_disk_converges_to_the_series():
    exact = disk_resistance(10, 0.3, np.array(even_starts(8)), WIDTH, CONTACTS)
    assert_converges([disk(level) for level in (3, 4, 5)], exact, last=(2e-3, 1e-4))


def test_a_cylinder_converges_to_the_series():
    section = Setup((10, 10), starts=even_starts(8), width=WIDTH, rings=1, conductivity=(0.3, 0.3))
    body = Solid(section, height=12, electrode_height=4, z=(6,) * 8).body()
    exact = cylinder_resistance(replace(body, contacts=CONTACTS))
    assert_converges([cylinder(level) for level in (2, 3, 4)], exact, last=(0.015, 1e-3))


@pytest.mark.parametrize(
    ("mesh", "element"),
    [
        (disk(3), skfem.ElementTriP1()),
        (disk(3), skfem.ElementTriP2()),
        (cylinder(2), skfem.ElementTetP1()),
        (cylinder(2), skfem.ElementTetP2()),
    ],
)
def test_scikit_fem_assembles_the_same_model(mesh, element):
    conductivity = 0.3 + 0.05j
    inside, loads = conductivity * laplace.assemble(skfem.Basis(mesh, element)), []
    for number, impedance in enumerate(CONTACTS, start=1):
        basis = skfem.FacetBasis(mesh, element, facets=f"electrode {number}")
        inside += mass.assemble(basis) / impedance
        loads.append(unit_load.assemble(basis) / impedance)
    loads = np.array(loads)
    admittance = np.diag(loads.sum(axis=1)) - loads @ spsolve(sparse.csc_array(inside), loads.T)
    expected = pack(np.linalg.inv(mean_free_basis(8).T @ admittance @ mean_free_basis(8)))
    quadratic = element.maxdeg == 2
    found = even(mesh, quadratic, conductivity)
    assert relative_error(found, expected) < (1e-5 if quadratic else 1e-10)


@pytest.mark.parametrize("phase", [0, 0.3j])
@pytest.mark.parametrize("body", ["sheet", "cylinder"])
def test_the_jacobians_match_finite_differences_in_every_group(body, phase):
    marks = {"electrodes.centres": SHEET_CENTRES, "electrodes.width": 1.5}
    model = model_of(sheet(10), **marks) if body == "sheet" else model_of(cylinder(2))
    setup, rng = model.setup, np.random.default_rng(0)
    y = 0.05 * rng.standard_normal(setup.size) * (1 + phase)
    for linearise, solve, tolerance in (
        (model.linearise, model.resistance, 1e-5),
        (model.fine_linearise, model.fine_resistance, 5e-3),
    ):
        value, jacobian = linearise(y)
        assert value == pytest.approx(solve(y))
        for name, group in setup.groups.items():
            step = np.zeros(setup.size)
            step[group] = 5e-4 * rng.standard_normal(group.stop - group.start)
            difference = (solve(y + step) - solve(y - step)) / 2
            assert relative_error(jacobian @ step, difference) < tolerance, name
