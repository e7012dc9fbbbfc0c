from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyeit.numerics.forward import plain
from polyeit.numerics.forward.resistance import potentials, relative_error, unpack
from polyeit.numerics.geometry.body import Body
from polyeit.numerics.geometry.mesh import RESOLUTIONS, Resolution, build_mesh
from polyeit.numerics.geometry.outline import SplineOutline
from polyeit.numerics.geometry.setup import Setup, even_starts
from polyeit_studies.exact.disk import disk_resistance
from polyeit_studies.formulas import FourierOutline

SETUP = Setup(starts=even_starts(8), splines=8, rings=2)
MESH = build_mesh(SETUP.body().ends, Resolution(4, 0.3, 1.0, 1), SETUP.rings)
bodies = st.integers(0, 2**32).map(
    lambda seed: SETUP.body(np.random.default_rng(seed).uniform(-0.5, 0.5, SETUP.size))
)


def test_the_series_tends_to_the_gap_model_when_contacts_are_poor():
    """Then each current spreads evenly over its electrode, and R is a plain Fourier sum."""
    starts, radius, width, water, contact = np.array([0.0, 1.0, 2.5, 4.0]), 10.0, 3.0, 0.5, 1e4
    n = np.arange(1, 2000)
    weights = np.sinc(n * width / radius / 2 / np.pi) ** 2 / (np.pi * water * n)
    currents = np.array([[1.0], [0.5], [-2.0], [0.5]])
    expected = np.cos((starts[:, None] - starts)[..., None] * n) @ weights @ currents
    packed = disk_resistance(radius, water, starts, width, np.full(4, contact), order=200)
    found = potentials(packed, currents) - contact / width * currents
    assert relative_error(found, expected - expected.mean()) < 1e-4


@pytest.mark.parametrize(("mesh", "limit"), [("paper", 2e-2), ("fine", 5e-4)])
def test_uneven_electrodes_on_a_disk_match_the_series(mesh, limit):
    rng = np.random.default_rng(0)
    starts, contacts = np.array(even_starts(9)) + rng.uniform(0, 0.3, 9), rng.uniform(0.1, 1, 9)
    body = Body(FourierOutline(8.0), starts, 1.5, contacts, np.full(8, 0.6))
    found = plain.solve(body, build_mesh(body.ends, RESOLUTIONS[mesh]))
    assert relative_error(found, disk_resistance(8.0, 0.6, starts, 1.5, contacts, 400)) < limit


@pytest.mark.parametrize("degree", [1, 2])
def test_the_matrix_is_symmetric_and_ignores_constants(degree):
    mesh = replace(MESH, degree=degree)
    matrix = plain.assemble(SETUP.body(), mesh)
    assert matrix.shape[0] - 1 == plain.unknowns(mesh)
    assert abs(matrix - matrix.T).max() < 1e-12
    assert np.abs(matrix.sum(axis=1)).max() < 1e-12


@settings(max_examples=10)
@given(bodies, st.floats(0.01, 100))
def test_scaling_laws(body, c):
    found = plain.solve(body, MESH)
    saltier = replace(body, conductivity=c * body.conductivity, contacts=body.contacts / c)
    larger = replace(
        body,
        outline=SplineOutline(c * body.outline.control),
        width=c * body.width,
        contacts=c * body.contacts,
    )
    assert relative_error(plain.solve(saltier, MESH), found / c) < 1e-9
    assert relative_error(plain.solve(larger, MESH), found) < 1e-9


@settings(max_examples=10)
@given(bodies, st.integers(0, len(SETUP.cells) - 1))
def test_a_better_conductor_never_raises_the_resistance(body, cell):
    better = replace(body, conductivity=body.conductivity * (1 + np.eye(len(SETUP.cells))[cell]))
    before, after = (unpack(plain.solve(each, MESH)) for each in (body, better))
    fall = np.linalg.eigvalsh(before - after)
    assert np.linalg.eigvalsh(after).min() > 0
    assert fall.min() > -1e-11
    assert fall.max() > 1e-4
