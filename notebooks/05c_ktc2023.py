# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [ktc2023]
# ---

# %% [markdown]
# # Plastic and metal solids, measured
#
# These are the training targets of the Kuopio Tomography Challenge 2023, with all 32 electrodes.
# The tank of plain water calibrates the model. The sharp prior then fits solids in that
# background, and labels each cell.

# %% tags=["parameters"]
params = "paper"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import polyeit
from polyeit_studies import scores, truths
from polyeit_studies.datasets import SETS, folder_of
from polyeit_studies.figures import comparisons as figures
from polyeit_studies.running.pages import warnings_of
from polyeit_studies.study import open_study, table

study = open_study(params, out, overrides)

# %% tags=["shown"]
folder = folder_of("ktc2023")
sharp = polyeit.Reconstructor(params="ktc2023", reference=folder / "ref.mat")
found = {target: sharp(folder / f"data{target}.mat") for target in (1, 2, 3, 4)}

# %%
study.keep("tank/ktc2023/{}", found)
masks = truths.ktc2023_masks(found)
study.show(
    figures.gallery(
        figures.by_method({"truth": masks, "found": found}), "Measured data: KTC2023", "label"
    ),
    "ktc2023",
    "The labels that polyeit finds, below the organisers' masks where those are at hand. "
    f"Data: {SETS['ktc2023'].credit}",
    warnings=warnings_of(found),
)

# %% [markdown]
# The *overlap* is the area that has the right label, as a share of the area that either picture
# takes for a solid. It is not the challenge's own score.

# %% tags=["shown"]
rows = {target: {"case": target, "prior": "sharp"} for target in found}
for target, mask in masks.items():
    result = found[target]
    solid = result.area * ((mask.label > 0) | (result.label > 0))
    rows[target]["overlap"] = float(solid.where(mask.label == result.label).sum() / solid.sum())

# %%
table(rows := [row | scores.effort(found[target]) for target, row in rows.items()])
study.record("tank", ktc2023=rows)
