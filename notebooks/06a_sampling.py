# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [outline, sampling]
# ---

# %% [markdown]
# # Samples of the posterior
#
# Hamiltonian Monte Carlo runs several chains from scattered starts. If they have forgotten those
# starts, R-hat is near 1; the effective sample size says how many independent draws they are worth.
# The prior's scales are estimated from the readings, and the posterior takes them as given.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import polyeit
from polyeit_studies import cases
from polyeit_studies.figures import uncertainty as figures
from polyeit_studies.study import open_study, table

study = open_study(params, out, overrides)
settings, surrogate = cases.smooth_method(study)
readings, heading, _ = cases.example(study)

# %% tags=["shown"]
fit = polyeit.Reconstructor(overrides=settings, surrogate=surrogate)
laplace = fit(readings)
sampled = fit(readings, samples=study.settings.uncertainty.samples)

# %%
for text in sampled.warnings:
    if text not in laplace.warnings:
        study.warn(text.replace("--samples ", "--set uncertainty.samples="))
headings = {"r_hat": "worst R-hat", "ess": "least effective sample size"}
table([diagnostics := {headings.get(key, key): value for key, value in sampled.sampling.items()}])
study.show(
    figures.posterior_figure(sampled, heading),
    "posterior",
    "By polyeit's default method: the estimated conductivity, the mean of the draws, the "
    "posterior's own standard deviation of ln σ before any widening, and three single draws. What "
    "differs between draws is left open by both data and prior.",
    lead=True,
    warnings=laplace.warnings,
)

# %% [markdown]
# ## Laplace's approximation against the samples
#
# Both sets of error bars also allow for the model's own error. A few plausible bodies are solved
# on the fine mesh, and what the fitted model misses there is carried through the fit.

# %%
study.show(
    figures.agreement_figure(laplace, sampled, heading),
    "laplace",
    "Error bars by sampling against those by Laplace's approximation, one point for each cell, "
    "contact, direction and electrode: the posterior's own standard deviation of ln σ, and half "
    "the 90% interval of the rest. On the line they agree.",
)
study.show(
    figures.size_figure(laplace, sampled, heading, getattr(readings, "truth", None)),
    "size",
    "Outlines drawn from the posterior, around the fitted one (left), and a histogram of their "
    "lengths, with the 90% interval by Laplace's approximation (right).",
)
study.record("uncertainty", sampling=diagnostics)
