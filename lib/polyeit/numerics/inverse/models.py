"""The forward model as a fit uses it, with one interface for finite elements and surrogates."""

from collections.abc import Callable
from functools import partial

import numpy as np

from polyeit.numerics.collocation.directions import Contacts
from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.polynomial import Pullback
from polyeit.numerics.common import Array
from polyeit.numerics.forward.elements import Elements
from polyeit.numerics.forward.resistance import Linearisation

Chain = Callable[[Array], Array]


class FitModel:
    """x ↦ packed R, from a function for R with its Jacobian, and perhaps a cheaper one for R alone.

    It remembers its linearisation at 0 and at the last other point, since descents start there.
    batched: whether many points at once cost far less than they do one by one.
    contacts: the contacts' series resistance, if the model holds that as a term of its own.
    """

    batched = False
    contacts: Contacts | None = None

    def __init__(
        self, linearise: Linearisation, resistance: Callable[[Array], Array] | None = None
    ) -> None:
        self._linearise, self._resistance = linearise, resistance
        self._known: dict[bool, tuple[Array, tuple[Array, Array]]] = {}

    @staticmethod
    def on_elements(elements: Elements, geometry: bool) -> "FitModel":
        """y ↦ R. Without `geometry`, the Jacobian is zero in those coordinates, and is cheaper."""
        return FitModel(partial(elements.linearise, geometry=geometry), elements.resistance)

    def resistance(self, x: Array) -> Array:
        if self._resistance and not self._recall(x):
            return self._resistance(x)
        return self.linearise(x)[0]

    def linearise(self, x: Array) -> tuple[Array, Array]:
        if not (found := self._recall(x)):
            found = self._linearise(x)
            self._known[bool(x.any())] = x.copy(), found
        return found

    def along(self, factor: Array, chain: Chain | None = None) -> "FitModel":
        """The same model in the coordinates ξ of x = factor ξ, for a factor (n, m).

        chain: a quicker way to multiply a Jacobian by the factor.
        """

        def linearise(xi: Array) -> tuple[Array, Array]:
            value, jacobian = self._linearise(factor @ xi)
            return value, chain(jacobian) if chain else jacobian @ factor

        resistance = self._resistance
        return FitModel(linearise, resistance and (lambda xi: resistance(factor @ xi)))

    def anchored(self, x: Array, resistance: Array, jacobian: Array) -> "FitModel":
        """The model with this packed R and Jacobian at x. Its terms of higher order stay."""
        value, slope = self.linearise(x)
        tilt = jacobian - slope
        lift = resistance - value - tilt @ x

        def linearise(at: Array) -> tuple[Array, Array]:
            value, slope = self.linearise(at)
            return value + lift + tilt @ at, slope + tilt

        return FitModel(linearise, lambda at: self.resistance(at) + lift + tilt @ at)

    def resistances(self, points: Array) -> Array:
        """Packed R (count, entries) at points (count, n)."""
        return np.array([self.resistance(x) for x in points])

    def with_pullback(self, points: Array) -> tuple[Array, Pullback]:
        """The same, with what takes a gradient in each R to the gradient at its point."""
        values, jacobians = map(np.array, zip(*map(self.linearise, points), strict=True))
        return values, lambda weights: np.matvec(jacobians.mT, weights)

    def _recall(self, x: Array) -> tuple[Array, Array] | None:
        point, found = self._known.get(bool(x.any()), (np.empty(0), None))
        # Whitening a point and taking it back moves it by rounding.
        return found if point.shape == x.shape and np.abs(x - point).max() < 1e-9 else None


class SurrogateModel(FitModel):
    """A surrogate, which does each of these things within its own polynomial."""

    batched = True

    def __init__(self, expansion: Expansion) -> None:
        super().__init__(expansion.linearise, expansion.resistance)
        self._expansion, self.contacts = expansion, expansion.contacts

    def along(self, factor: Array, chain: Chain | None = None) -> "SurrogateModel":
        return SurrogateModel(self._expansion.along(factor))

    def anchored(self, x: Array, resistance: Array, jacobian: Array) -> "SurrogateModel":
        return SurrogateModel(self._expansion.anchored(x, resistance, jacobian))

    def resistances(self, points: Array) -> Array:
        return self._expansion.resistance(points)

    def with_pullback(self, points: Array) -> tuple[Array, Pullback]:
        return self._expansion.with_pullback(points)
