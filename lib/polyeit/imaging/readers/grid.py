"""A sheet's shape: its titles, header and rows of numbers, and the units among those numbers."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest

from polyeit.imaging.readers import columns as names
from polyeit.imaging.readers.assemble import finite
from polyeit.imaging.readers.cells import (
    HEAD_ROWS,
    Row,
    Sheet,
    counts_up,
    filled,
    is_comment,
    is_data,
    is_number,
    is_word,
    numbers,
)
from polyeit.imaging.readers.columns import Column
from polyeit.imaging.readers.limits import MAX_FRAMES, MAX_LINES, SMALLEST_FRAME, within
from polyeit.imaging.readers.quantities import Unit, quantity, unit_of
from polyeit.imaging.readers.titles import Titles
from polyeit.numerics.common import Array, InputError

_NAMED = 12  # lines in one note
_SAMPLE_CELLS = 50_000  # enough for a frame of 64 electrodes, at one reading a row


class Grid:
    """given: the names in data.columns, which take the place of the header's.

    above: the rows of the titles. head: the first rows of numbers.
    length: the count of all. period: the rows between blank lines, comments
    or markers, if those come at even steps. titles: what all the lines of words state.
    """

    def __init__(self, sheet: Sheet, given: Sequence[str] = ()) -> None:
        self._sheet, self.warnings = sheet, list[str]()
        self.notes = [sheet.note] if sheet.note else []
        self.above, self.header, head = _parts(list(islice(sheet.rows(), HEAD_ROWS)))
        texts = [
            " ".join(c for c in cells if c.strip() != "-")
            for cells in zip_longest(*self.header, fillvalue="")
        ]
        self._start = head[0][0]
        self.width = filled(texts) or max(filled(cells) for _, cells in head)
        # Counted unsplit, so that a file past a limit is refused at once.
        lines = (n >= self._start and not is_comment(line) for n, line in sheet.lines())
        count = sum(islice(lines, MAX_LINES + HEAD_ROWS + 1))
        within(count, MAX_LINES, "lines")
        within(count * (self.width >= SMALLEST_FRAME), MAX_FRAMES, "frames")
        self._survey(self.above)
        for text in filter(re.compile(r"\d ?[mμµu]A").search, texts):  # as in "U at 5 mA"
            self.titles.add(text)
        texts = texts[: self.width] or [""] * self.width
        self.columns = [Column.named(*pair) for pair in enumerate(texts)]
        if given:
            self.columns = names.renamed(self.columns, given)
        self._carried: dict[int, tuple[Unit, int | None]] = {}
        self.head = list(islice(self.rows(), HEAD_ROWS))
        self._find_units()
        self.head = list(islice(self.rows(), max(HEAD_ROWS, _SAMPLE_CELLS // self.width)))

    def cells(self, column: Column) -> list[str]:
        """Those of the first rows that are not empty."""
        return [cell for _, cells in self.head if (cell := cells[column.place].strip())]

    def rows(self) -> Iterator[Row]:
        """The rows of numbers. Each value that has a unit of its own is put into its column's."""
        for line, cells in self._sheet.rows():
            if line >= self._start and self._is_row(cells):
                for place, (unit, beside) in self._carried.items():
                    cell = f"{cells[place]} {'' if beside is None else cells[beside]}"
                    if (found := quantity(cell)) and found[1].kind == unit.kind:
                        if (found[1].base == "ohm") != (unit.base == "ohm"):
                            raise InputError(f"line {line} mixes ohms with volts")
                        cells[place] = repr(found[0] * (found[1].size / unit.size))
                    elif is_number(cells[place]) and cells[place].strip(" 0.,"):
                        raise InputError(
                            f"line {line}, column {place + 1}: expected a unit such as "
                            f"{unit.symbol}, as the other rows have"
                        )
                yield line, cells

    def _is_row(self, cells: list[str]) -> bool:
        whole = len(cells) >= self.width and not "".join(cells[self.width :]).strip()
        words = not any(map(is_number, reversed(cells))) and any(map(is_word, cells))
        return whole and not (words or is_comment(cells[0]) or cells in self.header)

    def _survey(self, titles: list[Row]) -> None:
        """Words may follow the last row or part the rows evenly. That row may be cut short."""
        words, markers, odd = dict[str, int](), dict[int, Row](), list[Row]()
        self.length, gaps, last = 0, list[int](), self._start - 1
        for line, cells in self._sheet.rows():
            if line >= self._start and self._is_row(cells):
                for row in odd:
                    # A lone number between long rows counts or times the frames.
                    if is_data(row[1]) and not filled(row[1]) == 1 < self.width / 4:
                        raise self._fault(row)
                    markers.setdefault(self.length, row)
                gaps += [self.length] if line > last + 1 else []
                self.length, last, odd = self.length + 1, line, []
            elif line >= self._start:
                odd += [] if is_comment(cells[0]) or cells in self.header else [(line, cells)]
                if len(odd) > HEAD_ROWS or line == self._start:
                    raise self._fault((odd or [(line, cells)])[0])
                if not is_data(cells) and cells not in self.header:
                    words.setdefault(self._sheet.delimiter.join(cells), line)
        for index, (line, cells) in enumerate(odd):
            if is_data(cells) and (index or len(cells) > self.width):
                raise self._fault(odd[0])
            if is_data(cells):
                self.warnings.append(f"The last line, {line}, is cut short and left out.")
        lone = len(markers) == 1 and 2 * min(markers) != self.length
        if markers and (lone or not _period(list(markers), self.length)):
            raise self._fault(markers[min(markers)])
        self.period = _period(gaps, self.length)
        texts = [self._sheet.delimiter.join(cells) for _, cells in titles]
        self.titles = Titles([*texts, *words, *self._sheet.remarks])
        above, among = Titles(texts), Titles(words)
        between = Titles(text for text, line in words.items() if line < last)
        stated = Titles([*texts, *map(" ".join, self.header)]).units
        changes = {
            "unit": any(unit.kind == "voltage" for unit in between.units - stated),
            "current": among.values("current") and len(self.titles.values("current")) > 1,
            "frequency": among.values("frequency") and len(self.titles.values("frequency")) > 1,
        }
        if kind := next(filter(changes.get, changes), None):
            raise InputError(
                f"its {kind} changes in the lines of words between the rows; give it a column, "
                "or save each part as a file of its own"
            )
        if titles:
            first, last = titles[0][0], titles[-1][0]
            span = f"Lines {first} to {last} are" if titles[1:] else f"Line {first} is"
            self.notes.append(f"{span} taken for a title.{above}")
        if lines := list(map(str, words.values())):
            listing = ", ".join(lines[:_NAMED] + ["…"] * (len(lines) > _NAMED))
            self.notes.append(f"These lines of words are not used: {listing}.{among}")

    def _fault(self, row: Row) -> InputError:
        line, cells = row
        if not any(map(is_number, cells)):
            return InputError(f"line {line} has words among the rows of numbers")
        return InputError(f"line {line} has {len(cells)} values; expected {self.width}")

    def _find_units(self) -> None:
        """Units that stand in a column's own cells, or fill another column."""
        for column in [c for c in self.columns if c.role != "skip"]:
            cells = self.cells(column)[: HEAD_ROWS if self.width < 100 else 3]
            if found := next(filter(None, map(quantity, cells)), None):
                if not column.stem or found[1].kind in (column.role, "voltage", "length"):
                    self._carry(column, found[1], None, cells[0])
            elif cells and (unit := unit_of(cells[0])) and all(map(unit_of, cells)):
                others = [c for c in self.columns if c is not column and c.role != "skip"]
                others = [c for c in others if any(map(is_number, self.cells(c)))]
                owners = [c for c in others if c.role == unit.kind and c.part != "phase"]
                if unit.kind == "length" or self.width >= SMALLEST_FRAME:
                    owners = owners or [c for c in others if not c.role]
                elif not owners and len(unit.symbol) == 1 and unit.symbol != "V":
                    continue  # a letter may be anything
                for owner in owners or [c for c in others if c.place == column.place - 1]:
                    self._carry(owner, unit, column.place, cells[0])
                    self.columns[column.place] = column._replace(role="skip", name="")

    def _carry(self, column: Column, unit: Unit, beside: int | None, example: str) -> None:
        self._carried[column.place] = unit, beside
        self.columns[column.place] = column.measured_in(unit, example)


