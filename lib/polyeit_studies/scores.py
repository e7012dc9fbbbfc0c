"""How near a result is to what is known of its body, and the measures that notebooks build on."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.interpolate import griddata
from scipy.special import ndtr, ndtri

from polyeit.imaging.drawing import electrodes_of, rim_of
from polyeit.imaging.places import cell_centres, cell_sizes, electrode_centres
from polyeit.imaging.scoring import score
from polyeit.numerics.common import Array
from polyeit.numerics.geometry.outline import plane
from polyeit.numerics.geometry.similarity import Similarity
from polyeit.numerics.geometry.similarity import rms_distance as rms_distance
from polyeit_studies.truths import kit4_inclusions

# Contrasts at which a peak counts as seen and as a ghost; how far it may lie, in radii.
_SEEN, _GHOST, _REACH = np.log(1.2), np.log(1.5), 0.25
_AXIS = 0.0125 * np.arange(-96, 97)
_PIXELS = _AXIS + 1j * _AXIS[:, None]


def peak_centroid(points: Array, sizes: Array, contrast: ArrayLike) -> Array:
    """The centroid of the cells that pass half the greatest contrast, weighted by theirs."""
    values = np.asarray(contrast)
    return np.average(points, axis=0, weights=sizes * values * (values > values.max() / 2))


def log_variation(result: xr.Dataset) -> float:
    """The standard deviation of ln σ over the body, which is 0 for a uniform image."""
    return float(np.sqrt(np.cov(np.log(result.conductivity), aweights=cell_sizes(result))))


def effort(result: xr.Dataset, fixed: xr.Dataset | None = None) -> dict[str, float]:
    figures = {"misfit (%)": 100 * float(result.misfit), "evaluations": int(result.iterations)}
    return figures | ({f"fixed: {k}": v for k, v in effort(fixed).items()} if fixed else {})


def size(result: xr.Dataset, truth: xr.Dataset | None = None) -> dict[str, Any]:
    interval = [float(result.circumference_low), float(result.circumference_high)]
    figures = {"circumference (cm)": float(result.circumference), "90% interval": interval}
    return figures | ({"true": float(truth.circumference)} if truth else {})


def errors(found: xr.Dataset, truth: xr.Dataset) -> dict[str, float]:
    """`polyeit.score`, with its names as the headings of a table."""
    return {name.replace("_", " "): error for name, error in score(found, truth).items()}


def standard_errors(found: xr.Dataset, truth: xr.Dataset) -> dict[str, Array]:
    """From each free quantity's estimate to its truth, in that side's standard deviations."""
    turned = np.angle(electrodes_of(truth) / electrodes_of(found), deg=True)
    intervals = {
        "contacts": ("contact_impedance", truth.contact_impedance.values),
        "outline": ("radius", np.abs(rim_of(truth)[:-1])),
        "electrodes": ("electrode_angle", found.electrode_angle.values + turned - turned[0]),
        "circumference": ("circumference", truth.circumference.values),
    }
    missed = np.log(truth.conductivity / found.conductivity)
    bars = {"conductivity": "log_std", "conductivity, posterior alone": "posterior_log_std"}
    gaps: dict[str, Any] = {kind: (missed, found[bar]) for kind, bar in bars.items()}
    for kind, (name, true) in intervals.items():
        value, low, high = (found[name + end].values for end in ("", "_low", "_high"))
        reach = np.where(true > value, high - value, value - low).clip(1e-12) * (high > low)
        gaps[kind] = true - value, reach / ndtri(0.95)
    flat = {kind: (np.ravel(gap), np.ravel(std)) for kind, (gap, std) in gaps.items()}
    return {kind: gap[std > 0] / std[std > 0] for kind, (gap, std) in flat.items() if std.any()}


def held(bodies: list[dict[str, Array]], probability: float = 0.9) -> dict[str, float]:
    """The share of `standard_errors` that a central interval holds."""
    pooled = {kind: np.concatenate([body[kind] for body in bodies]) for kind in bodies[0]}
    return {k: float(np.mean(np.abs(z) < ndtri((1 + probability) / 2))) for k, z in pooled.items()}


def detection(cases: Iterable[tuple[xr.Dataset, list[tuple[int, complex]]]]) -> dict[str, Any]:
    """Match images' peaks to their inclusions: +1 if conductive, −1 if not, and x + iy in radii."""
    distances, ghosts = [], 0
    for found, inclusions in cases:
        centres, areas = cell_centres(found) @ [1, 1j], found.area.values
        centres = (centres - np.average(centres, weights=areas)) / np.sqrt(areas.sum() / np.pi)
        image = griddata(plane(centres), np.log(found.conductivity.values), plane(_PIXELS))
        image = ndimage.gaussian_filter(np.nan_to_num(image - np.nanmedian(image)), 3)
        for sign in (1, -1):
            places, heights = _peaks(sign * image)
            apart = np.abs(np.subtract.outer([c for s, c in inclusions if s == sign], places))
            apart[apart > _REACH] = np.inf
            distances += apart.min(axis=1, initial=np.inf).tolist()
            ghosts += int(np.sum(np.isinf(apart).all(axis=0) & (heights > _GHOST)))
    near = [distance for distance in distances if np.isfinite(distance)]
    figures = {"inclusions": len(distances), "found": len(near), "ghosts": ghosts}
    return figures | {"median error (radii)": float(np.median(near)) if near else None}


