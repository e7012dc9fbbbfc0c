"""The cells of delimited text, and the numbers in them."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from polyeit.imaging.readers.limits import MAX_LINE_LENGTH, SMALLEST_FRAME, parsing, within
from polyeit.imaging.readers.quantities import DIGITS, number, quantity
from polyeit.imaging.readers.text import lines
from polyeit.numerics.common import Array, InputError

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""

HEAD_ROWS = 200
"""How far down a header may stand."""
UNSAVED = "#UNSAVED!"
"""Stands for a formula whose value the workbook lacks."""

_NUMBER = re.compile(rf"[-+−]?{DIGITS}", re.ASCII)
_COMPLEX = re.compile(
    rf"\(?(?:([-+−]?{DIGITS}) ?(?=[-+−]))?\+?([-+−]?) ?({DIGITS})[ijIJ]\)?", re.ASCII
)
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_MISSING |= {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity")}
# A row of totals is a comment, and a spreadsheet's #DIV/0! is none.
_COMMENT = re.compile(
    r'\s*"?(%|//|```|#(?!(?i:n/a)|[A-Z/0]+[!?])|(?i:totals?|sum|mean|average) *([,;|"\t]|$))'
)
_LABEL = re.compile(r"([^,;|\t\"]{0,80}(?:[:=>] |[^\W\d][:=])) *(?=[-+−]?\.?\d)")
_KEY = re.compile(r"(?:^|[\s,;|]+)([^\W\d][^\s,;|=:]*) ?[=:] *")
_SINGLE = re.compile(r"[^\s,;|]*(,\d+| [^\W\d]+)?[,;]?")
_MARKER = re.compile(r"(?i)\W*frame\W*\d+\W*")
_LIST = re.compile(r"(?:\w*\()?[\[{(<]+\s*(?=([-+.\deEnaj]+[,;\s]+){3})")
_LIST_END = re.compile(r",?\s*[\]})>]+([,;]?\s*$)?")


@dataclass(frozen=True)
class Sheet:
    """Lines of delimited text. Each call of `source` streams them afresh.

    remarks: words that stand elsewhere in the file, and count as titles. note: on its choice.
    keys: the names in lines such as `A=1 B=2`, which become a header.
    """

    source: Callable[[], Iterator[str]]
    delimiter: str
    remarks: tuple[str, ...] = ()
    note: str = ""
    keys: tuple[str, ...] = ()

    @classmethod
    def of(cls, rows: Iterable[Iterable[object]]) -> "Sheet":
        texts = ["\t".join(re.sub(r'[\t\n"]', " ", str(cell)) for cell in row) for row in rows]
        return cls(texts.__iter__, "\t")

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, with their numbers."""
        blank = f'{self.delimiter}" \t\n\f\xa0'
        return ((n, line) for n, line in enumerate(self.source(), 1) if line.lstrip(blank))

    def rows(self) -> Iterator[Row]:
        header = ["", *self.keys]
        for place, line in self.lines():
            if self.keys and _keys(line) == self.keys:
                yield from [(place - 1, header)] if header else []
                yield place, _KEY.split(line.strip().rstrip(",;"))[::2]
                header = []
            else:
                yield place, _split(line, self.delimiter)


def _keys(line: str) -> tuple[str, ...]:
    """The names in a line that has one value after each."""
    parts = _KEY.split(line[:1000].strip())
    return tuple(parts[1::2]) if all(map(_SINGLE.fullmatch, parts[2::2])) else ()


def text_sheet(path: Path) -> Sheet:
    head = [line[:2000] for line in islice(filter(str.strip, _unbracketed(path)), HEAD_ROWS)][-40:]
    for keys, count in Counter(map(_keys, head)).most_common(1):
        if len(keys) > 1 and count > SMALLEST_FRAME:
            return Sheet(lambda: lines(path), "\t", keys=keys)
    splits = {mark: [_split(line, mark) for line in head] for mark in "\t;|, "}
    delimiter = max(
        splits, key=lambda m: sum(len(c.strip()) for row in splits[m] for c in row if is_number(c))
    )
    _check_decimal_mark(splits[delimiter])
    return Sheet(lambda: _unbracketed(path), delimiter)


def _unbracketed(path: Path) -> Iterator[str]:
    """The lines, with each printed list of numbers bare and on the line where it starts."""
    source = lines(path)
    for line in source:
        joined = 0
        if any(mark in line for mark in "[{(<") and (start := _LIST.search(line)):
            while not _LIST_END.search(line, start.end()) and (more := next(source, None)):
                line, joined = f"{line.rstrip()} {more.lstrip()}", joined + 1
                within(len(line), MAX_LINE_LENGTH, "characters a line")
            inside = _LIST_END.split(line[start.end() :])[0]
            if len(re.findall(DIGITS, inside[:200])) > 4:  # fewer are a label or an index
                line = line[: start.start()] + _LIST_END.sub("", line[start.end() :], 1)
        yield from [line, *[""] * joined]


def is_number(cell: str) -> bool:
    """Readings and lengths may carry a unit. A frequency or a current may head a column."""
    cell = cell.strip()
    if _NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell) or cell == UNSAVED:
        return True
    found = None if cell[:1].isalpha() else quantity(cell)
    return found is not None and found[1].kind in ("voltage", "length")


def is_word(cell: str) -> bool:
    return not is_number(cell) and cell.strip().lower() not in _MISSING


