"""The makers' formats, on files written here and on real ones."""

import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from polyeit.imaging.readers.options import DataOptions, Request
from polyeit.imaging.readers.read import load, read, read_raw
from polyeit.numerics.common import InputError
from polyeit.numerics.measurement.screening import screened

PATIENT = "Ada Example"
SHARE = 0.00019607 / 0.00098242  # of Dräger's second set, in EIDORS
PHASE = np.exp(-1.1j)
COMPLEX = Request(keep_complex=True)


def goe(disk, frames=3):
    values = np.abs(disk.measure(disk.quads(rotated=True)).voltages)
    frame = np.r_[5 * values, np.full(16, 5 / 5.12), np.full(32, -0.3)]
    return np.tile(frame, frames).astype("<f4").tobytes()


def draeger(disk, frames=3, version=51):
    text = f"---Draeger EIT-Software V1.20---\r\nPatient: {PATIENT}\r\nFrequency [kHz]: 96,5\r\n"
    data = struct.pack("<3i", version, 12 + len(text), 0) + text.encode() + bytes(8)
    record = np.zeros(687)
    record[1:209] = 5 * np.abs(disk.measure(disk.quads(rotated=True)).voltages)
    record[225:241], record[323:531] = 5, -0.2 * record[1:209]
    for k in range(frames):
        record[0] = (k * 0.05 - 0.07) / 86400 % 1
        data += record.tobytes()[:5495]
    return data


def swisstom(disk, frames=3, stated=None):
    data = struct.pack(">iqqi", 3, 0, 0, stated or frames)
    data += PATIENT.ljust(1000).encode("utf-16-be") + struct.pack(">4f2i", 20, 5, 96.5, 0, 2, 16)
    counts = -5e8 * PHASE * disk.measure(disk.quads(2, 2, driven=True)).voltages
    data += bytes(88 + 4 * 16)
    for k in range(frames):
        body = struct.pack("<15i", *[0] * 10, 12, 0, 4 * k, 2048, 1) + bytes(12 + 4 * k)
        body += counts.view(float).round().astype("<i4").tobytes() + bytes(32)
        data += struct.pack(">qi", 10**12 + 50 * k, len(body)) + body
    return data


def sciospec(disk, k=0, tones=1, amperes=0.005, spare=0, version=2):
    lines = [18 if spare else 11, version, PATIENT, f"2020.07.08. 14:32:09.{50 * k:03}"]
    lines += [96500.0, 96500.0 * tones, 0, tones, amperes, 20.0, 0.0]
    if spare:
        used = ",".join(map(str, range(1, 17)))
        lines += [*[1] * 5, f"MeasurementChannels: {used}", f"MeasurementChannelsIndep: {used}"]
    for a in range(16):
        lines.append(f"{a + 1} {(a + 1) % 16 + 1}")
        row = 5 * PHASE * (disk.resistance[a] - disk.resistance[(a + 1) % 16]) + 0.5j
        for tone in range(tones):
            lines.append("\t".join(map(str, np.r_[row * (tone + 1), np.ones(spare)].view(float))))
    return ("\r\n".join(map(str, lines)) + "\r\n").encode()


def saved(folder, data):
    (folder / "file").write_bytes(data)
    return folder / "file"


def series(folder, frames):
    for number, data in zip((1, 2, 10), frames, strict=False):
        (folder / f"Frame_{number}.eit").write_bytes(data)
    return folder


def assert_follows(disk, recording, factor):
    first = recording.first
    np.testing.assert_allclose(
        first.voltages, factor * disk.predict(first), 1e-5, 1e-7 * abs(factor)
    )
    assert first.currents.max() == pytest.approx(5)
    assert recording.times == pytest.approx(0.05 * np.arange(recording.frame_count))
    assert PATIENT not in repr(recording.notes + recording.warnings)


def test_goe(tmp_path, disk):
    frames = np.frombuffer(goe(disk), "<f4").reshape(3, 256).copy()
    frames[1, :224] *= 0.8  # a weaker current
    path = saved(tmp_path, frames.tobytes())
    assert read(path).times is None
    path.with_suffix(".prl").write_text("Number of frames = 3\r\nFramerate = 20 per second\r\n")
    recording = read(path)
    assert_follows(disk, recording, 1)
    np.testing.assert_allclose(list(recording.frames()), [recording.first.voltages] * 3, 1e-6)
    assert not recording.calibrated and not recording.warnings
    assert read(path, DataOptions(voltage_unit="V")).calibrated
    quads = disk.quads(rotated=True)
    frames[:, np.r_[np.flatnonzero(quads[:, 2] < quads[:, 0]), 221:224]] = 0  # the fast mode
    disk.check(read(saved(tmp_path, frames.tobytes())), 104)


