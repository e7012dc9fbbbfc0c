"""Find the readings that an amplifier or a converter has clipped.

Two things show them. They pile up at one value, the *rail*, far more tightly than the readings
beneath them do anywhere; in a symmetric body those are tied too. And the voltages of pairs that
join up round the body no longer sum to zero.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from polyeit.common import Array
from polyeit.measurement.patterns import (
    against_ground,
    common_phase,
    involved,
    near_drive,
    on_drive,
    quads_of,
)
from polyeit.measurement.recording import Measurement

_WIDEST = 0.03  # of a rail's value: the whole spread of a noise of 0.5%
# How much denser a pile must be, and the odds against chance. With these, none of 9,500 sound
# frames had a rail: 130 bodies, under 9 patterns and 8 kinds of noise and rounding.
_TIGHTER, _CHANCE = 4, 1e4
_OPEN_LOOP = 0.1  # KIT4's readings close to 0.001, and IIRC's and Swisstom's clipped ones to 0.23
_OFTEN = 0.1  # of the frames
_OWN_FAULT = 0.45  # an open lead clips half of its electrode's readings, or all


class Clipping(NamedTuple):
    """always: a mask of the readings to leave out of every frame. ever: of those left out of any.

    rails: where any other reading is left out of a frame that reaches them.
    """

    always: Array
    ever: Array
    rails: list["Rail"]


class Rail(NamedTuple):
    """The values from `low` to `high` in one part of a reading, such as its magnitude."""

    part: Callable[[Array], Array]
    low: float
    high: float


def find_clipping(patterns: Measurement, frames: Callable[[], Iterator[Array]]) -> Clipping:
    """What is clipped in a recording. Its first frame and its loudest show the rails.

    patterns: the first frame, with its signs. frames: streams them all as the device read them.
    """
    first, grounded = next(frames()), bool(against_ground(patterns.measures).any())
    loudest = max(frames(), key=lambda frame: np.nansum(np.abs(frame)))
    rails, faulty = [], np.zeros(len(first), bool)
    for frame in [first] if np.array_equal(first, loudest, equal_nan=True) else [first, loudest]:
        found = find_rails(frame, grounded)
        tied = at_rails(frame, found)
        # Screening names a faulty electrode, for which it has to see that electrode's readings.
        if (tied & ~(own := _of_faulty_electrodes(patterns, tied))).any():
            rails += found
        elif frame is first:
            faulty = own
    tied = at_rails(first, rails)
    always = _in_open_loops(patterns, tied) & ~faulty.any()
    # The first frame's readings define the ground, and a series is quicker on a steady set.
    always |= tied & grounded
    if not rails:
        return Clipping(always, always, rails)
    hits, count = np.zeros(len(first)), 0
    for frame in frames():
        hits, count = hits + at_rails(frame, rails), count + 1
    return Clipping(always | (hits > _OFTEN * count), always | (hits > 0), rails)


def at_rails(frame: Array, rails: list[Rail]) -> Array:
    """A mask of the readings that lie at any of the rails."""
    found = np.zeros(len(frame), bool)
    for part, low, high in rails:
        found |= (low <= part(frame)) & (part(frame) <= high)
    return found


def find_rails(frame: Array, grounded: bool = False) -> list[Rail]:
    """The rails that one frame reaches. grounded: whether it holds potentials against ground."""
    rails: list[Rail] = []
    # A pile beneath another hides it, so the first sign is tried again after the second.
    signs = (np.real, _negative, np.real)
    complex_parts = (np.imag, lambda v: -v.imag, np.imag) if np.iscomplexobj(frame) else ()
    for part in (np.abs, *signs, *complex_parts):
        if pile := _pile(part(frame[~at_rails(frame, rails)])):
            rails.append(Rail(part, *pile))
    if rails and grounded and not (frame.real < 0).any():
        # A converter with one supply has its other rail at the least of the values.
        top = rails[0].high
        if pile := _pile(top - frame[~at_rails(frame, rails)].real):
            rails.append(Rail(np.real, top - pile[1], top - pile[0]))
    return rails


def _negative(frame: Array) -> Array:
    return -frame.real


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
    return rests[:, shares > max(_OWN_FAULT, 2 * np.median(shares))].any(axis=1)


def _in_open_loops(given: Measurement, tied: Array) -> Array:
    """A mask of the readings on the driven electrodes, if the loops are open.

    No body gives a reading above those on the driven electrodes. If there are such readings, and
    they are not `tied` at a rail, the amplifier bends well before it clips. Then those beside the
    driven electrodes are in the mask too.
    """
    paired, quads = quads_of(given)
    volts = given.voltages[paired]
    found = np.zeros_like(paired)
    if loops_are_open(quads, (volts / common_phase(volts)).real, given.electrodes):
        driven, sizes = on_drive(quads), np.abs(np.nan_to_num(volts))
        drives = np.unique(quads[:, :2], axis=0, return_inverse=True)[1].ravel()
        largest = np.zeros(drives.max() + 1)
        np.maximum.at(largest, drives, sizes * driven)
        bends = np.sum((sizes > largest[drives]) & ~tied[paired]) > len(largest) / 2
        found[paired] = near_drive(quads, given.electrodes) if bends else driven
    return found


def loops_are_open(quads: Array, values: Array, electrodes: int) -> bool:
    """Whether most drives' readings fail alike to sum to zero, where their pairs join up."""
    present = np.isfinite(values)
    pairs, values = quads[present].reshape(-1, 2, 2), values[present]
    if not on_drive(quads[present]).any():
        return False
    # Turn the pairs one way round their ring. The pair that closes a ring joins its two ends.
    steps = pairs[..., 1] - pairs[..., 0]
    turns = np.where(np.abs(steps) > np.median(np.abs(steps), axis=0), -1, 1) * np.sign(steps)
    drives = np.unique(np.sort(pairs[:, 0]) @ [electrodes, 1], return_inverse=True)[1]
    loose_ends = np.zeros((drives.max() + 1, electrodes))
    np.add.at(loose_ends, (drives[:, None], pairs[:, 1]), turns[:, 1:] * [1, -1])
    totals = np.bincount(drives, np.abs(values))
    closed = ~loose_ends.any(axis=1) & (totals > 0)
    if not closed.any():
        return False
    gaps = np.bincount(drives, values * turns.prod(axis=1))[closed] / totals[closed]
    low, gap, high = np.quantile(gaps, [0.25, 0.5, 0.75])
    # Uneven gains or a dead electrode open the loops too, but each by another amount.
    return bool(abs(gap) > max(_OPEN_LOOP, 2 * (high - low)))
