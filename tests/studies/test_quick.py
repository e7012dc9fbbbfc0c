"""The quick study from end to end, and what can then be done with its surrogate."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import polyeit
from polyeit.imaging.offline.job import Job
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.geometry.setup import Setup, even_starts
from polyeit_studies.cases import smooth_method
from polyeit_studies.forward_file import solve_file
from polyeit_studies.phantoms import Bumps, simulate
from polyeit_studies.study import open_study
from tests.browser import CHROMIUM, browser

STAGES = ("geometry", "collocation", "projection", "simulated", "tank", "uncertainty")


def test_the_quick_study(tmp_path):
    """One test, so that parallel workers do not each run the study."""
    folder = tmp_path / "étude rapide"
    command = [sys.executable, "-m", "polyeit", "run", "quick", "--out", folder]
    run = subprocess.run(command, capture_output=True, text=True, timeout=1800)
    assert run.returncode == 0, run.stderr
    assert str(folder / "index.html") in run.stdout.splitlines()[-1]
    check_reports(folder)
    check_figures(folder)
    check_sharing(folder)
    check_surrogate(folder / "surrogate.zarr")
    check_later_notebooks(folder)
    if CHROMIUM:  # without one, test_browser.py is reported as skipped
        check_in_a_browser([*folder.glob("*.html"), folder / "mild" / "report.html"])


def check_in_a_browser(pages):
    assert len(pages) > len(STAGES) + 1
    with browser() as tab:
        assert [fault for page in pages for fault in tab.faults(page)] == []


def check_reports(folder):
    for number, stage in enumerate(STAGES, start=1):
        assert (folder / f"{number:02}_{stage}.ipynb").is_file()
        page = (folder / f"{number:02}_{stage}.html").read_text()
        assert "<img" in page
        assert not re.search(r"<script|src=\"http", page)


def check_figures(folder):
    summary = json.loads((folder / "summary.json").read_bytes())
    assert max(summary["simulated"]["error_ratios"].values()) < 0.5
    belt, angles, disk = (row["electrode error"] for row in summary["simulated"]["belt"])
    assert belt < angles < disk
    assert summary["tank"]["measured"] is False
    design = summary["design"]
    assert all(row["trigonometric"] < row["adjacent"] for row in design["spread"])
    assert design["predicted_gain"] > 0.25 and design["simulated_gain"] > 0
    assert summary["status"]["chests"] == "left out"
    assert summary["uncertainty"]["sampling"]["worst R-hat"] < 1.05
    assert summary["uncertainty"]["coverage"]["conductivity"] > 0.75
    taped = summary["uncertainty"]["tape"][1]
    assert taped["circumference (cm)"] == pytest.approx(taped["true"], abs=0.5)
    assert len(list(folder.glob("tank/*/conductivity.csv"))) == 4
    assert np.shape(solve_file(folder / "simulated/pear/truth.json")["potentials"]) == (16, 15)


def check_sharing(folder):
    for path in folder.rglob("*"):
        assert path.is_dir() or bytes(folder.parent) not in path.read_bytes(), path
    assert not list(folder.rglob("earlier-*"))


def check_surrogate(store):
    rng, loaded = np.random.default_rng(0), polyeit.Reconstructor(surrogate=store)

    def readings(setup, amplitude):
        return simulate(replace(setup.body(), conductivity=Bumps(0.3, ((8, 4, amplitude),))), rng)

    mild = readings(Setup(), 0.6)
    found = loaded(mild, samples=200, out=store.parent / "mild")
    direct = polyeit.reconstruct(mild, params="quick")
    assert "Worst R-hat" in (store.parent / "mild" / "report.html").read_text()
    assert found.model == "reduced paper surrogate"
    assert found.conductivity.values == pytest.approx(direct.conductivity.values, rel=0.05)
    assert found.log_std.values == pytest.approx(direct.log_std.values, rel=0.5)
    assert found.conductivity_draws.dims == ("chain", "draw", "cell")
    strong = readings(Setup(), 3)  # far outside the surrogate's range
    found, direct = loaded(strong), polyeit.reconstruct(strong, params="quick")
    assert np.log(found.conductivity / direct.conductivity).std() < 0.1
    with pytest.raises(polyeit.InputError, match="the surrogate is for 16 electrodes"):
        loaded(readings(Setup(starts=even_starts(8)), 0.6))


def check_later_notebooks(folder):
    """What a notebook that is run by hand gets, when its settings are not the store's."""
    summary = (folder / "summary.json").read_bytes()
    with pytest.raises(polyeit.InputError, match="other settings"):
        open_study("quick", folder, ["conductivity.rings=3"]).surrogate()
    assert (folder / "summary.json").read_bytes() == summary

    # The store states `uncertainty.truths`, and these settings do not.
    own = folder.parent / "own.yaml"
    own.write_text("boundary.splines: 8\nconductivity.rings: 4\nsurrogate.kind: paper")
    fit = polyeit.Reconstructor(params=own, surrogate=open_study(own, folder).surrogate())
    assert fit.settings == load_settings(own)

    other = ["prior.kind=paper", "noise.level=0.002", "boundary.circumference=100"]
    overrides, surrogate = smooth_method(open_study("quick", folder, other))
    settings = load_settings(None, overrides)
    assert settings.prior.kind == "smooth"
    assert settings.noise.level is settings.boundary.circumference is None
    assert surrogate.recipe == Job(settings).recipe
