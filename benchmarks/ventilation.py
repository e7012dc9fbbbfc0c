"""The whole command on public recordings of chests, beside what the readings alone show."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.timing import polyeit
from polyeit import read
from polyeit_studies.datasets import data_folder

_LEFTWARD, _RIGHTWARD = (f"electrodes.direction={way}clockwise" for way in ("", "counter"))
# Each file in the data folder, and the little that must be said of it.
RECORDINGS = {
    "ventilation/1-control.RAW": [_LEFTWARD],
    "ventilation/1-injury.RAW": [_LEFTWARD],
    "ventilation/2-control.RAW": [_LEFTWARD],
    "ventilation/2-injury.RAW": [_LEFTWARD],
    "ventilation/p1130122.get": [_LEFTWARD],
    "ventilation/CHB_pig06-55.get": [_LEFTWARD, "data.frame_rate=44"],
    "ventilation/CHB_CONV05-ref.get": [_LEFTWARD],
    "ventilation/vivo150905_t2_001.get": [_RIGHTWARD, "electrodes.z=[18, 12]"],
    "chests/vivo150905_t1_001.get": [_RIGHTWARD],
    "chests/P04P-1016.get": [_LEFTWARD],
    "chests/landquart_data_2014.mat": [_RIGHTWARD],
}


def measure(scratch: Path) -> dict[str, float]:
    return {
        f"{Path(file).stem}: {name}": value
        for file, overrides in RECORDINGS.items()
        if (data_folder() / file).is_file()
        for name, value in imaged(data_folder() / file, overrides, scratch)
    }


def imaged(path: Path, overrides: list[str], out: Path) -> Iterator[tuple[str, float]]:
    given = [f"--set={each}" for each in overrides]
    yield "Y", polyeit("reconstruct", path, "--params", "chest", "--out", out, *given).yardsticks
    result = xr.open_zarr(out / path.stem / "result.zarr", chunks=None)
    readings = read(path, params="chest", overrides=overrides).voltages
    readings = readings[:, np.isfinite(readings).all(axis=0)]
    relative = (readings / readings.mean(axis=0)).mean(axis=1)
    yield "correlation with the mean reading", np.corrcoef(result.mean_change, relative)[0, 1]
    if breathing := result.attrs.get("breathing"):
        yield from ((name, breathing[name]) for name in ("breaths", "per_minute"))
        yield "left share", breathing["shares"]["left"]
