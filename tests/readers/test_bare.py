import tracemalloc

import numpy as np
import pytest

from polyeit.imaging.readers.options import DataOptions
from polyeit.imaging.readers.read import read
from polyeit.numerics.common import InputError


@pytest.mark.parametrize("spoil", [np.abs, np.negative, np.positive])
@pytest.mark.parametrize(
    ("electrodes", "pattern", "readings"),
    [
        (16, {}, 208),
        (16, {"rotated": True}, 208),
        (16, {"driven": True}, 256),
        (16, {"driven": True, "rotated": True}, 256),
        (16, {"half": True}, 104),
        (16, {"drive": 7}, 192),
        (8, {}, 40),
        (12, {"rotated": True}, 108),
        (32, {}, 928),
    ],
)
def test_layout_and_signs_are_inferred(make_disk, electrodes, pattern, readings, spoil):
    disk = make_disk(electrodes)
    disk.check(read(spoil(disk.measure(disk.quads(**pattern)).voltages)), readings)


@pytest.mark.parametrize("rotated", [False, True])
def test_order_of_a_homogeneous_frame_and_of_one_with_a_dead_electrode(make_disk, rotated):
    disk = make_disk(contrast=0)
    quads = disk.quads(rotated=rotated)
    truth = disk.measure(quads, noise=0.002)
    garbage = np.random.default_rng(0).uniform(0, 0.1, 208)
    for values in truth.voltages, np.where((quads == 6).any(axis=1), garbage, truth.voltages):
        np.testing.assert_array_equal(read(np.abs(values)).first.measures, truth.measures)


def test_eight_electrodes_of_which_one_is_dead(make_disk):
    disk = make_disk(8)
    quads = disk.quads()
    truth, garbage = disk.measure(quads, 0.002), np.random.default_rng(0).uniform(0, 1, 40)
    values = np.where((quads == 2).any(axis=1), garbage, np.abs(truth.voltages))
    np.testing.assert_array_equal(read(values).first.measures, truth.measures)


def test_saturated_counts_show_the_drive(disk):
    quads = disk.quads(drive=1, driven=True)
    idle = np.array([len(set(quad)) == 4 for quad in quads])
    random = np.random.default_rng(0)
    counts = np.where(idle, random.integers(100, 1500, 256), random.integers(3400, 3500, 256))
    first = read(counts).first
    np.testing.assert_array_equal(first.currents, disk.measure(quads).currents)
    np.testing.assert_array_equal(np.isfinite(first.voltages), idle)


def test_signs_that_the_body_decides_are_not_guessed(disk):
    values = disk.measure(disk.quads(4, 4)).voltages
    disk.check(read(values), 208)
    unsigned = read(np.abs(values))
    disk.check(unsigned, 208 - 32)  # the pairs three electrodes to either side of the source
    assert any("either sign" in note for note in unsigned.notes)


def test_settings_decide(disk):
    options = DataOptions(
        drive_skip=3, measure_skip=1, order="from_drive", current=5, voltage_unit="mV", exclude=(2,)
    )
    quads = disk.quads(3, 1, rotated=True)
    recording = read(5000 * disk.measure(quads).voltages, options)
    disk.check(recording, (quads != 1).all(axis=1).sum())
    assert recording.first.currents.max() == 5


def test_driven_electrodes_can_be_left_out(disk):
    values = disk.measure(disk.quads(driven=True)).voltages
    disk.check(read(values, DataOptions(drive_clearance=1)), 208)
    disk.check(read(values, DataOptions(drive_clearance=2)), 176)


def test_orientations(disk):
    frame = disk.measure(disk.quads()).voltages
    for count in 16, 32, 40:  # each is a frame's length too
        series = np.outer(np.linspace(1, 1.01, count), frame)
        for values in series, series.T, series.reshape(count, 16, 13):
            np.testing.assert_allclose(list(read(values).frames()), series)
    disk.check(read(frame.reshape(16, 13)), 208)
    disk.check(read(frame.reshape(16, 13).T), 208)


def test_counts_with_unknown_gains(disk):
    quads = disk.quads(driven=True)
    truth = disk.measure(quads)
    idle = np.array([len(set(quad)) == 4 for quad in quads])
    counts = idle * np.random.default_rng(0).integers(3000, 20000, 256)
    recording = read(counts.astype("int16"))
    assert not recording.calibrated
    np.testing.assert_array_equal(recording.first.measures, truth.measures)
    np.testing.assert_array_equal(recording.first.voltages, np.where(idle, -counts, np.nan))


@pytest.mark.parametrize("rotated", [False, True])
def test_a_frame_cut_short_is_never_taken_for_another(disk, rotated):
    values = np.abs(disk.measure(disk.quads(rotated=rotated)).voltages)
    for length in range(208):
        with pytest.raises(InputError):
            read(values[:length])


@pytest.mark.parametrize(
    "values",
    [np.zeros(208), np.full(208, np.nan), [["a"]], [[1], [1, 2]], np.ones(208) * 1j, [None]],
)
def test_nonsense_is_refused(values):
    with pytest.raises(InputError):
        read(values)


def test_a_stated_count_must_match(disk):
    with pytest.raises(InputError, match=r"electrodes\.count"):
        read(disk.measure(disk.quads()).voltages, electrodes=32)


@pytest.mark.parametrize("save", [np.save, lambda file, x: np.savetxt(file, x, "%.5g")])
def test_memory_does_not_grow_with_a_series(tmp_path, make_disk, save):
    disk, peaks = make_disk(8), []
    for count in 4200, 8400:
        with (tmp_path / "series").open("wb") as file:
            save(file, np.tile(disk.measure(disk.quads()).voltages, (count, 1)))
        recording = read(tmp_path / "series")
        tracemalloc.start()
        assert sum(1 for _ in recording.frames()) == recording.frame_count == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