def reals(rows: Sequence[Row], columns: Sequence[Column]) -> Array:
    """The values (rows, columns), with NaN for any that are missing or out of range."""
    return finite(numbers(rows, [column.place for column in columns])).real


def _period(places: list[int], length: int) -> int | None:
    even = places and places == list(range(places[0], length, places[0] or 1))
    return places[0] if even else None


def _parts(head: list[Row]) -> tuple[list[Row], list[list[str]], list[Row]]:
    """The titles, the header's rows and the first rows of numbers."""
    if not head:
        raise InputError("it is empty")
    rows = [
        cells[1:] if cells[0].strip() in ("#", "%") and cells[1:] else cells for _, cells in head
    ]
    header = next((i for i, cells in enumerate(rows) if names.is_header(cells)), None)
    below = range(0 if header is None else header + 1, len(head))
    data = [i for i in below if not is_comment(head[i][1][0]) and any(map(is_number, rows[i]))]
    if not data:
        raise InputError(
            f"expected rows of numbers, but line {head[-1][0]} and those above have none"
        )
    if header is not None:
        data = [i for i in data if 2 * filled(rows[i]) > filled(rows[header])] or data
        names_end = header + 1 + (header + 1 < data[0] and names.only_units(rows[header + 1]))
        titles = head[:header] + head[names_end : data[0]]
        return titles, rows[header:names_end], [head[i] for i in data]
    data = _like_rows(rows, data) or [i for i in below if is_data(head[i][1])] or data
    width = max(filled(rows[i]) for i in data)
    data = data[next(k for k, i in enumerate(data) if 2 * filled(rows[i]) > width) :]
    data = data[len(rows[data[0]]) < width :]  # a log may start within a line
    first = rows[data[0]]
    labels = sorted(filter(is_number, first), key=lambda cell: cell.strip().zfill(9))
    if data[1:] and counts_up(labels):  # as pandas numbers the columns
        corner = not first[0].strip() and rows[data[1]][0].strip()
        if len(labels) > 6 or corner:
            return (
                head[: data[0]],
                [[""] * (width - len(first)) + first],
                [head[i] for i in data[1:]],
            )
    above = list(range(data[0]))[::-1]
    if width == 1 and above:  # over one column, a line is a header only if it is plainly one
        name = Column.named(0, " ".join(rows[above[0]]))
        plainly = (
            name.role == "voltage" and not re.search(r"\d|:", rows[above[0]][0])
        ) or name.name in ("r", "z")
        ohms = name.name.endswith("ohm")  # and not "Ohm's law"
        above = above[:1] if plainly and (name.obscure or not name.units or ohms) else []
    for i in above[:1]:
        if filled(rows[i]) == width - 1 > 1 and (is_word(first[0]) or width > 8):
            rows[i] = ["", *rows[i]]  # the column of labels has no name
        elif width >= SMALLEST_FRAME and not any(c.isdigit() for c in "".join(rows[i])):
            rows[i] = names.stretched(rows[i], width, header=True) or rows[i]
    room = range(width, len(first) + 1)
    chosen = [i for i in above[:1] if filled(rows[i]) in room and not is_data(rows[i])]
    if chosen and above[1:] and filled(upper := rows[above[1]]) == width:
        letters = all(len(cell) == 1 and cell.isalpha() for cell in upper)
        chosen = [above[1]] * (letters or names.only_units(rows[above[0]])) + chosen
    for i in above if width < SMALLEST_FRAME else []:  # the names may end any line of a preamble
        ending = [Column.named(0, cell) for cell in rows[i][: filled(rows[i])][-width:]]
        if len(ending) == width and all(c.role for c in ending) and any(c.part for c in ending):
            chosen, rows[i] = chosen if i in chosen else [i], rows[i][: filled(rows[i])][-width:]
            break
    titles = [head[i] for i in range(data[0]) if i not in chosen]
    return titles, [rows[i] for i in chosen], [head[i] for i in data]


def _like_rows(rows: list[list[str]], numeric: list[int]) -> list[int]:
    """Rows with more labels than numbers, which are data if nearly all rows are of that kind."""
    labelled = [i for i in numeric if not is_data(rows[i])]
    if 2 * len(labelled) <= len(rows) or len(labelled) < SMALLEST_FRAME:
        return []
    shapes = {i: [is_word(c) and len(re.findall(r"\d+", c)) + 1 for c in rows[i]] for i in numeric}
    like = [i for i in numeric if shapes[i] == shapes[labelled[len(labelled) // 2]]]
    return like if len(like) > 0.8 * len(numeric) else []
