"""Star-shaped outlines r(φ), and lengths along them. Angles are in radians, lengths in cm."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Protocol

import numpy as np

from polyeit.numerics.common import Array

# The three quadratic B-splines alive on one knot interval, as polynomials in its coordinate.
_PIECES = np.array([[0.5, -1.0, 0.5], [0.5, 1.0, -1.0], [0.0, 0.0, 0.5]]).T

_abscissae, _weights = np.polynomial.legendre.leggauss(12)
ARC_POINTS, ARC_WEIGHTS = (_abscissae + 1) / 2, _weights / 2
"""The Gauss rule on [0, 1] that measures arcs."""

FULL_TURN = np.linspace(0, 2 * np.pi, 256, endpoint=False)
"""The angles at which a whole outline is measured and drawn."""


class Outline(Protocol):
    def radius(self, angles: Array, derivative: int = 0) -> Array:
        """r, or one of its derivatives in φ, in the shape of `angles`."""


def splines(angles: Array, count: int, derivative: int = 0) -> Array:
    """The periodic quadratic B-splines ψᵢ, (*angles.shape, count); ψᵢ peaks at 2πi/count."""
    return np.moveaxis(SplineOutline(np.eye(count)).radius(angles, derivative), 0, -1)


@dataclass(frozen=True, eq=False)
class SplineOutline:
    """r(φ) = Σ controlᵢ ψᵢ(φ). Leading axes of `control` give a batch of outlines."""

    control: Array

    def radius(self, angles: Array, derivative: int = 0) -> Array:
        count = self.control.shape[-1]
        position = angles * (count / (2 * np.pi)) + 0.5
        interval, powers = np.floor(position), self._powers[derivative]
        local, index = position - interval, interval.astype(int) % count
        value = powers[-1].take(index, axis=-1)
        for power in powers[-2::-1]:
            value = value * local + power.take(index, axis=-1)
        return value

    @cached_property
    def _powers(self) -> list[list[Array]]:
        """The coefficients of r, r' and r'' on each knot interval, from the constant up."""
        count = self.control.shape[-1]
        neighbours = (np.arange(count)[:, None] + [-1, 0, 1]) % count
        a, b, c = np.moveaxis(self.control[..., neighbours] @ _PIECES.T, -1, 0)
        rate = count / (2 * np.pi)
        return [[a, b, c], [rate * b, 2 * rate * c], [rate * (2 * rate * c)]]


@dataclass(frozen=True, eq=False)
class ProductOutline:
    """One outline's radius times another's: a departure from an expected shape."""

    first: Outline
    second: Outline

    def radius(self, angles: Array, derivative: int = 0) -> Array:
        terms = (
            comb(derivative, k)
            * self.first.radius(angles, k)
            * self.second.radius(angles, derivative - k)
            for k in range(derivative + 1)
        )
        return sum(terms, np.zeros(()))


def boundary_points(outline: Outline, angles: Array) -> Array:
    """The points x + iy of the outline at these angles."""
    return outline.radius(angles) * np.exp(1j * angles)


def plane(points: Array) -> Array:
    """Points x + iy (...) as coordinates (..., 2)."""
    return np.stack([points.real, points.imag], axis=-1)


def speed(outline: Outline, angles: Array) -> Array:
    """Arc length per radian."""
    return np.hypot(outline.radius(angles), outline.radius(angles, 1))


def arc_angles(starts: Array, stops: Array) -> Array:
    """The quadrature angles (arcs, points) of each arc."""
    return starts[:, None] + (stops - starts)[:, None] * ARC_POINTS


def arc_length(outline: Outline, starts: Array, stops: Array) -> Array:
    """The length of each short arc, counter-clockwise."""
    return (stops - starts) * (speed(outline, arc_angles(starts, stops)) @ ARC_WEIGHTS)


def advance(outline: Outline, starts: Array, length: float) -> Array:
    """The angles reached by walking `length` along the outline from each start."""
    stops = starts + length / speed(outline, starts)
    for _ in range(50):
        # One call serves the quadrature and Newton's derivative, as calls cost more than points.
        speeds = speed(outline, np.column_stack([arc_angles(starts, stops), stops]))
        step = ((stops - starts) * (speeds[:, :-1] @ ARC_WEIGHTS) - length) / speeds[:, -1]
        stops = stops - step
        if np.abs(step).max() < 1e-13:
            break
    return stops


def circumference(outline: Outline) -> Array:
    """The length of the whole outline."""
    return 2 * np.pi * speed(outline, FULL_TURN).mean(axis=-1)
