"""Files of bench rigs: their layouts, variables, number formats and sizes."""

from datetime import timedelta

import h5py
import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat

import polyeit
from polyeit.imaging.readers.options import DataOptions
from polyeit.imaging.readers.read import read
from polyeit.numerics.common import InputError
from polyeit.numerics.measurement.screening import screened


@pytest.fixture(scope="module")
def frame(disk):
    return disk.measure(disk.quads()).voltages


def test_readings_round_a_metal_core_are_kept(make_disk):
    disk = make_disk(centre=0, radius=0.72, contrast=-0.98)
    kept, findings = screened(given := disk.measure(disk.quads(), noise=0.002))
    assert not findings and np.array_equal(kept.voltages, given.voltages)


def test_readings_at_a_rail_do_not_change_the_skip(disk):
    truth = disk.measure(disk.quads(rotated=True), noise=0.002)
    rail = np.quantile(sizes := np.abs(truth.voltages), 0.85)
    found = read(sizes.clip(max=rail)).first
    np.testing.assert_array_equal(found.measures, truth.measures)
    np.testing.assert_allclose(found.voltages, np.where(sizes < rail, truth.voltages, np.nan))


@pytest.mark.parametrize("skip", [1, 2, 4])
def test_the_skip_of_a_tall_body_under_a_bending_amplifier(make_disk, skip):
    disk = make_disk(32)
    disk.resistance = np.exp(np.pi * disk.resistance)  # potentials fall as 1 / distance
    truth = disk.measure(disk.quads(skip, skip, driven=True))
    knee = 1.5 * np.quantile(np.abs(truth.voltages), 0.85)
    gains = np.random.default_rng(0).normal(1, 0.03, 1024)
    found = read(gains * np.tanh(truth.voltages / knee)).first
    np.testing.assert_array_equal(found.currents, truth.currents)


@pytest.mark.parametrize("share", [0, 0.1, 0.2, 0.4])
@pytest.mark.parametrize("floor", [0, 1, 2])
def test_a_common_mode_never_gives_the_wrong_order(make_disk, share, floor):
    disk = make_disk(contrast=0.2)
    truth = disk.measure(disk.quads(drive=7), noise=0.002)
    common = np.einsum("ki,ij,kj->k", np.abs(truth.measures), disk.resistance, truth.currents)
    values = np.abs(truth.voltages + share * common) + floor * np.median(np.abs(truth.voltages))
    try:
        found = read(values, DataOptions(drive_skip=7))
    except InputError as fault:
        assert "data.order" in str(fault) and (share or floor)
        found = read(values, DataOptions(drive_skip=7, order="from_first"))
    np.testing.assert_array_equal(found.first.measures, truth.measures)


def test_the_reference_settles_a_doubtful_layout(make_disk):
    water, metal = make_disk(contrast=0), make_disk(centre=0.3, radius=0.4, contrast=-0.98)
    reference, data = (
        np.abs(d.measure(d.quads(rotated=True), 0.05).voltages) for d in (water, metal)
    )
    with pytest.raises(InputError, match="drive_skip"):
        read(data)
    loaded = polyeit.Reconstructor(reference=reference)
    assert (
        "drive skip 0, measuring skip 0 and pairs counted from the drive" in loaded(data).notes[0]
    )
    other = water.measure(water.quads(1, 1))  # a frame that is in no doubt keeps its own
    assert "drive skip 1" in loaded._read(other.voltages).notes[0]


def test_an_object_beside_the_voltages_is_named(tmp_path, disk, frame):
    np.savez(path := tmp_path / "rig.npz", voltages=frame, setup={"board": 2})
    disk.check(recording := read(path), 208)
    assert "never read: setup" in " ".join(recording.notes)
    np.savez(path, voltages=frame, unit={"voltages": "mV"})
    with pytest.raises(InputError, match=r"data\.voltage_unit"):
        read(path)


