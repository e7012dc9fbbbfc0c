# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [tank]
# ---

# %% [markdown]
# # Tank reconstructions
#
# A tank is a harder test than a smooth phantom. Metal and plastic differ from water by orders of
# magnitude, their edges are sharp, and a real device has errors that no model was told of. Nobody
# gives us the noise or the water's conductivity either, so we first find those from the readings.
#
# The paper images a thorax-shaped tank and a deformable one, and those data are not public. A study
# with `tank.data` images your own files, and one with `tank.dataset: kit4` the round tank of the
# paper's device, KIT4. Any other images four stand-ins that are **simulated** to resemble the
# paper's experiments. Each heading says which.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
from polyeit_studies import scores
from polyeit_studies.claims import details
from polyeit_studies.running.pages import warnings_of
from polyeit_studies.study import literal, open_study, say, table

study = open_study(params, out, overrides)

# %% [markdown]
# ## The noise and the water, by hand
#
# Whatever the body, the readings are $m^\top R\, I$ for a symmetric $R$, where $I$ is a reading's
# current pattern and $m$ its measuring vector. So the part of them that no symmetric matrix
# explains can only be noise. Here is a simulated tank with a plastic rod, for which we know the
# answer.

# %% tags=["shown"]
import numpy as np

import polyeit

told = {"conductivity.rings": 8, "boundary.radius": 17.5}
tank = polyeit.simulate(lambda x, y: np.where(np.hypot(x - 8, y) < 3, 0.005, 0.5), overrides=told)

products = tank.measures[:, :, None] * tank.currents[:, None, :]
A = (products + products.mT).reshape(len(products), -1) / 2  # takes a flattened R to the readings
R, _, rank, _ = np.linalg.lstsq(A, tank.voltages)
noise = np.linalg.norm(A @ R - tank.voltages) / np.sqrt(len(A) - rank)

# %% [markdown]
# Multiplying $\sigma$ and $1/z$ by one factor divides every reading by it. So one number, fitted to
# the even disk at $y = 0$, gives the water's conductivity roughly. The paper leaves that to its
# fit, and needs ranges that suit the water. polyeit's default takes the factor out first.

# %% tags=["shown"]
model = polyeit.Model(overrides=told)
even = model.predict(np.zeros(model.size), tank)
water = np.sqrt(0.1 * 1) * (even @ even) / (even @ tank.voltages)  # mS/cm

image = polyeit.reconstruct(tank, overrides=told)
assert np.isclose(noise, image.noise["median_volts"], rtol=0.2)
assert np.isclose(water, image.conductivity.median(), rtol=0.2)

# %%
table(
    [
        {
            "Quantity": "Noise (mV)",
            "By hand": 1e3 * noise,
            "The library's": 1e3 * image.noise["median_volts"],
            "True": np.ptp(tank.voltages),
        },
        {
            "Quantity": "Water (mS/cm)",
            "By hand": water,
            "The library's": float(image.conductivity.median()),
            "True": 0.5,
        },
    ]
)

# %% [markdown]
# ## At full size
#
# The fit is not told the outline, the electrodes' places or their contacts. Beside it stands a fit
# with a fixed geometry. As in the paper, that is a disk of the right circumference for a stand-in.
# Otherwise it is the settings' nominal body, and if that is right, the comparison shows what not
# knowing it costs.
# Metal and plastic lie outside the range that a surrogate is built for: it finds where they are,
# but not how well they conduct.

# %% tags=["shown"]
import polyeit
from polyeit_studies.study import open_study
from polyeit_studies.tanks import tanks_of

study = open_study(params, out, overrides)
tanks = tanks_of(study)  # their files, or `polyeit.simulate` of each stand-in

fit = polyeit.Reconstructor(
    params=params, overrides=tanks.overrides, surrogate=study.surrogate(), reference=tanks.reference
)
found = tanks.imaged(fit)  # fit(case) for each, with a warning for any that is faulty
fixed = tanks.with_fixed_geometry(found)

# %%
study.keep(tanks.folder, found)
study.keep(f"{tanks.folder}/fixed_geometry", fixed)
for page, (figure, shown) in enumerate(tanks.galleries(found, fixed), 1):
    study.show(
        figure,
        f"tank-{page}",
        "The tanks, and their images with the geometry unknown and fixed. Red conducts better and "
        "blue worse. Values past the scale take its end colours. " + literal(tanks.credit),
        lead=page == 1,
        warnings=warnings_of(shown),
    )
table(rows := tanks.rows(found, fixed), "cases")
say(tanks.remark)
both = [name for name in tanks.truths if name in fixed]
study.record("tank", measured=not tanks.truths, cases=rows)
study.record("tank", details=[details(found[n], fixed[n], tanks.truths[n]) for n in both])
if tanks.credit and (detection := scores.kit4({"unknown": found, "fixed": fixed})):
    say(
        "The inclusions were model-labelled from the photos, to about 0.05 radii. One is *found* "
        "if the lightly smoothed image has a peak of its sign, at least 1.2 times the background, "
        "within 0.25 radii. A *ghost* is a peak of 1.5 times the background with no inclusion."
    )
    table(detection)
    study.record("tank", detection=detection)

# %% [markdown]
# ## Exercises
#
# 1. Multiply all the readings of `tank`'s third current pattern, which are `tank.voltages[32:48]`,
#    by 1.03, as a faulty source would. What does the noise by hand become, and what does
#    `reconstruct` make of it?
# 2. Image `tank` with the paper's prior, as in the last notebook. The rod is a hundred times less
#    conductive than the water. What contrast do you find? Simulate rods that are ten and a thousand
#    times less conductive, and compare the three sets of readings with the noise. Why can no prior
#    tell them apart?
#
# The lettered notebooks from `05a_ring.py` on image other public data, each with its own settings.