@pytest.mark.parametrize(
    ("make", "real", "whole"),
    [(draeger, 1 + 0.2 * SHARE, (1 - 0.2j) * (1 + SHARE * 1j)), (swisstom, 1e8, 1e8 * PHASE)],
)
def test_draeger_and_swisstom(tmp_path, disk, make, real, whole):
    path = saved(tmp_path, make(disk))
    assert_follows(disk, load(path, COMPLEX), whole)
    assert_follows(disk, recording := read(path), real)
    assert (recording.frame_count, recording.frequency, recording.calibrated) == (3, 96500, False)
    assert "real part" in " ".join(recording.notes)


@pytest.mark.parametrize("spare", [0, 16])
def test_sciospec(tmp_path, disk, spare):
    series(tmp_path, [sciospec(disk, k, spare=spare) for k in range(3)])
    (tmp_path / "Frame.setup").write_text("Setup type: EITsystem")
    assert_follows(disk, load(tmp_path, COMPLEX), PHASE)
    assert_follows(disk, recording := read(tmp_path), 1)
    assert (recording.frame_count, recording.frequency, recording.calibrated) == (3, 96500, True)
    assert read(tmp_path / "Frame_2.eit").frame_count == 1


def test_differential_sciospec_files_are_refused(tmp_path, disk):
    data = sciospec(disk, spare=16).replace(b"1\r\n" * 5, b"1\r\n1\r\n3\r\n1\r\n1\r\n", 1)
    with pytest.raises(InputError, match="measure mode is 3"):
        read(saved(tmp_path, data))


def test_sciospec_mode_0_is_single_ended(tmp_path, disk):
    data = sciospec(disk, spare=16).replace(b"1\r\n" * 5, b"1\r\n1\r\n0\r\n1\r\n1\r\n", 1)
    assert_follows(disk, read(saved(tmp_path, data)), 1)


def test_draeger_mixes_its_two_sets(tmp_path, disk):
    data = bytearray(draeger(disk, frames=1))
    first, second = (np.frombuffer(data, "<f8", 208, len(data) - 5495 + 8 * k) for k in (1, 323))
    second *= np.linspace(0, 2, 208)
    found = np.abs(read(saved(tmp_path, data)).first.voltages)
    np.testing.assert_allclose(found, first - SHARE * second)


def test_text_is_not_taken_for_a_sheffield_recording(tmp_path, disk):
    quads = disk.quads(drive=7)
    names = ",".join("E{:02}_E{:02}_E{:02}_E{:02}".format(*quad) for quad in quads + 1)
    values = ",".join(map(str, disk.measure(quads).voltages))
    for name in "t", "ti", "tim", "time":  # each puts other letters into the floats' exponents
        disk.check(read(saved(tmp_path, f"{name}_s,{names}\n0,{values}\n".encode())), 192)


def test_sciospec_frequencies_and_mixed_folders(tmp_path, disk):
    path = saved(tmp_path, sciospec(disk, tones=2))
    with pytest.raises(InputError, match="96500, 193000 Hz"):
        read(path)
    assert_follows(disk, read(path, DataOptions(frequency=193000)), 2)
    path.unlink()
    with pytest.raises(InputError, match="folder of Sciospec frames"):
        read(tmp_path)
    with pytest.raises(InputError, match=r"Frame_2\.eit has another set-up"):
        read(series(tmp_path, [sciospec(disk), sciospec(disk, 1, amperes=0.001)]))


