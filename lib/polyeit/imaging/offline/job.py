"""From settings and a request to the design that is built, and whether this machine can."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import psutil

from polyeit.imaging.machine import cores
from polyeit.imaging.offline.recipe import Recipe, columns_digest, covariance_digest, mesh_digest
from polyeit.imaging.offline.store import Store
from polyeit.imaging.schema import settings_record
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.settings.offline import SurrogateOptions
from polyeit.numerics.collocation.derivatives import Derivatives
from polyeit.numerics.collocation.design import Design
from polyeit.numerics.collocation.pairs import Pairs
from polyeit.numerics.collocation.sparse_grid import SparseGrid
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.forward.solid import image_bytes
from polyeit.numerics.geometry.prism import WORKING
from polyeit.numerics.geometry.setup import Setup
from polyeit.numerics.geometry.solid import Solid
from polyeit.numerics.inverse.priors.gaussian import prior_factor

_COPIES = 4  # of a surrogate's terms, that its projection holds at once


@dataclass(frozen=True, eq=False)
class Job:
    """given: the user's own directions (N, d). grid: `order`, `nodes` and `log`, for a grid."""

    settings: Settings
    given: Array | None = None
    grid: dict[str, Any] | None = None

    @cached_property
    def directions(self) -> Array:
        """y = directions u, for u uniform on [−½, ½]ᵈ."""
        if self.given is not None:
            return self.given
        if self.is_papers:
            return self.settings.surrogate.spread * np.eye(self.settings.setup.size)
        factor = prior_factor(self.settings.setup, self.settings.prior)
        if not factor.size:
            raise InputError("the settings fix everything; widen conductivity.range")
        return np.sqrt(12) * factor

    @cached_property
    def recipe(self) -> Recipe:
        setup, mesh = self.settings.setup, mesh_digest(self.settings.setup)
        if self.grid:
            return Recipe(SparseGrid.name, setup, None, mesh, columns_digest(self.directions))
        spread = (self.settings.surrogate if self.given is None else SurrogateOptions()).spread
        if self.is_papers:
            return Recipe(Pairs.name, setup, spread, mesh, None)
        digest = covariance_digest(self.directions / np.sqrt(12))
        return Recipe(Derivatives.name, setup, spread, mesh, digest)

    @cached_property
    def design(self) -> Design:
        return design_of(self.recipe, self.grid)

    @property
    def record(self) -> dict[str, Any]:
        """The attributes that travel from the solves to the surrogate."""
        told = settings_record(self.settings.model_dump(mode="json"), self.settings.stated)
        return told | {"grid": self.grid}

    @property
    def is_papers(self) -> bool:
        """A solid or a mesh has too many pairs, and no low-rank updates to solve them by."""
        asked = self.settings.surrogate.kind == "paper" and self.given is None and not self.grid
        return asked and isinstance(self.settings.setup, Setup)

    def require_room(self, folder: Path | None) -> None:
        """Raise InputError unless it fits in memory, and its stores in any local folder."""
        solves, terms = self.design.sizes(self.directions)
        setup, cluster = self.settings.setup, self.settings.cluster
        workers = 1 if cluster.address else cluster.workers or 1
        # A mesh's solve is bounded by the limit on its elements.
        solving = workers * image_bytes(setup, WORKING) if isinstance(setup, Solid) else 0
        needed = max(solving, terms * (1 if self.is_papers else _COPIES))
        if folder and solves + terms > (room := self._room(folder, solves + terms)):
            raise InputError(
                f"this surrogate needs {(solves + terms) / 1e9:,.1f} GB of disk, but {folder} has "
                f"room for {room / 1e9:,.1f} GB; lower conductivity.rings, or choose another --out"
            )
        if needed > (memory := psutil.virtual_memory().total):
            raise InputError(
                f"this surrogate needs about {needed / 1e9:,.0f} GB of memory, and the machine "
                f"has {memory / 1e9:.0f}; use fewer nodes, or lower cluster.workers, "
                "conductivity.layers or conductivity.rings"
            )

    def _room(self, folder: Path, needed: int) -> int:
        room = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
        # A store of other settings is set aside, not replaced, so only this job's own count.
        for store in folder.glob("*/") if room < needed else ():
            for content in ("collocation", "surrogate"):
                with suppress(InputError):
                    if Store(store, content).recipe() == self.recipe:
                        room += sum(path.stat().st_size for path in store.rglob("*"))
        return room


def on_every_core(settings: Settings) -> Settings:
    """As a study or a command solves: on local workers, unless the settings say where."""
    if settings.cluster.workers or settings.cluster.address:
        return settings
    return settings.with_values({"cluster.workers": cores()})


def design_of(recipe: Recipe, grid: dict[str, Any] | None) -> Design:
    if grid:
        return SparseGrid(recipe.setup, grid["order"], grid["nodes"], grid["log"])
    if recipe.design == Pairs.name:
        return Pairs(cast(Setup, recipe.setup), cast(float, recipe.spread))
    return Derivatives(recipe.setup, cast(float, recipe.spread))
