"""The posterior as a least-squares problem in coordinates that the prior makes standard normal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.body import InvalidGeometry
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.geometry.outlined import Outlined
from polyeit.numerics.inverse.evidence import inverse_root
from polyeit.numerics.inverse.models import FitModel
from polyeit.numerics.inverse.priors.blocks import Prior

Rows = Callable[[Array], tuple[Array, Array]]
"""ξ ↦ residuals (k,) whose squares add to the cost, and their Jacobian (k, n)."""


def as_real(rows: Array) -> Array:
    """Complex rows count twice: their real parts, then their imaginary ones."""
    return np.concatenate([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows


@dataclass(frozen=True, eq=False)
class Tape:
    """A measured circumference and its standard deviation, in cm, as `Rows` for y = factor ξ."""

    setup: Domain
    factor: Array
    length: float
    std: float

    def __call__(self, xi: Array) -> tuple[Array, Array]:
        if not isinstance(self.setup, Outlined):
            raise InputError("a circumference cannot be fitted to a body that has no outline")
        geometry = self.factor[self.setup.materials :].real
        length, gradient = self.setup.circumference(geometry @ xi)
        return np.array([length - self.length]) / self.std, gradient[None] @ geometry / self.std


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise |weights R(ξ) − target|² + |extras(ξ)|² + |x|², where the prior takes x to ξ.

    model: ξ ↦ packed R. factor: the matrix that takes ξ to the body's y.
    """

    setup: Domain
    model: FitModel
    factor: Array
    prior: Prior
    weights: Array
    target: Array
    extras: tuple[Rows, ...] = ()

    def __post_init__(self) -> None:
        if not self.prior.size:
            raise InputError(
                "the prior lets only the geometry vary, and a series or a reference holds that; "
                "let the conductivity vary too"
            )

    def admits(self, xi: Array) -> Array:
        """Whether each ξ (..., n) is a well-formed body."""
        return self.setup.admits(xi @ self.factor[self.setup.materials :].real.T)

    def residual(self, x: Array) -> tuple[Array, Array]:
        """r(x) and its Jacobian, where the cost is |r|² + |x|². The readings' rows come first."""
        prior, xi = self.prior, self.prior.coordinates(x)
        if not self.admits(xi):
            raise InvalidGeometry("electrodes touch, or the outline has collapsed")
        value, slope = self.model.linearise(xi)
        slope = prior.chain(x, as_real(slope))
        slope = self.weights @ slope.reshape(-1, len(value), slope.shape[1])
        parts = [(as_real(self.weights @ value - self.target), np.concatenate(slope))]
        parts += [(rows, prior.chain(x, rates)) for rows, rates in (e(xi) for e in self.extras)]
        residuals, jacobians = zip(*parts, *prior.penalty(x), strict=True)
        return np.concatenate(residuals), np.concatenate(jacobians)

    def linearised(self, xi: Array) -> tuple[Array, Array]:
        """The rows of the readings and the extras, and their Jacobian in ξ."""
        value, slope = self.model.linearise(xi)
        parts = [(as_real(self.weights @ value - self.target), as_real(self.weights @ slope))]
        residuals, jacobians = zip(*parts, *(extra(xi) for extra in self.extras), strict=True)
        return np.concatenate(residuals), np.concatenate(jacobians)

    def cost(self, xi: Array, resistance: Array) -> float:
        """The cost at ξ, if R there is `resistance`."""
        terms = [self.weights @ resistance - self.target, self.prior.whiten(xi)]
        terms += [extra(xi)[0] for extra in self.extras]
        return float(sum(np.vdot(term, term).real for term in terms))

    def covariance_factor(self, jacobian: Array) -> Array:
        """S (n, free), such that S Sᵀ is the Laplace covariance of ξ, from r's Jacobian."""
        root = inverse_root(jacobian.T @ jacobian + np.eye(self.prior.size))
        return (self.prior.coordinates(root) - self.prior.centre).T
