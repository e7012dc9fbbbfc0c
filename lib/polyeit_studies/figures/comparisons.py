"""Reconstructions beside their truths, their photos and each other."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image, ImageOps

from polyeit.imaging.places import electrode_centres
from polyeit.imaging.reports.plot import plot
from polyeit.imaging.reports.scales import colour_bar, conductivity_norm, scale_for
from polyeit.imaging.reports.section import draw_cells, draw_rim, electrodes_of, layer_edges, rim_of
from polyeit.imaging.reports.style import BLUE, GOLD, GREY, INK, PAGE_WIDTH, RED, styled, subplots
from polyeit.numerics.common import Array
from polyeit.numerics.geometry.similarity import Similarity
from polyeit_studies.truths import Photo

Panels = Mapping[str, xr.Dataset | Path | None]
"""Results, photos and gaps, by their titles."""

# Metal and plastic run far past this, and would leave no colour for anything else.
_WIDEST_CONTRAST = 4.0


def limits_of(results: Iterable[xr.Dataset]) -> tuple[float, float]:
    """The ends of one scale of conductivity, centred on the background."""
    norm: Any = conductivity_norm(*(result.conductivity.values for result in results))
    low, high = norm.vmin, norm.vmax
    middle, reach = np.sqrt(low * high), min(np.sqrt(high / low), _WIDEST_CONTRAST)
    return middle / reach, middle * reach


def by_method(fits: Mapping[str, Mapping[Any, xr.Dataset | Path]]) -> list[Panels]:
    """A row for each method of fits[method][case]."""
    return [{f"{case}: {kind}": panel for case, panel in of.items()} for kind, of in fits.items()]


def marked(result: xr.Dataset, discs: Iterable[tuple[Any, float]]) -> xr.Dataset:
    """For a gallery, which dashes each disc: a centre in the result's axes, and a radius."""
    return result.assign_attrs(true_discs=list(discs))


def with_photo(result: xr.Dataset, photo: Photo | None) -> xr.Dataset:
    """For a gallery, which marks the photo's electrodes and object, laid over the result."""
    if photo is None:
        return result
    overlay = Similarity.between(electrode_centres(result), photo.electrodes).inverse()
    result = result.assign_attrs(true_electrodes=overlay(photo.electrodes))
    if target := photo.target:
        return marked(result, [(overlay(target.centre), overlay.scale * target.radius)])
    return result


def pages(
    fits: Mapping[str, Mapping[str, Any]],
    names: list[str],
    heading: str,
    variable: str = "conductivity",
) -> Iterator[tuple[Figure, list[str]]]:
    """Galleries of fits[method][case], each with the names of its five cases or fewer.

    A case that a method lacks leaves a gap. The colour scale is that of the method "unknown".
    """
    limits = (
        limits_of(fits["unknown"][name] for name in names) if variable == "conductivity" else None
    )
    for some in (names[start : start + 5] for start in range(0, len(names), 5)):
        rows = [
            {f"{name}: {method}": of.get(name) for name in some}
            for method, of in fits.items()
            if of.keys() & set(some)
        ]
        yield gallery(rows, heading, variable, limits), some


@styled()
def gallery(
    rows: Iterable[Panels],
    heading: str,
    variable: str = "conductivity",
    limits: tuple[float, float] | None = None,
    label: str = "",
) -> Figure:
    """Rows of panels on one colour scale and one scale of length, with the marks of `marked`.

    A row of solids with layers becomes a row for each of a few heights.
    """
    sliced = [
        (row, z)
        for row in rows
        if row
        for z in _heights([p for p in row.values() if p is not None][-1])
    ]
    results = [
        panel for row, _ in sliced for panel in row.values() if isinstance(panel, xr.Dataset)
    ]
    limits = limits or (limits_of(results) if variable == "conductivity" else None)
    scale = scale_for(variable, [result[variable].values for result in results], limits)
    rims = np.concatenate([rim_of(result) for result in results])
    # Bodies round the origin share their axes. One in map coordinates gets its own.
    reach = np.abs(rims).max() if abs(rims.mean()) < np.std(rims) / 2 else None
    count, columns = len(sliced), max(len(row) for row, _ in sliced)
    width = min(PAGE_WIDTH, 3 * columns + 1)
    height = (width - 1.2) / columns + 0.25 + 0.85 / count
    figure, axes = subplots(count, columns, height, width, squeeze=False)
    for (row, z), row_axes in zip(sliced, axes, strict=True):
        for ax in row_axes[len(row) :]:
            ax.set_axis_off()
        for ax, (title, panel) in zip(row_axes, row.items(), strict=False):
            if panel is None:
                ax.set_axis_off()
                continue
            ax.set_title(title + f", z = {z:g} cm" * bool(z), parse_math=False)
            if isinstance(panel, Path):
                _draw_photo(ax, panel)
                continue
            cells = draw_cells(ax, panel, panel[variable].values, scale, z)
            draw_rim(ax, panel, z, reach)
            electrodes = panel.attrs.get("true_electrodes", np.zeros((0, 2)))
            ax.plot(*electrodes.T, "o", mfc="none", mec=GOLD, mew=1.3, ms=6, zorder=4)
            for centre, radius in panel.attrs.get("true_discs", ()):
                for style in ({"ec": "white"}, {"ec": INK, "ls": "--"}):
                    ax.add_patch(Circle(tuple(centre[:2]), radius, fill=False, **style))
            ax.label_outer()
    colour_bar(cells, axes, label or scale.label, shrink=min(0.8, 1.6 / count), aspect=25, pad=0.02)
    figure.suptitle(heading, parse_math=False)
    return figure


