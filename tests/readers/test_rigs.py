"""Forms that home-built rigs write. Each gives the known readings, or a refusal with a remedy."""

import json

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat

import polyeit
from polyeit.imaging.readers.options import DataOptions, Request
from polyeit.imaging.readers.read import load, read
from polyeit.imaging.settings.points import outline_from
from polyeit.numerics.common import InputError

ABMN = ["A", "B", "M", "N"]
GROWTH = [1, 1.1, 1.25]


@pytest.fixture
def text(tmp_path):
    def write(rows, delimiter=",", name="table"):
        lines = (row if isinstance(row, str) else delimiter.join(map(str, row)) for row in rows)
        (tmp_path / name).write_text("\n".join(lines) + "\n", "utf-8")
        return tmp_path / name

    return write


@pytest.fixture(scope="module")
def rig(disk):
    """Readings (source, sink, positive, negative, volts at 1 mA), from the drive 5-6 on."""
    quads = np.roll(disk.quads(rotated=True), -52, axis=0)
    return [
        (*quad, v)
        for quad, v in zip((quads + 1).tolist(), disk.measure(quads).voltages.tolist(), strict=True)
    ]


@pytest.fixture(scope="module")
def frame(disk):
    return -disk.measure(disk.quads(rotated=True)).voltages


def check(disk, recording, growth=(1,), milliamps=None):
    """Every frame holds what the disk gives for the patterns that were read."""
    first = recording.first
    seen = np.isfinite(first.voltages)
    assert seen.sum() == 208 and recording.calibrated
    expected = np.outer(growth, disk.predict(first)[seen])
    np.testing.assert_allclose(np.array(list(recording.frames()))[:, seen], expected, 2e-5)
    assert milliamps is None or first.currents.max() == pytest.approx(milliamps)


def drives(rig):
    return [rig[k : k + 13] for k in range(0, 208, 13)]


def matrix(rig, name="{}-{}", corner=("drive",), blank=0):
    pairs = [row[0][:2] for row in drives(rig)]
    values = {reading[:4]: abs(reading[4]) for reading in rig}
    rows = [[name.format(*d), *(values.get(d + m, blank) for m in pairs[::-1])] for d in pairs]
    return [[*corner, *(name.format(*pair) for pair in pairs[::-1])], *rows]


LABELLED = {
    "pairs": lambda r: [
        ["drive", "measure", "v"],
        *([f"{a}-{b}", f"{m}-{n}", v] for a, b, m, n, v in r),
    ],
    "pairs, no header": lambda r: [[f"E{a}_E{b}", f"E{m}_E{n}", v] for a, b, m, n, v in r],
    "pairs, other names": lambda r: [
        ["no", "Messung", "Strompaar", "U (V)"],
        *([k, f"{m}/{n}", f"{a}/{b}", v] for k, (a, b, m, n, v) in enumerate(r)),
    ],
    "quoted pairs": lambda r: [
        ["inj", "meas", "value"],
        *([f'"{a},{b}"', f'"({m}, {n})"', v] for a, b, m, n, v in r),
    ],
    "a pair and two columns": lambda r: [
        ["drive", "M", "N", "v"],
        *([f"{a}-{b}", m, n, v] for a, b, m, n, v in r),
    ],
    "four in a cell": lambda r: [[f"I{a}-{b}_V{m}-{n}", v] for a, b, m, n, v in r],
    "four in a log": lambda r: [f"drive {a}-{b} sense {m}-{n}: {v}" for a, b, m, n, v in r],
    "names before values": lambda r: [f"A={a} M={m} N={n} B={b} U={v}" for a, b, m, n, v in r],
    "pairs after names": lambda r: [f"sense: {m},{n}; inj: {a},{b}; v: {v}" for a, b, m, n, v in r],
    "names before the pairs only": lambda r: [
        f"drive: {a}-{b}, measure: {m}-{n}, {v}" for a, b, m, n, v in r
    ],
    "lettered electrodes": lambda r: [[*ABMN, "v"], *([*(f"E{e}" for e in q), v] for *q, v in r)],
    "a matrix": matrix,
    "a unit in the corner": lambda r: matrix([(*q, 1000 * v) for *q, v in r], corner=["mV"]),
    "a count beside N": lambda r: [[*ABMN, "v", "n_avg"], *([*reading, 16] for reading in r)],
    "a matrix without a corner": lambda r: matrix(r, "E{}-E{}", (), ""),
    "labelled drives": lambda r: [["{}-{}".format(*d[0]), *(x[4] for x in d)] for d in drives(r)],
    "source and sink": lambda r: [
        ["source", "sink", *(f"V{k + 1}" for k in range(13))],
        *([*d[0][:2], *(x[4] for x in d)] for d in drives(r)),
    ],
    "numbered drives": lambda r: [[d[0][0], *(x[4] for x in d)] for d in drives(r)],
    "numbered drives and pairs": lambda r: [
        ["drive", "channel", "v"],
        *([a, m, v] for a, _, m, _, v in r),
    ],
    "a shuffled index": lambda r: [[k, r[k - 52][4]] for k in sorted(range(208), key=str)],
    "columns in the order of a dictionary": lambda r: [
        *zip(*([f"v{k + 1}", r[k - 52][4]] for k in sorted(range(208), key=str)), strict=True)
    ],
}


