"""Frames that step from a like one, against frames that each have a fit of their own."""

from dataclasses import replace

import numpy as np
import pytest

from polyeit.imaging.imagers import imager_for
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.inverse import tracking
from polyeit.numerics.inverse.images import images
from polyeit.numerics.inverse.least_squares import minimise
from polyeit.numerics.inverse.options import FitOptions, PriorOptions
from polyeit.numerics.measurement.patterns import involved
from polyeit.numerics.measurement.recording import Recording

PERIOD = 16


@pytest.fixture(scope="module")
def breath(small, quick_imager, bump_readings):
    """One breath's y and exact readings. The outline swells too if `swell` is not zero."""

    def simulated(swell=0.0):
        centres = small.cells.centres(small.body().outline)
        lungs = np.exp(-((np.abs(centres.real) - 8) ** 2 + centres.imag**2) / 50)
        depth = (1 - np.cos(2 * np.pi * np.arange(PERIOD) / PERIOD))[:, None] / 2
        y = np.zeros((PERIOD, small.size))
        y[:, : len(lungs)] = -(0.1 + 0.25 * depth) * lungs
        y[:, small.groups["shape"]] = swell * depth * np.cos(np.pi * np.arange(8) / 2)
        matrix = quick_imager.matrix(bump_readings)
        return y, np.array([matrix @ quick_imager.elements.resistance(each) for each in y])

    return simulated


def run(imager, patterns, exact):
    frames = exact * np.random.default_rng(0).normal(1, 1e-3, exact.shape)
    recording = Recording(patterns.with_voltages(frames[0]), len(frames), lambda: iter(frames))
    return [image for image, _ in images(imager, recording, None, np.random.default_rng(0))]


@pytest.mark.parametrize("swell", [0.0, 0.1])
def test_steps_match_whole_fits(quick_imager, bump_readings, breath, monkeypatch, swell):
    options = FitOptions(corrections=0, probes=0, share_geometry=not swell)
    imager, (_, exact) = replace(quick_imager, options=options), breath(swell)
    imager = replace(imager, prior_options=PriorOptions(width=0))
    stepped = run(imager, bump_readings, exact)
    monkeypatch.setattr(tracking, "_REACH", 1e-9)
    whole = run(imager, bump_readings, exact)

    assert sum(image.estimate.parent is not None for image in stepped) >= PERIOD / 2
    assert not any(image.estimate.parent for image in whole)
    for found, wanted in zip(stepped, whole, strict=True):
        for name in ("conductivity", "contacts", "outline"):
            std = wanted.bars.std[name]
            assert found.bars.std[name] == pytest.approx(std, rel=0.35)
            middles = [(i.bars.low[name] + i.bars.high[name]) / 2 for i in (found, wanted)]
            assert np.sqrt(np.mean(((middles[0] - middles[1]) / std) ** 2)) < 0.5
        estimate = found.estimate
        true = estimate.readings.matrix @ imager.elements.resistance(estimate.y)
        assert np.linalg.norm(estimate.predicted - true) < 3e-3 * np.linalg.norm(true)


@pytest.mark.parametrize("dead", [[], [5]])
def test_later_breaths_need_no_solve(quick_imager, bump_readings, breath, dead):
    y, exact = breath()
    exact = np.tile(exact, (8, 1))
    faulty = (involved(bump_readings.currents) | involved(bump_readings.measures))[:, dead].any(
        axis=1
    )
    exact[:, faulty] += np.random.default_rng(1).normal(0, 1, faulty.sum())
    found = run(quick_imager, bump_readings, exact)
    assert sum(image.estimate.parent is None for image in found[2 * PERIOD :]) <= 3
    curves = [[each[:120].mean() for each in ys] for ys in (y, (i.estimate.y for i in found))]
    assert np.corrcoef(np.tile(curves[0], 8), curves[1])[0, 1] > 0.995


def test_a_stepped_frame_keeps_its_own_posterior(quick_imager, bump_readings, breath):
    """It is what sampling reads."""
    estimate = next(
        image.estimate
        for image in run(quick_imager, bump_readings, breath()[1])[3:]
        if image.estimate.parent
    )
    problem = estimate.problem
    best = problem.prior.coordinates(
        minimise(problem.residual, problem.prior.whiten(estimate.fit.xi), 50).x
    )
    near, far = (np.linalg.norm(best - e.fit.xi) for e in (estimate, estimate.parent))
    assert near < far / 3


def test_a_frame_that_repeats_the_first_gives_the_same_image(quick_imager, bump_readings):
    recording = Recording(bump_readings, 2, lambda: iter([bump_readings.voltages] * 2))
    (first, _), (second, _) = images(quick_imager, recording, None, np.random.default_rng(0))
    assert second.estimate.y == pytest.approx(first.estimate.y, abs=1e-9)


def test_a_complex_series_follows_its_phase(small, bump_readings):
    settings = load_settings(None, {"conductivity.complex": True, "fit.corrections": 0})
    imager = replace(imager_for(settings), setup=small)
    y = np.zeros((8, small.size), complex)
    y[:, small.groups["conductivity"]] = 0.02j * np.arange(4, 12)[:, None]
    exact = [imager.matrix(bump_readings) @ imager.elements.resistance(each) for each in y]
    found = run(imager, bump_readings, np.array(exact))
    assert sum(image.estimate.parent is not None for image in found) >= 3
    phases = [np.median(image.estimate.y[:120].imag) for image in found]
    assert phases == pytest.approx(y[:, 0].imag, abs=0.004)
