"""A scheduler that was started by hand, and stores in an S3 mock."""

import os
import socket
import time
from pathlib import Path

import fsspec
import numpy as np
import pytest
from distributed import Client, LocalCluster

from polyeit.imaging.offline import cluster
from polyeit.imaging.offline.collocation import check_shared
from polyeit.imaging.offline.loading import load_surrogate
from polyeit.imaging.offline.store import Store
from polyeit.imaging.settings.offline import ClusterOptions
from polyeit.numerics.collocation import grid
from polyeit.numerics.common import InputError


@pytest.fixture
def bucket(monkeypatch):
    """The URL of an empty bucket, which this process and its children find on loopback."""
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    variables = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "mock",
        "AWS_SECRET_ACCESS_KEY": "mock",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
        "FSSPEC_S3_ENDPOINT_URL": endpoint,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
    try:
        fsspec.filesystem("s3").mkdir("stores")
        yield "s3://stores"
    finally:
        server.stop()


def test_a_separate_scheduler_gives_the_same_surrogate(empty, clean):
    assert empty.run(projecting=empty.cluster) == (34, 33)
    empty.assert_same(clean)


def test_stores_in_s3_give_the_same_surrogate_and_are_repaired(offline, bucket, clean, monkeypatch):
    monkeypatch.setattr(grid, "_FEWEST_CHUNKS", 2)  # The mock is slow to answer.
    stage = offline(f"{bucket}/tiny", workers=1)
    assert stage.run() == (3, 2)
    stage.assert_same(clean)

    fsspec.filesystem("s3").rm(f"{stage.surrogate}/reduced/linear/c/0/0")
    assert stage.run() == (0, 0)
    assert stage.told("Reducing again")
    found = load_surrogate(stage.surrogate).resistance(clean.basis[:, 0])
    wanted = load_surrogate(clean.surrogate).resistance(clean.basis[:, 0])
    np.testing.assert_allclose(found, wanted, rtol=1e-10)

    stage.spread = 0.5
    with pytest.raises(InputError, match=r"other settings \(spread\)"):
        stage.run()
    with pytest.raises(InputError, match="s3://absent"):
        offline("s3://absent/tiny").run()


def test_another_version_on_a_worker_is_a_warning(built, tmp_path):
    other = tmp_path / "polyeit-0.0.1.dist-info"
    other.mkdir()
    (other / "METADATA").write_text("Name: polyeit\nVersion: 0.0.1\n")
    Path(built.collocation, "pairs/c/0/0/0/0").unlink()
    warnings = []
    with Client(built.cluster.address, set_as_default=False) as client:
        client.wait_for_workers(1)
        client.run(exec, f"import sys; sys.path.insert(0, {str(tmp_path)!r})")
        try:
            assert built.collocate(warn=warnings.append).computed == 1
        finally:
            client.run(exec, "import sys; del sys.path[0]")
    assert len(warnings) == 1
    assert "some workers have 0.0.1" in warnings[0]


def test_a_scheduler_that_does_not_answer_is_named(offline, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*silent.getsockname())
        with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"):
            offline(tmp_path, address=address).run()


def test_a_worker_without_the_shared_disk_says_what_it_needs(clean, tmp_path):
    recipe = Store(clean.collocation, "collocation").recipe()
    with pytest.raises(InputError, match=r"cluster\.store"):
        check_shared(Store(tmp_path / "collocation.zarr", "collocation"), recipe)


@pytest.fixture
def shrinking(monkeypatch):
    """A scheduler on loopback whose one worker can be taken away, and what the run says."""
    monkeypatch.setattr(cluster, "_GRACE", 1)
    loopback = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    sizes = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with LocalCluster(dashboard_address=None, **loopback, **sizes) as local:
        said, options = [], ClusterOptions(address=local.scheduler_address)
        yield local, cluster.Workers(options, said.append, said.append), said


@pytest.mark.parametrize("replaced", [False, True])
def test_losing_the_last_worker_is_said_and_ends_the_run(shrinking, monkeypatch, replaced):
    local, workers, said = shrinking
    results = workers.compute(time.sleep, [0, 0.3, 0.3, 0.3], "Resting")
    next(results)
    monkeypatch.setattr(cluster, "_PATIENCE", 0.2)
    local.scale(0)
    if replaced:
        monkeypatch.setattr(cluster, "_GRACE", 60)
        workers.say = lambda sentence: (said.append(sentence), local.scale(1))
        assert len(list(results)) == 3
    else:
        with pytest.raises(RuntimeError, match="lost all its workers"):
            list(results)
        assert list(workers.stream(abs, [-1, -2], "Reading")) == [1, 2]
    assert "last worker has gone" in said[0]
