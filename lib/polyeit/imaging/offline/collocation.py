"""Fill a store with R at every node of the grid, solving only what it lacks."""

import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from polyeit.imaging.offline.cluster import Workers
from polyeit.imaging.offline.locking import Say, claimed
from polyeit.imaging.offline.sizes import most_bytes
from polyeit.imaging.offline.store import Location, Recipe, Store
from polyeit.imaging.offline.writing import WritableStore
from polyeit.imaging.schema import settings_record
from polyeit.imaging.settings.offline import ClusterOptions
from polyeit.numerics.collocation.directions import active_directions, solve_nodes
from polyeit.numerics.collocation.grid import Grid, on_sparse_grid
from polyeit.numerics.collocation.nodes import NodeSolver, cost
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.forward.elements import Elements, finite_elements
from polyeit.numerics.forward.solid import image_bytes
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.geometry.prism import WORKING
from polyeit.numerics.geometry.solid import Solid

Chunk = slice | None
"""A run of pairs or of a solid's directions, or None for the centre and the axes."""

_RUN = 4
_SURVEY_AXES = {
    "centre": ("entry",),
    "slope": ("coordinate", "entry"),
    "directions": ("direction", "coordinate"),
    "lens": ("direction", "coordinate"),
}


@dataclass(frozen=True)
class Work:
    """How many chunks a stage has, and how many of them this run had to compute."""

    chunks: int
    computed: int


def collocate(
    setup: Domain,
    spread: float,
    location: Location,
    cluster: ClusterOptions,
    settings: dict[str, Any] | None = None,
    say: Say = print,
    warn: Say = print,
    factor: Array | None = None,
    stated: Sequence[str] | None = None,
) -> Work:
    """Build, resume or repair the collocation store. `settings` and `stated` are recorded in it.

    factor: the prior's (N, n), in whose modes a prism or a mesh is collocated.
    """
    require_memory(setup, cluster)
    workers, store = Workers(cluster, say, warn), WritableStore(location, "collocation")
    recipe = recipe_of(setup, spread, factor)
    with claimed(store, recipe, say) as new:
        if not on_sparse_grid(setup):
            name, costs = "nodes", _survey(store, setup, spread, factor)
        else:
            name, costs = "pairs", _lay_out(store, setup)
        wanted = costs
        if not new:
            task = partial(_intact, store, name)
            intact = list(workers.stream(task, [chunk for chunk, _ in costs], "Checking"))
            wanted = [item for item, good in zip(costs, intact, strict=True) if not good]
            say(_reuse(store, len(wanted), len(costs)))
        if wanted:
            store.annotate(finished=False)
            chunks, weights = zip(*wanted, strict=True)
            list(workers.compute(partial(_solve, store, recipe), chunks, "Collocation", weights))
        store.seal(finished=True, **settings_record(settings or {}, stated))
    return Work(len(costs), len(wanted))


def recipe_of(setup: Domain, spread: float, factor: Array | None = None) -> Recipe:
    if not on_sparse_grid(setup) and factor is None:
        raise TypeError("this body is collocated in its prior's modes: pass the prior's factor")
    return Recipe.of(setup, spread, finite_elements(setup).mesh, factor)


def require_memory(setup: Domain, cluster: ClusterOptions) -> None:
    """Raise InputError if a solid's local workers, or its projection, would not fit in memory."""
    if on_sparse_grid(setup):
        return
    workers = 1 if cluster.address else cluster.workers or os.cpu_count() or 1
    # A mesh's solve is bounded by the limit on its elements.
    solve = image_bytes(setup, WORKING) if isinstance(setup, Solid) else 0
    needed = max(workers * solve, 4 * most_bytes(setup)[1])
    if needed > (memory := psutil.virtual_memory().total):
        raise InputError(
            f"this study needs about {needed / 1e9:,.0f} GB of memory, and the machine has "
            f"{memory / 1e9:.0f}; lower cluster.workers, conductivity.layers or conductivity.rings"
        )


