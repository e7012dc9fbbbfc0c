"""A polynomial as a forward model."""

from dataclasses import dataclass, replace

from polyeit.numerics.collocation.directions import Contacts
from polyeit.numerics.collocation.logarithm import (
    exponential,
    exponential_with_pullback,
    linearise_exponential,
    linearise_logarithm,
)
from polyeit.numerics.collocation.polynomial import Map, Pullback, Tilted, restricted, with_pullback
from polyeit.numerics.common import Array


@dataclass(frozen=True, eq=False)
class Expansion:
    """R = root · exp(polynomial) · root, or the polynomial itself if there is no root.

    contacts: the contacts' series resistance, if it is added to that and not approximated.
    """

    polynomial: Map
    root: Array | None
    contacts: Contacts | None = None

    def along(self, factor: Array) -> "Expansion":
        """The same model in the coordinates ξ of x = factor ξ, for a factor (n, m)."""
        contacts = self.contacts and self.contacts.restrict(factor)
        return Expansion(restricted(self.polynomial, factor), self.root, contacts)

    def anchored(self, x: Array, resistance: Array, jacobian: Array) -> "Expansion":
        """The model with this packed R and Jacobian at x. Its terms of higher order stay."""
        if self.contacts:
            series, rates = self.contacts.linearise(x)
            resistance, jacobian = resistance - series, jacobian - rates
        if self.root is not None:
            resistance, jacobian = linearise_logarithm(self.root, resistance, jacobian)
        value, slope = self.polynomial.linearise(x)
        tilt = jacobian - slope
        lift = resistance - value - tilt @ x
        return replace(self, polynomial=Tilted(self.polynomial, lift, tilt))

    def resistance(self, x: Array) -> Array:
        """Packed R at one point (n,), or at a batch of them (count, n)."""
        value = self.polynomial.values(x) if x.ndim == 2 else self.polynomial.linearise(x)[0]
        value = value if self.root is None else exponential(self.root, value)
        return value + self.contacts.values(x) if self.contacts else value

    def linearise(self, x: Array) -> tuple[Array, Array]:
        found = self.polynomial.linearise(x)
        value, jacobian = found if self.root is None else linearise_exponential(self.root, *found)
        if not self.contacts:
            return value, jacobian
        series, slope = self.contacts.linearise(x)
        return value + series, jacobian + slope

    def with_pullback(self, points: Array) -> tuple[Array, Pullback]:
        """Packed R at a batch of points (count, n), and the pullback there."""
        values, to_points = with_pullback(self.polynomial, points)
        if self.root is not None:
            values, to_exponent = exponential_with_pullback(self.root, values)
        if self.contacts:
            series, through_contacts = self.contacts.with_pullback(points)
            values = values + series

        def pull(weights: Array) -> Array:
            gradients = to_points(weights if self.root is None else to_exponent(weights))
            return gradients + through_contacts(weights) if self.contacts else gradients

        return values, pull