def is_comment(start: str) -> bool:
    return not start[:1].isdigit() and _COMMENT.match(start) is not None


def is_data(cells: list[str]) -> bool:
    """Whether a row is mostly numbers, or marks them as missing."""
    found, words = sum(map(is_number, cells)), sum(map(is_word, cells))
    missing = not words and any(cell.strip(" \n-") for cell in cells)
    return not is_comment(cells[0]) and (found > words or missing)


def numbers(rows: Sequence[Row], columns: Sequence[int]) -> Array:
    """The values (rows, columns), complex if any is; NaN for those marked as missing."""
    text = "\n".join([cells[column] for _, cells in rows for column in columns])
    # Python would read 1_2 as twelve, and as complex numbers a lone j or an accountant's (3).
    text, size = text.replace(",", ".").replace("i", "j"), len(rows) * len(columns)
    kind = complex if "j" in text and len(re.findall(r"[\d.]j", text)) == size else float
    if "_" not in text:
        with suppress(ValueError):
            return np.array(text.split("\n"), dtype=kind).reshape(len(rows), len(columns))
    return np.array([[_value(row, column) for column in columns] for row in rows])


def _value(row: Row, column: int) -> complex:
    line, cells = row
    cell, place = cells[column].strip(), f"line {line}, column {column + 1}"
    if _NUMBER.fullmatch(cell):
        return number(cell)
    if parts := _COMPLEX.fullmatch(cell):
        return complex(number(parts[1] or "0"), number(parts[2] + parts[3]))
    if cell.lower() in _MISSING:
        return np.nan
    if cell == UNSAVED:
        raise InputError(
            f"{place}: its formulas have no saved values; open it in a spreadsheet and save it"
        )
    # A line of words may be about a patient, so is not quoted.
    raise InputError(f"{place}: expected a number" + f", not {cell[:40]!r}" * is_data(cells))


def _split(line: str, delimiter: str) -> list[str]:
    if len(line) < 40 and _MARKER.fullmatch(line):
        return [line.strip()]
    if (":" in line or "=" in line) and (start := _LABEL.match(line)):  # as in a log
        rest = _split(line[start.end() :], delimiter)
        if is_number(rest[0]) and "=" not in line[start.end() :]:
            return [start[1], *rest]
    if delimiter == " ":
        return _words(line) if re.search(r'[(\["]| [^-+.,\d\s]', line) else line.split() or [""]
    cells = line.rstrip("\n").split(delimiter)
    if '"' in line:
        with parsing("a table"):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    packed = len(line) > 40 * len(cells) and (cells[1:] or '"' in line)
    return [part for cell in cells for part in _unpacked(cell)] if packed else cells


def _words(line: str) -> list[str]:
    """Cells that spaces part. A unit stays with its name or number."""
    cells: list[str] = []
    for word in re.findall(r'"[^"]*"|\([^()]{1,20}\)(?!\S)|\S+', line):
        unit = re.fullmatch(r"(?i)[(\[][^\W\d][\w .·*]*[)\]]|units?", word)
        if cells and (unit or (word[0].isalpha() and quantity(f"{cells[-1]} {word}"))):
            cells[-1] += f" {word}"
        else:
            cells += _unpacked(word.strip('"')) if word[0] == '"' else [word]
    return cells or [""]


def _unpacked(cell: str) -> list[str]:
    """The values of a cell that holds a whole frame; or else that cell."""
    text = re.sub(r"^\s*[A-Za-z]{3,}s:", "", cell).strip()  # as in "magnitudes:"
    values = re.split(r"\s*[;|]\s*|,?\s+" if re.search(r"[;|]|\d \S", text) else r",\s*", text)
    whole = len(values) >= SMALLEST_FRAME and not any(map(is_word, values[1:]))
    return values if whole and '"' not in cell else [cell]


def _check_decimal_mark(rows: list[list[str]]) -> None:
    """Refuse numbers in which a comma or point may group thousands."""
    columns = [
        [c.strip() for c in column if is_number(c)] for column in zip_longest(*rows, fillvalue="")
    ]
    if len(columns) < SMALLEST_FRAME:  # a column of whole currents says nothing of the voltages
        columns = [column for column in columns if not all(map(str.isdigit, column))]
    cells = [cell for column in columns for cell in column]
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    for marked, rivals in ((commas, points), (points, commas)):
        whole_numbers = not rivals and any(len(c) == 3 and c.isdigit() for c in cells)
        clash = rivals and not all(map(_GROUPED.fullmatch, rivals))
        if marked and (clash or whole_numbers) and all(map(_GROUPED.fullmatch, marked)):
            raise InputError(
                f"{marked[0]!r} may have a decimal mark or a thousands separator; "
                "save it with one decimal mark, more decimals and no grouping"
            )


def counts_up(cells: list[str]) -> bool:
    """Whether cells count up by ones, from 0 or 1."""
    found = [cell.strip() for cell in cells]
    return any(found == [str(i + base) for i in range(len(found))] for base in (0, 1))


def clock(cell: str) -> float:
    """The seconds in an ISO date or a time of day; NaN for other words."""
    cell = cell.strip("[]-> ")  # as a log sets it off
    try:
        moment = datetime.fromisoformat(f"2000-01-01 {cell:0>8}" if ":" in cell[:3] else cell)
    except ValueError:
        return np.nan
    return (moment - datetime(2000, 1, 1, tzinfo=moment.tzinfo and UTC)).total_seconds()


def filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)
