"""A series as a GIF. Matplotlib draws the frame once, and each picture only recolours cells."""

import io

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from polyeit.imaging.breathing import Breaths
from polyeit.imaging.frames import log_changes, one_frame, spread_frames
from polyeit.imaging.reports.figures import body_panels, draw_panel, slice_height
from polyeit.imaging.reports.scales import scale_for
from polyeit.imaging.reports.section import cells_at
from polyeit.numerics.common import Array

_SHADES = 201  # of the palette's 256 entries; the rest are greys, from black
_MOST_PICTURES, _BREATHS, _MILLISECONDS = 100, 4, 120


def played(series: xr.Dataset, breaths: Breaths | None) -> Array:
    """Frames, counted from 0: a few breaths from the middle, or else a spread of the whole."""
    if not breaths:
        return spread_frames(series, _MOST_PICTURES)
    ends = breaths.empty[max(len(breaths.full) - _BREATHS, 0) // 2 :][: _BREATHS + 1]
    return spread_frames(series, _MOST_PICTURES, ends[0], ends[-1])


def animation(series: xr.Dataset, frames: Array) -> bytes:
    """The change in these frames on the last outline; if it breathes, from the first of them."""
    shown = log_changes(series)(frames)
    shown -= shown[0] if "tidal" in series else 0
    # A few faulty frames must not set the scale.
    scale = scale_for("log_change", [np.quantile(np.abs(shown).max(axis=1), [0.9])])
    figure, (ax,) = body_panels(1)
    last = one_frame(series)
    z = slice_height(last, last["tidal" if "tidal" in last else "temporal_std"].values)
    drawn = draw_panel(ax, last, shown[0], scale, z, "Animation")
    shown = shown[:, cells_at(last, z)]
    colours = drawn.get_cmap()(np.linspace(0, 1, _SHADES), bytes=True)[:, :3]
    greys = np.linspace([0] * 3, [255] * 3, 256 - _SHADES).astype(np.uint8)
    palette = np.vstack([colours, greys])
    pixels = _nearest(_pixels(figure), palette)

    inside, cell = _cell_under_pixels(figure, drawn, shown.shape[1])
    shades = np.rint(np.clip(np.asarray(scale.norm(shown)), 0, 1) * (_SHADES - 1)).astype(np.uint8)
    font, pictures = ImageFont.truetype(findfont("DejaVu Sans"), 15), []
    corner = (ax.bbox.x0 + 8, figure.bbox.y1 - ax.bbox.y1)
    for frame, values in zip(frames, shades, strict=True):
        pixels[inside] = values[cell]
        picture = Image.fromarray(pixels.copy())
        picture.putpalette(palette.tobytes())
        when = f", {series['time'].values[frame]:.1f} s" if "time" in series.coords else ""
        ImageDraw.Draw(picture).text(
            corner, f"frame {series['frame'].values[frame]}{when}", _SHADES, font
        )
        pictures.append(picture)
    film = io.BytesIO()
    options = {"duration": _MILLISECONDS, "loop": 0, "optimize": False}
    pictures[0].save(film, "GIF", save_all=True, append_images=pictures[1:], **options)
    return film.getvalue()


def _nearest(pixels: Array, palette: Array) -> Array:
    """Each pixel's entry in the palette."""
    codes, where = np.unique(pixels @ [1 << 16, 1 << 8, 1], return_inverse=True)
    colours = codes[:, None] >> [16, 8, 0] & 255
    return np.abs(colours[:, None] - palette).sum(axis=-1).argmin(axis=1).astype(np.uint8)[where]


def _cell_under_pixels(figure: Figure, cells: PolyCollection, count: int) -> tuple[Array, Array]:
    """A mask of the pixels that show a cell, and that cell: each is painted with its number."""
    cells.set(array=None, antialiased=False, linewidth=0, facecolor="black")
    dark = _pixels(figure)
    cells.set_facecolor(np.c_[*np.divmod(np.arange(count), 256), np.full(count, 255)] / 255)
    numbered = _pixels(figure).astype(int)
    inside = (dark.sum(axis=-1) == 0) & (numbered[..., 2] == 255)
    return inside, numbered[inside] @ [256, 1, 0]


def _pixels(figure: Figure) -> Array:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]
