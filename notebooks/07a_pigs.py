# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [pigs]
# ---

# %% [markdown]
# # Two pigs, before and after a lung injury
#
# Each pig was recorded twice on a ventilator, before and after its left lung was injured. An
# injured lung takes less air, so its share of the tidal image should fall. The device took about
# one frame a second, which leaves four to six frames for a breath.
#
# The pigs' outlines are not published, so the model is the adult's oval, and its centimetres are
# not theirs. That the electrodes are numbered toward the left is inferred from the source's figure.

# %% tags=["parameters"]
params = "paper"  # a study whose setting public_data names the pigs
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import polyeit
from polyeit_studies.datasets import SETS, folder_of
from polyeit_studies.running.pages import warnings_of
from polyeit_studies.study import open_study, table

study = open_study(params, out, overrides)

# %% tags=["shown"]
image = polyeit.Reconstructor(params="chest", overrides={"electrodes.direction": "clockwise"})
series = {
    f"Pig {pig}, {when}": image(folder_of("pigs") / f"{pig}-{state}.RAW")
    for pig in (1, 2)
    for when, state in (("before", "control"), ("after", "injury"))
}

# %%
study.show(
    polyeit.plot(series, "tidal"),
    "pigs",
    "Measured tidal images on one scale, seen from the feet, so that the injured lung is on the "
    f"right of each picture. Data: {SETS['pigs'].credit}",
    warnings=warnings_of(series),
)

# %% [markdown]
# The centre of ventilation is the centroid of the tidal fall, as a percentage of the way from the
# right side to the left. The global inhomogeneity index is 0 if the lungs fill evenly.

# %%
rows = [
    {
        "recording": name,
        "breaths": found.breathing["breaths"],
        "left share (%)": 100 * found.breathing["shares"]["left"],
        "centre (%)": 100 * found.breathing["centre_of_ventilation"]["right_to_left"],
        "inhomogeneity": found.breathing["global_inhomogeneity"],
    }
    for name, found in series.items()
]
table(rows)
study.record("chests", pigs=rows)
