import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial

import nbformat
import numpy as np
import psutil
import pytest
from skfem.io.meshio import to_meshio

from polyeit.cli import main
from polyeit.imaging.offline.writing import WritableStore
from polyeit.imaging.owned_files import locked, owned, write_owned
from polyeit.imaging.settings.bundled import NOTEBOOKS
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.common import InputError
from polyeit_studies.datasets import data_folder
from polyeit_studies.running import runner
from polyeit_studies.running.summary import has_settings, start_summary
from polyeit_studies.study import Study, open_study
from tests.meshes import SHEET_CENTRES, sheet

HEAD = """# %% [markdown]
# # The {stage} report
# With $y_i^2$.

# %% tags=["parameters"]
params, out, overrides = "quick", "", []

# %%
from polyeit_studies.study import open_study, say
study = open_study(params, out, overrides)
say("Reached so far")

# %%
"""
DRIVER = """
import functools, pathlib, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
from polyeit import cli
from polyeit_studies.running import runner
runner.run_study = functools.partial(runner.run_study, notebooks=pathlib.Path(sys.argv[1]))
sys.exit(cli.main(sys.argv[2:]))
"""


@pytest.fixture
def out(tmp_path):
    return tmp_path / 'r\u00e9sultats {x} "1"'


@pytest.fixture
def write(tmp_path):
    def write_notebooks(**stages):
        for number, (stage, code) in enumerate(stages.items(), start=1):
            text = f"{HEAD.format(stage=stage)}{code}\n\n# %% [markdown]\n# The last word\n"
            (tmp_path / f"{number:02}_{stage}.py").write_text(text)

    return write_notebooks


@pytest.fixture
def run(tmp_path, out, monkeypatch):
    monkeypatch.setattr(runner, "run_study", partial(runner.run_study, notebooks=tmp_path))
    return lambda *more, params="quick": main(["run", str(params), "--out", str(out), *more])


def summary_of(out):
    return json.loads((out / "summary.json").read_text())


def test_stages_run_in_order_until_told_and_share_only_files(write, run, out, capfd):
    write(
        first="left_over = 1\nprint('reused it')\nstudy.warn('<b>careful</b>')",
        second="""import psutil, sys
listening = [c.laddr.ip for c in psutil.Process().net_connections() if c.status == "LISTEN"]
study.record("second", python=sys.executable, names=dir(), listening=listening)
print("a bar", file=sys.__stderr__)""",
        third="1 / 0",
    )
    out.mkdir()
    (out / "mine.txt").write_text("kept")
    assert run("--until", "second", "--set", "seed=7") == 0

    terminal, summary = capfd.readouterr(), summary_of(out)
    assert "reused it" in terminal.out
    assert terminal.out.endswith(f"{out / 'index.html'}\n")
    assert terminal.err == "warning: <b>careful</b>\na bar\n"
    assert summary["seed"] == 7
    assert summary["status"] == {"first": "done", "second": "done"}
    assert summary["timings"].keys() == {"first", "second"}
    assert summary["second"]["python"] == sys.executable
    assert "left_over" not in summary["second"]["names"]
    assert set(summary["second"]["listening"]) <= {"127.0.0.1"}
    assert "&lt;b&gt;careful" in (out / "index.html").read_text()
    assert "The last word" in (out / "02_second.html").read_text()
    nbformat.validate(nbformat.read(out / "02_second.ipynb", 4))
    assert not (out / "03_third.html").exists()
    assert (out / "mine.txt").read_text() == "kept"


@pytest.mark.parametrize(
    ("code", "status", "cause"),
    [
        ("1 / 0", 1, "failed: ZeroDivisionError"),
        ("import os; os._exit(1)", 1, "failed: Kernel died"),
        (
            "from polyeit.numerics.common import InputError\n"
            "class Damaged(InputError): pass\nraise Damaged('a bad store')",
            2,
            "stopped: a bad store\n",
        ),
    ],
    ids=["error", "death", "input"],
)
def test_a_failure_stops_the_run_and_keeps_its_report(write, run, out, capfd, code, status, cause):
    write(broken=code, later="pass")
    assert run() == status
    message, report = capfd.readouterr().err, (out / "01_broken.html").read_text()
    assert message.startswith(f"polyeit: the broken stage {cause}")
    assert "Traceback" not in message
    assert "<p>Reached so far</p>" in report
    assert "The last word" not in report
    assert summary_of(out)["status"] == {"broken": "failed"}
    assert "did not finish" in (out / "index.html").read_text()


