"""`polyeit.collocate` and its two steps, `solve_nodes` and `project`."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from polyeit.imaging.model import Model
from polyeit.imaging.offline.building import Work, fill, write_terms
from polyeit.imaging.offline.job import Job
from polyeit.imaging.offline.locking import claimed, locked
from polyeit.imaging.offline.store import Location, Store
from polyeit.imaging.offline.writing import WritableStore
from polyeit.imaging.progress import say
from polyeit.imaging.surrogate import Surrogate
from polyeit.numerics.common import Array, InputError

_SOLVES = "solves"  # the group of a surrogate's store that `collocate` keeps them in


def collocate(
    model: Model,
    *,
    directions: ArrayLike | None = None,
    order: int | None = None,
    nodes: int | None = None,
    log: bool | None = None,
    out: Location | None = None,
) -> Surrogate:
    """Build a polynomial surrogate of a model on finite elements.

    directions: (size, d), for y = directions @ u with u uniform on [−½, ½]ᵈ. The default is √12
    times `model.prior_factor`, which has the prior's covariance.
    order: of Smolyak's grid. nodes: in its place, the solves of a dimension-adaptive grid. With
    neither, the settings' `surrogate.kind` is built.
    log: whether a grid expands the matrix logarithm of R, which is more accurate.
    out: a Zarr store to keep it in. A later call resumes it, and reuses its solves.
    """
    job = _job(model, directions, order, nodes, log)
    with _store(out, "surrogate") as store:
        job.require_room(store.folder)
        with claimed(store, job.recipe):
            solves = WritableStore(f"{store}/{_SOLVES}", "collocation")
            solves.create(job.recipe)
            fill(solves, job)
            return write_terms(solves, store)


def solve_nodes(
    model: Model,
    *,
    directions: ArrayLike | None = None,
    order: int | None = None,
    nodes: int | None = None,
    log: bool | None = None,
    out: Location,
) -> Work:
    """The first step of `collocate`: solve the nodes that the store `out` lacks."""
    job, store = _job(model, directions, order, nodes, log), WritableStore(out, "collocation")
    job.require_room(store.folder)
    with claimed(store, job.recipe):
        return fill(store, job)


def project(store: Location, *, out: Location | None = None) -> Surrogate:
    """The second step: the surrogate that the last `solve_nodes` into `store` asked for."""
    solves = WritableStore(store, "collocation")
    with suppress(InputError):  # a store of `collocate` holds its solves in a group
        Store(store, "surrogate").attributes()
        solves = WritableStore(f"{solves}/{_SOLVES}", "collocation")
    recipe = solves.finished_recipe()
    if out is not None and Store(out, "surrogate").location == solves.location:
        raise InputError(f"{solves} holds the solves; give the surrogate another path as out")
    with locked(solves), _store(out, "surrogate") as target, claimed(target, recipe):
        return write_terms(solves, target)


@contextmanager
def _store(out: Location | None, content: str) -> Iterator[WritableStore]:
    if out is not None:
        yield WritableStore(out, content)
        return
    with TemporaryDirectory(prefix="polyeit-") as folder:
        yield WritableStore(Path(folder, f"{content}.zarr"), content)


def _job(
    model: Model,
    directions: ArrayLike | None,
    order: int | None,
    nodes: int | None,
    log: bool | None,
) -> Job:
    if not isinstance(model, Model) or model.surrogate:
        raise InputError("model should be a polyeit.Model on finite elements, with no surrogate")
    if order is not None and nodes is not None:
        raise InputError("give order for a fixed grid, or nodes for an adaptive one, but not both")
    for name, value in (("order", order), ("nodes", nodes)):
        whole = isinstance(value, Integral) and not isinstance(value, bool)
        if value is not None and not (whole and value > 0):
            raise InputError(f"{name} is {value!r}: it should be a whole number from 1 up")
    if log not in (None, True, False):
        raise InputError(f"log is {log!r}: it should be True or False")
    given = None if directions is None else _checked(directions, model.size)
    if given is not None and not nodes and model.settings.surrogate.kind == "paper":
        order = order or 2
    if order or nodes:
        grid = {"order": order and int(order), "nodes": nodes and int(nodes), "log": bool(log)}
        return Job(model.settings, given, grid)
    job = Job(model.settings, given)
    if model.settings.surrogate.kind == "paper" and not job.is_papers:
        say("The paper's surrogate is for plane outlines, so this body gets the centred one.")
    if log is not None and log != (job.recipe.design == "derivatives"):
        fixed = "the paper's surrogate expands R" if log else "the quadratic always expands log R"
        raise InputError(f"{fixed}; give order or nodes for a grid, or leave log out")
    return job


def _checked(directions: Any, size: int) -> Array:
    try:
        matrix = np.asarray(directions.toarray() if issparse(directions) else directions)
    except ValueError:
        matrix = np.asarray(None)
    if matrix.ndim != 2 or len(matrix) != size or not matrix.size:
        raise InputError(
            f"directions has the shape {matrix.shape}; expected ({size}, d), a column for each"
        )
    if matrix.dtype.kind not in "iufb" or not np.isfinite(matrix).all() or not matrix.any():
        raise InputError("directions should hold finite real numbers that are not all zero")
    return matrix.astype(float)
