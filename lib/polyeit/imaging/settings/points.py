"""An outline or the electrodes' centres, from any file that can hold a table."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from polyeit.imaging.readers.assemble import finite
from polyeit.imaging.readers.cells import (
    Sheet,
    counts_up,
    is_comment,
    is_data,
    is_number,
    is_word,
    numbers,
)
from polyeit.imaging.readers.columns import Column
from polyeit.imaging.readers.grid import Grid
from polyeit.imaging.readers.limits import naming, within
from polyeit.imaging.readers.quantities import UNITS
from polyeit.imaging.readers.read import points_sheet
from polyeit.imaging.readers.text import read_text
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.tracing import centred

Points = tuple[tuple[float, float], ...]
Centres = tuple[tuple[float, ...], ...]

MOST_POINTS = 2000
CENTIMETRES = {"mm": 0.1, "cm": 1.0, "m": 100.0}
USUAL_EXTENT = (3, 150)  # cm: from a dish of cells to a large tank
_NUMBERING = r"\b(ele[ck]trod\w*|elec|el|label|name|id|no|nr|num|number|channel|ch)\b"
_POINT_ZERO = re.compile(r"[.,]0*$")
_X, _Y, _Z = (
    rf"(pos|coord|loc)?{axis}(pos|coord|loc)?|{bearing}"
    for axis, bearing in (("x", "e|east|easting"), ("y", "n|north|northing"), ("z", "elevation"))
)
_RADIUS = "r|rho|radius|distance"


def outline_from(given: Any) -> Any:
    """The points in a file. Settings keep them and not its name, so a store needs no other file."""
    if not isinstance(given, str | Path):
        return given
    with naming(given):
        points, unit, _ = _points(_grid(given), "xy")
        return (points * (unit or 1)).tolist()


def centres_from(file: str | Path) -> tuple[list[list[float] | None], bool]:
    """The centres by their numbers, with None for any left out; and whether they are in cm."""
    with naming(file):
        points, unit, others = _points(grid := _grid(file), "xyz")
        if not np.isfinite(points).all():
            raise InputError(f"point {np.isfinite(points).all(axis=1).argmin() + 1} lacks a value")
        listed = dict(zip(_numbers(grid, others), (points * (unit or 1)).tolist(), strict=True))
        within(max(listed), MOST_POINTS, "for an electrode's number")
        return [listed.get(k) for k in range(min(1, *listed), max(listed) + 1)], bool(unit)


def _numbers(grid: Grid, others: list[Column]) -> list[int]:
    """Each row's electrode, from labels such as 7, E7 or ResIPy's `1 7`; or else its place."""
    found: dict[Column, list[int]] = {}
    for column in [c for c in others if re.search(r"\bele[ck]trod", c.name)] or others:
        cells = [row[column.place].strip() for _, row in grid.rows()]
        labels = [tuple(map(int, re.findall(r"\d{1,9}", _POINT_ZERO.sub("", c)))) for c in cells]
        if not any(labels) or not _numbers_rows(column, cells):
            continue
        if not all(labels) or len(set(labels)) < len(labels):
            raise InputError(f"the column {column.title} should give each electrode its own number")
        strings = {label[:-1] for label in labels}
        ranks = {label: k for k, label in enumerate(sorted(labels), 1)}
        own = [ranks[label] if len(strings) > 1 else label[-1] for label in labels]
        # A spreadsheet's own index says nothing against another column.
        if own not in found.values() and not counts_up(list(map(str, own))):
            found[column] = own
    if len(found) > 1:
        raise InputError(
            f"the columns {' and '.join(c.title for c in found)} number its rows differently; "
            "name the right one electrode"
        )
    return next(iter(found.values()), list(range(1, grid.length + 1)))


def _is_numbering(cells: list[str]) -> bool:
    """Whether cells count the rows in any order, perhaps after a word, as E1 does."""
    found = [re.fullmatch(r"[^\W\d]*[ _#]?(\d{1,9})", _POINT_ZERO.sub("", c)) for c in cells]
    counted = sorted(int(match[1]) for match in found if match)
    return len(counted) == len(cells) and counts_up(list(map(str, counted)))


def _sheet(path: Path) -> Sheet:
    """A point has two coordinates, so a line such as 30,20 is not one number."""
    with suppress(InputError):
        lines = read_text(path).splitlines(keepends=True)
        data = [line for line in lines if re.fullmatch(r"[-+\d\s.,;|]*\d[\s,;|]*", line)]
        if data[2:] and all(re.fullmatch(r"\s*[-+\d.]+, *[-+\d.]+\s*", line) for line in data):
            return Sheet(lines.__iter__, ",")
    return points_sheet(path)


def _grid(file: str | Path) -> Grid:
    grid = Grid(_upright(_sheet(Path(file).expanduser())))
    within(grid.length, MOST_POINTS, "points")
    # A first point with a faulty value is no title, and a last one is not left out.
    first = [cells for _, cells in grid.above[-1:] if not is_comment(cells[0])] + grid.header
    for cells in (cells for cells in first if len(cells) == grid.width):
        if any(map(is_number, cells)) and not (
            (cells[2:] and counts_up(cells[1:])) or counts_up(cells)
        ):
            numbers([(grid.head[0][0] - 1, cells)], range(grid.width))
            raise InputError("its first line lacks x or y")
    if grid.warnings:
        raise InputError("its last line lacks x or y")
    return grid


def star_shaped(points: Points | None) -> Points | None:
    if points:
        centred(np.array(points) @ [1, 1j])
    return points


def _upright(sheet: Sheet) -> Sheet:
    """The sheet with one point a row, if it has a row of x and a row of y."""
    rows = list(islice(sheet.rows(), 2 * MOST_POINTS))
    data = [cells for _, cells in rows if is_data(cells)]
    if len(data) == 2 and min(map(len, data)) >= 3:
        titles = [["# " + " ".join(cells)] for _, cells in rows if cells not in data]
        upright = Sheet.of([*titles, *zip_longest(*data, fillvalue="")])
        return replace(upright, remarks=sheet.remarks)
    return sheet


def _points(grid: Grid, axes: str) -> tuple[Array, float | None, list[Column]]:
    """The points, from columns of x, y and perhaps z, or of a radius and an angle.

    Also their unit in cm, if it is stated, and the other columns.
    """
    rows = list(grid.rows())
    cells = {c: grid.cells(c) for c in grid.columns if c.role != "skip"}
    columns = [c for c, own in cells.items() if not all(map(is_word, own))]
    x, y, z, radius, angle = (
        [c for c in columns if re.search(rf"\b({words})\b", c.name)]
        for words in (_X, _Y, _Z, _RADIUS, "angle|theta|phi|θ|φ|azimuth|deg|rad")
    )
    z = z if "z" in axes else []
    # Alone, n or e numbers the rows. Only beside each other are they bearings.
    if len(x) != 1 or len(y) != 1:
        x, y = ([c for c in found if not re.match(r"[en]\b", c.name)] for found in (x, y))
    if len(x) == len(y) == 1 and x != y:
        columns, radius, angle = x + y + z, [], []
    elif len(angle) == len(radius) == 1:
        columns = radius + angle + z
        lengths, turns, *heights = finite(numbers(rows, [c.place for c in columns])).real.T
        degrees = np.ptp(turns) > 2 * np.pi + 0.01  # an outline goes once round
        turns = turns * (angle[0].unit("phase") or UNITS["deg" if degrees else "rad"]).size
        points = np.column_stack([lengths * np.cos(turns), lengths * np.sin(turns), *heights])
        return points, _centimetres(grid, radius + z), [c for c in cells if c not in columns]
    elif len(columns) > 2:
        columns = [c for c in columns if c in x + y + z or not _numbers_rows(c, cells[c])]
    else:
        columns = [c for c in columns if c in x + y + z or not re.search(_NUMBERING, c.name)]
    if len(columns) not in (2, len(axes)) or radius or angle:
        raise InputError("expected two columns, or a header that names x and y or radius and angle")
    points = numbers(rows, [c.place for c in columns]).real
    return points, _centimetres(grid, columns), [c for c in cells if c not in columns]


def _numbers_rows(column: Column, cells: list[str]) -> bool:
    return bool(re.search(_NUMBERING, column.name)) or _is_numbering(cells)


def _centimetres(grid: Grid, columns: list[Column]) -> float | None:
    titles = grid.titles
    units = {unit for c in columns if (unit := c.unit("length"))}
    units = units or {unit for unit in titles.units if unit.kind == "length"}
    # "900 mm round" may or may not give the unit of the points.
    hints = {unit.symbol for _, unit in titles.quantities if unit.kind == "length"} - {"cm"}
    obscure = any(c.obscure and not c.unit("length") for c in columns)
    if len(units) > 1 or obscure or (not units and (titles.foreign or titles.scaled or hints)):
        raise InputError("expected x and y in one unit, named as in x_mm,y_mm: cm, mm, m or inches")
    return units.pop().size if units else None
