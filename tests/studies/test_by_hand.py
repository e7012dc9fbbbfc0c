"""A notebook that is run without `polyeit run`: by papermill, or as a script."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jupytext
import numpy as np
import pytest

import polyeit
from polyeit.imaging.owned_files import write_owned
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.common import InputError
from polyeit_studies import cases, scores
from polyeit_studies.running import by_hand
from polyeit_studies.running.contents import stages
from polyeit_studies.running.kernel import execute, with_parameters
from polyeit_studies.running.parts import parts_of, read_part
from polyeit_studies.running.plan import Plan
from polyeit_studies.running.summary import has_settings, read_summary, updated_summary
from polyeit_studies.study import open_study, table

PART = """# ---
# jupyter:
#   kernelspec: {{display_name: Python 3, language: python, name: python3}}
#   polyeit:
#     needs: [{need}]
# ---

# %% tags=["parameters"]
# Parameters
params = "quick"
out = ""
overrides = []
depth = 1

# %%
from polyeit_studies.study import literal, open_study, say, table

study = open_study(params, out, overrides)

# %%
{code}
"""
SMALL = ["conductivity.rings=1", "boundary.splines=4", "electrodes.count=8"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("POLYEIT_DATA", str(tmp_path / "data"))


def part(code="pass", need="plane"):
    (path := Path("mine.py")).write_text(PART.format(need=need, code=code))
    return path


def errors_of(path, **parameters):
    """Papermill injects the parameters and runs the cells, in a kernel that is told no stage."""
    notebook = with_parameters(jupytext.read(path), parameters)
    execute(notebook, {})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    return [output for output in outputs if output.output_type == "error"]


def shell_after(*cells, typed=False):
    kernel = SimpleNamespace(get_parent=lambda: {"content": {"allow_stdin": typed}})
    return SimpleNamespace(kernel=kernel, user_ns={"In": ["", *cells]})


def test_sound_parameters_arrive_with_those_of_the_users_own():
    path = part("study.record('mine', depth=depth, overrides=study.overrides)")
    assert errors_of(path, out=0.01, overrides={"seed": 1}, depth=2) == []
    assert read_summary(Path("0.01"))["mine"] == {"depth": 2, "overrides": ["seed=1"]}


@pytest.mark.parametrize(
    ("need", "parameters", "cause"),
    [
        ("plane", {"overides": "seed=1"}, "Did you mean overrides?"),
        ("plane", {"name": "paper", "prior": {"kind": "paper"}}, "`-p params FILE`"),
        ("directions", {}, "mine cannot run in the quick study. It needs the quadratic"),
        ("plane", {}, "run 02_collocation and then 03_projection"),
    ],
)
def test_a_fault_fails_the_notebook_in_a_few_lines(need, parameters, cause):
    (error,) = errors_of(part("study.surrogate()", need), out="out", **parameters)
    assert error.ename == "InputError"
    assert cause in error.evalue
    assert len("".join(error.traceback).splitlines()) < 5
    assert Path("out").exists() == ("02_collocation" in cause)


def test_a_users_own_heading_is_not_taken_for_papermills():
    own = "# Parameters\nparams = 'quick'"
    by_hand.refuse_unknown_parameters(shell_after("import numpy as np", own))
    by_hand.refuse_unknown_parameters(shell_after(own, f"{own}\ndepth = 2", typed=True))
    with pytest.raises(InputError, match="no parameter depth"):
        by_hand.refuse_unknown_parameters(shell_after(own, f"{own}\ndepth = 2"))


@pytest.mark.parametrize(
    "path", [path for stage in stages().values() for path in parts_of(stage)], ids=lambda p: p.stem
)
def test_each_notebook_is_known_by_the_cell_that_opens_its_study(path, monkeypatch):
    notebook = read_part(path)
    opening = next(cell.source for cell in notebook.cells if "= open_study(" in cell.source)
    defaults = {}
    exec(
        next(c.source for c in notebook.cells if "parameters" in c.metadata.get("tags", ())),
        defaults,
    )
    plan = Plan.checked(defaults["params"], "out", [])
    monkeypatch.setattr("polyeit_studies.running.plan.missing", lambda _: False)
    by_hand.refuse_unmet_needs(shell_after(opening), plan)
    for need in by_hand.needs_of(notebook):
        monkeypatch.setattr(Plan, "obstacle", lambda _, asked, need=need: "No." * (asked == need))
        with pytest.raises(InputError, match="cannot run"):
            by_hand.refuse_unmet_needs(shell_after(opening), plan)


def test_a_part_that_is_asked_for_needs_its_data_but_no_place_in_the_study(monkeypatch):
    plan = Plan.checked("solid", "out", [])
    assert plan.obstacle("sampling") is None
    assert "polyeit fetch ring" in plan.obstacle("ring")
    monkeypatch.setattr("polyeit_studies.running.plan.missing", lambda _: False)
    assert plan.obstacle("ring") is None
    assert "tank.dataset" in plan.obstacle("kit4")


def test_a_script_prints_words_and_is_held_to_its_needs():
    code = """from matplotlib.figure import Figure