def kit4(fits: Mapping[str, Mapping[str, xr.Dataset]]) -> list[dict[str, Any]]:
    """The `detection` of each fits[geometry][case], if labels are at hand. They are not public."""
    labels = kit4_inclusions()
    return [
        {"geometry": kind} | detection((of[name], labels[name]) for name in of if name in labels)
        for kind, of in fits.items()
        if labels.keys() & of.keys()
    ]


def _peaks(image: Array) -> tuple[Array, Array]:
    """The centres of the summits that rise above all else within 0.2 radii, and their heights."""
    tops = np.nonzero((image > _SEEN) & (image >= ndimage.maximum_filter(image, 33)))
    places = []
    for top in zip(*tops, strict=True):
        plateaus, _ = ndimage.label(image > 0.8 * image[top])
        summit = (plateaus == plateaus[top]) & (np.abs(_PIXELS - _PIXELS[top]) < 0.3)
        places.append(_PIXELS[summit].mean())
    return np.array(places), image[tops]


def against_values(found: xr.Dataset, true: Array, std: str = "log_std") -> dict[str, float]:
    """Against the true ln σ in each cell. Errors are over the truth's standard deviation.

    CRPS is the continuous ranked probability score, which is lowest for honest intervals.
    "held" is the share of cells whose 90% interval holds the truth, and "inside" that among the
    cells that differ from the median by a tenth.
    """
    mean = partial(np.average, weights=cell_sizes(found))
    error, scale = np.log(found.conductivity.values) - true, np.sqrt(mean((true - mean(true)) ** 2))
    z = error / found[std].values
    density, held = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), np.abs(z) < ndtri(0.95)
    crps = found[std].values * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / np.sqrt(np.pi))
    return {
        "error": float(np.sqrt(mean(error**2)) / scale),
        "CRPS": float(mean(crps) / scale),
        "held": float(mean(held)),
        "inside": float(held[np.abs(true - np.median(true)) > 0.1].mean()),
    }


def against_formula(
    found: xr.Dataset, truth: xr.Dataset, conductivity: Callable[..., Array], std: str
) -> dict[str, float]:
    """The same for a formula of x and y, once the result is laid over the truth's electrodes."""
    laid = Similarity.between(electrode_centres(found), electrode_centres(truth))
    return against_values(found, np.log(conductivity(*laid(cell_centres(found)).T)), std)
