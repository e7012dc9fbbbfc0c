# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Projection
#
# One pass over the collocation store turns its nodes into a polynomial, which this stage compares
# with fresh solves. The setting `surrogate.kind` chooses between two: the paper's Legendre series,
# and a quadratic that is centred on the expected body.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # such as ["cluster.workers=2"]

# %%
import time

import numpy as np

import polyeit
from polyeit_studies import cases
from polyeit_studies import surrogate_checks as checks
from polyeit_studies.figures import surrogate as figures
from polyeit_studies.study import open_study, say, table

study = open_study(params, out, overrides)
setup, settings = study.setup, study.settings
source, store = study.current_store("collocation"), study.store("surrogate.zarr")

# %% tags=["shown"]
start = time.perf_counter()
surrogate = polyeit.project(source, out=store)
seconds = time.perf_counter() - start

# %%
study.record("projection", seconds=seconds, error=surrogate.error)
say(f"The coefficients were ready in {seconds:.1f} s.")

# %% [markdown]
# ## The centred surrogate
#
# The paper's series is fitted over a cube in which a typical conductivity is a random
# checkerboard. So it is biased at $y = 0$, and on the smooth bodies around it. The centred
# surrogate is exact there instead. Each contact adds its impedance over its area in series with
# its electrode, and that part $Z$ of $R$ needs no approximation. The rest is expanded in its
# matrix logarithm, with $S^2 = R(0) - Z(0)$:
#
# $$R(y) \approx Z(y) + S \exp(E(y))\, S.$$
#
# This stays positive definite, and it follows a change in the overall conductivity, which scales
# $R$. The exponent $E$ is linear in every coordinate, and quadratic along the prior's modes. It
# takes so few solves that a study of the paper's kind builds it too, for comparison.

# %% tags=["shown"]
surrogates = {"paper" if study.job.is_papers else "centred": surrogate}
if "paper" in surrogates:
    surrogates["centred"] = cases.smooth_method(study)[1]
bias = checks.surrogate_errors(surrogates, np.zeros((1, setup.size)))

# %%
table(
    {"Surrogate": name, "Nodes": each.nodes, "Relative error at y = 0": bias[name][0]}
    for name, each in surrogates.items()
)

# %% [markdown]
# ## Error against fresh solves
#
# Each surrogate is compared with the finite element model on the same mesh, at points that are not
# nodes. Draws from a prior are clipped to the settings' ranges. Halved draws stand for mild
# targets.

# %% tags=["shown"]
points = checks.trial_points(settings, study.rng("projection"))
errors = checks.errors_by_title(surrogates, points)

# %%
medians = {title: {name: np.median(e) for name, e in row.items()} for title, row in errors.items()}
study.record("projection", median_errors=medians)
study.show(
    figures.errors_figure(errors),
    "projection-errors",
    "Errors in the Frobenius norm, with a dot for each draw and bars at the medians.",
)
table(
    {"Median error": title} | {name: f"{error:.2%}" for name, error in row.items()}
    for title, row in medians.items()
)
own = medians.get("This study's prior") or medians["The paper's prior"]
if (error := next(iter(own.values()))) > 0.1:
    study.warn(
        f"The surrogate is off by {error:.0%} on a typical draw from the prior. Narrow the ranges "
        "of the conductivity, the contacts or the radius."
    )
