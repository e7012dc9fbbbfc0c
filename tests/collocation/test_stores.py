"""Reuse, repair and refusal. Every repair must end in the surrogate of a clean run."""

import errno
import json
import resource
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client

import polyeit
from polyeit import InputError, Surrogate
from polyeit.imaging.offline.job import Job


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def blank(path):
    path.write_bytes(b"")


def files(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def edit_attributes(stage, change):
    path = Path(stage.surrogate, "zarr.json")
    root = json.loads(path.read_text())
    change(root["attributes"])
    path.write_text(json.dumps(root))


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_both_stores(clean):
    nodes, terms = xr.open_zarr(clean.collocation), xr.open_zarr(clean.surrogate)
    assert nodes["pairs"].sizes == {"pair": 2278, "sign_i": 2, "sign_j": 2, "entry": 28}
    assert nodes.attrs["format_version"] == terms.attrs["format_version"] == 4
    assert terms.attrs["recipe"]["design"] == "pairs" and terms.attrs["nodes"] == 9385
    assert Surrogate.open(clean.surrogate).stated == clean.settings
    job = Job(clean.model.settings)
    assert (nodes.nbytes, terms.nbytes) == pytest.approx(job.design.sizes(job.directions), rel=0.05)


def test_a_second_run_solves_nothing_even_under_another_prior(built, clean):
    built.settings["prior.correlation_length"] = 7
    assert built.run() == 0
    assert [line.split()[0] for line in built.said.getvalue().splitlines()] == ["Reused"] * 2
    assert Surrogate.open(built.surrogate).stated["prior.correlation_length"] == 7
    built.assert_same(clean)


def test_a_disk_that_fails_to_answer_erases_nothing(tmp_path, offline, monkeypatch):
    stage = offline(tmp_path)
    stage.settings["surrogate.kind"] = "centred"
    stage.run()
    before, read = files(Path(stage.collocation, "nodes")), np.fromfile

    def stale(path, *arguments):
        if "slope" in Path(path).parts:
            raise OSError(errno.ESTALE, "Stale file handle")
        return read(path, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(np, "fromfile", stale)
        with pytest.raises(InputError, match="Stale file handle"):
            stage.run()
    assert files(Path(stage.collocation, "nodes")) == before and stage.run() == 0


def test_a_tilde_is_the_home_folder(clean, monkeypatch):
    monkeypatch.setenv("HOME", str(clean.folder))
    assert Surrogate.open("~/surrogate.zarr").nodes == 9385


@pytest.mark.parametrize(
    ("chunk", "harm"),
    [
        ("pairs/c/3/0/0/0", flip),
        ("pairs/c/32/0/0/0", Path.unlink),
        ("pairs/c/0/0/0/0", blank),
        ("axes/c/0/0/0", truncate),
        ("centre/zarr.json", truncate),
    ],
)
def test_a_harmed_chunk_of_nodes_is_never_read_and_is_solved_again(built, clean, chunk, harm):
    harm(Path(built.collocation, chunk))
    shutil.rmtree(built.surrogate)
    with pytest.raises(InputError, match="is damaged"):
        polyeit.project(built.collocation, out=built.surrogate)
    with pytest.raises(InputError, match="is unfinished"):
        Surrogate.open(built.surrogate)
    assert built.run() == 1
    assert built.told("and solved 1.")
    built.assert_same(clean)


def shorten(path):
    array = json.loads(path.read_text())
    array["shape"][0] -= 8
    path.write_text(json.dumps(array))


@pytest.mark.parametrize(
    ("chunk", "harm"),
    [
        ("bilinear/c/7/0", flip),
        ("bilinear/zarr.json", shorten),
        ("constant/c/0", Path.unlink),
        ("linear/zarr.json", shorten),
        ("linear/zarr.json", truncate),
    ],
)
def test_a_harmed_surrogate_is_refused_and_repaired_with_no_solve(built, clean, chunk, harm):
    harm(Path(built.surrogate, chunk))
    with pytest.raises(InputError, match="is damaged"):
        Surrogate.open(built.surrogate)
    assert built.run() == 0
    assert built.told("damaged")
    built.assert_same(clean)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda found: found.update(format_version=5), "format version 5"),
        (lambda found: found["recipe"].update(spread=0.3), "do not match their fingerprint"),
        (lambda found: found.update(polyeit="collocation"), "not a surrogate store"),
        (lambda found: found["recipe"].update(design="grid"), "do not match their fingerprint"),
    ],
)
def test_faulty_attributes_are_refused_with_the_cause(built, change, cause):
    edit_attributes(built, change)
    with pytest.raises(InputError, match=cause):
        Surrogate.open(built.surrogate)


def test_changed_settings_keep_the_old_stores_and_bring_them_back(built, clean):
    built.settings["electrodes.max_shift"] = 0
    assert built.run() > 30
    assert built.told("other settings (max_shift)")
    assert Surrogate.open(built.surrogate).setup == built.setup
    built.settings = clean.settings
    assert built.run() == 0
    built.assert_same(clean)
    assert len(list(built.folder.glob("*.zarr"))) == 4


def test_a_full_disk_stops_the_solves_and_loses_nothing(built, clean):
    for chunk in ("axes/c/0/0/0", "pairs/c/2/0/0/0"):
        Path(built.collocation, chunk).unlink()
    before = files(Path(built.collocation, "pairs"))
    with Client(built.cluster["address"], set_as_default=False) as client:
        client.wait_for_workers(1)
        limit = resource.getrlimit(resource.RLIMIT_FSIZE)
        # The system then refuses a write halfway, as it does on a full disk.
        client.run(resource.setrlimit, resource.RLIMIT_FSIZE, (4096, limit[1]))
        try:
            with pytest.raises(InputError, match=r"Cannot write to .* finished chunks are kept"):
                built.run()
        finally:
            client.run(resource.setrlimit, resource.RLIMIT_FSIZE, limit)
    assert before.items() <= files(Path(built.collocation, "pairs")).items()
    assert built.run() in (1, 2)
    built.assert_same(clean)


@pytest.mark.parametrize("room", [4, 20, 40])
def test_a_disk_that_fills_after_the_solves(built, clean, monkeypatch, room):
    shutil.rmtree(built.surrogate)
    rename, written = Path.replace, []

    def fill_up(path, target):
        written.append(target)
        if len(written) > room:
            raise OSError(errno.ENOSPC, "No space left on device")
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", fill_up)
        with pytest.raises(InputError, match="No space left"):
            built.run()
    with pytest.raises(InputError):
        Surrogate.open(built.surrogate)
    assert built.run() == 0
    built.assert_same(clean)


@pytest.mark.parametrize("thing", ["file", "folder", "zarr"])
def test_what_polyeit_did_not_write_is_left_alone(empty, thing):
    path = Path(empty.collocation)
    (path if thing == "folder" else path.parent).mkdir(parents=True)
    if thing == "zarr":
        zarr.open_group(path).create_array("pairs", data=np.arange(3.0))
    else:
        (path / "notes.txt" if thing == "folder" else path).write_text("mine")
    before = files(empty.folder)
    with pytest.raises(InputError, match="left alone"):
        empty.run()
    assert {k: v for k, v in files(empty.folder).items() if k.suffix != ".lock"} == before
