import csv
import hashlib
import json
import shutil
import subprocess
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure

import polyeit
from polyeit import cli
from polyeit.imaging.origins import checksum, commit
from polyeit_studies.running import repeating, runner
from polyeit_studies.running.exports import pdf, spreadsheet
from polyeit_studies.running.summary import read_summary
from polyeit_studies.study import open_study

HEAD = """# %% [markdown]
# # A report

# %% tags=["parameters"]
params, out, overrides = "quick", "", []

# %%
from polyeit_studies.study import open_study, table
study = open_study(params, out, overrides)
"""
STAGE = """total = sum(float(file.read_text()) for file in study.settings.tank.files)
study.record("first", total=total, seed=study.settings.seed)
table({"case": file, "total": total} for file in map(str, study.settings.tank.files))
"""
PART = """from matplotlib.figure import Figure
from factors import TWO
study.record("first", doubled=TWO * total)
study.show(Figure(figsize=(1, 1)), "mine", "Mine.")
"""


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    root = tmp_path_factory.mktemp("made")
    files = {
        "notebooks/01_first.py": HEAD + STAGE,
        "notebooks/02_second.py": HEAD + "1 / 0",
        "lab/01x_mine.py": "\ufeff" + HEAD + PART,
        "lab/01y_script.py": "1 / 0",
        "lab/factors.py": "TWO = 2",
        "lab/rig.yaml": "conductivity: {rings: 1}\nelectrodes: {count: 8}\n"
        "tank: {data: my runs, reference: empty.txt}",
        "lab/my runs/a.txt": "1",
        "lab/my runs/b.txt": "2",
        "lab/empty.txt": "4",
        "lab/rim.txt": "20 0\n0 18\n-20 0\n0 -18",
    }
    for name, text in files.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    told = ["seed=3", f"boundary={{outline: {root / 'lab/rim.txt'}}}"]
    runner.run_study(root / "lab/rig.yaml", root / "study", told, "first", root / "notebooks")
    return root


@pytest.fixture
def root(made, tmp_path):
    """The study and its inputs, moved together."""
    return shutil.copytree(made, tmp_path / "moved")


@pytest.fixture
def repeat(root, monkeypatch):
    bound = partial(repeating.repeat_study, notebooks=root / "notebooks")
    monkeypatch.setattr(repeating, "repeat_study", bound)

    def run(*told, out="new"):
        flags = [word for text in told for word in ("--set", text)]
        return cli.main(["run", str(root / "study/summary.json"), "--out", str(root / out), *flags])

    return run


def test_a_study_records_its_inputs_and_runs_the_users_part(made):
    summary = read_summary(made / "study")
    assert summary["first"] == {"total": 7, "seed": 3, "doubled": 14}
    assert summary["commit"] == commit()
    names = {
        "params": ["rig.yaml"],
        "boundary.outline": ["rim.txt"],
        "tank.data": ["my runs/a.txt", "my runs/b.txt"],
        "tank.reference": ["empty.txt"],
        "parts": ["01x_mine.py"],
    }
    assert summary["inputs"] == {
        key: [{"path": f"../lab/{name}", "sha256": sha256(made / "lab" / name)} for name in files]
        for key, files in names.items()
    }
    assert (made / "study/figures/mine.pdf").read_bytes().startswith(b"%PDF")
    assert '"../lab/my runs/a.txt",7.0' in (made / "study/tables/first-1.csv").read_text()
    for path in (made / "study").rglob("*.*"):
        assert str(made).encode() not in path.read_bytes(), path


def test_a_repeat_agrees_whatever_has_been_added_since(root, repeat, capfd):
    (root / "lab/my runs/c.txt").write_text("8")
    (root / "lab/01z_later.py").write_text(HEAD + "1 / 0")
    assert repeat() == 0
    assert "The repeat agrees" in capfd.readouterr().out
    first, second = (read_summary(root / name) for name in ("study", "new"))
    assert (second["first"], second["inputs"]) == (first["first"], first["inputs"])
    assert str(root) not in (root / "new/01_first.ipynb").read_text()


def test_a_repeat_is_told_where_inputs_are_and_says_what_differs(root, repeat, capfd):
    lab = (root / "lab").rename(root / "elsewhere")
    assert repeat() == 2
    assert "--set params=PATH" in capfd.readouterr().err
    assert repeat(f"params={lab}/rig.yaml") == 2
    assert "--set boundary.outline=PATH" in capfd.readouterr().err
    assert repeat(f"params={lab}/rig.yaml", f"boundary.outline={lab}/rim.txt", "seed=4") == 1
    assert "study:\n  first.seed was 3, and is 4\nThe reports" in capfd.readouterr().out


@pytest.mark.parametrize(
    "name", ["rig.yaml", "rim.txt", "my runs/b.txt", "empty.txt", "01x_mine.py"]
)
def test_a_changed_input_is_refused_before_any_work(root, repeat, name, capfd):
    with (root / "lab" / name).open("a") as file:
        file.write("\n")
    assert repeat() == 2
    assert f"{name} has changed since the study" in capfd.readouterr().err
    assert not (root / "new").exists()


