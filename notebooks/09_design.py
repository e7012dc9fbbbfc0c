# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [design]
# ---

# %% [markdown]
# # Designing the next experiment
#
# How many electrodes should a rig have, which currents should it drive, and where should the
# electrodes go? The answer needs no measurement. Linearised at the expected body, with the prior
# $y = L x$, the Jacobian $J$ of the readings and noise of $s$ volts, the posterior covariance is
#
# $$L\, (I + L^\top J^\top J L / s^2)^{-1} L^\top.$$
#
# `Model.posterior_factor` gives a factor of it. The outline, the electrodes' true places and their
# contacts are all unknown here, as they are in a fit, so what the readings spend on those is not
# counted for the conductivity. Everything below is **predicted or simulated**.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
from polyeit_studies.figures import comparisons as figures
from polyeit_studies.figures.curves import curves_figure
from polyeit_studies.study import open_study, say, table

study = open_study(params, out, overrides)

# %% [markdown]
# ## A fair comparison
#
# Only one thing may change at a time. The noise is fixed in volts: as a share of the readings'
# range, it would reward patterns for giving small readings. No pattern drives over 1 mA through any
# electrode. The electrodes have one width, narrow enough for 32, and one uncertainty of position,
# which by default would follow the smallest gap.

# %% tags=["shown"]
import numpy as np

import polyeit
from polyeit_studies.study import open_study

study = open_study(params, out, overrides)
settings, noise = study.settings, study.settings.design.noise
radius, shift = np.mean(settings.boundary.radius), 0.02  # cm, and radians
common = [*study.overrides, "conductivity.rings=7", "prior.kind=smooth", "noise.level=null"]
common += [
    f"electrodes.width={min(settings.electrodes.width, radius / 14)}",
    f"noise.volts={noise}",
]
common += [f"electrodes.max_shift={shift}", "electrodes.first_centre=null"]
common += ["electrodes.direction=null", "boundary.height=plane", "boundary.circumference=null"]
common += [f"boundary.radius={list(settings.boundary.radius)}"]
middle = np.zeros(2)
if outline := settings.boundary.outline:  # which may follow from the electrodes' centres
    middle = np.mean(outline, axis=0)
    common += ["electrodes.centres=null", f"boundary.outline={(outline - middle).tolist()}"]


def rig(angles):
    """The overrides for electrodes at these angles, in radians."""
    degrees = np.degrees(angles).round(6).tolist()
    return [*common, f"electrodes.count={len(angles)}", f"electrodes.angles={degrees}"]


def patterns(count, currents):
    """A measurement with those currents, of which only the patterns are used."""
    evenly = rig(2 * np.pi * np.arange(count) / count)
    return polyeit.simulate(1, params=params, overrides=evenly, currents=currents, mesh="paper")


def variance(model, measurement):
    """The posterior variance of ln σ in each cell."""
    factor = model.posterior_factor(measurement, noise)[model.groups["conductivity"]]
    low, high = settings.conductivity.range  # which a unit of y spans
    return np.log(high / low) ** 2 * np.sum(factor**2, axis=1)


counts, spread = (8, 16, 24, 32), {}
for count in counts:
    model = polyeit.Model(params, rig(2 * np.pi * np.arange(count) / count))
    areas = model.body(np.zeros(model.size)).area
    for currents in ("adjacent", "opposite", "paper", "trigonometric"):
        mean = np.average(variance(model, patterns(count, currents)), weights=areas)
        spread.setdefault(currents, []).append(np.sqrt(mean))

# %%
study.show(
    curves_figure(
        {"": {name: (counts, found) for name, found in spread.items()}},
        "electrodes",
        "posterior spread of ln σ",
        "",
    ),
    "design-counts",
    "The predicted standard deviation of ln σ, as a root mean square over the body, for four kinds "
    f"of current pattern at {1e3 * noise:g} mV of noise. Lower is better.",
)
rows = [
    {"electrodes": n} | {name: of[k] for name, of in spread.items()} for k, n in enumerate(counts)
]
table(rows)
study.record("design", spread=rows)

# %% [markdown]
# ## Where to put the electrodes
#
# An *A-optimal* design minimises the mean posterior variance, here over a region of interest. We
# keep the electrodes symmetric about the line to that region. The gaps between them follow a short
# cosine series in the exponent, above a least gap, so that every layout can be built. The currents
# are trigonometric in the electrodes' numbers.

# %% tags=["shown"]
from scipy.optimize import minimize

