"""Files as people save them: each gives the clean result, or a message that names the cause."""

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat

from polyeit.imaging.readers import grid, tables
from polyeit.imaging.readers.options import DataOptions, Request
from polyeit.imaging.readers.read import load, read
from polyeit.numerics.common import InputError
from polyeit.numerics.measurement.recording import Measurement

ELECTRODES = ["source", "sink", "positive", "negative"]
GROWTH = np.array([1, 1.2, 1.5])


@pytest.fixture
def text(tmp_path):
    def write(rows, delimiter=","):
        lines = (row if isinstance(row, str) else delimiter.join(map(str, row)) for row in rows)
        (tmp_path / "table").write_text("\n".join(lines) + "\n", "utf-8")
        return tmp_path / "table"

    return write


@pytest.fixture(scope="module")
def frame(disk):
    return disk.measure(disk.quads()).voltages


@pytest.fixture(scope="module")
def quads(disk):
    return (disk.quads() + 1).tolist()


@pytest.fixture(scope="module")
def channels(quads):
    return ["E{}_E{}_E{}_E{}".format(*quad) for quad in quads]


def said(recording):
    return " ".join(recording.notes)


def assert_frames(recording, expected):
    np.testing.assert_allclose(list(recording.frames()), np.atleast_2d(expected), 1e-9)


SERIES = {
    "frames in columns": lambda s: [["Frame 1", "Frame 2", "Frame 3"], *s.T],
    "times over columns": lambda s: [["t=0 s", "t=0.1 s", "t=0.2 s"], *s.T],
    "pandas, in columns": lambda s: [["", 0, 1, 2], *([k, *row] for k, row in enumerate(s.T))],
    "named rows": lambda s: [[f"ch{k}", *row] for k, row in enumerate(s.T)],
    "a margin": lambda s: [["", "", *row] for row in s],
    "a log": lambda s: ["magnitudes: " + ", ".join(map(str, row)) for row in s],
    "a serial monitor": lambda s: ["10:00:01.5 -> " + ",".join(map(str, row)) for row in s],
    "a page break": lambda s: ["\f", *(" ".join(map(str, row)) for row in s)],
    "a log begun late": lambda s: [s[0, 50:], *s],
    "a constant beside them": lambda s: [[*row, 21.5] for row in s],
    "numbered frames": lambda s: [["frame", "value"], *([k, v] for k in range(3) for v in s[k])],
    "channels from 101": lambda s: [[101 + k, v] for row in s for k, v in enumerate(row)],
    "a footer": lambda s: [*s, "End of record"],
    "a row of totals": lambda s: [*(["", *row] for row in s), ["Total", *s.sum(axis=0)]],
    "an empty column": lambda s: [["x", "y", "z", "remark"], *([*row, ""] for row in s.T)],
    "numbers in the title": lambda s: [[16, 208], *s],
    "another quantity": lambda s: [[*(f"V{k}" for k in range(208)), "T"], *([*v, 21] for v in s)],
}


@pytest.mark.parametrize("kind", SERIES)
def test_every_frame_is_found(text, frame, kind):
    series = np.outer(GROWTH, frame)
    assert_frames(read(text(SERIES[kind](np.abs(series)))), series)


def test_the_noise_of_quiet_counts_is_no_label(text, frame):
    counts = np.round(1e5 * frame).astype(int) + np.random.default_rng(0).integers(-2, 3, (60, 208))
    assert_frames(read(text(counts)), counts)


@pytest.mark.parametrize(
    "arrange",
    [
        lambda k, v: [k, 7 + k / 20, *v],
        lambda k, v: [*v, k / 20],
        lambda k, v: [100 + k, *v, k / 20],
    ],
)
def test_counts_and_times_at_either_end(text, frame, arrange):
    rows = [arrange(k, frame * growth) for k, growth in enumerate(GROWTH)]
    for data in text(rows), np.array(rows), np.array(rows).T:
        recording = read(data)
        assert_frames(recording, np.outer(GROWTH, frame))
        assert recording.times == pytest.approx([0, 0.05, 0.1])
        assert "not readings" in said(recording)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("time_ms", [500, 750, 1000]),
        ("Time", ["09:59:59.75", "10:00:00", "10:00:00.25"]),
        ("timestamp", ["2024-01-02T23:59:59.75", "2024-01-03T00:00:00", "2024-01-03T00:00:00.25"]),
    ],
)
def test_times_are_in_seconds_from_the_first(text, frame, quads, channels, name, cells):
    wide = [[name, *channels], *([cell, *frame] for cell in cells)]
    long = [[*q, v, cell] for cell in cells for q, v in zip(quads, frame, strict=True)]
    unnamed = wide[1:] if ":" in str(cells[0]) else wide
    for rows in wide, unnamed, [[*ELECTRODES, "voltage", name], *long]:
        assert read(text(rows)).times == pytest.approx([0, 0.25, 0.5])


