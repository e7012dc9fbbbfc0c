# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [ring]
# ---

# %% [markdown]
# # A squeezed ring, measured
#
# A rubber ring of saline, about 29.5 cm round, is pressed from two sides. It holds water alone,
# then a glass cylinder, then a thin metal rod. The fit knows the ring's length, and that its 16
# electrodes keep their distances along the wall. It is told nothing of the squeeze, and at first
# has no reference frame. A second fit takes the ring for a disk.

# %% tags=["parameters"]
params = "paper"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import numpy as np

import polyeit
from polyeit_studies import scores, truths
from polyeit_studies.datasets import SETS, folder_of
from polyeit_studies.figures import comparisons as figures
from polyeit_studies.running.pages import warnings_of
from polyeit_studies.study import open_study, say, table

study = open_study(params, out, overrides)

# %% tags=["shown"]
file = folder_of("ring") / "ottawa_2dphantom_data_2008.mat"  # from `polyeit fetch ring`
numbers = {"water": 23, "glass": 24, "metal": 25}
frames = {name: f"{file}:phantomdata_{number}" for name, number in numbers.items()}

belt = polyeit.Reconstructor(params="ring")
disk = polyeit.Reconstructor(params="ring", overrides=["prior.shape=0", "prior.electrodes=0"])
found = {name: belt(frame) for name, frame in frames.items()}
fixed = {name: disk(frame) for name, frame in frames.items()}

# %%
study.keep("tank/ring/{}", found)
study.keep("tank/ring/{}/fixed_geometry", fixed)
photos = truths.ring_photos(numbers)
heading = "Measured data: a squeezed rubber ring"
marks = (
    "Gold rings are the electrodes in the publishers' photos, and dashes the objects."
    if photos
    else "The photographed coordinates, ring/truth.json, are not at hand, so nothing is scored."
)


def panels(method, results):
    return {f"{n}: {method}": figures.with_photo(r, photos.get(n)) for n, r in results.items()}


study.show(
    figures.gallery(
        [panels("outline unknown", found), panels("fixed disk", fixed)],
        heading,
        label="conductivity (arbitrary unit)",
    ),
    "ring",
    "The conductivity in a real squeezed tank, imaged by the `ring` settings with its outline "
    f"unknown (above) and as a disk (below). Any warnings are of the upper row. {marks} "
    f"Data: {SETS['ring'].credit}",
    lead=True,
    warnings=warnings_of(found),
)

# %% [markdown]
# To score an image, we move, turn and scale it until its electrodes best match those in the photo.
# The *electrode error* is the root-mean-square distance that is left. The *object's error* runs
# from the object's centre to the centroid of the image's peak. Both are in radii of the ring, and
# the photos are good to about 0.025.


# %% tags=["shown"]
def errors(result, photo):
    if photo is None:
        return {}
    electrodes = scores.electrode_centres(result)
    overlay = scores.Similarity.between(electrodes, photo.electrodes)
    row = {"electrode error": scores.rms_distance(overlay(electrodes), photo.electrodes)}
    if photo.target:
        image = result.get("log_change", np.log(result.conductivity))
        contrast = photo.target.sign * (image - np.median(image))
        peak = scores.peak_centroid(scores.cell_centres(result), result.area.values, contrast)
        row["object's error"] = np.linalg.norm(overlay(peak) - photo.target.centre)
    return row


def scored(name, method, result):
    row = {"case": name, "geometry": method}
    return row | errors(result, photos.get(name)) | scores.effort(result)


fits = {"outline unknown": found, "fixed disk": fixed}
table(rows := [scored(name, method, fits[method][name]) for name in frames for method in fits])

# %%
say("The glass saturates the device, and its misfit includes the readings that the fit discounts.")
study.record("tank", ring=rows)

# %% [markdown]
# ## Against a reference
#
# The rod is thin, and changes the readings little. A frame of the *round* ring, with water alone,
# calibrates the device and helps to bring it out. The outline is still fitted. The first picture
# should be blank, so whatever it shows is false.

# %% tags=["shown"]
calibrated = polyeit.Reconstructor(params="ring", reference=f"{file}:phantomdata_20")
changes = {name: calibrated(frame) for name, frame in frames.items()}
rows = [scored(name, "calibrated", result) for name, result in changes.items()]

# %%
study.keep("tank/ring/{}/with_reference", changes)
study.show(
    figures.gallery([panels("calibrated", changes)], heading, "log_change", limits=(-0.5, 0.5)),
    "ring-reference",
    "The change in ln σ from the round ring to the squeezed one. The glass runs past the end of "
    "the colour scale.",
    warnings=warnings_of(changes),
)
table(rows)
study.record("tank", ring_with_reference=rows)
