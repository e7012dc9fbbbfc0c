"""What is known of the real tanks. These files are not among the downloads, and may be absent."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.io import loadmat

from polyeit.imaging.readers.limits import naming, parsing
from polyeit.numerics.common import Array
from polyeit.numerics.geometry.box import true_centres
from polyeit_studies.datasets import folder_of


@dataclass(frozen=True)
class Target:
    """A round object. sign: +1 if it conducts better than the water, and −1 if worse."""

    centre: Array
    radius: float
    sign: int


@dataclass(frozen=True)
class Photo:
    """The ring's electrodes (16, 2) and its object, in radii of the round ring."""

    electrodes: Array
    target: Target | None


def ring_photos(numbers: dict[str, int]) -> dict[str, Photo]:
    """The publishers' coordinates for those of these numbered cases that have them."""
    photos = {}
    with naming(path := folder_of("ring") / "truth.json"), parsing("the ring's coordinates"):
        for name, number in numbers.items():
            if case := _json(path).get(f"phantomdata_{number}"):
                seen = case.get("target")
                target = seen and Target(
                    np.array([seen["x"], seen["y"]]), seen["radius"], seen["sign"]
                )
                photos[name] = Photo(np.array(case["electrodes"], float), target)
    return photos


def kit4_inclusions() -> dict[str, list[tuple[int, complex]]]:
    """Each case's inclusions: +1 if conductive and −1 if not, and the centre x + iy in radii."""
    signs, path = {"conductive": 1, "resistive": -1}, folder_of("kit4") / "inclusions.json"
    with naming(path), parsing("a list of inclusions for each case"):
        return {
            name: [(signs[label["kind"]], complex(*label["centre"])) for label in case]
            for name, case in _json(path).get("cases", {}).items()
        }


def ktc2023_masks(results: dict[int, xr.Dataset]) -> dict[int, xr.Dataset]:
    """Each target's result, with the organisers' `label` for each cell in place of its own."""
    masks = {}
    for target, result in results.items():
        if (path := folder_of("ktc2023") / f"true{target}.mat").is_file():
            with naming(path), parsing("a mask named truth"):
                mask = loadmat(path)["truth"]
                place = np.array([-result.y, result.x]) / float(2 * result.radius.max()) + 0.5
                masks[target] = result.assign(
                    label=("cell", mask[tuple((len(mask) * place).astype(int))])
                )
    return masks


def _json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def box_centres() -> Array:
    """Of the ACT5 box's electrodes (32, 3), in cm."""
    return true_centres()
