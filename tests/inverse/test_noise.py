import numpy as np
import pytest

from polyeit.numerics.forward.resistance import reading_matrix
from polyeit.numerics.inverse.noise import GAINS, likelihood, seen_part
from polyeit.numerics.inverse.options import NoiseOptions
from polyeit.numerics.inverse.readings import Readings
from polyeit.numerics.measurement.recording import Measurement


def random_patterns(rng, count, currents_rank=11):
    currents = rng.normal(size=(count, currents_rank)) @ rng.normal(size=(currents_rank, 12))
    return [p - p.mean(axis=1, keepdims=True) for p in (currents, rng.normal(size=(count, 12)))]


@pytest.mark.parametrize(("count", "rank", "rows"), [(300, 11, 66), (300, 2, 21), (20, 11, 20)])
def test_the_compressed_likelihood_ranks_any_two_bodies_as_the_readings_do(count, rank, rows):
    rng = np.random.default_rng(0)
    matrix = reading_matrix(*random_patterns(rng, count, rank))
    noise, voltages = rng.uniform(0.1, 2, count), rng.normal(size=count)
    found = likelihood(*seen_part(matrix), voltages, noise, [], [])
    bodies = rng.normal(size=(2, 66))
    plain = np.sum(((bodies @ matrix.T - voltages) / noise) ** 2, axis=1)
    short = np.sum((bodies @ found.weights.T - found.projector @ voltages) ** 2, axis=1)
    assert len(found.weights) == rows
    assert np.diff(short) == pytest.approx(np.diff(plain), rel=1e-7)


@pytest.mark.parametrize(("floor", "share"), [(0.05, 0), (0.01, 0.01)])
def test_reciprocity_reveals_the_noise(floor, share):
    rng = np.random.default_rng(0)
    patterns, resistance = random_patterns(rng, 1500), rng.normal(size=66)
    exact = reading_matrix(*patterns) @ resistance
    true = np.hypot(floor, share * exact)
    noisy = Measurement(*patterns, exact + rng.normal(0, true))
    found = Readings.of(noisy, 1, NoiseOptions(), resistance, gains=False)
    assert found.noise_source == "estimated"
    assert np.median(found.likelihood.noise / true) == pytest.approx(1, abs=0.15)


def test_without_repeats_the_noise_is_said_to_be_assumed():
    rng = np.random.default_rng(0)
    patterns, resistance = random_patterns(rng, 40), rng.normal(size=66)
    exact = Measurement(*patterns, reading_matrix(*patterns) @ resistance)
    found = Readings.of(exact, 1, NoiseOptions(), resistance)
    assert found.noise_source == "assumed" and (found.likelihood.noise > 0).all()


def test_one_gain_far_beyond_the_expected_is_found_and_leaves_r_alone():
    rng = np.random.default_rng(0)
    matrix, resistance = reading_matrix(*random_patterns(rng, 400)), rng.normal(size=66)
    effects = (np.arange(400)[:, None] % 20 == np.arange(20)) * (matrix @ resistance)[:, None]
    error, noise = 100 * GAINS.expected * effects[:, 3], np.full(400, 0.01)
    voltages = matrix @ resistance + error + rng.normal(0, noise)
    found = likelihood(*seen_part(matrix), voltages, noise, [], [effects])
    assert np.linalg.norm(found.gain_error - error) < 0.05 * np.linalg.norm(error)
    missed = found.weights @ resistance - found.projector @ voltages
    assert np.mean(missed**2) == pytest.approx(1, abs=0.5)
