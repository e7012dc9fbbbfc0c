"""Breaths in simulated curves. The constants of the breath finder were chosen on these."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from polyeit.imaging.breathing import Breaths, NoBreathing, find_breaths

RHYTHMS = {
    "quiet": {},
    "few": {"breaths": (4, 7)},
    "four frames a breath": {"frames": (3.6, 5), "breaths": (20, 80), "rate": 1, "pulse": 0.05},
    "oscillator": {"frames": (4, 9), "breaths": (80, 600), "rate": 44, "pulse": 1, "beat": 0.25},
    "finely sampled": {"frames": (100, 300), "breaths": (5, 20), "rate": 50},
    "uneven": {"jitter": 0.3, "depths": 0.3},
    "pauses": {"pauses": 0.1},
    "sighs": {"sighs": 0.06},
    "steps": {"steps": 6, "pauses": 0.05, "breaths": (40, 120), "frames": (12, 30)},
    "untimed steps": {"steps": 6, "breaths": (40, 120), "frames": (8, 30), "rate": 100},
    "strong pulse": {"pulse": 0.3},
    "noisy": {"noise": 0.12},
    "drifting": {"walk": 0.25, "slope": 10},
    "spikes": {"spikes": 3},
}
USUAL = {"frames": (20, 70), "breaths": (10, 40), "rate": 13, "jitter": 0.05, "depths": 0.08}
USUAL |= {"pulse": 0.1, "beat": 4, "noise": 0.02, "walk": 0.05, "slope": 1}
USUAL |= dict.fromkeys(("pauses", "sighs", "steps", "spikes"), 0)


def simulated(rhythm, seed):
    """The curve of breaths of depth 1, its times, their count and their rate outside pauses."""
    rng, of = np.random.default_rng(seed), USUAL | RHYTHMS[rhythm]
    count, period = rng.integers(*of["breaths"]), rng.uniform(*of["frames"])
    lengths = period * rng.lognormal(0, of["jitter"], count)
    pauses = (rng.random(count) < of["pauses"]) * period * rng.uniform(1, 6, count)
    starts = np.r_[0, (lengths + pauses).cumsum()] + period / 4
    depths = rng.lognormal(0, of["depths"], count) * (1 + 2 * (rng.random(count) < of["sighs"]))
    frames, inspiration = np.arange(int(starts[-1])), rng.uniform(0.3, 0.5)
    air = np.zeros(len(frames))
    for start, length, depth in zip(starts, lengths, depths, strict=False):
        phase = np.interp((frames - start) / length, [0, inspiration, 1], [0, 0.5, 1])
        air += depth * np.sin(np.pi * phase) ** 2
    for at in rng.uniform(0, len(frames), of["steps"]):
        air += rng.choice([-1, 1]) * rng.uniform(1, 5) * np.tanh((frames - at) / period * 2)
    beats = of["beat"] * rng.uniform(0.8, 1.3) * frames / period
    air += of["pulse"] / 2 * np.sin(2 * np.pi * beats) + rng.normal(0, of["noise"], len(frames))
    air += rng.normal(0, of["walk"] / period**0.5, len(frames)).cumsum()
    air += of["slope"] * rng.uniform(-1, 1) * frames / len(frames)
    air[rng.integers(len(air), size=of["spikes"])] += rng.normal(0, 5, of["spikes"])
    return -air, frames / of["rate"], count, 60 * of["rate"] / lengths.mean()


def found(curve, times=None, chest=True):
    try:
        return find_breaths(curve, times, chest)
    except NoBreathing:
        return None


def is_right(rhythm, seed):
    curve, times, count, rate = simulated(rhythm, seed)
    breaths = found(curve, times)
    hidden = 2 * RHYTHMS[rhythm].get("steps", 0)  # a step swallows the breaths that it spans
    return (
        breaths is not None
        and abs(len(breaths.full) - count) <= max(1, 0.1 * count, hidden)
        and breaths.per_minute(times) == pytest.approx(rate, rel=0.1)
    )


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_the_count_and_the_rate_are_within_a_tenth(rhythm):
    assert sum(is_right(rhythm, seed) for seed in range(20)) >= 18


@given(st.integers(0, 999), st.integers(8, 60), st.sampled_from([5, 13, 50]))
def test_each_breath_is_found_where_it_is_deepest(seed, per_minute, rate):
    rng = np.random.default_rng(seed)
    ends = np.r_[0, rng.uniform(0.85, 1.15, 12).cumsum()] * 60 / per_minute
    times = np.arange(0, ends[-1], 1 / rate)
    phase = np.interp(times, ends, np.arange(13))
    air = rng.uniform(0.8, 1.2, 13)[phase.astype(int)] * np.sin(np.pi * phase) ** 2
    rest = phase / 12 + 0.04 * np.sin(8 * times) + rng.normal(0, 0.02, len(times))
    breaths = find_breaths(rest - air, times)
    assert phase[breaths.full] == pytest.approx(np.arange(12) + 0.5, abs=0.2)


def test_a_chest_may_breathe_once_or_hold_its_breath_but_its_pulse_is_no_breath():
    frames = np.arange(200)
    pulse = 0.02 * np.sin(frames / 4)
    once = pulse - np.exp(-(((frames - 160) / 15) ** 2))
    held = pulse - np.interp(
        frames, [5, 15, 25, 35, 45, 90, 100, 170, 180], [0, 1, 0, 1, 0, 0, 1, 1, 0]
    )
    for curve in (once, held):
        with pytest.raises(NoBreathing, match="set subject to chest"):
            find_breaths(curve)
    assert found(once).full == pytest.approx([160], abs=2)
    assert found(once).per_minute(frames / 10) is None
    assert len(found(held).full) == 3


def test_the_rate_is_not_lowered_by_a_pause_or_a_missed_breath():
    full = np.array([10, 20, 30, 50, 60, 70, 200, 210])
    assert Breaths(full, full).per_minute(np.arange(300) / 5) == pytest.approx(30)


def backgrounds(count, repeats):
    noise, other = np.random.default_rng(count).standard_normal((2, repeats, count))
    return {
        "noise": noise,
        "walk": noise.cumsum(axis=1),
        "both": noise.cumsum(axis=1) + 3 * other,
        "coloured": lfilter([1], [1, -0.8], noise),
        "warming": noise + 30 * np.exp(-3 * np.arange(count) / count),
        "step": noise + 30 * (np.arange(count) > count / 3),
    }


@pytest.mark.parametrize("count", [30, 100, 1000])
def test_noise_and_drift_are_rarely_taken_for_breathing(count):
    for name, curves in backgrounds(count, 60).items():
        assert np.mean([found(curve) is not None for curve in curves]) <= 0.05, name
    for curve in (np.zeros(count), np.arange(count) * 1.0, np.full(count, np.nan)):
        assert found(curve) is None


@given(
    st.lists(st.sampled_from([0.0, 1.0, 2.5, np.nan]), min_size=4, max_size=9), st.integers(1, 9)
)
def test_any_short_curve_gets_breaths_or_a_reason(pattern, repeats):
    if breaths := found(np.tile(pattern, repeats)):
        assert (breaths.empty[:-1] <= breaths.full).all() and (
            breaths.full < breaths.empty[1:]
        ).all()


@pytest.mark.parametrize("count", range(48, 52))
def test_twelve_lopsided_breaths_of_four_frames_are_enough(count):
    assert len(found(np.resize([0, -1, -0.3, -0.1], count)).full) in (12, 13)
