"""What changed during a series: its curves, its tidal image, and the figures of ventilation."""

from typing import Any

import numpy as np
import xarray as xr

from polyeit.imaging.breathing import Breaths, NoBreathing, find_breaths
from polyeit.imaging.frames import blocks, log_changes, one_frame
from polyeit.imaging.pixels import pixels
from polyeit.numerics.common import Array, jsonable

# Air only lowers conductivity. A solid that goes to and fro raises it as much as it lowers it.
_LEAST_FALL = 0.65
_LUNG = 0.2  # of the greatest tidal fall: a customary bound for the ventilated region
_MEANINGS = {
    "mean_change": "mean over the body of the change in ln σ",
    "rms_change": "root mean square over the body of the change in ln σ",
    "temporal_std": "standard deviation of ln σ over the frames",
    "tidal": "ln σ at the ends of inspiration less that at the ends of expiration",
}


def with_changes(series: xr.Dataset) -> xr.Dataset:
    """The series with its curves, and either `tidal` and `breathing` or else `no_breathing`."""
    # They are only the last frame's, and would pass for those of any frame that is picked.
    series = series.drop_vars("parameters", errors="ignore")
    last = one_frame(series)
    sizes = last["volume" if "volume" in last else "area"].values
    sizes = sizes / sizes.sum()
    curves, sums = [], np.zeros((2, len(sizes)))
    for block in map(log_changes(series), blocks(series)):
        curves.append((block @ sizes, np.sqrt(block**2 @ sizes)))
        sums += np.nansum([block, block**2], axis=1)
    mean, rms = np.hstack(curves)
    level, square = sums / np.isfinite(mean).sum()
    series = series.assign(
        _described("frame", mean_change=mean, rms_change=rms)
        | _described("cell", temporal_std=np.sqrt(np.maximum(square - level**2, 0)))
    )
    try:
        breaths = breaths_of(series)
    except NoBreathing as reason:
        return series.assign_attrs(no_breathing=str(reason))

    tidal = _tidal(series, breaths)
    filled = sizes * np.maximum(-tidal, 0)
    if not is_chest(series) and filled.sum() < _LEAST_FALL * sizes @ np.abs(tidal):
        why = "In each cycle conductivity rises about as much as it falls; air only lowers it."
        return series.assign_attrs(no_breathing=why)
    last = last.assign(_described("cell", tidal=tidal))
    breathing = {
        "breaths": len(breaths.full),
        "per_minute": breaths.per_minute(_times(series)),
        "shares": _shares(last, sizes, filled / filled.sum()),
        **ventilation_indices(-pixels(last, "tidal").values, _sides(last)),
    }
    return series.assign(_described("cell", tidal=tidal)).assign_attrs(
        breathing=jsonable(breathing)
    )


def breaths_of(series: xr.Dataset) -> Breaths:
    return find_breaths(series["mean_change"].values, _times(series), is_chest(series))


def is_chest(result: xr.Dataset) -> bool:
    """Whether +y is a patient's front."""
    return result.attrs["settings"].get("subject") == "chest"


def names_sides(result: xr.Dataset) -> bool:
    """Whether +x is known to be the patient's left. Readings cannot tell a mirror image."""
    if not is_chest(result):
        return False
    electrodes = result.attrs["settings"]["electrodes"]
    return bool(electrodes["direction"] or electrodes["angles"]) or "element_nodes" in result


def _sides(image: xr.Dataset) -> tuple[str, str, str, str]:
    """The names of the picture's left, right, top and bottom."""
    if not is_chest(image):
        return "left", "right", "top", "bottom"
    if names_sides(image):
        return "right", "left", "front", "back"
    early, late = (half.mean() for half in np.array_split(image["electrode_x"].values, 2))
    left, right = ("first_half", "second_half")[:: 1 if early < late else -1]
    return left, right, "front", "back"


def ventilation_indices(fall: Array, sides: tuple[str, str, str, str]) -> dict[str, Any]:
    """The centre of ventilation and the global inhomogeneity index, as docs/chests.md has them.

    fall: minus the tidal image, in pixels (row, column) that are NaN outside the body.
    sides: the names of its left, right, top and bottom.
    """
    names = "{2}_to_{3}".format(*sides), "{}_to_{}".format(*sides)
    if not np.any(fall > 0):
        return {"centre_of_ventilation": dict.fromkeys(names), "global_inhomogeneity": None}
    inside = np.isfinite(fall)
    places = np.argwhere(inside)
    across = (places - places.min(axis=0) + 0.5) / (np.ptp(places, axis=0) + 1)
    centre = np.average(across, axis=0, weights=np.maximum(fall[inside], 0))
    lung = fall[fall >= _LUNG * np.nanmax(fall)]
    return {
        "centre_of_ventilation": dict(zip(names, centre, strict=True)),
        "global_inhomogeneity": np.abs(lung - np.median(lung)).sum() / lung.sum(),
    }


def _tidal(series: xr.Dataset, breaths: Breaths) -> Array:
    """Each breath is set against the mean of the ends before and after it, which cancels drift."""
    mean = series["mean_change"].values
    ends = np.array([breaths.full, breaths.empty[:-1], breaths.empty[1:]])
    # Where one stroke is over twice the other, the breath spans a step of pressure.
    strokes = mean[ends[1:]] - mean[ends[0]]
    level = strokes.max(axis=0) <= 2 * strokes.min(axis=0)
    ends = ends[:, level] if level.any() else ends
    weights = np.zeros(len(mean))
    for frames, weight in zip(ends, (1, -0.5, -0.5), strict=True):
        np.add.at(weights, frames, weight / len(frames))
    changes = log_changes(series)
    return np.sum([weights[part] @ np.nan_to_num(changes(part)) for part in blocks(series)], axis=0)


def _shares(image: xr.Dataset, sizes: Array, filled: Array) -> dict[str, float]:
    """How much of the fall lies on each side of the body's centroid."""
    shares = []
    for along in (-image["x"].values, image["y"].values):
        beyond = filled @ (along > sizes @ along)
        shares += [beyond, 1 - beyond]
    return dict(zip(_sides(image), shares, strict=True))


def _times(series: xr.Dataset) -> Array | None:
    return series["time"].values if "time" in series.coords else None


def _described(axis: str, **values: Any) -> dict[str, Any]:
    return {
        name: (axis, value, {"units": "1", "long_name": _MEANINGS[name]})
        for name, value in values.items()
    }