say(literal("a_b"))
table([{"case": "pear", "size": [91.23, 117.2]}])
study.show(Figure((1, 1)), "empty", "Nothing.")"""

    def run(need):
        command = [sys.executable, part(code, need)]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    lines = ["a_b", "case        size", "pear  91.2–117.2", "[figures/empty.png]", "Nothing."]
    assert run("plane").stdout.splitlines() == lines
    assert "It needs a solid body" in run("solid").stderr


@pytest.mark.parametrize(
    "given",
    [
        "seed=1",
        {"seed": np.int64(1), "prior": {"focus": False}, "boundary.radius": (16, 19.5)},
        {"name": "none", "noise.level": 1e-5, "boundary.circumference": None},
        {"name": "a: 'é' #1, \U0001f600", "data.exclude": range(1, 3)},
    ],
)
def test_overrides_become_texts_that_mean_the_same(given):
    study = open_study("quick", "out", given)
    assert isinstance(study.overrides, list)
    assert all("=" in text for text in study.overrides)
    assert load_settings("quick", study.overrides) == load_settings("quick", given)


def test_overrides_may_be_empty_or_mixed_but_not_senseless():
    assert [Plan.checked("quick", "out", none).overrides for none in ("", None, {})] == [[]] * 3
    assert Plan.checked("quick", 0, [{"seed": 1}, "name=a"]).overrides == ["seed=1", "name=a"]
    assert Plan.checked("quick", 0, []).folder.name == "0"
    for senseless in (3, {"seed": object()}):
        with pytest.raises(InputError, match=r"KEY=VALUE|not a object"):
            Plan.checked("quick", "out", senseless)


def test_another_seed_sets_the_old_reports_aside_with_their_summary():
    open_study("quick", "out").record("geometry", answer=1)
    write_owned(Path("out/01_geometry.html").resolve(), "old")
    open_study("quick", "out", "seed=1").record("tank", answer=2)
    assert not Path("out/01_geometry.html").exists()
    assert Path("out/earlier-1/01_geometry.html").read_text() == "old"


def pear(*overrides):
    made = polyeit.simulate(
        **cases.smooth_bodies(open_study("quick", "out", [*SMALL, *overrides]))["pear"],
        mesh="paper",
    )
    return made.voltages


def second_from_prior(*overrides):
    return list(cases.from_prior([*SMALL, *overrides], 2, np.random.default_rng(0)))[1][0].voltages


@pytest.mark.parametrize("readings", [pear, second_from_prior])
def test_the_simulated_noise_is_scaled_and_redrawn_on_the_same_body(readings):
    exact = readings("simulated.noise=0")
    noise = readings() - exact
    assert noise.std() == pytest.approx(0.001 * np.ptp(exact), rel=0.3)
    assert readings("simulated.noise=0.01") - exact == pytest.approx(10 * noise)
    assert np.array_equal(readings("simulated.noise=0", "simulated.seed=1"), exact)
    assert abs(np.corrcoef(readings("simulated.seed=1") - exact, noise)[0, 1]) < 0.5


def test_a_study_from_before_the_simulated_settings_has_their_defaults():
    study = open_study("quick", "out")
    assert cases.smooth_bodies(study)["pear"]["seed"] == study.seed("pear")
    with updated_summary(study.folder) as summary:
        del summary["settings"]["simulated"]
    for told in ([], ["simulated.noise=0.001", "simulated.seed=0"]):
        assert has_settings(study.folder, load_settings("quick", told))
    assert not has_settings(study.folder, load_settings("quick", ["simulated.seed=1"]))


def test_an_interval_is_recorded_as_numbers_and_shown_with_a_dash(capsys):
    result = SimpleNamespace(circumference=100, circumference_low=91.23, circumference_high=117.2)
    study = open_study("quick", "out")
    study.record("tank", **scores.size(result))
    interval = read_summary(study.folder)["tank"]["90% interval"]
    assert interval == [91.23, 117.2]
    table({"": value} for value in (interval, [0.0123, 0.0151], [-1, 2], ["a", "b"]))
    shown = [line.strip() for line in capsys.readouterr().out.splitlines()[1:]]
    assert shown == ["91.2–117.2", "0.0123–0.0151", "-1.0 to 2.0", "['a', 'b']"]
