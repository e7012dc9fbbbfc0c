"""The cases that the tank stage images, with what is known of them, and how they are shown."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from polyeit.imaging.api import Reconstructor
from polyeit.imaging.frames import one_frame
from polyeit.imaging.inputs import Data
from polyeit.imaging.readers.read import split_selector
from polyeit.imaging.settings.study import PHOTOS
from polyeit.imaging.simulation import simulate
from polyeit.numerics.common import InputError
from polyeit_studies import cases, scores
from polyeit_studies.datasets import SETS, folder_of, kit4_cases
from polyeit_studies.figures import comparisons
from polyeit_studies.study import Study

Results = Mapping[str, xr.Dataset]


@dataclass(frozen=True)
class Tanks:
    """overrides: those under which the readings are imaged. remark: on the tanks' true size.

    folder: where a case's result is kept, with {} for its name.
    """

    study: Study
    readings: Mapping[str, Data]
    overrides: list[str]
    heading: str
    remark: str = ""
    credit: str = ""
    folder: str = "tank/{}"
    reference: Path | None = None
    photos: Mapping[str, Path] = field(default_factory=dict)
    truths: Results = field(default_factory=dict)

    def imaged(self, reconstruct: Callable[[Data], xr.Dataset]) -> Results:
        """Each case's result. A faulty one is named in a warning, and the others go on."""
        found = {}
        for name, data in self.readings.items():
            try:
                found[name] = reconstruct(data)
            except InputError as fault:
                self.study.warn(f"Left out {fault}")
            else:
                for text in found[name].warnings if self.study.settings.tank.data else ():
                    print(f"warning: {name}: {text}", file=sys.__stderr__, flush=True)
        if not found:
            raise InputError("no case of the tank could be imaged; the warnings say why")
        return found

    def with_fixed_geometry(self, names: Results) -> Results:
        """These cases on the nominal body. A stand-in of the paper's has its true circumference."""
        found = {}
        for name in names:
            # A wrong geometry may give readings that polyeit refuses to image.
            with suppress(InputError):
                found[name] = self._fixed(name)(self.readings[name])
        return found

    def galleries(self, found: Results, fixed: Results) -> Iterator[tuple[Figure, Results]]:
        """Pages of cases with their results. A series shows its last frame."""
        shown = {name: _shown_variable(result) for name, result in found.items()}
        for variable in dict.fromkeys(shown.values()):
            rows = {
                "truth": self.truths,
                "photo": self.photos,
                "unknown": {name: one_frame(found[name]) for name in found},
                "fixed": {
                    n: one_frame(r) for n, r in fixed.items() if _shown_variable(r) == variable
                },
            }
            names = [name for name in found if shown[name] == variable]
            for figure, some in comparisons.pages(rows, names, self.heading, variable):
                yield figure, {name: found[name] for name in some}

    def rows(self, found: Results, fixed: Results) -> list[dict[str, Any]]:
        """For the table of the cases."""
        rows = []
        for name, result in found.items():
            last, other = one_frame(result), one_frame(fixed[name]) if name in fixed else None
            size = scores.size(last, self.truths.get(name)) if "circumference" in last else {}
            # Its file tells a user's case from a namesake, and its centroid shows a repeat whether
            # the picture has turned.
            own = (
                {"file": Path(result.source).name} | _centroid(last)
                if self.study.settings.tank.data
                else {}
            )
            rows.append({"case": name} | own | scores.effort(last, other) | size)
        return rows

    def _fixed(self, name: str) -> Reconstructor:
        if name not in self.truths or self.study.settings.boundary.outline:
            return self._nominal
        truth = self.truths[name]
        radius = float(truth.circumference) / (2 * np.pi)
        disk = [f"boundary.radius={radius}", "electrodes.max_shift=0", cases.width_of(truth)]
        return Reconstructor(params=self.study.params, overrides=[*self.overrides, *disk])

    @cached_property
    def _nominal(self) -> Reconstructor:
        held = [*self.overrides, "prior.shape=0", "prior.electrodes=0"]
        return Reconstructor(params=self.study.params, overrides=held, reference=self.reference)


def tanks_of(study: Study) -> Tanks:
    """The user's own cases, or else KIT4 if the study names it, or else simulated ones."""
    if (tank := study.settings.tank).data:
        files = _by_name(tank.cases)
        photos = {name: photo for name, file in files.items() if (photo := _photo_of(file))}
        reference = Path(tank.reference).expanduser() if tank.reference else None
        return Tanks(study, files, study.overrides, "Your data", reference=reference, photos=photos)
    if study.lacks("kit4") is None:
        files = dict(kit4_cases())
        return Tanks(
            study,
            files,
            study.overrides,
            "Measured data: KIT4",
            "The real tank is 88 cm round. A foam lining can look like a smaller tank.",
            f"Data and photos: {SETS['kit4'].credit}",
            "tank/datamat_{}",
            photos={name: folder_of("kit4") / f"fantom_{name}.jpg" for name in files},
        )
    made = {name: simulate(**body) for name, body in cases.stand_ins(study).items()}
    paper = "For its real tanks of 106, 106, 86 and 86 cm, the paper found 112, 112, 116 and 114."
    return Tanks(
        study,
        made,
        cases.untaped(study),
        "Simulated stand-ins, not measurements",
        "" if study.settings.boundary.outline else paper,
        truths={name: each.truth for name, each in made.items()},
    )


def _by_name(paths: list[Path]) -> dict[str, Path]:
    """Each case under its stem and any variable, with a number if another has taken those."""
    named: dict[str, Path] = {}
    for path in paths:
        file, variable = split_selector(path)
        stem = file.resolve().name if file.is_dir() else file.stem
        name = first = f"{stem}-{variable}".replace("/", "_") if variable else stem
        for number in range(2, len(paths) + 1):
            name = f"{first}-{number}" if name.lower() in map(str.lower, named) else name
        named[name] = path
    return named


def _photo_of(case: Path) -> Path | None:
    file = split_selector(case)[0]
    stem = file.name if file.is_dir() else file.stem
    beside = sorted(file.parent.glob("*.*"))
    return next((p for p in beside if p.stem == stem and p.suffix.lower() in PHOTOS), None)


def _centroid(image: xr.Dataset) -> dict[str, float]:
    """Of the squared contrast in ln σ."""
    logs = image.log_change if "log_change" in image else np.log(image.conductivity)
    weights = np.square(logs - np.median(logs)) * scores.cell_sizes(image) + 1e-300
    return {f"contrast at {k} (cm)": float(np.average(image[k], weights=weights)) for k in "xy"}


def _shown_variable(result: xr.Dataset) -> str:
    return "log_change" if result.conductivity_scale == "unknown" else "conductivity"
