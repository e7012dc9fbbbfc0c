"""One tiny set-up, its stores from a clean local run, and a scheduler started by hand."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import redirect_stdout
from io import StringIO

import numpy as np
import pytest
import xarray as xr

import polyeit


class Offline:
    """The paper's offline stage on 68 coordinates. `said` collects what it tells the user."""

    def __init__(self, folder, **cluster):
        self.folder, self.cluster, self.said = folder, cluster, StringIO()
        self.collocation, self.surrogate = f"{folder}/collocation.zarr", f"{folder}/surrogate.zarr"
        self.settings = {"boundary.splines": 4, "electrodes.count": 8, "conductivity.rings": 3}
        self.settings["surrogate.kind"] = "paper"

    @property
    def model(self):
        return polyeit.Model(overrides=self.settings | {"cluster": self.cluster})

    @property
    def setup(self):
        return self.model.settings.setup

    def run(self, **request):
        """Returns how many chunks were solved."""
        with redirect_stdout(self.said):
            work = polyeit.solve_nodes(self.model, out=self.collocation, **request)
            polyeit.project(self.collocation, out=self.surrogate)
        return work.computed

    def told(self, words):
        return words in self.said.getvalue()

    def assert_same(self, other):
        found, wanted = (xr.open_zarr(o.surrogate, chunks=None).load() for o in (self, other))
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
    stage = Offline(tmp_path_factory.mktemp("clean"))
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


@pytest.fixture(scope="session")
def surrogates(clean):
    """One of every design, as forward models of y."""
    model = polyeit.Model(overrides=clean.settings | {"surrogate.kind": "centred"})
    few = np.random.default_rng(0).normal(size=(model.size, 4)) / 8
    built = {
        "paper": polyeit.Surrogate.open(clean.surrogate),
        "centred": polyeit.collocate(model),
        "grid": polyeit.collocate(model, directions=few, order=3),
        "log": polyeit.collocate(model, directions=few, nodes=60, log=True),
    }
    return {name: surrogate.expansion for name, surrogate in built.items()}