@pytest.mark.parametrize(
    ("name", "amount"),
    [("drive_current_mA", 5), ("Stim (uA)", 5000), ("driveCurrent", 5), ("current", 0.005)],
)
def test_a_current_is_used_wherever_it_stands(text, disk, frame, quads, channels, name, amount):
    for rows in (
        [
            [*ELECTRODES, name, "v"],
            *([*q, amount, 5 * v] for q, v in zip(quads, frame, strict=True)),
        ],
        [[name, *channels], [amount, *5 * frame]],
        [[name, *(f"ch{k}" for k in range(208))], [amount, *5 * frame]],
        [["voltage", name], *([5 * v, amount] for v in frame)],
        ["Injected current: 5 mA", 5 * frame],
    ):
        recording = read(text(rows))
        disk.check(recording, 208)
        assert recording.first.currents.max() == pytest.approx(5)


def test_each_reading_has_its_current_unless_the_meter_is_noisy(text, frame):
    currents = np.random.default_rng(0).uniform(0.8, 1.2, 208)
    for voltages, expected in (frame * currents, np.median(currents)), (frame, 1):
        rows = np.c_[voltages, -0.1 * voltages, currents]
        recording = read(text(["#Vector, Vr Vi I", "#Start", *rows, rows[-1]], " "))
        assert recording.first.voltages == pytest.approx(frame * expected * 1.01**0.5, rel=0.01)
        assert ("median" in said(recording)) == (expected == 1)


@pytest.mark.parametrize(
    ("title", "volts"),
    [
        ("V (mV)", 1e-3),
        ("# Units: µV", 1e-6),
        ("All values in millivolts", 1e-3),
        ("# ADC range 500 mV", 1),
        ("Range (mV): 500", 1),
        ("Drive 500 mV", 1),
        ("Cured under UV", 1),
    ],
)
def test_a_title_gives_a_unit_but_a_quantity_does_not(text, frame, title, volts):
    recording = read(text([title, *([v / volts] for v in frame)]))
    assert_frames(recording, frame)
    assert ("500 mV" in said(recording)) == ("500" in title)
    assert ("as a title says" in said(recording)) == (volts != 1)


def test_what_is_not_used_is_named_but_no_title_is_quoted(text, frame, quads):
    header = [*ELECTRODES, "voltage", "depth"]
    rows = [[*q, v, 2] for q, v in zip(quads, frame, strict=True)]
    recording = read(text(["Patient: Ada Example", header, *rows[:9], "# Ada moved", *rows[9:]]))
    for part in "Line 1 is", "not used: 12.", "not used: depth":
        assert part in said(recording)
    assert "ada" not in said(recording).lower()
    with pytest.raises(InputError, match="line 2") as caught:
        read(text([[1], "Ada Example", *([v] for v in frame)]))
    assert "Ada" not in str(caught.value)


def test_frequencies_are_never_merged(text, tmp_path, frame, quads, channels):
    long = [[*q, f, v * f] for f in (1, 2) for q, v in zip(quads, frame, strict=True)]
    savemat(tmp_path / "sweep.mat", {"v": np.outer(frame, [1, 2]), "freq": [1000, 2000]})
    for rows in (
        [[*ELECTRODES, "f (kHz)", "voltage"], *long],
        [["frequency", *channels], [1000, *frame], [2000, *2 * frame]],
        [["1 kHz", "2 kHz"], *np.outer(frame, [1, 2])],
        [[f"{name}_{f}kHz" for f in (1, 2) for name in channels], [*frame, *2 * frame]],
        None,
    ):
        path = text(rows) if rows else tmp_path / "sweep.mat"
        for options in None, DataOptions(frequency=3000):
            with pytest.raises(InputError, match=r"1000, 2000 Hz.*data\.frequency"):
                read(path, options)
        recording = read(path, DataOptions(frequency=2000))
        assert_frames(recording, 2 * frame)
        assert recording.frequency == 2000
    with pytest.raises(InputError, match="column 'run'"):
        read(text([[*ELECTRODES, "run", "voltage"], *long]))


