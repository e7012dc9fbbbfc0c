"""The orders in which devices take their readings, and how well each explains a frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from polyeit.imaging.readers.limits import ELECTRODES
from polyeit.imaging.readers.options import Request
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.measurement.clipping import OPEN_LOOP, loop_gaps
from polyeit.numerics.measurement.patterns import (
    disk_transfer,
    expected_quads,
    near_drive,
    on_drive,
)

ORDERS = ("from_first", "from_drive")

_NOISE = 0.005
_FLOOR = 0.05
_FAULT_PENALTY = 2
_DEEP = 1.5  # in a deep tank, adjacent readings span 20:1 where those of a disk span 7.4:1
_MOST_OMITTED = 12  # pairs on or beside a driven electrode
# Points within 0.75 radii, a golden angle apart, and the price of a change at one. Of two reaches
# and four prices, these best told clipped adjacent frames from skip 1 in 50 simulated tanks.
_POINTS = 0.75 * np.sqrt(np.linspace(0, 1, 120)) * np.exp(2.39996j * np.arange(120))
_PRICE = 1e-3


@dataclass(frozen=True, eq=False)
class Layout:
    """measure_skip: None for potentials against ground, which are judged by adjacent differences.

    quads: (readings, 4). transfer: of the expected body.
    """

    drive_skip: int
    measure_skip: int | None
    order: str
    quads: Array
    transfer: Array

    def __str__(self) -> str:
        start = "electrode 1" if self.order == "from_first" else "the drive"
        readings = f"measuring skip {self.measure_skip} and pairs"
        if self.measure_skip is None:
            readings = "and potentials against ground"
        count = len(self.transfer)
        return f"{count} electrodes, drive skip {self.drive_skip}, {readings} counted from {start}"

    def misfit(self, frame: Array, clipped: Array) -> float:
        """How ill the layout suits a real frame, allowing for saturation or a dead electrode.

        clipped: a mask of the readings that are tied at a rail.
        """
        frame, penalty = np.where(self.blanks(frame), np.nan, frame), 1.0
        if self.measure_skip is None:
            potentials = frame.reshape(len(self.transfer), -1)
            ends = np.argsort(np.nan_to_num(potentials), axis=1)[:, [0, -1]]
            extreme = clipped.reshape(potentials.shape).copy()
            np.put_along_axis(extreme, ends, True, 1)
            if np.isfinite(frame[self.driven]).any() and extreme.ravel()[self.driven].mean() < 0.8:
                return np.inf  # potentials are extreme where the current enters and leaves
            potentials = np.where(clipped, np.nan, frame).reshape(potentials.shape)
            frame = (potentials - np.roll(potentials, -1, axis=1)).ravel()
        elif (penalty := self.penalty(frame, clipped)) > 1:
            # Saturation leaves the driven pairs large, so small ones are a second fault.
            small = np.abs(frame[self.driven]) < np.nanmedian(np.abs(frame))
            penalty *= _FAULT_PENALTY ** small.mean()
            frame = np.where(self.driven, np.nan, frame)
        quads, values, clipped = (x[np.isfinite(frame)] for x in (self.quads, frame, clipped))
        whole, errors = misfit(quads, values, self.transfer, clipped)
        if whole == np.inf:
            return whole
        involved = quads.ravel()
        blame = np.bincount(involved, np.repeat(errors, 4)) / np.bincount(involved).clip(1)
        rest = (quads != blame.argmax()).all(axis=1)
        without = misfit(quads[rest], values[rest], self.transfer, clipped[rest])[0]
        return penalty * min(whole, _FAULT_PENALTY * without)

    def penalty(self, frame: Array, clipped: Array) -> float:
        """A factor on the misfit, if the driven pairs have to be put down to saturation."""
        if self.measure_skip is None or clipped.any() or not self.driven.any():
            return 1
        frame = np.where(self.blanks(frame), np.nan, frame)
        if min(np.sum(frame < 0), np.sum(frame > 0)) < len(self.transfer):  # it has no signs
            frame = np.abs(frame) * np.sign(expected_quads(self.quads, self.transfer))
        gap = np.median(np.abs(loop_gaps(self.quads, frame, len(self.transfer))))
        return _FAULT_PENALTY if gap > OPEN_LOOP else 1

    def unexplained(self, frame: Array, clipped: Array) -> float:
        """The relative RMS of the unclipped readings that no change inside the body accounts for.

        Clipping takes the readings that tell one skip from the next. The rest fall off a little
        differently, which an inclusion mimics on average, but not reading by reading.
        """
        count, values = len(self.transfer), np.where(clipped | self.blanks(frame), np.nan, frame)
        if self.measure_skip is None:
            table = values.reshape(count, -1)
            gaps = np.abs(np.abs(table) - np.abs(np.roll(table, count // 2, axis=1)))
            gaps = gaps[np.isfinite(gaps)]
            if not len(gaps) or np.median(gaps) < _FLOOR * np.nanstd(table):
                return np.inf  # they may as well be those of opposite pairs, taken both ways
            values = (table - np.roll(table, -1, axis=1)).ravel()
        used = (np.nan_to_num(values) != 0) & ~on_drive(self.quads)
        quads, size = self.quads[used], np.abs(values[used])
        if len(size) < count:
            return np.inf
        model = expected_quads(quads, self.transfer)
        fields = 1 / (np.exp(2j * np.pi * np.arange(count) / count)[:, None] - _POINTS)
        drive, measure = (fields[plus] - fields[minus] for plus, minus in quads.T.reshape(2, 2, -1))
        changes = (drive * measure.conj()).real * np.sign(model)[:, None] / len(_POINTS)
        changes /= np.median(np.abs(expected_quads(quads, disk_transfer(count)))) + 1e-9
        size, expected = size / np.median(size), np.abs(model) / (np.median(np.abs(model)) + 1e-9)
        scale = np.hypot(size, 0.3)  # or readings near zero would rule the fit
        prices = np.diag([1e-9, *[_PRICE] * len(_POINTS)])
        target, costs = size / scale, []
        for power in 1, _DEEP:
            basis = np.c_[expected**power, changes] / scale[:, None]
            fitted = basis @ np.linalg.solve(basis.T @ basis + prices, basis.T @ target)
            costs.append(np.mean(target * (target - fitted)))  # the residual and the price paid
        return float(np.sqrt(max(min(costs), 1e-12)))

    def unsteadiness(self, frame: Array) -> float:
        """How much a reading differs from that at the same offset under the next drive."""
        count, (source, _, pair, _) = len(self.transfer), self.quads.T
        table = np.full((count, count), np.nan)
        table[source, (pair - source) % count] = np.abs(frame)
        steps = np.abs(np.diff(table, axis=0)) / (table[1:] + table[:-1] + 1e-300)
        return float(np.mean(steps[np.isfinite(steps)])) + _NOISE

    def reversed(self, frame: Array) -> Array:
        """The frame with each drive's readings from last to first."""
        return frame[np.lexsort((-np.arange(len(frame)), self.quads[:, 0]))]

    def runs_backward(self, frame: Array) -> bool:
        """Whether twins agree far better once reversed. In a symmetric body they do either way."""
        if self.measure_skip is None:
            return False
        order = np.argsort(keys := _twin_keys(self.quads), kind="stable")
        twins = np.diff(keys[order]) == 0
        errors = []
        for values in frame, self.reversed(frame):
            size = np.abs(np.nan_to_num(values[order]))
            gaps = (np.abs(np.diff(size)) / (size[1:] + size[:-1]).clip(1e-300))[
                twins & (size[1:] > 0)
            ]
            errors.append(np.quantile(gaps, 0.6) if len(gaps) >= 8 else 0.0)
        return bool(0 < 2 * (errors[1] + 1e-6) < errors[0] and errors[1] < _FLOOR)

    @cached_property
    def driven(self) -> Array:
        return on_drive(self.quads[:, [0, 1, 2, 2]] if self.measure_skip is None else self.quads)

    def blanks(self, frame: Array) -> Array:
        """A mask of the readings not taken: zeros for the driven pairs or for all the repeats,
        or counts at full scale on the driven pairs."""
        size = np.abs(np.nan_to_num(frame))
        if are_counts(frame) and np.array_equal(self.driven, size > 0.9 * size.max()):
            return self.driven
        repeats = np.ones(len(frame), bool)
        repeats[np.unique(_twin_keys(self.quads), return_index=True)[1]] = False
        return (frame == 0) & (self.driven | (repeats & ~size[repeats].any()))

    def marked_by(self, frame: Array) -> bool:
        """Whether every driven pair is blank, and little else: that alone shows the layout."""
        blanks = self.blanks(frame)
        whole = self.driven.any() and blanks[self.driven].all()
        return bool(whole and 2 * np.count_nonzero(frame[~blanks]) > np.sum(~blanks))


