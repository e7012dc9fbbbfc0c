"""Imaging into a folder again replaces only the same work, untouched."""

import json
import shutil

import numpy as np
import pytest

import polyeit
from polyeit.imaging.owned_files import write_owned
from polyeit.imaging.settings.loader import load_settings
from polyeit_studies.running.summary import start_summary

SMALL = {"conductivity.rings": 2, "boundary.splines": 4, "electrodes.count": 8}
SMALL |= {"fit.corrections": 0, "fit.probes": 0}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A file of readings, and its result."""
    folder = tmp_path_factory.mktemp("first")
    readings = polyeit.simulate(0.3, overrides=SMALL, currents="adjacent", mesh="paper")
    np.savetxt(file := folder / "even.txt", readings.voltages[None])
    polyeit.reconstruct(file, overrides=SMALL, out=folder / "out")
    return file, folder / "out"


@pytest.fixture
def out(made, tmp_path):
    return shutil.copytree(made[1], tmp_path / "out")


def contents(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def test_the_same_work_is_simply_replaced(made, out, capsys):
    before = contents(out)
    polyeit.reconstruct(made[0], overrides=SMALL | {"seed": 0, "cluster.workers": 1}, out=out)
    assert contents(out).keys() == before.keys() and contents(out) != before
    assert capsys.readouterr().out == ""
    assert b"cluster" not in (out / "summary.json").read_bytes()


@pytest.mark.parametrize("name", ["boundary.csv", "result.zarr/notes.txt", "summary.json"])
def test_an_edited_result_is_set_aside_whole(made, out, name, capsys):
    (out / name).write_text("mine")
    before = contents(out)
    polyeit.reconstruct(made[0], overrides=SMALL, out=out)
    assert contents(out / "earlier-1") == before
    said = capsys.readouterr().out
    assert f"Set aside in {out / 'earlier-1'}, as edited" in said and name.split("/")[0] in said


@pytest.mark.parametrize("other", ["settings", "file", "samples", "reference"])
def test_other_work_is_set_aside(made, out, tmp_path, other, capsys):
    before = contents(out)
    file = shutil.copy(made[0], tmp_path) if other == "file" else made[0]
    told = SMALL | ({"prior.level": 0.3} if other == "settings" else {})
    more = {"samples": {"samples": 8}, "reference": {"reference": file}}.get(other, {})
    polyeit.reconstruct(file, overrides=told, out=out, **more)
    assert contents(out / "earlier-1") == before
    assert "other settings or inputs" in capsys.readouterr().out


def test_a_study_and_an_image_do_not_replace_each_others_summary(made, out):
    image = contents(out)
    start_summary(out, load_settings("quick"))
    assert contents(out / "earlier-1") == image
    study = (out / "summary.json").read_bytes()
    polyeit.reconstruct(made[0], overrides=SMALL, out=out)
    assert contents(out / "earlier-2") == {"summary.json": study}
    assert json.loads((out / "summary.json").read_bytes())["source"] == "even.txt"


def test_a_single_file_is_set_aside_only_if_it_was_changed(tmp_path):
    page = tmp_path / "comparison.html"
    for text in ("one", "two"):
        write_owned(page, text)
    assert contents(tmp_path) == {page.name: b"two"}
    page.unlink()
    page.write_text("one")  # the user's own, even though polyeit once wrote the same
    write_owned(page, "three")
    assert contents(tmp_path) == {page.name: b"three", f"earlier-1/{page.name}": b"one"}


def test_other_readings_under_the_same_name_do_not_replace_a_result(tmp_path):
    for conductivity in (0.3, 0.6, 0.6):
        readings = polyeit.simulate(conductivity, overrides=SMALL, mesh="paper")
        polyeit.reconstruct(readings, overrides=SMALL, out=tmp_path)
    tables = [np.loadtxt(p, delimiter=",", skiprows=1) for p in tmp_path.rglob("conductivity.csv")]
    assert sorted(np.median(table[:, 3]) for table in tables) == pytest.approx([0.3, 0.6], rel=0.2)
