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
# The first notebook showed that the problem is ill-posed: many bodies explain the readings $v$
# equally well, and most of them are wild. *Regularisation* chooses among them by adding a cost for
# being implausible. The paper minimises
#
# $$\frac{\| V(y) - v \|^2}{\lambda^2} + y^\top \Gamma^{-1} y.$$
#
# In Bayesian terms, $\lambda$ is the standard deviation of the noise, and $\Gamma$ is the
# covariance of the *prior*, a normal distribution that says which bodies we expect. The *posterior*
# is what we believe once the readings are in. Its density is proportional to
# $\exp(-\mathrm{cost}/2)$, so the minimum is the most probable body, and the curvature there gives
# its error bars.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
from polyeit_studies import scores
from polyeit_studies.claims import details
from polyeit_studies.figures import comparisons as figures
from polyeit_studies.figures.curves import curves_figure
from polyeit_studies.running.pages import warnings_of
from polyeit_studies.study import open_study, say, table

study = open_study(params, out, overrides)

# %% [markdown]
# ## The prior
#
# The paper takes each contact, spline and electrode to be independent, with a standard deviation of
# $\kappa = 0.25$. The cells are correlated over a length $\beta = 4$ cm, which favours smooth
# conductivities. For cells with the centres $x_i$ and $x_j$ at $y = 0$,
#
# $$\Gamma_{ij} = \kappa^2 \exp\left(-\frac{|x_i - x_j|^2}{2 \beta^2}\right)
# + 10^{-4}\, \delta_{ij}.$$
#
# A Cholesky factor $L$, which is no kin of the Legendre polynomial, with $L L^\top = \Gamma$ turns
# a standard normal $x$ into a draw $y = L x$. The prior's cost is then just $\|x\|^2$, so we fit
# $x$ and never invert $\Gamma$.

# %% tags=["shown"]
import numpy as np

import polyeit

told = {"conductivity.rings": 8, "boundary.splines": 8, "prior.kind": "paper"}
told |= {"prior.conductivity": 0.25, "prior.correlation_length": 4}
small = polyeit.Model(overrides=told)

disk, cells = small.body(np.zeros(small.size)), small.groups["conductivity"]
centres = (disk.x + 1j * disk.y).values
Gamma = 0.25**2 * np.eye(small.size)
Gamma[cells, cells] = 0.25**2 * np.exp(-(np.abs(centres[:, None] - centres) ** 2) / (2 * 4**2))
Gamma[cells, cells] += 1e-4 * np.eye(len(centres))
L = np.linalg.cholesky(Gamma)

ours = small.prior_factor[cells]
assert np.allclose(ours @ ours.T, Gamma[cells, cells])
draws = [small.body(L @ x) for x in np.random.default_rng(1).standard_normal((4, small.size))]

# %%
study.show(
    figures.gallery([{f"draw {k + 1}": draw for k, draw in enumerate(draws)}], "The paper's prior"),
    "simulated-prior",
    "Four draws from the prior. The outline and the electrodes vary as well as the conductivity.",
)

# %% [markdown]
# ## A fit by hand
#
# Gauss–Newton replaces $V$ by its tangent at the present estimate, and solves the linear
# least-squares problem that is left. With the scaled residual $r = (V(Lx) - v) / \lambda$ and its
# Jacobian $J$ in $x$, the step $s$ solves
#
# $$(J^\top J + I)\, s = -(J^\top r + x).$$
#
# We start from $x = 0$, the even disk. The readings are of an oval with two objects, and have noise
# of 0.1% of their range. As in the paper, $\lambda$ is twice that.


# %% tags=["shown"]
def two_objects(x, y):
    bump, dip = np.hypot(x - 7, y - 4) / 5, np.hypot(x + 6, y + 5) / 5
    return 0.3 * np.exp(np.exp(-(bump**2)) - np.exp(-(dip**2)))


turn = np.linspace(0, 2 * np.pi, 100, endpoint=False)
oval = np.c_[18.5 * np.cos(turn), 16.5 * np.sin(turn)]
data = polyeit.simulate(two_objects, outline=oval, overrides={"conductivity.rings": 16})
lam = 2e-3 * np.ptp(data.voltages)


def gauss_newton(model, L, data, lam, steps):
    """Yield each estimate y, with its cost."""
    x = np.zeros(L.shape[1])
    for _ in range(steps + 1):
        r = (model.predict(L @ x, data) - data.voltages) / lam
        yield L @ x, r @ r + x @ x
        J = model.jacobian(L @ x, data) @ L / lam
        x = x - np.linalg.solve(J.T @ J + np.eye(len(x)), J.T @ r + x)


estimates, costs = zip(*gauss_newton(small, L, data, lam, steps=4), strict=True)

# %%
steps = {f"step {k}: cost {costs[k]:,.0f}": small.body(estimates[k]) for k in (0, 1, 4)}
limits = figures.limits_of([data.truth])
study.show(
    figures.gallery([steps | {"truth": data.truth}], "Simulated data", limits=limits),
    "simulated-steps",
    "Gauss–Newton's estimates after 0, 1 and 4 steps, and the true body.",
)

# %% [markdown]
# The library minimises the same cost by Levenberg–Marquardt, which shortens any step that fails. It
# corrects the mesh's error at the estimate, where `Model` does so at $y = 0$, so the two differ a
# little.

# %% tags=["shown"]
image = polyeit.reconstruct(data, overrides=told | {"noise.level": 2e-3}, prior_factor=L)
apart = np.linalg.norm(image.parameters - estimates[-1]) / np.linalg.norm(estimates[-1])
assert apart < 0.1

