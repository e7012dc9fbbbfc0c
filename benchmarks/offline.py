"""The offline stage: what a user waits, and how that grows with nodes and with workers."""

import json
import shutil
from pathlib import Path

import numpy as np

from benchmarks.timing import Run, in_yardsticks, polyeit
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.collocation.pair_grid import Grid
from polyeit.numerics.forward import plain
from polyeit.numerics.forward.model import FiniteElementModel


def wait(folder: Path, *overrides: str) -> tuple[Run, float]:
    """The paper study to its projection, less to its geometry; and the seconds of its solves."""
    settings = [word for override in overrides for word in ("--set", override)]
    runs = []
    for stage in ("geometry", "projection"):
        shutil.rmtree(folder, ignore_errors=True)
        runs.append(polyeit("run", "paper", "--out", folder, "--until", stage, *settings))
    start, whole = runs
    waited = whole.seconds - start.seconds
    summary = json.loads((folder / "summary.json").read_bytes())
    working = summary["collocation"]["seconds"] + summary["projection"]["seconds"]
    return whole._replace(
        seconds=waited, yardsticks=whole.yardsticks * waited / whole.seconds
    ), working


def measure(scratch: Path) -> dict[str, float]:
    """Leaves the paper study's stores in `scratch/paper`."""
    setup = load_settings("paper").setup
    nodes, mesh = Grid.of(setup).nodes, FiniteElementModel(setup).mesh
    # 8 rings have a ninth of the nodes of 15.
    small_nodes = Grid.of(load_settings("paper", ["conductivity.rings=8"]).setup).nodes
    small, _ = wait(scratch / "paper", "cluster.workers=2", "conductivity.rings=8")
    one, one_working = wait(scratch / "paper", "cluster.workers=1")
    two, two_working = wait(scratch / "paper", "cluster.workers=2")

    points = np.random.default_rng(0).uniform(-0.5, 0.5, (50, setup.size))
    solve = in_yardsticks(lambda y: plain.solve(setup.body(y), mesh), points)
    return {
        "nodes": nodes,
        "wait with two workers (s)": two.seconds,
        "wait with two workers (Y)": two.yardsticks,
        "wait with one worker (s)": one.seconds,
        "two workers against one, whole wait": one.seconds / two.seconds,
        "two workers against one, solves and projection": one_working / two_working,
        "node by node, 50 solves scaled up (Y)": solve * nodes,
        "gain over node by node": solve * nodes / two.yardsticks,
        "gain over one Y a node": nodes / two.yardsticks,
        "peak memory of all processes (GB)": two.peak / 1e9,
        "stores (GB)": sum(Grid.of(setup).sizes) / 1e9,
        "nodes, against 8 rings": nodes / small_nodes,
        "wait, against 8 rings": two.seconds / small.seconds,
    }
