"""Ordinary input comes out right with no further setting, and sound input is left alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polyeit
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.measurement.patterns import dipoles
from tests.inverse.test_real_bodies import BELT, TANK, TURN, adjacent, disc, misplaced, squeezed

COARSE = {"conductivity.rings": 7, "fit.probes": 0, "electrodes.width": 1}
OVAL = COARSE | {"boundary.outline": np.c_[12 * np.cos(TURN), 8 * np.sin(TURN)]}


def error(logs, found, body=disc):
    """That of ln σ over its true spread, for an image in about the right place."""
    true = np.log(body(found.x.values, found.y.values))
    return np.std(np.asarray(logs) - true) / true.std()


def series(*frames, **fields):
    voltages = np.stack([frame.voltages for frame in frames])
    return polyeit.Measurement(frames[0].currents, frames[0].measures, voltages, **fields)


@pytest.fixture(scope="module")
def water():
    return adjacent(0.3)[0]


@pytest.fixture(scope="module")
def target():
    return adjacent(disc)[0]


def test_an_ordinary_image_keeps_every_default(water, target):
    for reference in (None, water):
        found = polyeit.reconstruct(target, reference=reference, overrides=TANK)
        kept = {"fit.share_geometry": True} if reference else {}
        assert {key: c["value"] for key, c in found.chosen.items()} == kept and not found.warnings
        assert found.stated == sorted(TANK)


@pytest.mark.parametrize("amount", [0.15, -1.2])
def test_a_wall_that_moves_later_in_a_series_is_followed(water, target, amount):
    moved, truth = adjacent(disc, BELT, outline=squeezed(2, amount))
    frames = series(target, target, moved)
    found = polyeit.reconstruct(frames, reference=water, overrides=BELT)
    last = found.isel(frame=-1)
    assert error(last.log_change, last) < 0.55 and misplaced(last, truth) < 0.02
    assert found.chosen["fit.share_geometry"]["value"] is False and not found.warnings
    told = BELT | {"fit.share_geometry": False}
    stated = polyeit.reconstruct(frames, reference=water, overrides=told)
    assert found.log_change.values == pytest.approx(stated.log_change.values, abs=1e-6)


def test_a_choice_does_not_outlast_its_input(water, target):
    live = polyeit.Reconstructor(reference=water, overrides=BELT)
    before = live(target)
    assert live(adjacent(disc, BELT, outline=squeezed(2, 0.5))[0]).chosen
    assert live(target).conductivity.values == pytest.approx(before.conductivity.values)


def test_a_deep_tank_gets_a_change_but_no_conductivity(tmp_path):
    deep = TANK | {"boundary.height": 16}
    empty, full = (adjacent(body, deep)[0] for body in (0.3, lambda x, y, z: disc(x, y)))
    with pytest.raises(polyeit.InputError, match=r"boundary\.height"):
        polyeit.reconstruct(full, overrides=TANK)
    as_told = polyeit.reconstruct(full, overrides=TANK | {"boundary.height": "Plane"})
    assert as_told.conductivity.notnull().all()

    found = polyeit.reconstruct(full, reference=empty, overrides=TANK, out=tmp_path)
    assert found.conductivity.isnull().all() and found.conductivity_scale == "unknown"
    assert found.parameters.isnull().all()
    assert error(found.log_change, found) < 0.7
    assert "boundary.height" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "change" in polyeit.plot(found).axes[-1].get_ylabel()
    with pytest.raises(polyeit.InputError, match="no conductivity"):
        polyeit.plot(found, "conductivity")

    both = polyeit.reconstruct(series(empty, full), overrides=TANK)
    assert error(both.log_change[1] - both.log_change[0], both) < 0.7


@pytest.mark.parametrize("belt", [True, False])
def test_the_electrodes_spacing_on_a_stated_outline_is_found(belt):
    data, truth = adjacent(disc, OVAL | {"electrodes.belt": belt})
    found = polyeit.reconstruct(data, overrides=OVAL)
    assert bool(found.settings["electrodes"]["belt"]) == belt and misplaced(found, truth) < 0.01


@pytest.mark.parametrize("frames", [1, 2])
def test_counts_of_like_gains_give_the_relative_conductivity(target, frames):
    counts = series(*[target.with_voltages(4e4 * target.voltages)] * frames, calibrated=False)
    found = polyeit.reconstruct(counts, overrides=TANK)
    assert found.conductivity_scale == "relative" and found.conductivity.units == "1"
    last = found.isel(frame=-1, missing_dims="ignore")
    assert error(np.log(last.conductivity), last) < 0.55 and not found.warnings


def test_counts_of_unlike_gains_give_only_changes(water, target):
    gains = 4e4 * np.random.default_rng(0).lognormal(0, 0.1, 208)
    empty, full = (
        series(m.with_voltages(gains * m.voltages), calibrated=False) for m in (water, target)
    )
    found = polyeit.reconstruct(full, reference=empty, overrides=TANK)
    assert found.conductivity.isnull().all() and error(found.log_change, found) < 0.55
    with pytest.raises(polyeit.InputError, match="give a reference"):
        polyeit.reconstruct(full, overrides=TANK)


@pytest.mark.parametrize(
    "body",
    [
        lambda x, y: np.where(np.hypot(x - 0.5, y) < 6.5, 0.02, 0.3),
        lambda x, y: np.where(np.hypot(x, y) < 8.5, 0.3, 1.5),
    ],
    ids=["core", "lining"],
)
def test_a_sound_core_or_lining_is_no_fault_of_the_device(body):
    taped = TANK | {"conductivity.rings": 15, "boundary.circumference": 20 * np.pi}
    found = polyeit.reconstruct(adjacent(body)[0], overrides=taped)
    assert found.misfit < 0.005 and not found.warnings
    assert error(np.log(found.conductivity), found, body) < 0.55


def test_an_offset_beside_a_strong_conductor_is_removed_and_explained():
    def body(x, y):
        return np.where(np.hypot(x - 5, y) < 3, 3, 0.3)

    volts = (data := adjacent(body)[0]).voltages
    lifted = data.with_voltages(volts + 0.3 * np.median(np.abs(volts)) * np.sign(volts))
    found = polyeit.reconstruct(lifted, overrides=TANK)
    assert error(np.log(found.conductivity), found, body) < 0.55 and found.misfit < 0.005
    (warning,) = found.warnings
    assert "offset" in warning


def test_a_permittivity_is_not_drawn_as_a_conductivity(water):
    data = polyeit.simulate(lambda x, y: 0.3 + 0.036j / disc(x, y), overrides=TANK, noise=1e-4)
    for reference in (None, polyeit.simulate(0.3 + 0.12j, overrides=TANK, noise=1e-4)):
        found = polyeit.reconstruct(data, reference=reference, overrides=TANK)
        assert found.conductivity.values == pytest.approx(0.3, rel=0.2)
        assert found.phase.max() > 0.7 > 0.45 > found.phase.median()


def test_a_phase_that_all_readings_share_leaves_the_body_real(target):
    noise = 1e-3j * np.random.default_rng(0).normal(size=208)
    turned = target.with_voltages(target.voltages * (1 + noise) * np.exp(-0.2j))
    assert "phase" not in polyeit.reconstruct(turned, overrides=TANK)


@pytest.mark.parametrize("share", [0.3, -0.3, -1])
def test_crosstalk_in_quadrature_is_not_drawn_as_a_body(target, share):
    crosstalk = 1j * share * np.median(np.abs(target.voltages)) * np.sign(target.voltages)
    found = polyeit.reconstruct(target.with_voltages(target.voltages + crosstalk), overrides=TANK)
    assert error(np.log(found.conductivity), found) < 0.55 and found.misfit < 0.005


@pytest.mark.parametrize("radius", [2, 60])
def test_a_tape_alone_gives_the_size_and_no_size_gives_no_interval(radius):
    told = COARSE | {"electrodes.width": radius / 8}
    data, _ = adjacent(0.3, told | {"boundary.radius": radius})
    taped = polyeit.reconstruct(data, overrides=told | {"boundary.circumference": 6.283 * radius})
    assert taped.circumference_low < 6.283 * radius < taped.circumference_high < 6.4 * radius
    blind = polyeit.reconstruct(data, overrides=COARSE)
    assert np.isnan(blind.circumference_low) and blind.intervals["circumference"] == [None] * 2
    assert "nominal" in blind.x.long_name and "sheet" in blind.conductivity.long_name
    assert "nominal" not in taped.x.long_name


@given(st.floats(1e-6, 1e7), st.floats(1, 100))
def test_unstated_contacts_keep_their_product_with_the_conductivity(low, ratio):
    told = {"conductivity.range": [low, low * ratio]}
    setup = load_settings(None, told).setup
    assert np.prod([*setup.conductivity, *setup.contact]) == pytest.approx(0.005, rel=1e-4)
    assert load_settings(None, told | {"contact.range": [1, 2]}).setup.contact == (1, 2)


def test_a_metal_sheet_is_imaged_as_water_is():
    told = TANK | {"conductivity.range": [1e7, 1e8]}
    made = polyeit.simulate(lambda x, y: 1e8 * disc(x, y), overrides=told, noise=1e-4)
    found = polyeit.reconstruct(made, overrides=told)
    assert error(np.log(found.conductivity), found) < 0.55 and not found.warnings


@pytest.mark.parametrize("contacts", [{5: 20}, {3: 100}, 10])
def test_poor_contacts_get_no_sound_electrode_blamed(contacts):
    found = polyeit.reconstruct(polyeit.simulate(0.3, contacts=contacts))
    named = [f"The contact of electrode {n} " for n in (contacts if contacts != 10 else ())]
    assert [text[: len(named[0])] for text in found.warnings] == named


def test_a_series_names_every_electrode_that_fails():
    frames = (polyeit.simulate(0.3, overrides=TANK, contacts=c) for c in ({}, {4: 30}, {11: 30}))
    warnings = " ".join(polyeit.reconstruct(series(*frames), overrides=TANK).warnings)
    assert "Frame 2: The contact of electrode 4 " in warnings
    assert "Frame 3: The contact of electrode 11 " in warnings


def test_the_labelled_area_does_not_jump_with_the_range(target):
    def labelled(span):
        told = {"prior.kind": "sharp", "conductivity.range": [0.3 / span**0.5, 0.3 * span**0.5]}
        return int((polyeit.reconstruct(target, overrides=TANK | told).label > 0).sum())

    assert labelled(95) == pytest.approx(labelled(105), rel=0.1) != 0


@pytest.mark.parametrize("count", [16, 32])
def test_a_squeeze_that_the_cells_could_paint_is_put_down_to_the_wall(count):
    told = BELT | {"electrodes.count": count, "electrodes.width": 0.8, "boundary.radius": [9, 11]}
    made = [
        polyeit.simulate(
            0.3, overrides=told, currents="adjacent", noise=1e-4, outline=squeezed(2, a)
        )
        for a in (0, 0.5)
    ]
    found = polyeit.reconstruct(made[1], reference=made[0], overrides=told)
    assert found.chosen["fit.share_geometry"]["value"] is False
    assert np.abs(found.log_change).max() < 0.1


def test_a_withheld_conductivity_is_not_warned_of():
    deep, told = TANK | {"boundary.height": 16}, TANK | {"conductivity.range": [0.2, 0.45]}
    empty, full = (adjacent(body, deep)[0] for body in (0.3, lambda x, y, z: disc(x, y)))
    assert not polyeit.reconstruct(full, reference=empty, overrides=told).warnings
    as_told = polyeit.reconstruct(full, overrides=told | {"boundary.height": "plane"})
    assert any("typical conductivity" in text for text in as_told.warnings)


@pytest.mark.parametrize("count", [12, 16])
def test_readings_round_a_leaking_insulator_are_not_taken_for_ratios(count):
    told = TANK | {"electrodes.count": count, "boundary.height": "plane"}
    made = polyeit.simulate(
        lambda x, y: np.where(np.hypot(x, y) < 8, 0.02, 1.5),
        overrides=told,
        currents="adjacent",
        noise=0,
    )
    pairs = np.c_[np.arange(count), np.roll(np.arange(count), -1)]
    quads = np.array([[*a, *b] for a in pairs for b in pairs if not set(a) & set(b)])
    currents, measures = dipoles(quads, count)
    volts = np.vecdot(measures, made.voltages.reshape(count, count)[quads[:, 0]])
    noise = np.random.default_rng(0).normal(1, 1e-3, len(volts))
    found = polyeit.reconstruct(
        polyeit.Measurement(currents, measures, volts * noise), overrides=told
    )
    assert (
        found.conductivity.where(np.hypot(found.x, found.y) < 4).median()
        < 0.2 * found.conductivity.max()
    )
    with pytest.raises(polyeit.InputError, match="all alike"):
        polyeit.reconstruct(polyeit.Measurement(currents, measures, noise), overrides=told)


def test_a_default_width_that_does_not_fit_is_named_as_a_default():
    with pytest.raises(polyeit.InputError, match="default width, 2 cm"):
        load_settings(None, {"boundary.circumference": 50, "electrodes.count": 32})
