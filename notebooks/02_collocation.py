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
# A surrogate is a polynomial that stands in for the finite element model. To build one we need the
# resistance matrix $R(y)$ at many points $y$, the nodes. This stage solves those forward problems
# on Dask, stores the answers and checks them. It then shows where the nodes lie. It needs no
# measurements, so it runs once for a set-up, and later runs reuse it.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # such as ["cluster.workers=2"]

# %%
import time

import polyeit
from polyeit_studies import surrogate_checks as checks
from polyeit_studies.study import open_study, say, table

study = open_study(params, out, overrides)
model, store = study.model(), study.store("collocation.zarr")

# %% [markdown]
# ## Solving the nodes
#
# The workers write their chunks straight into a Zarr store, each with a checksum. A run that is
# stopped resumes from the chunks that it finished.

# %% tags=["shown"]
start = time.perf_counter()
work = polyeit.solve_nodes(model, out=store)
seconds = time.perf_counter() - start

# %%
for text in work.warnings:
    study.warn(text)
study.record("collocation", chunks=work.chunks, computed_chunks=work.computed, seconds=seconds)
say(f"This run computed {work.computed} of the {work.chunks} chunks, and took {seconds:.1f} s.")

# %% [markdown]
# ## Check against plain solves
#
# We draw nodes of every kind at random and solve each afresh, with no update of another. The stored
# values must agree to rounding, or the study stops.

# %% tags=["shown"]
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
