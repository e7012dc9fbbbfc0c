"""A scheduler that was started by hand, and stores in an S3 mock."""

import os
import socket
import time
from contextlib import nullcontext
from pathlib import Path

import fsspec
import pytest
from distributed import Client, LocalCluster

import polyeit
from polyeit import InputError
from polyeit.imaging.offline import cluster
from polyeit.imaging.offline.building import check_shared
from polyeit.imaging.offline.store import Store
from polyeit.imaging.settings.offline import ClusterOptions
from polyeit.numerics.collocation import pair_grid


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
    assert empty.run() == 39
    empty.assert_same(clean)


def test_python_solves_in_its_own_process_by_default(offline, tmp_path, monkeypatch):
    monkeypatch.setattr("distributed.LocalCluster", None)
    assert offline(tmp_path).run(order=1) > 0


def test_stores_in_s3_give_the_same_surrogate_and_are_repaired(offline, bucket, clean, monkeypatch):
    monkeypatch.setattr(pair_grid, "_FEWEST_CHUNKS", 2)  # The mock is slow to answer.
    stage = offline(f"{bucket}/tiny", workers=1)
    assert stage.run() == 8
    stage.assert_same(clean)

    fsspec.filesystem("s3").rm(f"{stage.surrogate}/linear/c/0/0")
    assert stage.run() == 0
    assert stage.told("Projecting again")
    stage.assert_same(clean)

    stage.settings["surrogate.spread"] = 0.5
    with pytest.raises(InputError, match=r"other settings \(spread\)"):
        stage.run()
    with pytest.raises(InputError, match="s3://absent"):
        offline("s3://absent/tiny").run()


def test_another_version_on_a_worker_is_a_warning(built, tmp_path):
    other = tmp_path / "polyeit-0.0.1.dist-info"
    other.mkdir()
    (other / "METADATA").write_text("Name: polyeit\nVersion: 0.0.1\n")
    Path(built.collocation, "pairs/c/0/0/0/0").unlink()
    with Client(built.cluster["address"], set_as_default=False) as client:
        client.wait_for_workers(1)
        client.run(exec, f"import sys; sys.path.insert(0, {str(tmp_path)!r})")
        try:
            work = polyeit.solve_nodes(built.model, out=built.collocation)
        finally:
            client.run(exec, "import sys; del sys.path[0]")
    (warning,) = work.warnings
    assert work.computed == 1 and "has 0.0.1" in warning


@pytest.mark.parametrize("process", ["scheduler", "worker"])
def test_a_process_without_polyeit_is_named(empty, process):
    hide = "import sys; sys.kept = sys.path[:]; sys.path[:] = []"
    with Client(empty.cluster["address"], set_as_default=False) as client:
        client.wait_for_workers(1)
        there = client.run if process == "worker" else client.run_on_scheduler
        there(exec, hide)
        try:
            with pytest.raises(InputError, match=f"The {process} .*has no polyeit"):
                empty.run()
        finally:
            there(exec, "import sys; sys.path[:] = sys.kept")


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
def local():
    """A scheduler on loopback, with no workers yet."""
    loopback = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    sizes = {"n_workers": 0, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with LocalCluster(dashboard_address=None, **loopback, **sizes) as started:
        yield started


def test_an_adaptive_cluster_with_no_workers_is_given_work(local, offline, tmp_path):
    local.adapt(minimum=0, maximum=1, interval="50ms")
    stage = offline(tmp_path, address=local.scheduler_address)
    assert stage.run(directions=stage.model.prior_factor[:, :3], nodes=20) > 0
    assert stage.told("no workers yet") and polyeit.Surrogate.open(stage.surrogate).nodes == 20


@pytest.mark.parametrize("replaced", [False, True])
def test_losing_the_last_worker_is_said_and_ends_the_run(local, monkeypatch, replaced):
    said = []

    def hear(sentence):
        said.append(sentence)
        local.scale(int(replaced or "yet" in sentence))

    def leave(bar, cost):
        if not bar.done:
            bar.done = cost
            monkeypatch.setattr(cluster, "_PATIENCE", 0.2)
            local.scale(0)

    monkeypatch.setattr(cluster.progress, "update", leave)
    monkeypatch.setattr(cluster, "say", hear)
    monkeypatch.setattr(cluster, "_GRACE", 60 if replaced else 1)
    outcome = nullcontext() if replaced else pytest.raises(RuntimeError, match="lost all its")
    with cluster.Workers(ClusterOptions(address=local.scheduler_address)) as workers, outcome:
        workers.run(time.sleep, [0, 0.3, 0.3, 0.3], [1] * 4)
    assert "last worker has gone" in said[1]
