from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.simulation import truth_at
from polyeit.imaging.variables import as_dataset
from polyeit.numerics.common import InputError
from polyeit.numerics.forward import plain
from polyeit.numerics.forward.resistance import relative_error
from polyeit.numerics.geometry.body import Frame
from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.mesh import RESOLUTIONS, build_mesh
from polyeit.numerics.geometry.outline import circumference
from polyeit.numerics.geometry.setup import Setup, even_starts
from polyeit.numerics.inverse.diagnosis import blind_spots, diagnose
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.options import FitOptions, NoiseOptions, PriorOptions
from polyeit.numerics.measurement.patterns import dipoles
from polyeit.numerics.measurement.recording import Measurement
from polyeit_studies.phantoms import Solid, Tank, simulate, smooth_phantoms
from polyeit_studies.scores import errors
from tests.inverse.conftest import body_of

few = settings(max_examples=4)
seeds = st.integers(0, 2**32 - 1)


@pytest.fixture(scope="module")
def usual(quick_imager, bump_readings):
    return quick_imager.image(bump_readings)


@pytest.fixture(scope="module")
def pear():
    rng = np.random.default_rng(1)
    body = smooth_phantoms(Setup(), rng)["pear"]
    return body, simulate(body, rng)


def test_fitting_the_geometry_rescues_the_image(pear):
    truth, readings = pear
    free = Imager(Setup()).image(readings)
    fixed = Imager(Setup(), PriorOptions(shape=0, electrodes=0)).image(readings)
    cells = Cells(40)
    sigma = truth.conductivity(cells.centres(truth.outline))
    true = as_dataset(truth.places(cells, Frame()) | {"conductivity": sigma})
    good, bad = (errors(truth_at(fit.y, Settings()), true) for fit in (free, fixed))
    assert good["conductivity error"] < min(0.35, bad["conductivity error"] / 3)
    assert good["electrode error"] < bad["electrode error"] / 2
    assert not diagnose(Imager(Setup()), free)
    assert "unexplained" in dict(diagnose(Imager(Setup()), fixed))


def test_a_tape_measure_sets_the_size(pear):
    _, readings = pear
    taped = Imager(Setup(), options=FitOptions(corrections=0), circumference=(121, 0.3))
    assert circumference(body_of(taped.image(readings)).outline) == pytest.approx(121, abs=0.6)


def test_corrections_remove_the_error_of_the_mesh(small, bump_readings):
    imager = Imager(small, PriorOptions(width=0))
    corrected = imager.image(bump_readings)
    usual = replace(imager, options=FitOptions(corrections=0)).image(bump_readings)
    plain_error, corrected_error = (
        relative_error(
            found.predicted, found.readings.matrix @ imager.elements.fine_resistance(found.y)
        )
        for found in (usual, corrected)
    )
    assert corrected_error < 1e-6 < 5e-3 < plain_error


@few
@given(seeds)
def test_the_order_of_readings_does_not_matter(quick_imager, bump_readings, usual, seed):
    order = np.random.default_rng(seed).permutation(len(bump_readings.voltages))
    assert quick_imager.image(bump_readings.select(order)).y == pytest.approx(usual.y, abs=1e-6)


@few
@given(st.floats(-6, 6), st.floats(-6, 6))
def test_units_only_scale_the_result(quick_imager, bump_readings, usual, amps, volts):
    currents, measures, voltages, *_ = vars(bump_readings).values()
    scaled = Measurement(currents * 10**amps, measures, voltages * 10**volts)
    found, factor = body_of(quick_imager.image(scaled)), 10 ** (amps - volts)
    assert found.conductivity == pytest.approx(factor * body_of(usual).conductivity, rel=1e-5)
    assert found.contacts == pytest.approx(body_of(usual).contacts / factor, rel=1e-5)
    assert found.starts == pytest.approx(body_of(usual).starts, abs=1e-6)


