"""Find the readings that an amplifier or a converter has clipped.

They pile up at one value, the *rail*, far more tightly than the readings beneath them do anywhere;
in a symmetric body those are tied too. On the driven electrodes they also defy any body: pairs that
join up round it no longer sum to zero, and potentials lack their peaks.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.measurement.patterns import (
    against_ground,
    carrying,
    common_phase,
    involved,
    near_drive,
    on_drive,
    quads_of,
)
from polyeit.numerics.measurement.recording import Measurement

_WIDEST = 0.03  # of a rail's value: the whole spread of a noise of 0.5%
# How much denser a pile must be, and the odds against chance. With these, none of 9,500 sound
# frames had a rail: 132 bodies, under 9 patterns and 8 kinds of noise and rounding.
_TIGHTER, _CHANCE = 4, 1e4
OPEN_LOOP = 0.1  # KIT4's readings close to 0.001, and IIRC's and Swisstom's clipped ones to 0.23
_FLAT = 0.7  # the widest electrodes on a disk, with perfect contacts, give about 1
_FOLD = 2  # on Swisstom's horse, readings beside the drive are 1.3 times those on it
_OFTEN = 0.1  # of the frames
_OWN_FAULT = 0.45  # an open lead clips half of its electrode's readings, or all


class Rail(NamedTuple):
    """The values from `low` to `high` in one part of a reading, such as its magnitude."""

    part: Callable[[Array], Array]
    low: float
    high: float


class Clipping(NamedTuple):
    """always: a mask of the readings to leave out of every frame. ever: of those left out of any.

    rails: where any other reading is left out of a frame that reaches them.
    """

    always: Array
    ever: Array
    rails: list[Rail]


def find_clipping(
    patterns: Measurement, first: Array, loudest: Array, frames: Iterable[Array]
) -> Clipping:
    """What is clipped in a recording. Its first frame and its loudest show the rails.

    patterns: the first frame, with its signs. The other frames are as the device read them, and
    `frames` is gone through only if there is a rail.
    """
    grounded = bool(against_ground(patterns.measures).any())
    rails: list[Rail] = []
    faulty = np.zeros(len(first), bool)
    for frame in [first] if np.array_equal(first, loudest, equal_nan=True) else [first, loudest]:
        found = find_rails(frame, grounded)
        tied = at_rails(frame, found)
        # Screening names a faulty electrode, for which it has to see that electrode's readings.
        if (tied & ~(own := _of_faulty_electrodes(patterns, tied))).any():
            rails += found
        elif frame is first:
            faulty = own
    if not (rails or faulty.any()):
        rails = _flattened_peaks(patterns, first)
    tied = at_rails(first, rails)
    always = _in_open_loops(patterns, tied) & ~faulty.any()
    # The first frame's readings define the ground, and a series is quicker on a steady set.
    always |= tied & grounded
    if not rails:
        return Clipping(always, always, rails)
    hits, count = np.zeros(len(first)), 0
    for frame in frames:
        hits, count = hits + at_rails(frame, rails), count + 1
    return Clipping(always | (hits > _OFTEN * count), always | (hits > 0), rails)


def at_rails(frame: Array, rails: list[Rail]) -> Array:
    """A mask of the readings that lie at any of the rails."""
    found = np.zeros(len(frame), bool)
    for part, low, high in rails:
        found |= (low <= part(frame)) & (part(frame) <= high)
    return found


def seem_clipped(frame: Array) -> Array:
    """A mask of the readings whose sizes say nothing of a frame's layout.

    A small frame may have too few at its ceiling to show a rail, or a false rail beneath it. There
    it is enough that the largest are equal, while no others are but twins.
    """
    tied, sizes = at_rails(frame, find_rails(frame)), np.abs(np.nan_to_num(frame))
    if 0 < 2 * tied.sum() <= len(frame) or not sizes.any():
        return tied
    sizes = np.round(sizes / sizes.max(), 9)
    *beneath, top = np.unique(sizes[sizes > 0], return_counts=True)[1]
    return np.asarray(sizes == 1) if beneath and top > 2 >= max(beneath) else tied


def find_rails(frame: Array, grounded: bool = False) -> list[Rail]:
    """The rails that one frame reaches. grounded: whether it holds potentials against ground."""
    rails: list[Rail] = []
    # A pile beneath another hides it, so the first sign is tried again after the second.
    parts: list[Callable[[Array], Array]] = [np.abs, np.real, lambda v: -v.real, np.real]
    if np.iscomplexobj(frame):
        parts += [np.imag, lambda v: -v.imag, np.imag]
    for part in parts:
        if pile := _pile(part(frame[~at_rails(frame, rails)])):
            rails.append(Rail(part, *pile))
    if rails and grounded and not (frame.real < 0).any():
        # A converter with one supply has its other rail at the least of the values.
        top = rails[0].high
        if pile := _pile(top - frame[~at_rails(frame, rails)].real):
            rails.append(Rail(np.real, top - pile[1], top - pile[0]))
    return rails


def _pile(values: Array) -> tuple[float, float] | None:
    """The range in which the greatest values are tied, unless symmetry or rounding explains it."""
    sizes = -np.sort(-np.abs(values[np.isfinite(values)]))
    top = -np.sort(-values[values > 0])
    if not len(top):
        return None
    rounding = _rounding(sizes[sizes > 0], top[0])
    most = min(np.sum(top > (1 - _WIDEST) * top[0]), len(sizes) // 2)
    # Far beneath the other sign's readings, a pile may be a class that the body hardly moves.
    tighter = _TIGHTER if 2 * top[0] > sizes[0] else _TIGHTER**2
    best, pile = np.log(_CHANCE), None
    for count in range(5, most + 1):
        width, group = (
            top[0] - top[count - 1],
            min(max(count // 2, 5), int(1.5 * np.sqrt(len(sizes)))),
        )
        margin = width / 2 + 1e-9 * top[0]
        beneath = sizes[sizes < top[count - 1] - margin][: max(3 * count, 32)]
        if len(beneath) < group:
            break
        # The narrowest range that holds a group of the next readings, against the pile's own.
        tightest = (beneath[: len(beneath) - group + 1] - beneath[group - 1 :]).min()
        ratio = tightest / max(width * group / count, rounding)
        # By symmetry as many as four may be tied, so each further four are one coincidence.
        if ratio > tighter and (evidence := (count - 3) / 4 * np.log(ratio)) > best:
            best, pile = evidence, (top[count - 1] - margin, top[0] + margin)
    return pile


def _rounding(sizes: Array, value: float) -> float:
    """The step of the last digit at this value, judged by sizes that fall."""
    decades = np.floor(np.log10(sizes[1:])) - np.floor(np.log10(value))
    steps = -np.diff(sizes) / 10 ** decades.clip(max=0)
    return float(steps.min(where=steps > 1e-9 * value, initial=value))


def _of_faulty_electrodes(given: Measurement, tied: Array) -> Array:
    """A mask of the readings on electrodes that are at a rail far more often than the others."""
    rests = involved(given.currents) | involved(given.measures)
    present = rests[np.isfinite(given.voltages)].sum(axis=0)
    shares = rests[tied].sum(axis=0) / present.clip(1)
    return np.asarray(rests[:, shares > max(_OWN_FAULT, 2 * np.median(shares))].any(axis=1))


def _flattened_peaks(patterns: Measurement, frame: Array) -> list[Rail]:
    """Rails of potentials whose noise hides the pile, but which cut off the peaks at the drive.

    Toward a driven electrode, each step of the potential exceeds the last by a growing factor.
    """
    count, rails = patterns.electrodes, list[Rail]()
    single = (involved(patterns.measures).sum(1) == 1) & (carrying(patterns.currents).sum(1) == 2)
    if np.iscomplexobj(frame) or not single.all():
        return rails
    ends = np.c_[patterns.currents.argmax(axis=1), patterns.currents.argmin(axis=1)]
    ends, drive = np.unique(ends, axis=0, return_inverse=True)
    potentials = np.full((len(ends), count), np.nan)
    potentials[drive.ravel(), patterns.measures.argmax(axis=1)] = frame
    for own, other in ends.T, ends.T[::-1]:
        away = np.where((other - own) % count > count / 2, 1, -1)
        runs = np.take_along_axis(potentials, (own + np.outer(range(4), away)).T % count, 1)
        if len(runs := runs[np.isfinite(runs).all(axis=1)]) < 8:
            continue
        peak, (first, second, third) = np.median(runs[:, 0]), np.median(abs(np.diff(runs)), axis=0)
        reach = 7 * np.median(np.abs(runs[:, 0] - peak))  # nearly five standard deviations
        if first * third < _FLAT * second**2 and reach < _WIDEST * abs(peak - np.nanmedian(frame)):
            rails.append(Rail(np.real, peak - reach, peak + reach))
    return rails


def _in_open_loops(given: Measurement, tied: Array) -> Array:
    """A mask of the readings on the driven electrodes, if most loops fail alike to close.

    No body gives a reading above those on the driven electrodes. If there are such readings, and
    they are not `tied` at a rail, the amplifier bends well before it clips. Then those beside the
    driven electrodes are in the mask too.
    """
    paired, quads = quads_of(given)
    volts = given.voltages[paired]
    found = np.zeros_like(paired)
    gaps = loop_gaps(quads, (volts / common_phase(volts)).real, given.electrodes)
    low, gap, high = np.quantile(gaps, [0.25, 0.5, 0.75])
    # Uneven gains or a dead electrode open the loops too, but each by another amount.
    if abs(gap) > max(OPEN_LOOP, 2 * (high - low)):
        driven, sizes = on_drive(quads), np.abs(np.nan_to_num(volts))
        drives = np.unique(quads[:, :2], axis=0, return_inverse=True)[1].ravel()
        largest = np.zeros(drives.max() + 1)
        np.maximum.at(largest, drives, sizes * driven)
        above = (sizes > largest[drives]) & ~tied[paired]
        # Far smaller ones were not taken at all.
        bends = above.sum() > len(largest) / 2 and _FOLD * np.median(largest) > np.median(
            sizes[above]
        )
        found[paired] = near_drive(quads, given.electrodes) if bends else driven
    return found


def loop_gaps(quads: Array, values: Array, electrodes: int) -> Array:
    """The sum of each drive's readings, as a share of their sizes, where its pairs join up.

    It is [0] if no drive has such a loop with all its driven readings, and most of the rest.
    """
    driven, missing, pairs = on_drive(quads), np.isnan(values), quads.reshape(-1, 2, 2)
    if not (driven & ~missing).any():
        return np.zeros(1)
    # Turn the pairs one way round their ring. The pair that closes a ring joins its two ends.
    steps, values = pairs[..., 1] - pairs[..., 0], np.nan_to_num(values)
    turns = np.where(np.abs(steps) > np.median(np.abs(steps), axis=0), -1, 1) * np.sign(steps)
    drives = np.unique(np.sort(pairs[:, 0]) @ [electrodes, 1], return_inverse=True)[1]
    loose_ends = np.zeros((drives.max() + 1, electrodes))
    np.add.at(loose_ends, (drives[:, None], pairs[:, 1]), turns[:, 1:] * [1, -1])
    sums, totals, lost, lost_driven = (
        np.bincount(drives, x)
        for x in (values * turns.prod(axis=1), np.abs(values), missing, missing & driven)
    )
    whole = (4 * lost <= np.bincount(drives)) & (lost_driven == 0) & (totals > 0)
    closed = whole & ~loose_ends.any(axis=1)
    return sums[closed] / totals[closed] if closed.any() else np.zeros(1)
