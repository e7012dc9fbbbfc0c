# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [kit4]
# ---

# %% [markdown]
# # The KIT4 tank, measured
#
# This is the paper's device, imaged on this study's surrogate. The fit is not told the outline,
# the electrodes' places or their contacts. The tank is in fact round, so here the fixed geometry is
# nearly right, and the comparison shows what not knowing it costs. Some cases have a foam lining,
# which the fit can mistake for a smaller tank. Metal and plastic lie outside the range that a
# surrogate is built for: it finds where they are, but not how well they conduct.

# %% tags=["parameters"]
params = "kit4"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import numpy as np

import polyeit
from polyeit_studies import cases, scores, truths
from polyeit_studies.datasets import SETS, folder_of
from polyeit_studies.figures import comparisons as figures
from polyeit_studies.study import open_study, remarks, say, table

study = open_study(params, out, overrides)

# %% tags=["shown"]
surrogate, frozen = study.surrogate(), [*overrides, "prior.shape=0", "prior.electrodes=0"]
free = polyeit.Reconstructor(params=params, overrides=overrides, surrogate=surrogate)
disk = polyeit.Reconstructor(params=params, overrides=frozen, surrogate=surrogate)
readings = cases.kit4(study)  # polyeit.read of each kit4/datamat_*.mat
found = {name: free(frame) for name, frame in readings.items()}
fixed = {name: disk(frame) for name, frame in readings.items()}

# %%
study.keep("tank/datamat_{}", found)
study.keep("tank/datamat_{}/fixed_geometry", fixed)
photos = {name: folder_of("kit4") / f"fantom_{name}.jpg" for name in found}
fits = {"unknown": found, "fixed": fixed}
for page, figure in enumerate(figures.pages({"photo": photos} | fits, "Measured data: KIT4"), 1):
    study.show(
        figure,
        f"tank-{page}",
        "KIT4 cases with the geometry unknown and fixed. Metal conducts (red) and plastic "
        f"insulates (blue). Data and photos: {SETS['kit4'].credit}",
        lead=page == 2 or len(found) <= 5,
    )
rows = [
    {"case": name} | scores.effort(found[name], fixed[name]) | scores.size(found[name])
    for name in found
]
table(rows)
median = np.median([result.circumference for result in found.values()])
say(f"The real tank is 88 cm round, and the median fit {median:.0f} cm.")
study.record("tank", cases=rows, remarks=remarks(found))

# %% [markdown]
# The inclusions were model-labelled from the photos, to about 0.05 radii. One is *found* if the
# lightly smoothed image has a peak of its sign, at least 1.2 times the background, within 0.25
# radii. A *ghost* is a peak of 1.5 times the background with no inclusion.

# %% tags=["shown"]
labels = truths.kit4_inclusions()
labelled = [name for name in found if name in labels]
detection = [
    {"geometry": kind} | scores.detection((results[name], labels[name]) for name in labelled)
    for kind, results in fits.items()
    if labelled
]

# %%
table(detection)
say(f"Labels from kit4/inclusions.json are at hand for {len(labelled)} of {len(found)} cases.")
study.record("tank", detection=detection)