def save_hdf5(path, **variables):
    """Each variable is its MATLAB class and its values."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, (kind, values) in variables.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def test_the_text_of_a_mat_file_gives_units_and_is_not_repeated(tmp_path, disk, frame):
    savemat(path := tmp_path / "rig.mat", {"v": 1e6 * frame, "Units": "uV", "who": "Ada Example"})
    disk.check(recording := read(path), 208)
    assert "Ada" not in repr(recording)
    save_hdf5(path, v=("double", 1e3 * frame), unit=("char", np.array([109, 86], "u2")))
    disk.check(read(path), 208)
    drives = np.eye(16) - np.roll(np.eye(16), 1, axis=0)
    volts = drives.T @ disk.resistance @ drives
    savemat(path, {"Inj": drives / 1e3, "Mpat": drives, "Uel": volts, "current_unit": "A"})
    assert read(path).first.currents.max() == pytest.approx(1)


def test_the_handle_of_a_matlab_object_is_no_data(tmp_path, disk, frame):
    handle = np.array([0xDD000000, 2, 1, 1, 1, 1], "u4")
    save_hdf5(path := tmp_path / "rig.mat", v=("double", [frame] * 6), time=("datetime", handle))
    disk.check(recording := read(path), 208)
    assert "never read: time" in " ".join(recording.notes)
    save_hdf5(path, v=("double", frame), unit=("string", handle))
    with pytest.raises(InputError, match=r"data\.voltage_unit"):
        read(path)


@pytest.mark.parametrize(
    ("name", "start", "step", "beside"),
    [
        ("t_rel", 0, 40_000, {}),
        ("t_rel", 0, 0.04, {}),
        ("time", 738_000.25, 0.04 / 86400, {}),
        ("time_s", 738_000.25, 0.04, {}),
        ("time", 1.7e12, 40, {}),
        ("time", 0, 40, {"time_unit": "ms"}),
    ],
)
def test_the_unit_of_times(tmp_path, frame, name, start, step, beside):
    variables = {"v": np.outer(frame, np.ones(5)), name: start + step * np.arange(5), **beside}
    savemat(tmp_path / "rig.mat", variables)
    assert read(tmp_path / "rig.mat").times == pytest.approx(0.04 * np.arange(5), abs=1e-4)


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize("blank", [False, True])
def test_eidors_rows_for_driven_pairs_need_no_mask(tmp_path, disk, rotated, blank):
    own = disk.measure(disk.quads(rotated=rotated))
    stim = [
        {"stim_pattern": own.currents[k] / 1e3, "meas_pattern": own.measures[k : k + 13]}
        for k in range(0, 208, 13)
    ]
    stim = np.array([tuple(s.values()) for s in stim], [(key, object) for key in stim[0]])
    for order in rotated, not rotated:
        every = disk.measure(disk.quads(rotated=order, driven=True))
        driven = (every.currents * every.measures).any(axis=1)
        savemat(
            path := tmp_path / "rig.mat", {"stim": stim, "vv": every.voltages * ~(driven & blank)}
        )
        if order == rotated:
            disk.check(read(path), 208)
        else:
            with pytest.raises(InputError, match="meas_select"):
                read(path)


def workbook(path, rows, column, number_format, hidden=()):
    page = (book := Workbook()).active
    for row in rows:
        page.append(row)
    for cell in page[column][1:]:
        cell.number_format = number_format
    for row in hidden:
        page.row_dimensions[row].hidden = True
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("number_format", "factor"),
    [
        ('0.0,"mV"', 1e6),
        ('#,##0.00,," V"', 1e6),
        ('#,##0" mV";[Red]-#,##0" mV"', 1e3),
        ('[<-100]0.00," V";0.0\\ \\m\\V', 1e3),
        ("0.00E+00", 1),
        ("0.000,", None),
    ],
)
def test_a_cell_is_what_its_format_shows(tmp_path, disk, frame, number_format, factor):
    rows = [[*"ABMN", "voltage"], *np.c_[disk.quads() + 1, (factor or 1) * frame].tolist()]
    path = workbook(tmp_path / "rig.xlsx", rows, "E", number_format)
    if factor:
        disk.check(read(path), 208)
    else:
        with pytest.raises(InputError, match=r"number format '0\.000,' of E2"):
            read(path)


@pytest.mark.parametrize("number_format", ["[h]:mm:ss", "h:mm:ss"])
@pytest.mark.parametrize("hidden", [[], [3]])
def test_times_past_a_day_and_hidden_rows(tmp_path, frame, number_format, hidden):
    rows = [["time", *(f"V{k}" for k in range(208))]]
    rows += [[timedelta(hours=10 * k), *frame] for k in range(6)]
    recording = read(workbook(tmp_path / "rig.xlsx", rows, "A", number_format, hidden))
    assert recording.times == pytest.approx(36000 * np.arange(6))
    assert ("hidden" in " ".join(recording.notes)) == bool(hidden)


@pytest.mark.parametrize("ruler", ["=" * 70, ">" * 70, "---Draeger EIT-Software---"])
def test_rulers_do_not_make_text_binary(tmp_path, disk, frame, ruler):
    path = tmp_path / "log"
    path.write_text(f"{ruler}\n" * 16 + "\n".join(map(str, frame)))
    disk.check(read(path), 208)


def test_too_many_columns_of_frames_are_refused_for_that(tmp_path, frame, monkeypatch):
    (path := tmp_path / "wide").write_text("".join(f"{v:.3f}," * 19_999 + "1\n" for v in frame))
    monkeypatch.setattr("polyeit.imaging.readers.read.read_table", lambda *_: 1 / 0)
    with pytest.raises(InputError, match="limit of 4,000,000 values"):
        read(path)
    path.write_text((",".join(f"{v:.3f}" for v in np.tile(frame, 20)) + "\n") * 1000)
    with pytest.raises(ZeroDivisionError):  # as many values in rows of frames go on to be read
        read(path)
