"""`boundary.outline`: points given in a list, or in any file that can hold a table."""

import re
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
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.tracing import centred

Points = tuple[tuple[float, float], ...]

MOST_POINTS = 2000
_RADIUS = "r|rho|radius|distance"


def from_file(given: Any, axes: str = "xy") -> Any:
    """The points in a file. Settings keep them and not its name, so a store needs no other file."""
    if not isinstance(given, str | Path):
        return given
    with naming(given):
        grid = Grid(_upright(points_sheet(Path(given).expanduser())))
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
        return _points(grid, axes).tolist()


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


def _points(grid: Grid, axes: str) -> Array:
    """The points in cm, from columns of x, y and perhaps z, or of a radius and an angle."""
    rows = list(grid.rows())
    cells = {c: grid.cells(c) for c in grid.columns if c.role != "skip"}
    columns = [c for c, own in cells.items() if not all(map(is_word, own))]
    x, y, z, radius, angle = (
        [c for c in columns if re.search(rf"\b({words})\b", c.name)]
        for words in ("x", "y", "z", _RADIUS, "angle|theta|phi|θ|φ|azimuth|deg|rad")
    )
    if len(x) == len(y) == 1 and x != y:
        columns, radius, angle = x + y + (z if "z" in axes else []), [], []
    elif len(angle) == len(radius) == 1:
        lengths, turns = finite(numbers(rows, [radius[0].place, angle[0].place])).real.T
        degrees = np.ptp(turns) > 2 * np.pi + 0.01  # an outline goes once round
        turns = turns * (angle[0].unit("phase") or UNITS["deg" if degrees else "rad"]).size
        return _centimetres(grid, radius) * lengths[:, None] * np.c_[np.cos(turns), np.sin(turns)]
    elif len(columns) > 2:
        columns = [c for c in columns if not counts_up(cells[c])]
    if len(columns) not in (2, len(axes)) or radius or angle:
        raise InputError("expected two columns, or a header that names x and y or radius and angle")
    return _centimetres(grid, columns) * numbers(rows, [c.place for c in columns]).real


def _centimetres(grid: Grid, columns: list[Column]) -> float:
    titles = grid.titles
    units = {unit for c in columns if (unit := c.unit("length"))}
    units = units or {unit for unit in titles.units if unit.kind == "length"}
    # "900 mm round" may or may not give the unit of the points.
    hints = {unit.symbol for _, unit in titles.quantities if unit.kind == "length"} - {"cm"}
    obscure = any(c.obscure and not c.unit("length") for c in columns)
    if len(units) > 1 or obscure or (not units and (titles.foreign or titles.scaled or hints)):
        raise InputError("expected x and y in one unit, named as in x_mm,y_mm: cm, mm, m or inches")
    return units.pop().size if units else 1.0
