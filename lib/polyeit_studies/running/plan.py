"""A study before it runs: its settings, its folder, and whether it is possible."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from polyeit.imaging.offline.collocation import recipe_of, require_memory
from polyeit.imaging.offline.sizes import storage_bytes
from polyeit.imaging.offline.store import Store
from polyeit.imaging.owned_files import refuse_foreign
from polyeit.imaging.settings.bundled import NOTEBOOKS
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.inverse.priors.gaussian import prior_factor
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
        require_memory(study.setup, settings.cluster)
        study._require_space()
        refuse_foreign(study.folder, SUMMARY)
        return study

    @cached_property
    def setup(self) -> Any:
        return self.settings.setup

    @cached_property
    def factor(self) -> Array | None:
        """The prior's modes, in which the body is collocated. A plane outline needs none."""
        return None if self.body == "plane" else prior_factor(self.setup, self.settings.prior)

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
            "directions": not plane,
            "stand-ins": plane and not (settings.tank.dataset and not missing("kit4")),
        }
        return None if has.get(need) else ""

    def _require_space(self) -> None:
        needed = storage_bytes(self.setup)
        place = str(self.settings.cluster.store or self.folder).removeprefix("file://")
        if "://" in place:
            return
        folder = Path(place).absolute()
        free = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
        if needed <= free:
            return
        # A store of other settings is set aside, not replaced, so only this study's own count.
        spread = self.settings.surrogate.spread
        for content in ("collocation", "surrogate"):
            for store in folder.glob(f"{content}*.zarr"):
                with suppress(InputError):
                    if Store(store, content).recipe() == recipe_of(self.setup, spread, self.factor):
                        free += sum(path.stat().st_size for path in store.rglob("*"))
                        break
        if needed > free:
            raise InputError(
                f"this study needs {needed / 1e9:,.1f} GB of disk, but {folder} has room for "
                f"{free / 1e9:,.1f} GB; lower conductivity.rings, or choose another --out"
            )
