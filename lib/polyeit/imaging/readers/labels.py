"""The columns of a table that label its rows, by naming electrodes or by numbering readings."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain, groupby, pairwise

import numpy as np

from polyeit.imaging.readers.cells import clock, is_word
from polyeit.imaging.readers.columns import QUAD, Column
from polyeit.imaging.readers.grid import Grid, reals
from polyeit.imaging.readers.limits import ELECTRODES, SMALLEST_FRAME
from polyeit.imaging.readers.quantities import number
from polyeit.numerics.common import InputError

PACKING = 10_000
"""Some programs write the pair a, b as one number, PACKING a + b."""
NOT_NUMBERS = (
    "expected two pairs of electrode numbers. If these are positions along a line, replace each "
    "by its electrode's number"
)

_MONTH = re.compile(r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_POSITION = re.compile(
    r"(x|pos|position) ?([abmn]|[cp] [12])( c?m)?|[abmn] ?(x|c?m|x c?m)|spa [1-4]"
)
_DAMAGED_NUMBER = re.compile(r"[^:=]*\d[.,]\d{3}[^:=]*")


@lru_cache(maxsize=8192)
def label(cell: str) -> tuple[int, ...]:
    """The whole numbers in a label such as `7`, `E5` or `5-6`, unless it was turned into a date."""
    with suppress(ValueError):
        if (value := number(cell)) % 1 == 0 and abs(value) < 1e9 and "_" not in cell:
            return (int(value),)
    return () if _MONTH.search(cell) else tuple(map(int, re.findall(r"[0-9]{1,9}", cell[:80])))


def unbroken(labels: set[tuple[int, ...]]) -> bool:
    """Whether they are five or more lone numbers, with none missing between them."""
    return {*map(len, labels)} == {1} and max(labels)[0] - min(labels)[0] == len(labels) - 1 > 3


def only_counts(cells: list[str]) -> bool:
    found = list(map(label, cells))
    return unbroken(set(found)) and found == sorted(set(found))


def is_packed(cells: Sequence[str]) -> bool:
    pairs = {divmod(int(c), PACKING) if c.isdecimal() and len(c) < 8 else (0, 0) for c in cells}
    return len(pairs) > 1 and all(0 < a != b and 0 < b < 1000 for a, b in pairs)


def two_electrodes(grid: Grid, columns: list[Column]) -> list[Column]:
    """The columns of a pair that both drives and measures, if each row is such a reading."""
    named = [c for role in ("source", "sink") for c in columns if c.electrode == role]
    free = [c for c in columns if not c.role and not only_counts(grid.cells(c))]
    for own in [named] if len(named) == 2 else [free[:1], free[:2]]:
        pairs = [sum((label(cells[c.place]) for c in own), ()) for _, cells in grid.head]
        if not 0 < len(columns) - len(own) < 6 or any(
            len(set(p)) != 2 or len(p) != 2 for p in pairs
        ):
            continue
        count, distinct = len(set(chain(*pairs))), len(set(pairs))
        # Other labels of two numbers never make up every pair, each one way round.
        every = len(set(map(frozenset, pairs))) == distinct >= 0.95 * count * (count - 1) / 2
        plain = own is named or len(own) == 1
        others = any(c.electrode and not c.role for c in columns if c not in own)
        varied = distinct > max(count, SMALLEST_FRAME) and 2 * len([*groupby(pairs)]) > len(pairs)
        if varied and (every or plain) and not others:
            return own
    return []


def find_labels(grid: Grid, columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """By their cells: the columns of labels, the drive's first; and those that may hold values."""
    if pair := two_electrodes(grid, columns) if grid.width < SMALLEST_FRAME else []:
        grid.notes.append("Each row names two electrodes, which both drive and measure.")
        return pair * 2, [column for column in columns if column not in pair]
    if sum(is_packed(grid.cells(column)) for column in columns[:4]) == 2:
        raise InputError(
            f"its pairs of electrodes seem packed as {PACKING} a + b; write each as a-b, or give "
            "each electrode a column"
        )
    if sum(bool(_POSITION.fullmatch(column.name)) for column in columns) >= 4:
        raise InputError(
            "its electrodes are given as positions along a line; replace each by its number, "
            "from 1, in columns named a, b, m and n"
        )
    tall = grid.width < SMALLEST_FRAME <= len(grid.head) and len(grid.head) > 2 * grid.width
    labels, whole, kept = list[Column](), list[Column](), list[Column]()
    for k, column in enumerate(columns):
        inner = not tall and 3 <= k < len(columns) - 3 and kept
        if inner or column.part or column.role not in (None, "voltage", "current"):
            kept.append(column)
            continue
        cells = grid.cells(column)
        words = 2 * sum(map(is_word, cells)) > len(cells)
        if words and not column.electrode and np.isfinite(list(map(clock, cells))).all():
            kept.append(column._replace(role="time"))
        elif len(cells) == len(grid.head) and _are_labels(cells, column, words):
            labels += [] if only_counts(cells) else [column]
        elif tall and column.role != "current" and not any(map(is_word, cells)):
            steps = np.diff(values := reals(grid.head, [column])[:, 0])
            if np.isin(values, range(ELECTRODES.stop)).all() and steps.any():
                whole.append(column)
            elif cells and not (steps >= 0).all():  # no frame is empty, constant or only rises
                kept.append(column)
        elif _DAMAGED_NUMBER.fullmatch(cells[0]) if words else (cells or column.name or kept):
            kept.append(column)
    kept = kept or columns[-1:]
    return _in_order(grid, [c for c in labels if c not in kept], whole), kept


def _are_labels(cells: list[str], column: Column, words: bool) -> bool:
    """Whether each cell has one number of an unbroken run, or as many electrodes as the rest."""
    found = set(map(label, cells))
    if len(sizes := set(map(len, found))) != 1 or max(sizes) < 2:
        # A converter's noise fills a run too, but wanders to and fro, far from 0 or 1.
        steps = set(pairwise(cell for cell, _ in groupby(cells)))
        counted = words or len(steps) <= len(found) or min(found) in ((0,), (1,))
        return column.role != "current" and unbroken(found) and counted
    electrodes = np.array(list(found))
    varied = min(len(set(numbers)) for numbers in electrodes.T) >= 4
    return bool((words or column.electrode) and varied and electrodes.max() < ELECTRODES.stop)


def _in_order(grid: Grid, labels: list[Column], whole: list[Column]) -> list[Column]:
    """Four lone numbers are a reading's electrodes. Otherwise the drive changes least often."""
    sizes = {column: len(label(grid.cells(column)[0])) for column in labels}
    several = [column for column in labels if sizes[column] > 1]
    lone = sorted({*labels, *whole} - {*several})
    if grid.width > len(lone) >= 4:
        names = f"{', '.join(QUAD)} and voltage"
        if grid.header or grid.width > 5 or lone[-1].place > 3:
            raise InputError(f"expected a header that names {names}, or data.columns")
        grid.notes.append(f"The columns are taken to be {names}.")
        return lone
    if sum(sizes.values()) > 4:  # beside two pairs, a lone number only counts the rows
        labels = several
    if sum(sizes[column] for column in labels) != 4:
        labels.sort(key=lambda column: len(list(groupby(grid.cells(column)))))
    return sorted(labels, key=lambda c: {"drive": 0, "measure": 2}.get(c.electrode or "", 1))
