"""Collocation and projection alone at three sizes, and a forecast for ten times the parameters."""

import shutil
from pathlib import Path

import numpy as np
from polyeit.imaging.offline.sizes import node_count, storage_bytes

from benchmarks.timing import python
from polyeit.numerics.geometry.setup import Setup

_BUILD = """
import sys
from polyeit.numerics.geometry.setup import Setup
from polyeit.imaging.offline.collocation import collocate
from polyeit.imaging.settings.offline import ClusterOptions
from polyeit.imaging.offline.projection import project

nodes, cluster = sys.argv[2] + "/collocation.zarr", ClusterOptions(workers=2)
collocate(Setup(rings=int(sys.argv[1])), 1.0, nodes, cluster)
project(nodes, sys.argv[2] + "/surrogate.zarr", "paper", cluster)
"""


def measure(scratch: Path) -> dict[str, float]:
    figures, nodes, costs = {}, [], []
    for rings in (8, 15, 20):
        run = python("-c", _BUILD, rings, scratch / "growth")
        shutil.rmtree(scratch / "growth")
        nodes.append(node_count(Setup(rings=rings).size))
        costs.append(run.yardsticks)
        figures[f"{nodes[-1]:,} nodes (Y)"] = run.yardsticks
        figures[f"{nodes[-1]:,} nodes, largest process (GB)"] = run.largest / 1e9
    large = Setup(rings=50)
    slope = np.diff(costs)[-1] / np.diff(nodes)[-1]
    projected = f"projected, {large.size:,} parameters"
    return figures | {
        f"{projected} (Y)": costs[-1] + slope * (node_count(large.size) - nodes[-1]),
        f"{projected}, stores (GB)": storage_bytes(large) / 1e9,
    }
