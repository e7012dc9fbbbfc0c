"""Reuse, repair and refusal. Every repair must end in the surrogate of a clean run."""

import errno
import json
import resource
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client

from polyeit.imaging.offline.collocation import require_current
from polyeit.imaging.offline.loading import load_surrogate, stored_settings
from polyeit.imaging.offline.projection import project
from polyeit.imaging.offline.reduction import reduce_store
from polyeit.imaging.offline.sizes import storage_bytes
from polyeit.imaging.settings.offline import ClusterOptions
from polyeit.numerics.common import InputError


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
    np.testing.assert_array_equal(nodes["centre"], terms["centre"])
    assert nodes.attrs["format_version"] == terms.attrs["format_version"] == 1
    assert (terms.attrs["settings"], terms.attrs["stated"]) == ({"seed": 3}, ["seed"])
    assert stored_settings(clean.surrogate) == {"seed": 3, "electrodes.count": 8}
    assert nodes.nbytes + terms.nbytes == pytest.approx(storage_bytes(clean.setup), rel=0.05)


def test_a_second_run_solves_nothing(built, clean):
    built.cluster = ClusterOptions()
    assert built.run() == (0, 0)
    assert [sentence.split()[0] for sentence in built.said] == ["Reused"] * 3
    built.assert_same(clean)


def test_a_new_prior_or_kind_repeats_only_the_reduction(built):
    reduce_store(built.surrogate, built.basis[:, ::-1], say=built.said.append)
    assert built.told("Reused the reduced")
    reduce_store(built.surrogate, built.basis[:, :4], say=built.said.append)
    assert built.told("other leading modes")
    assert load_surrogate(built.surrogate).basis.shape[1] == 4
    assert built.run("paper") == (0, 0)
    assert load_surrogate(built.surrogate).kind == "paper"


def test_the_reduced_surrogate_loads_without_the_full_one(built, clean):
    shutil.rmtree(Path(built.surrogate, "bilinear"))
    found, wanted = (load_surrogate(s.surrogate).resistance(s.basis[:, 0]) for s in (built, clean))
    np.testing.assert_array_equal(found, wanted)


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
        project(built.collocation, built.surrogate, "centred", ClusterOptions())
    with pytest.raises(InputError, match="is unfinished"):
        load_surrogate(built.surrogate)
    assert built.run()[0] == 1
    assert built.told("solving 1 found missing or damaged")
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
        ("slope/c/0/0", Path.unlink),
        ("linear/zarr.json", shorten),
        ("reduced/quadratic/c/0/0/0", flip),
        ("reduced/basis/c/0/0", Path.unlink),
        ("reduced/linear/zarr.json", truncate),
        ("reduced/zarr.json", truncate),
    ],
)
def test_a_harmed_surrogate_is_refused_and_repaired_with_no_solve(built, clean, chunk, harm):
    built.cluster = ClusterOptions()
    harm(Path(built.surrogate, chunk))
    with pytest.raises(InputError, match="is damaged"):
        load_surrogate(built.surrogate, reduced=chunk.startswith("reduced"))
    assert built.run()[0] == 0
    assert built.told("damaged")
    built.assert_same(clean)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda found: found.update(format_version=2), "format version 2"),
        (lambda found: found["recipe"].update(spread=0.3), "do not match their fingerprint"),
        (lambda found: found.update(polyeit="collocation"), "not a surrogate store"),
        (lambda found: found.update(kind="cantred"), "not a kind"),
        (lambda found: found.pop("reduced"), "no finished reduced surrogate"),
    ],
)
def test_faulty_attributes_are_refused_with_the_cause(built, change, cause):
    edit_attributes(built, change)
    with pytest.raises(InputError, match=cause):
        load_surrogate(built.surrogate)


def test_changed_settings_keep_the_old_stores_and_bring_them_back(built, clean):
    built.setup = replace(clean.setup, max_shift=0.0)
    with pytest.raises(InputError, match=r"other settings \(max_shift\)"):
        require_current(built.collocation, built.setup, built.spread)
    assert min(built.run()) > 30
    assert built.told("other settings (max_shift)")
    assert load_surrogate(built.surrogate).setup == built.setup
    built.setup = clean.setup
    assert built.run() == (0, 0)
    built.assert_same(clean)
    assert len(list(built.folder.glob("*.zarr"))) == 4


def test_a_full_disk_stops_the_solves_and_loses_nothing(built, clean):
    for chunk in ("axes/c/0/0/0", "pairs/c/2/0/0/0"):
        Path(built.collocation, chunk).unlink()
    before = files(Path(built.collocation, "pairs"))
    with Client(built.cluster.address, set_as_default=False) as client:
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
    assert built.run()[0] in (1, 2)
    built.assert_same(clean)


@pytest.mark.parametrize("room", [1, 20, 44, 55])
def test_a_disk_that_fills_after_the_solves(built, clean, monkeypatch, room):
    built.cluster = ClusterOptions(workers=1)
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
        load_surrogate(built.surrogate)
    assert built.run()[0] == 0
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
