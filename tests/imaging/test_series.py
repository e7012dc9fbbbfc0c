"""Series: their curves, their breaths, their reports, and their stores."""

import asyncio
import json
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from zarr.buffer import default_buffer_prototype

import polyeit
from polyeit.cli import main
from polyeit.imaging import result_folder
from polyeit.imaging.changes import breaths_of, ventilation_indices, with_changes
from polyeit.imaging.frames import one_frame
from polyeit.imaging.reports.figures import curve_figure, image_variables

SMALL = {
    "boundary.radius": 15,
    "electrodes.first_centre": 90,
    "conductivity.rings": 4,
    "fit.corrections": 0,
    "fit.probes": 0,
}
CHEST = SMALL | {"subject": "chest", "electrodes.direction": "counterclockwise"}


def lungs(x, y):
    """The one at −x, the patient's right, takes twice the air."""
    return sum(a * np.exp(-((x - c) ** 2 + (y + 3) ** 2) / 18) for a, c in ((0.2, -7), (0.1, 7)))


@pytest.fixture(scope="module")
def breathing():
    """Four breaths of 4 s, from a device whose gains are unknown."""
    empty, full = (
        polyeit.simulate(
            lambda x, y, air=air: 0.3 * np.exp(-air * lungs(x, y)),
            overrides=SMALL,
            currents="adjacent",
            noise=0,
            mesh="paper",
        )
        for air in (0, 1)
    )
    pairs = np.eye(16) - np.roll(np.eye(16), 1, axis=0)
    ends = [pairs.T @ each.voltages.reshape(16, 16).T for each in (empty, full)]
    made = polyeit.Measurement.from_patterns(pairs, pairs, ends[0])
    rng, times = np.random.default_rng(0), np.arange(33) / 2
    air = np.sin(np.pi * times / 4) ** 2
    frames = made.voltages + np.outer(air, (ends[1] - ends[0]).T.ravel())
    frames *= rng.normal(1, 0.1, 256) * rng.normal(1, 1e-4, frames.shape)
    return polyeit.Measurement(
        made.currents,
        made.measures,
        frames,
        calibrated=False,
        times=times,
        warnings=("Cut short.",),
    )


def test_a_breathing_chest_leads_its_report_with_the_change(breathing, tmp_path):
    found = polyeit.reconstruct(breathing, overrides=CHEST, out=tmp_path)
    assert found.time.dims == ("frame",) and np.array_equal(found.time, breathing.times)
    assert found.warnings[0] == "Cut short." and any("own mean" in note for note in found.notes)
    assert np.corrcoef(found.mean_change, np.cos(np.pi * found.time / 2))[0, 1] > 0.99
    assert found.mean_change.values == pytest.approx(
        found.log_change.weighted(found.area).mean("cell").values
    )
    assert np.corrcoef(found.tidal, -lungs(found.x, found.y))[0, 1] > 0.9
    assert (found.breathing["breaths"], found.breathing["per_minute"]) == (4, pytest.approx(15))
    shares = found.breathing["shares"]
    assert shares["right"] == pytest.approx(2 / 3, abs=0.06) and shares["back"] > 0.7
    assert json.loads((tmp_path / "summary.json").read_bytes())["breathing"] == found.breathing
    page = (tmp_path / "report.html").read_text()
    assert page.count("medical device") == 1
    assert page.index("The tidal image") < page.index("The last frame")
    assert "do not give the conductivity" in page
    assert "conductivity" not in image_variables(one_frame(found))
    assert "the size is the prior’s" in page and "Circumference, with its" not in page
    centre = found.breathing["centre_of_ventilation"]
    assert (
        centre["front_to_back"] == pytest.approx(0.6, abs=0.03) and centre["right_to_left"] < 0.46
    )
    assert f"{found.breathing['global_inhomogeneity']:.2f}</td>" in page
    stored = np.load(tmp_path / "pixels.npy")
    assert stored == pytest.approx(polyeit.pixels(found).values, nan_ok=True)


def test_recordings_are_compared_on_one_page_that_says_which_does_not_breathe(
    breathing, tmp_path, monkeypatch
):
    monkeypatch.setattr("polyeit.imaging.batch._workers", lambda *_: 1)
    frames = {"<b>a#": slice(17), "b": slice(8, 25), "still": slice(2)}
    files = [tmp_path / f"{name}.npy" for name in frames]
    for file, part in zip(files, frames.values(), strict=True):
        np.save(file, breathing.voltages[part])
    settings = [f"--set={key}={value}" for key, value in CHEST.items()]
    assert main(["reconstruct", *map(str, files), "--out", str(tmp_path), *settings]) == 0
    page = (tmp_path / "comparison.html").read_text()
    assert page.count("<img") == 2 and "<b>" not in page and "./%3Cb%3Ea%23/report.html" in page
    for text in (page, still := (tmp_path / "still" / "report.html").read_text()):
        assert "No breathing was found. Fewer than 12 frames" in text
    assert "What varies most" in still


def first(measurement, count, factor=1):
    return polyeit.Measurement(
        measurement.currents, measurement.measures, factor * measurement.voltages[:count]
    )


def test_a_returned_series_never_takes_the_next_calls_values(breathing, tmp_path, monkeypatch):
    monkeypatch.setattr("polyeit.imaging.api._report", lambda *_: None)
    live = polyeit.Reconstructor(overrides=SMALL | {"fit.max_evaluations": 2})
    short = live(first(breathing, 2), out=tmp_path)
    monkeypatch.setattr(result_folder, "_MOST_HELD", 0)
    long = live(first(breathing, 2, 2), out=tmp_path)
    assert long.conductivity[0].values == pytest.approx(short.conductivity[0].values / 2)
    live(first(breathing, 2, 4), out=tmp_path)
    with pytest.raises(polyeit.InputError, match="was replaced"):
        long.conductivity.load()