@styled()
def electrodes_figure(truths: Mapping[str, xr.Dataset], found: Mapping[str, xr.Dataset]) -> Figure:
    """Each electrode's error in angle, and its contact beside the true one."""
    figure, axes = subplots(len(truths), 2, 2.4, squeeze=False)
    for (name, truth), (angles, contacts) in zip(truths.items(), axes, strict=True):
        result = found[name]
        turned = np.angle(electrodes_of(truth) / electrodes_of(result), deg=True)
        for ax, variable, origin in (
            (angles, "electrode_angle", result.electrode_angle + turned - turned[0]),
            (contacts, "contact_impedance", 0),
        ):
            value, low, high = (result[variable + end] - origin for end in ("", "_low", "_high"))
            ax.vlines(result.electrode, low, high, color=BLUE, alpha=0.5)
            ax.plot(result.electrode, value, "o", color=BLUE)
            ax.locator_params(axis="x", integer=True)
            ax.set_xlabel("electrode")
        angles.axhline(0, color=INK, linewidth=0.6)
        angles.set(ylabel="found − true (degrees)", title=f"{name}: electrode angles")
        contacts.plot(result.electrode, truth.contact_impedance, "x", color=INK)
        contacts.set(ylabel="impedance (kΩ·cm²)", title=f"{name}: contacts", ylim=0)
    figure.legend(contacts.lines, ["found", "true"], loc="outside lower center", ncols=2)
    figure.suptitle("Simulated data")
    return figure


@styled()
def breathing_figure(series: Mapping[str, xr.Dataset]) -> Figure:
    """Each subject's tidal image, beside the curve of the mean change."""
    figure, axes = subplots(len(series), 2, 3.1, width_ratios=[1, 1.3], squeeze=False)
    for (name, found), (image, curve) in zip(series.items(), axes, strict=True):
        plot({f"Measured: the {name}": found}, "tidal", ax=image)
        along, unit = ("time", "time (s)") if "time" in found.coords else ("frame", "frame")
        curve.plot(found[along], found.mean_change, color=INK, linewidth=0.9)
        curve.set(xlabel=unit, ylabel="mean change in ln σ")
    return figure


@styled()
def conformal_figure(maps: Mapping[str, Callable[[Array], Array]], electrodes: Array) -> Figure:
    """Where each map takes the unit disk's polar grid, an inclusion, and the electrodes x + iy."""
    figure, axes = subplots(1, len(maps), 2.9, sharex=True, sharey=True)
    turn = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    grid = np.hstack(
        [np.outer(turn, np.arange(1, 5) / 5), np.outer(np.linspace(0, 1, 200), electrodes)]
    )
    arcs = np.outer(np.exp(0.06j * np.linspace(-1, 1, 5)), electrodes)
    for ax, (title, carry) in zip(axes, maps.items(), strict=True):
        for points, colour, width in ((grid, GREY, 0.4), (turn, INK, 0.8), (arcs, INK, 3.5)):
            moved = carry(points)
            ax.plot(moved.real, moved.imag, color=colour, lw=width, solid_capstyle="butt")
        spot = carry(0.5 + 0.25j + 0.2 * turn)
        ax.fill(spot.real, spot.imag, color=RED, alpha=0.6, linewidth=0)
        ax.set(title=title, aspect="equal")
        ax.set_axis_off()
    return figure


def _heights(panel: xr.Dataset | Path) -> list[float]:
    """Those of the highest and lowest electrodes, and halfway between."""
    if isinstance(panel, Path) or len(layer_edges(panel)) == 2:
        return [0.0]
    low, high = np.quantile(panel.electrode_z.values, [0.25, 0.75])
    return sorted({round(z) for z in (low, (low + high) / 2, high)}, reverse=True)


def _draw_photo(ax: Axes, photo: Path) -> None:
    ax.set_axis_off()
    try:
        with Image.open(photo) as picture:
            picture.thumbnail((500, 500))
            ax.imshow(ImageOps.exif_transpose(picture).convert("RGB"))
    except OSError:
        ax.text(0.5, 0.5, "no photo", ha="center", color=GREY, transform=ax.transAxes)