def misfit(
    quads: Array, values: Array, transfer: Array, clipped: Array | None = None
) -> tuple[float, Array]:
    """The misfit of all the readings, and a share of the blame for each.

    In the right layout, readings on the same two pairs (twins) agree, the ratio to the expected
    body's readings changes smoothly as the measuring pair moves away from the drive, and signs,
    if there are any, are that body's. Clipped readings keep their twins and signs, but not sizes.
    """
    if 2 * np.count_nonzero(values) <= len(values):
        return np.inf, values
    model, electrodes = expected_quads(quads, transfer), len(transfer)
    size, expected = np.abs(values) / np.median(np.abs(values)), np.abs(model)
    expected = expected / (np.median(expected) + 1e-9)
    offset = (quads[:, 2] - quads[:, 0]) % electrodes
    bodies = [expected, expected**_DEEP]
    if np.array_equal(transfer, disk_transfer(electrodes)):
        # In a tall body potentials fall as 1 / distance, which moves the zeros of wide pairs.
        tall = np.abs(expected_quads(quads, np.exp(transfer)))
        bodies.append(tall / (np.median(tall) + 1e-9))
    roughness = min(
        _roughness(np.log((size + _FLOOR) / (body + _FLOOR)), offset, clipped) for body in bodies
    )
    _, group, members = np.unique(_twin_keys(quads), return_inverse=True, return_counts=True)
    twin = (np.bincount(group, size)[group] - size) / (members[group] - 1).clip(1)
    paired = members[group] > 1
    if paired.sum() >= 4:
        errors = np.where(paired, _distance(size, twin), 0.0)
        disagreement = errors[paired].mean()
    else:
        errors = _distance(size, expected) / 2
        disagreement = errors.mean()
    if clipped is not None and clipped.any():  # they should be those that are expected to be large
        disagreement += np.mean(clipped & (expected < np.sort(expected)[-clipped.sum()] / 1.5)) / 2
    if values.min() < 0 < values.max():
        disagreement += (1 - abs(np.sign(values * model)[expected > 0.5].mean())) / 4
    return float(np.sqrt((roughness + 2 * _NOISE) * (disagreement + _NOISE))), errors


