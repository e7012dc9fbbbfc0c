"""The surrogate of a prism or a mesh: linear in every coordinate, quadratic in a few directions.

It is R = Z(y) + S exp(E(y)) S. Z is the contacts' series resistance, which needs no approximation.

A grid over every pair of a solid's cells would fill a hundred GB. So a few draws from the prior
show along which of its modes the slope changes, and the nodes lie either way along each such
direction. Every node gives its Jacobian, so the mixed terms need no nodes of their own.
"""

from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from polyeit.numerics.collocation.grid import MOST_DIRECTIONS
from polyeit.numerics.collocation.logarithm import linearise_logarithm, square_root
from polyeit.numerics.collocation.polynomial import Map, Pullback, Quadratic, with_pullback
from polyeit.numerics.common import Array
from polyeit.numerics.forward.elements import Elements
from polyeit.numerics.forward.resistance import mean_free_basis, pack
from polyeit.numerics.geometry.domain import Domain

# Leaving out this share of the slope's change keeps a third of the modes of params/solid.yaml.
# Keeping all of them took at most 0.04% off the error of R.
_PROBES, _LEFT_OUT = 8, 0.03

_Curved = TypeVar("_Curved", bound=Map)


@dataclass(frozen=True, eq=False)
class ActiveSubspace(Generic[_Curved]):
    """p(x) = constant + linear x + second_order(projection x): curved only in an active subspace.

    projection: (few, n), takes x to its coordinates in that subspace.
    second_order: the terms of second and any higher order, in those coordinates.
    """

    linear: Array
    projection: Array
    second_order: _Curved
    constant: Array | float = 0.0

    @staticmethod
    def of(linear: Array, projection: Array, quadratic: Array) -> "ActiveSubspace[Quadratic]":
        flat = np.zeros(quadratic.shape[:2])
        curved = Quadratic(flat[:, 0], flat, np.ascontiguousarray(quadratic))
        return ActiveSubspace(linear, projection, curved)

    def values(self, points: Array) -> Array:
        curved = self.second_order.values(points @ self.projection.T)
        return self.constant + points @ self.linear.T + curved

    def linearise(self, x: Array) -> tuple[Array, Array]:
        value, slope = self.second_order.linearise(self.projection @ x)
        return self.constant + self.linear @ x + value, self.linear + slope @ self.projection

    def with_pullback(self, points: Array) -> tuple[Array, Pullback]:
        curved, pull = with_pullback(self.second_order, points @ self.projection.T)
        values = self.constant + points @ self.linear.T + curved
        return values, lambda weights: weights @ self.linear + pull(weights) @ self.projection

    def restrict(self, factor: Array) -> Self:
        return replace(self, linear=self.linear @ factor, projection=self.projection @ factor)


@dataclass(frozen=True, eq=False)
class Contacts:
    """Z(x) = resistances · exp(rates x), for resistances (entries, M) and rates (M, n)."""

    resistances: Array
    rates: Array

    @classmethod
    def of(cls, setup: Domain) -> "Contacts":
        currents, contacts = mean_free_basis(setup.electrodes), setup.groups["contacts"]
        each = np.sqrt(np.prod(setup.contact)) / setup.electrode_areas
        rates = np.eye(setup.electrodes, setup.size, contacts.start) * setup.scales
        return cls(each * pack(currents[:, :, None] * currents[:, None]).T, rates)

    def values(self, points: Array) -> Array:
        return np.exp(points @ self.rates.T) @ self.resistances.T

    def linearise(self, x: Array) -> tuple[Array, Array]:
        terms = self.resistances * np.exp(self.rates @ x)
        return terms.sum(axis=1), terms @ self.rates

    def with_pullback(self, points: Array) -> tuple[Array, Pullback]:
        growth = np.exp(points @ self.rates.T)
        values = growth @ self.resistances.T
        return values, lambda weights: (weights @ self.resistances * growth) @ self.rates

    def restrict(self, factor: Array) -> "Contacts":
        return replace(self, rates=self.rates @ factor)


def without_contacts(model: Elements, y: Array) -> tuple[Array, Array]:
    """R − Z and its Jacobian."""
    (value, jacobian), (series, slope) = model.linearise(y), Contacts.of(model.setup).linearise(y)
    return value - series, jacobian - slope


def active_directions(model: Elements, factor: Array, spread: float) -> dict[str, Array]:
    """The arrays that the nodes start from, for a prior y = factor ξ.

    They are R − Z and its `slope` (N, entries) at y = 0, the `directions` (few, N), which reach
    the faces of a cube of side `spread`, and the projection (few, N) on them, stored as "lens".
    """
    centre, slope = without_contacts(model, np.zeros(len(factor)))
    root, changes = square_root(centre), []
    _, flat = linearise_logarithm(root, centre, slope @ factor)
    for y in np.random.default_rng(0).standard_normal((_PROBES, factor.shape[1])) @ factor.T:
        value, jacobian = without_contacts(model, y * spread / 2 / np.abs(y).max())
        changes.append(linearise_logarithm(root, value, jacobian @ factor)[1] - flat)
    _, sizes, modes = np.linalg.svd(np.vstack(changes), full_matrices=False)
    needed = np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > _LEFT_OUT**2 * sizes @ sizes)
    modes = modes[: min(needed, MOST_DIRECTIONS)]
    steps = spread / 2 / np.abs(modes @ factor.T).max(axis=1, keepdims=True)
    directions, projection = steps * modes @ factor.T, modes / steps @ np.linalg.pinv(factor, 1e-9)
    return {"centre": centre, "slope": slope.T, "directions": directions, "lens": projection}


def solve_nodes(model: Elements, directions: Array, chunk: slice) -> Array:
    """R − Z, then its slope along every direction, at nodes: (chunk, sign, 1 + few, entries)."""
    found = (without_contacts(model, sign * y) for y in directions[chunk] for sign in (-1, 1))
    rows = np.array([np.vstack([value, directions @ jacobian.T]) for value, jacobian in found])
    return rows.reshape(-1, 2, *rows.shape[1:])


def second_order(centre: Array, nodes: Array) -> Array:
    """Half the second derivatives (chunk, entries, few) of E, from `solve_nodes`."""
    root = square_root(centre)
    slopes = np.array([[linearise_logarithm(root, n[0], n[1:].T)[1] for n in two] for two in nodes])
    return ((slopes[:, 1] - slopes[:, 0]) / 4).astype(np.float32)
