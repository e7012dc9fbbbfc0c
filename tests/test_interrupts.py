"""Nothing complete is lost to Ctrl-C, a kill or a full disk, and what is said of it is true."""

import os
import resource
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest

import polyeit
from benchmarks import kills
from polyeit.imaging.owned_files import owned, replacing, tidy, write_owned


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    return kills.Imaging(tmp_path_factory.mktemp("series"), frames=300)


@pytest.mark.parametrize("number", kills.SIGNALS)
def test_a_stopped_series_leaves_the_earlier_result(series, number):
    series.prepare()
    _, said = series.run(0.05 * series.seconds, number)
    assert series.stopped
    assert series.faults(finished=False) == []
    if number == signal.SIGKILL:
        series.run()
        assert series.faults(finished=True) == []
    else:
        assert said.endswith("polyeit: interrupted; every result that was complete is kept\n")
    assert series.leftovers() == []


def test_a_full_disk_is_named_and_costs_nothing(series):
    series.prepare()
    command = ["reconstruct", series.source, "--out", series.out, *kills.FLAGS]
    ended = subprocess.run(
        [sys.executable, "-B", "-m", "polyeit", *command],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
    )
    assert ended.returncode == 1
    assert f"polyeit: cannot write {series.folder}" in ended.stderr
    assert "Traceback" not in ended.stderr
    assert series.faults(finished=False) + series.leftovers() == []


def test_a_result_holds_no_absolute_path(series, tmp_path):
    source = series.source
    told = [*kills.SMALL, f"cluster.store={source.parent / 'stores'}"]
    polyeit.reconstruct(source, reference=source, overrides=told, out=tmp_path)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert [path for path in files if os.fsencode(source.parent) in path.read_bytes()] == []
    assert '"source": "body.npz"' in (tmp_path / "summary.json").read_text()


@pytest.mark.parametrize("earlier", ["the same work", "other work", "edited"])
def test_an_exchange_that_dies_at_any_rename_never_mixes_results(tmp_path, monkeypatch, earlier):
    names, rename = ("table", "summary"), Path.rename

    def write(folder, text):
        with replacing(folder, names, lambda _: earlier != "other work") as hidden:
            for name in names:
                (hidden / name).write_text(text)

    for last in count():
        write(folder := tmp_path / str(last), "first" if earlier == "edited" else "old")
        for name in names:
            (folder / name).write_text("old")
        calls = count()

        def dying(path, target, calls=calls, last=last):
            if next(calls) >= last:
                raise SystemExit
            return rename(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", dying)
            try:
                write(folder, "new")
                break
            except SystemExit:
                pass
        visible = {path.name: path.read_text() for path in folder.glob("[st]*")}
        assert len(set(visible.values())) <= 1
        assert "table" in visible or "summary" not in visible
        tidy(folder, names)
        assert [(folder / name).read_text() for name in names] == ["new" if last else "old"] * 2
        kept = [path.read_text() for path in folder.glob("earlier-*/*")]
        assert kept == (["old"] * 2 if last and earlier != "the same work" else [])
    assert last > 2 * len(names)


def test_what_a_killed_writer_left_is_cleared(tmp_path):
    (tmp_path / f".polyeit-{2**22 + 1}-index.html").write_text("half")  # above any process id
    (tmp_path / ".polyeit-files").write_text('"whole"\n"ha')
    write_owned(tmp_path / "index.html", "whole")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".polyeit-files", "index.html"]
    assert owned(tmp_path) == ["index.html", "whole"]
