"""The record in results/ is that of today's code, and the notebooks that it shows can be copied."""

import json
import re
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import jupytext
import nbformat
import pytest

import polyeit
from polyeit_studies import cases, claims, publishing, scores
from polyeit_studies.running.comparison import differences
from polyeit_studies.running.contents import stages
from polyeit_studies.running.summary import has_settings
from polyeit_studies.study import Study

RESULTS = Path(__file__).parents[2] / "results"
RECORD = json.loads((RESULTS / publishing.RECORD).read_bytes())
RENEW = "the record is stale; run: make record"


def test_the_page_is_the_one_that_the_record_gives():
    page = (RESULTS / "README.md").read_text(encoding="utf-8")
    assert page == publishing.readme(RECORD), RENEW
    links = [link for link in re.findall(r"\]\(([^)#]+)", page) if "://" not in link]
    assert all((RESULTS / link).exists() for link in links)
    kept = [RESULTS / "reference", RESULTS / "figures", RESULTS]
    assert sum(path.stat().st_size for each in kept for path in each.glob("*.*")) < 8e6


def test_the_recorded_fits_are_todays(tmp_path):
    """On finite elements, which need no offline stage."""
    study = Study.checked("paper", tmp_path, ())
    (tmp_path / "summary.json").write_text(json.dumps(RECORD))
    assert has_settings(tmp_path, study.settings), RENEW
    rows = [row for row in RECORD["simulated"]["scores"] if "no surrogate" in row["geometry"]]
    for row, body in zip(rows, cases.smooth_bodies(study).values(), strict=True):
        readings = polyeit.simulate(**body)
        image = polyeit.reconstruct(readings, params="paper")
        found = scores.errors(image, readings.truth) | scores.effort(image)
        assert found.keys() < row.keys() and not differences({"fit": row}, {"fit": found}), RENEW


@pytest.mark.parametrize("stage", publishing.REFERENCE)
def test_a_reference_notebook_is_its_source_executed(stage):
    source = jupytext.read(stages()[stage], fmt="py:percent")
    kept = nbformat.read(RESULTS / "reference" / f"{stages()[stage].stem}.ipynb", 4)
    cells = [cell for cell in kept.cells if "injected-parameters" not in cell.metadata.tags]
    assert [cell.source for cell in cells] == [cell.source for cell in source.cells], RENEW
    assert all(cell.execution_count for cell in cells if cell.cell_type == "code")
    assert "Exercises" in cells[-1].source


@pytest.mark.parametrize(
    "path", sorted(stages()["tank"].parent.glob("0[1-5]*.py")), ids=lambda p: p.stem
)
def test_a_notebook_uses_public_names_alone(path):
    assert not re.search(r"from polyeit[ .]|import polyeit\.", path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("stage", publishing.REFERENCE)
def test_the_shown_cells_need_no_hidden_one(stage):
    cells = jupytext.read(stages()[stage], fmt="py:percent").cells
    shown = [c.source for c in cells if {"shown", "parameters"} & set(c.metadata.get("tags", ()))]
    undefined = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F821", "-"]
    done = subprocess.run(undefined, input="\n".join(shown), text=True, capture_output=True)
    assert len(shown) > 2 and done.returncode == 0, done.stdout


def test_a_verdict_follows_the_numbers():
    changed = deepcopy(RECORD)
    changed["simulated"]["scores"][1]["evaluations"] = 121
    changed["simulated"]["scores"][0]["conductivity error"] = 0.9
    before, after = ({c.claim: c.verdict for c in claims.claims(s)} for s in (RECORD, changed))
    assert {claim: after[claim] for claim in after if after[claim] != before[claim]} == {
        "5.1: Conductivity and outline are found together": claims.NO,
        "5.1: The fixed disk converges slowly": claims.YES,
    }
    assert len(publishing.changes(RECORD, changed)) == 4


def test_times_rounding_and_missing_data_are_no_change():
    other = deepcopy(RECORD)
    other["collocation"] |= {"seconds": 900.0, "worst_error": 1e-10}
    other["geometry"]["mesh_error"] *= 1.01
    del other["chests"], other["beyond"]["kit4"], other["tank"]["ring"]
    assert publishing.changes(RECORD, other) == []
    other["status"]["tank"] = "failed"
    assert publishing.changes(RECORD, other) == ["the stage tank did not finish"]
