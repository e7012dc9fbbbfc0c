from dataclasses import replace

import numpy as np
import pytest

from polyeit.numerics.common import InputError
from polyeit.numerics.forward import plain
from polyeit.numerics.inverse.images import images
from polyeit.numerics.inverse.options import FitOptions
from polyeit.numerics.inverse.reference import calibrate
from polyeit.numerics.measurement.patterns import dipoles, touching
from polyeit.numerics.measurement.recording import Measurement, Recording
from polyeit_studies.phantoms import Bumps
from tests.inverse.conftest import body_of

PLACES = 9 * np.exp(1j * np.array([0.3, 0.8, 1.3, 1.8]))


@pytest.fixture(scope="module")
def device(small, quick_imager):
    """Adjacent readings of a bent body: without a bump, then with one that moves."""
    pairs = np.c_[np.arange(12), np.roll(np.arange(12), -1)]
    quads = np.array([[*a, *b] for a in pairs for b in pairs if not set(a) & set(b)])
    patterns, rng = Measurement(*dipoles(quads, 12), np.zeros(len(quads))), np.random.default_rng(0)
    body = small.body(rng.uniform(-0.1, 0.1, small.size))
    fields = [Bumps(0.3), *(Bumps(0.3, ((place, 3, -1),)) for place in PLACES)]
    mesh, matrix = quick_imager.elements.mesh, quick_imager.matrix(patterns)
    exact = np.array([matrix @ plain.solve(replace(body, conductivity=f), mesh) for f in fields])
    return patterns, exact * rng.normal(1, 3e-4, exact.shape)


def run(imager, patterns, frames, reference=None):
    recording = Recording(patterns.with_voltages(frames[0]), len(frames), lambda: iter(frames))
    return list(images(imager, recording, reference, np.random.default_rng(0)))


def darkest(image):
    body = body_of(image.estimate)
    logs = image.change if image.change is not None else np.log(body.conductivity / 0.3)
    weights = np.maximum(logs.min() / 2 - logs, 0)
    return np.average(image.estimate.setup.cells.centres(body.outline), weights=weights)


def test_a_series_follows_the_bump_on_the_first_frames_geometry(quick_imager, device):
    patterns, frames = device
    found = [image for image, _ in run(quick_imager, patterns, frames[1:])]
    assert np.abs([darkest(image) for image in found] - PLACES).max() < 2
    geometry = slice(quick_imager.setup.materials, None)
    assert found[-1].estimate.y[geometry] == pytest.approx(found[0].estimate.y[geometry])
    assert found[-1].bars.std["outline"] == pytest.approx(found[0].bars.std["outline"])


def test_the_geometry_can_be_left_free(quick_imager, device):
    free = replace(quick_imager, options=FitOptions(corrections=0, probes=0, share_geometry=False))
    (first, _), (second, _) = run(free, device[0], device[1][1:3])
    assert np.abs(body_of(first.estimate).starts - body_of(second.estimate).starts).max() > 1e-5


@pytest.mark.parametrize(("spread", "absolute"), [(0.03, True), (1.0, False)])
def test_a_reference_cancels_the_channels_gains(quick_imager, device, spread, absolute):
    patterns, frames = device
    frames = frames * np.random.default_rng(1).lognormal(0, spread, frames.shape[1])
    reference = calibrate(quick_imager, patterns.with_voltages(frames[0]), patterns, absolute)
    (empty, _), *rest = run(quick_imager, patterns, frames, reference)
    assert np.abs(empty.change).max() < 0.01
    assert np.abs([darkest(image) for image, _ in rest] - PLACES).max() < 2
    assert rest[-1][0].change.min() == pytest.approx(-0.85, abs=0.3)


def test_a_reference_may_have_another_order_polarity_and_current(quick_imager, device):
    patterns, frames = device
    order = np.random.default_rng(0).permutation(frames.shape[1])
    other = Measurement(-2 * patterns.currents, patterns.measures, -2 * frames[0]).select(order)
    assert calibrate(quick_imager, other, patterns).measured == pytest.approx(frames[0])
    foreign = replace(other, currents=other.currents + np.roll(other.currents, 1, axis=1))
    with pytest.raises(InputError, match="no match in the reference"):
        calibrate(quick_imager, foreign, patterns)


def test_faults_in_the_middle_of_a_series_stay_in_their_frames(quick_imager, device):
    patterns, frames = device
    frames = frames[[1, 1, 1, 1, 1, 1]]
    dead = touching(patterns, [5])
    frames[1, dead] = np.random.default_rng(0).normal(0, 1, dead.sum())
    frames[2], frames[3], frames[4, :10] = np.nan, 0, np.nan
    found, warnings = zip(*run(quick_imager, patterns, frames), strict=True)
    assert "electrode 5" in dict(warnings[1])
    assert found[2] is None and found[3] is None
    assert not warnings[5]
    assert [found[k].estimate.readings.used.sum() for k in (0, 4, 5)] == [108, 98, 108]
    assert max(abs(darkest(found[k]) - PLACES[0]) for k in (1, 4, 5)) < 2


@pytest.mark.parametrize("fault", ["dead", "noisy", "units", "negated"])
def test_one_bad_frame_leaves_no_trace_on_the_next(quick_imager, device, fault):
    patterns, frames = device
    frames, rng = frames[[1, 1, 1]], np.random.default_rng(0)
    garbage = np.where(touching(patterns, [5]), rng.normal(0, 1, frames.shape[1]), frames[1])
    noisy = frames[1] * rng.normal(1, 0.02, frames.shape[1])
    bad = {"dead": garbage, "noisy": noisy, "units": 1000 * frames[1], "negated": -frames[1]}
    frames[1] = bad[fault]
    (before, _), _, (after, warnings) = run(quick_imager, patterns, frames)
    assert not warnings
    assert after.estimate.readings.likelihood.noise == pytest.approx(
        before.estimate.readings.likelihood.noise
    )
    assert after.estimate.y == pytest.approx(before.estimate.y, abs=0.08)
