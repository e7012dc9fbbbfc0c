"""Tables whose rows name their electrodes. A frame is a set of those, and may lack some."""

from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from polyeit.imaging.readers.assemble import Raw, finite
from polyeit.imaging.readers.cells import Row
from polyeit.imaging.readers.labels import NOT_NUMBERS
from polyeit.imaging.readers.limits import ELECTRODES, MAX_READINGS, within
from polyeit.imaging.readers.numbering import numbered
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.rounds import changes, frame_starts, whole_frames
from polyeit.imaging.readers.tables import Table
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.measurement.reversal import Reversal

_LIMITED = "readings a frame (a frame column divides a series)"


class _Index(NamedTuple):
    """labels: (keys, 2 or 4). keys, lines: (rows,). frames: the rows of each."""

    labels: Array
    keys: Array
    lines: Array
    frames: list[slice]


def read_labelled(table: Table, request: Request, ohms: bool, centres: Array | None) -> Raw:
    """One reading a row, with a column for each frame; or a drive a row and a pair a column."""
    matrix = table.named_by_rows == 2
    across = np.array([c.label for c in table.voltages] if matrix else [()], dtype=int)
    index = _index(table)
    _check_repeats(table, len(index.frames))
    slots, source = _slots(index)
    within(len(source) * len(across), MAX_READINGS, _LIMITED)
    labels = index.labels[index.keys[source]]
    quads = np.c_[labels.repeat(len(across), axis=0), np.tile(across, (len(labels), 1))]

    def parts() -> Iterator[list[Row]]:
        body = islice(table.body(), index.frames[0].start, None)
        return (list(islice(body, frame.stop - frame.start)) for frame in index.frames)

    def blocks() -> Iterator[tuple[Array, Array]]:
        """Values (frames, readings) and currents (readings,), both NaN where there is no row."""
        for rows, own in zip(parts(), slots, strict=True):
            found = finite(table.values(rows))
            values = np.full((len(labels), found.shape[1]), np.nan, found.dtype)
            currents = np.full(len(labels), np.nan)
            values[own], currents[own] = found, np.nan_to_num(table.currents(rows))
            # A matrix has a cell for every pair, and zeros for those that were not read.
            values = np.where(values, values, np.nan).reshape(1, -1) if matrix else values.T
            yield values, currents.repeat(len(across))

    amplitudes = np.full(len(quads), np.nan)
    for _, currents in blocks():
        if not np.isnan(amplitudes := np.where(np.isnan(amplitudes), currents, amplitudes)).any():
            break
    quads = np.where((amplitudes < 0)[:, None] & (not ohms), quads[:, [1, 0, 2, 3]], quads)

    def scaled() -> Iterator[tuple[Array, Array]]:
        """Each frame at those amplitudes, and its own currents as shares of them."""
        for values, currents in blocks():
            shares = currents / np.where(amplitudes * currents, amplitudes, np.nan)
            for frame in values:  # no current, no reading
                yield np.where(np.isnan(shares), np.nan, frame) if ohms else frame / shares, shares

    places = [f"line {line}" for line in index.lines[source] for _ in across]
    form = "a matrix with labelled rows and columns" if matrix else "one reading a row"
    raw = numbered(quads, places, form, lambda: (v for v, _ in scaled()), request, centres)
    _check_whole(raw.currents, places[-1])
    if lacking := sum(len(own) < len(labels) for own in slots):
        raw.notes.append(f"{lacking} of the frames lack some readings, which are left out of them.")
    if "time" in table.roles:
        raw.times = table.times(part[0] for part in parts())
    reversal = Reversal.found(raw.currents, raw.measures, amplitudes, ohms, next(raw.frames()))
    if "current" in table.roles:
        raw = raw.driven_by(np.abs(amplitudes), None)
    if not reversal:
        return raw
    raw.notes.append(
        "Readings are repeated with the current reversed. Each such pair makes one reading, free "
        f"of standing potentials, which leaves {len(reversal.kept)}."
    )
    return replace(
        raw,
        currents=raw.currents[reversal.kept],
        measures=raw.measures[reversal.kept],
        frames=lambda: (reversal.paired(*frame) for frame in scaled()),
    )


