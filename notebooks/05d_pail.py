# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [pail]
# ---

# %% [markdown]
# # A deep pail, measured
#
# One ring of thumb tacks lies halfway up 26 cm of saline. The current spreads above and below it,
# so the readings fall off with distance faster than a uniform plane's do. A plane model and a solid
# one each image the pail of plain saline, with no reference. The image should be uniform, so we
# score it by the standard deviation of $\ln\sigma$ over the body.

# %% tags=["parameters"]
params = "solid"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import numpy as np

import polyeit
from polyeit_studies import scores
from polyeit_studies.datasets import SETS, folder_of
from polyeit_studies.figures import comparisons as figures
from polyeit_studies.running.pages import warnings_of
from polyeit_studies.study import open_study, table

study = open_study(params, out, overrides)

# %% tags=["shown"]
file = folder_of("pail") / "avgdata_ph1t1.mat"  # from `polyeit fetch pail`
models = {"plane": ["boundary.height=plane", "electrodes.z=null"], "solid": []}
empty = {
    model: polyeit.reconstruct(f"{file}:vvRef", params="pail", overrides=keys)
    for model, keys in models.items()
}
variation = {model: scores.log_variation(result) for model, result in empty.items()}

# %%
study.keep("tank/pail/empty/{}", empty)
panels = {
    f"plain saline: {model}": r.assign(conductivity=r.conductivity / r.conductivity.median())
    for model, r in empty.items()
}
study.show(
    figures.gallery([panels], "Measured data: a deep pail", label="σ over its median"),
    "pail",
    "The conductivity of plain saline over its median, which should be uniform. The plane model "
    "can explain the readings only by rings of false conductivity. "
    f"Data: {SETS['pail'].credit}",
    lead=True,
    warnings=warnings_of(empty),
)
saline_rows = [
    {"case": "plain saline", "model": model, "spread of ln σ": variation[model]}
    | scores.effort(result)
    for model, result in empty.items()
]
table(saline_rows)

# %% [markdown]
# ## Golf balls
#
# Both models then image insulating balls, as changes from the plain saline. Each ball is given the
# cells that are nearer to it than to any other ball. Its error is the distance from its centre to
# the centroid of the fall in conductivity there.


# %% tags=["shown"]
def worst_error(result, balls):
    points, sizes = scores.cell_centres(result), scores.cell_sizes(result)
    centres = np.array(balls)[:, : points.shape[1]]  # a plane image has no heights
    nearest = np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1)
    falls = [-result.log_change * (nearest == ball) for ball in range(len(balls))]
    peaks = [scores.peak_centroid(points, sizes, fall) for fall in falls]
    return {"worst ball's error (cm)": np.linalg.norm(peaks - centres, axis=1).max()}


balls = {"vvAvg1": [(0, 0, 13)], "vvAvg2": [(0, 7, 13)], "vvAvg3": [(0, 7, 13), (7, 0, 13)]}  # cm
changes = {}
for model, keys in models.items():
    fit = polyeit.Reconstructor(params="pail", overrides=keys, reference=f"{file}:vvRef")
    changes[model] = {name: fit(f"{file}:{name}") for name in balls}

# %%
study.keep("tank/pail/{}", changes["solid"])
discs = {name: [(centre, 2) for centre in centres] for name, centres in balls.items()}
marked = {m: {n: figures.marked(of[n], discs[n]) for n in of} for m, of in changes.items()}
study.show(
    figures.gallery(figures.by_method(marked), "Measured data: golf balls", "log_change"),
    "pail-balls",
    "The change in ln σ from the empty pail, by the plane model (above) and by a solid of one "
    "layer (below). Dashes mark the balls.",
    warnings=warnings_of({f"{n}, {m}": r for m, of in changes.items() for n, r in of.items()}),
)
ball_rows = [
    {"case": name, "model": model} | worst_error(of[name], balls[name]) | scores.effort(of[name])
    for name in balls
    for model, of in changes.items()
]
table(ball_rows)
study.record("tank", pail=saline_rows + ball_rows)

# %% [markdown]
# ## Electrodes at two heights
#
# In a second pail the electrodes zigzag between two heights, which no plane model can take. Layers
# of cells then show how high each ball is.

# %% tags=["shown"]
file = folder_of("pail") / "avgdata_ph2t1.mat"
zigzag = {"boundary.height": 30, "electrodes.z": [20, 10]}
fit = polyeit.Reconstructor(params="pail", overrides=zigzag, reference=f"{file}:vvRef")
two = fit(f"{file}:vvAvg3")
error = worst_error(two, [(7, 0, 10), (0, 7, 10)])

# %%
study.keep("tank/pail/{}", {"zigzag": two})
study.show(
    polyeit.plot(two, "log_change"),
    "pail-zigzag",
    "Measured: the change in ln σ that two balls make, in the whole pail and layer by layer. They "
    "are at (7, 0, 10) and (0, 7, 10) cm.",
    lead=True,
    warnings=two.warnings,
)
table([error])
study.record("tank", zigzag=error)
