"""The figures of a result's report."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator, PercentFormatter

from polyeit.imaging.breathing import Breaths
from polyeit.imaging.changes import is_chest
from polyeit.imaging.drawing import pole_of
from polyeit.imaging.pixels import belt_height
from polyeit.imaging.reports.plot import plot
from polyeit.imaging.reports.scales import Scale, colour_bar, labelled_for, scale_for
from polyeit.imaging.reports.section import (
    CROSS,
    dead_electrodes,
    draw_cells,
    draw_rim,
    layer_name,
    rim_of,
)
from polyeit.imaging.reports.solid import telling_heights
from polyeit.imaging.reports.style import BLUE, GOLD, GREY, INK, RED, Picture, panels, subplots
from polyeit.numerics.common import Array

_MOST_BREATHS = 40
_BAND = 3  # standard deviations of the noise
_TITLES = {
    "log_change": "Change",
    "conductivity": "Conductivity",
    "log_std": "Uncertainty",
    "posterior_log_std": "Posterior alone",
    "label": "Labels",
    "label_probability": "Their probability",
    "phase": "Phase",
    "phase_std": "Its uncertainty",
}


def image_variables(image: xr.Dataset) -> list[str]:
    """Those that have values. Without the conductivity, the change's own error bar is shown."""
    shown = [name for name in _TITLES if name in image and image[name].notnull().any()]
    return shown + ["log_change_std"] * ("conductivity" not in shown)


def slice_height(image: xr.Dataset, values: Array) -> float:
    """Where a solid is cut: a chest between its electrodes, and others where they show most."""
    return belt_height(image) if is_chest(image) else telling_heights(image, values, 1)[0]


def image_figure(image: xr.Dataset) -> Picture:
    """Every picture that one frame has, all at one height."""
    shown = image_variables(image)
    figure, axes = body_panels(len(shown))
    z = slice_height(image, image[shown[0]].values)
    spreads = [image[name].values for name in shown if name.endswith("log_std")]
    for ax, name in zip(axes, shown, strict=True):
        values = image[name].values
        scale = scale_for("log_std", spreads) if "log_std" in name else scale_for(name, [values])
        scale = labelled_for(scale, image)
        draw_panel(ax, image, values, scale, z, _TITLES.get(name, "Its uncertainty"))
        for end in ("radius_low", "radius_high") * (name == "log_std" and "radius" in image):
            ratio = np.pad(image[end].values / image["radius"].values, (0, 1), "wrap")
            edge = pole_of(image) + ratio * (rim_of(image) - pole_of(image))
            ax.plot(edge.real, edge.imag, color=GREY, linewidth=0.7, linestyle="--")
    return figure


def body_panels(count: int) -> tuple[Picture, list[Axes]]:
    """Square axes with room for `draw_panel`."""
    columns = min(count, 2 if count == 4 else 3)
    side = 2.3 if columns == 3 else 3.1
    return panels(count, columns, (side, side), (0.6, 1.1, 0.15, 0.3))


def draw_panel(
    ax: Axes, image: xr.Dataset, values: Array, scale: Scale, z: float, title: str
) -> PolyCollection:
    """The layer at height z, with its colour bar below."""
    drawn = draw_cells(ax, image, values, scale, z)
    draw_rim(ax, image, z)
    ax.set_title(", ".join(filter(None, [title, layer_name(image, z)])), y=1)
    inch = ax.figure.dpi / ax.bbox.height
    below = ax.inset_axes((0.05, -0.66 * inch, 0.9, 0.1 * inch))
    colour_bar(drawn, ax, scale.label, cax=below, orientation="horizontal")
    return drawn


def solid_figure(image: xr.Dataset) -> Any:
    """The whole of a solid: its change if it has one, or else its conductivity."""
    name = next(name for name in _TITLES if name in image)
    return plot({_TITLES[name]: image}, name)


def series_figure(image: xr.Dataset, scale: Scale | None = None) -> Picture:
    """From a series' last frame: its tidal image, or if it has none, what varies most."""
    name, title = ("tidal", "Tidal image") if "tidal" in image else ("temporal_std", "Variation")
    figure, (ax,) = body_panels(1)
    values = image[name].values
    scale = scale or scale_for(name, [values])
    draw_panel(ax, image, values, scale, slice_height(image, values), title)
    return figure