def test_a_cut_last_line_is_left_out_with_a_warning(text, frame):
    recording = read(text([frame, frame, frame[:77]]))
    assert_frames(recording, [frame, frame])
    assert "3, is cut short" in recording.warnings[0]
    with pytest.raises(InputError, match="line 2 has 77 values"):
        read(text([frame, frame[:77], frame]))


def test_too_many_frames_are_refused_before_any_is_parsed(text, frame, monkeypatch):
    monkeypatch.setattr(grid, "MAX_FRAMES", 4)
    assert read(text(["title", *[frame] * 4, "# end"])).frame_count == 4
    monkeypatch.delattr(tables, "numbers")
    with pytest.raises(InputError, match="limit of 4 frames"):
        read(text([frame] * 5))


def test_workbooks_with_a_margin_or_unsaved_formulas(tmp_path, frame):
    book, path = Workbook(), tmp_path / "book.xlsx"
    for row, value in enumerate(frame, 3):
        book.active.cell(row, 2, value)
    book.save(path)
    assert_frames(read(path), frame)
    book.active["B9"] = "=B8/2"
    book.save(path)
    with pytest.raises(InputError, match=r"line 9, column 2.*no saved values"):
        read(path)


def test_readings_that_are_all_alike():
    with pytest.raises(InputError, match="all alike"):
        read(np.random.default_rng(0).normal(0.2, 0.002, 208))


def test_alike_readings_that_a_body_gives(make_disk):
    empty, cored = make_disk(8, contrast=0), make_disk(16, 0.01, 0.72, 1)
    for disk, skip in (empty, 3), (cored, 0), (cored, 7):
        given = disk.measure(disk.quads(drive=skip), 0.002)
        assert np.ptp(np.abs(given.voltages)) < 0.2 * np.abs(given.voltages).max()
        np.testing.assert_array_equal(read(given).first.voltages, given.voltages)


def test_alike_readings_round_an_insulator_that_leaks(make_disk):
    disk = make_disk(16, 0, 0.8, 0.998)
    given = disk.measure(disk.quads(), 0.001)
    np.testing.assert_array_equal(read(given).first.voltages, given.voltages)


def test_labelled_readings_that_are_ratios_or_one_value(make_disk):
    empty = make_disk(contrast=0)
    plain = empty.measure(empty.quads())
    bodies = (make_disk(16, 0.2, 0.2, contrast).predict(plain) for contrast in (-0.5, 0.5))
    constant = np.random.default_rng(0).normal(0.2, 0.002, 208)
    for values in constant, *(body / plain.voltages for body in bodies):
        with pytest.raises(InputError, match="all alike"):
            read(plain.with_voltages(values))


def test_zeros_for_readings_not_taken(disk):
    quads = disk.quads(drive=7, driven=True)
    taken = np.array([len(set(quad)) == 4 and quad[0] < 8 for quad in quads])
    disk.check(read(np.abs(disk.measure(quads).voltages) * taken), 96)
    quads = disk.quads(rotated=True)
    disk.check(read(disk.measure(quads).voltages * (quads[:, 2] > quads[:, 0])), 104)


@pytest.mark.parametrize("skip", [0, 3])
def test_potentials_against_ground(disk, skip):
    currents = np.eye(16) - np.roll(np.eye(16), skip + 1, axis=1)
    disk.check(read((currents @ disk.resistance + 2.5).ravel()), 256)


def test_saturated_driven_pairs_are_left_out(disk):
    values = disk.measure(disk.quads(driven=True), 0.002).voltages
    clipped = read(values.clip(-0.3, 0.3))
    assert np.isfinite(clipped.first.voltages).sum() == 208
    assert "48 readings on driven electrodes" in said(clipped)


def test_frames_without_the_pairs_beside_the_drive(make_disk):
    disk = make_disk(32)
    quads = disk.quads(4, 4)
    apart = (quads[:, :2, None] - quads[:, None, 2:] + 1) % 32 > 2
    disk.check(read(disk.measure(quads[apart.all(axis=(1, 2))]).voltages), 736)