def _roughness(ratio: Array, offset: Array, clipped: Array | None) -> float:
    """The RMS step of the median ratio, from one offset of the measuring pair to the next."""
    order = np.lexsort((ratio, offset))
    steps, starts, sizes = np.unique(offset[order], return_index=True, return_counts=True)
    profile = ratio[order[starts + np.array([sizes - 1, sizes]) // 2]].mean(axis=0)
    if clipped is not None and clipped.any():
        # The offsets that are left differ less between layouts, and a mean is the smoother.
        means, shares = (np.bincount(offset, x)[steps] / sizes for x in (ratio, clipped))
        profile = means[shares < 0.5]
    return np.sqrt(np.mean(np.diff(profile) ** 2)) if len(profile) > 1 else np.inf


def layouts(size: int, request: Request) -> Iterator[Layout]:
    """Every distinct layout of this many readings that the settings allow."""
    options, seen = request.options, set()
    for count in ELECTRODES:
        sizes = [count * (count - omitted) for omitted in range(_MOST_OMITTED + 1)]
        if request.electrodes not in (None, count) or not (size in sizes or 2 * size in sizes[:5]):
            continue
        found = []
        for drive in range(count // 2) if options.drive_skip is None else [options.drive_skip]:
            skips = [0, drive, None] if options.measure_skip is None else [options.measure_skip]
            for skip, order in product(skips, [options.order] if options.order else ORDERS):
                choices = selections(count, drive, skip or 0, order)
                for quads in choices[:1] if skip is None else choices:
                    if len(quads) == size and (key := (skip is None, quads.tobytes())) not in seen:
                        seen.add(key)
                        found.append((drive, skip, order, quads))
        try:
            transfer = request.transfer(count) if found else None
        except InputError:
            continue
        for layout in found:
            yield Layout(*layout, disk_transfer(count) if transfer is None else transfer)


def selections(electrodes: int, drive_skip: int, measure_skip: int, order: str) -> list[Array]:
    """The quads of all pairs, the undriven ones, those without twins, those clear of the drive."""
    if max(drive_skip, measure_skip) > electrodes - 2:
        return []
    source, pair = np.divmod(np.arange(electrodes**2), electrodes)
    if order == "from_drive":
        pair = (pair + source) % electrodes
    quads = np.c_[source, source + drive_skip + 1, pair, pair + measure_skip + 1] % electrodes
    idle = ~on_drive(quads)
    found = [quads, quads[idle]]
    if drive_skip == measure_skip:
        found.append(quads[idle & (pair > source)])
        clear = ~near_drive(quads, electrodes)
        if 2 * clear.sum() > len(quads):  # fewer would fit by chance
            found.append(quads[clear])
    elif 2 * (drive_skip + 1) == electrodes:
        found.append(quads[idle & (source <= drive_skip)])
    return found


def are_counts(frame: Array) -> bool:
    return not ((frame.real % 1 > 0).any() or (frame.imag % 1 > 0).any())


def _twin_keys(quads: Array) -> Array:
    """A number for each quad, the same for those on the same two pairs."""
    base = ELECTRODES.stop
    return np.sort(np.sort(quads.reshape(-1, 2, 2)) @ [base, 1]) @ [base**2, 1]


def _distance(first: Array, second: Array) -> Array:
    """Relative differences of magnitudes, from 0 to 1, so that no outlier rules their mean."""
    return np.abs(first - second) / (first + second + _FLOOR)
