import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyeit.imaging.readers.read import read
from polyeit.numerics.measurement.patterns import touching
from polyeit.numerics.measurement.recording import Measurement
from polyeit.numerics.measurement.screening import screened

PATTERNS = [{}, {"driven": True}, {"drive": 7}, {"drive": 4, "measure": 4}]


def dropped(measurement):
    sound, findings = screened(measurement)
    kept = np.isfinite(sound.voltages)
    np.testing.assert_array_equal(sound.voltages[kept], measurement.voltages[kept])
    return ~kept, [finding.text for finding in findings]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    electrodes=st.sampled_from([12, 16]),
    pattern=st.sampled_from([*PATTERNS, {"half": True}]),
    offset=st.floats(-0.6, 0.6),
    contrast=st.floats(-1, 1),
    noise=st.sampled_from([0, 0.001, 0.02]),
)
def test_sound_readings_are_left_alone(make_disk, electrodes, pattern, offset, contrast, noise):
    disk = make_disk(electrodes, offset * (0.8 + 0.6j), 0.5, contrast)
    lost, warnings = dropped(disk.measure(disk.quads(**pattern), noise))
    assert not lost.any()
    assert warnings == []


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    pattern=st.sampled_from([*PATTERNS, {"half": True}]),
    offset=st.floats(-0.4, 0.4),
    radius=st.floats(0.6, 0.8),
    contrast=st.sampled_from([-0.98, 0.98]),
    noise=st.sampled_from([0, 0.002]),
)
def test_large_metal_and_insulators_are_believed(
    make_disk, pattern, offset, radius, contrast, noise
):
    disk = make_disk(16, offset * (0.8 + 0.6j), radius, contrast)
    lost, warnings = dropped(disk.measure(disk.quads(**pattern), noise))
    assert not lost.any()
    assert warnings == []


@pytest.mark.parametrize("contrast", [-0.98, 0.98])
def test_faults_are_found_round_a_large_core(make_disk, contrast):
    disk = make_disk(16, 0.03, 0.7, contrast)
    sound, noise = disk.measure(disk.quads(), 0.002), np.random.default_rng(0).normal(size=208)
    broken, size = touching(sound, [6]), np.abs(sound.voltages)
    for fault in 0 * noise, noise * size.min() / 500, noise * size.max(), sound.voltages / 1000:
        lost, _ = dropped(sound.with_voltages(np.where(broken, fault, sound.voltages)))
        np.testing.assert_array_equal(lost, broken)
    spike = np.arange(208) == 30
    lost, _ = dropped(sound.with_voltages(np.where(spike, 100 * size.max(), sound.voltages)))
    np.testing.assert_array_equal(lost, spike)


def test_swapped_electrodes_are_named(disk):
    sound, order = disk.measure(disk.quads(), 0.002), np.r_[:4, 5, 4, 6:16]
    swapped = Measurement(sound.currents[:, order], sound.measures[:, order], sound.voltages)
    kinds = {f.kind for f in screened(sound.with_voltages(disk.predict(swapped)))[1]}
    assert kinds and kinds <= {"electrode 5", "electrode 6"}


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("dead", [[7], [1], [3, 11]])
@pytest.mark.parametrize("level", [0, 1])
def test_dead_electrodes_are_named(disk, pattern, dead, level):
    quads = disk.quads(**pattern)
    sound, broken = disk.measure(quads, 0.002), np.isin(quads + 1, dead).any(axis=1)
    garbage = np.random.default_rng(1).normal(0, level * sound.voltages.std(), len(quads))
    lost, warnings = dropped(sound.with_voltages(np.where(broken, garbage, sound.voltages)))
    np.testing.assert_array_equal(lost, broken)
    np.testing.assert_array_equal(touching(sound, dead), broken)
    for electrode, warning in zip(dead, warnings, strict=True):
        assert f"electrode {electrode}:" in warning


def test_without_redundancy_gross_faults_are_still_found(disk):
    quads = disk.quads(half=True)
    sound, broken = disk.measure(quads), (quads == 6).any(axis=1)
    voltages = np.where(broken, 0, sound.voltages)
    voltages[0] *= 1000
    lost, warnings = dropped(sound.with_voltages(voltages))
    assert list(np.flatnonzero(lost & ~broken)) == [0]
    assert "electrode 7:" in warnings[0]


