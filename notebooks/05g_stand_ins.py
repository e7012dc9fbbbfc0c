# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [stand-ins]
# ---

# %% [markdown]
# # Stand-ins for the paper's tanks, simulated
#
# The paper images a thorax-shaped tank and a deformable one, and those data are not public. These
# four cases are **simulated** to resemble its experiments, and are imaged by this study's own
# method. As in the paper, the fixed geometry is a disk of the right circumference.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import numpy as np

import polyeit
from polyeit_studies import cases, scores
from polyeit_studies.figures import comparisons as figures
from polyeit_studies.study import open_study, remarks, say, table

study = open_study(params, out, overrides)

# %% tags=["shown"]
untaped = cases.untaped(study)
free = polyeit.Reconstructor(params=params, overrides=untaped, surrogate=study.surrogate())
truths, found, fixed = {}, {}, {}
for name, body in cases.stand_ins(study).items():
    readings = polyeit.simulate(**body)
    truths[name], found[name] = readings.truth, free(readings)
    radius = float(readings.truth.circumference) / (2 * np.pi)
    disk = [f"boundary.radius={radius}", "electrodes.max_shift=0", cases.width_of(readings.truth)]
    fixed[name] = polyeit.reconstruct(readings, params=params, overrides=untaped + disk)

# %%
study.keep("tank/{}", found)
study.keep("tank/{}/fixed_geometry", fixed)
fits = {"truth": truths, "unknown": found, "fixed": fixed}
study.show(
    figures.gallery(
        figures.by_method(fits),
        "Simulated stand-ins, not measurements",
        limits=figures.limits_of(found.values()),
    ),
    "tank-1",
    "Simulated tanks, imaged with the geometry unknown and on a fixed disk. Values past the ends "
    "of the colour scale take the end colours.",
    lead=True,
)
rows = [
    {"case": name} | scores.effort(found[name], fixed[name]) | scores.size(found[name], truth)
    for name, truth in truths.items()
]
table(rows)
say("For its real tanks of 106, 106, 86 and 86 cm, the paper found 112, 112, 116 and 114.")
study.record("tank", cases=rows, remarks=remarks(found))
