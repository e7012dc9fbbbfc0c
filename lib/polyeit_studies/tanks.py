"""The cases that the tank stage images, with what is known of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polyeit.imaging.simulation import simulate
from polyeit.numerics.measurement.recording import Measurement
from polyeit_studies import cases
from polyeit_studies.datasets import SETS, folder_of
from polyeit_studies.study import Study


@dataclass(frozen=True)
class Tanks:
    """known: each case's "truth" or its "photo". overrides: those under which they are imaged.

    folder: where a case's result is kept, with {} for its name. remark: on the tank's true size.
    """

    readings: dict[str, Measurement]
    known: dict[str, dict[str, Any]]
    overrides: list[str]
    heading: str
    remark: str
    credit: str = ""
    folder: str = "tank/{}"

    def with_fixed_geometry(self, name: str) -> list[str]:
        """The overrides for the nominal body, with the right circumference if that is known."""
        if (truth := self.known.get("truth", {}).get(name)) is None:
            return [*self.overrides, "prior.shape=0", "prior.electrodes=0"]
        radius = float(truth.circumference) / (2 * np.pi)
        disk = [f"boundary.radius={radius}", "electrodes.max_shift=0", cases.width_of(truth)]
        return [*self.overrides, *disk]


def tanks_of(study: Study) -> Tanks:
    if study.lacks("kit4") is None:
        readings = cases.kit4(study)
        return Tanks(
            readings,
            {"photo": {name: folder_of("kit4") / f"fantom_{name}.jpg" for name in readings}},
            list(study.overrides),
            "Measured data: KIT4",
            "The real tank is 88 cm round. A foam lining can look like a smaller tank.",
            f"Data and photos: {SETS['kit4'].credit}",
            "tank/datamat_{}",
        )
    made = {name: simulate(**body) for name, body in cases.stand_ins(study).items()}
    return Tanks(
        dict(made),
        {"truth": {name: each.truth for name, each in made.items()}},
        cases.untaped(study),
        "Simulated stand-ins, not measurements",
        "For its real tanks of 106, 106, 86 and 86 cm, the paper found 112, 112, 116 and 114.",
    )