@pytest.mark.parametrize("kind", LABELLED)
def test_labels_decide_the_order(text, disk, rig, kind):
    check(disk, read(text(LABELLED[kind](rig))))


def rows(rig, names, cells):
    return [[*ABMN, *names], *([*quad, *cells(v)] for *quad, v in rig)]


UNITS = {  # each at 0.5 mA
    "rms": lambda r: rows(r, ["current (mA)", "voltage (mVrms)"], lambda v: [0.5, 500 * v]),
    "rms and peak to peak": lambda r: rows(
        r, ["I (uArms)", "Upp [µV]"], lambda v: [500, 5e5 * 8**0.5 * v]
    ),
    "names in words": lambda r: rows(r, ["Current M A", "Voltage M V"], lambda v: [0.5, 500 * v]),
    "a symbol before the unit": lambda r: rows(r, ["I (A)", "U (V)"], lambda v: [5e-4, v / 2]),
    "a unit column": lambda r: rows(
        r, ["current_mA", "voltage", "unit"], lambda v: [0.5, 500 * v, "mV"]
    ),
    "two unit columns": lambda r: rows(
        r, ["I", "unit", "value", "unit"], lambda v: [500, "µA", 500 * v, "mV"]
    ),
    "units in cells": lambda r: rows(
        r, ["current", "voltage"], lambda v: ["500uA", f"{500 * v} mV"]
    ),
    "a meter that changes range": lambda r: rows(
        r,
        ["current_mA", "reading"],
        lambda v: [0.5, f"{v / 2} V" if v < -0.05 else f"{500 * v} mV"],
    ),
    "ohms": lambda r: ["Drive: 0.5 mA", *rows(r, ["R (Ohm)"], lambda v: [1000 * v])],
    "ohms beside a current": lambda r: rows(r, ["current (mA)", "Z (kΩ)"], lambda v: [0.5, v]),
    "resistance and reactance": lambda r: rows(
        r, ["I_mA", "R (Ω)", "X (Ω)"], lambda v: [0.5, 1000 * v, v]
    ),
    "an impedance": lambda r: rows(r, ["I_mA", "impedance"], lambda v: [0.5, 1000 * v]),
    "volts an ampere": lambda r: rows(r, ["I_mA", "transfer (V/A)"], lambda v: [0.5, 1000 * v]),
    "volts and ohms": lambda r: rows(r, ["I_mA", "U_V", "R_ohm"], lambda v: [0.5, v / 2, 1000 * v]),
    "units in a log's names": lambda r: [
        f"10:00:01 -> A:{a} B:{b} M:{m} N:{n} I:500uA mV:{500 * v}" for a, b, m, n, v in r
    ],
    "units in a title": lambda r: [
        "currents in µA; voltages in mV",
        *rows(r, ["I", "U"], lambda v: [500, 500 * v]),
    ],
}


