"""Sample the posterior of real KIT4 cases on the kit4 study's reduced surrogate."""

from pathlib import Path

import numpy as np

from benchmarks.timing import yardstick
from polyeit import Surrogate
from polyeit.imaging.imagers import imager_for
from polyeit.imaging.readers.read import read
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.inverse.posterior.sampling import sample
from polyeit_studies.datasets import kit4_cases

# An empty tank, an ordinary case and a hard one.
_CASES = ("1_0", "4_4", "3_2")


def measure(store: Path, count: int = 2000) -> dict[str, float]:
    """The cost of `count` draws, with warm-up and diagnostics, and what they are worth."""
    imager, figures = imager_for(load_settings("kit4"), Surrogate.open(store)), {}
    for case in [case for case in kit4_cases() if case.name in _CASES] or kit4_cases()[:1]:
        chains = sample(imager.image(read(case.path).first), count, np.random.default_rng(0))
        figures[f"{case.name}, time (Y)"] = chains.seconds / yardstick()
        figures[f"{case.name}, worst R-hat"] = chains.r_hat
        figures[f"{case.name}, least effective samples"] = chains.ess
    return figures
