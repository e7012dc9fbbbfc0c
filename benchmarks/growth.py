"""Collocation and projection alone at three sizes, and a forecast for ten times the parameters."""

import shutil
from pathlib import Path

import numpy as np

from benchmarks.timing import polyeit
from polyeit.numerics.collocation.pair_grid import Grid
from polyeit.numerics.geometry.setup import Setup


def measure(scratch: Path) -> dict[str, float]:
    figures, nodes, costs = {}, [], []
    for rings in (8, 15, 20):
        run = polyeit(
            "collocate",
            "paper",
            "--out",
            scratch / "growth",
            "--set",
            f"conductivity.rings={rings}",
        )
        shutil.rmtree(scratch / "growth")
        nodes.append(Grid.of(Setup(rings=rings)).nodes)
        costs.append(run.yardsticks)
        figures[f"{nodes[-1]:,} nodes (Y)"] = run.yardsticks
        figures[f"{nodes[-1]:,} nodes, largest process (GB)"] = run.largest / 1e9
    large = Grid.of(Setup(rings=50))
    slope = np.diff(costs)[-1] / np.diff(nodes)[-1]
    projected = f"projected, {large.size:,} parameters"
    return figures | {
        f"{projected} (Y)": costs[-1] + slope * (large.nodes - nodes[-1]),
        f"{projected}, stores (GB)": sum(large.sizes) / 1e9,
    }
