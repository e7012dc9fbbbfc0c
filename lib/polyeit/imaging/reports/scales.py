"""The colour scale of each variable, and its bar."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import LogLocator, MaxNLocator

from polyeit.imaging.claims import claims_of
from polyeit.imaging.reports.style import BLUE, CONDUCTIVITY_COLOURS, RED
from polyeit.numerics.common import Array, InputError

SPREAD_COLOURS = "YlGnBu"
_CLASSES = ("background", "resistive", "conductive")
_LABELS = {
    "conductivity": "conductivity (mS/cm)",
    "conductivity_mean": "conductivity (mS/cm)",
    "log_std": "standard deviation of ln σ",
    "posterior_log_std": "standard deviation of ln σ, not widened",
    "temporal_std": "standard deviation of ln σ over time",
    "change": "change (mS/cm)",
    "log_change": "change in ln σ",
    "log_change_std": "standard deviation of the change",
    "tidal": "change in ln σ on breathing in",
    "phase": "phase (radians)",
    "phase_std": "standard deviation of the phase",
    "label": "",
    "label_probability": "probability of the label",
}
# A scale reaches at least this far each way, so that a flat image looks flat.
_LEAST_CONTRAST, _LEAST_PHASE, _LEAST_CHANGE = 1.25, 0.01, 1e-4


class Scale(NamedTuple):
    norm: Normalize
    colours: str | Colormap
    label: str


def scale_for(
    variable: str, arrays: Sequence[Array], limits: tuple[float, float] | None = None
) -> Scale:
    """One scale for all the arrays of a variable. It runs between `limits` if they are given."""
    label = _LABELS.get(variable, variable)
    known = [kept for array in arrays if (kept := array[np.isfinite(array)]).size] or [np.ones(1)]
    values = np.concatenate(known)
    if variable == "label":
        classes = ListedColormap(["#f4f4f4", BLUE, RED])
        return Scale(BoundaryNorm([-0.5, 0.5, 1.5, 2.5], 3), classes, label)
    norm: Normalize
    if variable.startswith("conductivity"):
        norm, colours = conductivity_norm(*known), CONDUCTIVITY_COLOURS
    elif variable in ("change", "log_change", "tidal"):
        norm, colours = _about(0, values, _LEAST_CHANGE), CONDUCTIVITY_COLOURS
    elif variable == "phase":
        norm, colours = _about(float(np.median(values)), values, _LEAST_PHASE), "PuOr_r"
    elif variable.endswith("_std"):
        norm, colours = Normalize(0, values.max()), SPREAD_COLOURS
    elif variable == "label_probability":
        norm, colours = Normalize(0, 1), "bone"
    else:
        norm, colours = Normalize(values.min(), values.max()), "viridis"
    if limits is not None:
        least = 0 if isinstance(norm, LogNorm) else -np.inf
        if np.shape(limits) != (2,) or not least < limits[0] < limits[1] < np.inf:
            raise InputError(f"limits is {limits}: it should be a low and a high {variable}")
        norm = type(norm)(*limits)
    return Scale(norm, colours, label)


def labelled_for(scale: Scale, image: xr.Dataset) -> Scale:
    """The scale, with any unit of conductivity as far as this image knows it."""
    unit = {"sheet": "mS/cm, if 1 cm deep", "relative": "relative"}
    label = scale.label.replace("mS/cm", unit.get(claims_of(image).conductivity_scale, "mS/cm"))
    return scale._replace(label=label)


def conductivity_norm(*arrays: Array) -> LogNorm:
    """One logarithmic scale for all the arrays, on which their median is neutral."""
    logs = [np.log(np.ravel(array)) for array in arrays]
    middle = np.median([np.median(log) for log in logs])
    reach = max(np.log(_LEAST_CONTRAST), *(np.abs(log - middle).max() for log in logs))
    return LogNorm(np.exp(middle - reach), np.exp(middle + reach))


def _about(middle: float, values: Array, least: float) -> Normalize:
    reach = max(least, np.abs(values - middle).max())
    return Normalize(middle - reach, middle + reach)


def colour_bar(
    image: ScalarMappable, axes: Any, label: str = _LABELS["conductivity"], **options: Any
) -> Colorbar:
    """A bar beside one Axes or several, with plain round numbers even on a logarithmic scale."""
    axes = list(np.ravel(axes))
    options = options if "cax" in options else {"ax": axes, "shrink": 0.8} | options
    bar = axes[0].figure.colorbar(image, label=label, **options)
    bar.outline.set_visible(False)
    if isinstance(image.norm, LogNorm):
        low, high = image.get_clim()
        steps = (1, 2, 5) if high < 300 * low else (1,)
        locator = MaxNLocator(5) if high < 8 * low else LogLocator(subs=steps, numticks=12)
        ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
        bar.set_ticks(ticks, labels=[f"{tick:.3g}" for tick in ticks])
    elif isinstance(image.norm, BoundaryNorm):
        upright: Any = {"rotation": 90, "va": "center"} if bar.orientation == "vertical" else {}
        bar.set_ticks(range(len(_CLASSES)), labels=_CLASSES, **upright)
    else:
        bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10])
    bar.minorticks_off()
    return bar
