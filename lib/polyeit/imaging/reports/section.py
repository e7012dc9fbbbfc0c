"""A body seen from above, cut at one height: its cells, its wall and its numbered electrodes."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D
from scipy.spatial.distance import cdist

from polyeit.imaging.changes import is_chest, names_sides
from polyeit.imaging.claims import claims_of
from polyeit.imaging.drawing import Drawing, cut, drawing_of, electrodes_of, layer_edges, rim_of
from polyeit.imaging.reports.scales import Scale
from polyeit.imaging.reports.style import GREEN, GREY, INK, RED
from polyeit.numerics.common import Array
from polyeit.numerics.geometry.outline import plane

__all__ = ["electrodes_of", "layer_edges", "rim_of"]

_NUMBER_GAP = 8.5  # points from an electrode to its number
_LEAST_GAP = 1.5  # points between two numbers
_MARGIN = 1.22  # times the body's width
_NARROW = 0.25  # of the body's width: about the room that two numbers take
_LEVEL = 0.9  # an electrode whose normal rises more than this lies on a floor or a lid
WALLS = {"fitted shape": INK, "given shape": GREEN}
CROSS: dict[str, Any] = {"marker": "x", "color": RED, "ms": 6, "mew": 1.4, "ls": "", "zorder": 4}
_DEAD = re.compile(r"electrode (\d+): it seems dead.* its (\d+) readings are left out")


def dead_electrodes(image: xr.Dataset) -> list[int]:
    """Those whose readings one frame lacks, counted from 0. Only the warnings record them."""
    named = _DEAD.findall("\n".join(image.attrs.get("warnings", ())))
    # A series has the warnings of all its frames, and this one may be whole.
    missing = int(image["measured"].isnull().sum()) if "measured" in image else 0
    return sorted({int(number) - 1 for number, readings in named if int(readings) <= missing})


def cells_at(image: xr.Dataset, z: float) -> Array:
    """The cells that `draw_cells` draws, in its order."""
    return np.unique(drawing_of(image).section(z)[1])


def draw_cells(
    ax: Axes, image: xr.Dataset, values: Array, scale: Scale, z: float = 0.0
) -> PolyCollection:
    """Colour the cells at height z. `values` has one for every cell of the body."""
    drawn, cells = joined(*drawing_of(image).section(z))
    drawn.set(array=values[cells], norm=scale.norm, cmap=scale.colours)
    drawn.set(edgecolor="face", linewidth=0.3)
    ax.add_collection(drawn, autolim=False)
    return drawn


def joined(polygons: Array, owners: Array) -> tuple[PolyCollection, Array]:
    """One path for each owner of polygons (k, corners, 2), and the owners in that order."""
    order = np.argsort(owners, kind="stable")
    closed = np.hstack([polygons, polygons[:, :1]])[order]
    # Neighbours that run opposite ways would show a seam.
    points = closed @ [1, 1j]
    clockwise = (points[:, :-1].conj() * points[:, 1:]).imag.sum(axis=1) < 0
    closed[clockwise] = closed[clockwise, ::-1]
    codes = np.full(closed.shape[:2], Path.LINETO)
    codes[:, 0], codes[:, -1] = Path.MOVETO, Path.CLOSEPOLY
    found, starts, counts = np.unique(owners[order], return_index=True, return_counts=True)
    runs, paths = list(map(slice, starts, starts + counts)), PolyCollection([])
    paths.set_verts_and_codes(
        [closed[run].reshape(-1, 2) for run in runs],
        [codes[run].ravel() for run in runs],  # type: ignore[misc]
    )
    return paths, found


def draw_wall(ax: Axes, segments: Array, name: str) -> None:
    style = {"color": WALLS[name], "linewidth": 0.7, "solid_capstyle": "butt", "snap": False}
    ax.plot(*_broken_line(segments).T, label=name)[0].set(**style)


def _broken_line(segments: Array) -> Array:
    """Segments (k, 2, 2) as the points of one line, with NaN in its gaps."""
    return np.insert(segments, 2, np.nan, axis=1).reshape(-1, 2)


def layer_name(image: xr.Dataset, z: float) -> str:
    """The layer that a cut at z shows, or just z in a mesh. Empty for a body of one layer."""
    if len(layer_edges(image)) == 2:
        return ""
    if "element_nodes" in image:
        return f"z = {z:.3g} cm"
    return "z = {:.3g} to {:.3g} cm".format(*_layer_at(image, z))


def draw_rim(
    ax: Axes, image: xr.Dataset, z: float = 0.0, reach: float | None = None, numbers: bool = True
) -> None:
    """The wall, any given one, and the electrodes that touch the layer at z, on square axes.

    reach: how far the axes extend from the origin, in cm. Unset: they just hold the body.
    """
    drawing = drawing_of(image)
    for wall, name in zip(drawing.walls, WALLS, strict=False):
        if not drawing.solid or wall[..., 2].min() <= z <= wall[..., 2].max() + 1e-9:
            draw_wall(ax, cut(wall, z)[0], name)
    shown = _electrodes_at(image, drawing, z)
    arcs = [_broken_line(cut(drawing.plates[index], z)[0]) for index in shown]
    dead = np.isin(shown, dead_electrodes(image))
    colours = [GREY if each else INK for each in dead]
    ax.add_collection(LineCollection(arcs, colors=colours, linewidths=3, zorder=3), autolim=False)
    normals, centres = drawing.outward[shown, :2] @ [1, 1j], electrodes_of(image)[shown]
    if dead.any():
        ax.plot(*plane(centres[dead]).T, **CROSS)
    # Across a narrow hole or slit numbers would collide, so there they go inside the body.
    ahead = (centres - centres[:, None]) / normals[:, None] / np.ptp(drawing.wall, (0, 1)).max()
    facing = (ahead.real > np.abs(ahead.imag)) & (np.abs(ahead) < _NARROW)
    if numbers:
        _number(ax, np.add(shown, 1), centres, np.where(facing.any(axis=1), -normals, normals))
    enclose(ax, [np.array([[-reach] * 2, [reach] * 2])] if reach else drawing.walls)
    x, y = (f"{axis} ({'nominal ' * claims_of(image).nominal_size}cm)" for axis in "xy")
    ax.set(
        aspect="equal",
        xlabel=f"right  ←  {x}  →  left" if names_sides(image) else x,
        ylabel=f"back  ←  {y}  →  front" if is_chest(image) else y,
    )
    ax.locator_params(nbins=5)


def enclose(ax: Axes, points: Sequence[Array]) -> None:
    """Set square limits round arrays of points (..., axes), with room for the numbers."""
    xy = np.vstack([each[..., :2].reshape(-1, 2) for each in points])
    middle, half = (xy.min(axis=0) + xy.max(axis=0)) / 2, _MARGIN * np.ptp(xy, axis=0).max() / 2
    ax.set(xlim=(middle[0] - half, middle[0] + half), ylim=(middle[1] - half, middle[1] + half))


def _layer_at(image: xr.Dataset, z: float) -> Array:
    """Its floor and its top. A height between two layers belongs to the upper."""
    edges = layer_edges(image)
    return edges[np.searchsorted(edges[1:-1], z + 1e-9) :][:2]


def _electrodes_at(image: xr.Dataset, drawing: Drawing, z: float) -> list[int]:
    """Counted from 0. Of those above one another, one that z crosses is preferred."""
    if not drawing.solid:
        return list(range(len(drawing.plates)))
    bottom, top = _layer_at(image, z)
    low, high = (
        np.array([end(plate, axis=(0, 1)) for plate in drawing.plates]) for end in (np.min, np.max)
    )
    touching = (low[:, 2] < top) & (high[:, 2] > bottom) & (np.abs(drawing.outward[:, 2]) < _LEVEL)
    # A chest is cut between the levels of its belt, whose numbering must still show.
    touching |= is_chest(image) and not touching.any() and low[:, 2].min() < z < high[:, 2].max()
    missed = (z < low[:, 2]) | (z > high[:, 2])
    centres = plane(electrodes_of(image))
    overlap = cdist(centres, centres) < np.linalg.norm((high - low)[:, :2], axis=1) / 2
    shown: list[int] = []
    for index in np.argsort(missed, kind="stable"):
        if touching[index] and not overlap[index, shown].any():
            shown.append(index)
    return sorted(shown)


class _Numbers(PathCollection):
    """Leaves out each that would touch an earlier one, which only the final size can tell."""

    def draw(self, renderer: Any) -> None:
        places = self.get_offset_transform().transform(self.get_offsets())
        in_pixels = self.get_transform().transform
        gap = renderer.points_to_pixels(_LEAST_GAP)
        boxes: list[tuple[Array, Array]] = []
        colours = []
        for path, place in zip(self.get_paths(), places, strict=True):
            points = place + in_pixels(np.asarray(path.vertices)[path.codes != Path.CLOSEPOLY])
            low, high = points.min(axis=0), points.max(axis=0)
            free = all(
                (low > end + gap).any() or (high < start - gap).any() for start, end in boxes
            )
            boxes += [(low, high)] * free
            colours.append(INK if free else "none")
        self.set_facecolor(colours)
        super().draw(renderer)


def _number(ax: Axes, numbers: Array, centres: Array, normals: Array) -> None:
    """One collection of glyphs, which is drawn in a tenth of the time of as many texts."""
    size, labels = 7 if len(numbers) <= 16 else 6, []
    for number, outward in zip(numbers, normals / np.abs(normals), strict=True):
        # Crowded numbers are turned along the rays, where each takes only its height.
        turn = outward * np.copysign(1, outward.real) if len(numbers) > 32 else 1
        points, codes = _glyphs(int(number))
        labels.append(Path(plane(size * turn * points + _NUMBER_GAP * outward), codes))
    drawn = _Numbers(labels, offsets=plane(centres), offset_transform=ax.transData)
    in_points = Affine2D().scale(1 / 72) + ax.get_figure(root=True).dpi_scale_trans  # type: ignore[union-attr]
    drawn.set(transform=in_points, facecolor=INK, linewidth=0, clip_on=False, in_layout=False)
    ax.add_collection(drawn, autolim=False)


@cache
def _glyphs(number: int) -> tuple[Array, Any]:
    """The outline x + iy of a number one point high, about its middle, and how it is joined."""
    text = TextPath((0, 0), str(number), size=1, usetex=False)
    middle = text.get_extents().get_points().mean(axis=0)
    return (text.vertices - middle) @ [1, 1j], text.codes
