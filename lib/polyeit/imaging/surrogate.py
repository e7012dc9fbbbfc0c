"""`polyeit.Surrogate`: a polynomial that stands in for finite elements, and what it tells."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from polyeit.imaging.offline.cluster import on_threads
from polyeit.imaging.offline.job import design_of
from polyeit.imaging.offline.old_stores import centred_from_pairs
from polyeit.imaging.offline.recipe import Recipe
from polyeit.imaging.offline.store import Location, Store
from polyeit.imaging.readout import correction, patterns
from polyeit.imaging.schema import stated_settings
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.legendre import LegendreSeries
from polyeit.numerics.collocation.pair_grid import Grid
from polyeit.numerics.collocation.polynomial import Composed, PackedQuadratic
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.forward.resistance import reading_matrix
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.measurement.recording import Measurement

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Surrogate:
    """What `collocate`, `project` and `Surrogate.open` return.

    nodes: the number of its forward problems, without those that check it.
    error: its median relative error in R on fresh solves, or None in a store before version 4.
    stated: the settings that it was built with, by dotted key. grid: its order or nodes, and log.
    """

    nodes: int
    error: float | None
    grid: dict[str, Any] | None
    recipe: Recipe = field(repr=False)
    expansion: Expansion = field(repr=False)
    stated: dict[str, Any] = field(repr=False)

    @classmethod
    def open(cls, path: Location) -> "Surrogate":
        """Load a store of any format version. A faulty one raises InputError."""
        store = Store(path, "surrogate")
        recipe = store.finished_recipe()
        if recipe.design == "centred pairs":
            return cls.of(store, centred_from_pairs(store))
        design = design_of(recipe, store.attributes().get("grid"))
        return cls.of(store, design.expansion(store, on_threads))

    @classmethod
    def of(cls, store: Store, expansion: Expansion) -> "Surrogate":
        attributes, recipe = store.attributes(), store.recipe()
        stated = stated_settings(attributes) | {"electrodes.count": recipe.setup.electrodes}
        # The store's own mesh stands in for the file, which may be gone.
        if mesh := getattr(recipe.setup, "mesh", None):
            stated["boundary.mesh"] = mesh
        nodes = attributes.get("nodes") or (
            Grid.of(recipe.setup).nodes
            if "pairs" in recipe.design
            else 1 + 2 * len(store.read("lens"))
        )
        return cls(
            nodes, attributes.get("error"), attributes.get("grid"), recipe, expansion, stated
        )

    @property
    def setup(self) -> Domain:
        return self.recipe.setup

    @cached_property
    def coefficients(self) -> "xr.Dataset":
        """`coefficient` (term, entry) of the orthonormal Legendre series, and `degree` (term,
        direction). The first term is the constant. The attribute `of` says what is expanded.
        `correction` is the T with which a `Model` takes the working mesh's R to T R Tᵀ.
        """
        import xarray as xr

        series, highest = self._series, int(self._series.terms.degrees.max())
        table = np.arange(highest + 1, dtype=np.min_scalar_type(-highest - 1))
        variables = {
            "coefficient": (("term", "entry"), series.coefficients),
            "degree": (("term", "direction"), series.terms.spread(series.dimension, table)),
            "correction": (("row", "column"), correction(self.setup)),
        }
        return xr.Dataset(variables, attrs={"of": "R" if self.expansion.root is None else "log R"})

    def mean(self, measurement: Measurement) -> Array:
        """Of the voltages (readings,) under the measurement's patterns, in V, for uniform u."""
        return self._series_of_r.coefficients[0] @ self._matrix(measurement).T

    def variance(self, measurement: Measurement) -> Array:
        """Of the same voltages (readings,), in V²."""
        covariance, matrix = self._series_of_r.covariance, self._matrix(measurement)
        return np.vecdot(matrix @ covariance, matrix).clip(0)

    def sobol(self, groups: Mapping[str, Any] | None = None) -> "xr.Dataset":
        """The `first` and `total` Sobol indices (direction), as shares of R's summed variance.

        groups: slices or lists of directions by name, to get each group's indices instead.
        They are NaN if that variance is only rounding.
        """
        import xarray as xr

        series = self._series_of_r
        if groups is None:
            found = series.sobol(np.arange(series.dimension))
            return xr.Dataset({"first": ("direction", found[0]), "total": ("direction", found[1])})
        numbers = _numbered(groups, series.dimension)
        first, total = (part[: len(groups)] for part in series.sobol(numbers, len(groups) + 1))
        return xr.Dataset(
            {"first": ("group", first), "total": ("group", total)}, {"group": [*groups]}
        )

    def for_fits(self, reduced: bool) -> Expansion:
        """reduced: whether a fit may first restrict the paper's series to its prior's modes."""
        polynomial = self.expansion.polynomial
        if reduced or not isinstance(polynomial, PackedQuadratic):
            return self.expansion
        return replace(self.expansion, polynomial=Composed(polynomial, np.eye(self.setup.size)))

    def described(self, reduced: bool) -> str:
        """As a result's `model` names it."""
        if self.grid:
            order = f"order {self.grid['order']}" if self.grid["order"] else f"{self.nodes:,} nodes"
            return f"{'logarithmic ' * self.grid['log']}sparse-grid surrogate of {order}"
        if self.recipe.design == "pairs":
            return f"{'reduced' if reduced else 'full'} paper surrogate"
        return "reduced centred surrogate"

    @cached_property
    def _series(self) -> LegendreSeries:
        series = design_of(self.recipe, self.grid).series(self.expansion)
        if series is None:
            raise InputError(
                "the quadratic from derivatives is no Legendre series; build one with "
                "polyeit.collocate(model, order=2), or with nodes= and without log"
            )
        return series

    @property
    def _series_of_r(self) -> LegendreSeries:
        if self._series and self.expansion.root is not None:
            raise InputError(
                "this series is of log R, whose coefficients give no moments of R; build one with "
                "polyeit.collocate(model, order=2), or with nodes= and without log. With the same "
                "out, it reuses the solves"
            )
        return self._series

    def _matrix(self, measurement: Measurement) -> Array:
        thickness = load_settings(base=self.stated).thickness
        return reading_matrix(*patterns(measurement, self.setup, thickness))


def _numbered(groups: Mapping[str, Any], dimension: int) -> Array:
    """Each direction's group (dimension,). Those in none form one more."""
    if not isinstance(groups, Mapping) or not groups:
        raise InputError('groups should map names to directions, as {"cells": slice(0, 4)} does')
    numbers = np.full(dimension, len(groups))
    for number, (name, members) in enumerate(groups.items()):
        try:
            taken = np.any(numbers[members] < number)
            if isinstance(members, slice) and (members.stop or 0) > dimension:
                raise IndexError(f"there are only {dimension}")
        except (IndexError, TypeError) as error:
            raise InputError(
                f"the group {name} is not a set of directions: {error}. Model.prior_groups "
                "describes the default ones"
            ) from None
        if taken:
            raise InputError(f"the group {name} shares a direction with an earlier one")
        numbers[members] = number
    return numbers
