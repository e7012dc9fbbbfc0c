# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [paper]
# ---

# %% [markdown]
# # Beyond the paper
#
# The paper states Smolyak's rule for any order but uses the second, and leaves open whether $R$ is
# analytic in $y$. It names the approximation error method as the nearest to its own, and does not
# compare the two. This stage takes up those questions, on the paper's body and prior.

# %% tags=["parameters"]
params = "paper"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %% [markdown]
# ## Higher orders and adaptive grids
#
# We take ten directions: the six leading Karhunen–Loève modes of the conductivity, which are the
# singular vectors of the prior's factor, then a contact, two splines and an electrode. Each has its
# prior variance. A fixed grid treats all ten alike, and an adaptive one refines where the last
# nodes changed the polynomial most. Either can expand $R$ or its matrix logarithm.
# %% tags=["shown"]
from contextlib import redirect_stdout
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

import polyeit
from polyeit_studies.figures import comparisons as figures
from polyeit_studies.figures.curves import curves_figure
from polyeit_studies.study import open_study, say, table

study = open_study(params, out, overrides)
model = polyeit.Model(params, overrides)
cells, contacts, shape, electrodes = model.groups.values()

modes, sizes, _ = np.linalg.svd(model.prior_factor[cells], full_matrices=False)
directions = np.zeros((model.size, 10))
directions[cells, :6] = (modes * sizes)[:, :6]
directions[[contacts.start, shape.start, shape.start + 1, electrodes.start + 1], range(6, 10)] = (
    0.25
)
directions *= np.sqrt(12)

requests = {
    "fixed": [{"order": k} for k in (1, 2, 3)],
    "adaptive": [{"nodes": n} for n in (50, 100, 200, 400, 800)],
}
curves = {}
# One store lets the grids share their solves. Its reports of that are silenced.
with TemporaryDirectory() as folder, redirect_stdout(None):
    for log in (False, True):
        for grid, sizes in requests.items():
            built = [
                polyeit.collocate(
                    model, directions=directions, log=log, out=f"{folder}/grid", **size
                )
                for size in sizes
            ]
            curves[f"{grid}, {'log R' if log else 'R'}"] = np.array(
                [(s.nodes, s.error) for s in built]
            ).T

# %%
study.show(
    curves_figure({"": curves}, "nodes", "median relative error in R", "xy"),
    "beyond-convergence",
    "The error against the nodes, in ten directions. The fixed grids have the orders 1, 2 and 3. "
    "Each error is the median over 40 fresh solves.",
)
orders = [
    {
        "order": order,
        "nodes": int(plain[0]),
        "error of R (%)": 100 * plain[1],
        "with log R (%)": 100 * log[1],
    }
    for order, plain, log in zip(
        (1, 2, 3), curves["fixed, R"].T, curves["fixed, log R"].T, strict=True
    )
]
table(orders)
study.record("beyond", orders=orders, adaptive=curves["adaptive, log R"].T)

# %% [markdown]
# ## Is the model analytic?
#
# The Legendre coefficients of a function on an interval fall geometrically if, and only if, it is
# analytic there. So we expand $R$ to degree 32 along one direction of each kind. That is evidence
# on the finite element model, and no proof for the equation itself.

# %% tags=["shown"]
norms = {}
for name, column in {"a mode of σ": 0, "a contact": 6, "a spline": 7, "an electrode": 9}.items():
    series = polyeit.collocate(model, directions=directions[:, [column]], order=5).coefficients
    norm = np.linalg.norm(series.coefficient, axis=1)[np.argsort(series.degree[:, 0].values)]
    norms[name] = norm / norm[0]

# %%
study.show(
    curves_figure(
        {"": {name: (range(33), norm) for name, norm in norms.items()}},
        "degree",
        "norm, over that of degree 0",
    ),
    "beyond-decay",
    "The Legendre coefficients of R along four directions. A straight descent to the rounding "
    "errors is the mark of an analytic function. From degree 16 on, the largest is "
    f"{max(norm[16:].max() for norm in norms.values()):.0e}.",
)
decay = [
    {
        "direction": name,
        "largest from degree 16 on": norm[16:].max(),
        "geometric": norm[16:].max() < 1e-10,
    }
    for name, norm in norms.items()
]
table(decay)
study.record("beyond", decay=decay)