@pytest.mark.parametrize("kind", UNITS)
def test_units_are_used_wherever_they_stand(text, disk, rig, kind):
    check(disk, read(text(UNITS[kind](rig), "\t")), milliamps=0.5)


@pytest.mark.parametrize(
    ("title", "factor"),
    [
        ("Injection 500 uA at 10 kHz", 0.5),
        ("# 0.5mA, 50 kHz, 16 electrodes", 0.5),
        ("Iexc = 500 microamps", 0.5),
        ("current_uA,500", 0.5),
        ("电流0.5mA", 0.5),
        ("Current [A]: 5e-4", 0.5),
        ("current: 0.5", 0.5),
        ("I=0.5mA\nY_Unit_Label\tmV", 500),
        ("ADC range 500 mV, values in mV, 500 uA", 500),
        ("Units: mV, 16 electrodes, 0.5 mA, gain 1", 500),
        ("Transfer resistance in ohms at 0.5 mA; supply 200 mA", 1000),
        ("Tank 2 A\n500 uA rms, output in mVpp", 500 * 8**0.5),
    ],
)
def test_titles_give_the_current_and_the_unit(text, disk, frame, title, factor):
    check(disk, read(text([title, factor * frame])), milliamps=0.5)


@pytest.mark.parametrize(
    ("title", "setting"),
    [
        *((title, "current") for title in ("1,000 uA", "1 500 uA", "1/2 mA", "½ mA", "I=0.5")),
        *((title, "gain") for title in ("20x gain", "Gain (V/V) 20", "G=50", "volts * 1e3")),
        ("impedances", "voltage_unit"),
    ],
)
def test_a_title_that_could_be_misread_is_refused(text, frame, title, setting):
    with pytest.raises(InputError, match=rf"data\.{setting}"):
        read(text([title, frame]))


def stacked(series, before, width=13):
    return [row for k, f in enumerate(series) for row in (*before(k), *f.reshape(-1, width))]


SERIES = {
    "blank lines": lambda s: stacked(s, lambda k: [""]),
    "a marker": lambda s: stacked(s, lambda k: ["s"]),
    "numbered markers": lambda s: stacked(s, lambda k: [f"--- Frame {k} ---"], 1),
    "timed markers": lambda s: stacked(s, lambda k: [f"t = {k / 4} s"]),
    "a count alone": lambda s: stacked(s, lambda k: [[k + 1]]),
    "a marker at each end": lambda s: [*stacked(s, lambda k: ["END", "BEGIN"][k == 0 :], 1), "END"],
    "a repeated header": lambda s: stacked(s, lambda k: [[f"v{j}" for j in range(13)]]),
    "one value a line": lambda s: stacked(s, lambda k: [""], 1),
    "nothing between": lambda s: stacked(s, lambda k: [], 1),
    "all on one line": lambda s: [s.ravel()],
    "an index that starts over": lambda s: [[k, v] for f in s for k, v in enumerate(f)],
    "an index and markers": lambda s: [row for f in s for row in (["frame", 7], *enumerate(f))],
    "numbered columns out of turn": lambda s: [["Frame 3", "Frame 1", "Frame 2"], *s[[2, 0, 1]].T],
    "lists": lambda s: [str(f.tolist()) for f in s],
    "named lists": lambda s: [f"data = {f.tolist()};" for f in s],
    "as NumPy prints them": lambda s: [np.array2string(f, precision=12) for f in s],
    "as NumPy prints them all": lambda s: [np.array2string(s, precision=12)],
    "a frame in a cell": lambda s: [
        "Time,EIT",
        *(f'{k / 2},"magnitudes:  {str(f.tolist())[1:-1]}, "' for k, f in enumerate(s)),
    ],
    "a list in a cell": lambda s: [
        "t,data (mV),current_mA",
        *(f'{k},"{(2000 * f).tolist()}",2' for k, f in enumerate(s)),
    ],
    "JSON": lambda s: [json.dumps({"voltages": s.tolist()})],
    "JSON lists": lambda s: [json.dumps(s.tolist(), indent=1)],
    "JSON with settings": lambda s: [
        json.dumps({"unit": "mV", "current": "2 mA", "data": (2000 * s).tolist()})
    ],
    "JSON lines": lambda s: [
        json.dumps({"t": k, "current_uA": 500, "v": (f / 2).tolist()}) for k, f in enumerate(s)
    ],
}


