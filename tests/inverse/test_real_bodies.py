"""Bodies and devices that break the prior, each simulated on a mesh of its own."""

import re
from dataclasses import replace

import numpy as np
import pytest

import polyeit
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.geometry.setup import Setup
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.posterior.widening import widening
from polyeit.numerics.measurement.patterns import dipoles
from polyeit_studies.phantoms import simulate

TANK = {"boundary.radius": [7, 13], "electrodes.width": 1, "conductivity.rings": 7, "fit.probes": 0}
BELT = TANK | {"electrodes.belt": True}
TURN = np.linspace(0, 2 * np.pi, 120, endpoint=False)
PAIRS = np.c_[np.arange(16), np.roll(np.arange(16), -1)]
QUADS = np.array([[*a, *b] for a in PAIRS for b in PAIRS if not set(a) & set(b)])


def disc(x, y):
    return np.where(np.hypot(x - 3, y - 2) < 3, 0.12, 0.3)


def squeezed(lobes, amount):
    return (10 + amount * np.cos(lobes * TURN))[:, None] * np.c_[np.cos(TURN), np.sin(TURN)]


def adjacent(conductivity, overrides=TANK, gains=1, noise=1e-3, **options):
    """Four-electrode readings, through amplifiers with these gains; and the truth."""
    made = polyeit.simulate(
        conductivity, overrides=overrides, currents="adjacent", noise=0, **options
    )
    currents, measures = dipoles(QUADS, 16)
    volts = np.vecdot(measures, (gains * made.voltages.reshape(16, 16))[QUADS[:, 0]])
    volts = volts * np.random.default_rng(0).normal(1, noise, len(volts))
    return polyeit.Measurement(currents, measures, volts), made.truth


def misplaced(found, truth):
    a, b = ((r.electrode_x + 1j * r.electrode_y).values for r in (found, truth))
    return np.sqrt(np.mean(np.abs(np.polyval(np.polyfit(a, b, 1), a) - b) ** 2)) / 10


def spread(found):
    return float(np.log(found.conductivity).std())


@pytest.mark.parametrize(("lobes", "amount"), [(2, 1.7), (3, 1.4)])
def test_a_belt_recovers_a_squeezed_outline(lobes, amount):
    data, truth = adjacent(disc, BELT, outline=squeezed(lobes, amount))
    belt, angles = (misplaced(polyeit.reconstruct(data, overrides=o), truth) for o in (BELT, TANK))
    assert belt < min(0.02, 0.6 * angles)


def test_a_change_of_outline_since_the_reference_is_no_change_of_conductivity():
    gains = np.random.default_rng(1).normal(1, 0.003, 16)
    (round_, _), (oval, truth) = (
        adjacent(0.3, BELT, gains, outline=squeezed(2, amount)) for amount in (0, 1.5)
    )
    found = polyeit.reconstruct(oval, reference=round_, overrides=BELT)
    assert np.abs(found.log_change).max() < 0.05 and misplaced(found, truth) < 0.02
    held = polyeit.reconstruct(
        oval, reference=round_, overrides=BELT | {"fit.share_geometry": True}
    )
    assert any("fit.share_geometry" in text for text in held.warnings)


def test_an_even_reference_takes_the_tanks_own_slope_out():
    slope, _ = adjacent(lambda x, y: 0.3 * np.exp(x / 30))
    even = TANK | {"fit.even_reference": True}
    assert spread(polyeit.reconstruct(slope, reference=slope, overrides=TANK)) > 0.1
    assert spread(polyeit.reconstruct(slope, reference=slope, overrides=even)) < 0.01


def test_a_sloping_floor_is_named_and_leaves_only_the_inclusion():
    def sloping(conductivity):
        return adjacent(lambda x, y: conductivity(x, y) * (1 + y / 40))[0]

    tilting = TANK | {"prior.tilt": 0.3}
    water = sloping(lambda x, y: 0.3)
    level, found = (polyeit.reconstruct(water, overrides=o) for o in (TANK, tilting))
    assert spread(level) > 0.1 and spread(found) < 0.02
    (said,) = re.findall(r"([\d.]+) times as deep by electrode 5 ", " ".join(found.warnings))
    assert float(said) == pytest.approx(1.6, rel=0.07)
    found, flat = (
        polyeit.reconstruct(sloping(disc), reference=water, overrides=tilting),
        polyeit.reconstruct(adjacent(disc)[0], reference=adjacent(0.3)[0], overrides=TANK),
    )
    assert np.corrcoef(found.log_change, flat.log_change)[0, 1] > 0.98


