"""Resistivity surveys, which are blocks of rows that each follow their count.

They are BERT's unified data format, ResIPy's protocol.dat, and readings with packed pairs. Each is
put into a table with a header, and read as any other.
"""

import re
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from polyeit.imaging.readers.assemble import Raw
from polyeit.imaging.readers.cells import HEAD_ROWS, Row, Sheet, is_word, numbers
from polyeit.imaging.readers.labels import PACKING, is_packed
from polyeit.imaging.readers.limits import MAX_READINGS, SMALLEST_FRAME, within
from polyeit.imaging.readers.numbering import REMOTE
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.quantities import unit_of
from polyeit.imaging.readers.table_forms import read_table
from polyeit.numerics.common import Array, InputError

_QUAD = ["a", "b", "m", "n"]
_UNITS = {"u": "V", "i": "A", "r": "ohm", "ip": "mrad"}
_COORDINATES_IN = (
    r"\b(?:coord\w*|positions?|lengths?|distances?|units?)\b[^,;]*?"
    r"\b(mm|cm|m|km|ft|feet|foot|inch(?:es)?|(?:milli|centi)?met(?:er|re)s?)\b"
)
_MOST_ROWS = 40 * MAX_READINGS  # a survey is held whole


class _Block(NamedTuple):
    """line: that of the count. comments: the words of those between it and the first row."""

    line: int
    stated: int
    comments: list[list[str]]
    rows: list[Row]

    def names(self, known: set[str]) -> list[str]:
        """The words of the comment that names the columns, if any."""
        named = (c for c in self.comments if known <= {w.lower().partition("/")[0] for w in c})
        return [word.lower() for word in next((c for c in named if len(c) == self.width), [])]

    @property
    def width(self) -> int:
        return len(self.rows[0][1]) if self.rows else 0

    def check(self, what: str) -> None:
        if len(self.rows) != self.stated:
            raise InputError(
                f"line {self.line} announces {self.stated} {what}, but {len(self.rows)} follow; "
                "see that it is whole, or correct that count"
            )
        if odd := next((row for row in self.rows if len(row[1]) != self.width), None):
            raise InputError(f"line {odd[0]} has {len(odd[1])} values; expected {self.width}")


def read(sheet: Sheet, request: Request) -> Raw | None:
    """None if the sheet is no survey."""
    titles, blocks = _blocks(sheet, HEAD_ROWS + SMALLEST_FRAME)
    if not blocks or not (form := _form(blocks)):
        return None
    blocks, centres = _blocks(sheet, _MOST_ROWS + 1)[1], None
    within(sum(len(block.rows) + 1 for block in blocks), _MOST_ROWS - HEAD_ROWS, "lines")
    if form == "unified":
        if len(blocks) < 2 or blocks[1].width < 5:
            return None
        centres = _centres(blocks[0], _length_unit(titles, request))
        header, rows = _unified(blocks, bool(request.options.columns))
    else:
        header, rows = _listed(blocks, form == "packed", request)
        titles += map(" ".join, blocks[0].comments)
    # Each row stays on its own line, which messages name.
    lines = {line: "\t".join(cells) for line, cells in [(rows[0][0] - 1, header), *rows]}
    table = Sheet(lambda: (lines.get(n, "") for n in range(1, rows[-1][0] + 1)), "\t")
    return read_table(replace(table, remarks=(*sheet.remarks, *titles)), None, request, centres)


def _blocks(sheet: Sheet, most: int) -> tuple[list[str], list[_Block]]:
    """The titles, and what follows each line that holds only a whole number."""
    titles, blocks = list[str](), list[_Block]()
    for line, text in islice(sheet.lines(), most):
        data, _, comment = text.replace('"', " ").replace(sheet.delimiter, " ").partition("#")
        cells = data.split()
        if len(cells) == 1 and re.fullmatch("[0-9]{1,9}", cells[0]):
            blocks.append(_Block(line, int(cells[0]), [], []))
        elif not blocks:
            if len(cells) > SMALLEST_FRAME and not is_word(cells[-1]):
                break
            titles.append(text.strip())
        elif cells and (blocks[-1].rows or not all(map(is_word, cells))):
            blocks[-1].rows.append((line, cells))
        elif not blocks[-1].rows:
            blocks[-1].comments.append(cells or re.findall(r"[^\s,;|]+", comment))
    while blocks and not blocks[0].rows:  # a title may be a number
        del blocks[0]
    return titles, blocks


def _form(blocks: list[_Block]) -> str | None:
    first = blocks[0]
    columns = list(zip(*(cells for _, cells in first.rows[:SMALLEST_FRAME]), strict=False))
    if len(columns) > 2 and all(map(is_packed, columns[:2])):
        return "packed"
    if 1 <= first.width <= 4:
        later = blocks[1].width > 4 if blocks[1:] else first.stated > len(first.rows) > 100
        return "unified" if later else None
    if 6 <= len(columns) < SMALLEST_FRAME and all(map(str.isdecimal, chain(*columns[:5]))):
        rising = len(columns[0]) > 4 and (np.diff([int(c[:9]) for c in columns[0]]) > 0).all()
        named = any(len(comment) == first.width for comment in first.comments)
        return "protocol" if rising and not named and first.stated >= SMALLEST_FRAME else None
    return None