@few
@given(seeds)
def test_the_basis_of_currents_does_not_matter(small, bump_readings, seed):
    """An orthogonal change of basis keeps white noise white, so the posterior is the same.

    That is under the paper's model. A real device's gains belong to the patterns that it drives.
    """
    count = small.electrodes
    currents, measures = bump_readings.currents[::count].T, bump_readings.measures[:count].T
    voltages = bump_readings.voltages.reshape(count - 1, count).T
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(count - 1, count - 1)))[0]
    found = []
    for basis in (np.eye(count - 1), turn):
        noise = NoiseOptions(level=0.005 / np.ptp(voltages @ basis))
        readings = Measurement.from_patterns(currents @ basis, measures, voltages @ basis)
        found.append(
            body_of(Imager(small, PriorOptions(kind="paper"), noise).image(readings)).conductivity
        )
    assert found[1] == pytest.approx(found[0], rel=0.03)


def test_a_fit_that_is_cut_short_says_so(small, pear):
    cut = Imager(Setup(), options=FitOptions(corrections=0, max_evaluations=2))
    assert "fit.max_evaluations" in dict(diagnose(cut, cut.image(pear[1])))["unconverged"]


def test_swapped_channels_are_not_shown_as_an_image_without_a_word(quick_imager, bump_readings):
    order = np.r_[0:3, 7, 4:7, 3, 8:12]
    swapped = replace(
        bump_readings,
        currents=bump_readings.currents[:, order],
        measures=bump_readings.measures[:, order],
    )
    assert "unexplained" in dict(diagnose(quick_imager, quick_imager.image(swapped)))


def test_millivolts_taken_for_volts_are_pointed_out(quick_imager, bump_readings):
    found = quick_imager.image(bump_readings.with_voltages(1000 * bump_readings.voltages))
    assert "data.voltage_unit" in dict(diagnose(quick_imager, found))["level"]


def test_readings_that_no_body_could_give_are_refused(quick_imager, bump_readings):
    with pytest.raises(InputError, match="opposite signs"):
        quick_imager.image(bump_readings.with_voltages(-bump_readings.voltages))
    with pytest.raises(InputError, match="fewer than 8"):
        quick_imager.image(bump_readings.select(np.arange(5)))


def four_electrode(imager, body, skip):
    count = imager.setup.electrodes
    pairs = np.c_[np.arange(count), np.roll(np.arange(count), -1 - skip)]
    quads = np.array([[*a, *b] for a in pairs for b in pairs if not set(a) & set(b)])
    patterns = Measurement(*dipoles(quads, count), np.zeros(len(quads)))
    exact = plain.solve(body, build_mesh(body.ends, replace(RESOLUTIONS["fine"], layers=22)))
    return patterns.with_voltages(imager.matrix(patterns) @ exact)


def test_noiseless_readings_of_a_sharp_inclusion_do_not_bend_the_size():
    imager = Imager(Setup(starts=even_starts(24), width=1.5, max_shift=0.05, rings=10))
    body = replace(imager.setup.body(), conductivity=Tank(0.3, (Solid(6 + 4j, (3, 3), 0.1),)))
    found = imager.image(four_electrode(imager, body, skip=0))
    assert circumference(body_of(found).outline) == pytest.approx(
        circumference(body.outline), rel=0.01
    )
    assert not diagnose(imager, found)


@pytest.mark.parametrize(("skip", "blind"), [(0, False), (2, False), (7, True)])
def test_patterns_that_cannot_tell_a_half_turn_are_named(skip, blind):
    imager = Imager(Setup(rings=4), options=FitOptions(corrections=0))
    readings = imager.readings(four_electrode(imager, imager.setup.body(), skip))
    assert ("half-turn" in dict(blind_spots(imager, readings)).get("blind", "")) == blind


def test_a_narrow_range_still_shows_the_inclusion(small, bump_readings, usual):
    narrow = Imager(replace(small, conductivity=(0.29, 0.31)), options=FitOptions(corrections=0))
    found = body_of(narrow.image(bump_readings)).conductivity
    assert found == pytest.approx(body_of(usual).conductivity, rel=0.03)


def test_a_tape_that_the_outline_cannot_meet_is_not_ignored(small, bump_readings):
    fixed = Imager(replace(small, radius=(17.5, 17.5)), circumference=(120, 0.5))
    assert "110 cm round" in dict(diagnose(fixed, fixed.image(bump_readings)))["tape"]