# %% [markdown]
# ## The approximation error method
#
# That method keeps the nominal geometry, and counts what a wrong one does to the readings as more
# noise. Draws from the prior give the mean and the covariance of
# $\varepsilon = V(y) - V(y \text{ with the nominal geometry})$. The fit subtracts that mean, and
# adds that covariance to $\lambda^2 I$. Here it meets the joint fit and the fixed disk on the two
# simulated bodies, with the same prior, noise and finite elements.

# %% tags=["shown"]
from polyeit_studies import approximation_error, cases

readings = {name: polyeit.simulate(**body) for name, body in cases.smooth_bodies(study).items()}
errors = approximation_error.geometry_errors(model, readings["pear"], 400, study.rng("errors"))
free, held = model.prior_factor, approximation_error.nominal(model, model.prior_factor.T).T

methods = {"joint": (free, None), "approximation error": (held, errors), "fixed disk": (held, None)}
images = {name: {} for name in readings}
for name, data in readings.items():
    for method, (factor, more) in methods.items():
        y = approximation_error.fit(model, factor, data, 2e-3 * np.ptp(data.voltages), more)
        images[name][method] = model.body(y)

# %%
truths = {name: data.truth for name, data in readings.items()}
study.show(
    figures.gallery(
        [{f"{name}: truth": truths[name]} | row for name, row in images.items()],
        "Simulated data",
        limits=figures.limits_of(truths.values()),
    ),
    "beyond-approximation-error",
    "The joint fit, the approximation error method and a fixed disk, on the same readings.",
)
compared = [
    {"conductivity error": name}
    | {
        method: polyeit.score(image, truths[name])["conductivity_error"]
        for method, image in row.items()
    }
    for name, row in images.items()
]
table(compared)
study.record("beyond", approximation_error=compared)

# %% [markdown]
# ## When a surrogate pays
#
# Finite elements give their whole Jacobian for the price of a few solves, and a fit needs only a
# handful of Jacobians. So a surrogate gains little for one image. It pays where the model is
# evaluated many thousands of times, as in sampling a posterior or in a Monte Carlo study.


# %%
def seconds(job, *arguments):
    start = perf_counter()
    result = job(*arguments)
    return perf_counter() - start, result


recorded, data = study.findings("collocation", "projection", "simulated"), readings["pear"]
told = cases.smooth_settings(study)
elements = polyeit.Model(overrides=told)
building, quadratic = seconds(polyeit.collocate, elements)
quick = polyeit.Model(surrogate=quadratic)
draws = (
    study.rng("draws").standard_normal((1000, elements.prior_factor.shape[1]))
    @ elements.prior_factor.T
    / 2
)
fits = {"unknown, no surrogate": [], "unknown": []}
for row in recorded["simulated"]["scores"]:
    fits.get(row["geometry"], []).append(row["fit (ms)"] / 1000)
imagers = [polyeit.Reconstructor(overrides=told, surrogate=each) for each in (None, quadratic)]
for each in imagers:
    each(data)  # the first image also builds the meshes
offline = recorded["collocation"]["seconds"] + recorded["projection"]["seconds"]
jobs = {
    "One fit by the paper's method, on its surrogate": (*map(np.mean, fits.values()), offline),
    "One image by the default method, on the quadratic": (
        *(seconds(each, data)[0] for each in imagers),
        building,
    ),
    "1,000 predictions, on the quadratic": (
        10 * seconds(elements.predict, draws[:100], data)[0],
        seconds(quick.predict, draws, data)[0],
        building,
    ),
}
pays = [
    {"job": job, "on elements": slow, "on the surrogate": fast, "building it": build}
    # A gain of under a fifth is within the scatter of such short times.
    | {"pays after": int(np.ceil(build / (slow - fast))) if fast < 0.8 * slow else "never"}
    for job, (slow, fast, build) in jobs.items()
]
table(pays)
say("Times are in seconds. The 1,000 solves on finite elements are scaled up from 100.")
study.record("beyond", pays=pays)
