"""`polyeit.plot`: one variable of one result or of several, on one colour scale."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, Colormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from polyeit.imaging.claims import claims_of
from polyeit.imaging.drawing import drawing_of, layer_edges
from polyeit.imaging.frames import cell_variables, one_frame
from polyeit.imaging.reports.scales import colour_bar, labelled_for, scale_for
from polyeit.imaging.reports.section import draw_cells, draw_rim, enclose, layer_name
from polyeit.imaging.reports.solid import draw_view, telling_heights
from polyeit.imaging.reports.style import PAGE_WIDTH, picture, styled
from polyeit.numerics.common import Array, InputError

_MOST_COLUMNS = 4


def plot(
    result: xr.Dataset | Sequence[xr.Dataset] | Mapping[str, xr.Dataset],
    variable: str | None = None,
    *,
    ax: Any = None,
    frame: int | None = None,
    z: ArrayLike | None = None,
    limits: tuple[float, float] | None = None,
    colorbar: bool = True,
    cmap: str | Colormap | None = None,
    numbers: bool = True,
) -> Figure:
    """Draw a result, or several side by side on one scale. A dict's keys become the titles.

    variable: any that has a value in each cell. Unset: the conductivity, or if the readings do
    not give that, `log_change`. ax: an Axes, or one for each picture.
    frame: of a series, numbered from 1; unset, the last that could be imaged.
    z: in a solid, the heights of the slices in cm. Unset, they are chosen to show the most, and
    a lone result gets a view of the whole body too.
    limits: the ends of the colour scale, in the variable's units.
    cmap: a matplotlib colour map or its name, in place of the variable's own.
    numbers: whether to number the electrodes. A number that would touch another is left out.
    """
    titles, results = _titled(result)
    images = [one_frame(each, frame) for each in results]
    unknown = any(claims_of(image).conductivity_scale == "unknown" for image in images)
    variable = variable or ("log_change" if unknown else "conductivity")
    for image in images:
        known = cell_variables(image)
        if variable not in known:
            raise InputError(f"the result has no {variable} by cell; it has {', '.join(known)}")
    values = [image[variable].values for image in images]
    scale = labelled_for(scale_for(variable, values, limits), images[0])
    if cmap is not None:
        if not (isinstance(cmap, Colormap) or (isinstance(cmap, str) and cmap in colormaps)):
            raise InputError(f"cmap is {cmap!r}: it should be a matplotlib colour map or its name")
        colours = colormaps.get_cmap(cmap)
        # Labels index their colours, so a long map would give all of them its first.
        if isinstance(scale.norm, BoundaryNorm):
            colours = colours.resampled(scale.norm.Ncmap)
        scale = scale._replace(colours=colours)
    walls = [wall for image in images for wall in drawing_of(image).walls]
    view = ax is None and z is None and len(images) == 1 and "z" in images[0]
    slices = np.size(ax) // len(images) if ax is not None else 6 if view else _MOST_COLUMNS
    heights = _heights(images, values, z, max(slices, 1))
    pictures = list(product(zip(titles, images, values, strict=True), heights))
    with styled() if ax is None else nullcontext():
        axes = _grid(len(images), len(heights), view) if ax is None else list(np.ravel(ax))
        if len(axes) != len(pictures) + view:
            raise InputError(f"ax has {len(axes)} axes, but there are {len(pictures)} pictures")
        for panel, ((title, image, shown), height) in zip(axes, pictures, strict=False):
            drawn = draw_cells(panel, image, shown, scale, height)
            draw_rim(panel, image, height, numbers=numbers)
            enclose(panel, walls)
            if title := "\n".join(filter(None, [title * (not view), layer_name(image, height)])):
                panel.set_title(title, y=1, parse_math=False)
            if ax is None:
                panel.label_outer()
        if view:
            draw_view(axes[-1], images[0], values[0], scale, numbers)
            axes[-1].set_title(titles[0], parse_math=False)
        if len(walls) > len(images):
            _name_walls(axes)
        if colorbar:
            colour_bar(drawn, axes[: len(pictures)], scale.label)
    return axes[0].get_figure(root=True)


def _name_walls(axes: list[Any]) -> None:
    """A legend of the fitted and the given shape, on the last picture that has both."""
    for ax in [ax for ax in axes if len(ax.get_legend_handles_labels()[1]) > 1][-1:]:
        ax.legend(loc="upper center", ncols=2, fontsize=7, frameon=False, borderaxespad=0)


def _heights(images: list[xr.Dataset], values: list[Array], z: Any, most: int) -> Array:
    layers = [len(layer_edges(image)) for image in images]
    deepest = int(np.argmax(layers))
    if z is None:
        return telling_heights(images[deepest], values[deepest], most)
    ends = [layer_edges(image)[[0, -1]] for image in images if "z" in image]
    if not ends:
        raise InputError("z picks a slice of a solid, but the result is plane")
    heights, floor, top = np.ravel(z), np.max(ends, axis=0)[0], np.min(ends, axis=0)[1]
    if not (heights.size and np.all((heights >= floor - 1e-9) & (heights <= top + 1e-9))):
        raise InputError(f"z is {z}: it should be from {floor:g} to {top:g} cm")
    return heights


def _titled(given: Any) -> tuple[list[str], list[xr.Dataset]]:
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset):
        titles, results = [str(key) for key in given], list(given.values())
    else:
        results = list(given) if isinstance(given, list | tuple) else [given]
        titles = [""] * len(results)
    if not (results and all(isinstance(r, xr.Dataset) and "electrode_x" in r for r in results)):
        raise InputError(
            "plot draws what reconstruct returns, a result.zarr opened with xarray, "
            "a simulation's truth, or a Model's body"
        )
    return titles, results


def _grid(results: int, heights: int, view: bool) -> list[Any]:
    """Axes for each picture, and then one to their left for the view."""
    count = results * heights
    rows = results if min(results, heights) > 1 else -(-count // (_MOST_COLUMNS - view))
    columns = -(-count // rows)
    side = min(3.6, (PAGE_WIDTH - 1.3) / (columns + 1.3 * view))
    figure = picture(
        (columns + 1.3 * view) * side + 1.3, rows * (side + 0.2 * (rows == 1 or not view)) + 0.45
    )
    whole = figure.add_gridspec(1, 1 + view, width_ratios=[1.3] * view + [columns])
    grid = whole[-1].subgridspec(rows, columns)
    return [
        figure.add_subplot(place)
        for place in [*(grid[k] for k in range(count)), *[whole[0]] * view]
    ]
