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
# # How far to trust an image
#
# Many bodies explain the same readings. In coordinates $x$ that make the prior standard normal,
# and with $r$ the residual in units of the noise, they follow the posterior density
#
# $$\pi(x) \propto \exp\left(-\frac{|r(x)|^2 + |x|^2}{2}\right).$$
#
# A fit finds its peak. Laplace's approximation puts a Gaussian there, with covariance
# $(J^\top J + I)^{-1}$ for the Jacobian $J$ of $r$. That costs little, so every result has
# it. This stage checks it twice: against known truths, and against samples of $\pi$ itself.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import polyeit
from polyeit_studies import cases, scores
from polyeit_studies.figures import uncertainty as figures
from polyeit_studies.study import literal, open_study, say, table

study = open_study(params, out, overrides)
count = study.settings.uncertainty.truths
settings, surrogate = cases.smooth_method(study)
readings, heading, credit = cases.example(study)
say(
    f"{literal(heading)}. The fit uses the smooth prior and the quadratic surrogate from "
    "derivatives. That is polyeit's default method, **not the paper's**, whose prior all but "
    f"fixes the size. {credit}"
)

# %% tags=["shown"]
fit = polyeit.Reconstructor(overrides=settings, surrogate=surrogate)
laplace = fit(readings)

# %% [markdown]
# A result has two error bars for $\ln\sigma$. The posterior's own standard deviation is
# `posterior_log_std`. It is too small where a body has edges that the prior cannot draw, so
# `log_std` widens it by an empirical rule. That is the error bar to rely on.

# %%
study.show(
    polyeit.plot(laplace, "log_std"),
    "spread",
    f"{literal(heading)}. The widened error bar of ln σ, cell by cell.",
    lead=study.body != "plane",
    warnings=laplace.warnings,
)

# %% [markdown]
# ## Coverage
#
# If truths are drawn from the prior, a 90% interval should hold nine in ten of them, and
#
# $$z = \frac{\text{truth} - \text{estimate}}{\text{standard deviation}}$$
#
# should be standard normal. Each truth is simulated on the fine mesh with noise, and imaged as
# any other data would be, with the noise estimated and Laplace's error bars. The
# conductivity is scored twice: by `log_std`, and by `posterior_log_std` as "posterior alone".

# %% tags=["shown"]
bodies = cases.from_prior(settings, count, study.rng("calibration"))
z = [scores.standard_errors(fit(simulated), truth) for simulated, truth in bodies]
coverage = scores.held(z, 0.9)

# %%
study.show(
    figures.coverage_figure(z),
    "coverage",
    f"How often intervals held the truth, over {count} simulated bodies. Honest intervals follow "
    "the diagonal. A body has one size, and its contacts err together, so those curves stray by "
    "several points unless there are hundreds of bodies. Results state the 90% interval; the "
    "others are scaled from it as for a normal law.",
)
table({"quantity": kind, "inside the 90% interval": f"{s:.1%}"} for kind, s in coverage.items())

# %% [markdown]
# ## What the data cannot tell
#
# Moving or turning the whole body changes no reading, so the prior simply leaves those out. Size
# is nearly as invisible: it shows only through the electrodes' width, and the contacts can mimic
# that. A tape measure is one more reading, and settles it. A simulated body is taped at its true
# length. A measured one has no tape here, so its fitted length stands in, and shows only how far a
# tape narrows the interval.

# %% tags=["shown"]
truth = getattr(readings, "truth", None)
length = float((laplace if truth is None else truth).circumference)
tape = {"circumference": length, "circumference_tolerance": 0.5}
with_tape = settings | {f"boundary.{key}": value for key, value in tape.items()}
with_tape["boundary.radius"] = study.setup.section.radius  # the surrogate's, whatever the tape
taped = polyeit.reconstruct(readings, overrides=with_tape, surrogate=surrogate)

# %%
sizes = [
    {"tape": name} | scores.size(result, truth)
    for name, result in (("none", laplace), (f"{length:.1f} ± 0.5 cm", taped))
]
table(sizes)
if length < laplace.circumference_low or length > laplace.circumference_high:
    say("Without the tape, this body's true length lies outside its interval.")
study.record("uncertainty", case=heading, truths=count, coverage=coverage, tape=sizes)