def require_current(
    location: Location, setup: Domain, spread: float, factor: Array | None = None
) -> None:
    """Raise InputError unless this is a finished collocation store of these settings."""
    store = WritableStore(location, "collocation")
    found, wanted = store.finished_recipe(), recipe_of(setup, spread, factor)
    if found.fingerprint != wanted.fingerprint:
        raise InputError(
            f"{store} was made with other settings ({', '.join(wanted.differences(found))}). "
            "Run the collocation stage first."
        )


def check_shared(store: Store, recipe: Recipe) -> None:
    """Stop a task whose worker cannot see the store that its run claimed."""
    try:
        found = store.recipe()
    except InputError as error:
        raise InputError(
            f"A worker cannot open the store. {error} Workers need a disk shared with this "
            "machine, or cluster.store set to a URL that all of them can reach."
        ) from error
    if found.fingerprint != recipe.fingerprint:
        raise InputError(f"Another run has replaced {store}. Run the same command again.")


def node_chunks(directions: int) -> list[slice]:
    """The runs of a solid's directions that are solved, stored and projected together."""
    return [slice(k, min(k + _RUN, directions)) for k in range(0, directions, _RUN)]


def _lay_out(store: WritableStore, setup: Domain) -> list[tuple[Chunk, float]]:
    """Declare the plane's arrays, and return its chunks with their costs."""
    grid = Grid.of(setup)
    entry = grid.entries
    store.declare("centre", entry=entry)
    store.declare("axes", coordinate=grid.size, level=4, entry=entry)
    store.declare(
        "pairs", chunk=grid.chunk_length, pair=grid.pairs, sign_i=2, sign_j=2, entry=entry
    )
    # The last rows move the geometry and cost the most, so they go first.
    return [(None, grid.chunk_length), *((c, cost(setup, c)) for c in reversed(grid.chunks))]


def _survey(
    store: WritableStore, setup: Domain, spread: float, factor: Any
) -> list[tuple[Chunk, float]]:
    """The same for a solid, whose directions are found first."""
    if not all(map(store.holds, _SURVEY_AXES)):
        store.annotate(finished=False)
        # Directions that are found again may differ, so the nodes along the old ones must go.
        store.declare("nodes", direction=1)
        for name, values in active_directions(finite_elements(setup), factor, spread).items():
            store.save(name, values, *_SURVEY_AXES[name])
    few, entry = len(store.read("directions")), len(store.read("centre"))
    store.declare("nodes", chunk=_RUN, direction=few, sign=2, term=1 + few, entry=entry)
    return [(chunk, chunk.stop - chunk.start) for chunk in node_chunks(few)]


def _intact(store: WritableStore, name: str, chunk: Chunk) -> bool:
    return store.holds(name, chunk) if chunk else store.holds("centre") and store.holds("axes")


def _reuse(store: WritableStore, wanted: int, chunks: int) -> str:
    if not wanted:
        return f"Reused all {chunks} chunks of {store}: the settings and checksums match."
    cause = "missing or damaged" if store.attributes().get("finished") else "unfinished"
    return f"Reused {chunks - wanted} chunks of {store}; solving {wanted} found {cause}."


def _solve(store: WritableStore, recipe: Recipe, chunk: Chunk) -> None:
    with threadpool_limits(1):
        solver = _solver(recipe, threading.get_ident())
        if not isinstance(solver, NodeSolver):
            check_shared(store, recipe)
            found = {"nodes": solve_nodes(solver, store.read("directions"), chunk or slice(0))}
        elif chunk:
            found = {"pairs": solver.pairs(chunk)}
        else:
            found = {"axes": solver.axes(), "centre": solver.centre}
    check_shared(store, recipe)
    for name, values in found.items():
        store.write(name, values, chunk or slice(None))


@lru_cache(maxsize=64)
def _solver(recipe: Recipe, thread: int) -> NodeSolver | Elements:
    """Built on the worker, once for each of its threads: factorisations cannot be sent."""
    setup, spread = recipe.setup, recipe.spread
    solver = NodeSolver(setup, spread) if on_sparse_grid(setup) else finite_elements(setup)
    model = solver.model if isinstance(solver, NodeSolver) else solver
    if Recipe.of(setup, spread, model.mesh).mesh != recipe.mesh:
        raise InputError(
            "A worker builds another mesh than this machine does. Install the same versions of "
            "polyeit, SciPy and scikit-fem on every worker."
        )
    return solver
