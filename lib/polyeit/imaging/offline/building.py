"""Fill a store with solves, and another with the terms made of them. Only what is lacking is done.

The caller holds the stores.
"""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

from threadpoolctl import ThreadpoolController

from polyeit.imaging.offline.cluster import Workers, on_threads
from polyeit.imaging.offline.job import Job, design_of
from polyeit.imaging.offline.recipe import Recipe, mesh_digest
from polyeit.imaging.offline.store import DamagedStore, Store
from polyeit.imaging.offline.writing import WritableStore
from polyeit.imaging.progress import say
from polyeit.imaging.surrogate import Surrogate
from polyeit.numerics.collocation.checks import CHECKS, check_tasks, median_error, solve_checks
from polyeit.numerics.collocation.design import Design, Task
from polyeit.numerics.common import InputError


class Work(NamedTuple):
    """What `solve_nodes` did. chunks: all that the surrogate needs. computed: those it solved."""

    nodes: int
    chunks: int
    computed: int
    warnings: list[str]


def fill(store: WritableStore, job: Job) -> Work:
    """Solve, resume or repair."""
    recipe, design, chunks, computed = job.recipe, job.design, 0, 0
    store.annotate(finished=False, **recipe.as_attributes())
    with Workers(job.settings.cluster) as workers, _blas().limit(limits=1):
        for tasks in _rounds(store, job):
            held = on_threads(lambda task: store.holds(task.array, task.rows), tasks, "Checking")
            wanted = [task for task, intact in zip(tasks, held, strict=True) if not intact]
            solve = partial(_solve, store, recipe, design)
            workers.run(solve, wanted, [task.cost for task in wanted])
            chunks, computed = chunks + len(tasks), computed + len(wanted)
    store.seal(finished=True, **job.record)
    if computed < chunks:
        say(f"Reused {chunks - computed} chunks of {store}, and solved {computed}.")
    return Work(design.nodes(store), chunks, computed, workers.warnings)


def write_terms(solves: Store, store: WritableStore) -> Surrogate:
    """Project, unless the store already has this surrogate, intact."""
    recipe, source, found = solves.finished_recipe(), solves.attributes(), store.attributes()
    record = {name: source.get(name) for name in ("settings", "stated", "grid")}
    if found.get("finished") and found.get("grid") == record["grid"] and found.get("error"):
        try:
            Surrogate.open(store.location)
            store.seal(**record)
            say(f"Reused {store}: the settings and checksums match.")
            return Surrogate.open(store.location)
        except DamagedStore:
            say(f"Projecting again: a chunk of {store} is missing or damaged.")
    design = design_of(recipe, record["grid"])
    store.annotate(finished=False, **recipe.as_attributes(), **record)
    with _blas().limit(limits=1):
        design.project(solves, store, partial(on_threads, title="Projection"))
        expansion = design.expansion(store, on_threads)
        checked = source["format_version"] > 3  # earlier releases solved no checks
        error = median_error(solves, expansion) if checked else None
    store.seal(finished=True, nodes=design.nodes(solves), error=error)
    return Surrogate.of(store, expansion)


def _rounds(store: WritableStore, job: Job) -> Iterator[list[Task]]:
    rounds = job.design.rounds(store, job.directions)
    yield [
        *next(rounds),
        *check_tasks(store, job.recipe.setup, job.directions, job.design.gaussian),
    ]
    yield from rounds


def _solve(store: WritableStore, recipe: Recipe, design: Design, task: Task) -> None:
    """Runs on a worker."""
    check_shared(store, recipe)
    with _blas().limit(limits=1):
        _check_mesh(recipe)
        checks = task.array == CHECKS
        values = solve_checks(store, recipe.setup, task) if checks else design.solve(store, task)
    store.write(task.array, values, task.rows)


def check_shared(store: Store, recipe: Recipe) -> None:
    """Stop a task whose worker cannot see the store that its run claimed."""
    try:
        found = store.recipe()
    except InputError as error:
        raise InputError(
            f"A worker cannot open the store. {error} Workers need a disk shared with this "
            "machine, or a store at a URL that all of them can reach (cluster.store, or out)."
        ) from error
    if found.fingerprint != recipe.fingerprint:
        raise InputError(f"Another run has replaced {store}. Run the same command again.")


@lru_cache(maxsize=8)
def _check_mesh(recipe: Recipe) -> None:
    if mesh_digest(recipe.setup) != recipe.mesh:
        raise InputError(
            "A worker builds another mesh than this machine does. Install the same versions of "
            "polyeit, SciPy and scikit-fem on every worker."
        )


@lru_cache(maxsize=1)
def _blas() -> ThreadpoolController:
    """The matrices are small, so more threads only get in each other's way."""
    return ThreadpoolController()
