"""The columns by which a table rejects its own readings: marks, words and stated errors."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from polyeit.imaging.readers.cells import Row, is_word
from polyeit.imaging.readers.columns import Column
from polyeit.imaging.readers.grid import Grid, reals
from polyeit.imaging.readers.quantities import UNITS, Unit
from polyeit.numerics.common import Array, InputError

Verdict = Callable[[Sequence[Row], Array], Array]
"""From rows and their readings (rows, columns) to a mask of the rows that are rejected."""

_GOOD = "valid|ok|okay|good|accept(ed)?|used?|keep|included?|pass(ed)?"
_BAD = (
    "invalid|reject(ed)?|bad|exclude[d]?|outlier|discard(ed)?|fail(ed|ure)?|ignored?|removed"
    "|overload(ed)?|overflow|saturated|faulty?|dropped"
)
_CONDEMNING = re.compile(rf"({_BAD}|error|err|nok|not ({_GOOD}))\b(?! ?[=:]? ?(0|no|false)\b)")
_YES, _NO = (
    re.compile(r"1([.,]0*)?(e\+?0+)?|true|yes|[tyx]"),
    re.compile(r"0([.,]0*)?(e\+?0+)?|false|no|[fn]"),
)
_MARK = re.compile(rf"(?!pass$)(is ?)?(({_GOOD})|{_BAD})( flag)?")  # a pass may be a round
_ERROR = re.compile(
    r"((rel|relative|abs|absolute|r|u|v|res|resistance|voltage|recip\w*|stack\w*) ?)?"
    rf"(?P<word>err|error|dev|std|stdev|sd)( rel| percent| pct| {'| '.join(UNITS)})?"
)
# The fit takes the noise from the readings, so cannot allow for a few that are far worse.
_FAR_WORSE, _LARGE_ERROR = 3, 0.05


def is_judge(column: Column) -> bool:
    return bool(_MARK.fullmatch(column.name) or _ERROR.fullmatch(column.name))


def verdict_of(grid: Grid, column: Column, unit: Unit | None) -> Verdict | None:
    """What a column that has no other use says of each row. unit: that of the readings."""
    cells = {cell.lower() for cell in grid.cells(column)}
    words = any(map(is_word, cells))
    if (error := _ERROR.fullmatch(column.name)) and not words:
        return _by_error(grid, column, error["word"], unit)
    if named := _MARK.fullmatch(column.name):
        keeping, rejecting = (_YES, _NO) if named[3] else (_NO, _YES)
        if named[3] and "x" in cells:  # a tick keeps its row
            rejecting = re.compile("")
        return partial(_by_mark, column, keeping, rejecting)
    unclear = not all(re.fullmatch(_GOOD, cell) or _CONDEMNING.match(cell) for cell in cells)
    graded = "quality" in column.name and len(cells) <= 4  # a finer scale is no verdict
    flagged = graded or re.search(r"\b(flags?|status|qc|validity)\b", column.name)
    if unclear and flagged and len(cells) > 1:
        raise InputError(
            f"the column {column.title} may mark rejected rows; name it valid if 0 rejects a row, "
            "rejected if 1 does, or else skip, in data.columns"
        )
    return partial(_by_mark, column, None, None) if words or not cells else None


def _by_mark(
    column: Column,
    keeping: re.Pattern[str] | None,
    rejecting: re.Pattern[str] | None,
    rows: Sequence[Row],
    values: Array,
) -> Array:
    def rejects(line: int, cell: str) -> bool:
        if _CONDEMNING.match(cell) or (rejecting and rejecting.fullmatch(cell)):
            return True
        if keeping and cell and not (keeping.fullmatch(cell) or re.fullmatch(_GOOD, cell)):
            raise InputError(
                f"line {line}: expected 0 or 1 in the column {column.title}; correct it, or name "
                "that column skip in data.columns"
            )
        return False

    return np.array([rejects(line, cells[column.place].strip().lower()) for line, cells in rows])


def _by_error(grid: Grid, column: Column, word: str, unit: Unit | None) -> Verdict | None:
    stated, own = np.abs(reals(grid.head, [column])), column.unit("voltage")
    if not np.isfinite(stated).any() or (column.units and not own):
        return None
    usual = np.nanmedian(stated)
    percent = re.search("percent|pct", column.name) or (word == "dev" and not own)
    absolute = own or (
        not percent and re.search(r"abs|st?d", column.name) and "rel" not in column.name
    )
    if own and own.base != (unit.base if unit else own.base):
        return None
    # No survey is usually 30% wrong, so such numbers are percentages.
    size = own.size / unit.size if own and unit else 1.0
    size = size if absolute else 0.01 if percent or usual > 0.3 else 1.0

    def rejected(rows: Sequence[Row], values: Array) -> Array:
        errors = np.abs(reals(rows, [column])[:, 0])
        large = errors * size > _LARGE_ERROR * (np.abs(values).max(axis=1) if absolute else 1)
        return large & (errors > _FAR_WORSE * usual)

    return rejected