@pytest.mark.parametrize("kind", SERIES)
def test_frames_that_follow_one_another_are_a_series(text, disk, frame, kind):
    check(disk, read(text(SERIES[kind](np.outer(GROWTH, frame)))), GROWTH)


def test_labelled_frames_are_a_series(text, disk, rig):
    frames = [[[*quad, v * growth] for *quad, v in rig] for growth in GROWTH]
    for table in (
        [[*ABMN, "v"], *(row for rows in frames for row in rows)],
        [row for rows in frames for row in (*matrix(list(map(tuple, rows))), "")],
        [
            [*ABMN, "frame 1", "frame 2", "frame 3"],
            *([*q, *np.multiply(v, GROWTH)] for *q, v in rig),
        ],
    ):
        check(disk, read(text(table)), GROWTH)


def test_a_last_frame_that_is_cut_short_is_left_out(text, disk, frame):
    recording = read(text(SERIES["blank lines"](np.outer(GROWTH, frame))[:-3]))
    check(disk, recording, GROWTH[:2])
    assert "cut short" in recording.warnings[0]


def test_variables_that_name_electrodes(tmp_path, text, disk, rig):
    quads, values = np.array(rig)[:, :4], np.array(rig)[:, 4]
    savemat(tmp_path / "a.mat", {"abmn": quads, "u_mV": 1000 * values})
    np.savez(tmp_path / "b.npz", **dict(zip(ABMN, quads.T, strict=True)), v=values)
    records = [dict(zip([*ABMN, "voltage"], reading, strict=True)) for reading in rig]
    pairs = [{"drive": r[:2], "measure": f"{r[2]}-{r[3]}", "v": r[4]} for r in rig]
    texts = (text([json.dumps(data)], name=str(k)) for k, data in enumerate([records, pairs]))
    for path in tmp_path / "a.mat", tmp_path / "b.npz", *texts:
        check(disk, read(path))
    for other, remedy in ({"ex_mat": quads[::13, :2]}, "data.order"), ({"gain": 4}, "data.gain"):
        savemat(tmp_path / "a.mat", {"v": values} | other)
        with pytest.raises(InputError, match=remedy):
            read(tmp_path / "a.mat")


def test_a_folder_of_like_files_is_a_series(tmp_path, text, disk, frame):
    for number, growth, current in zip((1, 2, 10), GROWTH, (2, 2, 1), strict=True):
        text([f"{current} mA", frame * growth * current], name=f"frame_{number}.csv")
    text(["Tap water"], name="notes.txt")
    check(disk, recording := read(tmp_path), GROWTH, 2)
    assert "other files, 1 in all" in " ".join(recording.notes)
    text(["1 mA, in mV", frame], name="frame_11.csv")
    with pytest.raises(InputError, match=r"frame_11\.csv: it has another set-up"):
        read(tmp_path)
    text([frame], name="empty_1.csv")
    with pytest.raises(InputError, match="several series"):
        read(tmp_path)


def test_a_folder_takes_its_units_from_its_notes(tmp_path, text, disk, frame):
    for day, growth in enumerate(GROWTH, 1):
        text([500 * growth * frame], name=f"2024-12-0{day}.csv")
    text(["All values in mV, at 0.5 mA"], name="README")
    text(["in V, at 2 mA", 2 * frame], name="reference.txt")
    (tmp_path / "tank.png").write_bytes(bytes(range(256)))
    check(disk, read(tmp_path), GROWTH, 0.5)
    for file, name in zip(sorted(tmp_path.glob("*.csv")), ("30-11", "01-12", "02-12"), strict=True):
        file.rename(tmp_path / f"{name}-2024.csv")
    check(disk, read(tmp_path), GROWTH, 0.5)


