import numpy as np
import pytest

from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.options import FitOptions, NoiseOptions
from polyeit.numerics.inverse.paper import paper_fit
from polyeit.numerics.inverse.priors.gaussian import PAPER_PRIOR, prior_factor


def test_the_papers_few_lines_find_what_the_imager_does_under_its_prior(small, bump_readings):
    imager = Imager(small, PAPER_PRIOR, NoiseOptions(level=0.002), FitOptions(corrections=0))
    estimate = imager.image(bump_readings)
    voltages, factor = bump_readings.voltages, prior_factor(small, PAPER_PRIOR)

    y = paper_fit(
        imager.elements, imager.matrix(bump_readings), voltages, 0.002 * np.ptp(voltages), factor
    )

    assert np.abs(y).max() > 0.1
    assert y == pytest.approx(estimate.y, abs=1e-3)
