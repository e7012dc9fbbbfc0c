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
# One pass over the collocation store turns its nodes into polynomials. For a plane outline the same
# nodes give two surrogates: the paper's Legendre series, which is derived at the end of this stage,
# and a centred one. Any other body has the centred one alone. We compare them with fresh solves.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # such as ["cluster.workers=2"]

# %%
import time

import numpy as np

from polyeit.imaging.offline.collocation import require_current
from polyeit.imaging.offline.loading import load_both_kinds
from polyeit.imaging.offline.projection import project
from polyeit.imaging.offline.reduction import reduce_store, reduced_bytes
from polyeit.numerics.forward.elements import finite_elements
from polyeit.numerics.inverse.priors.gaussian import reduced_basis
from polyeit_studies import surrogate_checks as checks
from polyeit_studies.figures import surrogate as figures
from polyeit_studies.study import open_study, say, table

study = open_study(params, out, overrides)
setup, settings = study.setup, study.settings
kind, spread = settings.surrogate.kind, settings.surrogate.spread
source, store = study.store("collocation.zarr"), study.store("surrogate.zarr")
require_current(source, setup, spread, study.factor)

# %% tags=["shown"]
told, start = settings.model_dump(mode="json"), time.perf_counter()
work = project(source, store, kind, settings.cluster, told, warn=study.warn, stated=settings.stated)
seconds = time.perf_counter() - start
surrogates = load_both_kinds(store, settings.cluster.workers)

# %%
study.record("projection", reused=not work.computed, seconds=seconds)
say(f"{'Computing' if work.computed else 'Checking the stored'} coefficients took {seconds:.1f} s.")

# %% [markdown]
# ## The centred surrogate
#
# The paper's series is fitted over the whole cube, where a typical conductivity is a random
# checkerboard. So it is biased at $y = 0$, and on the smooth bodies around it. The centred
# surrogate is exact there instead.
# Differences between the nodes give the Taylor terms $A_1$ and $A_2$ of $S^{-1} R\, S^{-1}$,
# squares included, where $S^2 = R(0)$. We expand the logarithm:
#
# $$R(y) \approx S \exp(A_1 + A_2 - A_1^2 / 2)\, S.$$
#
# This stays positive definite, and it follows a change in the overall conductivity, which scales
# $R$. In the plane, the full centred surrogate also puts in two known effects by hand. Each contact
# adds its impedance over its width in series with its electrode, so that part of $R$ is kept exact.
# And the cells are turned with the electrodes, since one that moves meets another conductivity.

# %% tags=["shown"]
y = np.zeros(setup.size)
R = finite_elements(setup).resistance(y)
bias = {k: np.linalg.norm(s.resistance(y) - R) / np.linalg.norm(R) for k, s in surrogates.items()}

# %%
table({"Surrogate": name, "Relative error at y = 0": error} for name, error in bias.items())

# %% [markdown]
# ## The reduced surrogate
#
# A smooth prior leaves the conductivity few degrees of freedom. Let the orthonormal columns of $B$
# span its leading modes and all other coordinates. Putting $y = Bx$ into the quadratic gives a far
# smaller one in $x$, without the two effects above. It is saved in the same store, and loads
# without the rest. A body that is collocated along its prior's modes needs no such step.

# %% tags=["shown"]
if study.body == "plane":
    B = reduced_basis(setup, settings.prior)
    surrogates["reduced"] = reduced = reduce_store(store, B, surrogates[kind])
    modes, size = B.shape[1], reduced_bytes(reduced)
    study.record("projection", reduced_coordinates=modes, reduced_bytes=size)
    say(f"Reduced, the *{kind}* surrogate has {modes} coordinates and takes {size / 1e6:.1f} MB.")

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
    f"Errors in the Frobenius norm, with bars at the medians. All come from the one store, with "
    f"$s = {spread:g}$; the paper's series is meant for $s = 1$.",
)
table(
    {"Median error": title} | {name: f"{error:.2%}" for name, error in row.items()}
    for title, row in medians.items()
)
own = medians.get("This study's prior") or medians["The paper's prior"]
if (error := own.get("reduced" if settings.surrogate.reduced else kind, own[kind])) > 0.1:
    study.warn(
        f"The surrogate is off by {error:.0%} on a typical draw from the prior. Narrow the ranges "
        "of the conductivity, the contacts or the radius."
    )