def curve_figure(series: xr.Dataset, breaths: Breaths | None, played: Array) -> Picture:
    """The change in every frame, with the ends of each breath and the stretch that is played.

    If the breaths are too many to tell apart, that stretch is enlarged below.
    """
    crowded = breaths is not None and len(breaths.full) > _MOST_BREATHS
    figure, axes = subplots(1 + crowded, height=2.4 - 0.5 * crowded, squeeze=False)
    whole, near, mean = axes[0, 0], axes[-1, 0], series["mean_change"].values
    # Only what is enlarged is drawn there, so that it sets its own vertical range.
    first, last = played[[0, -1]] if crowded else (0, len(mean) - 1)
    for ax, (width, part) in {
        whole: (0.3, slice(None)),
        near: (0.9, slice(first, last + 1)),
    }.items():
        along = _along(ax, series)
        ax.plot(along[part], mean[part], color=INK, linewidth=width, label="mean")
        ax.set_ylabel("change in ln σ")
    if breaths:
        names = ("end of inspiration", "end of expiration")
        for ends, colour, name in zip(breaths, (BLUE, RED), names, strict=True):
            shown = ends[(first <= ends) & (ends <= last)]
            near.plot(along[shown], mean[shown], "o", color=colour, label=name)
        stretch = along[played[[0, -1]]]
        whole.axvspan(*stretch, color=GOLD, alpha=0.15 + 0.4 * crowded, lw=0, label="played")
    else:
        near.plot(along, series["rms_change"], color=GOLD, linewidth=0.9, label="root mean square")
    figure.legend(*near.get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure


def misfit_figure(series: xr.Dataset) -> Picture:
    figure, ax = subplots(height=1.8)
    ax.plot(_along(ax, series), series["misfit"], color=INK, linewidth=0.9)
    ax.set(ylabel="misfit", ylim=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def fit_figure(image: xr.Dataset) -> Picture:
    """The readings beside the model's, and the contacts with their intervals."""
    count = 2 + bool(image["contact_impedance"].notnull().any())
    figure, axes = panels(count, count, (2.15, 1.9), (0.75, 0.5, 0.1, 0.3))
    measured, predicted = 1e3 * image["measured"].values.real, 1e3 * image["predicted"].values.real
    axes[0].axline((0, 0), slope=1, color=GREY, linewidth=0.6)
    axes[0].plot(predicted, measured, ".", markersize=2.5)
    axes[0].set(xlabel="model (mV)", ylabel="measured (mV)", title="Readings")
    residual = (measured - predicted) / (1e3 * _noise(image))
    axes[1].axhspan(-_BAND, _BAND, color=GREY, alpha=0.2, linewidth=0)
    axes[1].plot(1 + np.arange(len(measured)), residual, ".", markersize=2.5)
    reach = 1.1 * max(2 * _BAND, np.nanmax(np.abs(residual)))
    axes[1].set(xlabel="reading", ylabel="residual over noise", title="Residual")
    axes[1].set_ylim(-reach, reach)
    for ax in axes:
        ax.locator_params(nbins=4)
    if count == 2:
        return figure
    # Without readings a contact is only the prior's.
    dead = np.isin(range(image.sizes["electrode"]), dead_electrodes(image))
    found, low, high = (
        np.where(dead, np.nan, image[f"contact_impedance{end}"]) for end in ("", "_low", "_high")
    )
    axes[2].plot(image["electrode"][dead], np.zeros(dead.sum()), clip_on=False, **CROSS)
    axes[2].vlines(image["electrode"], low, high, color=BLUE, alpha=0.5)
    axes[2].plot(image["electrode"], found, "o", color=BLUE, markersize=3)
    axes[2].locator_params("x", integer=True)
    title = f"Contacts, {image.intervals['probability']:.0%} intervals"
    unit = "relative" if image.conductivity_scale == "relative" else "kΩ·cm²"
    axes[2].set(ylabel=f"impedance ({unit})", xlabel="electrode", title=title, ylim=0)
    return figure


def _noise(image: xr.Dataset) -> Array:
    """Of each reading, in V. A result keeps only the median, so this has the assumed noise's shape.

    Noise that was given is the same in every reading.
    """
    noise, size = image.attrs["noise"], np.abs(image["predicted"].values)
    shape = np.hypot(size * (noise["source"] != "given"), np.nanmedian(size))
    return noise["median_volts"] * shape / np.nanmedian(shape)


def _along(ax: Axes, series: xr.Dataset) -> Array:
    """The frames' times, or else their numbers, with the axis labelled to suit."""
    timed = "time" in series.coords
    ax.set_xlabel("time (s)" if timed else "frame")
    ax.xaxis.set_major_locator(MaxNLocator(integer=not timed, steps=[1, 2, 5, 10]))
    ax.margins(x=0.01)
    return series["time" if timed else "frame"].values
