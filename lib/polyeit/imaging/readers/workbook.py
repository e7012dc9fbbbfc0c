"""An xlsx workbook, whose one sheet of numbers is read as delimited text."""

import operator
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import Any

from polyeit.imaging.readers.cells import HEAD_ROWS, UNSAVED, Sheet, is_number
from polyeit.imaging.readers.limits import (
    MAX_LINES,
    MAX_LOADED_BYTES,
    SMALLEST_FRAME,
    check_archive,
    parsing,
    within,
)
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.quantities import unit_of
from polyeit.numerics.common import InputError

_HIDDEN = re.compile(rb"<(?:\w+:)?(?:row|col) [^<>]*hidden=.(?:1|true)")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].')
_CONDITION = re.compile(r"\[([<>]=?|=|<>)(-?\d+\.?\d*(?:[eE][-+]?\d+)?)\]")
_COMPARISONS = {"<": operator.lt, "=": operator.eq, ">": operator.gt}
_START = datetime(2000, 1, 1)  # the day on which `clock` puts a time without a date


def recognises(start: bytes) -> bool:
    return start.startswith(b"PK\3\4")


def read(path: Path, request: Request) -> Sheet:
    """The one sheet of numbers, or the one named. Its name and the sheets of words are remarks."""
    check_archive(path)
    with _opened(path, values=False) as book:
        heads = {page.title: list(islice(_lines(page), 2 * HEAD_ROWS)) for page in book}
        counts = {title: _count_numbers(head) for title, head in heads.items()}
        titles = [title for title, count in counts.items() if 0 < count == max(counts.values())]
        name = request.options.variable or (titles[0] if len(titles) == 1 else "")
        if not titles:
            raise InputError("expected a sheet with rows of numbers, but it has none")
        if not counts.get(name):
            raise InputError(f"name one of its sheets {titles} as FILE:NAME or in data.variable")
        lines = list(_lines(book[name]))
    if any(UNSAVED in line for line in lines):
        with _opened(path, values=True) as book:
            saved = list(_lines(book[name]))
        # A formula may give an empty cell, but a workbook with no values was never calculated.
        if any(a.replace(UNSAVED, "") != b for a, b in zip(lines, saved, strict=False)):
            lines = saved
    width = max(line.count("\t") for line in lines)  # a sheet omits empty cells at the end
    padded = [line and line + "\t" * (width - line.count("\t")) for line in lines]
    others = [head for title, head in heads.items() if title not in (name, *titles)]
    note = f"Only one of its {len(heads)} sheets is used." if len(heads) > 1 else ""
    if _hides_cells(path):
        note += " The workbook has hidden rows or columns, which are read like the others."
    return Sheet(padded.__iter__, "\t", (name, *chain(*others)), note.strip())


def _hides_cells(path: Path) -> bool:
    """openpyxl tells this only of a workbook that it holds whole."""
    with parsing("an xlsx workbook"), zipfile.ZipFile(path) as archive:
        pages = (name for name in archive.namelist() if "worksheets/" in name)
        return any(_HIDDEN.search(archive.read(name)) for name in pages)


@contextmanager
def _opened(path: Path, values: bool) -> Iterator[Any]:
    from openpyxl import load_workbook  # slow to import, and seldom needed

    # Its warnings are about styles that we never use.
    with (
        parsing("an xlsx workbook"),
        path.open("rb") as file,
        warnings.catch_warnings(action="ignore"),
    ):
        book = load_workbook(file, read_only=True, data_only=values, keep_links=False)
        with closing(book):
            yield book


def _count_numbers(lines: list[str]) -> int:
    """Up to as many as make a frame."""
    cells = (cell for line in lines for cell in line.split("\t"))
    return len(list(islice(filter(is_number, cells), SMALLEST_FRAME)))


def _lines(page: Any) -> Iterator[str]:
    page.reset_dimensions()  # some programs write them wrongly
    size = 0
    for number, row in enumerate(page.rows, 1):
        line = "\t".join(map(_text, row))
        within(number, MAX_LINES, "lines")
        within(size := size + len(line), MAX_LOADED_BYTES, "bytes unpacked")
        yield line


def _text(cell: Any) -> str:
    """Its value, with any unit that its number format shows, as `0.00" mV"` does."""
    if cell.data_type == "f" or cell.value is None:
        return UNSAVED if cell.value else ""
    if isinstance(value := cell.value, datetime) and value.year == 1900:  # a time past midnight
        value -= datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        return str(_START + value)
    if cell.data_type == "n":
        for condition, divisor, unit in _sections(cell.number_format):
            if not condition or any(
                _COMPARISONS[c](value, float(condition[2])) for c in condition[1]
            ):
                if divisor > 1 and not unit:
                    raise InputError(
                        f"the number format {cell.number_format!r:.60} of {cell.coordinate} shows "
                        f"its value divided by {divisor:,}, in no known unit; use a plain format"
                    )
                value = f"{value / divisor if divisor > 1 else value} {unit}".strip()
                break
    return re.sub(r'[\t\n"]', " ", str(value))


@lru_cache
def _sections(number_format: str) -> list[tuple[re.Match[str] | None, int, str]]:
    """For each part of a format: when it applies, what it divides by, and the unit that it shows.

    Each comma after the digits divides by 1000. A bare k or M after it shows the same value.
    """
    sections = []
    for part in re.findall(r'(?:"[^"]*"|\\.|[^;])+', number_format):
        commas = re.search(r"[0#?](,+)(?![0#?,])", _LITERAL.sub(" ", part))
        words = re.sub(r"^.*[0#?],*|General", "", _LITERAL.sub(r"\1\2", part)).strip(" )")
        divisor = 1000 ** len(commas[1]) if commas and words not in ("k", "K", "M") else 1
        sections.append((_CONDITION.search(part), divisor, words if unit_of(words) else ""))
    return sections
