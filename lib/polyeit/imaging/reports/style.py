"""One look for every figure: thin dark lines, few colours, and a page's width."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from cycler import cycler
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, GREY = "#22262b", "#8a9099"
BLUE, RED, GREEN, GOLD, PURPLE = "#2166ac", "#b2182b", "#2a8a6a", "#d08c1a", "#7655a6"
CONDUCTIVITY_COLOURS = "RdBu_r"
PAGE_WIDTH = 9.0
"""In inches."""

_DPI = 130

STYLE: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, GOLD, PURPLE, GREY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.titlesize": 11,
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "text.color": INK,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in this look, and then give the caller's own back. Also a decorator: `@styled()`."""
    with rc_context(STYLE):
        yield


def png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi="figure", pil_kwargs={"compress_level": 3})
    return picture.getvalue()


class Picture(Figure):
    """A figure that needs neither pyplot nor a screen, and shows itself in a notebook."""

    def png(self) -> bytes:
        return png(self)

    def _repr_png_(self) -> bytes:
        return self.png()


@styled()
def picture(width: float, height: float) -> Picture:
    """An empty figure of this size in inches."""
    return Picture(figsize=(width, height), dpi=_DPI, layout="constrained")


@styled()
def panels(
    count: int, columns: int, size: tuple[float, float], margins: tuple[float, float, float, float]
) -> tuple[Picture, list[Axes]]:
    """Axes of this size, each inside margins (left, bottom, right, top), all in inches.

    Nothing is measured, so they are drawn in half the time of `subplots`.
    """
    left, bottom, right, top = margins
    rows, step = -(-count // columns), np.add(size, (left + right, bottom + top))
    whole = step * (columns, rows)
    figure = Picture(figsize=tuple(whole), dpi=_DPI)
    figure.set_layout_engine("none")
    corners = [step * (k % columns, rows - 1 - k // columns) + (left, bottom) for k in range(count)]
    return figure, [figure.add_axes((*corner / whole, *size / whole)) for corner in corners]


@styled()
def subplots(
    rows: int = 1, columns: int = 1, height: float = 3.2, width: float = PAGE_WIDTH, **options: Any
) -> tuple[Picture, Any]:
    """A figure, `height` inches a row, and its axes."""
    figure = picture(width, rows * height)
    return figure, figure.subplots(rows, columns, **options)
