"""Make a model exact, in value and slope, at one point."""

from dataclasses import replace

from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.logarithm import linearise_logarithm
from polyeit.numerics.collocation.polynomial import Quadratic, Tilted
from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import ForwardModel
from polyeit.numerics.inverse.problem import Restricted


def anchored(model: ForwardModel, x: Array, resistance: Array, jacobian: Array) -> ForwardModel:
    """The model with this packed R and Jacobian at x. Its terms of higher order stay."""
    if isinstance(expansion := getattr(model, "model", model), Expansion):
        return _anchored_expansion(expansion, x, resistance, jacobian)
    value, slope = model.linearise(x)
    tilt = jacobian - slope
    lift = resistance - value - tilt @ x

    def linearise(at: Array) -> tuple[Array, Array]:
        value, slope = model.linearise(at)
        return value + lift + tilt @ at, slope + tilt

    return Restricted(linearise, lambda at: model.resistance(at) + lift + tilt @ at)


def _anchored_expansion(
    expansion: Expansion, x: Array, resistance: Array, jacobian: Array
) -> Expansion:
    old = expansion.polynomial
    if expansion.contacts:
        own, rates = expansion.contacts.linearise(x)
        resistance, jacobian = resistance - own, jacobian - rates
    if expansion.root is not None:
        resistance, jacobian = linearise_logarithm(expansion.root, resistance, jacobian)
    value, slope = old.linearise(x)
    tilt = jacobian - slope
    lift = resistance - value - tilt @ x
    if isinstance(old, Quadratic):
        return replace(expansion, polynomial=old.tilted(lift, tilt))
    return replace(expansion, polynomial=Tilted(old, lift, tilt))
