"""Pictures of the sparse grid, and of the surrogates' errors and sensitivities."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

from polyeit.imaging.reports.scales import Scale, colour_bar
from polyeit.imaging.reports.section import draw_cells, draw_rim
from polyeit.imaging.reports.style import BLUE, GOLD, GREY, INK, RED, styled, subplots
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.simulation import truth_at
from polyeit.numerics.collocation.pair_grid import AXIS_LEVELS, PAIR_LEVELS
from polyeit.numerics.common import Array

_FAINTEST = 1e-12
"""Smaller shares and sizes are rounding, and are left off logarithmic scales."""


@styled()
def grid_figure(spread: float) -> Figure:
    """The nodes in the plane of any two coordinates."""
    figure, ax = subplots(height=2.9, width=5.6)
    axis, zeros = spread * AXIS_LEVELS, 0 * AXIS_LEVELS
    corners = spread * np.array(list(product(PAIR_LEVELS, repeat=2))).T
    ax.fill([-0.5, 0.5, 0.5, -0.5], [-0.5, -0.5, 0.5, 0.5], color=GREY, alpha=0.12, linewidth=0)
    ax.plot(0, 0, "o", color=INK, label="the centre")
    ax.plot(np.r_[axis, zeros], np.r_[zeros, axis], "o", color=BLUE, label="four on each axis")
    ax.plot(*corners, "s", color=RED, label="four for each pair")
    ticks = [-0.5, 0, 0.5]
    ax.set(xlabel="coordinate i of y", ylabel="coordinate j of y", xticks=ticks, yticks=ticks)
    ax.set_aspect("equal")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


@styled()
def errors_figure(errors: Mapping[str, Mapping[str, Array]]) -> Figure:
    """errors[draws][surrogate]: a dot for each draw, and a bar at the median."""
    figure, axes = subplots(1, len(errors), height=3, sharey=True)
    for ax, (title, found) in zip(axes, errors.items(), strict=True):
        for place, values in enumerate(found.values()):
            percent = 100 * np.maximum(values, _FAINTEST)
            across = place + np.linspace(-0.22, 0.22, len(values))
            ax.plot(across, percent, ".", alpha=0.7)
            ax.hlines(np.median(percent), place - 0.32, place + 0.32, color=INK, zorder=3)
        ax.set_xticks(range(len(found)), list(found))
        ax.set(title=title, yscale="log", xlabel="surrogate")
        ax.minorticks_off()
        ax.grid(axis="y", linewidth=0.4)
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
    axes[0].set_ylabel("relative error in R (%)")
    return figure


@styled()
def decay_figure(norms: Mapping[str, Array]) -> Figure:
    """Each kind of coefficient's norms, relative to the constant's, against their ranks."""
    figure, ax = subplots(height=3, width=6)
    for name, unsorted in norms.items():
        sizes = np.sort(unsorted)[::-1]
        count = int(np.count_nonzero(sizes > _FAINTEST))
        ranks = np.unique(np.geomspace(1, max(count, 1), 600).astype(int))[:count]
        ax.loglog(ranks, sizes[ranks - 1], label=name)
    ax.set(xlabel="rank", ylabel="norm, relative to the constant term")
    ax.minorticks_off()
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    ax.legend()
    return figure


@styled()
def sobol_figure(by_group: xr.Dataset, by_coordinate: xr.Dataset, settings: Settings) -> Figure:
    """The groups' Sobol indices, beside a map of the cells' own."""
    figure, (bars, body) = subplots(1, 2, height=3.5)
    setup = settings.setup
    alone, total = (by_group[key].fillna(0).values for key in ("first", "total"))
    bars.barh(list(setup.groups), alone, 0.6, color=BLUE, label="alone")
    bars.barh(list(setup.groups), total - alone, 0.6, alone, color=GOLD, label="with other groups")
    bars.set(xlabel="share of the variance of R")
    bars.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    bars.invert_yaxis()
    bars.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)

    cells = 100 * np.fmax(by_coordinate["total"].values[setup.groups["conductivity"]], _FAINTEST)
    norm = LogNorm(cells.min() / 1.1, cells.max() * 1.1)
    nominal = truth_at(np.zeros(setup.size), settings)
    scale = Scale(norm, "viridis", "total Sobol index of a cell (%)")
    colour_bar(draw_cells(body, nominal, cells, scale), body, scale.label)
    draw_rim(body, nominal)
    return figure