@pytest.mark.parametrize("gain", [0.96, 1.1])
@pytest.mark.parametrize("where", ["amplifier", "sensed"])
def test_one_wrong_gain_is_named_and_draws_nothing(where, gain):
    data, _ = adjacent(0.3, gains=np.where(np.arange(16) == 4, gain, 1) ** (where == "amplifier"))
    if where != "amplifier":
        touched = (QUADS[:, 2:] == 4).any(axis=1)
        data = data.with_voltages(data.voltages * np.where(touched, gain, 1))
    found = polyeit.reconstruct(data, overrides=TANK)
    assert [text for text in found.warnings if "electrode 5" in text] == found.warnings != []
    assert spread(found) < 0.02


def test_saturated_readings_are_named_and_do_not_bend_the_image():
    data, _ = adjacent(lambda x, y: np.where(np.hypot(x - 5, y) < 3.5, 0.03, 0.3))
    ceiling = np.quantile(np.abs(data.voltages), 0.88)
    clean, found = (
        polyeit.reconstruct(d, overrides=TANK)
        for d in (data, data.with_voltages(data.voltages.clip(-ceiling, ceiling)))
    )
    assert not clean.warnings and any("saturate" in text for text in found.warnings)
    assert np.corrcoef(np.log(clean.conductivity), np.log(found.conductivity))[0, 1] > 0.9


def test_an_offset_on_the_readings_is_named_and_draws_no_core():
    data, _ = adjacent(0.3)
    offset = 0.3 * np.sign(data.voltages) * np.median(np.abs(data.voltages))
    found = polyeit.reconstruct(data.with_voltages(data.voltages + offset), overrides=TANK)
    assert spread(found) < 0.02 and any("an offset of 2" in text for text in found.warnings)


@pytest.mark.parametrize("inside", [1e-3, 1.5, 300])
def test_a_rod_in_the_centre_is_not_taken_for_a_fault_of_the_device(inside):
    data, _ = adjacent(lambda x, y: np.where(np.hypot(x, y) < 3, inside, 0.3))
    found = polyeit.reconstruct(data, overrides=TANK)
    centre = np.log(found.conductivity[np.hypot(found.x, found.y) < 2] / 0.3).mean()
    assert np.sign(inside - 0.3) * centre > 1.3 and not found.warnings


def test_a_very_poor_contact_is_named_and_draws_nothing():
    found = polyeit.reconstruct(polyeit.simulate(0.3, contacts={5: 20}))
    assert np.abs(np.log(found.conductivity / 0.3)).max() < 0.3
    assert any("contact of electrode 5 " in text for text in found.warnings)


def test_an_even_reference_that_is_not_given_is_pointed_out():
    found = polyeit.reconstruct(adjacent(0.3)[0], overrides=TANK | {"fit.even_reference": True})
    assert any("fit.even_reference" in text for text in found.warnings)


def test_the_image_moves_smoothly_from_one_object_to_a_body_that_varies_everywhere():
    """That path crosses from focused weights to even ones."""
    waves = adjacent(lambda x, y: disc(x, y) * np.exp(0.5 * np.sin(x / 2) * np.cos(y / 3)))[0]
    alone = adjacent(disc)[0].voltages
    frames = [waves.with_voltages(v) for v in np.geomspace(alone, waves.voltages, 13)]
    logs = [np.log(polyeit.reconstruct(f, overrides=TANK).conductivity) for f in frames]
    steps = np.diff(logs, axis=0).std(axis=1)
    assert steps.max() < 2 * np.median(steps)


@pytest.mark.parametrize("kind", ["smooth", "sharp", "tv"])
def test_error_bars_hold_a_flat_disc_and_stay_narrow_elsewhere(kind):
    fixed = TANK | {"boundary.radius": 10, "conductivity.rings": 10, "prior.kind": kind}
    found = polyeit.reconstruct(adjacent(disc, fixed)[0], overrides=fixed)
    true = disc(found.x, found.y)
    held = np.abs(np.log(found.conductivity / true)) < 1.645 * found.log_std
    assert held[true < 0.2].mean() > 0.75
    assert found.log_std[np.hypot(found.x + 5, found.y + 4) < 3].max() < 0.12
    if kind != "smooth":
        right = found.label == (true < 0.2)
        assert right[found.label_probability > 0.95].mean() > 0.98
        assert found.label_probability[~right].mean() < 0.8


