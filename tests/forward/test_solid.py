from dataclasses import replace

import numpy as np
import pytest

from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.resistance import reading_matrix, relative_error
from polyeit.numerics.forward.solid import SolidModel, Solution, solve
from polyeit.numerics.geometry.body import InvalidGeometry
from polyeit.numerics.geometry.prism import FINE, Line, build_prism
from polyeit.numerics.geometry.setup import Setup, even_starts
from polyeit.numerics.geometry.solid import Solid
from polyeit_studies.exact.cylinder import cylinder_resistance
from polyeit_studies.formulas import FourierOutline

SMALL = Setup(radius=(9, 11), rings=2, splines=6, contact=(0.1, 1))
BELTS = Solid(
    replace(SMALL, starts=even_starts(4) * 2), 18, z=(12.0,) * 4 + (1.6,) * 4, max_rise=0.5
)
TACKS = Solid(replace(SMALL, width=0.5), 16, electrode_height=0.5, z=(8.0,) * 16, max_rise=0.5)


def cylinder(setup, phase=0.0):
    """y of a round, even body that is not the one that the mesh was made for."""
    y = np.random.default_rng(0).uniform(-0.2, 0.2, setup.size)
    y[setup.groups["conductivity"]], y[setup.groups["shape"]] = 0.2, 0.3
    return y + 1j * phase * (np.arange(setup.size) < len(setup.section.cells)) if phase else y


def adjacent(packed, count=16):
    pairs = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    drives, senses = np.nonzero(pairs @ pairs.T == 0)
    return reading_matrix(pairs[drives], pairs[senses]) @ packed


@pytest.mark.parametrize("phase", [0, 0.3])
def test_both_meshes_match_the_series(phase):
    model, y = SolidModel(BELTS), cylinder(BELTS, phase)
    exact = cylinder_resistance(BELTS.body(y))
    assert relative_error(model.resistance(y), exact) < 5e-3
    assert relative_error(model.fine_resistance(y), exact) < 1e-3


def test_readings_between_tacks_converge_at_the_fourth_order():
    y, fineness = cylinder(TACKS), [0.7, 1, 1.4]
    exact = adjacent(cylinder_resistance(TACKS.body(y), degree=5, reach=50))
    found = [adjacent(SolidModel(TACKS, finer).resistance(y)) for finer in fineness]
    errors = [relative_error(readings, exact) for readings in found]
    assert errors[1] < 0.02 and errors[2] < 2e-3
    assert np.polyfit(np.log(fineness), np.log(errors), 1)[0] < -4


def stacked(radius, heights, size):
    """Rings of 8 small electrodes, one above another, and the readings within each ring."""
    z, tall = tuple(np.repeat(heights, 8)), max(heights) + min(heights)
    wall = {"starts": even_starts(8) * len(heights), "width": size}
    section = replace(SMALL, radius=(0.9 * radius, 1.1 * radius), **wall)
    setup = Solid(section, tall, electrode_height=size, z=z, max_rise=0.5)
    pairs = np.kron(np.eye(len(heights)), np.eye(8) - np.roll(np.eye(8), 1, axis=1))
    drives, senses = np.nonzero(pairs @ pairs.T == 0)
    return setup, reading_matrix(pairs[drives], pairs[senses])


@pytest.mark.parametrize("rings", [(24, (26.0, 11.0), 0.3), (12, (19.0, 12.0, 5.0), 0.3)])
def test_small_electrodes_do_not_ring_up_the_wall(rings):
    setup, matrix = stacked(*rings)
    exact = matrix @ cylinder_resistance(setup.body(), degree=4, reach=24)
    for found in SolidModel(setup).fine_resistance(np.zeros(setup.size)), solve(setup.body()):
        assert relative_error(matrix @ found, exact) < 3e-3


def test_the_working_mesh_and_that_of_one_ring_get_no_more_knots():
    assert build_prism(stacked(24, (26.0, 11.0), 0.3)[0].body()).unknowns == 4224
    assert build_prism(TACKS.body(), FINE).unknowns == 19440


