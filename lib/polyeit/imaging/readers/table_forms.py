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
from polyeit.imaging.readers.labelled import read_labelled
from polyeit.imaging.readers.layouts import are_counts, selections
from polyeit.imaging.readers.limits import (
    ELECTRODES,
    MAX_HELD_VALUES,
    MAX_READINGS,
    SMALLEST_FRAME,
    within,
)
from polyeit.imaging.readers.numbering import numbered
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.quantities import COUNTS, only_unit, peak_in
from polyeit.imaging.readers.tables import Table
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.measurement.patterns import carrying, disk_transfer

_EVERY_PAIR = {count * (count - 1) // 2: count for count in ELECTRODES}


def read_array(
    values: Array, request: Request, unit: str | None = None, reopen: Reopen = None
) -> Raw:
    """Bare frames, or the table that data.columns describes."""
    if request.options.columns and values.squeeze().ndim == 2:
        within(values.size, MAX_HELD_VALUES, "values in an array with data.columns")
        title = [[f"# in {unit}"]] if unit else []
        return read_table(Sheet.of([*title, *values.squeeze()]), None, request)
    _check_not_pairs(values)
    return read_bare(views_of(values, reopen), request, unit)


def read_table(
    sheet: Sheet, path: Path | None, request: Request, centres: Array | None = None
) -> Raw:
    """centres: those that the file lists for its electrodes, from number 1 on, in cm."""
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
        raw = read_labelled(table, request, ohms, centres)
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
    if unused := [
        (sure and c.name) or f"number {c.place + 1}" for c in table.unused if c not in table.judges
    ]:
        notes.append(f"These columns are not used: {', '.join(unused):.300}.")
    if table.frequency and ("frequency" in table.roles or first.hertz):
        notes.append(f"Only the readings at {table.frequency:g} Hz are used.")
    return notes


def _frame_rows(table: Table, request: Request, unit: str | None, ohms: bool) -> Raw:
    """Voltages are scaled to one current, whether a row is a frame, a drive or a reading."""
    within(width := len(table.voltages), MAX_READINGS, "readings a frame")
    currents = table.currents(list(islice(table.body(), 1000)))
    amplitude = (
        np.median(currents[np.nan_to_num(currents) != 0]) if np.nan_to_num(currents).any() else 0
    )

    def lines() -> Iterator[Array]:
        for row in _ordered(table):
            values = table.values([row])[0]
            if "current" in table.roles and not ohms:
                values = finite(values) * (amplitude / (table.currents([row])[0] or np.nan))
            yield values

    if table.voltages[0].quad:
        quads = np.array([column.quad or (0,) * 4 for column in table.voltages])
        places = [f"column {column.place + 1}" for column in table.voltages]
        raw = numbered(quads, places, "one frame a row", lines, request)
    else:
        if width in _EVERY_PAIR:
            _check_not_pairs(next(lines()))
        elif width * table.length in _EVERY_PAIR:
            _check_not_pairs(np.array(list(lines())))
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


def _check_not_pairs(values: Array) -> None:
    """Refuse the resistances of every pair of electrodes, which can pass for bare frames."""
    if not (count := _EVERY_PAIR.get(values.size)) or values.dtype.kind not in "iufc":
        return
    sizes = np.abs(np.nan_to_num(finite(values))).ravel()
    for one, other in np.triu_indices(count, 1), np.tril_indices(count, -1):
        contacts = np.eye(count)[one] + np.eye(count)[other]
        terms = np.c_[contacts, disk_transfer(count)[one, other]]
        left = sizes - terms @ np.linalg.lstsq(terms, sizes)[0]
        # A contact at each end and the distance explain nearly all of them, and little of a frame.
        if np.var(left) < 0.15 * np.var(sizes):
            raise InputError(
                f"its values seem to be two-electrode readings of {count} electrodes; give each a "
                "row, with its electrodes in the columns source and sink"
            )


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
