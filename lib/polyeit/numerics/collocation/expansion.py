"""A polynomial as a forward model."""

from dataclasses import dataclass
from typing import cast

from polyeit.numerics.collocation.directions import Contacts
from polyeit.numerics.collocation.logarithm import exponential, linearise_exponential
from polyeit.numerics.collocation.polynomial import Map, Polynomial
from polyeit.numerics.common import Array


@dataclass(frozen=True, eq=False)
class Expansion:
    """R = root · exp(polynomial) · root, or the polynomial itself if there is no root.

    contacts: a term that a solid adds to that.
    """

    polynomial: Map
    root: Array | None
    contacts: Contacts | None = None

    def along(self, factor: Array) -> "Expansion":
        """The same model in the coordinates ξ of x = factor ξ, for a factor (n, m)."""
        contacts = self.contacts and self.contacts.restrict(factor)
        return Expansion(cast(Polynomial, self.polynomial).restrict(factor), self.root, contacts)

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
