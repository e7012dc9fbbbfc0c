"""Two parts of an expansion: a polynomial along a few directions, and the exact contacts."""

from dataclasses import dataclass, replace

import numpy as np

from polyeit.numerics.collocation.polynomial import Map, Quadratic
from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import mean_free_basis, pack
from polyeit.numerics.geometry.domain import Domain


@dataclass(frozen=True, eq=False)
class ActiveSubspace:
    """p(x) = linear x + second_order(projection x): linear, but quadratic in an active subspace.

    projection: (few, n), takes x to its coordinates in that subspace.
    """

    linear: Array
    projection: Array
    second_order: Map

    @classmethod
    def of(cls, linear: Array, projection: Array, quadratic: Array) -> "ActiveSubspace":
        flat = np.zeros(quadratic.shape[:2])
        return cls(linear, projection, Quadratic(flat[:, 0], flat, quadratic))

    def values(self, points: Array) -> Array:
        return points @ self.linear.T + self.second_order.values(points @ self.projection.T)

    def linearise(self, x: Array) -> tuple[Array, Array]:
        value, slope = self.second_order.linearise(self.projection @ x)
        return self.linear @ x + value, self.linear + slope @ self.projection

    def restrict(self, factor: Array) -> "ActiveSubspace":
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

    def restrict(self, factor: Array) -> "Contacts":
        return replace(self, rates=self.rates @ factor)
