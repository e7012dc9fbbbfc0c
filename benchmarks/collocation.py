"""Sparse grids on the paper's body: their errors and costs, and their speed beside Tasmanian's."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import polyeit
from benchmarks import timing
from benchmarks.timing import in_yardsticks, seconds
from polyeit.numerics.collocation import smolyak
from polyeit.numerics.collocation.indices import Indices
from polyeit.numerics.common import Array
from polyeit.numerics.inverse.priors.gaussian import draw
from polyeit_studies.surrogate_checks import surrogate_errors

_OUTPUTS = 120  # the entries of R for 16 electrodes


def directions(model: polyeit.Model, modes: int) -> Array:
    """The prior's leading Karhunen–Loève modes, then every contact, spline and free electrode."""
    factor, cells = np.sqrt(12) * model.prior_factor, model.groups["conductivity"]
    of_cells = factor[cells].any(axis=0)
    vectors, sizes, _ = np.linalg.svd(factor[:, of_cells], full_matrices=False)
    return np.c_[(vectors * sizes)[:, :modes], factor[:, ~of_cells]]


def _error(surrogate: polyeit.Surrogate, along: Array) -> float:
    """The median over 200 fresh draws, in %."""
    u = np.random.default_rng(1).uniform(-0.5, 0.5, (200, along.shape[1]))
    return 100 * float(np.median(surrogate_errors({"": surrogate}, u @ along.T)[""]))


def grids(scratch: Path) -> dict[str, float]:
    model, figures = polyeit.Model("paper", {"cluster.workers": 2}), {}
    many = directions(model, 60)
    few = many[:, [0, 1, 2, 3, 4, 60, 76, 106]]
    for order in (1, 2, 3):
        for log in (False, True):
            built = polyeit.collocate(
                model, directions=few, order=order, log=log, out=scratch / "few"
            )
            name = f"8 directions, order {order}, {built.nodes} nodes, {'log R' if log else 'R'}"
            figures[f"{name} (%)"] = _error(built, few)
    for nodes in (4000, 8000, 16_000):
        built = polyeit.collocate(
            model, directions=many, nodes=nodes, log=True, out=scratch / "many"
        )
        figures[f"{many.shape[1]} directions, {nodes:,} adaptive nodes (%)"] = _error(built, many)
    return figures


def default(scratch: Path) -> dict[str, float]:
    """KIT4's default surrogate."""
    model, store = polyeit.Model("kit4"), scratch / "default.zarr"
    command = timing.polyeit("collocate", "kit4", "--out", store)
    built = polyeit.Surrogate.open(store)
    points = draw(model.prior_factor, 200, np.random.default_rng(1))
    errors = surrogate_errors({"": built}, points.clip(-0.5, 0.5))[""]
    files = (path for path in store.rglob("*") if "solves" not in path.parts and path.is_file())
    return {
        "the command, on two workers (Y)": command.yardsticks,
        "from Python, in one process (Y)": in_yardsticks(polyeit.collocate, [model] * 3),
        "nodes": built.nodes,
        "without its solves (MB)": sum(path.stat().st_size for path in files) / 1e6,
        "its own error (%)": 100 * (built.error or np.nan),
        "error on 200 draws from the prior (%)": 100 * float(np.median(errors)),
        "on 200 uniform ones of the same covariance (%)": _error(
            built, np.sqrt(12) * model.prior_factor
        ),
    }


def tasmanian() -> dict[str, float]:
    """A value with its Jacobian, from the same values on the same nodes, on one thread."""
    if not find_spec("Tasmanian"):
        return {}
    peer, figures = import_module("Tasmanian"), {}
    for kind, dimension, order in [
        ("global", 10, 4),
        ("global", 107, 2),
        ("global", 300, 2),
        ("sequence", 107, 2),
    ]:
        indices = smolyak.smolyak(dimension, order)
        if kind == "global":
            grid = peer.makeGlobalGrid(dimension, _OUTPUTS, order, "level", "clenshaw-curtis")
        else:
            grid = peer.makeSequenceGrid(dimension, _OUTPUTS, order, "level", "rleja")
            indices = indices[indices.degrees.sum(axis=1) <= order]
        name = f"{kind}, order {order}, {dimension} directions, {len(indices):,} nodes"
        ours, theirs = _race(grid, indices, dimension, exact=kind == "sequence")
        figures[f"{name}, ours (ms)"] = 1000 * ours
        figures[f"{name}, its time over ours"] = theirs / ours
    return figures


def _race(grid: Any, indices: Indices, dimension: int, exact: bool) -> tuple[float, float]:
    """Seconds for each. Both must give the same polynomial.

    exact: whether to use a quadratic, which both reproduce though their nodes differ.
    """
    rng = np.random.default_rng(0)
    rates = rng.normal(size=(dimension, _OUTPUTS)) / dimension**0.5

    def function(u: Array) -> Array:
        return (1 + u @ rates) ** 2 if exact else np.exp(u @ rates)

    grid.setDomainTransform(np.tile([-0.5, 0.5], (dimension, 1)))
    grid.loadNeededValues(function(grid.getNeededPoints()))
    series = smolyak.project(indices, function(smolyak.nodes(indices, dimension)), dimension)
    points = rng.uniform(-0.5, 0.5, (20, dimension))

    def theirs(u: Array) -> tuple[Array, Array]:
        return grid.evaluate(u), grid.differentiate(u)

    for found, wanted in zip(series.linearise(points[0]), theirs(points[0]), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-6)
    return seconds(series.linearise, points), seconds(theirs, points[: 3 if dimension > 200 else 9])