count = settings.design.electrodes
x, y, reach = np.array([9, 0, 5]) * radius / 17.5
if settings.design.region:
    x, y, reach = settings.design.region - np.append(middle, 0)
currents = patterns(count, "trigonometric")
least = min(0.2, 5 / count)  # radians


def layout(terms):
    """Angles that start opposite the region. Without any terms they are even."""
    turns = 2 * np.pi * (np.arange(count) + 0.5) / count
    shares = np.exp(np.cos(np.outer(turns, 1 + np.arange(len(terms)))) @ terms)
    gaps = least + (2 * np.pi - count * least) * shares / shares.sum()
    return np.arctan2(y, x) + np.pi + np.r_[0, np.cumsum(gaps[:-1])]


even = polyeit.Model(params, rig(layout(np.zeros(3))))
cells = even.body(np.zeros(even.size))  # the same for every layout, as electrode 1 stays put
weights = (cells.area * (np.hypot(cells.x - x, cells.y - y) < reach)).values
if not weights.any():
    raise polyeit.InputError("design.region holds the centre of no cell; move it or widen it")


def cost(terms):
    model = polyeit.Model(params, rig(layout(terms)))
    return np.log(np.average(variance(model, currents), weights=weights))


best = minimize(cost, np.zeros(3), method="COBYQA", bounds=[(-3, 3)] * 3, options={"maxfev": 20})
layouts = {"even": layout(np.zeros(3)), "optimised": layout(best.x)}
predicted = {"even": np.exp(cost(np.zeros(3))), "optimised": np.exp(best.fun)}

# %% [markdown]
# ## Does it hold?
#
# That prediction is linear, and the model is not. So we draw bodies from the prior, simulate each
# on a fine mesh with both layouts, and image them under the same prior. The bodies differ in their
# conductivity, outline and contacts, and each electrode is a little misplaced.

# %% tags=["shown"]
from scipy.interpolate import RBFInterpolator

rng, squares = study.rng("design"), {name: [] for name in layouts}
models = {name: polyeit.Model(params, rig(angles)) for name, angles in layouts.items()}
fits = {
    name: polyeit.Reconstructor(
        params=params,
        overrides=[*rig(layouts[name]), "fit.probes=0", "fit.corrections=1"],
        prior_factor=model.prior_factor,
    )
    for name, model in models.items()
}
for seed in range(12):
    body = even.body(even.prior_factor @ rng.standard_normal(even.prior_factor.shape[1]))
    logs = RBFInterpolator(np.c_[body.x, body.y], np.log(body.conductivity))
    shifts = rng.normal(0, shift / 2 * radius, count) * (np.arange(count) > 0)
    for name, angles in layouts.items():
        data = polyeit.simulate(
            lambda x, y, logs=logs: np.exp(logs(np.c_[x.ravel(), y.ravel()])).reshape(x.shape),
            params=params,
            overrides=rig(angles),
            outline=np.c_[body.boundary_x, body.boundary_y],
            shifts=shifts,
            contacts=body.contact_impedance,
            currents="trigonometric",
            noise_volts=noise,
            seed=seed,
        )
        missed = np.log(fits[name](data).conductivity.values / body.conductivity.values)
        squares[name].append(np.average(missed**2, weights=weights))

# %%
maps = {
    name: figures.marked(
        model.body(np.zeros(model.size)).assign(
            log_std=("cell", np.sqrt(variance(model, currents)))
        ),
        [((x, y), reach)],
    )
    for name, model in models.items()
}
study.show(
    figures.gallery([maps], "Predicted, not measured", "log_std"),
    "design-layouts",
    f"The predicted standard deviation of ln σ with {count} electrodes, evenly spaced and "
    "optimised for the dashed region.",
)
rows = [
    {
        "layout": name,
        "predicted variance": predicted[name],
        "mean squared error": np.mean(squares[name]),
    }
    for name in layouts
]
gains = [1 - rows[1][key] / rows[0][key] for key in ("predicted variance", "mean squared error")]
better = int(np.sum(np.less(squares["optimised"], squares["even"])))
angles = (np.degrees(layouts["optimised"]) % 360).round(1).tolist()
table(rows)
say(
    f"In the region, the optimised layout lowers the predicted variance by **{gains[0]:.0%}**, and "
    f"the images' mean squared error of ln σ by **{gains[1]:.0%}**. It is better for {better} "
    f"of the {len(squares['even'])} bodies. To use it, set `electrodes.angles: {angles}`."
)
study.record(
    "design", layouts=rows, predicted_gain=gains[0], simulated_gain=gains[1], angles=angles
)
