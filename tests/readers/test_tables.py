import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from polyeit.imaging.readers.options import DataOptions, Request
from polyeit.imaging.readers.read import load, read
from polyeit.numerics.common import InputError

HEADER = ["source", "sink", "positive", "negative", "current_mA", "voltage_V"]


def reading_rows(disk, current=2.0, volt=1.0, milliamp=1.0):
    quads = disk.quads(driven=True)
    values = disk.measure(quads).voltages * current / volt
    return [
        [*q, current / milliamp, v]
        for q, v in zip((quads + 1).tolist(), values.tolist(), strict=True)
    ]


def write(folder, rows, delimiter=",", decimal=".", encoding="utf-8"):
    lines = (delimiter.join(str(cell).replace(".", decimal) for cell in row) for row in rows)
    (folder / "table").write_text("\n".join(lines) + "\n", encoding)
    return folder / "table"


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    current=st.sampled_from([("Current (mA)", 1), ("I[µA]", 1e-3), ("current_A", 1e3)]),
    voltage=st.sampled_from([("voltage_V", 1), ("U (mV)", 1e-3), ("voltage_microvolts", 1e-6)]),
    case=st.sampled_from([str, str.lower, lambda name: name.upper().replace("Μ", "µ")]),
    columns=st.permutations(range(6)),
    above=st.sampled_from([[], [["Tank trial", 3], []], [[2024]]]),
    random=st.randoms(use_true_random=False),
)
def test_however_it_is_saved(
    tmp_path_factory, disk, marks, encoding, current, voltage, case, columns, above, random
):
    rows = reading_rows(disk, 2, voltage[1], current[1])
    random.shuffle(rows)
    header = [case(name) for name in (*HEADER[:4], current[0], voltage[0])]
    rows = [[row[column] for column in columns] for row in (header, *rows)]
    rows.insert(9, [""] * 6)
    disk.check(read(write(tmp_path_factory.mktemp("t"), above + rows, *marks, encoding)), 256)


def test_units_under_the_names(tmp_path, disk):
    rows = [[*HEADER[:4], "current", "voltage"], ["-", "-", "", "", "A", "m V"]]
    disk.check(read(write(tmp_path, rows + reading_rows(disk, 2, 1e-3, 1e3))), 256)


def test_magnitudes_counted_from_zero_without_a_header(tmp_path, disk):
    rows = [[*(e - 1 for e in row[:4]), abs(row[5])] for row in reading_rows(disk, 1)]
    recording = read(write(tmp_path, rows))
    disk.check(recording, 256)
    assert any("from 0" in note for note in recording.notes)


def test_missing_values_and_negative_currents(tmp_path, disk):
    rows = reading_rows(disk, -2)
    rows[3][5], rows[4][5], rows[5][5] = "", "#N/A", 9.9e37
    rows[6][4], rows[7][5] = 0, "-Infinity"
    disk.check(read(write(tmp_path, [HEADER, *rows])), 251)


def test_other_columns_are_passed_over(tmp_path, disk):
    header = ["i", "n", "voltage_std_V", "current_std", *HEADER, *"uvwxyz"]
    rows = [[k, 5, 0.1, 0.1, *row, *"notest"] for k, row in enumerate(reading_rows(disk))]
    disk.check(read(write(tmp_path, [header, *rows])), 256)
    rows = [[k, *row[:4], row[5]] for k, row in enumerate(reading_rows(disk, 1), 1)]
    disk.check(read(write(tmp_path, [["i", *HEADER[:4], "u"], *rows])), 256)


def test_three_decimals_beside_a_whole_current(tmp_path, disk):
    rows = [[*row[:4], 100, f"{row[5]:.3f}"] for row in reading_rows(disk, 100, 1e-2)]
    voltages = read(write(tmp_path, [HEADER, *rows], ";", ",")).first.voltages
    np.testing.assert_array_equal(voltages, [float(row[5]) for row in rows])


