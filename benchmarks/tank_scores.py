"""The real tanks' scores, as the notebooks 05a, 05b and 05d define them, for any result."""

import numpy as np
import xarray as xr

from polyeit.imaging.places import cell_centres, cell_sizes, electrode_centres
from polyeit.numerics.geometry.similarity import Similarity, rms_distance
from polyeit_studies.scores import peak_centroid
from polyeit_studies.truths import ring_photos

# The centre and the radius, in cm, of a disc well inside each organ, and its conductivity.
_ORGANS = (((0, -6.3), 2.7, 7.5), ((7.8, 1.5), 2.25, 2.4), ((-7.8, 1.5), 2.25, 2.4))


def ring(found: xr.Dataset, case: int) -> xr.Dataset:
    """With `scores` in radii, if the photos' coordinates are at hand."""
    scores = {}
    for photo in ring_photos({"case": case}).values():
        overlay = Similarity.between(fitted := electrode_centres(found), photo.electrodes)
        scores["electrode error"] = rms_distance(overlay(fitted), photo.electrodes)
        if target := photo.target:
            logs = found.get("log_change", np.log(found.conductivity))
            contrast = target.sign * (logs - np.median(logs))
            peak = overlay(peak_centroid(cell_centres(found), cell_sizes(found), contrast))
            scores["object's error"] = float(np.linalg.norm(peak - target.centre))
    return found.assign_attrs(scores=scores)


def act3(found: xr.Dataset) -> xr.Dataset:
    scores = []
    for centre, radius, true in _ORGANS:
        inside = np.linalg.norm(cell_centres(found) - centre, axis=1) < radius
        scores.append({"true (mS/cm)": true, "found": float(found.conductivity[inside].mean())})
    return found.assign_attrs(scores=scores)


def pail(found: xr.Dataset, balls: list[tuple[float, float, float]]) -> xr.Dataset:
    points, worst = cell_centres(found), 0.0
    centres = np.array(balls)[:, : points.shape[1]]
    nearest = np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1)
    for ball, centre in enumerate(centres):
        peak = peak_centroid(points, cell_sizes(found), -found.log_change * (nearest == ball))
        worst = np.maximum(worst, np.linalg.norm(peak - centre))
    return found.assign_attrs(scores={"worst ball's error (cm)": float(worst)})
