"""A store's nodes, and the surrogates, against solves that share none of their shortcuts."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from polyeit.imaging.offline.cluster import on_threads
from polyeit.imaging.offline.store import Location, Store
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.surrogate import Surrogate
from polyeit.numerics.collocation.derivatives import node_runs
from polyeit.numerics.collocation.design import resistances
from polyeit.numerics.collocation.directions import Contacts
from polyeit.numerics.collocation.pair_grid import AXIS_LEVELS, PAIR_LEVELS, Grid, pair_index
from polyeit.numerics.collocation.pair_nodes import node
from polyeit.numerics.common import Array
from polyeit.numerics.forward import plain
from polyeit.numerics.forward.elements import finite_elements
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.resistance import relative_error
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.geometry.setup import Setup
from polyeit.numerics.inverse.priors.gaussian import PAPER_PRIOR, draw, prior_factor


@dataclass(frozen=True)
class NodeCheck:
    """One kind of node: the groups that it moves, and how many such nodes the grid has.

    errors: the relative distance of each sample from a plain solve. seconds: of CPU for one.
    """

    moved: tuple[str, ...]
    nodes: int
    errors: list[float]
    seconds: float

    @property
    def name(self) -> str:
        return " and ".join(self.moved) or "nothing"


def check_nodes(location: Location, rng: np.random.Generator, samples: int = 2) -> list[NodeCheck]:
    """Solve random nodes of every kind the plain way, and compare them with the stored ones."""
    store = Store(location, "collocation")
    recipe = store.finished_recipe()
    setup = recipe.setup
    if recipe.design != "pairs":
        return [_check_directions(store, setup, rng, samples)]
    assert isinstance(setup, Setup) and recipe.spread
    mesh, spread = FiniteElementModel(setup).mesh, recipe.spread

    def check(moved: tuple[str, ...], own_rng: np.random.Generator) -> NodeCheck:
        errors, seconds = [], []
        for _ in range(samples if moved else 1):
            u, stored = _random_node(store, setup, moved, own_rng)
            start = time.thread_time()
            truth = plain.solve(setup.body(spread * u), mesh)
            seconds.append(time.thread_time() - start)
            errors.append(relative_error(stored, truth))
        return NodeCheck(moved, _count(setup, moved), errors, min(seconds))

    kinds = [kind for k in range(3) for kind in combinations_with_replacement(setup.groups, k)]
    jobs = list(zip(kinds, rng.spawn(len(kinds)), strict=True))
    return list(on_threads(lambda job: check(*job), jobs, "Checking"))


def tolerance(setup: Domain) -> float:
    """The relative distance from a plain solve that rounding may explain.

    Every solver loses digits in proportion to the contrast between the contacts and the body.
    """
    width = setup.electrode_areas.mean() ** (1 / (setup.dimension - 1))
    least, greatest = np.multiply(setup.contact, setup.conductivity) / width
    return float(max(1e-9, 1e-13 / least, 1e-13 * greatest))


def require_exact(checks: list[NodeCheck], limit: float) -> None:
    """Raise RuntimeError if a stored node is further than `limit` from its plain solve."""
    if wrong := [check.name for check in checks if not np.max(check.errors) <= limit]:
        raise RuntimeError(
            f"Stored nodes differ from plain solves by more than {limit:.1g} where they move "
            f"{'; '.join(wrong)}. Do not use this store."
        )


def trial_points(settings: Settings, rng: np.random.Generator) -> dict[str, Array]:
    """Kinds of points (count, N) at which to try a surrogate. A solid's knows only its prior."""
    setup, solid = settings.setup, not isinstance(settings.setup, Setup)
    count, own = 10 if solid else 30, {"This study's prior": settings.prior}
    priors = (
        own
        if solid or settings.surrogate.kind != "paper"
        else {"The paper's prior": PAPER_PRIOR} | own
    )
    points: dict[str, Array] = {}
    for name, prior in priors.items():
        if not points or prior != PAPER_PRIOR:
            points[name] = draw(prior_factor(setup, prior), count, rng)
            points.setdefault("The same, halved", points[name] / 2)
    if not solid and settings.surrogate.kind == "paper":
        cube = rng.uniform(-0.5, 0.5, (count, setup.size))
        points["Uniform in the grid's cube"] = settings.surrogate.spread * cube
    return {name: y.clip(-0.5, 0.5) for name, y in points.items()}


def surrogate_errors(surrogates: Mapping[str, Surrogate], points: Array) -> dict[str, Array]:
    """Each one's relative Frobenius errors (count,) against fresh solves at points (count, N)."""
    exact = partial(resistances, next(iter(surrogates.values())).setup)
    models = [exact, *(surrogate.expansion.resistance for surrogate in surrogates.values())]
    truths, *found = on_threads(lambda model: model(points), models, "Comparing")
    errors = np.linalg.norm(np.array(found) - truths, axis=2) / np.linalg.norm(truths, axis=1)
    return dict(zip(surrogates, errors, strict=True))


def errors_by_title(
    surrogates: Mapping[str, Surrogate], points: Mapping[str, Array]
) -> dict[str, dict[str, Array]]:
    """`surrogate_errors` for several sets of points, in one pass over each surrogate's terms."""
    found = surrogate_errors(surrogates, np.vstack(list(points.values())))
    stops = np.cumsum([len(some) for some in points.values()])
    return {
        title: {name: errors[stop - len(some) : stop] for name, errors in found.items()}
        for (title, some), stop in zip(points.items(), stops, strict=True)
    }


def _check_directions(
    store: Store, setup: Domain, rng: np.random.Generator, count: int
) -> NodeCheck:
    model, directions, errors = finite_elements(setup), store.read("directions"), []
    chunks, start = node_runs(len(directions)), time.thread_time()
    for chunk in (chunks[k] for k in rng.integers(len(chunks), size=count)):
        y = directions[chunk.start]
        truth = model.resistance(y) - Contacts.of(setup).linearise(y)[0]  # as a node is stored
        errors.append(relative_error(store.read("nodes", chunk)[0, 1, 0], truth))
    seconds = (time.thread_time() - start) / count
    return NodeCheck(("along a direction",), 2 * len(directions), errors, seconds)


def _random_node(
    store: Store, setup: Setup, moved: tuple[str, ...], rng: np.random.Generator
) -> tuple[Array, Array]:
    """A node u that moves these groups, and what the store holds for it."""
    if not moved:
        return node(setup.size), store.read("centre")
    chosen: list[int] = []
    for name in moved:
        chosen.append(int(rng.choice(np.setdiff1d(np.r_[setup.groups[name]], chosen))))
    if len(moved) == 1:
        level = rng.integers(len(AXIS_LEVELS))
        return node(setup.size, (chosen[0], AXIS_LEVELS[level])), store.read("axes")[*chosen, level]
    (j, i), (a, b) = sorted(chosen), rng.integers(len(PAIR_LEVELS), size=2)
    grid = Grid.of(setup)
    chunk = grid.chunks[pair_index(i, j) // grid.chunk_length]
    stored = store.read("pairs", chunk)[pair_index(i, j) - chunk.start, a, b]
    return node(setup.size, (i, PAIR_LEVELS[a]), (j, PAIR_LEVELS[b])), stored


def _count(setup: Setup, moved: tuple[str, ...]) -> int:
    sizes = [setup.groups[name].stop - setup.groups[name].start for name in moved]
    if len(set(moved)) < len(moved):
        return 4 * pair_index(sizes[0])
    return 4 * int(np.prod(sizes)) if moved else 1
