"""One tiny set-up, its stores from a clean local run, and a scheduler started by hand."""

import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

from polyeit.imaging.offline.collocation import collocate
from polyeit.imaging.offline.projection import project
from polyeit.imaging.offline.reduction import reduce_store
from polyeit.imaging.settings.offline import ClusterOptions
from polyeit.numerics.geometry.setup import Setup, even_starts


class Offline:
    """The whole offline stage on 68 coordinates. `said` collects what it tells the user."""

    setup = Setup(splines=4, starts=even_starts(8), rings=3)
    spread = 0.2
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(setup.size, 9)))[0]

    def __init__(self, folder, **cluster):
        self.folder, self.cluster, self.said = folder, ClusterOptions(**cluster), []
        self.collocation, self.surrogate = f"{folder}/collocation.zarr", f"{folder}/surrogate.zarr"

    def collocate(self, **options):
        say = self.said.append
        return collocate(
            self.setup, self.spread, self.collocation, self.cluster, say=say, **options
        )

    def run(self, kind="centred", projecting=None):
        """Returns how many chunks each stage computed. By default, threads do the projection."""
        say, projecting = self.said.append, projecting or ClusterOptions(workers=2)
        solved = self.collocate()
        projected = project(self.collocation, self.surrogate, kind, projecting, {"seed": 3}, say)
        reduce_store(self.surrogate, self.basis, say=say)
        return solved.computed, projected.computed

    def told(self, words):
        return any(words in sentence for sentence in self.said)

    def assert_same(self, other):
        for group in (None, "reduced"):
            found, wanted = (
                xr.open_zarr(o.surrogate, group=group, chunks=None).load() for o in (self, other)
            )
            assert set(found) == set(wanted) != set()
            for name in wanted:
                assert np.linalg.norm(found[name] - wanted[name]) <= 1e-10 * np.linalg.norm(
                    wanted[name]
                )


def _wait_until(condition):
    deadline = time.monotonic() + 600
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


@pytest.fixture(scope="session")
def wait_until():
    return _wait_until


@pytest.fixture(scope="session")
def offline():
    return Offline


@pytest.fixture(scope="session")
def clean(tmp_path_factory):
    stage = Offline(tmp_path_factory.mktemp("clean"), workers=1)
    stage.run()
    return stage


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of a `dask scheduler` with one `dask worker` of two threads, on loopback."""
    folder = tmp_path_factory.mktemp("dask")
    card = folder / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = (["scheduler", "--port", "0"], ["worker", "--nthreads", "2", "--no-nanny"])
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *loopback, "--scheduler-file", card],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"},
        )
        for command in commands
    ]
    try:
        _wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        yield json.loads(card.read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def empty(tmp_path, scheduler):
    """A stage with nothing built yet. It solves on the shared scheduler, to spare a start-up."""
    return Offline(tmp_path / "é out", address=scheduler)


@pytest.fixture
def built(empty, clean):
    """The same, on a copy of the clean run's stores."""
    shutil.copytree(clean.folder, empty.folder)
    return empty
