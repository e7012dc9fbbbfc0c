from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyeit.numerics.forward import plain
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.resistance import relative_error
from polyeit.numerics.geometry.mesh import RESOLUTIONS, build_mesh
from polyeit.numerics.geometry.setup import Setup
from polyeit_studies.exact.disk import disk_resistance

UNEVEN = Setup(starts=(0.0, 0.6, 1.5, 2.2, 3.0, 3.9, 4.6, 5.5), splines=7, rings=4)


@pytest.fixture(scope="module", params=[Setup(), UNEVEN], ids=["paper", "uneven"])
def model(request):
    return FiniteElementModel(request.param)


def point(setup, rng, reach=0.5, phases=False):
    """A random y, and its body."""
    y = rng.uniform(-reach, reach, setup.size)
    body = setup.body(y)
    if phases:
        turn = 1j * rng.uniform(-0.2, 0.2, setup.size) * (np.arange(setup.size) < setup.materials)
        cells, contacts, *_ = (np.exp(turn * setup.scales)[part] for part in setup.groups.values())
        y = y + turn
        body = replace(
            body, conductivity=body.conductivity * cells, contacts=body.contacts * contacts
        )
    return y, body


@settings(max_examples=6)
@given(seed=st.integers(0, 2**32), phases=st.booleans())
def test_the_tuned_model_is_the_plain_solver(model, seed, phases):
    y, body = point(model.setup, np.random.default_rng(seed), phases=phases)
    assert relative_error(model.resistance(y), plain.solve(body, model.mesh)) < 1e-11


@pytest.mark.parametrize("phases", [False, True])
def test_the_fine_solve_is_the_plain_solver(model, phases):
    y, body = point(model.setup, np.random.default_rng(0), phases=phases)
    mesh = build_mesh(model.mesh.ends, RESOLUTIONS["fine"], model.setup.rings)
    assert relative_error(model.fine_resistance(y), plain.solve(body, mesh)) < 1e-10


def test_the_materials_alone_have_the_same_slopes(model):
    y, _ = point(model.setup, np.random.default_rng(0))
    whole, part = model.linearise(y)[1], model.linearise(y, geometry=False)[1]
    whole[:, model.setup.materials :] = 0
    assert relative_error(part, whole) < 1e-12


@pytest.mark.parametrize("group", ["conductivity", "contacts", "shape", "electrodes"])
@pytest.mark.parametrize(("reach", "phases"), [(0.0, False), (0.5, False), (0.5, True)])
def test_the_jacobian_matches_central_differences(model, group, reach, phases):
    rng, setup = np.random.default_rng(1), model.setup
    y, step = point(setup, rng, reach, phases)[0], np.zeros(setup.size)
    step[setup.groups[group]] = rng.normal(size=setup.size)[setup.groups[group]]
    if phases and group in ("conductivity", "contacts"):
        step = step * (0.6 + 0.8j)
    value, jacobian = model.linearise(y)
    difference = (model.resistance(y + 1e-5 * step) - model.resistance(y - 1e-5 * step)) / 2e-5
    assert relative_error(value, model.resistance(y)) < 1e-12
    assert relative_error(jacobian @ step, difference) < 1e-5


def test_the_fine_resistance_matches_the_series():
    y = np.zeros(UNEVEN.size)
    y[UNEVEN.groups["contacts"]] = 0.4
    body = UNEVEN.body(y)
    exact = disk_resistance(17.5, body.conductivity[0], body.starts, body.width, body.contacts)
    assert relative_error(FiniteElementModel(UNEVEN).fine_resistance(y), exact) < 5e-4


def test_a_complex_disk_matches_the_series():
    y, phases = np.zeros(UNEVEN.size, complex), np.linspace(-1, 0.2, UNEVEN.electrodes)
    y[UNEVEN.groups["conductivity"]] = 0.5j / np.log(10)
    y[UNEVEN.groups["contacts"]] = 0.4 + 1j * phases / np.log(20)
    body = UNEVEN.body(y.real)
    water, contacts = body.conductivity[0] * np.exp(0.5j), body.contacts * np.exp(1j * phases)
    exact = disk_resistance(17.5, water, body.starts, body.width, contacts, order=400)
    found = FiniteElementModel(UNEVEN).fine_resistance(y)
    assert relative_error(found.real, exact.real) < 1e-3
    assert relative_error(found.imag, exact.imag) < 1e-3