def test_signs_come_from_the_expected_body(disk):
    """Two rings of electrodes, numbered in a zigzag, on a body that fills all space."""
    angles = np.arange(16) * np.pi / 8
    places = np.c_[np.cos(angles), np.sin(angles), 0.7 * (np.arange(16) % 2)]
    transfer = 1 / (np.linalg.norm(places[:, None] - places, axis=2) + 0.05 * np.eye(16))
    patterns = disk.measure(disk.quads())
    truth = (patterns.currents @ transfer * patterns.measures).sum(axis=1)
    assert truth.min() < 0 < truth.max()
    for values in np.abs(truth), truth:
        assert_frames(load(values, Request(transfer=lambda count: transfer)), truth)


COMPLEX = {
    "literals": lambda z: [[f"{v.real}{v.imag:+}i" for v in z]],
    "NumPy's literals": lambda z: [[f" ({v.real}+{v.imag}j)"] for v in z],
    "spaced literals": lambda z: [[f"{v.real} {'+-'[int(v.imag < 0)]} {abs(v.imag)}i" for v in z]],
    "parts": lambda z: [["Re (V)", "Im (V)"], *np.c_[z.real, z.imag]],
    "I and Q": lambda z: [["I", "Q"], *np.c_[z.real, z.imag]],
    "degrees": lambda z: [["magnitude", "phase"], *np.c_[np.abs(z), np.angle(z, True)]],
    "radians": lambda z: [["amplitude", "phase_rad"], *np.c_[np.abs(z), np.angle(z)]],
    "numbered": lambda z: [
        [f"{part}{k}" for part in ("re", "im") for k in range(208)],
        [*z.real, *z.imag],
    ],
}


@pytest.mark.parametrize("kind", [*COMPLEX, "channels", "rows", "array", "mat", "two variables"])
def test_complex_numbers(text, tmp_path, frame, quads, channels, kind):
    own = frame * np.exp(1j * np.random.default_rng(0).normal(0, 0.02, 208))
    data = z = own * np.exp(-1.1j)
    if kind in COMPLEX:
        data = text(COMPLEX[kind](z))
    elif kind == "channels":
        data = text([[f"{c}_{part}" for c in channels for part in ("re", "im")], z.view(float)])
    elif kind == "rows":
        data = text([[*ELECTRODES, "v_imag", "v_real"], *np.c_[quads, z.imag, z.real]])
    elif kind != "array":
        data = tmp_path / "z.mat"
        savemat(data, {"v": z} if kind == "mat" else {"v_re": z.real, "v_im": z.imag})
    assert_frames(load(data, Request(keep_complex=True)), z)
    real = read(data)
    assert real.first.voltages == pytest.approx(own.real, rel=1e-3)
    assert "only the real part" in said(real)


def test_complex_parts_that_could_be_misread(text, frame):
    with pytest.raises(InputError, match="real,imaginary"):
        read(text(np.c_[frame, -0.05 * frame]))
    with pytest.raises(InputError, match="phase_deg"):
        read(text([["magnitude", "phase"], *np.c_[-frame, np.linspace(-3, -1, 208)]]))
    assert "no imaginary" in load(frame, Request(keep_complex=True)).warnings[0]


def test_a_mask_marks_missing_readings(disk, frame):
    masked = np.ma.array(np.where(np.arange(208) == 5, 99, frame), mask=np.arange(208) == 5)
    for data in masked, [masked, masked], disk.measure(disk.quads()).with_voltages(masked):
        disk.check(read(data), 207)


@pytest.mark.parametrize("keep_complex", [False, True])
def test_reading_twice_changes_nothing(text, frame, keep_complex):
    options = DataOptions(voltage_unit="mV", current=2, exclude=(3,), drive_clearance=2)
    request = Request(options, keep_complex=keep_complex)
    once = load(text([[k / 4, *np.abs(frame) * (k + 1)] for k in range(3)]), request).whole()
    twice = load(once, request).whole()
    assert isinstance(once, Measurement) and once.voltages.shape == (3, 208)
    for name in "currents", "measures", "voltages", "times":
        np.testing.assert_allclose(getattr(twice, name), getattr(once, name), atol=1e-15)
    assert (twice.notes, twice.warnings) == (once.notes, once.warnings)
