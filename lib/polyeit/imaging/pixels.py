"""`polyeit.pixels`: a result on a regular grid, as the tools of lung imaging expect it."""

from collections.abc import Iterator
from functools import partial
from numbers import Real
from pathlib import Path

import numpy as np
import xarray as xr

from polyeit.imaging.drawing import cut, drawing_of, layer_edges
from polyeit.imaging.frames import blocks, cell_variables, log_changes, one_frame, rows
from polyeit.numerics.common import Array, InputError

SIZE, _LARGEST, _MOST_VALUES = 32, 1024, 2**29
_OUTSIDE = -1


def pixels(
    result: xr.Dataset,
    variable: str = "log_change",
    *,
    size: int = SIZE,
    z: float | None = None,
    stretch: bool = False,
) -> xr.DataArray:
    """A variable of the cells on a square grid (frame, row, column), NaN outside the body.

    Row 0 is the top of the picture, and column 0 its left. A pixel has the value of the cell under
    its centre in the last frame, and keeps to that cell however the body moves. The coordinates
    `x` and `y` are those centres, in cm. A variable without frames gives (row, column).
    z: the height of the slice through a solid, in cm. Unset: the mean height of the electrodes.
    stretch: whether the body fills both the rows and the columns, on pixels that are not square.
    """
    if not (isinstance(result, xr.Dataset) and "electrode_x" in result):
        raise InputError("pixels takes what reconstruct returns, or a result.zarr opened by xarray")
    if not (isinstance(size, int | np.integer) and 2 <= size <= _LARGEST):
        raise InputError(f"size is {size}: it should be a whole number from 2 to {_LARGEST}")
    image = one_frame(result)
    known = cell_variables(image)
    from_median = variable == "log_change" and variable not in known and "frame" in result.dims
    if variable not in known and not from_median:
        raise InputError(f"the result has no {variable} by cell; it has {', '.join(known)}")
    if z is not None and "z" not in image:
        raise InputError("z picks a slice of a solid, but the result is plane")
    floor, top = layer_edges(image)[[0, -1]]
    if z is not None and not (isinstance(z, Real) and floor - 1e-9 <= z <= top + 1e-9):
        raise InputError(f"z is {z}: it should be a height from {floor:g} to {top:g} cm")
    grid = _cells(image, size, z, stretch)
    if not from_median and "frame" not in result[variable].dims:
        values = _on_grid(result[variable].values, grid)
        return grid.copy(data=values).rename(variable).assign_attrs(result[variable].attrs)

    if (count := result.sizes["frame"]) * size**2 > _MOST_VALUES:
        raise InputError(
            f"{count:,} frames of {size} by {size} pixels are over {_MOST_VALUES:,} values; lower "
            "size, or pass some of the frames, as in result.isel(frame=slice(1000))"
        )
    values = np.empty((count, size, size))
    for frames, block in _pixel_blocks(result, grid, variable):
        values[frames] = block
    coordinates = {**result["misfit"].coords, **grid.coords}
    described = {"units": "1"} if from_median else result[variable].attrs
    return xr.DataArray(values, coordinates, ("frame", *grid.dims), variable, described)


def write_pixels(path: Path, series: xr.Dataset) -> None:
    """Save `pixels(series)` as a NumPy file of single precision, a block of frames at a time."""
    shape = (series.sizes["frame"], SIZE, SIZE)
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for _, block in _pixel_blocks(series, _cells(one_frame(series))):
            file.write(block.astype("<f4").tobytes())


def _pixel_blocks(
    series: xr.Dataset, grid: xr.DataArray, variable: str = "log_change"
) -> Iterator[tuple[slice, Array]]:
    """Each block of frames with its pixels (frames, row, column), one in memory at a time."""
    read = log_changes(series) if variable == "log_change" else partial(rows, series[variable])
    failed = np.isnan(series["misfit"].values)[:, None]
    for frames in blocks(series):
        values = np.where(failed[frames], np.nan, read(frames))
        yield slice(frames[0], frames[-1] + 1), _on_grid(values, grid)


def _cells(
    image: xr.Dataset, size: int = SIZE, z: float | None = None, stretch: bool = False
) -> xr.DataArray:
    """The cell (row, column) under each pixel of one frame, or −1. The grid just holds the body."""
    drawing, z = drawing_of(image), belt_height(image) if z is None else z
    (polygons, owners), wall = drawing.section(z), cut(drawing.wall, z)[0]
    low, high = drawing.wall.min(axis=(0, 1))[:2], drawing.wall.max(axis=(0, 1))[:2]
    spans = high - low if stretch else np.full(2, (high - low).max())
    x, y = ((low + high) / 2 + np.outer((np.arange(size) + 0.5) / size - 0.5, spans * [1, -1])).T
    sides, centres = np.stack([polygons, np.roll(polygons, 1, 1)], 2), polygons.mean(axis=1)
    cells = np.full((size, size), _OUTSIDE)
    for row, level in zip(cells, y, strict=True):
        # Curved cells are drawn with slivers between them, which go to the nearest.
        distances = np.hypot(centres[:, :1] - x, centres[:, 1:] - level)
        nearest = np.where(_enclose(sides, x, level), -1, distances).argmin(axis=0)
        np.copyto(row, owners[nearest], where=_enclose(wall[None], x, level)[0])
    described = {"units": "cm", "long_name": "centre of the pixel"}
    coordinates = {"x": ("column", x, described), "y": ("row", y, described)}
    return xr.DataArray(cells, coordinates, ("row", "column"))


def belt_height(image: xr.Dataset) -> float:
    """The mean height of the electrodes in cm, or 0 in a plane body.

    It is that of the settings where they give one, so that a fit cannot tip it into another layer.
    """
    if "z" not in image:
        return 0.0
    if "element_nodes" in image:
        return float(image["electrode_z"].mean())
    settings = image.attrs["settings"]
    return float(np.mean(settings["electrodes"]["z"] or settings["boundary"]["height"] / 2))


def _enclose(sides: Array, x: Array, y: float) -> Array:
    """Whether shapes (k, sides, 2 ends, 2) hold each point (k, len(x)), by the even-odd rule."""
    crossed = np.nonzero((sides[..., 0, 1] > y) != (sides[..., 1, 1] > y))
    (x0, y0), (x1, y1) = sides[crossed].transpose(1, 2, 0)
    inside = np.zeros((len(sides), len(x)), bool)
    np.logical_xor.at(inside, crossed[0], (x0 + (y - y0) * (x1 - x0) / (y1 - y0))[:, None] > x)
    return inside


def _on_grid(values: Array, grid: xr.DataArray) -> Array:
    return np.where(grid.values == _OUTSIDE, np.nan, values[..., grid.values])
