"""A folder of files is a series, and each frame is what its file gives alone."""

import numpy as np
import pytest

from polyeit.imaging.readers import read as reading
from polyeit.imaging.readers.read import read
from polyeit.numerics.common import InputError


def labelled(path, quads, *columns, header="a,b,m,n,u"):
    np.savetxt(path, np.c_[quads + 1, *columns], "%.7g", ",", header=header, comments="")


@pytest.fixture(scope="module")
def frames(disk):
    noise = np.random.default_rng(0).normal(1, 0.003, (30, 208))
    noise[0] = 1  # so that reciprocal readings cannot be told apart in the first file
    return disk.measure(disk.quads()).voltages * noise


@pytest.mark.parametrize(
    "names",
    [
        ("run 28-12-23", "run 09-01-24", "run 02-02-24"),
        ("28.12.2023", "9.1.2024", "2.2.2024"),
        ("12-28-2023", "01-09-2024", "02-02-2024"),
        ("28-12-23", "9-1-24", "2-2-24"),
        ("28122023", "09012024", "02022024"),
        ("23-12-28", "24-01-09", "24-02-02"),
        ("2024.1.5", "2024.1.20", "2024.2.1"),
        ("t 10-05-11", "t 10-05-41", "t 10-06-12"),
        ("13-05-00", "14-02-00", "15-01-00"),
    ],
)
def test_files_are_ordered_by_date(tmp_path, frames, names):
    for name, frame in zip(names, frames, strict=False):
        np.savetxt(tmp_path / f"{name}.csv", frame)
    np.testing.assert_allclose(read(tmp_path).whole().voltages, frames[:3])


def test_dates_with_two_orders_are_refused(tmp_path, frames):
    for name in "01-02-2024", "02-01-2024":
        np.savetxt(tmp_path / f"{name}.csv", frames[0])
    with pytest.raises(InputError, match="2024-12-31"):
        read(tmp_path)


def test_files_may_lack_readings_but_not_have_another_protocol(tmp_path, disk, frames):
    for k, lost in enumerate([[3, 50], [4, 100, 207], []]):
        kept = np.delete(np.arange(208), lost)
        labelled(tmp_path / f"{k}.csv", disk.quads()[kept], (1 + k) * frames[0, kept])
    whole = read(tmp_path).whole()
    assert np.isnan(whole.voltages).sum(axis=1).tolist() == [2, 3, 0]
    ratios = whole.voltages / disk.predict(whole) / [[1], [2], [3]]
    np.testing.assert_allclose(ratios[np.isfinite(ratios)], 1, 1e-6)
    labelled(tmp_path / "3.csv", disk.quads(1, 1), disk.measure(disk.quads(1, 1)).voltages)
    with pytest.raises(InputError, match=r"3\.csv: it has another set-up"):
        read(tmp_path)


@pytest.mark.parametrize("form", ["titled", "commas", "labelled", "metered", "timed", "npy"])
def test_few_of_many_like_files_are_read_in_full(tmp_path, disk, frames, form, monkeypatch):
    for k, frame in enumerate(frames):
        path, currents = tmp_path / f"frame_{k}", 1 + np.sin(k * np.arange(208)) / 100
        if form == "npy":
            np.save(path, frame)
        elif form == "labelled":
            labelled(path, disk.quads(), frame)
        elif form == "metered":
            labelled(path, disk.quads(), currents, currents * frame, header="a,b,m,n,current_mA,u")
        elif form == "timed":
            labelled(path, disk.quads(), frame, [k + 0.5] * 208, header="a,b,m,n,u,time_s")
        elif form == "commas":
            path.write_text(";".join(map(str, frame)).replace(".", ","))
        else:
            np.savetxt(path, 1e3 * frame, header=f"Frame {k}\nUnits: mV")
    calls, whole = [], reading.read_raw
    monkeypatch.setattr(reading, "read_raw", lambda *given: calls.append(1) or whole(*given))
    found = read(tmp_path).whole()
    np.testing.assert_allclose(found.voltages, frames, 2e-6)
    assert len(calls) <= 5
    assert form != "timed" or found.times == pytest.approx(np.arange(30))


def test_a_late_file_that_differs_is_read_in_full(tmp_path, disk, frames):
    for k, frame in enumerate(frames[:9]):
        np.savetxt(tmp_path / f"{k}.txt", frame, header="Current: 1 mA")
    np.savetxt(tmp_path / "5.txt", 1.1 * frames[5], header="Current: 1.1 mA")
    np.testing.assert_allclose(read(tmp_path).whole().voltages, frames[:9])
    np.savetxt(tmp_path / "4.txt", frames[4], header="Current: 1 mA\nGain: 2")
    with pytest.raises(InputError, match=r"4\.txt: it states a gain"):
        read(tmp_path)
    np.savetxt(tmp_path / "4.txt", disk.measure(disk.quads(1, 1)).voltages, header="Current: 1 mA")
    with pytest.raises(InputError, match=r"4\.txt: it has another set-up"):
        read(tmp_path)


def test_times_in_another_unit_are_converted_in_every_file(tmp_path, disk, frames):
    for k, frame in enumerate(frames[:5]):
        labelled(tmp_path / f"{k}", disk.quads(), frame, [50 * k] * 208, header="a,b,m,n,u,time_ms")
    assert read(tmp_path).times == pytest.approx(0.05 * np.arange(5))