def test_what_cannot_be_repeated_is_refused(root, repeat, capfd):
    assert repeat(out="study") == 2
    assert "a folder of its own" in capfd.readouterr().err
    assert repeat(f"tank.data={root}/lab/my runs/a.txt") == 2
    assert "lacks the study's input b.txt" in capfd.readouterr().err
    summary = read_summary(root / "study")
    for gone, cause in (("inputs", "does not record"), ("status", "is not a study's summary")):
        del summary[gone]
        (root / "study/summary.json").write_text(json.dumps(summary))
        assert repeat() == 2
        assert cause in capfd.readouterr().err


@pytest.mark.parametrize("reading", ["1", "5"])
def test_exports_go_or_are_set_aside_with_their_pictures(root, reading):
    (root / "lab/01x_mine.py").unlink()
    (root / "lab/my runs/a.txt").write_text(reading)
    study, told = root / "study", ["seed=3", f"boundary.outline={root / 'lab/rim.txt'}"]
    runner.run_study(root / "lab/rig.yaml", study, told, "first", root / "notebooks")
    assert "parts" not in read_summary(study)["inputs"]
    assert not (study / "figures").exists()
    assert [path.name for path in study.glob("tables/[!.]*")] == ["first-1.csv"]
    aside = {path.name for path in study.glob("earlier-1/*/[!.]*")}
    assert aside == (set() if reading == "1" else {"mine.png", "mine.pdf", "first-1.csv"})


def test_a_table_keeps_its_digits_and_runs_no_formula():
    texts = ["=1+1", " @SUM(A1)", "\t-2+3", "a;+b", 'Ω, "x"\ny']
    rows = [{"=name": text, "value": np.float64(-1 / 3), "span": [1, 2.5]} for text in texts]
    head, *read = csv.reader(spreadsheet(rows).removeprefix("\ufeff").splitlines(keepends=True))
    assert head == ["'=name", "value", "span, low", "span, high"]
    assert [row[0] for row in read] == ["'=1+1", "' @SUM(A1)", "'\t-2+3", "a;'+b", texts[-1]]
    assert [*map(float, read[0][1:])] == [-1 / 3, 1, 2.5]


@pytest.mark.parametrize(("points", "pixels"), [(20, False), (5000, True)])
def test_only_a_dense_mesh_becomes_pixels(points, pixels):
    figure = Figure(figsize=(2, 2), layout="constrained")
    mesh = figure.subplots().tripcolor(*np.random.default_rng(0).random((3, points)))
    assert (b"/Subtype /Image" in pdf(figure)) == pixels
    assert figure.get_constrained_layout() and not mesh.get_rasterized()


def test_a_result_records_its_inputs(tmp_path):
    (params := tmp_path / "rig.yaml").write_text("conductivity: {rings: 1}\nelectrodes: {count: 8}")
    potentials = polyeit.simulate(0.3, params=params, currents="adjacent").voltages.reshape(8, 8)
    lines = [
        f"{d + 1}-{(d + 1) % 8 + 1},{m + 1}-{(m + 1) % 8 + 1},{u[m] - u[(m + 1) % 8]}"
        for d, u in enumerate(potentials)
        for m in range(8)
    ]
    (file := tmp_path / "tank.csv").write_text("\n".join(["drive,measure,voltage (V)", *lines]))
    readings = polyeit.read(file, params=params)
    arrays = readings.currents, readings.measures, readings.voltages
    polyeit.reconstruct(file, params=params, reference=readings, out=tmp_path / "out")
    summary = read_summary(tmp_path / "out")
    digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
    assert summary["inputs"] == {
        "data": [{"path": "tank.csv", "sha256": sha256(file)}],
        "params": [{"path": "rig.yaml", "sha256": sha256(params)}],
        "reference": [{"path": None, "sha256": digest}],
    }
    assert (summary["commit"], summary["surrogate_fingerprint"]) == (commit(), None)
    listing = f"{sha256(params)}  rig.yaml\n{sha256(file)}  tank.csv\n"
    assert checksum(tmp_path) == hashlib.sha256(listing.encode()).hexdigest()


def test_a_study_and_a_result_record_their_surrogate(tmp_path):
    small = {"electrodes.count": 8, "conductivity.rings": 1, "boundary.splines": 4}
    (params := tmp_path / "rig.yaml").write_text(json.dumps(small | {"cluster.workers": 1}))
    study = open_study(params, tmp_path / "study")
    made = polyeit.collocate(polyeit.Model(params), out=study.store("surrogate.zarr"))
    image = polyeit.reconstruct(
        polyeit.simulate(0.3, params=params), params=params, surrogate=study.surrogate()
    )
    for summary in (read_summary(study.folder), image.attrs):
        assert summary["surrogate_fingerprint"] == made.recipe.fingerprint


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commit_is_that_of_the_checkout_itself(tmp_path):
    def git(*words):
        named = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org", *words]
        return subprocess.check_output(named, cwd=tmp_path, text=True).strip()

    fresh = commit.__wrapped__
    git("init", "-q")
    assert fresh(tmp_path) is None
    git("commit", "-q", "--allow-empty", "-m", "Start")
    (tmp_path / "notes.txt").touch()
    (tmp_path / "lib").mkdir()
    assert fresh(tmp_path) == {"hash": git("rev-parse", "HEAD"), "changed": False}
    (tmp_path / "lib/new.py").touch()
    assert fresh(tmp_path)["changed"]
    assert fresh(tmp_path / "lib") is None