@pytest.mark.parametrize("make", [goe, draeger, swisstom, sciospec])
@pytest.mark.parametrize("lost", [9, 700])
def test_a_cut_recording_gives_its_whole_frames(tmp_path, disk, make, lost):
    if make is sciospec:
        path = series(tmp_path, [sciospec(disk), sciospec(disk, 1), sciospec(disk, 2)[:-lost]])
    else:
        path = saved(tmp_path, make(disk)[:-lost])
    recording = read(path)
    assert len(list(recording.frames())) == recording.frame_count == 2
    assert "cut short" in recording.warnings[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda disk: draeger(disk, version=32), "Dräger format 32"),
        (lambda disk: draeger(disk)[:4] + b"\0\0\0\x7f" + draeger(disk)[8:], "disagrees"),
        (lambda disk: draeger(disk)[:200] + draeger(disk)[203:], "damaged"),
        (lambda disk: b"---Draeger EIT-Software---\r\n\r\n" + goe(disk), "old Dräger .get"),
        (
            lambda disk: '<?xml version="1.0" ?><EIT_File>'.encode("utf-16") + goe(disk),
            "CareFusion",
        ),
        (lambda disk: draeger(disk)[:900], "cut short"),
        (lambda disk: b"\4\0\0\0" + swisstom(disk)[4:], "Swisstom version 4"),
        (lambda disk: swisstom(disk, stated=2), "2 frames, but the file holds 3"),
        (lambda disk: swisstom(disk, stated=2**31 - 1), "but the file holds 3"),
        (lambda disk: swisstom(disk).replace(b"\2\0\0\0\x10", b"\2\0\0\0\x20", 1), "disagree"),
        (lambda disk: sciospec(disk, version=3), "Sciospec version 3"),
        (lambda disk: sciospec(disk).split(b"\n9 10")[0], "cut short"),
        (lambda disk: np.random.default_rng(0).random(512).astype("<f4").tobytes(), "binary"),
    ],
)
def test_refusals(tmp_path, disk, make, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, make(disk)))


def test_memory_does_not_grow_with_a_recording(tmp_path, disk):
    peaks = []
    for frames in 1000, 3000:
        path = saved(tmp_path, goe(disk, frames))
        tracemalloc.start()
        assert sum(1 for _ in read(path).frames()) == frames
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def damage_and_read(folder, data, seed):
    random, data = np.random.default_rng(seed), bytearray(data)
    for _ in range(random.integers(1, 4)):
        at = int(random.choice([40, 300, 2400, len(data)]) * random.random())
        junk = [random.bytes(1), random.bytes(8), b"\xff" * 4, b"\x7f\xff", b"9999", b"\n", b""]
        junk = junk[random.integers(len(junk))]
        data[at : at + random.choice([len(junk), 1, len(data)], p=[0.8, 0.1, 0.1])] = junk
    try:
        recording = load(saved(folder, data), Request(keep_complex=seed % 2))
        text = repr(recording.notes + recording.warnings)
        assert recording.whole().voltages.size == recording.frame_count * len(
            recording.first.currents
        )
    except InputError as fault:
        text = str(fault)
    assert "example" not in text.lower()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [goe, draeger, swisstom, sciospec])
@settings(derandomize=True, deadline=None, max_examples=50)
@given(seed=st.integers(0, 2**32))
def test_damage_gives_a_message_or_a_whole_recording(tmp_path_factory, disk, make, seed):
    damage_and_read(tmp_path_factory.getbasetemp(), make(disk), seed)


@pytest.mark.parametrize(
    ("name", "count", "first", "place", "other"),
    [
        ("chests/vivo150905_t1_001.get", 750, 1.3752478, (375, 107), 0.1753868),
        ("chests/P04P-1016.get", 220, 0.3960040, (219, 207), 1.0892326),
        ("devices/r-phantom.eit", 100, -76624645 + 170501159j, (50, 515), 591980 - 1130954j),
        (
            "devices/sciospec/reference",
            10,
            7.3728491 - 0.4589145j,
            (0, 131),
            0.3630895 + 0.4834911j,
        ),
    ],
)
def test_raw_values_of_real_files(public_data, name, count, first, place, other):
    frames = np.array(list(read_raw(public_data(name)[0], COMPLEX).frames()))
    assert len(frames) == count
    assert (frames[0, 0], frames[place]) == pytest.approx((first, other), abs=1e-7)


