"""Bare frames: voltages alone, whose electrodes, patterns and order have to be inferred."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product, takewhile
from typing import NamedTuple

import numpy as np

from polyeit.imaging.readers.assemble import Frames, Raw, check_varied, finite
from polyeit.imaging.readers.cells import HEAD_ROWS, Sheet, is_number, is_word, numbers
from polyeit.imaging.readers.layouts import ORDERS, Layout, are_counts, layouts, misfit, selections
from polyeit.imaging.readers.limits import (
    ELECTRODES,
    MAX_FRAMES,
    MAX_HELD_VALUES,
    MAX_READINGS,
    SMALLEST_FRAME,
    within,
)
from polyeit.imaging.readers.options import Request
from polyeit.numerics.common import Array, InputError, WrongElectrodeCount
from polyeit.numerics.measurement.clipping import seem_clipped
from polyeit.numerics.measurement.patterns import common_phase, disk_transfer, expected_quads

Reopen = Callable[[], Array] | None

_BLOCK_FRAMES = 1000
_MOST_STAMPS = 3
# A tank's misfit is under 0.1, a chest's up to 0.21, and that of shuffled readings 0.4 or more.
_TOLERANCE, _NONSENSE = 0.2, 0.45
_CLEAR_LEAD, _WIDE_LEAD = 1.3, 1.6
# A clipped frame's lead in what is unexplained, and in that times the misfit. Of 1,018 simulated
# frames none was misread at these, and some were at a joint lead of 1.6. Wrong layouts had led by
# up to 6 in misfit alone, so rivals are heard within a factor of 8.
_FIT_LEAD, _JOINT_LEAD, _HEARD = 1.2, 2, 8
_MOST_HEARD = 4
# With this lead, none of 140 simulated frames with offsets and common modes was misread.
_STEADIER = 1.5
_FEW = 100  # readings, among which a lead may be chance
_COLUMNS = "Columns that are no frames need names in data.columns, such as [real,imaginary]"
_UNLIKE = 2.1  # no body changes by such a factor from one frame to the next
_PARTS = 1.3  # between real and imaginary parts, unless the phase is within 8° of 45°
_SETTINGS = "data.drive_skip, data.measure_skip and data.order"


@dataclass(frozen=True)
class View:
    """One way to cut numbers into frames.

    stamps: the places in a frame that hold no reading. handicap: a factor on its misfits.
    """

    description: str
    frames: Frames
    note: str = ""
    stamps: tuple[int, ...] = ()
    handicap: float = 1.0
    warning: str = ""

    def readings(self) -> Iterator[Array]:
        return (np.delete(frame, self.stamps) if self.stamps else frame for frame in self.frames())


class _Candidate(NamedTuple):
    misfit: float
    view: View
    layout: Layout
    first: Array
    backward: bool
    clipped: Array


def views_of(values: Array, reopen: Reopen = None) -> list[View]:
    """A table may hold one frame a row, one a column, or a single frame with one drive a row.

    `reopen` maps the array from its file afresh, which lets go of the pages already read.
    """
    shape = np.atleast_2d(np.squeeze(values)).shape
    if values.dtype.kind not in "iufc" or len(shape) > 3 or not values.size:
        raise InputError(f"expected frames of numbers, not {values.dtype} {values.shape}")

    def along(axis: int) -> Iterator[Array]:
        for start in range(0, shape[axis], _BLOCK_FRAMES):
            table = (reopen() if reopen else values).reshape(shape)
            block = np.array((table.T if axis else table)[start : start + _BLOCK_FRAMES])
            if block.ndim == 3 and block.shape[1] < block.shape[2]:
                block = block.swapaxes(1, 2)  # a drive has no more readings than there are drives
            yield from map(np.ravel, block)

    views = []
    for axis, line in (0, "row"), (-1, "column" if len(shape) == 2 else "page"):
        size = values.size // shape[axis]
        if SMALLEST_FRAME <= size <= MAX_READINGS and _is_series(along(axis)):
            within(shape[axis], MAX_FRAMES, "frames")
            views.append(View(f"one frame a {line}", partial(along, axis)))
        if shape[axis] in ELECTRODES and 1 < size < shape[axis] + (axis == 0):
            frame = np.concatenate(list(along(axis)))
            views.append(View(f"one drive a {line}", [frame].__iter__))
    return views


def _is_series(frames: Iterator[Array]) -> bool:
    """Whether frames resemble each other at least roughly as much as neighbouring readings do."""
    head = np.abs(np.nan_to_num(finite(np.array(list(islice(frames, 8))))))
    head = head[:, _MOST_STAMPS:-_MOST_STAMPS]
    steps = (np.abs(np.diff(head, axis=axis)).mean() for axis in (0, 1))
    return len(head) == 1 or bool(next(steps) <= 3 * next(steps))


def check_columns(sheet: Sheet) -> None:
    """Refuse a table of one frame a column that is too large to hold, before it is all parsed."""
    lines = [line for _, line in islice(sheet.lines(), HEAD_ROWS)][-8:]
    delimiter = sheet.delimiter.strip(" ") or None
    width = min((len(line.split(delimiter)) for line in lines), default=0)
    most = ELECTRODES[-1] ** 2
    if width * most <= MAX_HELD_VALUES:
        return
    rows = sum(1 for _ in islice(sheet.lines(), most + HEAD_ROWS))
    if rows * width <= MAX_HELD_VALUES or rows == most + HEAD_ROWS:
        return
    starts = [line.split(delimiter, _FEW)[:-1] for line in lines]
    if not all(is_number(cell) for row in starts for cell in row[_FEW // 2 :]):
        return
    # Rows that open with the numbers of four electrodes are read at any width.
    labels = " ".join(takewhile(lambda cell: cell.strip().isdigit() or is_word(cell), starts[-1]))
    values = finite(numbers(list(enumerate(starts)), range(_FEW // 2, _FEW)))
    if not 4 <= len(re.findall(r"\d+", labels)) < _FEW // 2 and not _is_series(iter(values)):
        raise InputError(
            f"it is past the limit of {MAX_HELD_VALUES:,} values for a table with one frame a "
            "column; save it with one frame a row, or as an npy file"
        )


def _trimmed(view: View) -> Iterator[View]:
    """The view, and the same without values at the ends that could be a count, time or setting."""
    yield view
    head = np.nan_to_num(finite(np.array(list(islice(view.frames(), 20)))).real)
    odd, size = np.diff(head, axis=0) >= 0, head.shape[1]
    level = np.median(np.abs(head), axis=1, keepdims=True).clip(1e-300)
    odd &= 2 * np.ptp(head / level, axis=0) * level.mean() >= np.ptp(
        head, axis=0
    )  # not in step with the rest
    if len(head) == 1:  # nothing rises, so it must be whole or a repeat
        odd = (head % 1 == 0) & (not are_counts(head)) | (head == np.roll(head, 1))
        odd[0, 0] = True  # or stand first, as a time does
    for before, after in product(range(_MOST_STAMPS + 1), repeat=2):
        stamps = (*range(before), *range(size - after, size))
        if 0 < len(stamps) <= _MOST_STAMPS < SMALLEST_FRAME <= size and odd[:, stamps].all():
            places = " and ".join(str(place + 1) for place in stamps)
            note = f"Of each frame's {size} values, these are not readings: number {places}."
            handicap = view.handicap * (1 + 2 / len(head))  # few frames are little evidence
            yield replace(
                view, note=f"{view.note} {note}".strip(), stamps=stamps, handicap=handicap
            )


def read_bare(
    views: list[View], request: Request, unit: str | None = None, strict: bool = False
) -> Raw:
    """The view and layout that explain the first frame best.

    unit: the voltages', if stated. strict: whether columns must be much alike to be frames.
    """
    _, view, layout, first, backward, _ = _best(views, request)
    if not request.options.columns:
        _check_like(view, strict)
    blanks = layout.blanks(first)

    def frames() -> Iterator[Array]:
        ordered = map(layout.reversed, view.readings()) if backward else view.readings()
        return (np.where(blanks, np.nan, frame) for frame in ordered)

    note = f"Read as {view.description}, with {layout}."
    raw = Raw.from_quads(layout.quads, len(layout.transfer), frames, note)
    if layout.measure_skip is None:
        raw.measures = raw.measures.clip(0)
    raw.notes += filter(None, [view.note])
    raw.warnings += filter(None, [view.warning])
    if backward:
        raw.notes.append("Each drive's readings are listed from last to first (data.backward).")
    if blanks.any():
        raw.notes.append(f"{blanks.sum()} readings were not taken or overflowed, and are left out.")
    for place in view.stamps:
        stamps = finite(np.array([frame[place] for frame in view.frames()])).real
        if (
            0 < 4 * stamps[0] <= stamps[-1]
            and not (stamps % 100).any()
            and np.diff(stamps, 2).any()
        ):
            raise InputError(
                f"value number {place + 1} of each frame rises as the frequencies of a sweep do; "
                "write them with a unit, as in 10 kHz, or name their column in data.columns"
            )
        if raw.times is None and not are_counts(np.diff(stamps)):
            raw.times = stamps
            raw.notes.append(f"Value number {place + 1} is taken to be the time in seconds.")
    counts = not unit and are_counts(finite(next(view.readings())))
    return replace(raw, voltage_unit=unit, calibrated=not counts)


def _check_like(view: View, strict: bool) -> None:
    """Refuse frames that take turns at two sizes or signs, as real and imaginary parts do."""
    head = np.nan_to_num(finite(np.array(list(islice(view.readings(), 8)))))
    sizes = np.log(np.abs(head).mean(axis=1) + 1e-300)
    steps = np.abs(np.diff(sizes))
    jumps = (steps > np.log(_UNLIKE)) | (
        np.sign((head[1:] * head[:-1].conj()).real).mean(axis=1) < 0
    )
    paired = len(head) % 2 == 0 and not np.iscomplexobj(head)
    doubt = paired and jumps[::2].all()
    if strict and "column" in view.description:  # where such parts are usual
        drift = np.abs(sizes[2:] - sizes[:-2]).max() if len(head) > 2 else np.inf
        doubt = jumps.any() or (
            paired and (steps[::2] > min(np.log(_PARTS), 0.02 + 2 * drift)).all()
        )
    if doubt:
        raise InputError(
            "its values could be frames, or the parts of fewer frames; say which in data.columns, "
            "such as [voltage] or [real,imaginary] or [magnitude,phase_deg] or [voltage,current]"
        )


def _best(views: list[View], request: Request) -> _Candidate:
    ranked = []
    for view in (trimmed for whole in views for trimmed in _trimmed(whole)):
        given = _signed(frame := finite(next(view.readings())))
        found = list(layouts(len(given), request))
        tied = seem_clipped(frame) if found else np.zeros(len(frame), bool)
        for layout in found:
            backward = request.options.backward
            backward = layout.runs_backward(given) if backward is None else backward
            first, clipped = (layout.reversed(x) if backward else x for x in (given, tied))
            score = layout.misfit(first, clipped) * view.handicap
            ranked.append(_Candidate(score, view, layout, first, backward, clipped))
    ranked.sort(key=lambda candidate: candidate.misfit)
    # Unknown gains hide the pattern, but blanks on the driven pairs still show it.
    if marked := [c for c in ranked if c.view is ranked[0].view and c.layout.marked_by(c.first)]:
        return marked[0]
    options, count = request.options, request.electrodes
    if ranked and options.drive_skip is not None and options.order and not ranked[0].view.stamps:
        return ranked[0]
    like = (
        c
        for c in ranked
        if request.like is not None and np.array_equal(c.layout.quads, request.like)
    )
    if (own := next(like, None)) and own.misfit < min(_WIDE_LEAD**2 * ranked[0].misfit, _NONSENSE):
        return own
    if ranked:
        best, close = _closest(ranked)
        if close or best.clipped.any():
            best, close = _closest_fitted(ranked)
        doubt = _doubt(ranked, count)
        if doubt is None:
            close = close or _steadier(best, ranked)
            if close is None:
                return best
            doubt = f"it could have {best.layout}, or {close.layout}; set {_SETTINGS}"
        if not all(candidate.view.stamps for candidate in ranked):
            raise InputError(doubt)
    sizes = " or ".join(dict.fromkeys(str(len(next(v.frames()))) for v in views[:3])) or "its"
    raise WrongElectrodeCount(
        f"{sizes} values make no frame for {count or '8 to 64'} electrodes (16 give 104, 208 or "
        f"256); see that it is whole, and check electrodes.count, {_SETTINGS}. {_COLUMNS}"
    )


def _signed(frame: Array) -> Array:
    frame = finite(frame)
    return np.abs(frame) * np.sign((frame * np.conj(common_phase(frame))).real)


def _rivals(ranked: list[_Candidate]) -> list[_Candidate]:
    """The best candidate for each layout, in order."""
    found: dict[tuple[str, tuple[int, ...]], _Candidate] = {}
    for candidate in ranked:
        found.setdefault((str(candidate.layout), candidate.view.stamps), candidate)
    return list(found.values())


def _closest(ranked: list[_Candidate]) -> tuple[_Candidate, _Candidate | None]:
    """The best candidate, and a rival that is too close to it, if any."""
    best, *rest = _rivals(ranked)
    return best, next((c for c in rest if c.misfit < _CLEAR_LEAD * best.misfit), None)


def _closest_fitted(ranked: list[_Candidate]) -> tuple[_Candidate, _Candidate | None]:
    """The same where misfits are close or clipping misleads, so a fitted body has to agree."""
    heard = [c for c in _rivals(ranked)[:_MOST_HEARD] if c.misfit < _HEARD * ranked[0].misfit]
    if len(heard) < 2:
        return ranked[0], None
    fits = [(c.layout.unexplained(c.first, c.clipped), c) for c in heard]
    (least, best), *rest = sorted(fits, key=lambda fit: fit[0] * fit[1].misfit)
    if best.misfit > _CLEAR_LEAD * ranked[0].misfit:
        return best, ranked[0]
    for left, rival in rest:
        if left <= _FIT_LEAD * least or left * rival.misfit <= _JOINT_LEAD * least * best.misfit:
            return best, rival
    return best, None


def _steadier(best: _Candidate, ranked: list[_Candidate]) -> _Candidate | None:
    """A rival in the other order, if the readings change far less in it from drive to drive.

    An offset or a common mode hides the expected body's pattern, but still turns with the drive.
    """
    rivals = (c for c in ranked if c.view is best.view and c.layout.order != best.layout.order)
    own = best.layout.unsteadiness(best.first)
    return next((c for c in rivals if _STEADIER * c.layout.unsteadiness(c.first) < own), None)


def _doubt(ranked: list[_Candidate], electrodes: int | None) -> str | None:
    """Why no candidate will do. No body is a disk, so its lead counts, not its fit."""
    score, view, layout, first, _, clipped = ranked[0]
    if layout.measure_skip is not None:  # a ground may lift all potentials alike
        typical = float(np.median(np.abs(np.nan_to_num(first))))
        check_varied(first, expected_quads(layout.quads, layout.transfer), typical)
    frames = [first, _signed(next(view.frames()))] if view.stamps else [first]
    for first, count, order in product(frames, [electrodes] if electrodes else [8, 16, 32], ORDERS):
        for quads in selections(count, 0, 0, order)[:2]:
            start = quads[: len(first)], np.nan_to_num(first), disk_transfer(count)
            if len(quads) > len(first) and misfit(*start)[0] < min(score, _TOLERANCE):
                return (
                    f"it seems cut short after {len(first)} values; expected {len(quads)}, from "
                    f"{count} electrodes. If it is whole, set {_SETTINGS}"
                )
    rival = min((c.misfit for c in _rivals(ranked)[1:]), default=np.inf)
    leads = _WIDE_LEAD * score < min(rival, _NONSENSE) and len(first) > _FEW
    # In a long frame with signs of its own, open loops are a fault of the device, not the layout.
    signed = len(first) > _FEW and (first < 0).any() and (first > 0).any()
    allowance = layout.penalty(ranked[0].first, clipped) if signed else 1
    if score > _TOLERANCE * allowance and not leads:
        return (
            f"its values fit no known pattern (the nearest has {layout}); see that it is whole, "
            f"or set {_SETTINGS}. {_COLUMNS}"
        )
    return None
