"""Surrogates as forward models, and how they are loaded."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, cast, get_args

import numpy as np

from polyeit.imaging.offline.store import DamagedStore, Location, Store
from polyeit.imaging.schema import stated_settings
from polyeit.imaging.settings.offline import Kind
from polyeit.numerics.collocation.directions import ActiveSubspace, Contacts
from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.grid import Grid, on_sparse_grid
from polyeit.numerics.collocation.logarithm import (
    Exponent,
    square_root,
)
from polyeit.numerics.collocation.polynomial import (
    Composed,
    PackedQuadratic,
    Polynomial,
    Quadratic,
)
from polyeit.numerics.collocation.refinement import Refined
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.domain import Domain

_READERS = 4  # threads, unless the caller gives their number

REDUCED_AXES = {
    "basis": ("coordinate", "mode"),
    "constant": ("entry",),
    "linear": ("entry", "mode"),
    "quadratic": ("entry", "mode", "other_mode"),
}
"""The arrays of a reduced surrogate, which lie in the group `reduced`."""

SOLID_AXES = {
    "centre": ("entry",),
    "linear": ("entry", "coordinate"),
    "lens": ("direction", "coordinate"),
    "quadratic": ("entry", "direction", "other_direction"),
}
"""The arrays of a solid's surrogate, which has no other form."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A forward model y ↦ R.

    basis: orthonormal columns (N, n) of a reduced surrogate, which sees only that part of y and
    whose expansion is in the coordinates basisᵀ y. None for the full one.
    refined: what the full centred surrogate evaluates in place of its expansion, with which it
    agrees to second order. Reduction keeps the expansion alone.
    """

    setup: Domain
    kind: Kind
    spread: float
    basis: Array | None
    expansion: Expansion
    refined: Refined | None = None

    @property
    def reduced(self) -> bool:
        """Whether its second-order terms are kept for only some directions of y."""
        return self.basis is not None or not on_sparse_grid(self.setup)

    def resistance(self, y: Array) -> Array:
        """Packed R at one y (N,), or at a batch of them (count, N)."""
        return self._evaluated.resistance(y if self.basis is None else y @ self.basis)

    def linearise(self, y: Array) -> tuple[Array, Array]:
        if self.basis is None:
            return self._evaluated.linearise(y)
        value, jacobian = self.expansion.linearise(y @ self.basis)
        return value, jacobian @ self.basis.T

    def along(self, factor: Array) -> Expansion:
        """The model in the coordinates ξ of y = factor ξ, for a factor (N, m).

        Its polynomial is a plain `Quadratic` if this surrogate is reduced to m modes or more.
        """
        if not on_sparse_grid(self.setup):
            return self._restrict(factor)
        if self.basis is not None:
            factor = self.basis.T @ factor
            if factor.shape[1] <= len(factor):
                return self._restrict(factor)
        return Expansion(Composed(self._evaluated.polynomial, factor), self._evaluated.root)

    def reduce(self, basis: Array) -> "Surrogate":
        """This surrogate on the span of orthonormal columns (N, n)."""
        factor = basis if self.basis is None else self.basis.T @ basis
        return replace(self, basis=basis, expansion=self._restrict(factor), refined=None)

    @property
    def _evaluated(self) -> Expansion:
        return Expansion(self.refined, None) if self.refined else self.expansion

    def _restrict(self, factor: Array) -> Expansion:
        polynomial = cast(Polynomial, self.expansion.polynomial)
        contacts = self.expansion.contacts and self.expansion.contacts.restrict(factor)
        return Expansion(polynomial.restrict(factor), self.expansion.root, contacts)


def load_surrogate(store: Location, reduced: bool = True) -> Surrogate:
    """The surrogate of the kind that its study chose. A faulty store raises InputError."""
    source = Store(store, "surrogate")
    recipe, kind = source.finished_recipe(), cast(Kind, source.attributes().get("kind"))
    if kind not in get_args(Kind):
        raise DamagedStore(f"{source} is damaged: {kind!r} is not a kind of surrogate.")
    if not reduced or not on_sparse_grid(recipe.setup):
        return load_both_kinds(store)[kind]
    if source.attributes().get("reduced") != kind:
        raise InputError(
            f"{source} has no finished reduced surrogate. Run its study again, or set "
            "surrogate.reduced to false."
        )
    basis, *terms = (source.read(f"reduced/{name}") for name in REDUCED_AXES)
    root = square_root(source.read("centre")) if kind == "centred" else None
    return Surrogate(recipe.setup, kind, recipe.spread, basis, Expansion(Quadratic(*terms), root))


def load_both_kinds(store: Location, workers: int | None = None) -> dict[Kind, Surrogate]:
    """The full surrogates of both kinds, which share their one large array. A solid has one."""
    source = Store(store, "surrogate")
    recipe = source.finished_recipe()
    if not on_sparse_grid(recipe.setup):
        centre, *terms = map(source.read, SOLID_AXES)
        expansion = Expansion(
            ActiveSubspace.of(*terms), square_root(centre), Contacts.of(recipe.setup)
        )
        return {"centred": Surrogate(recipe.setup, "centred", recipe.spread, None, expansion)}
    grid, legendre = Grid.of(recipe.setup), np.sqrt(12) / recipe.spread
    mixed = np.empty((grid.entries, grid.pairs), np.float32)

    def load(chunk: slice) -> None:
        mixed[:, chunk] = source.read("bilinear", chunk).astype(np.float32).T
        mixed[:, chunk] *= np.float32(legendre**2)

    with ThreadPoolExecutor(workers or _READERS) as pool:
        list(pool.map(load, grid.chunks))
    linear, slope, curvature = (source.read(n).T.copy() for n in ("linear", "slope", "curvature"))
    paper = PackedQuadratic(source.read("constant"), legendre * linear, 0 * linear, mixed)
    taylor = PackedQuadratic(source.read("centre"), slope, curvature / 2, mixed)
    centred = Expansion(Exponent(taylor), square_root(taylor.constant))
    setup, spread = recipe.setup, recipe.spread
    return {
        "paper": Surrogate(setup, "paper", spread, None, Expansion(paper, None)),
        "centred": Surrogate(
            setup, "centred", spread, None, centred, Refined(setup, spread, taylor)
        ),
    }


def stored_settings(store: Location) -> dict[str, Any]:
    """What was stated for the study that last completed a surrogate store, by dotted key."""
    source = Store(store, "surrogate")
    setup = source.finished_recipe().setup
    settings = stated_settings(source.attributes()) | {"electrodes.count": setup.electrodes}
    # The store's own mesh stands in for the file, which may be gone.
    mesh = getattr(setup, "mesh", None)
    return settings | {"boundary.mesh": mesh} if mesh else settings