def _length_unit(titles: list[str], request: Request) -> str:
    """Of coordinates that state none: the settings', or a title's, or the format's metres."""
    said = {m[1] for title in titles for m in re.finditer(_COORDINATES_IN, title, re.IGNORECASE)}
    if len(said) > 1 and not request.centres_unit:
        raise InputError("its titles give several units of length; set electrodes.centres_unit")
    return request.centres_unit or next(iter(said), "m")


def _centres(block: _Block, usual: str) -> Array:
    """(electrodes, 2 or 3), in cm."""
    block.check("electrodes")
    names = block.names({"x"}) or list("xyz")[: block.width]
    axes = {}
    for place, name in enumerate(names):
        axis, _, unit = name.partition("/")
        length = unit_of(unit or usual)
        if axis not in ("x", "y", "z") or not length or length.kind != "length":
            given = f"{axis}/{unit or usual}"[:20]
            raise InputError(f"expected coordinates x, y and z in m, cm or mm, not {given!r}")
        axes[axis] = numbers(block.rows, [place])[:, 0].real * length.size
    centres = np.column_stack([axes[axis] for axis in sorted(axes)])
    if len(axes) != block.width or not np.isfinite(centres).all():
        raise InputError(f"expected x, y and perhaps z of each electrode, below line {block.line}")
    if len(axes) == 3 and not (flat := np.ptp(centres, axis=0) == 0)[2] and flat.any():
        centres = centres[:, ~flat]  # a section may be drawn in x and z
    spread = np.linalg.svd(centres - centres.mean(axis=0), compute_uv=False)
    if len(spread) < 2 or spread[1] <= 1e-6 * spread[0]:
        raise InputError(
            "its electrodes lie along one line, but polyeit images a body that they surround; "
            "give their true coordinates"
        )
    return centres


def _unified(blocks: list[_Block], described: bool) -> tuple[list[str], list[Row]]:
    """The header and rows of the readings. Any topography is passed over."""
    (block := blocks[1]).check("readings")
    if odd := next((later for later in blocks[2:] if later.width > 4), None):
        raise InputError(f"a second survey starts at line {odd.line}; save each as a file")
    names = block.names(set(_QUAD)) or block.names({"c1", "c2", "p1", "p2"})
    if not (names or described):
        raise InputError(
            f"expected a comment such as '# a b m n r' below line {block.line}, or data.columns"
        )
    header = []
    for place, name in enumerate(names or [*_QUAD, *["skip"] * (block.width - 4)]):
        token, _, unit = name.partition("/")
        zero = [re.fullmatch(r"-?0*[.,]?0*([eE].\d+)?", cells[place]) for _, cells in block.rows]
        if token in (*_QUAD, "c1", "c2", "p1", "p2") and any(zero):
            raise InputError(REMOTE)
        unit = unit or _UNITS.get(token, "")
        # The format writes a column of zeros for what was never filled in.
        header.append("empty" if all(zero) else f"{token} ({unit})" if unit else token)
    return header, block.rows


def _listed(blocks: list[_Block], packed: bool, request: Request) -> tuple[list[str], list[Row]]:
    """The same for rows of electrodes and a resistance. Several blocks are a series."""
    blocks = [block for block in blocks if block.stated or block.rows]
    for block in blocks:
        block.check("readings")
    rows = [row for block in blocks for row in block.rows]
    blocks[0]._replace(stated=len(rows), rows=rows).check("readings")
    whole = blocks[0].width > 9 and all(c.isdecimal() for _, cells in rows for c in cells[1:9])
    start, end = (0, 2) if packed else (1, 9 if whole else 5)
    labels = numbers(rows, range(start, end)).real
    if odd := np.flatnonzero(~np.isin(labels % 1, 0).all(axis=1)).tolist():
        raise InputError(f"line {rows[odd[0]][0]}: expected two pairs of electrode numbers")
    if packed:
        labels = np.stack(np.divmod(labels, PACKING), axis=2).reshape(-1, 4)
    elif whole:
        labels = _along_strings(labels[:, ::2], labels[:, 1::2], request.listed)
    header = [*_QUAD, "r (ohm)", *["phase (mrad)"] * packed][: 4 + blocks[0].width - end]
    if (extra := 4 + blocks[0].width - end - len(header)) and not request.options.columns:
        raise InputError(
            "it has more columns than electrodes and a resistance; name them in data.columns, "
            f"from the electrodes on, as in [a,b,m,n,voltage_ohm{',skip' * extra}]"
        )
    quads = labels.astype(int).astype(str).tolist()
    listed = [(line, quad + cells[end:]) for (line, cells), quad in zip(rows, quads, strict=True)]
    return header + ["unnamed"] * extra, listed


def _along_strings(strings: Array, places: Array, listed: int) -> Array:
    """Numbers that run on from one string to the next. listed: the count of electrodes.centres."""
    if not np.ptp(strings):
        return places
    numbers = (strings - 1) * places.max() + places
    if listed == strings.max() * places.max():
        return numbers
    if listed not in (0, len(used := np.unique(numbers))):
        raise InputError(
            f"it uses {len(used)} electrodes on several strings, and electrodes.centres lists "
            f"{listed}; list only those in use"
        )
    return np.searchsorted(used, numbers) + 1
