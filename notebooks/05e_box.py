# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [act5]
# ---

# %% [markdown]
# # A box of the wrong shape, measured
#
# The ACT5 tank is a box of 17 × 25.5 × 17 cm, with 32 electrodes on its six faces and a conductive
# sphere of agar in one corner. We image it with no reference, from a mesh that is wrong on purpose:
# 20 × 35 × 25 cm. The nodes of the mesh move by a few smooth displacement fields $V_k$,
#
# $$x = x_0 + \sum_k y_k V_k(x_0),$$
#
# and the fit finds their amplitudes $y_k$ together with the conductivity and the contacts. For
# comparison, a second fit holds the mesh as it was given.

# %% tags=["parameters"]
params = "solid"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import numpy as np

import polyeit
from polyeit_studies import scores, truths
from polyeit_studies.datasets import SETS, folder_of
from polyeit_studies.running.pages import warnings_of
from polyeit_studies.study import open_study, table

study = open_study(params, out, overrides)

# %% tags=["shown"]
file = folder_of("act5") / "ACT5_05282021_100_1targ_opt_gr.mat"  # from `polyeit fetch act5`
shapes = {"shape held": ["prior.shape=0", "prior.electrodes=0"], "shape fitted": []}
images = {
    name: polyeit.reconstruct(file, params="act5", overrides=[*keys, "fit.probes=0"])
    for name, keys in shapes.items()
}

# %% [markdown]
# Readings show neither a body's position nor its size, since the electrodes grow with the mesh. So
# each result is laid over the true electrode centres by a similarity before it is scored. The
# conductivity scales inversely with that size.


# %% tags=["shown"]
def errors(image, sphere=(4.25, -8.5, -4.25)):
    electrodes, logs = scores.electrode_centres(image), np.log(image.conductivity)
    onto = scores.Similarity.between(electrodes, truths.box_centres())
    cells, sizes = onto(scores.cell_centres(image)), scores.cell_sizes(image)
    found = scores.peak_centroid(cells, sizes, logs - logs.median())
    return {
        "electrode error (cm)": scores.rms_distance(onto(electrodes), truths.box_centres()),
        "sphere missed by (cm)": np.linalg.norm(found - sphere),
        "water (mS/cm)": float(image.conductivity.median()) / onto.scale,
    }


rows = [{"case": name} | errors(image) | scores.effort(image) for name, image in images.items()]

# %%
study.keep("tank/box/{}", {"held": images["shape held"], "fitted": images["shape fitted"]})
study.show(
    polyeit.plot(images, z=[-6, 6]),
    "box",
    "Measured: the conductivity in slices through the sphere and through plain water. The wrong "
    f"shape, when it is held, is explained by false conductivity. Data: {SETS['act5'].credit}",
    lead=True,
    warnings=warnings_of(images),
)
study.show(
    polyeit.plot(images["shape fitted"]),
    "box-fitted",
    "The conductivity in the fitted box, which is drawn inside the given one. The water is stated "
    "to have 0.24 mS/cm.",
    warnings=images["shape fitted"].warnings,
)
table(rows)
study.record("tank", box=rows)
