"""`polyeit.score`: how near an image is to the body that gave its readings."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from polyeit.imaging.drawing import pole_of, rim_of
from polyeit.imaging.places import cell_centres, cell_sizes, electrode_centres
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.similarity import Similarity, rms_distance

_EVEN = 1e-12  # a range of ln σ that is only rounding
_SOURCES = {
    "result": "what polyeit.reconstruct returns",
    "truth": "the `truth` of what polyeit.simulate returns, or a Model's body",
}


def score(result: xr.Dataset, truth: xr.Dataset) -> dict[str, float]:
    """The errors of one image, once it is laid over the truth by its electrodes.

    truth: a simulation's `truth`, or a `Model.body`. Its cells need not be the result's.
    conductivity_error: the L² error of ln σ over the L² variation of the true ln σ. The best flat
    image scores 1. It is NaN if the truth is uniform.
    electrode_error: the root-mean-square distance from the true electrodes, in mean radii.
    """
    _check("result", result)
    _check("truth", truth)
    fitted, targets = electrode_centres(result), electrode_centres(truth)
    if fitted.shape != targets.shape:
        raise InputError(
            "the result has {} electrodes in {} dimensions, but the truth has {} in {}".format(
                *fitted.shape, *targets.shape
            )
        )
    # A prism stands on its floor and its height is given, so it is overlaid as seen from above.
    axes = slice(2 if "boundary_x" in result and "boundary_x" in truth else None)
    fitted, targets, places = fitted[:, axes], targets[:, axes], cell_centres(result)
    overlay = Similarity.between(fitted, targets)
    places[:, axes] = overlay(places[:, axes])
    true = truth["conductivity"].values[KDTree(cell_centres(truth)).query(places)[1]]
    logs = np.log(result["conductivity"].values), np.log(true)
    return {
        "conductivity_error": _relative_error(*logs, cell_sizes(result)),
        "electrode_error": rms_distance(overlay(fitted), targets) / _mean_radius(truth),
    }


def _relative_error(found: Array, true: Array, sizes: Array) -> float:
    if np.ptp(true) < _EVEN:
        return np.nan
    variation = sizes @ (true - np.average(true, weights=sizes)) ** 2
    return float(np.sqrt(sizes @ (found - true) ** 2 / variation))


def _mean_radius(body: xr.Dataset) -> float:
    """Of the outline, or else that of the disk or ball with the same area or volume, in cm."""
    if "boundary_x" in body:
        return float(np.abs(rim_of(body) - pole_of(body)).mean())
    size = cell_sizes(body).sum()
    return float(np.cbrt(size * 3 / (4 * np.pi)) if "z" in body else np.sqrt(size / np.pi))


def _check(name: str, body: object) -> None:
    if not isinstance(body, xr.Dataset):
        raise InputError(f"{name} is a {type(body).__name__}; it should be {_SOURCES[name]}")
    if "frame" in body.dims:
        raise InputError(f"{name} is a series; pick one frame, as in {name}.sel(frame=1)")
    needed = ["x", "y", "electrode_x", "electrode_y"]
    needed += ["z", "electrode_z", "volume"] if "z" in body else ["area"]
    needed += ["boundary_x", "boundary_y"] if "boundary_x" in body else []
    if missing := [key for key in ["conductivity", *needed] if key not in body]:
        raise InputError(f"{name} lacks {', '.join(missing)}; it should be {_SOURCES[name]}")
    if body["conductivity"].dims != ("cell",) or body["electrode_x"].dims != ("electrode",):
        raise InputError(f"{name} should be one whole body, with all its cells and electrodes")
    if body["conductivity"].isnull().all():
        raise InputError(f"{name} has no conductivity to score; its warnings and notes say why")
    if faulty := [key for key in ["conductivity", *needed] if not np.isfinite(body[key]).all()]:
        raise InputError(f"{name} should have finite values of {', '.join(faulty)}")
    if body["conductivity"].min() <= 0:
        raise InputError(f"{name} should have a positive conductivity in every cell")