@pytest.mark.parametrize("place", ["another sheet", "the sheet's name", "the number format"])
def test_a_workbook_gives_its_unit_anywhere(tmp_path, disk, rig, place):
    page = (book := Workbook()).active
    for row in rows(rig, ["value"], lambda v: [1000 * v]):
        page.append(row)
    if place == "another sheet":
        book.create_sheet("Notes").append(["Units", "mV"])
    page.title = "Tank (mV)" if place == "the sheet's name" else "Tank"
    for cell in page["E"] if place == "the number format" else []:
        cell.number_format = '0.00" mV"'
    book.save(tmp_path / "book.xlsx")
    check(disk, read(tmp_path / "book.xlsx"))


@pytest.mark.parametrize("name", ["frame", "time"])
def test_a_series_that_runs_backward_gives_a_warning(text, frame, name):
    header = [name, *(f"v{k}" for k in range(208))]
    for turns in [3, 2, 1], [1, 2, 3]:
        warnings = read(text([header, *([k, *frame] for k in turns)])).warnings
        assert ("run backward" in " ".join(warnings)) == (turns[0] == 3)


def test_a_serial_monitor_gives_its_times(text, frame):
    lines = [f"10:00:0{k}.5 -> " + ",".join(map(str, frame)) for k in range(3)]
    assert read(text(lines)).times == pytest.approx([0, 1, 2])


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize("contrast", [0.8, 0.1])
def test_pairs_that_step_against_the_drive(make_disk, rotated, contrast):
    disk = make_disk(contrast=contrast)
    truth = disk.measure(disk.quads(rotated=rotated), noise=0.001)
    backward = truth.voltages.reshape(16, 13)[:, ::-1].ravel()
    for values, options in (
        (backward, None),
        (truth.voltages, None),
        (backward, DataOptions(backward=True)),
    ):
        first = read(np.abs(values), options).first
        np.testing.assert_array_equal(first.measures, truth.measures)
        np.testing.assert_allclose(first.voltages, truth.voltages)


@pytest.mark.parametrize("skip", [0, 1, 2])
@pytest.mark.parametrize("depth", [0.1, 0.5])
def test_the_layout_of_a_deep_tank(disk, skip, depth):
    """Its potentials lie between those of a disk and those of points in a solid."""
    places = np.exp(2j * np.pi * np.arange(16) / 16)
    chords = np.abs(places[:, None] - places) + 0.05 * np.eye(16)
    patterns = disk.measure(disk.quads(skip, skip, rotated=True))
    values = (patterns.currents @ (depth / chords - np.log(chords)) * patterns.measures).sum(axis=1)
    first = read(np.abs(values) * np.random.default_rng(0).normal(1, 0.03, 208)).first
    np.testing.assert_array_equal(
        [first.currents, first.measures], [patterns.currents, patterns.measures]
    )


def test_numbered_names_do_not_make_volts_of_counts(text, frame):
    counts = np.round(3e4 * frame).astype(int)
    assert not read(text([[f"v{k + 1}" for k in range(208)], counts])).calibrated
    assert read(text([[f"v{k + 1} (uV)" for k in range(208)], counts])).calibrated


def gains(rig, name):
    return rows(rig, ["voltage", name], lambda v: [8 * v, 8] if v > -0.05 else [v, 1])


