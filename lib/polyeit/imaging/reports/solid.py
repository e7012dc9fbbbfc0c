"""A solid body: which layers to show, and a view of the whole from the front and above."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from polyeit.imaging.drawing import Drawing, drawing_of, layer_edges
from polyeit.imaging.reports.scales import Scale
from polyeit.imaging.reports.section import WALLS, draw_wall, joined
from polyeit.imaging.reports.style import GREY, INK
from polyeit.numerics.common import Array

_PAGE = np.array([[1, 0], [0.3, 0.3], [0, 1]])  # where a step in x, y and z goes on the page
_TOWARD_VIEWER = np.cross(*_PAGE.T)
_FAINTEST = 0.25  # of the largest departure; fainter cells are left out of the view
_CREASE = np.cos(np.radians(40))  # faces that bend by more than this angle meet in a line
_MOST_HIDDEN = 0.03  # the share of the wall that opaque electrodes may cover


def telling_heights(image: xr.Dataset, values: Array, most: int) -> Array:
    """The middles of at most so many evenly spaced layers, among them the least even one."""
    edges = layer_edges(image)
    middles = (edges[1:] + edges[:-1]) / 2
    if len(middles) == 1:
        return middles
    values = np.log(values) if values.min() > 0 else values
    departures = np.square(values - np.median(values), dtype=float)
    unevenness = np.histogram(image["z"].values, edges, weights=departures)[0]
    step = -(-len(middles) // most)
    return middles[unevenness.argmax() % step :: step]


def draw_view(ax: Axes, image: xr.Dataset, values: Array, scale: Scale, numbers: bool) -> None:
    """The wall, the electrodes, and the cells that stand out, the more opaque the more they do."""
    drawing, edges = drawing_of(image), layer_edges(image)
    for wall, name in zip(drawing.walls, WALLS, strict=False):
        draw_wall(ax, _contours(wall) @ _PAGE, name)

    shades = np.asarray(scale.norm(values), dtype=float)
    colours = colormaps.get_cmap(scale.colours)(scale.norm(values))
    heights = [image["electrode_z"].values.mean()]
    if len(edges) > 2:
        departure = np.abs(shades - np.median(shades))
        colours[:, 3] = np.minimum(departure / max(departure.max(), _FAINTEST), 1) ** 2
        heights = list((edges[1:] + edges[:-1]) / 2)
    for z in heights:
        polygons, cells = drawing.section(z)
        kept = colours[cells, 3] > _FAINTEST**2
        paths, cells = joined(np.insert(polygons[kept], 2, z, axis=2) @ _PAGE, cells[kept])
        paths.set(facecolor=colours[cells], linewidth=0, antialiased=False)
        ax.add_collection(paths)

    _draw_electrodes(ax, drawing, numbers)
    ax.set(aspect="equal", xlabel="x (cm)", ylabel="z (cm)")
    ax.margins(y=0.12)  # room for a legend
    ax.locator_params(nbins=4)


def _draw_electrodes(ax: Axes, drawing: Drawing, numbers: bool) -> None:
    """Those that face the viewer are dark and numbered. Large ones let the body show through."""
    near = drawing.outward @ _TOWARD_VIEWER > 0
    opacity = min(_MOST_HIDDEN * _area(drawing.wall) / _area(np.vstack(drawing.plates)), 1)
    for number, (plate, facing) in enumerate(zip(drawing.plates, near, strict=True), start=1):
        paths, _ = joined(plate @ _PAGE, np.zeros(len(plate)))
        colour, depth = ((INK, opacity), 3) if facing else ((GREY, opacity / 2), 0)
        paths.set(facecolor=[colour], linewidth=0, zorder=depth)
        ax.add_collection(paths)
        if facing and numbers:
            corners = plate.reshape(-1, 3) @ _PAGE
            # Large electrodes leave no room between them, so their numbers go inside.
            below = (
                corners[:, 0].mean(),
                corners[:, 1].min() if opacity > 0.5 else corners[:, 1].mean(),
            )
            label = ax.annotate(str(number), below, (0, -2), textcoords="offset points", va="top")
            label.set(size=6, ha="center")


def _area(triangles: Array) -> float:
    sides = np.diff(triangles, axis=1)
    return float(np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2)


def _contours(triangles: Array) -> Array:
    """The edges (k, 2, 3) where a surface ends, has a crease, or turns away from the viewer."""
    turned = np.vstack([np.roll(triangles, shift, axis=1) for shift in range(3)])
    ends, along = turned[:, :2], turned[:, 1] - turned[:, 0]
    _, edge, sharers = np.unique(ends.sum(axis=1), axis=0, return_inverse=True, return_counts=True)
    # Both faces of an edge must take it the same way for their normals to be compared.
    first = np.unique(edge, return_index=True)[1]
    normals = np.cross(along[first][edge], turned[:, 2] - turned[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    other = np.zeros((len(first), 3))
    np.add.at(other, edge, normals)
    one, other = normals[first], other - normals[first]
    creased = -np.vecdot(one, other) < _CREASE
    folded = (one @ _TOWARD_VIEWER) * (other @ _TOWARD_VIEWER) > 0
    return ends[first][(sharers == 1) | creased | folded]
