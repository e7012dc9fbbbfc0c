"""`polyeit reconstruct` and its Python twin, from files to result folders."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import polyeit
from polyeit.cli import main
from polyeit.imaging import pipeline
from polyeit.imaging.reports.report import write_report
from polyeit.imaging.settings.loader import load_settings
from polyeit_studies.phantoms import Bumps, simulate

QUICK = {
    "boundary.radius": [14, 14],
    "conductivity.rings": 5,
    "electrodes.first_centre": 0,
    "fit.corrections": 0,
    "fit.probes": 0,
}
FLAGS = [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]
PLACE = 6 + 4j


@pytest.fixture(scope="module")
def measurement():
    told = load_settings(None, QUICK).with_electrode_count(8)
    place = PLACE * np.exp(-1j * told.frame.rotation)
    body = replace(told.setup.body(), conductivity=Bumps(0.3, ((place, 3, 1),)))
    return simulate(body, np.random.default_rng(0))


@pytest.fixture(scope="module")
def usual(measurement):
    return polyeit.reconstruct(measurement, overrides=QUICK)


def save(path, measurement):
    path.parent.mkdir(exist_ok=True)
    patterns = {
        "CurrentPattern": measurement.currents[::8].T,
        "MeasPattern": measurement.measures[:8].T,
    }
    savemat(path, patterns | {"Uel": measurement.voltages.reshape(7, 8).T})
    return str(path)


def peak(found):
    weights = np.maximum(found.conductivity - 0.45, 0) * found.area
    return complex(((found.x + 1j * found.y) * weights).sum() / weights.sum())


def test_a_result_folder_holds_what_python_returns(tmp_path, measurement, usual):
    assert (
        main(["reconstruct", save(tmp_path / "a.mat", measurement), "--out", str(tmp_path), *FLAGS])
        == 0
    )
    cells, electrodes, rim = (
        np.genfromtxt(tmp_path / "a" / f"{name}.csv", delimiter=",", names=True)
        for name in ("conductivity", "electrodes", "boundary")
    )
    assert cells.dtype.names == ("x", "y", "area", "conductivity", "log_std", "posterior_log_std")
    assert electrodes.dtype.names == ("electrode", "x", "y", "contact_impedance")
    assert np.hypot(rim["x"], rim["y"]) == pytest.approx(14)
    assert cells["area"].sum() == pytest.approx(np.pi * 14**2)
    assert cells["conductivity"] == pytest.approx(usual.conductivity.values)
    assert abs(peak(usual) - PLACE) < 1
    stored = xr.open_zarr(tmp_path / "a" / "result.zarr")
    xr.testing.assert_allclose(stored, usual)
    assert stored.conductivity.units == "mS/cm"
    assert (stored.format_version, stored.complete) == (1, True)
    summary = json.loads((tmp_path / "a" / "summary.json").read_bytes())
    assert summary["warnings"] == []
    assert summary["circumference"] == pytest.approx(2 * np.pi * 14)


@settings(max_examples=5)
@given(st.integers(0, 7), st.booleans())
def test_renumbering_the_electrodes_leaves_the_picture(measurement, usual, first, clockwise):
    old = (first + np.arange(8) * (-1 if clockwise else 1)) % 8
    renumbered = polyeit.Measurement(
        measurement.currents[:, old], measurement.measures[:, old], measurement.voltages
    )
    found = polyeit.reconstruct(
        renumbered,
        overrides=QUICK | {"electrodes.first_centre": None, "electrodes.angles": 45 * old},
    )
    assert abs(peak(found) - peak(usual)) < 0.5
    assert found.electrode_x.values == pytest.approx(usual.electrode_x.values[old], abs=0.5)
    assert found.electrode_y.values == pytest.approx(usual.electrode_y.values[old], abs=0.5)
    assert (found.electrode_angle_low <= found.electrode_angle_high).all()


def test_a_batch_images_the_good_files_and_keeps_namesakes_apart(tmp_path, measurement, capsys):
    (tmp_path / "empty.csv").touch()
    doubled = measurement.with_voltages(2 * measurement.voltages)
    one, two = save(tmp_path / "1" / "a.mat", measurement), save(tmp_path / "2" / "a.mat", doubled)
    out = tmp_path / "out"
    assert main(["reconstruct", str(tmp_path / "empty.csv"), one, "--out", str(out), *FLAGS]) == 2
    assert "empty.csv" in capsys.readouterr().err
    assert main(["reconstruct", two, one, "--out", str(out), *FLAGS]) == 0
    assert sorted(path.name for path in out.iterdir()) == ["a", "a-2"]
    first, second = (xr.open_zarr(out / name / "result.zarr").conductivity for name in ("a", "a-2"))
    assert (first / second).values == pytest.approx(2)


def test_a_solid_result_has_heights_and_a_format_of_its_own(tmp_path):
    solid = QUICK | {"boundary.height": 10, "electrodes.z": [7, 3], "electrodes.count": 8}
    solid |= {"conductivity.layers": 2, "conductivity.rings": 2, "electrodes.first_centre": 90}
    data = polyeit.simulate(0.3, overrides=solid, mesh="paper")
    found = polyeit.reconstruct(data, overrides=solid, out=tmp_path)
    cells, electrodes = (
        np.genfromtxt(tmp_path / f"{name}.csv", delimiter=",", names=True)
        for name in ("conductivity", "electrodes")
    )
    assert cells.dtype.names[:6] == ("x", "y", "z", "volume", "conductivity", "log_std")
    assert cells["volume"].sum() == pytest.approx(np.pi * 14**2 * 10)
    assert cells["conductivity"] == pytest.approx(0.3, rel=0.1)
    assert electrodes["z"] == pytest.approx([7, 3] * 4, abs=0.5)
    assert found.format_version == xr.open_zarr(tmp_path / "result.zarr").format_version == 2
    write_report(tmp_path, found.assign(electrode_angle=found.electrode_angle + 3))
    page = (tmp_path / "report.html").read_text()
    assert "The solid body" in page and "clockwise from 90°" in page


def test_a_file_of_the_users_is_never_replaced(tmp_path, measurement):
    (tmp_path / "boundary.csv").write_text("mine")
    with pytest.raises(polyeit.InputError, match="did not write it"):
        polyeit.reconstruct(measurement, overrides=QUICK, out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_failed_fit_leaves_the_earlier_result(tmp_path, measurement):
    polyeit.reconstruct(measurement, overrides=QUICK, out=tmp_path)
    before = (tmp_path / "conductivity.csv").read_bytes()
    with pytest.raises(polyeit.InputError):
        polyeit.reconstruct(measurement.select(np.arange(6)), overrides=QUICK, out=tmp_path)
    assert (tmp_path / "conductivity.csv").read_bytes() == before


def test_warnings_lead_the_report_and_names_stay_text(tmp_path, measurement, capsys):
    millivolts = measurement.with_voltages(1000 * measurement.voltages)
    file = save(tmp_path / "<img src=x>{{7*7}}.mat", millivolts)
    assert main(["reconstruct", file, "--out", str(tmp_path), *FLAGS]) == 0
    assert "Check the units" in capsys.readouterr().err
    page = next(tmp_path.glob("*/report.html")).read_text()
    assert "<h1>&lt;img src=x&gt;{{7*7}}.mat</h1>" in page
    assert page.index("Check the units") < page.index("<figure>")


def test_a_series_streams_to_disk_as_it_is_in_memory(tmp_path, measurement, monkeypatch):
    monkeypatch.setattr(pipeline, "BLOCK", 2)
    frames = np.outer([1, 1.1, np.nan, 1.3, 3], measurement.voltages)
    loaded = polyeit.Reconstructor(overrides=QUICK, reference=measurement)
    held, stored = (loaded(measurement.with_voltages(frames), out=out) for out in (None, tmp_path))
    xr.testing.assert_allclose(held, stored)
    assert stored.frame.values.tolist() == [1, 2, 3, 4, 5]
    ratios = np.exp(-stored.log_change.mean("cell"))
    assert ratios.values == pytest.approx([1, 1.1, np.nan, 1.3, 3], rel=0.02, nan_ok=True)
    assert any(text.startswith("Frame 3: ") for text in stored.warnings)
    last = np.genfromtxt(tmp_path / "conductivity.csv", delimiter=",", names=True)
    assert last["change"] == pytest.approx(stored.change[-1].values)
    assert "data:image/gif" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("fault", ["shapes", "samples", "count", "store"])
def test_bad_arguments_name_their_cause(tmp_path, measurement, fault):
    arguments, cause = {
        "shapes": ({"data": measurement.with_voltages(np.ones(3))}, "expected currents"),
        "samples": ({"samples": 10**9}, "from 0 to 100,000"),
        "count": ({"overrides": {"electrodes.count": 16}}, "has 8 electrodes"),
        "store": ({"surrogate": tmp_path}, "surrogate"),
    }[fault]
    with pytest.raises(polyeit.InputError, match=cause):
        polyeit.reconstruct(**{"data": measurement} | arguments)


def test_blank_frames_stay_out_of_a_references_mean(measurement):
    reference = measurement.with_voltages(np.outer([1, 0, 1, np.nan], measurement.voltages))
    found = polyeit.reconstruct(measurement, overrides=QUICK, reference=reference)
    assert np.abs(found.log_change).max() < 0.01


def test_one_radius_is_a_circle_and_a_folder_is_never_a_url(tmp_path, measurement, usual):
    polyeit.reconstruct(
        measurement, overrides=QUICK | {"boundary.radius": 14}, out=tmp_path / "a::b"
    )
    cells = np.genfromtxt(tmp_path / "a::b" / "conductivity.csv", delimiter=",", names=True)
    assert cells["conductivity"] == pytest.approx(usual.conductivity.values)
