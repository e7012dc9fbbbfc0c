# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [paper, kit4-data]
# ---

# %% [markdown]
# # The paper's method on a measured tank
#
# The paper's own tank data are not public, but the KIT4 archive comes from the same device. Here
# the paper's kind of surrogate, its prior and its $\lambda$ meet those readings. Only the ranges
# are the tank's. The cells are coarser, 288 in place of 960, which takes a ninth of the disk.

# %% tags=["parameters"]
params = "paper"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
from polyeit_studies import scores
from polyeit_studies.datasets import SETS, folder_of
from polyeit_studies.figures import comparisons as figures
from polyeit_studies.running.pages import warnings_of
from polyeit_studies.study import literal, open_study, table

study = open_study(params, out, overrides)

# %% tags=["shown"]
import polyeit
from polyeit_studies.datasets import kit4_cases

told = {
    "conductivity.rings": 8,
    "surrogate": {"kind": "paper", "spread": 1},
    "prior": {"kind": "paper", "correlation_length": 4, "conductivity": 0.25},
    "noise.level": 2e-3,
    "fit.corrections": 0,
}
fit = polyeit.Reconstructor(surrogate=polyeit.collocate(polyeit.Model("kit4", told)))
found = {name: fit(file) for name, file in kit4_cases()}

# %%
some = [name for name in ("1_1", "2_1", "2_3", "3_2", "4_4") if name in found] or list(found)[:5]
photos = {name: folder_of("kit4") / f"fantom_{name}.jpg" for name in some}
((figure, _),) = figures.pages({"photo": photos, "unknown": found}, some, "Measured data: KIT4")
study.show(
    figure,
    "beyond-kit4",
    "The paper's kind of surrogate and its prior on measured data, with 288 cells and this round "
    "tank's own ranges. The fit is not told the geometry. Metal conducts "
    f"(red) and plastic insulates (blue). Data and photos: {literal(SETS['kit4'].credit)}",
    warnings=warnings_of({name: found[name] for name in some}),
)
rows = [{"case": name} | scores.effort(image) | scores.size(image) for name, image in found.items()]
detection = scores.kit4({"unknown": found})
table(rows)
table(detection)
study.record("beyond", kit4={"cases": rows, "detection": next(iter(detection), None)})
