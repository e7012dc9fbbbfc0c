import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyeit.imaging.readers.options import DataOptions
from polyeit.imaging.readers.read import read
from polyeit.numerics.common import InputError
from polyeit.numerics.measurement.patterns import near_drive, on_drive, touching
from polyeit.numerics.measurement.recording import Measurement
from polyeit.numerics.measurement.screening import screened

PATTERNS = [{}, {"driven": True}, {"half": True}, {"drive": 5}, {"drive": 2, "measure": 2}]
ROUNDINGS = {
    "none": lambda v: v,
    "counts": lambda v: np.round(200 * v / np.abs(v).max()),
    "digits": lambda v: np.array([float(f"{x:.3g}") for x in v]),
}


def lost(recording):
    return np.isnan(recording.first.voltages)


def against_ground(disk, ground=0.0):
    currents = np.eye(16) - np.roll(np.eye(16), 1, axis=0)
    return Measurement.from_patterns(currents, np.eye(16), disk.resistance @ currents + ground)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    electrodes=st.sampled_from([12, 16, 32]),
    pattern=st.sampled_from(PATTERNS),
    offset=st.sampled_from([0, 0.01, 0.3, 0.6, 0.5 + 0.2j]),
    contrast=st.sampled_from([0, 0.05, -0.9, 0.9]),
    noise=st.sampled_from([0, 1e-4, 0.003]),
    rounding=st.sampled_from(sorted(ROUNDINGS)),
)
def test_readings_that_symmetry_or_rounding_ties_are_kept(
    make_disk, electrodes, pattern, offset, contrast, noise, rounding
):
    disk = make_disk(electrodes, offset, 0.3, contrast)
    sound = disk.measure(disk.quads(**pattern), noise)
    recording = read(sound.with_voltages(ROUNDINGS[rounding](sound.voltages)))
    assert not lost(recording).any() and not recording.warnings


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    pattern=st.sampled_from([{}, {"drive": 7}, {"drive": 2, "measure": 2}]),
    share=st.floats(0.06, 0.3),
    unit=st.sampled_from([1e-3, 1, 1e4]),
    seed=st.integers(0, 2**32),
)
def test_only_the_clipped_readings_are_left_out(disk, pattern, share, unit, seed):
    sound = disk.measure(disk.quads(**pattern), 0.001)
    sound = sound.select(np.random.default_rng(seed).permutation(len(sound.voltages)))
    rail = np.quantile(np.abs(sound.voltages), 1 - share)
    recording = read(sound.with_voltages(unit * sound.voltages.clip(-rail, rail)))
    levels = np.abs(sound.voltages) / rail
    assert levels[lost(recording)].min() > 0.999 and levels[~lost(recording)].max() < 1
    assert recording.warnings[0].startswith(f"{lost(recording).sum()} readings are left out")


@pytest.mark.parametrize("phase", [1, np.exp(0.4j)])
def test_a_ceiling_with_noise(disk, phase):
    sound = disk.measure(disk.quads(), 0.001)
    rail, noise = 0.065, np.random.default_rng(1).normal(1, 5e-4, 208)
    over = np.abs(sound.voltages) > rail
    recording = read(sound.with_voltages(phase * np.where(over, -rail * noise, sound.voltages)))
    np.testing.assert_array_equal(lost(recording), over)


@pytest.mark.parametrize(
    ("ground", "low", "high"), [(0, -0.4, 0.4), (0.1, -0.3, 0.7), (0.1, -9, 0.5), (2, 1.5, 2.5)]
)
def test_potentials_lose_their_rails_before_their_ground(disk, ground, low, high):
    sound = against_ground(disk, ground)
    clipped = sound.voltages.clip(low, high)
    disk.check(read(sound.with_voltages(clipped)), np.sum(clipped == sound.voltages))
    disk.check(read(clipped), np.sum(clipped == sound.voltages))
    disk.check(read(sound), 256)


@pytest.mark.parametrize("contrast", [0, 0.3])
def test_potentials_under_a_ceiling_as_noisy_as_they_are(make_disk, contrast):
    sound = against_ground(make_disk(contrast=contrast))
    noise, rail = np.random.default_rng(2).normal(1, 0.002, 256), 0.3
    found = read(sound.with_voltages(sound.voltages.clip(-rail, rail) * noise))
    np.testing.assert_array_equal(lost(found), np.abs(sound.voltages) > rail)
    assert not lost(read(sound.with_voltages(sound.voltages * noise))).any()


