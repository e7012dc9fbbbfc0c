# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [outline]
# ---

# %% [markdown]
# # Simulated reconstructions
#
# A fit looks for the body that explains the readings $v$ at the least cost under a Gaussian prior
# with covariance $\Gamma$:
#
# $$\min_y \; \left\| \frac{A\,R(y) - v}{\lambda} \right\|^2 + y^\top \Gamma^{-1} y.$$
#
# Here $A$ takes the resistance matrix to the readings, $\lambda$ is their noise, and the surrogate
# supplies $R(y)$ and its Jacobian. Levenberg–Marquardt starts from $y = 0$: a round, homogeneous
# body with nominal electrodes. This stage tries that on bodies for which the answer is known.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import polyeit
from polyeit_studies import cases, scores
from polyeit_studies.figures import comparisons as figures
from polyeit_studies.study import open_study, remarks, say, table

study = open_study(params, out, overrides)
surrogate, bodies = study.surrogate(), cases.smooth_bodies(study)
untaped = cases.untaped(study)  # a tape is of the real body

# %% [markdown]
# ## Unknown geometry, and what ignoring it costs
#
# The splines cannot represent either body's outline, and its electrodes and contacts are uneven.
# The readings come from a finer mesh, with noise of 0.1% of their range. One fit finds everything
# at once. Another has the same surrogate, prior and noise, but holds the outline and electrodes at
# their nominal values, so it can account for the wrong geometry only by painting false
# conductivity. A third solves finite elements at every step, and needs no offline stage.

# %% tags=["shown"]
readings = {name: polyeit.simulate(**body) for name, body in bodies.items()}

frozen = [*untaped, "prior.shape=0", "prior.electrodes=0"]
methods = {
    "unknown": polyeit.Reconstructor(params=params, overrides=untaped, surrogate=surrogate),
    "fixed": polyeit.Reconstructor(params=params, overrides=frozen, surrogate=surrogate),
    "unknown, no surrogate": polyeit.Reconstructor(params=params, overrides=untaped),
}
fits = {kind: {name: fit(readings[name]) for name in bodies} for kind, fit in methods.items()}

# %%
truths = {name: made.truth for name, made in readings.items()}
found, fixed, direct = fits.values()
study.keep("simulated/{}", found)
study.keep("simulated/{}/fixed_geometry", fixed)
study.keep("simulated/{}/finite_elements", direct)
cases.write_truths(study, truths)
rows = [
    {f"{name}: truth": truth, "geometry unknown": found[name], "geometry fixed": fixed[name]}
    for name, truth in truths.items()
]
study.show(
    figures.gallery(rows, "Simulated data", limits=figures.limits_of(truths.values())),
    "simulated",
    f"Two simulated bodies, their reconstructions on the {found['pear'].model} with the "
    f"*{study.settings.prior.kind}* prior, and the result of assuming a round body.",
    lead=True,
)
if study.body == "solid":
    caption = "The simulated pear as found, whole and in slices."
    study.show(polyeit.plot(found["pear"]), "simulated-solid", caption)

# %% [markdown]
# Readings show neither position nor rotation, and hardly size, so each image is first laid over
# the truth by its electrodes. The *conductivity error* is then the $L^2$ error of $\ln\sigma$ over
# its true variation: a flat image scores 1. The *electrode error* is the root-mean-square distance
# between true and found electrodes, in mean radii.

# %%
errors = [
    {"body": name, "geometry": kind}
    | scores.errors(of[name], truths[name])
    | scores.effort(of[name])
    | {"fit (ms)": 1000 * of[name].seconds}
    for name in bodies
    for kind, of in fits.items()
]
table(errors)
wrong = {(row["body"], row["geometry"]): row["conductivity error"] for row in errors}
ratios = {name: wrong[name, "unknown"] / wrong[name, "fixed"] for name in bodies}
say(
    f"Fitting the geometry leaves **{ratios['pear']:.0%}** and **{ratios['squircle']:.0%}** of the "
    "fixed fit's conductivity error. The paper reports 12 evaluations with the geometry unknown "
    "and 121 with it fixed, for a body of its own and with another stopping rule."
)
study.record("simulated", scores=errors, error_ratios=ratios, remarks=remarks(found))

# %% [markdown]
# ## Electrodes, contacts and size
#
# These can stand in for one another, so the readings say little about each: where an interval is
# wide, the estimate is mostly the prior's. Readings see only the size over the electrodes' width,
# and a change of contacts mimics that. So without a tape, the size too is mostly the prior's.

# %%
study.show(
    figures.electrodes_figure(truths, found),
    "simulated-electrodes",
    "Electrode angles, measured from that of electrode 1, and contacts, with 90% intervals.",
)
sizes = [{"body": name} | scores.size(found[name], truths[name]) for name in bodies]
table(sizes)
say("For its own bodies of 121 and 115 cm, the paper found 111 and 113.")
study.record("simulated", circumferences=sizes)
