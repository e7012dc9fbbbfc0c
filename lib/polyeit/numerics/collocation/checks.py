"""A surrogate's own error, against solves at random points that played no part in building it."""

import numpy as np

from polyeit.numerics.collocation.design import Arrays, Stored, Task, resistance_or_nan
from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.common import Array, InputError, runs
from polyeit.numerics.geometry.domain import Domain

CHECKS = "checks"

_COUNT, _RUN = 40, 10  # the median of 40 errors is good to about a tenth of itself
_NO_BODIES = "most random points along these directions are no bodies; shorten the directions"
_TRIES = 25  # draws for each point that is wanted


def check_tasks(solves: Arrays, setup: Domain, directions: Array, gaussian: bool) -> list[Task]:
    """Draw u, pass over what is no body, and declare the solves there."""
    if not solves.holds("check_points"):
        rng, shape = np.random.default_rng(0), (_TRIES * _COUNT, directions.shape[1])
        u = rng.normal(0, 12**-0.5, shape) if gaussian else rng.uniform(-0.5, 0.5, shape)
        u = u[setup.admits(u @ directions[setup.materials :].T)][:_COUNT]
        if len(u) < _COUNT:
            raise InputError(_NO_BODIES)
        solves.discard(CHECKS)
        solves.save("check_points", u @ directions.T, "check", "coordinate")
    solves.declare(CHECKS, _RUN, check=_COUNT, entry=setup.entries)
    return [Task(CHECKS, rows, _RUN) for rows in runs(_COUNT, _RUN)]


def solve_checks(solves: Stored, setup: Domain, task: Task) -> Array:
    """R at those points, or zero at one that the finite elements find to be no body after all."""
    points = solves.read("check_points")[task.rows]
    return np.nan_to_num([resistance_or_nan(setup, y) for y in points])


def median_error(solves: Stored, expansion: Expansion) -> float:
    """Relative, in the Frobenius norm."""
    exact = np.vstack([solves.read(CHECKS, rows) for rows in runs(_COUNT, _RUN)])
    bodies = exact.any(axis=1)
    if 2 * bodies.sum() < _COUNT:
        raise InputError(_NO_BODIES)
    exact = exact[bodies]
    missed = expansion.resistance(solves.read("check_points")[bodies]) - exact
    return float(np.median(np.linalg.norm(missed, axis=1) / np.linalg.norm(exact, axis=1)))