def test_a_table_cut_short(tmp_path, disk):
    for length in 12, 100, 129:
        with pytest.raises(InputError, match=f"at line {length + 1}"):
            read(write(tmp_path, [HEADER, *reading_rows(disk)[:length]]))


def test_time_stamps_divide_frames_only_where_readings_repeat(tmp_path, disk):
    rows = reading_rows(disk)
    for frames, body in (1, rows), (2, rows + rows[::-1]):
        stamped = [[k // 30, *row] for k, row in enumerate(body)]
        recording = read(write(tmp_path, [["time_s", *HEADER], *stamped]))
        disk.check(recording, 256)
        np.testing.assert_array_equal(list(recording.frames()), [recording.first.voltages] * frames)


def test_channels_in_mixed_units_and_a_spreadsheet_error_for_a_time(tmp_path, disk):
    quads = disk.quads()
    names = ["_".join(map(str, quad)) + "_V" for quad in quads + 1]
    rows = [[time, *disk.measure(quads).voltages] for time in ("#DIV/0!", 1)]
    assert read(write(tmp_path, [["time", *names], *rows])).frame_count == 2
    names[9] = names[9].replace("V", "mV")
    with pytest.raises(InputError, match=r"data\.voltage_unit"):
        read(write(tmp_path, [["time", *names], *rows]))


def test_a_frame_column_makes_a_series(tmp_path, disk):
    rows = [[frame, *row] for frame in (1, 2, 3) for row in reading_rows(disk, frame, 1 / frame)]
    recording = read(write(tmp_path, [["frame", *HEADER], *rows]))
    expected = np.outer([1, 2, 3], recording.first.voltages)
    np.testing.assert_allclose(list(recording.frames()), expected)
    cut = read(write(tmp_path, [["frame", *HEADER], *rows[:-1]]))
    assert cut.frame_count == 2
    assert "line 514" in cut.warnings[0]
    lacking = read(write(tmp_path, [["frame", *HEADER], *rows[:300], *rows[301:]]))
    expected[1, 44] = np.nan
    np.testing.assert_allclose(list(lacking.frames()), expected)
    with pytest.raises(InputError, match="line 258"):
        read(write(tmp_path, [["frame", *HEADER], *rows[:300], *rows[500:]]))


@pytest.mark.parametrize("spelling", ["E{:02}_E{:02}_E{:02}_E{:02}_mV", "{}-{}-{}-{} (mV)"])
def test_one_frame_a_row(tmp_path, disk, spelling):
    quads = disk.quads(drive=7)
    values = disk.measure(quads).voltages * 1000
    rows = [["time", *(spelling.format(*quad) for quad in quads + 1)]]
    rows += [[f"2024-01-02 10:00:0{k}", *values * k] for k in (1, 2)]
    recording = read(write(tmp_path, rows))
    disk.check(recording, 192)
    np.testing.assert_allclose(list(recording.frames())[1], values / 500)


@pytest.mark.parametrize(
    "arrange",
    [
        lambda v: [v],
        lambda v: [[x] for x in v],
        lambda v: [["Frame 1"], *([x] for x in v)],
        lambda v: [[f"V{k + 1}" for k in range(208)], v],
        lambda v: [["Voltage (mV)"], *([x * 1000] for x in v)],
        lambda v: [[index, x] for index, x in enumerate(v)],
        lambda v: [[0.0, *v], [0.05, *v]],
        lambda v: [["", *range(208)], [0, *v], [1, *v]],
        lambda v: [["t", *(f"ch{k}" for k in range(208))], ["10:00", *v]],
        lambda v: [[*v, ""], ["# paused"], [*v, ""]],
    ],
)
@pytest.mark.parametrize("marks", [",.", ";,"])
def test_bare_numbers(tmp_path, disk, arrange, marks):
    values = np.abs(disk.measure(disk.quads()).voltages)
    disk.check(read(write(tmp_path, arrange(values), *marks)), 208)


def test_workbook(tmp_path, disk):
    book = Workbook()
    for row in [["Trial"], [], HEADER, *reading_rows(disk)]:
        book.active.append(row)
    book.active["F10"] = None
    book.save(tmp_path / "book.dat")
    disk.check(read(tmp_path / "book.dat"), 255)
    book.create_sheet("Notes", 0).append(["warm water", 21])
    book.save(tmp_path / "book.dat")
    disk.check(read(tmp_path / "book.dat"), 255)
    book.copy_worksheet(book["Sheet"])
    book.save(tmp_path / "book.dat")
    with pytest.raises(InputError, match=r"data\.variable"):
        read(tmp_path / "book.dat")
    disk.check(read(tmp_path / "book.dat:Sheet"), 255)


@pytest.mark.parametrize(
    ("row", "column", "cell", "message"),
    [
        (9, 5, "1.2.3", "line 10, column 6"),
        (9, 5, "(1.2)", "line 10, column 6"),
        (9, 5, "j", "line 10, column 6"),
        (1, 5, "oops", "line 2, column 6"),
        (9, 0, 2.5, "line 10: expected two pairs"),
        (9, 0, 200, "200 electrodes"),
        (9, 5, "1,5", "line 10 has 7 values"),
        (0, 5, "voltage (dBV)", r"data\.voltage_unit"),
        (0, 3, "other", "negative"),
    ],
)
def test_faults_are_located(tmp_path, disk, row, column, cell, message):
    rows = [list(HEADER), *reading_rows(disk)]
    rows[row][column] = cell
    with pytest.raises(InputError, match=f"table: .*{message}"):
        read(write(tmp_path, rows))


def test_a_late_fault_is_found_before_any_frame_is_used(tmp_path, disk):
    quads = disk.quads()
    values = disk.measure(quads).voltages
    rows = [["_".join(map(str, quad)) for quad in quads + 1], values, values, ["x", *values[1:]]]
    with pytest.raises(InputError, match="line 4, column 1"):
        read(write(tmp_path, rows))


def test_grouped_thousands_are_not_taken_for_decimals(tmp_path, disk):
    values = np.abs(disk.measure(disk.quads()).voltages)
    with pytest.raises(InputError, match="thousands"):
        read(write(tmp_path, [[f"{value * 4e4:,.0f}"] for value in values]))


def test_act3(tmp_path, make_disk):
    disk = make_disk(32)
    angles = 2 * np.pi * np.arange(1, 33) / 32
    usual = np.array(
        [np.cos(k * angles) for k in range(1, 17)] + [np.sin(k * angles) for k in range(1, 16)]
    )

    def save(patterns, sign=1):
        millivolts = 200 * patterns @ disk.resistance + np.arange(31)[:, None]  # a drifting ground
        np.savetxt(tmp_path / "v.txt", np.r_[0.2, sign * millivolts.ravel()])
        return tmp_path / "v.txt"

    disk.check(read(save(usual)), 992)
    with pytest.raises(InputError, match="quadrature"):
        read(save(usual, -1))
    np.savetxt(tmp_path / "other.dat", usual[::-1].ravel())
    disk.check(read(save(usual[::-1]), DataOptions(patterns=tmp_path / "other.dat")), 992)
    with pytest.raises(InputError, match=r"data\.patterns"):
        read(tmp_path / "v.txt")
    (tmp_path / "other.dat").rename(tmp_path / "ssout1.dat")
    disk.check(read(tmp_path / "v.txt"), 992)
    np.savetxt(tmp_path / "vq.txt", np.loadtxt(tmp_path / "v.txt") * np.r_[1, np.full(992, -0.1)])
    real = read(path := (tmp_path / "v.txt").rename(tmp_path / "vr.txt")).first.voltages
    whole = load(path, Request(keep_complex=True)).first.voltages
    np.testing.assert_allclose(whole, real * (1 - 0.1j), atol=1e-12)
