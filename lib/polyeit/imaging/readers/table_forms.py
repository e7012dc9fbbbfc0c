"""From a table to readings. The labels of a value's row and column give its electrodes.

Where they give fewer than four, they order the values, and the layout is inferred.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from polyeit.imaging.readers import act3
from polyeit.imaging.readers.assemble import Frames, Raw, finite
from polyeit.imaging.readers.bare import Reopen, View, read_bare, views_of
from polyeit.imaging.readers.cells import Row, Sheet
from polyeit.imaging.readers.columns import Column
from polyeit.imaging.readers.grid import reals
from polyeit.imaging.readers.layouts import are_counts, selections
from polyeit.imaging.readers.limits import (
    ELECTRODES,
    MAX_HELD_VALUES,
    MAX_READINGS,
    SMALLEST_FRAME,
    check_electrodes,
    within,
)
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.quantities import COUNTS, only_unit, peak_in
from polyeit.imaging.readers.tables import Table
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.measurement.patterns import carrying


def read_array(
    values: Array, request: Request, unit: str | None = None, reopen: Reopen = None
) -> Raw:
    """Bare frames, or the table that data.columns describes."""
    if request.options.columns and values.squeeze().ndim == 2:
        within(values.size, MAX_HELD_VALUES, "values in an array with data.columns")
        title = [[f"# in {unit}"]] if unit else []
        return read_table(Sheet.of([*title, *values.squeeze()]), None, request)
    return read_bare(views_of(values, reopen), request, unit)


def read_table(sheet: Sheet, path: Path | None, request: Request) -> Raw:
    table, options = Table(sheet, request), request.options
    current, first = table.roles.get("current"), table.voltages[0]
    parts = [c for c in table.voltages + table.partners if c.part != "phase"]
    parts = [c for c in parts if c.name != "z" or len(parts) == 1]  # beside others it is an axis
    unit = _unit(parts, "voltage", options.voltage_unit)
    if not unit and (unit := table.titles.voltage_unit(options)):
        table.notes.append(f"The voltages are in {unit}, as a title says.")
    ohms = "ohm" in (options.voltage_unit or unit or "")
    matrix = table.named_by_rows == 2 and {len(c.label) for c in table.voltages} == {2}
    size = table.length * len(table.voltages)
    if table.named_by_rows == 4 or (matrix and len(table.voltages) >= 4):
        raw = _labelled_rows(table, request, ohms)
    elif path and size == act3.VALUES and 1 in (table.length, table.width):
        raw = act3.read(table.values(list(table.body())).ravel(), path, request)
    else:
        raw = _frame_rows(table, request, unit, ohms)
    if current:
        raw.current_unit = _unit([current], "current", options.current_unit)
    raw.voltage_unit, raw.frequency = unit or raw.voltage_unit, table.frequency
    counts = COUNTS.search(first.name) or are_counts(finite(next(raw.frames())))
    raw.calibrated &= bool(raw.voltage_unit or not counts)
    raw = table.titles.applied(raw, options)
    volts = peak_in(first.name) or table.titles.peaks.get("voltage")
    amps = peak_in(current.name if current else "") or table.titles.peaks.get("current")
    if volts and amps and not ohms:
        raw.gain = amps / volts
    elif volts or amps:
        raw.notes.append("Currents and voltages are taken to be alike in being RMS or peak values.")
    table.notes[:0] = raw.notes + _account(table)
    table.warnings += raw.warnings
    return replace(raw, notes=table.notes, warnings=table.warnings)


def _unit(columns: list[Column], kind: str, setting: str | None) -> str | None:
    if not setting and (odd := [column for column in columns if column.obscure]):
        raise InputError(
            f"the unit of the column {odd[0].title} is not understood; set data.{kind}_unit, "
            "and data.gain for any factor"
        )
    return only_unit([column.unit(kind) for column in columns], kind, setting)


def _account(table: Table) -> list[str]:
    """Notes on the columns that were chosen by guess or not used."""
    notes, labelled, first = [], table.named_by_rows == 4, table.voltages[0]
    for role, column in ("current", table.roles.get("current")), ("voltage", labelled and first):
        if column and column.stem:
            notes.append(f"The {role} is that of the column {column.title}.")
    # Over bare numbers, what looks like a name may be a title.
    sure = labelled or first.quad or first.role
    if unused := [(sure and c.name) or f"number {c.place + 1}" for c in table.unused]:
        notes.append(f"These columns are not used: {', '.join(unused):.300}.")
    if table.frequency and ("frequency" in table.roles or first.hertz):
        notes.append(f"Only the readings at {table.frequency:g} Hz are used.")
    return notes


def _labelled_rows(table: Table, request: Request, ohms: bool) -> Raw:
    """One reading a row, with a column for each frame; or a drive a row and a pair a column."""
    named = table.named_by_rows
    across = np.array([c.label for c in table.voltages] if named == 2 else [()], dtype=int)

    def blocks() -> Iterator[tuple[list[Row], Array, Array, Array]]:
        """The rows, quads (readings, 4), values (frames, readings) and currents (readings,)."""
        for rows in table.parts():
            labels = list(map(table.label_of, rows))
            if odd := [row for row, own in zip(rows, labels, strict=True) if len(own) != named]:
                raise InputError(f"line {odd[0][0]}: expected two pairs of electrode numbers")
            within(len(rows) * len(across), MAX_READINGS, "readings a frame")
            quads = np.c_[np.repeat(labels, len(across), axis=0), np.tile(across, (len(rows), 1))]
            values = finite(table.values(rows))
            # A matrix has a cell for every pair, and zeros for those that were not read.
            values = values.T if named == 4 else np.where(values, values, np.nan).reshape(1, -1)
            yield rows, quads, values, _currents(table, rows).repeat(len(across))

    rows, first, _, amplitudes = next(blocks())
    order, amplitudes = np.lexsort(first.T), np.nan_to_num(amplitudes)  # no current, no reading
    if "frame" in table.roles and len(first) < ELECTRODES[0]:
        raise InputError(f"its first frame ends at line {rows[-1][0]}; sort its rows by frame")
    _check_repeats(table)

    def frames() -> Iterator[Array]:
        for rows, quads, voltages, currents in (stream := blocks()):
            if len(quads) < len(first) and next(stream, None) is None:
                table.warnings.append(
                    f"The last frame, from line {rows[0][0]}, is cut short and left out.",
                )
                return
            ranks = np.lexsort(quads.T)
            if not np.array_equal(quads[ranks], first[order]):
                raise InputError(
                    f"the frame at line {rows[0][0]} lacks the first one's electrodes; see that "
                    "it is whole and sorted by frame"
                )
            picks = ranks[np.argsort(order)]
            currents = np.where(amplitudes * currents[picks], currents[picks], np.nan)
            yield from voltages[:, picks] * (1 if ohms else amplitudes / currents)

    quads = np.where(amplitudes[:, None] < 0, first[:, [1, 0, 2, 3]], first)
    places = [f"line {line}" for line, _ in rows for _ in across]
    form = "one reading a row" if named == 4 else "a matrix with labelled rows and columns"
    raw = _numbered(first if ohms else quads, places, form, frames, request)
    _check_whole(raw.currents, places[-1])
    if "time" in table.roles:
        raw.times = table.times(part[0] for part in table.parts() if len(part) == len(rows))
    return raw.driven_by(np.abs(amplitudes), None) if "current" in table.roles else raw


def _currents(table: Table, rows: list[Row]) -> Array:
    column = table.roles.get("current")
    return reals(rows, [column])[:, 0] if column else np.ones(len(rows))


def _check_repeats(table: Table) -> None:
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
    if 2 * distinct <= len(rows) and not table.cycle:
        table.notes.append("The readings repeat, and are fitted as one frame (no frame column).")


def _check_whole(currents: Array, end: str) -> None:
    """Refuse a regular table that stops within a drive, before every electrode has had its turn."""
    starts = np.flatnonzero(np.diff(currents, axis=0).any(axis=1)) + 1
    *earlier, last = np.diff(np.r_[0, starts, len(currents)])
    if not earlier:
        raise InputError(f"it ends at {end} with only one drive; see that it is whole")
    if len(set(earlier)) == 1 and last < earlier[0] and not currents.any(axis=0).all():
        raise InputError(
            f"it seems cut short at {end}: expected {earlier[0]} readings of the last drive, "
            f"as of the others, but found {last}"
        )


def _frame_rows(table: Table, request: Request, unit: str | None, ohms: bool) -> Raw:
    """Voltages are scaled to one current, whether a row is a frame, a drive or a reading."""
    within(width := len(table.voltages), MAX_READINGS, "readings a frame")
    currents = _currents(table, list(islice(table.body(), 1000)))
    amplitude = (
        np.median(currents[np.nan_to_num(currents) != 0]) if np.nan_to_num(currents).any() else 0
    )

    def lines() -> Iterator[Array]:
        for row in _ordered(table):
            values = table.values([row])[0]
            if "current" in table.roles and not ohms:
                values = finite(values) * (amplitude / (_currents(table, [row])[0] or np.nan))
            yield values

    if table.voltages[0].quad:
        quads = np.array([column.quad or (0,) * 4 for column in table.voltages], dtype=float)
        places = [f"column {column.place + 1}" for column in table.voltages]
        raw = _numbered(quads, places, "one frame a row", lines, request)
    else:
        views = _successive(table, lines, request)
        if table.length > min(ELECTRODES[-1] ** 2, MAX_HELD_VALUES // table.width):
            views.insert(0, View("one frame a row", lines))
        elif not (views and "frame" in table.roles):
            views[:0] = views_of(finite(np.array(list(lines()))))
            if table.length > width < 4 and np.ptp(currents) > 0 and not ohms:
                note = "The currents scatter more than the readings do, so their median is used."
                steady = views_of(table.values(list(_ordered(table))))
                views += [replace(view, note=note, handicap=1.2) for view in steady]
        named = re.search(r"\b(frame|t|time)\b", table.voltages[0].name) or table.partners
        if named or "frame" in table.roles or ("time" in table.roles and width >= SMALLEST_FRAME):
            request = request.setting(columns=("voltage",))  # frames, however unlike
        raw = read_bare(views, request, unit, strict=True)
        _check_labels(table, raw)
    if "time" in table.roles:
        step = max(len(raw.currents) // width, 1)
        raw.times = table.times(islice(table.body(), 0, max(table.length - step + 1, 1), step))
    return raw.driven_by(amplitude, None) if "current" in table.roles else raw


def _ordered(table: Table) -> Iterator[Row]:
    """The rows in the order of their labels, unless each row is a frame."""
    if not table.labels or len(table.voltages) >= 2 * SMALLEST_FRAME:
        yield from table.body()
        return
    size, moved = 0, False
    for rows in table.parts():
        ordered = sorted(rows, key=table.label_of)
        if moved and len(rows) < size:
            raise InputError("its labels start and end within a frame; cut it to whole frames")
        size, moved = len(rows), ordered != rows
        yield from ordered


def _successive(table: Table, lines: Frames, request: Request) -> list[View]:
    """Frames that follow one another, at the length that parts them or else at a usual one."""
    width = len(table.voltages)
    total = width * (sum(1 for _ in table.body()) if "frequency" in table.roles else table.length)
    parted = {width * rows for rows in (table.period, table.cycle) if rows}
    counts = [request.electrodes] if request.electrodes else [8, 16, 32]
    usual = {len(quads) for n in counts for quads in selections(n, 0, 0, "from_first")[:3]}
    sizes = parted | {size for size in usual if total % size == 0 and total not in usual}
    if "frame" in table.roles and width < 2 * SMALLEST_FRAME:
        first, *later = (width * len(rows) for rows in table.parts())
        if any(size != first for size in later[:-1]) or max(later, default=0) > first:
            raise InputError(
                "its frames differ in length; see that it is whole and sorted by frame"
            )
        sizes = {first} if first > width else sizes

    def frames(size: int) -> Iterator[Array]:
        values = chain.from_iterable(lines())
        while len(frame := np.array(list(islice(values, size)))) == size:
            yield frame

    cut = "The last frame is cut short and left out."
    return [
        View(
            f"frames of {size} values in turn",
            partial(frames, size),
            warning=cut * bool(total % size),
        )
        for size in sorted(sizes)
        if SMALLEST_FRAME <= size <= min(total - 1, MAX_READINGS)
        and ((size > width and size % width == 0) or table.length == 1)
    ]


def _check_labels(table: Table, raw: Raw) -> None:
    """Refuse an inferred layout that contradicts the pairs named by rows, columns or text."""
    readings, count = raw.currents.shape
    drives = np.array(table.titles.drives or [0])
    fits = (
        len(set(drives)) < 4 or (drives - min(drives[0], 1) == np.arange(len(drives)) % count).all()
    )
    rows = islice(_ordered(table), max(readings // len(table.voltages), count))
    for labels in map(table.label_of, rows), (column.label for column in table.voltages):
        pairs = [own[:2] for own in labels if len(own) > 1]
        if 4 <= len(set(pairs)) == len({pair[0] for pair in pairs}) and np.max(pairs) <= count:
            ends = np.eye(count + 1, count)[pairs - np.min(pairs).clip(max=1)].any(axis=1)
            step = max(readings // len(pairs), 1)
            fits &= any(
                np.array_equal(ends, carrying(v[::step])) for v in (raw.currents, raw.measures)
            )
    if not fits:
        raise InputError(
            "it names pairs of electrodes in another order than its values seem to have; give "
            "every reading its four electrodes, in the columns drive and measure"
        )


def _numbered(quads: Array, places: list[str], form: str, frames: Frames, request: Request) -> Raw:
    valid = ((quads % 1 == 0) & (quads >= 0)).all(axis=1)
    valid &= (quads[:, 0] != quads[:, 1]) & (quads[:, 2] != quads[:, 3])
    if not valid.all():
        raise InputError(f"{places[valid.argmin()]}: expected two pairs of electrode numbers")
    base, electrodes = min(int(quads.min()), 1), request.electrodes
    count = int(quads.max()) + 1 - base
    if electrodes and count < electrodes and len(np.unique(quads)) >= electrodes - 2:
        count = electrodes  # the last electrode or two were not used
    check_electrodes(count, electrodes)
    note = f"Read as {form}, with {count} electrodes and {len(quads)} readings."
    raw = Raw.from_quads(quads.astype(int) - base, count, frames, note)
    if base == 0:
        raw.notes.append("The file counts electrodes from 0; its electrode 0 is number 1 here.")
    return raw
