"""Make the surrogate's store from the collocation's, unless it is already there and intact."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from polyeit.imaging.offline.cluster import Workers
from polyeit.imaging.offline.collocation import Work, check_shared, node_chunks
from polyeit.imaging.offline.loading import SOLID_AXES
from polyeit.imaging.offline.locking import Say, claimed, locked
from polyeit.imaging.offline.store import Location, Recipe
from polyeit.imaging.offline.writing import WritableStore
from polyeit.imaging.schema import settings_record
from polyeit.imaging.settings.offline import ClusterOptions, Kind
from polyeit.numerics.collocation.directions import second_order
from polyeit.numerics.collocation.grid import (
    Grid,
    on_sparse_grid,
)
from polyeit.numerics.collocation.logarithm import linearise_logarithm, square_root
from polyeit.numerics.collocation.projection import project_axes, project_pairs
from polyeit.numerics.common import Array

_SMALL_ARRAYS = ("constant", "linear", "centre", "slope", "curvature")


def project(
    collocation: Location,
    location: Location,
    kind: Kind,
    cluster: ClusterOptions,
    settings: dict[str, Any] | None = None,
    say: Say = print,
    warn: Say = print,
    stated: Sequence[str] | None = None,
) -> Work:
    """Build or repair the surrogate store. `kind` is the one that `load_surrogate` will give.

    A prism or a mesh has only the centred kind.
    """
    source, store = WritableStore(collocation, "collocation"), WritableStore(location, "surrogate")
    recipe = source.finished_recipe()
    workers = Workers(cluster, say, warn)
    chunks = Grid.of(recipe.setup).chunks if on_sparse_grid(recipe.setup) else []
    with locked(source), claimed(store, recipe, say) as new:
        whole = _SMALL_ARRAYS if chunks else SOLID_AXES
        reused = not new and _reusable(store, chunks, whole, workers)
        if not reused:
            store.annotate(finished=False)
            (_project if chunks else _project_directions)(source, store, recipe, workers)
        record = settings_record(settings or {}, stated)
        store.seal(finished=True, kind=kind if chunks else "centred", **record)
    return Work(len(chunks) or 1, 0 if reused else len(chunks) or 1)


def _reusable(
    store: WritableStore, chunks: list[slice], whole: Iterable[str], workers: Workers
) -> bool:
    if not store.attributes().get("finished"):
        workers.say(f"Projecting again: {store} was unfinished.")
        return False
    held = workers.stream(partial(store.holds, "bilinear"), chunks, "Checking") if chunks else ()
    if not all([*held, *map(store.holds, whole)]):
        workers.say(f"Projecting again: a chunk of {store} is missing or damaged.")
        return False
    workers.say(f"Reused {store}: the settings and checksums match.")
    return True


def _project_directions(
    source: WritableStore, store: WritableStore, recipe: Recipe, workers: Workers
) -> None:
    centre, projection = source.read("centre"), source.read("lens")
    _, linear = linearise_logarithm(square_root(centre), centre, source.read("slope").T)
    task = partial(_second_order, source, recipe, centre)
    rows = np.concatenate(list(workers.stream(task, node_chunks(len(projection)), "Projection")))
    quadratic = (rows.transpose(1, 0, 2) + rows.transpose(1, 2, 0)) / 2
    for name, values in zip(SOLID_AXES, (centre, linear, projection, quadratic), strict=True):
        store.save(name, values, *SOLID_AXES[name])


def _second_order(source: WritableStore, recipe: Recipe, centre: Array, chunk: slice) -> Array:
    check_shared(source, recipe)
    return second_order(centre, source.read("nodes", chunk))


def _project(source: WritableStore, store: WritableStore, recipe: Recipe, workers: Workers) -> None:
    grid, centre = Grid.of(recipe.setup), source.read("centre")
    store.declare("bilinear", chunk=grid.chunk_length, pair=grid.pairs, entry=grid.entries)
    task = partial(_project_chunk, source, store, recipe, centre)
    sums = workers.stream(task, grid.chunks, "Projection")
    found = project_axes(source.read("axes"), centre, sums, recipe.spread)
    for name, values in (found | {"centre": centre}).items():
        store.save(name, values, *("coordinate", "entry")[-values.ndim :])


def _project_chunk(
    source: WritableStore, store: WritableStore, recipe: Recipe, centre: Array, chunk: slice
) -> tuple[Array, Array]:
    """Write these pairs' coefficients, and return their corners' sums."""
    check_shared(source, recipe)
    bilinear, even, odd = project_pairs(source.read("pairs", chunk), centre, chunk)
    store.write("bilinear", bilinear, chunk)
    return even, odd
