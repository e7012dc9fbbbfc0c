"""Breaths in a curve of mean conductivity, which falls as the lungs fill with air.

The spectrum says which rhythms stand above noise and drift. A rhythm's period then says how far to
smooth the curve, and its peaks are the breaths. The constants were chosen on the simulated curves
of tests/imaging/test_breathing.py, which count how often breaths are missed and noise passes.
"""

from itertools import compress, pairwise, product
from typing import NamedTuple

import numpy as np

from polyeit.numerics.common import Array

_FEWEST_FRAMES, _FEWEST_BREATHS = 12, 3  # in a recording; in a rhythm
_BANDS = (1.1, 1.3)  # a band reaches these factors to each side: for even breaths, and uneven
_EVIDENCE, _EXCESS = 6.0, 4.0  # a rhythm's log likelihood ratio; its power over the background's
_ROUNDS = 3  # of tests, each without the plainest band so far, as a pulse can mask the breaths
_SMOOTHING = 0.08  # periods; it keeps 88% of a breath's depth, and 13% of a pulse 4 times as quick
_REACH = 4  # periods to each side, within which a peak's depth is measured
_SHALLOWEST = 0.25  # of the usual depth
_DWARFED = 5.0  # a rhythm with this much less power than the deeper swings among it is their pulse
_LONE = 0.4  # of the curve's range: the least depth of one or two breaths
_LONGEST = 20.0  # s; slower swings are taken for breaths only if nothing quicker is
_OSCILLATOR = 0.27  # s; a pulse of 220 a minute, and only a machine is quicker
_PAUSE = 1.6  # usual intervals; a missed breath makes 2
_IRREGULAR = 0.25  # of the usual interval
_WHOLE = 0.75  # of a first or last stroke must be in the recording, for its breath to count


class NoBreathing(Exception):
    """Its message gives the reason."""


class Breaths(NamedTuple):
    """Frames, counted from 0: the n ends of inspiration, between n + 1 ends of expiration."""

    full: Array
    empty: Array

    def per_minute(self, times: Array | None) -> float | None:
        """From the intervals between breaths, leaving out pauses. One breath has no rate."""
        if times is None or len(self.full) < 2:
            return None
        intervals = np.diff(times[self.full])
        usual = np.quantile(intervals, 0.5, method="lower")
        return 60 / intervals[intervals < _PAUSE * usual].mean() if usual > 0 else None


class _Rhythm(NamedTuple):
    period: float  # frames
    amplitude: float  # root mean square

    @property
    def strength(self) -> float:
        """By amplitude alone steps of pressure would outrank breaths, and by flow the pulse."""
        return self.amplitude / self.period**0.4


def find_breaths(curve: Array, times: Array | None = None, chest: bool = False) -> Breaths:
    """Raises NoBreathing if there are none. Only in a chest may they be single or uneven."""
    known = np.flatnonzero(np.isfinite(curve))
    if len(known) < _FEWEST_FRAMES:
        raise NoBreathing(f"Fewer than {_FEWEST_FRAMES} frames were imaged.")
    air = -curve[known]
    if not (rhythms := _rhythms(air)):
        raise NoBreathing("No rhythm in the mean change stands above its noise and drift.")
    step = 0.0 if times is None else np.median(np.diff(times[known]))
    rhythms.sort(key=lambda rhythm: (rhythm.period * step > _LONGEST, -rhythm.strength))
    for fewest in (_FEWEST_BREATHS, 1):
        for rhythm in rhythms:
            quick = 0 < rhythm.period * step < _OSCILLATOR
            # An oscillator's strokes can be lost on the slopes of the pulse, which is slower.
            swings = air - _smoothed(air, rhythm.period / 3) if quick else air
            if len(peaks := _peaks(swings, rhythm, fewest)) < fewest:
                continue
            if not (chest or _even(peaks, len(air))):
                raise NoBreathing(
                    "The mean change dips too seldom or too unevenly for a rhythm. If this is a "
                    "chest, set subject to chest."
                )
            return Breaths(*(known[ends] for ends in _ends(swings, peaks, rhythm.period)))
    raise NoBreathing("The mean change drifts or steps, but does not dip and come back.")