def test_an_outlier_takes_its_twin_only_when_nothing_tells_them_apart(disk):
    for driven, suspects in (True, [[1, 2, 5, 6]]), (False, [[1, 2, 5, 6], [5, 6, 1, 2]]):
        quads = disk.quads(driven=driven)
        sound = disk.measure(quads, 0.002)
        gain = np.where((quads == suspects[0]).all(axis=1), 2, 1)
        lost, warnings = dropped(sound.with_voltages(sound.voltages * gain))
        assert quads[lost].tolist() == suspects
        assert len(warnings) == 1


def test_trigonometric_currents(disk):
    angles = np.outer(np.arange(16), np.arange(1, 9)) * np.pi / 8
    currents, measures = np.c_[np.cos(angles), np.sin(angles[:, :7])], np.eye(16) - 1 / 16
    voltages = measures @ disk.resistance @ currents
    voltages[4, 2] += 0.3
    lost, _ = dropped(Measurement.from_patterns(currents, measures, voltages))
    assert list(np.flatnonzero(lost)) == [2 * 16 + 4]


def test_uneven_gains_fail_reciprocity(disk):
    sound = disk.measure(disk.quads())
    gains = np.random.default_rng(0).uniform(0.6, 1.4, 208)
    lost, warnings = dropped(sound.with_voltages(sound.voltages * gains))
    assert not lost.any()
    assert "reciprocity" in warnings[0]


def test_uncalibrated_readings_are_screened_for_dead_electrodes_alone(disk):
    sound = disk.measure(disk.quads())
    counts = sound.voltages * np.random.default_rng(0).uniform(0.6, 1.4, 208)
    assert screened(sound.with_voltages(counts), calibrated=False)[1] == []
    dead = sound.with_voltages(np.where(touching(sound, [5]), 0, counts))
    (warning,) = screened(dead, calibrated=False)[1]
    assert warning.kind == "electrode 5"


FAULTS = {
    "garbage": lambda voltages, noise: noise * voltages.std(),
    "faint": lambda voltages, noise: noise * 1e-5,
    "stuck": lambda voltages, noise: np.full_like(voltages, 5),
    "loose": lambda voltages, noise: voltages * (1 + 0.5 * noise),
}


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    electrodes=st.sampled_from([8, 16]),
    driven=st.booleans(),
    fault=st.sampled_from(sorted(FAULTS)),
    unit=st.sampled_from([1e-3, 1, 1e6]),
    seed=st.integers(0, 2**32),
)
def test_the_verdict_follows_order_units_and_numbering(
    make_disk, electrodes, driven, fault, unit, seed
):
    disk, random = make_disk(electrodes), np.random.default_rng(seed)
    sound = disk.measure(disk.quads(driven=driven), 0.002)
    broken = touching(sound, [1])
    spoiled = FAULTS[fault](sound.voltages, np.random.default_rng(1).normal(size=len(broken)))
    order, turn = random.permutation(len(broken)), random.integers(electrodes)
    renumbered = Measurement(
        np.roll(sound.currents, turn, axis=1),
        np.roll(sound.measures, turn, axis=1),
        np.where(broken, spoiled, sound.voltages) * unit,
    )
    lost, (warning,) = dropped(renumbered.select(order))
    np.testing.assert_array_equal(lost, broken[order])
    assert f"electrode {turn + 1}:" in warning


@pytest.mark.parametrize("pattern", ["kit4/datamat_*", "act3/ACT*r.txt", "ktc2023/[dr]*.mat"])
def test_real_measurements_raise_no_alarm(public_data, pattern):
    for path in public_data(pattern):
        assert screened(read(path).first)[1] == []


@pytest.mark.parametrize("name", ["zc_h_demo3", "zc_demo4", "zc_resp", "zc_stomach_0_5_60min"])
def test_real_counts_raise_no_alarm(public_data, name):
    recording = read(f"{public_data('montreal/*.mat')[0]}:{name}")
    assert screened(recording.first, recording.calibrated)[1] == []