def test_a_cell_may_be_meant_to_raise(write, run, out, capfd):
    meant = """pass
# %% tags=["raises-exception"]
from polyeit import InputError
raise InputError("as it should")
"""
    write(first=meant, second=f"{meant}# %%\n1 / 0")
    assert run() == 1
    assert "the second stage failed: ZeroDivisionError" in capfd.readouterr().err
    assert summary_of(out)["status"] == {"first": "done", "second": "failed"}
    report = (out / "01_first.html").read_text()
    assert "as it should" in report
    assert "The last word" in report


def test_settings_edited_during_a_run_are_not_mixed_in(write, run, tmp_path, capfd):
    (tmp_path / "mine.yaml").write_text("conductivity: {rings: 1}")
    write(first="print('seed: 5', file=open(params, 'w'), flush=True)", second="pass")
    assert run(params=tmp_path / "mine.yaml") == 2
    assert "was changed during the run" in capfd.readouterr().err


@pytest.mark.parametrize("name", ["index.html", "summary.json", "01_only.ipynb", "01_only.html"])
def test_a_users_file_is_never_replaced(write, run, out, name, capfd):
    write(only="pass")
    out.mkdir()
    (out / name).write_text("mine")
    assert run() == 2
    assert f"{name} is in the way" in capfd.readouterr().err
    assert {path.name: path.read_text() for path in out.iterdir()} == {name: "mine"}


def test_two_runs_cannot_share_a_folder(write, tmp_path, out):
    write(only="pass")
    with locked(out), pytest.raises(InputError, match="another polyeit run"):
        runner.run_study("quick", out, notebooks=tmp_path)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--until", "olny"], "choose from only"),
        (["--set", "electrodes.width=9"], "overlap"),
        (["--set", "conductivity.rings=40", "--set", "electrodes.count=40"], "GB of disk"),
    ],
)
def test_bad_input_is_refused_before_any_work(
    write, run, out, capfd, monkeypatch, arguments, cause
):
    monkeypatch.setattr("shutil.disk_usage", lambda _: psutil.disk_usage("/")._replace(free=1e10))
    write(only="pass")
    assert run(*arguments) == 2
    assert cause in capfd.readouterr().err
    assert not out.exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
def test_no_process_outlives_a_stopped_run(write, tmp_path, out, number):
    write(
        slow="""import time
from distributed import LocalCluster
cluster = LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None,
                       scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})
print('started', flush=True)
time.sleep(100)"""
    )
    scratch = tmp_path / "t"
    scratch.mkdir()
    with subprocess.Popen(
        [sys.executable, "-c", DRIVER, tmp_path, "run", "quick", "--out", out],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(scratch)},
    ) as process:
        assert "started\n" in process.stdout
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        # The kernel shares these pipes, so they close only when it is gone.
        _, message = process.communicate(timeout=60)

    assert len(family) >= 2
    for member in family:
        with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
            member.wait(0.5)
        with suppress(psutil.NoSuchProcess):
            assert member.status() == psutil.STATUS_ZOMBIE
    with locked(out):
        status = summary_of(out)["status"]["slow"]
    if number == signal.SIGINT:
        assert (process.returncode, status) == (1, "interrupted")
        assert not list(scratch.glob("polyeit-*"))
        said = [line for line in message.splitlines() if line.strip() and " spent " not in line]
        assert said == ["polyeit: interrupted; finished work is kept"]
    else:
        assert status == "unfinished"