def _rhythms(air: Array) -> list[_Rhythm]:
    """The bands of the spectrum that white noise and a random walk together do not explain."""
    flow = np.diff(air)
    # A few jumps, as when the airway pressure is stepped, would flood every band.
    limit = 3 * np.quantile(np.abs(flow), 0.9)
    flow = np.clip(flow, -limit, limit)
    if np.ptp(flow) <= 1e-9 * np.abs(air).max():
        return []
    power = np.abs(np.fft.rfft(flow)[1:]) ** 2
    power += 1e-9 * power.mean()  # keeps the logarithms finite for a curve without noise
    cycles = 1 + np.arange(len(power))
    differencing = 4 * np.sin(np.pi * cycles / len(flow)) ** 2
    swings = 2 * power / differencing / len(flow) ** 2  # the curve's own variance, by frequency
    # From one cycle in the recording to one in three frames.
    middles = np.geomspace(1, len(flow) / 3, int(8 * np.log(len(power))))
    bands = [slice(round(mid / by) - 1, round(mid * by)) for mid, by in product(middles, _BANDS)]

    found = np.zeros(len(bands), bool)
    for _ in range(_ROUNDS):
        evidence, excess = _band_tests(power, differencing, bands)
        passed = (evidence > _EVIDENCE) & (excess > _EXCESS)
        if not passed.any():
            break
        found |= passed
        plainest = np.argmax(evidence * passed)
        power[bands[plainest]] /= excess[plainest]
    return [
        _Rhythm(len(flow) / np.average(cycles[b], weights=swings[b]), np.sqrt(swings[b].sum()))
        for b in compress(bands, found)
    ]


def _band_tests(power: Array, white: Array, bands: list[slice]) -> tuple[Array, Array]:
    """For each band, the log likelihood ratio of a factor that raises it, and that factor.

    The likelihood is Whittle's, for the periodogram of a curve's differences. Its background is
    white noise, whose spectrum there is `white`, mixed with a random walk, whose spectrum is flat,
    or else noise that forgets its past (autoregressive of order 1).
    """
    edges = np.ravel([(band.start, band.stop) for band in bands])
    count, widths = len(power), np.diff(edges)[::2]
    plain, raised, factors = [], [], []  # the first two are negative log likelihoods
    for level, walks in product(np.geomspace(white[0] / 10, 100, 24), (True, False)):
        background = white + level if walks else white / (white + level)
        ratios, spread = power / background, np.log(background).sum()
        inside = np.add.reduceat(np.r_[ratios, 0], edges)[::2] / widths
        outside = (ratios.sum() - widths * inside) / (count - widths)
        plain.append(spread + count * np.log(ratios.mean()))
        raised.append(spread + widths * np.log(inside) + (count - widths) * np.log(outside))
        factors.append(inside / outside)
    best = np.argmin(raised, axis=0), np.arange(len(bands))
    return min(plain) - np.array(raised)[best], np.array(factors)[best]


def _peaks(air: Array, rhythm: _Rhythm, fewest: int) -> Array:
    """The frames of the peaks that make up this rhythm, or none if they do not account for it."""
    from scipy.signal import find_peaks  # Slow to import, and only a rhythm needs it.

    smooth = _smoothed(air, _SMOOTHING * rhythm.period)
    peaks, found = find_peaks(smooth, prominence=0, wlen=2 * int(_REACH * rhythm.period) - 1)
    depths = found["prominences"]
    if len(peaks) < fewest:
        return peaks[:0]
    # The usual depth is the median by power. The deepest few may be sighs, and count for less.
    capped = np.minimum(np.sort(depths), np.sort(depths)[-fewest])
    power = np.cumsum(capped**2)
    usual = capped[np.searchsorted(power, power[-1] / 2)]
    # One or two dips have no rhythm to vouch for them, and must make up much of the curve's range.
    least = rhythm.amplitude if fewest > 1 else _LONE * np.ptp(air)
    if usual < least or depths @ depths > _DWARFED * power[-1]:
        return peaks[:0]
    return peaks[depths > _SHALLOWEST * usual]


def _smoothed(curve: Array, std: float) -> Array:
    """By a Gaussian of this width in frames. Each end of the curve is taken to stay level."""
    from scipy.ndimage import gaussian_filter1d  # Slow to import, and only a rhythm needs it.

    return gaussian_filter1d(curve, std, mode="nearest")


def _even(peaks: Array, frames: int) -> bool:
    """Whether they are a rhythm that goes on for at least half the time."""
    if len(peaks) < _FEWEST_BREATHS:
        return False
    usual = np.median(np.diff(peaks))
    spread = np.median(np.abs(np.diff(peaks) / usual - 1))
    return bool(spread < _IRREGULAR and 2 * len(peaks) * usual > frames)


def _ends(air: Array, peaks: Array, period: float) -> tuple[Array, Array]:
    """The ends of the breaths, less any that the start or the end of the recording cuts short."""
    # Less smoothing than found them, which would move the ends of a lopsided breath.
    air = _smoothed(air, _SMOOTHING * period / 3)
    edges = [max(peaks[0] - int(period), 0), *peaks, peaks[-1] + int(period) + 1]
    empty = np.array([start + air[start:stop].argmin() for start, stop in pairwise(edges)])
    full = np.array([start + air[start:stop].argmax() for start, stop in pairwise(empty)])
    rises, falls = air[full] - air[empty[:-1]], air[full] - air[empty[1:]]
    first = int(empty[0] == 0 and rises[0] < _WHOLE * falls[0])
    last = len(full) - (empty[-1] == len(air) - 1 and falls[-1] < _WHOLE * rises[-1])
    return (full[first:last], empty[first : last + 1]) if first < last else (full, empty)
