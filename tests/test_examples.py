"""Every file in examples/ runs. The function `check_NAME` then judges the variables of NAME.py."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_short_public_and_right(path, tmp_path, monkeypatch):
    source = path.read_text(encoding="utf-8")
    assert len(source.splitlines()) < 40
    assert not re.search(r"from polyeit|import polyeit[._]|\._", source)
    monkeypatch.chdir(tmp_path)
    if path.stem == "lung_tools":
        pytest.importorskip("eitprocessing")
        runpy.run_path(str(path.with_name("chest.py")))
    globals()[f"check_{path.stem}"](runpy.run_path(str(path), run_name="__main__"))


def check_chest(names):
    assert (names["found"]["breaths"], names["found"]["per_minute"]) == (5, pytest.approx(15))
    assert names["found"]["shares"]["right"] == pytest.approx(2 / 3, abs=0.08)


def check_lung_tools(names):
    fullest = [breath.middle_time for breath in names["breaths"].values]
    assert fullest == pytest.approx([4, 8, 12, 16, 20])
    # The patient's right lung, which takes more air, is in the first columns.
    inspired = names["data"].pixel_impedance[20]
    assert np.nansum(inspired[:, :16]) > 1.3 * np.nansum(inspired[:, 16:]) > 0


def check_cluster(names):
    files = [path for path in Path("adaptive.zarr").rglob("*") if path.is_file()]
    assert not [path for path in files if b"tcp://" in path.read_bytes()]
    found = names["found"]
    assert found.model == "logarithmic sparse-grid surrogate of 500 nodes"
    assert np.corrcoef(found.conductivity, names["data"].truth.conductivity)[0, 1] > 0.7


def check_mesh(names):
    truth = names["data"].truth
    fitted, held = (abs(names[k].electrode_x - truth.electrode_x).max() for k in ("fitted", "held"))
    assert fitted < held / 2
    assert Path("mesh.png").is_file()


def check_own_optimiser(names):
    assert np.corrcoef(names["found"].conductivity, names["data"].truth.conductivity)[0, 1] > 0.7
    assert Path("own_optimiser.png").is_file()


def check_sampling(names):
    assert abs(np.mean(names["draws"]) - 0.4) < 3 * np.std(names["draws"]) < 0.03


def check_surrogate(names):
    assert names["surrogate"].nodes == 389 and names["surrogate"].error < 1e-3
    assert names["indices"]["first"].sum() == pytest.approx(1, abs=0.01)


def check_table(names):
    assert "'stufe'" in names["message"] and "data.columns" in names["message"]
    found = names["found"]
    lowest = np.argmin(found.conductivity.values)
    assert np.hypot(found.x[lowest] - 6, found.y[lowest] - 4) < 3
    assert float(found.conductivity.median()) == pytest.approx(0.3, rel=0.1)