def _index(table: Table) -> _Index:
    """Every row's label, in one pass."""
    clock, current = table.roles.get("frame") or table.roles.get("time"), table.roles.get("current")
    known: dict[tuple[int, ...], int] = {}
    keys, lines, marks, last = array("i"), array("i"), array("i"), None
    for row in table.body():
        line, cells = row
        if len(own := table.label_of(row)) != table.named_by_rows:
            raise InputError(f"line {line}: {NOT_NUMBERS}")
        if clock and (stamp := cells[clock.place].strip()) and stamp != last:
            marks.append(len(keys) if marks else 0)
            last = stamp
        backward = bool(current and cells[current.place].lstrip().startswith(("-", "−")))
        keys.append(known.setdefault((*own, backward), len(known)))
        lines.append(line)
        within(len(known), 2 * MAX_READINGS, _LIMITED)
    signed, order, starts = np.array(list(known)), np.array(keys), np.array(marks or [0])
    if "frame" not in table.roles:
        starts = frame_starts(order, signed, starts if clock else None, bool(table.period))
    elif (sizes := np.diff(starts, append=len(keys))).max() * len(table.voltages) < ELECTRODES[0]:
        raise InputError(
            f"its first frame ends at line {lines[sizes[0] - 1]}; sort its rows by frame"
        )
    labels, unsigned = np.unique(signed[:, :-1], axis=0, return_inverse=True)
    order, places = unsigned.ravel()[order], np.array(lines)
    return _Index(labels, order, places, whole_frames(order, starts, places, table.warnings))


def _slots(index: _Index) -> tuple[list[Array], Array]:
    """Where each frame's rows stand among the readings of all frames, and a row for each of those.

    A reading is known by its label, and by how often that came before in its frame.
    """
    known: dict[tuple[int, int], tuple[int, int]] = {}
    found: dict[bytes, Array] = {}  # most frames are alike
    longest = max(index.frames, key=lambda frame: frame.stop - frame.start)
    within(longest.stop - longest.start, MAX_READINGS, _LIMITED)
    for frame in longest, *index.frames:
        if (keys := index.keys[frame]).tobytes() not in found:
            seen, own = Counter[int](), []
            for row, key in enumerate(keys.tolist(), frame.start):
                seen[key] += 1
                own.append(known.setdefault((key, seen[key]), (len(known), row))[0])
            found[keys.tobytes()] = np.array(own)
    rows = np.array([row for _, row in known.values()])
    return [found[index.keys[frame].tobytes()] for frame in index.frames], rows


def _check_repeats(table: Table, frames: int) -> None:
    """Repeats are frames, or belong to one frame, unless an unused column tells them apart."""
    rows = next(table.parts()) if "frame" in table.roles else [*islice(table.body(), MAX_READINGS)]
    distinct = len(set(keys := list(map(table.label_of, rows))))
    for column in table.unused if distinct < len(rows) and "time" not in table.roles else []:
        cells = [row[1][column.place] for row in rows]
        if len(set(cells)) * distinct == len(set(zip(keys, cells, strict=True))) > distinct:
            raise InputError(
                f"its readings repeat for each value of the column {column.title}; name that "
                "column frame, frequency or skip in data.columns"
            )
    if 2 * distinct <= len(rows) and frames == 1:
        table.notes.append("The readings repeat, and are fitted as one frame (no frame column).")


def _check_whole(currents: Array, end: str) -> None:
    """Refuse a regular table that stops within a drive, before every electrode has had its turn."""
    *earlier, last = np.diff(changes(currents), append=len(currents))
    if not earlier:
        raise InputError(f"it ends at {end} with only one drive; see that it is whole")
    if len(set(earlier)) == 1 and last < earlier[0] and not currents.any(axis=0).all():
        raise InputError(
            f"it seems cut short at {end}: expected {earlier[0]} readings of the last drive, "
            f"as of the others, but found {last}"
        )
