"""Plain plots for the notebooks' experiments: curves, and the nodes of small grids."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from polyeit.imaging.reports.style import BLUE, GREY, PAGE_WIDTH, styled, subplots
from polyeit.numerics.common import Array

Curves = Mapping[str, tuple[ArrayLike, ArrayLike]]
"""The x and y of each curve, by its label."""

_MOST_MARKERS = 40


@styled()
def curves_figure(
    panels: Mapping[str, Curves],
    xlabel: str,
    ylabel: str,
    logarithmic: str = "y",
    levels: Mapping[str, float] | None = None,
) -> Figure:
    """A panel of curves for each title, on shared axes.

    logarithmic: which of "x" and "y" are. levels: horizontal lines, by their labels.
    """
    width = min(PAGE_WIDTH, 3 + 3 * len(panels))
    figure, axes = subplots(1, len(panels), 3.2, width, squeeze=False, sharex=True, sharey=True)
    for ax, (title, curves) in zip(axes[0], panels.items(), strict=True):
        for label, (x, y) in curves.items():
            ax.plot(x, y, "o-" if np.size(x) <= _MOST_MARKERS else "-", label=label)
        for (label, level), dashes in zip((levels or {}).items(), ("--", ":"), strict=False):
            ax.axhline(level, color=GREY, linestyle=dashes, linewidth=1, label=label)
        ax.set(title=title, xlabel=xlabel, **{f"{axis}scale": "log" for axis in logarithmic})
        if "x" not in logarithmic:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.minorticks_off()
        ax.grid(axis="y", linewidth=0.3)
    axes[0, 0].set_ylabel(ylabel)
    axes[0, -1].legend()
    return figure


@styled()
def grids_figure(grids: Mapping[str, Array]) -> Figure:
    """Sets of nodes (count, 2) in the square [−½, ½]², by their titles."""
    figure, axes = subplots(1, len(grids), 2.7, sharex=True, sharey=True)
    for ax, (title, nodes) in zip(axes, grids.items(), strict=True):
        ax.fill([-0.5, 0.5, 0.5, -0.5], [-0.5, -0.5, 0.5, 0.5], color=GREY, alpha=0.12, linewidth=0)
        ax.plot(*np.transpose(nodes), "o", color=BLUE, markersize=3)
        ax.set(
            title=title, xlabel="u₁", xticks=[-0.5, 0, 0.5], yticks=[-0.5, 0, 0.5], aspect="equal"
        )
    axes[0].set_ylabel("u₂")
    return figure
