"""Two parts of an expansion: a polynomial along a few directions, and the exact contacts."""

from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from polyeit.numerics.collocation.polynomial import Map, Pullback, Quadratic, with_pullback
from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import mean_free_basis, pack
from polyeit.numerics.geometry.domain import Domain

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