# %% [markdown]
# Our `gauss_newton` takes any `Model`. Give it `polyeit.Model(surrogate=...)`, and it is the
# paper's whole method. For the last notebook's `Series(c)`, the unknowns are $u$, and `L =
# np.eye(d) / np.sqrt(12)` gives them the variance of the cube.
#
# ## How much to regularise
#
# Too small a $\lambda$ fits the noise, and too large a one returns the prior's even disk. The
# *conductivity error* is the $L^2$ error of $\ln\sigma$ over its true variation, so a flat image
# scores 1. Readings show neither position nor rotation, and hardly size, so `score` first lays the
# image over the truth by its electrodes.

# %% tags=["shown"]
sweep = {}
for factor in (0.03, 0.1, 0.3, 1, 3, 10, 30, 100):
    *_, (y, _) = gauss_newton(small, L, data, factor * lam, steps=3)
    sweep[factor] = small.body(y)
wrong = [polyeit.score(body, data.truth)["conductivity_error"] for body in sweep.values()]

# %%
study.show(
    figures.gallery(
        [{f"{k:g} λ": sweep[k] for k in (0.03, 1, 10, 100)}], "Simulated data", limits=limits
    ),
    "simulated-sweep",
    "The same readings, fitted with four multiples of the paper's $\\lambda$.",
)
study.show(
    curves_figure(
        {"": {"fit": (list(sweep), wrong)}},
        "multiple of the paper's λ",
        "conductivity error",
        "x",
        {"a flat image": 1},
    ),
    "simulated-lambda",
    f"The conductivity error against $\\lambda$. At the paper's, our $y$ is within {apart:.1%} of "
    "the library's.",
)

# %% [markdown]
# ## At full size: unknown geometry, and what ignoring it costs
#
# If the settings give an outline, the two bodies below lie near it, and otherwise they have the
# paper's circumferences. The splines cannot represent the outline of either, and their electrodes
# and contacts are uneven. The readings come from a finer mesh. One fit finds everything at once, on
# the study's surrogate. Another does the same on finite elements, and needs no offline stage. A
# third, also on finite elements, holds the outline and electrodes at their nominal values, so it
# can account for the wrong geometry only by painting false conductivity. The `paper` study has the
# prior above. The others have polyeit's default, called *smooth*, whose scale the readings set.

# %% tags=["shown"]
import polyeit
from polyeit_studies import cases
from polyeit_studies.study import open_study

study = open_study(params, out, overrides)
readings = {name: polyeit.simulate(**body) for name, body in cases.smooth_bodies(study).items()}

surrogate, own = study.surrogate(), cases.untaped(study)  # less any measured circumference
frozen = [*own, "prior.shape=0", "prior.electrodes=0"]
methods = {
    "unknown": polyeit.Reconstructor(params=params, overrides=own, surrogate=surrogate),
    "fixed": polyeit.Reconstructor(params=params, overrides=frozen),
    "unknown, no surrogate": polyeit.Reconstructor(params=params, overrides=own),
}
fits = {kind: {name: fit(readings[name]) for name in readings} for kind, fit in methods.items()}

# %%
truths = {name: made.truth for name, made in readings.items()}
(found, fixed, direct), (first, second) = fits.values(), readings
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
    f"Two simulated bodies, their reconstructions on the {found[first].model} with the "
    f"*{study.settings.prior.kind}* prior, and the result of holding the nominal geometry.",
    lead=True,
    warnings=warnings_of(found),
)
if study.body == "solid":
    caption = "The first body as found, whole and in slices."
    study.show(polyeit.plot(found[first]), "simulated-solid", caption)

# %% [markdown]
# The *electrode error* is the root-mean-square distance between true and found electrodes, in mean
# radii. `misfit` is the norm of the residual over that of the readings.

# %%
errors = [
    {"body": name, "geometry": kind}
    | scores.errors(of[name], truths[name])
    | scores.effort(of[name])
    | {"fit (ms)": 1000 * of[name].seconds}
    for name in readings
    for kind, of in fits.items()
]
table(errors)
wrong = {(row["body"], row["geometry"]): row["conductivity error"] for row in errors}
ratios = {name: wrong[name, "unknown"] / wrong[name, "fixed"] for name in readings}
say(
    f"Fitting the geometry leaves **{ratios[first]:.0%}** and **{ratios[second]:.0%}** of the "
    "fixed fit's conductivity error. The paper reports 12 evaluations with the geometry unknown "
    "and 121 with it fixed, for a body of its own and with another stopping rule."
)
study.record("simulated", scores=errors, error_ratios=ratios)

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
sizes = [{"body": name} | scores.size(found[name], truths[name]) for name in readings]
table(sizes)
say("For its own bodies of 121 and 115 cm, the paper found 111 and 113.")
study.record("simulated", circumferences=sizes)
study.record("simulated", details=[details(found[n], fixed[n], truths[n]) for n in readings])

# %% [markdown]
# ## Exercises
#
# 1. Zero the rows of `L` for the shape and the electrodes, and fit the oval again. Is there a
#    $\lambda$ that saves the image?
# 2. Write the paper's method for ten parameters. Take ten directions, build `c` as in the last
#    notebook, and minimise the cost over $u$ with the series in place of `small`. Simulate readings
#    with `small.predict` at a known $u$. Which of the ten do you recover? Fit `small` itself to the
#    same readings, and then shorten the directions fivefold, to see how much was the series' fault.
