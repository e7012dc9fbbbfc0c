"""Pictures of the sparse grid, and of the surrogates' errors and sensitivities."""

from collections.abc import Mapping
from textwrap import fill

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

from polyeit.imaging.reports.scales import Scale, colour_bar
from polyeit.imaging.reports.section import draw_cells, draw_rim
from polyeit.imaging.reports.style import BLUE, GOLD, INK, styled, subplots
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.simulation import truth_at
from polyeit.numerics.common import Array

_FAINTEST = 1e-12
"""Smaller shares and sizes are rounding, and are left off logarithmic scales."""


@styled()
def errors_figure(errors: Mapping[str, Array]) -> Figure:
    """For each kind of draw, a dot for each error and a bar at the median."""
    figure, ax = subplots(height=3, width=6.5)
    for place, values in enumerate(errors.values()):
        percent = 100 * np.maximum(values, _FAINTEST)
        ax.plot(place + np.linspace(-0.22, 0.22, len(values)), percent, ".", alpha=0.7)
        ax.hlines(np.median(percent), place - 0.32, place + 0.32, color=INK, zorder=3)
    ax.set_xticks(range(len(errors)), [fill(title, 16) for title in errors])
    ax.set(yscale="log", ylabel="relative error in R (%)")
    ax.minorticks_off()
    ax.grid(axis="y", linewidth=0.4)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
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