def test_only_a_store_that_will_be_reused_counts_as_room(tmp_path, monkeypatch):
    small = ["conductivity.rings=1", "boundary.splines=4", "electrodes.count=8"]
    study = Study.checked("quick", tmp_path, small)
    store = WritableStore(study.store("collocation.zarr"), "collocation")
    store.create(study.job.recipe)
    sizes = study.job.design.sizes(study.job.directions)
    (store.location / "filling").write_bytes(bytes(sum(sizes)))
    monkeypatch.setattr("shutil.disk_usage", lambda _: psutil.disk_usage("/")._replace(free=0))
    Study.checked("quick", tmp_path, [*small, "surrogate.spread=0.2"])
    with pytest.raises(InputError, match="GB of disk"):
        Study.checked("quick", tmp_path, [*small, "surrogate.spread=0.3"])


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("[!.]*.*") if path.is_file()}


STALE = {"02_second.html", "09_gone.ipynb", "figures/old.png", "second/case/summary.json"}
ASKED_FOR = {"images/summary.json", "second/theirs/report.html", "comparison.html"}
MINE = {"03_notes.html", "figures/mine.png", "second/case/notes.txt"}
FIRST = {"index.html", "summary.json", "01_first.html", "01_first.ipynb"}


@pytest.mark.parametrize(("seed", "kept"), [(0, set()), (1, {*STALE, "summary.json"})])
def test_an_earlier_runs_files_go_unless_it_had_other_settings(write, run, out, seed, kept):
    write(first="pass", second="pass")
    start_summary(out, load_settings("quick", [f"seed={seed}", "cluster.workers=3"]))
    for name in STALE | ASKED_FOR:
        write_owned(out / name, "polyeit's")
    for name in MINE:
        (out / name).write_text("mine")
    assert run("--until", "first") == 0
    assert files_in(out) == FIRST | ASKED_FOR | MINE | {f"earlier-1/{name}" for name in kept}
    assert "02_second.html" not in owned(out)


def test_a_rerun_sets_aside_what_was_edited_and_nothing_else(write, run, out, capfd):
    write(first="study.write('first/case/table.csv', '1')\nstudy.record('first')", second="pass")
    assert (run(), run("--until", "first")) == (0, 0)
    assert "Set aside" not in capfd.readouterr().out
    edited = {"01_first.ipynb", "first/case/table.csv"}
    before = files_in(out)
    for name in (*edited, "02_second.html"):
        (out / name).write_text("mine")
    assert run("--until", "first") == 0
    assert f"Set aside in {out / 'earlier-1'}" in capfd.readouterr().out
    assert files_in(out) - before == {f"earlier-1/{name}" for name in edited}
    assert {(out / "earlier-1" / name).read_text() for name in edited} == {"mine"}
    assert (out / "02_second.html").read_text() == "mine"
    assert (out / "first/case/table.csv").read_text() == "1"


def test_a_notebook_with_other_settings_sets_the_study_aside_before_it_writes(out):
    for seed in (0, 0, 1):
        study = open_study("quick", out, [f"seed={seed}"])
        study.write("figures/a.png", str(seed))
        study.record("first", seed=seed)
    for folder, seed in ((out, 1), (out / "earlier-1", 0)):
        assert (folder / "figures/a.png").read_text() == str(seed)
        assert summary_of(folder)["first"] == {"seed": seed}
    assert not (out / "earlier-2").exists()


def test_another_mesh_under_the_same_name_is_another_setting(tmp_path, out):
    def settings(radius):
        to_meshio(sheet().scaled([radius / 10] * 2)).write(file := tmp_path / "body.vtk")
        centres = np.array(SHEET_CENTRES) * radius / 10
        told = {"boundary.mesh": file, "electrodes.centres": centres, "electrodes.width": 1}
        return load_settings(None, told)

    start_summary(out, settings(10))
    assert has_settings(out, settings(10))
    summary = summary_of(out)
    larger = settings(12)
    summary["settings"] = larger.model_dump(mode="json")
    (out / "summary.json").write_text(json.dumps(summary))
    assert not has_settings(out, larger)


