"""A study before it runs: its settings, its folder, and whether it is possible."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from polyeit.imaging.offline.job import Job, on_every_core
from polyeit.imaging.offline.store import Store
from polyeit.imaging.owned_files import refuse_foreign
from polyeit.imaging.settings.bundled import NOTEBOOKS
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.settings.loader import Overrides, load_settings, settings_files
from polyeit.numerics.common import InputError
from polyeit_studies.datasets import SETS, how_to_get, missing
from polyeit_studies.running.summary import SUMMARY

STAGE_VARIABLE = "POLYEIT_STAGE"
"""Names the stage to a kernel that `polyeit run` started."""

_CONDITIONS = {
    "plane": "a plane body within an outline",
    "solid": "a solid body, which `boundary.height` gives",
    "mesh": "a body that is given as `boundary.mesh`",
    "outline": "a body that is not given as `boundary.mesh`",
    "pairs": "the paper's surrogate, as in the quick study",
    "directions": "the quadratic along a few directions, as in the solid study",
    "paper": "the settings `paper`, with their surrogate, prior and simulated tanks",
    "design": "a plane body within an outline, and other settings than `paper`",
    "tank": "a plane body, or measured tanks",
    "kit4": "`tank.dataset: kit4`, as in the kit4 study",
}


@dataclass(frozen=True)
class Plan:
    """params, overrides: for passing on to polyeit's public functions, the latter as KEY=VALUE."""

    params: str | Path
    overrides: list[str]
    settings: Settings
    folder: Path

    @classmethod
    def checked(cls, params: str | Path, out: str | Path | None, overrides: Overrides) -> Self:
        """A study that is known to be possible. Nothing is written yet."""
        # Papermill makes a number of whatever looks like one, such as the folder 0.01 of a sweep.
        params = str(params) if isinstance(params, int | float) else params
        out, overrides = "" if out is None else str(out), _as_texts(overrides)
        settings = load_settings(params, overrides)
        if settings.tank.data and not settings.electrode_count_given:
            overrides = [*overrides, *_electrodes_in(settings)]
            settings = load_settings(params, overrides)
        if settings.tank.data and not any(path.exists() for path in settings.tank.files):
            raise InputError(f"tank.data names no file of readings: {settings.tank.data}")
        root = NOTEBOOKS.parent if Path.cwd() == NOTEBOOKS else Path.cwd()
        folder = Path(out or root / "results" / settings.name).expanduser().resolve()
        study = cls(params, overrides, settings, folder)
        study.job.require_room(Store(study.store("surrogate.zarr"), "surrogate").folder)
        refuse_foreign(study.folder, SUMMARY)
        return study

    @cached_property
    def setup(self) -> Any:
        return self.settings.setup

    @cached_property
    def job(self) -> Job:
        """What the offline stage builds."""
        return Job(on_every_core(self.settings))

    @cached_property
    def files(self) -> dict[str, list[Path]]:
        """The settings file as "params", and the files that each setting names."""
        files, tank = settings_files(self.params, self.overrides), self.settings.tank
        if tank.data:
            files["tank.data"] = tank.cases
        if tank.reference:
            files["tank.reference"] = [Path(tank.reference).expanduser()]
        return files

    def store(self, name: str) -> str:
        """The path or URL of "collocation.zarr" or "surrogate.zarr"."""
        return f"{(self.settings.cluster.store or str(self.folder)).rstrip('/')}/{name}"

    @property
    def body(self) -> Literal["plane", "solid", "mesh"]:
        settings = self.settings
        return "mesh" if settings.boundary.mesh else "solid" if settings.is_solid else "plane"

    def lacks(self, need: str) -> str | None:
        """None if the study has what a notebook needs. Else the remedy, or "" if it has no use."""
        settings, plane = self.settings, self.body == "plane"
        if need in (*settings.public_data, settings.tank.dataset):
            return _without_data(need)
        if need == "kit4-data":
            return _without_data("kit4")
        if need == "sampling":
            asked = plane or "samples" in settings.uncertainty.model_fields_set
            return (
                None if asked else "It is slow for this body. To run it, set `uncertainty.samples`."
            )
        has = {
            self.body: True,
            "outline": self.body != "mesh",
            "pairs": self.job.is_papers,
            "directions": not self.job.is_papers,
            "paper": settings.name == "paper" == settings.prior.kind
            and self.job.is_papers
            and not (settings.tank.dataset or settings.tank.data or settings.boundary.outline),
            "tank": plane
            or bool(settings.tank.data or (settings.tank.dataset and not missing("kit4"))),
            "stand-ins": plane and not (settings.tank.dataset and not missing("kit4")),
        }
        has["design"] = plane and not has["paper"]
        return None if has.get(need) else ""

    def obstacle(self, need: str) -> str | None:
        """Why a notebook cannot run even if it is asked for by name, or None if it can."""
        need = "plane" if need == "stand-ins" else need
        if need in _CONDITIONS and self.lacks(need) == "":
            return f"It needs {_CONDITIONS[need]}."
        name = need.removesuffix("-data")
        return _without_data(name) if name in SETS else None


def _electrodes_in(settings: Settings) -> list[str]:
    """Overrides for the first sound case's electrodes, since the surrogate is built before it."""
    from polyeit.imaging.inputs import located, recording_of

    faults, layouts = [], list[dict[str, Any]]()
    for case in settings.tank.cases:
        try:
            found = recording_of(case, settings, None)
            centres = located(settings, found.centres, found.numbers).electrodes.centres
        except InputError as fault:
            faults.append(str(fault))
            continue
        layouts.append({"electrodes.count": found.first.electrodes})
        if not centres or settings.electrodes.centres:
            return _as_texts(layouts[-1])
        layouts[-1] |= {"electrodes.centres": centres, "electrodes.centres_unit": "cm"}
    if not layouts:
        raise InputError(f"tank.data names no file that can be read. {' '.join(faults[:1])}")
    # Stated centres would overrule a file's own, so they are stated only if all agree.
    shared = all(layout == layouts[0] for layout in layouts)
    return _as_texts(layouts[0] if shared else {"electrodes.count": layouts[0]["electrodes.count"]})


def _without_data(name: str) -> str | None:
    return f"Its data are not at hand. To get them, {how_to_get(name)}." if missing(name) else None


def _as_texts(overrides: object) -> list[str]:
    """KEY=VALUE texts, from one of them, from values by key, or from a list of either."""
    if isinstance(overrides, Mapping):
        return [
            f"{key}={json.dumps(value, ensure_ascii=False, default=_plain)}"
            for key, value in overrides.items()
        ]
    if isinstance(overrides, Iterable) and not isinstance(overrides, str | bytes):
        return [text for item in overrides for text in _as_texts(item)]
    return [] if overrides in (None, "") else [str(overrides)]


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Path | range):
        return str(value) if isinstance(value, Path) else list(value)
    raise InputError(
        f"a study's overrides are numbers, texts and lists, not a {type(value).__name__}; "
        "save it to a file and give the path"
    )
