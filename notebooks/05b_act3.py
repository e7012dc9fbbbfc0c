# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [act3]
# ---

# %% [markdown]
# # An agar heart and lungs, measured
#
# The ACT3 tank is round, with 32 electrodes, and its organs have known conductivities. They are
# flat regions, so its settings choose the total-variation prior, whose penalty is
# $\int |\nabla \ln\sigma|$. The organs' outlines are not published. We compare each one's
# conductivity with the image's mean over a disc that lies well inside it.

# %% tags=["parameters"]
params = "paper"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import numpy as np

import polyeit
from polyeit_studies import scores
from polyeit_studies.datasets import SETS, folder_of
from polyeit_studies.figures import comparisons as figures
from polyeit_studies.study import open_study, table

study = open_study(params, out, overrides)

# %% tags=["shown"]
image = polyeit.reconstruct(folder_of("act3") / "ACT2000r.txt", params="act3")

organs = {  # the disc's centre and radius in cm, and the true conductivity in mS/cm
    "heart": ((0, -6.3), 2.7, 7.5),
    "lung at +x": ((7.8, 1.5), 2.25, 2.4),
    "lung at −x": ((-7.8, 1.5), 2.25, 2.4),
}
rows = []
for name, (centre, radius, true) in organs.items():
    inside = np.linalg.norm(scores.cell_centres(image) - centre, axis=1) < radius
    mean = image.conductivity.values[inside].mean()
    rows.append({"organ": name, "true (mS/cm)": true, "found": mean})

# %%
study.keep("tank/{}", {"act3": image})
panels = {
    "photo": folder_of("act3") / "photo.jpg",
    "image": figures.marked(image, [(centre, radius) for centre, radius, _ in organs.values()]),
}
study.show(
    figures.gallery([panels], "Measured: ACT3"),
    "act3",
    "The tank's photo and its absolute conductivity, whose scale was set on saline alone. The "
    f"table gives the mean in each dashed disc. Data: {SETS['act3'].credit}",
    warnings=image.warnings,
)
table(rows)
study.record("tank", act3=rows)