@pytest.mark.parametrize("rotated", [False, True])
def test_the_layout_of_clipped_magnitudes(disk, rotated):
    sizes = np.abs(disk.measure(disk.quads(rotated=rotated)).voltages)
    disk.check(read(sizes.clip(0, 0.07)), np.sum(sizes < 0.07))


@pytest.mark.parametrize("share", [0.07, 0.17, 0.28])
@pytest.mark.parametrize("contrast", [-0.8, 0.4, 0.8])
@pytest.mark.parametrize(
    ("electrodes", "drive", "measure", "driven"),
    [(16, 1, 1, False), (16, 7, 7, True), (8, 1, 0, False), (8, 1, 1, False), (8, 2, 0, True)],
)
def test_clipped_bare_frames_are_not_misread(
    make_disk, electrodes, drive, measure, driven, contrast, share
):
    disk = make_disk(electrodes, 0.3 + 0.1j, 0.25, contrast)
    sound = disk.measure(disk.quads(drive, measure, rotated=True, driven=driven), 0.001)
    rail = np.quantile(np.abs(sound.voltages), 1 - share)
    clipped = sound.voltages.clip(-rail, rail)
    for values in clipped, np.abs(clipped):
        try:
            found = read(values).first
        except InputError as refusal:
            assert "data.drive_skip" in str(refusal)
        else:
            np.testing.assert_array_equal(found.currents, sound.currents)
            np.testing.assert_array_equal(found.measures, sound.measures)


def test_loops_that_do_not_close(disk):
    quads = disk.quads(driven=True)
    sound, driven = disk.measure(quads, 0.002), on_drive(quads)
    bent = sound.with_voltages(np.where(driven, np.tanh(sound.voltages), sound.voltages))
    upward = np.where(quads[:, 2] < quads[:, 3], 1, -1)  # the pair 16-1 is written as 1-16
    turned = Measurement(bent.currents, bent.measures * upward[:, None], bent.voltages * upward)
    for recording in read(bent), read(turned), read(bent.voltages):
        np.testing.assert_array_equal(lost(recording), driven)
        assert not recording.warnings and "48 readings on driven" in " ".join(recording.notes)
    excluded = read(bent, DataOptions(exclude=(3,)))
    np.testing.assert_array_equal(lost(excluded), driven | touching(sound, [3]))
    gains = np.random.default_rng(0).uniform(0.6, 1.4, 256)
    assert not lost(read(sound.with_voltages(sound.voltages * gains))).any()


def test_an_amplifier_that_folds_back_loses_the_readings_beside_the_drive(make_disk):
    disk = make_disk(32)
    quads = disk.quads(4, 4, driven=True)
    sound = disk.measure(quads, 0.002)
    ceiling = 0.8 * np.abs(sound.voltages[~on_drive(quads)]).max()
    gains = np.random.default_rng(1).normal(1, 0.05, len(quads))
    folded = np.where(on_drive(quads), ceiling * gains * np.sign(sound.voltages), sound.voltages)
    np.testing.assert_array_equal(lost(read(sound.with_voltages(folded))), near_drive(quads, 32))


def test_a_series_that_clips_in_one_late_frame(disk):
    sound = disk.measure(disk.quads(), 0.001)
    series = np.outer(np.r_[np.ones(15), 2.2, 1], sound.voltages)
    rail = 1.1 * np.abs(sound.voltages).max()
    found = read(sound.with_voltages(series.clip(-rail, rail))).whole().voltages
    np.testing.assert_array_equal(found, np.where(np.abs(series) > rail, np.nan, series))


@pytest.mark.parametrize("driven", [False, True])
def test_an_electrode_that_is_stuck_at_the_rail_is_named(disk, driven):
    sound = disk.measure(disk.quads(driven=driven), 0.002)
    recording = read(sound.with_voltages(np.where(touching(sound, [4]), 5, sound.voltages)))
    assert [finding.kind for finding in screened(recording.first)[1]] == ["electrode 4"]
    assert not lost(recording).any()