def test_reports_hold_no_path_or_address_of_this_machine(write, run, out, tmp_path, capfd):
    (tmp_path / "mine.yaml").write_text("conductivity: {rings: 1}")
    (rim := tmp_path / "my rim.txt").write_text("20 0\n0 18\n-20 0\n0 -18")
    write(
        first="""from polyeit_studies.datasets import data_folder
print("Reused", study.store("surrogate.zarr"), "of", study.folder, "for 1/2 of mS/cm")
study.warn(f"{data_folder() / 'kit4'} at {study.settings.cluster.address}")
study.surrogate_store.__func__(None)"""
    )
    # Nothing connects to either of these.
    told = ["cluster.store=memory://hidden/", "cluster.address=127.0.0.1:1", "seed=3"]
    flags = [word for text in [*told, f"boundary.outline={rim}"] for word in ("--set", text)]
    assert run(*flags, params=tmp_path / "mine.yaml") == 1
    assert "memory://hidden/surrogate.zarr" in capfd.readouterr().out
    for path in out.glob("[!.]*"):
        for secret in (tmp_path, sys.prefix, NOTEBOOKS, data_folder(), "hidden/", "127.0.0.1"):
            assert str(secret) not in path.read_text(), path
    assert "Reused cluster.store/surrogate.zarr of . for 1/2 of mS/cm" in (
        (out / "01_first.html").read_text()
    )
    assert summary_of(out)["warnings"] == ["$POLYEIT_DATA/kit4 at cluster.address"]
    assert "seed" in summary_of(out)["stated"]
    notebook = nbformat.read(out / "01_first.ipynb", 4)
    nbformat.validate(notebook)
    assert notebook.metadata.papermill.parameters == {
        "params": "../mine.yaml",
        "out": ".",
        "overrides": ["seed=3", "boundary.outline=../my rim.txt"],
    }


def test_parts_join_their_stage_unless_they_lack_something(write, run, out, tmp_path, monkeypatch):
    def part(name, need, code):
        header = f"# ---\n# jupyter:\n#   polyeit:\n#     needs: [{need}]\n# ---\n\n"
        (tmp_path / f"{name}.py").write_text(header + HEAD.format(stage=need) + code)

    part("01_tank", "solid", "1 / 0")
    part("01a_ring", "ring", "1 / 0")
    part("01b_act3", "act3", "1 / 0")
    part("01c_plane", "plane", "say(f'It ran with seed {study.settings.seed}')")
    part("01d_outline", "outline", "say(f'It ran with seed {study.settings.seed}')")
    part("02_chests", "chests", "1 / 0")
    monkeypatch.setenv("POLYEIT_DATA", str(tmp_path))
    assert run("--set", "public_data=[ring, chests]", "--set", "seed=7") == 0
    report = (out / "01_tank.html").read_text()
    headings = re.findall(r"<h(\d)>The (\w+) report", report)
    assert headings == [("1", "solid"), ("2", "ring"), ("2", "plane"), ("2", "outline")]
    assert report.count("<p>It ran with seed 7") == 2
    assert "polyeit fetch ring" in report
    assert summary_of(out)["status"] == {"tank": "done", "chests": "left out"}
    index = (out / "index.html").read_text()
    assert "polyeit fetch ring" in index and "polyeit fetch chests" in index


def test_an_interrupted_stage_keeps_the_files_of_its_last_run(write, run, out, monkeypatch):
    write(first="study.record('first', done=True)")
    assert run() == 0
    write_owned(out / "first" / "case" / "summary.json", "complete")
    report = (out / "01_first.html").read_text()
    monkeypatch.setattr(runner, "_execute", lambda *_: KeyboardInterrupt())
    assert (run(), run()) == (1, 1)
    assert summary_of(out)["status"] == {"first": "interrupted"}
    assert (out / "01_first.html").read_text() == report
    assert (out / "first" / "case" / "summary.json").exists()


def test_a_part_keeps_its_own_parameters_and_takes_the_studys(write, run, out, tmp_path):
    write(first="pass")
    for letter, depth in (("a", 2), ("b", 3)):
        head = HEAD.format(stage="own").replace('"", []\n', f'"", []\ndepth = {{0: {depth}}}[0]\n')
        record = f"study.record('first', {letter}=[depth, study.settings.seed])"
        (tmp_path / f"01{letter}_own.py").write_text(head + record)
    assert run("--set", "seed=7") == 0
    assert summary_of(out)["first"] == {"a": [2, 7], "b": [3, 7]}