@pytest.mark.parametrize(
    ("name", "frames", "readings", "skip"),
    [
        ("chests/vivo150905_t1_001.get", 750, 208, 0),
        ("chests/P04P-1016.get", 220, 208, 0),
        ("chests/CHB_pig06-ref.get", 200, 104, 0),
        ("chests/pig_104.txt", 1, 104, 0),
        ("chests/landquart_data_2014.mat", 310, 736, 4),
        ("devices/r-phantom.eit", 100, 928, 4),
        ("devices/sciospec/anomaly", 11, 256, 0),
        ("devices/iirc_data_2006.mat:v_rotate", 100, 208, 0),
        ("devices/water_1.txt", 1, 208, 0),
        ("devices/plastic_2_90.txt", 1, 208, 0),
        ("ring/ottawa_2dphantom_data_2008.mat:phantomdata_23", 1, 208, 0),
        ("pail/avgdata_ph1t1.mat:vvRef", 1, 208, 0),
    ],
)
def test_real_files_open_and_obey_reciprocity(public_data, name, frames, readings, skip):
    file, _, variable = name.partition(":")
    recording = read(public_data(file)[0], DataOptions(variable=variable or None))
    first = recording.first
    assert (recording.frame_count, np.isfinite(first.voltages).sum()) == (frames, readings)
    assert list(np.flatnonzero(first.currents[0])) == [0, skip + 1]
    assert "reciprocity" not in [finding.kind for finding in screened(first)[1]]


def test_real_iirc_frames_keep_their_phase(public_data):
    (path,) = public_data("devices/iirc_data_2006.mat")
    found = load(f"{path}:v_reference", COMPLEX).first.voltages
    kept = np.isfinite(found)
    np.testing.assert_array_equal(found[kept], loadmat(path)["v_reference"][kept, 0])


def test_sheffield(tmp_path, disk):
    quads, half = disk.quads(half=True), [849, 213, 87, 45, 28, 21]
    gains = 849 / np.array([*half, 19, *half[::-1]])[quads[:, 2] - quads[:, 0] - 2]
    sizes = 1e5 * np.abs(disk.measure(quads).voltages) ** 1.7  # falling off as in a solid
    data = np.tile(sizes * gains, 3).astype("<f4").tobytes()
    recording = read(saved(tmp_path, data[:-5]), DataOptions(frame_rate=20))
    np.testing.assert_array_equal(recording.first.measures, disk.measure(quads).measures)
    np.testing.assert_allclose(recording.first.voltages, -sizes, 1e-5)
    assert recording.times == pytest.approx([0, 0.05]) and not recording.calibrated
    assert "cut short" in recording.warnings[0]


@pytest.mark.parametrize("half", [False, True])
def test_other_floats_are_not_taken_for_sheffield(tmp_path, disk, half):
    values = 1e4 * np.abs(disk.measure(disk.quads(half=half)).voltages)
    with pytest.raises(InputError, match="binary"):
        read(saved(tmp_path, np.tile(values, 3).astype("<f4").tobytes()))


def test_real_sheffield(public_data):
    frames = np.array(
        list(read_raw(public_data("ventilation/1-control.RAW")[0], Request()).frames())
    )
    # Reading 57 is the pair 10 electrodes after drive 5.
    assert frames.shape == (241, 104)
    assert (frames[0, 0], frames[120, 57]) == pytest.approx((1013.6887, 1292.8 * 28 / 849))


def test_frame_rate_overrides_the_file_and_is_noted(tmp_path, disk):
    path = saved(tmp_path, goe(disk))
    path.with_suffix(".prl").write_text("Framerate = 13 per second")
    assert "The frame rate is 13 a second, from the .prl file beside it." in read(path).notes
    recording = read(path, DataOptions(frame_rate=44))
    assert recording.times == pytest.approx(np.arange(3) / 44)
    assert any("44 a second, from data.frame_rate" in n and "13" in n for n in recording.notes)


def test_act5_frames_are_averaged(tmp_path, disk):
    currents = 2e-4 * np.linalg.svd(np.eye(16) - 1 / 16)[0][:, :15]
    potentials = 1e3 * disk.resistance @ currents
    frames = (potentials - potentials.mean(axis=0))[..., None] * [0.9, 1.1, 1.0]
    frames[3, 4, 2] = np.nan
    savemat(tmp_path / "box.mat", {"current_patterns": currents, "frame_voltage": frames})
    assert read(tmp_path / "box.mat").frame_count == 3
    recording = read(tmp_path / "box.mat", DataOptions(average=True))
    assert recording.frame_count == len(list(recording.frames())) == 1
    disk.check(recording, 16 * 15)