@pytest.mark.parametrize(
    "read",
    [
        lambda store, kind: asyncio.run(store.get("chunk", kind)),
        lambda store, kind: asyncio.run(store.get_partial_values(kind, [("chunk", None)]))[0],
        lambda store, kind: store.get_sync("chunk", prototype=kind),
    ],
    ids=["get", "get_partial_values", "get_sync"],
)
def test_every_way_of_reading_notices_a_removed_store(tmp_path, read):
    (tmp_path / "zarr.json").touch()
    (tmp_path / "chunk").write_bytes(b"values")
    store, kind = result_folder._Unchanged(tmp_path, read_only=True), default_buffer_prototype()
    assert read(store, kind).to_bytes() == b"values"
    (tmp_path / "zarr.json").unlink()
    with pytest.raises(polyeit.InputError, match="was replaced or removed"):
        read(store, kind)


def made_up(curve, pattern):
    """A series with one pattern of change."""
    truth = polyeit.simulate(0.3, overrides=SMALL | {"conductivity.rings": 8}, mesh="paper").truth
    change = np.outer(curve, pattern(truth.x.values, truth.y.values))
    return truth.assign(log_change=(("frame", "cell"), change), misfit=("frame", 0 * curve))


def test_the_tidal_image_ignores_drift_and_missing_frames():
    frames = np.arange(801.0)
    curve = np.cos(2 * np.pi * frames / 40) / 2 + frames / 400
    curve[[7, 333]] = np.nan
    found = with_changes(made_up(curve, lungs))
    assert found.tidal.values == pytest.approx(-lungs(found.x, found.y).values)
    assert found.breathing["breaths"] == 20 and found.breathing["shares"]["left"] > 0.6


def test_steps_of_pressure_stay_out_of_the_tidal_image_and_the_enlarged_curve():
    frames = np.arange(1201.0)
    found = with_changes(
        made_up(np.cos(np.pi * frames / 10) / 2 - 4 * ((frames + 5) // 250), lungs)
    )
    assert found.tidal.values == pytest.approx(-lungs(found.x, found.y).values, rel=0.01)
    whole, near = curve_figure(found, breaths_of(found), np.arange(540, 620)).axes
    assert np.ptp(near.get_ylim()) < 0.1 * np.ptp(whole.get_ylim())


@pytest.mark.parametrize(("first", "fuller"), [(90, "first_half"), (270, "second_half")])
def test_a_chests_sides_go_by_the_numbers_unless_their_direction_is_given(first, fuller, tmp_path):
    told = SMALL | {"subject": "chest", "electrodes.first_centre": first}
    empty, full = (
        polyeit.simulate(body, overrides=told, currents="adjacent", noise=0).voltages
        for body in (0.3, lambda x, y: 0.3 - 0.03 * np.exp(-((x + 9) ** 2 + y**2) / 40))
    )
    patterns = polyeit.simulate(0.3, overrides=told, currents="adjacent")
    frames = empty + np.outer(np.sin(np.arange(60) / 4) ** 2, full - empty)
    data = polyeit.Measurement(patterns.currents, patterns.measures, frames)
    shares = polyeit.reconstruct(data, overrides=told, out=tmp_path).breathing["shares"]
    assert shares[fuller] > 0.8 and "left" not in shares
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "First half" in page and "from the feet" not in page


def test_the_centre_of_ventilation_and_the_inhomogeneity_of_an_image_worked_by_hand():
    fall = np.full((6, 6), np.nan)
    fall[1:3, 1:5] = [[10, 4, 0, -3], [4, 1, 0, 1]]
    found = ventilation_indices(fall, ("right", "left", "front", "back"))
    centre = {"front_to_back": (14 / 4 + 6 * 3 / 4) / 20, "right_to_left": (14 + 15 + 7) / 8 / 20}
    assert found["centre_of_ventilation"] == pytest.approx(centre)
    assert found["global_inhomogeneity"] == pytest.approx(6 / 18)


def test_a_solid_that_goes_to_and_fro_is_not_breathing():
    curve = np.cos(np.arange(200) / 3)
    found = with_changes(made_up(curve, lambda x, y: x + 0.5))
    assert "tidal" not in found and "rises about as much" in found.no_breathing
    assert found.temporal_std.values == pytest.approx(curve.std() * np.abs(found.x.values + 0.5))


def test_without_a_reference_a_moving_solid_leaves_no_ghost():
    series = made_up(np.zeros(9), lungs).drop_vars("log_change")
    visits = np.eye(9, series.sizes["cell"], 100)
    found = with_changes(series.assign(conductivity=(("frame", "cell"), 0.3 * np.exp(-visits))))
    assert found.mean_change.values == pytest.approx(
        -visits @ (found.area / found.area.sum()).values
    )


def test_changes_are_found_in_memory_that_does_not_grow(tmp_path):
    peaks = []
    for count in (1024, 8192):
        made_up(np.cos(np.arange(count) / 9), lungs).to_zarr(
            tmp_path, mode="w", consolidated=False, encoding={"log_change": {"chunks": (256, 288)}}
        )
        series = xr.open_zarr(tmp_path, consolidated=False, chunks=None)
        with_changes(series.isel(frame=slice(99)))  # imports are not counted
        tracemalloc.start()
        assert "tidal" in with_changes(series)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
