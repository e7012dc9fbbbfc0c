"""A lab's own files through a study, and the posterior that it can predict beforehand."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import polyeit
from polyeit.imaging.settings.loader import load_settings
from polyeit_studies.cases import smooth_bodies
from polyeit_studies.study import Study

TURN = np.linspace(0, 2 * np.pi, 60, endpoint=False)
OVAL = np.c_[13 * np.cos(TURN), 9 * np.sin(TURN)]
SETTINGS = """
boundary: {outline: oval.txt, splines: 8, height: plane}
electrodes: {width: 1, height: 4, first_centre: 90, belt: false}
conductivity: {rings: 5}
tank: {data: runs, reference: runs/water.txt}
"""
SMALL = {"electrodes.count": 8, "conductivity.rings": 3, "boundary.splines": 4}


@pytest.fixture
def lab(tmp_path):
    (runs := tmp_path / "lab [1]" / "runs").mkdir(parents=True)
    np.savetxt(runs.parent / "oval.txt", OVAL)
    (params := runs.parent / "tank.yaml").write_text(SETTINGS)
    for name, spot in {"water": 99, "left": -6, "right": 6}.items():
        made = polyeit.simulate(
            lambda x, y, spot=spot: np.where(np.hypot(x - spot, y) < 3, 0.05, 0.3),
            params=params,
            overrides={"electrodes.count": 12},
            currents="adjacent",
            noise=1e-4,
        )
        potentials = made.voltages.reshape(12, 12)
        np.savetxt(runs / f"{name}.txt", (potentials - np.roll(potentials, -1, 1)).reshape(1, -1))
    (runs / "broken.txt").write_text("1 2 3")
    Image.new("RGB", (40, 40), "red").save(runs / "left.JPG")
    return params


def test_one_file_of_settings_takes_a_lab_to_its_gallery(lab, tmp_path):
    command = [sys.executable, "-m", "polyeit", "run", lab, "--out", "study", "--until", "tank"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    text = (tmp_path / "study/summary.json").read_text(encoding="utf-8")
    summary = json.loads(text)
    assert [row["case"] for row in summary["tank"]["cases"]] == ["left", "right"]
    assert any("broken.txt" in warning for warning in summary["warnings"])
    assert str(tmp_path) not in text and "Zenodo" not in text and "pear" not in text
    for name, spot in (("left", -6), ("right", 6)):
        image = xr.open_zarr(tmp_path / f"study/tank/{name}/result.zarr", chunks=None)
        lowest = image.isel(cell=int(image.log_change.values.argmin()))
        assert np.hypot(lowest.x - spot, lowest.y) < 2.5


@pytest.mark.parametrize(
    ("data", "names"),
    [
        ("runs", ["broken.txt", "left.txt", "right.txt"]),
        ("runs/*t.*", ["left.txt", "right.txt"]),
        ("[runs/right.txt, runs, runs/r*.txt]", ["right.txt", "runs"]),
    ],
)
def test_cases_are_named_from_the_settings_folder(lab, data, names):
    lab.write_text(SETTINGS.replace("data: runs", f"data: {data}"))
    assert [path.name for path in load_settings(lab).tank.cases] == names


def test_data_that_are_not_there_are_refused_before_any_work(lab, tmp_path):
    for count in ([], ["electrodes.count=12"]):
        with pytest.raises(polyeit.InputError, match=r"tank\.data names no file"):
            Study.checked(lab, tmp_path, ["tank.data=nowhere/*.txt", "tank.reference=null", *count])


def test_simulated_bodies_lie_near_the_stated_outline(lab, tmp_path):
    for body in smooth_bodies(Study.checked(lab, tmp_path, ())).values():
        x, y = body["outline"].T
        assert 0.002 < np.abs(np.hypot(x / 13, y / 9) - 1).max() < 0.05


def test_noise_in_volts_is_simulated_and_assumed():
    clean = polyeit.simulate(0.3, noise=0)
    noisy = polyeit.simulate(0.3, noise_volts=0.003)
    assert np.std(noisy.voltages - clean.voltages) == pytest.approx(0.003, rel=0.15)
    told = {"noise.volts": 0.003, "conductivity.rings": 3}
    assert polyeit.reconstruct(noisy, overrides=told).noise["median_volts"] == pytest.approx(0.003)
    with pytest.raises(polyeit.InputError, match="not both"):
        polyeit.simulate(0.3, noise=0.01, noise_volts=0.003)
    with pytest.raises(polyeit.InputError, match="both given"):
        load_settings("paper", told)


@pytest.mark.parametrize("body", ["plane", "solid", "surrogate"])
def test_the_predicted_posterior_is_a_fits(body):
    told = SMALL | {"noise.volts": 0.002, "fit.probes": 0}
    told |= {"boundary.height": 8, "conductivity.layers": 2} if body == "solid" else {}
    model = polyeit.Model(overrides=told)
    surrogate = polyeit.collocate(model) if body == "surrogate" else None
    model = polyeit.Model(overrides=told, surrogate=surrogate)
    data = polyeit.simulate(0.35, overrides=told, currents="trigonometric", noise_volts=0.002)
    image = polyeit.reconstruct(data, overrides=told, prior_factor=model.prior_factor)
    factor = model.posterior_factor(data, 0.002, image.parameters)
    spread = np.log(10) * np.linalg.norm(factor[model.groups["conductivity"]], axis=1)
    assert spread == pytest.approx(image.posterior_log_std.values, rel=0.05)


def test_the_predicted_posterior_is_the_textbooks():
    model, data = polyeit.Model(overrides=SMALL), polyeit.simulate(0.3, overrides=SMALL)
    noise = np.linspace(0.002, 0.02, len(data.voltages))
    prior, slope = (
        model.prior_factor @ model.prior_factor.T,
        model.jacobian(np.zeros(model.size), data),
    )
    gain = np.linalg.solve(slope @ prior @ slope.T + np.diag(noise**2), slope @ prior).T
    factor = model.posterior_factor(data.with_voltages(np.nan * noise), noise)
    np.testing.assert_allclose(factor @ factor.T, prior - gain @ slope @ prior, atol=1e-9)
    with pytest.raises(polyeit.InputError, match="positive"):
        model.posterior_factor(data, 0)
