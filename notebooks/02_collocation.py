# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Collocation
#
# A fit evaluates the readings $V(y)$ again and again, and each evaluation is a finite element
# solve. A *surrogate* is a polynomial in $y$ that stands in for those solves. *Collocation* builds
# one from the solves at a fixed set of points, the *nodes*. It needs no measurements, so it is done
# once, offline, and its solves can run in parallel.
#
# The difficulty is the number of coordinates. A tensor grid with only three points along each of
# the paper's 1,008 would have $3^{1008}$ nodes. This notebook shows how a sparse grid does with two
# million, and solves them. The next turns them into the polynomial.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import time

from polyeit_studies import surrogate_checks as checks
from polyeit_studies.figures.curves import grids_figure
from polyeit_studies.study import open_study, say, table

study = open_study(params, out, overrides)

# %% [markdown]
# ## A sparse grid by hand
#
# Take three directions in a small model, and let $u \in [-1/2, 1/2]^3$ say how far $y$ goes along
# each. The paper's own directions are simply all the coordinates.

# %% tags=["shown"]
from itertools import combinations_with_replacement, product

import numpy as np

import polyeit

small = polyeit.Model(overrides={"conductivity.rings": 4, "boundary.splines": 8})
patterns = polyeit.simulate(0.3)  # readings of a disk of 0.3 mS/cm; only their patterns are used

d = 3
directions = np.zeros((small.size, d))  # y = directions @ u
directions[:24, 0] = 1  # the conductivity of the two inner rings
directions[small.groups["shape"].start, 1] = 1  # one spline
directions[small.groups["electrodes"].start + 1, 2] = 1  # the second electrode

# %% [markdown]
# In one direction, the Clenshaw–Curtis rule of level $l$ has the $2^l + 1$ points
# $\frac12 \cos(k \pi / 2^l)$, and that of level 0 has only the centre. The rules are *nested*: each
# holds the points of the last. Smolyak's grid of order $K$ is the union of the small tensor grids
# whose levels sum to at most $K$. It is fine along any one direction, but coarse where several move
# at once, because a smooth function depends little on such combinations.


# %% tags=["shown"]
def points(level):
    return (np.cos(np.linspace(0, np.pi, 2**level + 1)) / 2).round(14) if level else [0.0]


def sparse_grid(d, order):
    nodes = set()  # nested rules share their points, so those of the highest total are enough
    for raised in combinations_with_replacement(range(d), order):  # the axis of each unit of level
        nodes |= set(product(*(points(raised.count(axis)) for axis in range(d))))
    return np.array(sorted(nodes))


u = sparse_grid(d, order=2)
values = small.predict(u @ directions.T, patterns)  # (nodes, readings)

# %%
grids = {f"order {k}: {len(sparse_grid(2, k))} nodes": sparse_grid(2, k) for k in (1, 2, 3, 4)}
study.show(
    grids_figure(grids),
    "collocation-grids",
    "Smolyak's grids in two directions. The tensor grid of level 4 would have 289 nodes.",
)
table(
    {"Directions": k} | {f"Order {n}": len(sparse_grid(k, n)) for n in (1, 2, 3)}
    for k in (2, 3, 10)
)

# %% [markdown]
# At order 2 a node leaves the centre in at most two directions. There are four nodes on each axis,
# and four corners for each pair, which makes $1 + 4d + 2d(d - 1)$. For $d = 1008$ that is the
# paper's 2,034,145.
#
# `polyeit.collocate` builds the same grid. Its polynomial interpolates, so at our nodes it must
# give our solves.

# %% tags=["shown"]
surrogate = polyeit.collocate(small, directions=directions, order=2)
assert surrogate.nodes == len(u) == 1 + 4 * d + 2 * d * (d - 1)
assert np.allclose(polyeit.Model(surrogate=surrogate).predict(u @ directions.T, patterns), values)

# %% [markdown]
# ## At full size
#
# `solve_nodes` is the first half of `collocate`. Given no order, it solves the nodes of the
# surrogate that the settings name. Dask spreads the solves over the machine's cores. They go into a
# Zarr store, which is a folder of arrays cut into chunks, each with a checksum. The paper's two
# million nodes take only seconds, because a node that changes one or two cells is an exact low-rank
# update of the solve at $y = 0$. The part `02a_sparse_grid` shows how. A run that is stopped
# resumes from the chunks that it finished, and a later one reuses them all.

# %%
start = time.perf_counter()

# %% tags=["shown"]
import polyeit
from polyeit_studies.study import open_study

study = open_study(params, out, overrides)
store = study.store("collocation.zarr")
work = polyeit.solve_nodes(study.model(), out=store)  # the study's Model, on every core

# %%
seconds = time.perf_counter() - start
for text in work.warnings:
    study.warn(text)
study.record("collocation", chunks=work.chunks, computed_chunks=work.computed, seconds=seconds)
say(f"This run computed {work.computed} of the {work.chunks} chunks, and took {seconds:.1f} s.")

# %% [markdown]
# ## Check against plain solves
#
# We draw nodes of every kind at random and solve each afresh, with no update of another. The stored
# values must agree to rounding, or the study stops.

# %%
kinds = checks.check_nodes(store, study.rng("collocation"))
checks.require_exact(kinds, limit := checks.tolerance(study.setup))

# %%
nodes, each = work.nodes, min(kind.seconds for kind in kinds)
table(
    {"The node moves": k.name, "Nodes": k.nodes, "Largest distance": max(k.errors)} for k in kinds
)
say(
    f"Distances are relative, in the Frobenius norm, and the limit is {limit:.1g}. The quickest "
    f"plain solve took {1e3 * each:.0f} ms. By extrapolation, solving all **{nodes:,}** nodes that "
    f"way would keep one core busy for {nodes * each / 3600:.3g} hours."
)
study.record(
    "collocation",
    nodes=nodes,
    checks={kind.name: {"nodes": kind.nodes, "errors": kind.errors} for kind in kinds},
    worst_error=max(max(kind.errors) for kind in kinds),
    plain_solve_seconds=each,
    node_by_node_seconds_extrapolated=nodes * each,
)

# %% [markdown]
# ## Exercises
#
# 1. Find the formula for the number of nodes at order 3, and check it with `sparse_grid`. At 3 ms a
#    solve, how long would the paper's 1,008 directions take?
# 2. Scale the three directions by 1, 0.1 and 0.01. Compare the `error` of `order=3` with that of an
#    adaptive grid with as many `nodes`. Where has the adaptive one put them? Its
#    `coefficients.degree` will tell you.
