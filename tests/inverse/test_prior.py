from dataclasses import replace

import numpy as np
import pytest

from polyeit.numerics.inverse.options import PriorOptions
from polyeit.numerics.inverse.priors.gaussian import (
    PAPER_PRIOR,
    level_shift,
    prior_factor,
)


def test_the_papers_prior_has_the_papers_covariance(small):
    factor = prior_factor(small, PAPER_PRIOR)
    covariance, cells = factor @ factor.T, len(small.cells)
    centres = small.cells.centres(small.body().outline)
    expected = 0.25**2 * np.exp(-(np.abs(centres[:, None] - centres) ** 2) / (2 * 4**2))
    assert covariance[:cells, :cells] == pytest.approx(expected + 1e-4 * np.eye(cells))
    assert covariance[cells:, cells:] == pytest.approx(
        np.diag(0.25**2 * (small.scales[cells:] > 0))
    )


def test_the_smooth_prior_cannot_translate_the_outline(small):
    shape = prior_factor(small, PriorOptions())[small.groups["shape"]]
    power = np.sum(np.abs(np.fft.rfft(shape, axis=0)) ** 2, axis=1)
    assert power[1] < 1e-20 < power[3] < power[2]


def test_the_level_scales_the_resistance_exactly(quick_imager, small):
    y, model = np.random.default_rng(0).uniform(-0.3, 0.3, small.size), quick_imager.elements
    shifted = model.resistance(y + np.log(7) * level_shift(small))
    assert shifted == pytest.approx(model.resistance(y) / 7, rel=1e-7, abs=1e-12)


def test_a_fixed_group_has_no_coordinates(small):
    fixed = replace(small, radius=(15.0, 15.0), max_shift=0.0)
    assert not prior_factor(fixed, PriorOptions())[small.materials :].any()