REFUSED = {  # the rows, what the message names, and the settings that resolve it
    "a gain column": (
        lambda r, f: gains(r, "gain"),
        "'gain'",
        {"columns": [*ABMN, "voltage", "gain"]},
    ),
    "a gain by another name": (
        lambda r, f: gains(r, "G"),
        "'g'",
        {"columns": [*ABMN, "v", "gain"]},
    ),
    "a gain in a title": (lambda r, f: ["PGA gain: 16", 16 * f], "data.gain", {"gain": 16}),
    "a gain in other words": (lambda r, f: ["amplified 50 times", 50 * f], "gain", {"gain": 50}),
    "gains with a times sign": (
        lambda r, f: rows(r, ["v", "range"], lambda v: [10 * v, "x10"] if v > -0.05 else [v, "x1"]),
        "'range'",
        {"columns": [*ABMN, "v", "gain"]},
    ),
    "a foreign unit after a comma": (
        lambda r, f: rows(r, ['"U, мВ"'], lambda v: [1000 * v]),
        "data.voltage_unit",
        {"voltage_unit": "mV"},
    ),
    "a unit that changes": (
        lambda r, f: [*rows(r, ["V"], lambda v: [v]), *rows(r, ["mV"], lambda v: [1000 * v])],
        "unit changes",
        None,
    ),
    "frames that are interleaved": (
        lambda r, f: [["frame", *ABMN, "v"], *([k, *reading] for reading in r for k in (1, 2))],
        "sort its rows by frame",
        None,
    ),
    "electrodes named out of turn": (
        lambda r, f: [x for d in drives(r) for x in (f"Electrode {d[0][0]}:", [y[4] for y in d])],
        "another order",
        None,
    ),
    "a factor in a title": (lambda r, f: ["volts x1000", 1000 * f], "data.gain", {"gain": 1000}),
    "a step for a unit": (lambda r, f: ["Unit: 0.1 mV", 1e4 * f], "data.gain", {"gain": 1e4}),
    "a foreign unit": (
        lambda r, f: ["Units: мВ", 1000 * f],
        "data.voltage_unit",
        {"voltage_unit": "mV"},
    ),
    "a foreign unit in a header": (
        lambda r, f: rows(r, ["U (мВ)"], lambda v: [1000 * v]),
        "data.voltage_unit",
        {"voltage_unit": "mV"},
    ),
    "ohms that are only implied": (
        lambda r, f: ["Transfer impedance", 1000 * f],
        "voltage_unit",
        {"voltage_unit": "ohm"},
    ),
    "two currents": (lambda r, f: ["set 1 mA, read 2 mA", 2 * f], "data.current", {"current": 2}),
    "unknown names": (
        lambda r, f: [["e", "k", "l", "o", "Wert (mV)"], *([*q, 1000 * v] for *q, v in r)],
        "data.columns",
        {"columns": [*ABMN, "voltage"]},
    ),
    "parts without names": (
        lambda r, f: np.c_[f, 0.4 * f] / 1.16**0.5,
        "data.columns",
        {"columns": ["real", "imag"]},
    ),
    "parts on one line": (
        lambda r, f: [(f * np.exp(-0.3j)).view(float)],
        "",
        {"columns": ["real", "imag"]},
    ),
    "frequencies": (
        lambda r, f: [["freq = 10 kHz", "freq = 50 kHz"], *np.c_[1.1 * f, f]],
        "data.frequency",
        {"frequency": 5e4},
    ),
    "frequencies without a unit": (
        lambda r, f: [["f=1000", "f=5000"], *np.c_[1.1 * f, f]],
        "data.frequency",
        {"frequency": 5e3},
    ),
    "bare frequencies": (lambda r, f: [[1000, 5000, 50000], *np.outer(f, GROWTH)], "sweep", None),
    "a frequency a row": (
        lambda r, f: [["1 kHz", *1.1 * f], ["5 kHz", *f]],
        "data.frequency",
        {"frequency": 5e3},
    ),
    "a frequency a block": (
        lambda r, f: stacked([f, f], lambda k: [f"{k + 1} kHz"]),
        "frequency changes",
        None,
    ),
    "drives named out of turn": (
        lambda r, f: [
            row for d in drives(r) for row in ("Drive {}-{}".format(*d[0]), [x[4] for x in d])
        ],
        "another order",
        None,
    ),
    "pairs turned into dates": (
        lambda r, f: [
            ["drive", "measure", "v"],
            *([f"{b}-May", f"{n}-Jun", v] for _, b, _, n, v in r),
        ],
        "dates",
        None,
    ),
    "a unit on some rows only": (
        lambda r, f: [[f"{v} V" if v > 0.05 else v] for v in f],
        "expected a unit",
        None,
    ),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_what_is_not_understood_is_refused_with_its_remedy(text, disk, rig, frame, kind):
    make, cause, remedy = REFUSED[kind]
    path = text(make(rig, frame))
    with pytest.raises(InputError, match=cause or "data"):
        read(path)
    if remedy:
        check(disk, read(path, DataOptions(**remedy)))


@pytest.mark.parametrize("angle", [-0.35, 0.75, 1.2])
def test_a_short_list_of_columns_repeats(text, frame, angle):
    series = np.outer([1, 1.02], frame * np.exp(1j * angle))
    parts = np.ascontiguousarray(series.T).view(float)
    with pytest.raises(InputError, match=r"data\.columns"):
        read(text(parts))
    for data, names in (
        (parts, ["real", "imag"]),
        (text(np.c_[np.full(208, 9.5), parts]), ["skip", "real", "imag"]),
    ):
        recording = load(data, Request(DataOptions(columns=names), keep_complex=True))
        np.testing.assert_allclose(list(recording.frames()), -series)
    for names, cause in (["real", "imag", "skip"] * 2, "do not fill 4"), (["Wert"], "unknown name"):
        with pytest.raises(InputError, match=cause):
            read(parts, DataOptions(columns=names))


ANGLES = np.linspace(0, 2 * np.pi, 12, endpoint=False)
RADII = 12 + 2 * np.cos(2 * ANGLES)
POINTS = RADII[:, None] * np.c_[np.cos(ANGLES), np.sin(ANGLES)]
OUTLINES = {
    "inches": [["x (in)", "y (in)"], *POINTS / 2.54],
    "inches in a title": ["Traced in inches", *POINTS / 2.54],
    "millimetres in a title": ["# all lengths in millimeters", *10 * POINTS],
    "metres under the names": [["y", "x"], ["m", "m"], *POINTS[:, ::-1] / 100],
    "units in cells": [[f"{x} mm", f"{y} mm"] for x, y in 10 * POINTS],
    "a unit column": [["x", "y", "unit"], *([*point, "mm"] for point in 10 * POINTS)],
    "two rows": POINTS.T,
    "two named rows": [["x_mm", *10 * POINTS[:, 0]], ["y_mm", *10 * POINTS[:, 1]]],
    "numbered points": [[k + 1, *point] for k, point in enumerate(POINTS)],
    "polar": [["angle_deg", "radius_cm"], *np.c_[np.degrees(ANGLES), RADII]],
    "polar, in radians": [["r (mm)", "theta"], *np.c_[10 * RADII, ANGLES]],
    "JSON": [json.dumps({"units": "mm", "points": (10 * POINTS).tolist()})],
    "JSON records": [json.dumps([{"x": x, "y": y} for x, y in POINTS.tolist()])],
}


@pytest.mark.parametrize("kind", OUTLINES)
def test_outlines_as_tables(text, kind):
    np.testing.assert_allclose(outline_from(text(OUTLINES[kind])), POINTS, atol=1e-9)


def test_outlines_in_other_files(tmp_path):
    book = Workbook()
    for row in [["x", "y"], *POINTS.tolist()]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.save(tmp_path / "b.npy", POINTS.T)
    np.savez(tmp_path / "c.npz", y=POINTS[:, 1], x=POINTS[:, 0])
    savemat(tmp_path / "d.mat", {"outline_mm": 10 * POINTS, "electrodes": 16})
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(outline_from(path), POINTS, atol=1e-9)


@pytest.mark.parametrize(
    "header", ["x (px),y (px)", "x_mm,y_cm", "x (yd),y (yd)", "scale 1:10", "900 mm round"]
)
def test_an_outline_of_doubtful_size_is_refused(text, header):
    with pytest.raises(InputError, match="one unit"):
        outline_from(text([header, *POINTS]))


def test_a_diameter_is_not_taken_for_a_radius(text):
    with pytest.raises(InputError, match="radius and angle"):
        outline_from(text([["angle_deg", "diameter_cm"], *np.c_[np.degrees(ANGLES), 2 * RADII]]))


@pytest.mark.parametrize("first", ["14,", ",0", "14,#DIV/0!", "about 14,0"])
def test_a_faulty_first_point_is_not_taken_for_a_title(text, first):
    for above in [], ["x,y"]:
        with pytest.raises(InputError, match="line"):
            outline_from(text([*above, first, *POINTS[1:]]))


def random_file(random, quads, series):
    """Lines that hold these frames, which are in V at 1 mA, in a random combination of forms."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    milliamps, (unit, size) = pick(1, 0.5, 5), pick(("V", 1), ("mV", 1e3), ("µV", 1e6), ("Ohm", 0))
    gain, place = pick(1, 1, 1, 1, 20), pick("title", "header", "cells", "column")
    series = pick(np.abs, np.positive)(series) * gain * (size * milliamps or 1e3)
    titles = [pick("Run 3", "# tank", "Date: 2024-01-02"), *[f"Gain = {gain}"] * (gain > 1)]
    titles += [pick("Units: {}", "values in {}", "Y_Unit_Label\t{}").format(unit)] * (
        place == "title"
    )
    current = pick(f"{milliamps} mA", f"{1000 * milliamps:g}uA", None)
    titles += [pick("Injection {} at 10 kHz", "I = {}").format(current)] if current else []
    names, label = pick(
        (ABMN, lambda k, q: q),
        (["drive", "measure"], lambda k, q: ["{}-{}".format(*q), "{2}-{3}".format(*q)]),
        (["channel"], lambda k, q: ["E{}_E{}_E{}_E{}".format(*q)]),
        (["index"], lambda k, q: [k]),
        ([], lambda k, q: []),
    )
    order = np.arange(len(quads))
    order = pick(order, np.roll(order, 52), random.permutation(order)) if names else order
    width = 1 if names else pick(1, len(quads) // quads.max(), len(quads))
    value = pick("voltage", "value") + pick(" ({})", " [{}]", "_{}").format(unit) * (
        place == "header"
    )
    header = [*names, *[value] * width, *["unit"] * (place == "column"), *["I_mA"] * (not current)]
    delimiter, marker = pick(",", ";", "\t", " "), pick("", "# next", "Frame {}", "s", None)
    decimal = pick(".", ",") if delimiter != "," else "."
    lines = [*titles, delimiter.join(header)]
    for number, values in enumerate(series):
        lines += [marker.format(number)] if number and marker is not None else []
        for row in order.reshape(-1, width):
            cells = [*label(row[0], quads[row[0]].tolist())]
            cells += [f"{values[k]:.8g}" + f" {unit}" * (place == "cells") for k in row]
            cells += [unit] * (place == "column") + [milliamps] * (not current)
            lines.append(delimiter.join(map(str, cells)).replace(".", decimal))
    return lines, gain


def test_random_combinations_give_the_same_readings_or_a_refusal(text, disk):
    accepted = 0
    for seed in range(60):
        random = np.random.default_rng(seed)
        quads, growth = disk.quads(rotated=seed % 2), GROWTH[: 1 + seed % 3]
        lines, gain = random_file(random, quads + 1, np.outer(growth, disk.measure(quads).voltages))
        try:
            recording = read(text(lines))
        except InputError:
            continue
        assert gain == 1, seed
        check(disk, recording, growth)
        accepted += 1
    assert accepted >= 40  # a reader that refused everything would pass otherwise


@pytest.mark.parametrize(
    ("told", "variable"), [({}, "log_change"), ({"boundary.height": "plane"}, "conductivity")]
)
def test_the_real_bench_rig_shows_its_metal_and_plastic(public_data, told, variable):
    """Its water is deep, so unless it is told otherwise polyeit gives only the change."""
    (file,) = public_data("bench_rig/metal_1_plastic_5.csv")
    tank = {"boundary.radius": 3, "electrodes.width": 0.4, "data.columns": ["real", "imag"]}
    found = polyeit.reconstruct(file, overrides=tank | told).isel(frame=1)
    for cell, electrode in (np.argmax, 1), (np.argmin, 5):
        at = cell(found[variable].values)
        distances = np.hypot(found.electrode_x - found.x[at], found.electrode_y - found.y[at])
        assert distances.values.argmin() + 1 == electrode
