from dataclasses import replace

import numpy as np
import pytest

import polyeit
from polyeit.numerics.inverse.options import FitOptions, PriorOptions
from polyeit.numerics.inverse.posterior.error_bars import (
    ErrorBars,
    laplace,
    linearisation_error,
    owed_to_geometry,
)
from polyeit_studies.cases import from_prior
from polyeit_studies.scores import held, standard_errors


def test_laplace_is_the_kalman_update_of_the_prior(quick_imager, bump_readings):
    imager = replace(quick_imager, prior_options=PriorOptions(kind="paper"))
    found, root = imager.image(bump_readings), imager.factor
    noise = found.readings.likelihood.noise
    slope = found.readings.matrix @ imager.elements.linearise(found.y)[1] @ root
    gain = np.linalg.solve(slope @ slope.T + np.diag(noise**2), slope)
    spread = laplace(found)
    assert spread @ spread.T == pytest.approx(
        root @ root.T - root @ slope.T @ gain @ root.T, abs=1e-7
    )


def test_normal_error_bars_agree_with_draws(small):
    rng = np.random.default_rng(0)
    y, spread = rng.uniform(-0.2, 0.2, small.size), 0.002 * rng.normal(size=(small.size, 10))
    normal = ErrorBars.normal(small, y, spread, 2 * spread)
    sampled = ErrorBars.sampled(small, y + rng.normal(size=(8000, 10)) @ spread.T, y)
    for kind, std in normal.std.items():
        assert sampled.std[kind] == pytest.approx(std, rel=0.05)
        assert np.all(np.abs(sampled.low[kind] - normal.low[kind]) <= 0.15 * std)
        assert np.all(np.abs(sampled.high[kind] - normal.high[kind]) <= 0.15 * std)


def test_knowing_the_geometry_leaves_the_conditional_covariance(small):
    spread = np.random.default_rng(0).normal(size=(small.size, 60))
    whole, geometry = spread @ spread.T, slice(small.materials, None)
    explained = whole[:, geometry] @ np.linalg.solve(whole[geometry, geometry], whole[geometry])
    owed = owed_to_geometry(small, spread)
    assert owed @ owed.T == pytest.approx(explained, abs=1e-8)


def test_the_error_of_an_uncorrected_mesh_widens_the_error_bars(quick_imager, bump_readings):
    corrected = replace(quick_imager, options=FitOptions())
    sizes = [
        np.linalg.norm(
            linearisation_error(im.image(bump_readings), im.exact, 4, np.random.default_rng(0))
        )
        for im in (quick_imager, corrected)
    ]
    assert sizes[0] > 1.5 * sizes[1] > 0


def test_later_probes_skip_the_fine_mesh_only_if_it_adds_nothing(quick_imager, bump_readings):
    def probed(imager):
        estimate, solved = imager.image(bump_readings), []

        def exact(xi):
            solved.append(imager.exact(xi))
            return solved[-1]

        both = linearisation_error(estimate, exact, 2, np.random.default_rng(0))
        rng = np.random.default_rng(0)
        fine = np.hstack([linearisation_error(estimate, imager.exact, 1, rng) for _ in range(2)])
        bars = [np.linalg.norm(np.c_[laplace(estimate), e], axis=1) for e in (both, fine / 2**0.5)]
        assert bars[0] == pytest.approx(bars[1], rel=0.02)
        return len(solved)

    assert probed(replace(quick_imager, options=FitOptions())) == 1
    precise = replace(quick_imager, prior_options=PriorOptions(kind="paper"))
    assert probed(precise) == 2


def test_intervals_hold_most_truths():
    small = {"boundary.splines": 8, "electrodes.count": 12, "conductivity.rings": 5}
    fit = polyeit.Reconstructor(overrides=small | {"fit.corrections": 1, "fit.probes": 1})
    bodies = from_prior(small, 16, np.random.default_rng(0))
    coverage = held([standard_errors(fit(readings), truth) for readings, truth in bodies])
    assert coverage["conductivity"] == pytest.approx(0.9, abs=0.05)
    assert coverage["electrodes"] == pytest.approx(0.9, abs=0.07)