def test_electrodes_that_span_the_height_give_the_plane_model():
    plane = Setup(radius=(8, 12), starts=even_starts(8), rings=12, splines=8, belt=True)
    solid = Solid(plane, height=3, electrode_height=3, z=(1.5,) * 8)
    y = np.random.default_rng(1).uniform(-0.3, 0.3, plane.size)
    y[plane.groups["conductivity"]] = 0.03 * plane.cells.centres(plane.body().outline).real
    found = 3 * SolidModel(solid).fine_resistance(np.r_[y, np.zeros(8)])
    assert relative_error(found, FiniteElementModel(plane).fine_resistance(y)) < 2e-3


def test_a_layer_that_hardly_conducts_acts_as_a_lower_top():
    low = replace(BELTS, z=(6.0,) * 4 + (2.0,) * 4, height=9.0).body()
    sigma = low.conductivity[0]
    tall = replace(low, height=18.0, conductivity=lambda _, z: np.where(z < 9, sigma, sigma / 200))
    exact, unaffected = cylinder_resistance(low), solve(replace(low, height=18.0), 1)
    assert relative_error(solve(tall, 1), exact) < relative_error(unaffected, exact) / 8


def test_turning_the_whole_body_changes_little():
    outline = FourierOutline(10, cos=(0, 1.5))
    body = replace(BELTS.body(), outline=outline, conductivity=lambda p, z: 0.3 + p.real * z / 999)
    turn = 0.4
    turned = replace(
        body,
        outline=FourierOutline(10, (0, 1.5 * np.cos(2 * turn)), (0, 1.5 * np.sin(2 * turn))),
        starts=body.starts + turn,
        conductivity=lambda p, z: body.conductivity(p * np.exp(-1j * turn), z),
    )
    assert relative_error(solve(turned, 1), solve(body, 1)) < 2e-3


@pytest.mark.parametrize(("layers", "belt", "phase"), [(1, False, 0), (3, True, 0.1j)])
def test_the_derivatives_are_exact(layers, belt, phase):
    section = replace(BELTS.section, belt=belt)
    setup, rng = replace(BELTS, section=section, layers=layers), np.random.default_rng(layers)
    model, y = SolidModel(setup, 0.6, tolerance=1e-9), rng.uniform(-0.3, 0.3, setup.size)
    y = y + phase * rng.standard_normal(setup.size) * (np.arange(setup.size) < setup.materials)
    _, jacobian = model.linearise(y)
    for name, group in setup.groups.items():
        step = np.zeros(setup.size)
        step[group] = 1e-5 * rng.standard_normal(len(step[group]))
        difference = (model.resistance(y + step) - model.resistance(y - step)) / 2
        assert relative_error(jacobian @ step, difference) < 1e-6, name


def test_what_a_solid_admits_is_a_body():
    section = replace(BELTS.section, max_shift=0.5)
    setup = Solid(section, z=(7.0,) * 4 + (4.0,) * 4, height=10, max_rise=1.2)
    ys = np.random.default_rng(2).normal(0, 0.3, (200, setup.size))
    admitted, formed = setup.admits(ys[:, setup.materials :]), []
    for y in ys:
        try:
            formed.append(setup.body(y).ends is not None)
        except InvalidGeometry:
            formed.append(False)
    assert not np.any(admitted & ~np.array(formed))
    assert 0.9 * sum(formed) < admitted.sum() < 190


def test_layers_in_proportion_need_no_iteration(monkeypatch):
    setup, rng = replace(BELTS, layers=4), np.random.default_rng(0)
    y = np.zeros(setup.size)
    plane = rng.uniform(-0.3, 0.3, len(setup.section.cells))
    y[setup.groups["conductivity"]] = np.add.outer([-0.9, 0.4, 0, 0.8], plane).ravel()
    with monkeypatch.context() as patch:
        patch.setattr(Line, "waves_in", lambda line, _, even=Line.waves_in: even(line, np.ones(1)))
        patch.setattr(Solution, "_iterate", _without_levels())
        iterated = SolidModel(setup, 0.6, tolerance=1e-7).resistance(y)
    monkeypatch.setattr("polyeit.numerics.forward.solid._MOST_ITERATIONS", 1)
    assert relative_error(SolidModel(setup, 0.6, tolerance=1e-7).resistance(y), iterated) < 1e-9


def _without_levels(iterate=Solution._iterate):
    """`_iterate` on all that departs from the typical plane, as suits even waves."""

    def departing(solution, inverse, _, allowed):
        sigma = solution._conductivity
        return iterate(solution, inverse, sigma - np.exp(np.log(sigma).mean(axis=0)), allowed)

    return departing
