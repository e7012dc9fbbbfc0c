"""The surrogates' error, and whether the error bars are honest."""

from pathlib import Path

import numpy as np

import polyeit
from polyeit.numerics.inverse.priors.gaussian import PAPER_PRIOR, draw, prior_factor
from polyeit_studies.cases import from_prior
from polyeit_studies.scores import held, standard_errors
from polyeit_studies.surrogate_checks import surrogate_errors


def surrogates(paper: Path, centred: Path) -> dict[str, float]:
    """Median errors over 200 draws from the paper's prior, clipped to the cube."""
    models = {
        "the paper's": polyeit.Surrogate.open(paper),
        "centred": polyeit.Surrogate.open(centred),
    }
    factor = prior_factor(models["centred"].setup, PAPER_PRIOR)
    points = draw(factor, 200, np.random.default_rng(0))
    return {
        f"{name}, {kind} draws (%)": 100 * np.median(errors)
        for kind, share in (("whole", 1), ("halved", 0.5))
        for name, errors in surrogate_errors(models, np.clip(share * points, -0.5, 0.5)).items()
    }


def coverage(centred: Path, truths: int = 200) -> dict[str, float]:
    """The share of truths that 90% intervals hold, with default settings."""
    settings, figures = polyeit.Surrogate.open(centred).stated, {}
    for name, store in (("reduced surrogate", centred), ("finite elements", None)):
        fit = polyeit.Reconstructor(overrides=settings, surrogate=store)
        bodies = from_prior(settings, truths, np.random.default_rng(0))
        shares = held([standard_errors(fit(readings), truth) for readings, truth in bodies])
        figures |= {f"{name}, {kind} (%)": 100 * share for kind, share in shares.items()}
    return figures
