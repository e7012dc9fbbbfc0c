# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [chests]
# ---

# %% [markdown]
# # Breathing
#
# Air hardly conducts, so the lungs' conductivity falls as they fill. This stage images two real
# recordings from one belt of 16 electrodes: an adult who lies on the back and breathes quietly,
# and a newborn who lies prone. A chest is a solid, and the model is one. polyeit is research
# software, and no medical device.

# %% tags=["parameters"]
params = "paper"  # a study whose setting public_data names the chests
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
from polyeit_studies.datasets import SETS
from polyeit_studies.figures.comparisons import breathing_figure
from polyeit_studies.running.pages import warnings_of
from polyeit_studies.study import open_study, table

study = open_study(params, out, overrides)

# %% [markdown]
# ## The tidal image
#
# The device's gains are unknown, so each frame is imaged as a change from the recording's own mean:
#
# $$\delta(x, t) = \ln \sigma(x, t) - \ln \bar\sigma(x).$$
#
# Its mean over the body marks the breaths. The tidal image is $\delta$ at the ends of inspiration
# less $\delta$ at the ends of expiration, averaged over the breaths.

# %% tags=["shown"]
import numpy as np

import polyeit
from polyeit_studies.datasets import data_folder

small = {"boundary.circumference": 33, "boundary.height": 12}  # cm; assumed, as usual at birth
small |= {"electrodes.width": 0.6, "electrodes.height": 0.6, "electrodes.direction": "clockwise"}
adult = {"electrodes.direction": "counterclockwise"}  # electrode 5 is on the right side
subjects = {"adult": ("vivo150905_t1_001.get", adult), "newborn": ("P04P-1016.get", small)}

readings, series = {}, {}
for name, (file, own) in subjects.items():
    readings[name] = polyeit.read(data_folder() / "chests" / file)
    series[name] = polyeit.reconstruct(readings[name], params="chest", overrides=own)

# %%
study.show(
    breathing_figure(series),
    "chests",
    "Measured breathing: each tidal image, seen from the feet as clinicians view it, and the mean "
    "change in ln σ through the recording. The outlines start from an assumed oval; no scan "
    f"confirms them. Data: {SETS['chests'].credit}",
    lead=True,
    warnings=warnings_of(series),
)

# %% [markdown]
# ## Where the air goes
#
# Each share is the part of the tidal image's fall that lies on one side of the body's centre. There
# is no truth to compare with. But the summed readings rise as the chest fills, and need no model,
# so the image's curve must mirror them.

# %% tags=["shown"]
summed = {name: np.nansum(np.abs(frames.voltages), axis=1) for name, frames in readings.items()}
follows = {name: np.corrcoef(series[name].mean_change, summed[name])[0, 1] for name in subjects}

# %%
rows = [
    {"subject": name, "frames": found.sizes["frame"], "breaths": found.breathing["breaths"]}
    | {f"{side} (%)": 100 * share for side, share in found.breathing["shares"].items()}
    | {"correlation": follows[name]}
    for name, found in series.items()
]
table(rows)
study.record("chests", subjects=rows)
