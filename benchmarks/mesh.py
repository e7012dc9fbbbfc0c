"""Meshes, on `params/act5.yaml`: a box with 32 electrodes."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from benchmarks import solid, timing
from benchmarks.timing import in_yardsticks
from polyeit import Surrogate
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.forward.resistance import relative_error
from polyeit.numerics.forward.simplices import SimplexModel
from polyeit.numerics.geometry.box import act5_box
from polyeit.numerics.inverse.priors.gaussian import draw, prior_factor
from polyeit_studies.datasets import SETS, folder_of, missing

_LINEARISE = """
import sys
from benchmarks.mesh import in_yardsticks, model_of, points
model = model_of(int(sys.argv[1]))
model.linearise(points(model, 1)[0])
open(sys.argv[2], "w").write(str(in_yardsticks(model.linearise, points(model, 4)[1:])))
"""


def model_of(divisions: int) -> SimplexModel:
    return SimplexModel(load_settings(None, {"boundary.mesh": act5_box(divisions=divisions)}).setup)


def points(model: SimplexModel, count: int) -> np.ndarray:
    """Each has a geometry of its own, so that no solve reuses another's."""
    return 0.05 * np.random.default_rng(0).standard_normal((count, model.setup.size))


def image(scratch: Path) -> dict[str, float]:
    if missing("act5"):
        return {}
    file = folder_of("act5") / SETS["act5"].files[1]
    run = timing.polyeit("reconstruct", file, "--params", "act5", "--out", scratch / "box")
    return {
        "an image with error bars and its report (Y)": run.yardsticks,
        "its peak memory (GB)": run.peak / 1e9,
    }


def offline(scratch: Path) -> dict[str, float]:
    folder, settings = scratch / "act5", load_settings("act5")
    study = "act5", "--set", "cluster.workers=2", "--until", "projection", "--out", folder
    run = timing.polyeit("run", *study)
    surrogate, model = Surrogate.open(folder / "surrogate.zarr"), SimplexModel(settings.setup)
    halved = draw(prior_factor(settings.setup, settings.prior), 20, np.random.default_rng(0)) / 2
    errors = [
        relative_error(surrogate.expansion.resistance(y), model.resistance(y)) for y in halved
    ]
    return {
        "offline stage with its checks, two workers (Y)": run.yardsticks,
        "peak memory of all processes (GB)": run.peak / 1e9,
        "error on halved draws, median": np.median(errors),
        "and largest": max(errors),
    }


def growth(scratch: Path) -> dict[str, float]:
    """A solve with its Jacobian, each size in a process of its own."""
    figures = {}
    for divisions in (5, 13):
        run = timing.python("-c", _LINEARISE, divisions, scratch / "cost")
        size = f"{len(act5_box(divisions=divisions).elements):,} elements"
        figures[f"{size} (Y)"] = float((scratch / "cost").read_text())
        figures[f"{size}, peak memory (GB)"] = run.peak / 1e9
    return figures


def peers() -> dict[str, float]:
    """A solve with its Jacobian on the same mesh, on one thread.

    pyGIMLi has point electrodes, and derivatives by each element's conductivity alone.
    """
    model = model_of(5)
    nodes, elements = model.mesh.nodes, model.mesh.elements
    figures = {
        "elements": len(elements),
        "polyeit (Y)": in_yardsticks(model.linearise, points(model, 7)),
        "polyeit, on quadratic elements (Y)": in_yardsticks(model.fine_linearise, points(model, 3)),
    }
    if find_spec("pygimli"):
        solve = solid.pygimli_solver(
            nodes, elements, KDTree(nodes).query(model.setup.electrode_points())[1]
        )
        figures["pyGIMLi (Y)"] = in_yardsticks(solve, [np.full(len(elements), 0.24)] * 3)
    return figures
