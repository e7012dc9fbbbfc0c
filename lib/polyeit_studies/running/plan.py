"""A study before it runs: its settings, its folder, and whether it is possible."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from polyeit.imaging.offline.job import Job, on_every_core
from polyeit.imaging.offline.store import Store
from polyeit.imaging.owned_files import refuse_foreign
from polyeit.imaging.settings.bundled import NOTEBOOKS
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.settings.loader import load_settings
from polyeit_studies.datasets import how_to_get, missing
from polyeit_studies.running.summary import SUMMARY

STAGE_VARIABLE = "POLYEIT_STAGE"
"""Names the stage to a kernel that `polyeit run` started."""


@dataclass(frozen=True)
class Plan:
    """params, overrides: as given, for passing on to polyeit's public functions."""

    params: str | Path
    overrides: Sequence[str]
    settings: Settings
    folder: Path

    @classmethod
    def checked(cls, params: str | Path, out: str | Path | None, overrides: Sequence[str]) -> Self:
        """A study that is known to be possible. Nothing is written yet."""
        settings = load_settings(params, overrides)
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
            remedy = f"Its data are not at hand. To get them, {how_to_get(need)}."
            return remedy if missing(need) else None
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
            "stand-ins": plane and not (settings.tank.dataset and not missing("kit4")),
        }
        return None if has.get(need) else ""
