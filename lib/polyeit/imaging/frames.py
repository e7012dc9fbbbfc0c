"""Reading a result's frames, a few at a time, so that a long store is never in memory at once."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from polyeit.numerics.common import Array, InputError

BLOCK = 256
"""Frames that are held in memory at once, and that make one chunk of a store."""

_MEDIAN_OF = 100  # frames


def one_frame(result: xr.Dataset, frame: int | None = None) -> xr.Dataset:
    """A frame by its number, or the last that could be imaged."""
    count = result.sizes.get("frame")
    numbers = result["frame"].values if "frame" in result.coords else [1]
    if frame is not None and frame not in np.ravel(numbers):
        raise InputError(f"the result has no frame {frame}; frames are numbered from 1")
    if not count:
        return result
    if frame is None:
        return result.isel(frame=count - 1 - np.isfinite(result["misfit"].values)[::-1].argmax())
    if np.isnan(result["misfit"].sel(frame=frame)):
        raise InputError(f"frame {frame} could not be imaged; the result's warnings say why")
    return result.sel(frame=frame)


def cell_variables(image: xr.Dataset) -> list[str]:
    """The names of one frame's variables that have a value in each cell."""
    found = image.data_vars.items()
    return [str(name) for name, each in found if each.dims == ("cell",) and each.notnull().any()]


def spread_frames(series: xr.Dataset, most: int, start: int = 0, stop: float = np.inf) -> Array:
    """Evenly spaced frames that could be imaged, counted from 0, from `start` to `stop`."""
    frames = np.flatnonzero(np.isfinite(series["misfit"].values))
    frames = frames[(start <= frames) & (frames <= stop)]
    return frames[:: -(-len(frames) // most)]


def log_changes(series: xr.Dataset) -> Callable[[Array], Array]:
    """For frames counted from 0, the change in ln σ (frames, cells).

    It is from the reference, or else from each cell's median, in which a solid that moves about
    leaves no ghost.
    """
    if "log_change" in series:
        return partial(rows, series["log_change"])
    usual = np.median(rows(series["conductivity"], spread_frames(series, _MEDIAN_OF)), axis=0)
    return lambda frames: np.log(rows(series["conductivity"], frames) / usual)


def blocks(series: xr.Dataset) -> list[Array]:
    """All the frames, counted from 0, in blocks."""
    count = series.sizes["frame"]
    return np.split(np.arange(count), range(BLOCK, count, BLOCK))


def rows(variable: xr.DataArray, frames: Array) -> Array:
    """These frames of a variable, counted from 0 and read chunk by chunk."""
    groups = np.split(frames, np.flatnonzero(np.diff(frames // BLOCK)) + 1)
    return np.vstack([variable[g[0] : g[-1] + 1].values[g - g[0]] for g in groups])
