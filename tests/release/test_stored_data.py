"""What each release stored still opens, and is not lost. `record.py` made the archives."""

import json
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import polyeit
from polyeit.imaging.offline.store import Store
from polyeit_studies.running.plan import Plan
from polyeit_studies.running.summary import has_settings
from polyeit_studies.study import Study

QUICK = {"fit.corrections": 0, "fit.probes": 0}
STUDIES = [
    ("a883182", "small.yaml", "study"),
    ("b30caa3", "solid.yaml", "study"),
    ("5245911", "mesh.yaml", "mesh"),
    ("5245911", "small.yaml", "study"),
]
"""Each release, with the settings and the folder of a study. The first three have a surrogate."""


@pytest.fixture(autouse=True)
def unpacked(release, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(f"{release}.tar.xz"), tmp_path, filter="data")
    # The changelog's upgrade steps, for a setting that is gone and a default that has changed.
    for params in tmp_path.glob("*.yaml"):
        text = params.read_text().replace("prior: {leaks: true}\n", "")
        params.write_text(text + "contact: {range: [0.05, 1]}\n" * (params.stem == "mesh"))
    with chdir(tmp_path):
        yield


def run(*arguments):
    called = [sys.executable, "-m", "polyeit", "run", *arguments, "--set", "cluster.workers=1"]
    done = subprocess.run(called, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def stored(name):
    return xr.open_zarr(f"results/{name}/result.zarr", chunks=None).load()


def contents(folder):
    files = (path for path in Path(folder).rglob("[!.]*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def correlation(new, old):
    return np.corrcoef(new, old)[0, 1]


def assert_same_picture(new, old):
    """Loosely: a later release may correct the numbers, toward the water's true 0.3 mS/cm."""
    assert correlation(np.log(new.conductivity), np.log(old.conductivity)) > 0.9
    before, now = (float(result.conductivity.median()) for result in (old, new))
    assert min(0.95 * before, 0.3) < now < 1.05 * before


@pytest.mark.parametrize("release", ["a883182", "b30caa3", "5245911"])
def test_results_open_whole_and_are_drawn():
    stores = list(Path().rglob("result.zarr"))
    assert len(stores) == 2
    for store in stores:
        result = xr.open_zarr(store, chunks=None).load()
        assert result.complete and np.isfinite(result.conductivity).all()
        table = np.genfromtxt(store.with_name("conductivity.csv"), delimiter=",", names=True)
        last = np.atleast_2d(result.conductivity)[-1]
        assert table["conductivity"] == pytest.approx(last)
        assert polyeit.plot(result)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("release", ["b30caa3"])
def test_a_solids_series_and_a_phase_are_drawn():
    for result, options in (
        (stored("series"), {"variable": "tidal"}),
        (stored("series"), {"variable": "log_change", "frame": 5, "z": 7}),
        (stored("complex"), {"variable": "phase"}),
    ):
        assert polyeit.plot(result, **options)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("release", "params", "folder"), STUDIES[:3])
def test_a_surrogate_describes_its_own_body_and_suits_its_study(params, folder):
    store, study = Path(folder, "surrogate.zarr"), Study.checked(params, folder, ())
    settings = polyeit.Reconstructor(surrogate=store).settings
    assert settings.setup == study.surrogate().setup == study.setup
    opened = polyeit.Surrogate.open(store)
    assert opened.error is None and opened.nodes > 1
    if opened.recipe.design == "derivatives":
        assert opened.recipe == study.job.recipe


@pytest.mark.parametrize("release", ["a883182"])
def test_a_surrogate_hands_on_only_what_its_study_stated():
    assert polyeit.Surrogate.open("study/surrogate.zarr").stated == {
        "name": "small",
        "boundary.radius": [9, 11],
        "boundary.splines": 4,
        "electrodes.count": 8,
        "conductivity.rings": 1,
    }


@pytest.mark.parametrize("release", ["a883182"])
def test_a_plane_surrogate_gives_the_released_pictures():
    surrogate = "study/surrogate.zarr"
    assert_same_picture(polyeit.reconstruct("bump.txt", surrogate=surrogate), stored("bump"))
    series = polyeit.reconstruct(
        "series.txt", surrogate=surrogate, reference="empty.txt", overrides=["prior.kind=tv"]
    )
    assert_same_picture(series.isel(frame=1), stored("series").isel(frame=1))


@pytest.mark.parametrize("release", ["a883182"])
@pytest.mark.parametrize("kind", ["paper", "smooth", "sharp", "tv"])
@pytest.mark.parametrize("reduced", [True, False])
def test_a_plane_surrogate_images_under_every_prior(kind, reduced):
    overrides = QUICK | {"prior.kind": kind, "surrogate.reduced": reduced}
    found = polyeit.reconstruct("bump.txt", surrogate="study/surrogate.zarr", overrides=overrides)
    assert "surrogate" in found.model
    assert found.misfit < 0.05


@pytest.mark.parametrize("release", ["b30caa3"])
def test_a_solids_surrogate_gives_the_released_breaths():
    read = polyeit.read("series.npz", params="solid.yaml")
    timed = polyeit.Measurement(
        read.currents, read.measures, read.voltages, times=np.arange(33) / 2
    )
    new = polyeit.reconstruct(
        timed, surrogate="study/surrogate.zarr", overrides=QUICK, reference="empty.npz"
    )
    assert new.format_version == 2 and "surrogate" in new.model
    assert correlation(new.tidal, stored("series").tidal) > 0.9
    assert new.breathing["per_minute"] == pytest.approx(15, 0.1)


@pytest.mark.parametrize("release", ["5245911"])
def test_a_meshs_surrogate_gives_the_released_picture_without_its_files():
    for name in ("disk.vtu", "centres.txt"):
        Path(name).unlink()
    new = polyeit.reconstruct("bump.txt", surrogate="mesh/surrogate.zarr")
    assert new.format_version == 3 and "surrogate" in new.model
    assert_same_picture(new, stored("bump"))


@pytest.mark.parametrize(
    ("release", "params"), [("a883182", "small.yaml"), ("5245911", "mesh.yaml")]
)
def test_a_result_that_is_made_again_is_set_aside_whole(params):
    """Its list has no checksums, so nothing shows whether it was edited."""
    before = contents("results/bump")
    found = polyeit.reconstruct("bump.txt", params=params, overrides=QUICK, out="results/bump")
    assert stored("bump").conductivity.values == pytest.approx(found.conductivity.values)
    assert contents("results/bump/earlier-1") == before


@pytest.mark.parametrize(("release", "params", "folder"), STUDIES)
def test_a_study_has_the_settings_that_made_it_and_no_others(params, folder):
    assert has_settings(Path(folder), Plan.checked(params, folder, ()).settings)
    assert not has_settings(Path(folder), Plan.checked(params, folder, ["seed=1"]).settings)


@pytest.mark.parametrize(("release", "params", "folder"), STUDIES[:2])
def test_stored_nodes_are_reused(params, folder):
    shutil.rmtree(store := Path(folder, "surrogate.zarr"))
    before = Path(folder, "summary.json").read_bytes()
    run(params, "--out", folder, "--until", "projection", "--set", "surrogate.kind=paper")
    summary = json.loads(Path(folder, "summary.json").read_bytes())
    assert summary["collocation"]["computed_chunks"] == 4  # only those that check the surrogate
    assert Path(folder, "earlier-1/summary.json").read_bytes() == before
    attributes = Store(store, "surrogate").attributes()
    assert attributes["stated"] == summary["stated"]
    assert "boundary.radius" in summary["stated"] and "seed" not in summary["stated"]
    assert "cluster" not in attributes["settings"]
    empty = next(Path().glob("empty.*"))
    assert polyeit.reconstruct(empty, surrogate=store, overrides=QUICK).misfit < 0.01


@pytest.mark.parametrize("release", ["5245911"])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_study_survives_a_run(seed):
    before = contents("study")
    said = run("small.yaml", "--out", "study", "--until", "geometry", "--set", f"seed={seed}")
    assert said.count("Set aside in") == 1
    now, aside = contents("study"), contents("study/earlier-1")
    assert {name: (now | aside)[name] for name in before} == before
    later = {"04_simulated.html", "figures/simulated.png", "simulated/pear/conductivity.csv"}
    assert later <= before.keys()
    status = json.loads(now["summary.json"])["status"]
    if seed:
        assert aside == before and list(status) == ["geometry"]
    else:
        assert not later & aside.keys() and status["simulated"] == "done"


@pytest.mark.parametrize("release", ["a883182"])
def test_stores_of_the_centred_kind_from_pairs_are_set_aside_whole():
    before = {name: contents(f"study/{name}.zarr") for name in ("collocation", "surrogate")}
    run("small.yaml", "--out", "study", "--until", "projection")
    assert polyeit.Surrogate.open("study/surrogate.zarr").error < 0.02
    for name, files in before.items():
        (kept,) = Path("study").glob(f"{name}-*.zarr")
        assert contents(kept) == files


@pytest.mark.parametrize("release", ["a883182"])
def test_old_nodes_are_projected_as_they_are():
    surrogate = polyeit.project("study/collocation.zarr")
    released = xr.open_zarr("study/surrogate.zarr")
    terms = np.vstack([released[name] for name in ("constant", "linear", "bilinear")])
    np.testing.assert_allclose(surrogate.coefficients.coefficient, terms, rtol=1e-6, atol=1e-14)
    assert surrogate.error is None