def test_the_widening_of_a_slope_is_its_rise_across_the_window():
    setup = Setup(rings=20)
    x = setup.centres()[:, 0] / setup.mean_radius
    assert widening(setup, 3 * x + 1)[setup.depths > 0.4] == pytest.approx(3 * 0.09, rel=0.1)


def test_electrodes_that_act_wider_do_not_shrink_the_body_out_of_its_interval():
    told = TANK | {"boundary.radius": [8.5, 11.5], "contact.range": [0.002, 0.02]}
    data = polyeit.simulate(0.3, overrides=told | {"electrodes.width": 1.3}, noise=2e-4)
    found, trusting = (
        polyeit.reconstruct(data, overrides=told | {"prior.width": w}) for w in (0.2, 0)
    )
    assert found.circumference_low < 20 * np.pi < found.circumference_high
    assert trusting.circumference_low < trusting.circumference < trusting.circumference_high < 60


def test_the_prediction_is_that_of_the_body_that_is_reported():
    setup = Setup(radius=(8.5, 11.5), width=1, rings=5)
    data = simulate(replace(setup, width=1.3).body(), np.random.default_rng(0))
    imager = Imager(setup)
    found = imager.image(data)
    width = found.width(found.fit.xi)
    solved = FiniteElementModel(replace(setup, width=width)).fine_resistance(found.y)
    assert width > 1.03
    assert found.predicted == pytest.approx(found.readings.matrix @ solved, rel=1e-3, abs=1e-4)


def admittivity(x, y):
    phase, fall = (np.exp(-np.square(np.hypot(x - at, y)) / 8) for at in (-4, 4))
    return 0.3 * np.exp(0.03j + 0.3j * phase - 0.8 * fall)


@pytest.fixture(scope="module")
def capacitive():
    return polyeit.simulate(admittivity, overrides=TANK, contacts=0.2 - 0.1j, noise=3e-4)


@pytest.mark.parametrize("device", [0, -1.1])
def test_phase_and_magnitude_are_told_apart(capacitive, device):
    data = capacitive.with_voltages(capacitive.voltages * np.exp(1j * device))
    found = polyeit.reconstruct(data, overrides=TANK | {"conductivity.complex": True})
    true = admittivity(found.x.values, found.y.values)
    phase = np.angle(true) - (np.median(np.angle(true)) if device else 0)
    assert np.sqrt(np.mean((found.phase - phase) ** 2)) < 0.25 * phase.std()
    assert np.mean(np.abs(found.phase - phase) < 1.645 * found.phase_std) > 0.75
    assert np.log(found.conductivity / true.real).std() < 0.25 * np.log(true.real).std()
    assert bool(found.warnings) == bool(device)


@pytest.mark.parametrize("phase", [0.34, 0.36, 0.7])
def test_a_large_phase_that_a_body_can_have_is_kept(phase):
    data = polyeit.simulate(0.3 * np.exp(1j * phase), overrides=TANK)
    found = polyeit.reconstruct(data, overrides=TANK | {"conductivity.complex": True})
    assert float(found.phase.median()) == pytest.approx(phase, abs=0.02)


def test_a_complex_series_shows_the_change_of_phase_from_its_reference(capacitive, tmp_path):
    even = polyeit.simulate(0.3 * np.exp(0.03j), overrides=TANK, contacts=0.2 - 0.1j, noise=3e-4)
    frames = np.exp(1j) * np.stack([even.voltages, *[capacitive.voltages] * 2])
    found = polyeit.reconstruct(
        replace(even, voltages=frames),
        reference=even.with_voltages(frames[0]),
        overrides=TANK | {"conductivity.complex": True, "fit.probes": 2},
        out=tmp_path,
    )
    assert np.abs(found.phase_change).max("cell").values == pytest.approx([0, 0.3, 0.3], abs=0.06)
    assert "phase" in (tmp_path / "conductivity.csv").read_text().partition("\n")[0]


def test_real_readings_are_not_given_a_phase():
    with pytest.raises(polyeit.InputError, match="no phase"):
        polyeit.reconstruct(adjacent(0.3)[0], overrides=TANK | {"conductivity.complex": True})
