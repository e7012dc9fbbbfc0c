"""Families of bodies that the prior did not draw.

Each maker gives ln(σ/water) as a function of points (..., 2) or (..., 3), in radii from the middle.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from polyeit.numerics.common import Array

Field = Callable[[Array], Array]


def _spots(rng: Generator, count: int, sizes: tuple[float, float]) -> list[tuple[Array, float]]:
    """Centres and radii of balls that do not meet. In a solid they lie near the electrodes."""
    spots: list[tuple[Array, float]] = []
    while len(spots) < count:
        size = rng.uniform(*sizes)
        flat = (0.88 - size) * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        centre = np.array([flat.real, flat.imag, rng.uniform(-0.25, 0.25)])
        if all(np.linalg.norm((centre - c)[:2]) > size + s + 0.05 for c, s in spots):
            spots.append((centre, size))
    return spots


def _contrast(rng: Generator) -> float:
    """From 1.5 to 5 times the water's conductivity, either way."""
    return rng.choice([-1, 1]) * rng.uniform(0.4, 1.6)


def _sum_of(parts: list[tuple[Array, float, float, Field]]) -> Field:
    """Of shapes, each with its centre, its size and its log contrast."""
    return lambda p: sum(
        log * shape((p - centre[: p.shape[-1]]) / size) for centre, size, log, shape in parts
    )


def _ball(points: Array) -> Array:
    return np.linalg.norm(points, axis=-1) < 1


def discs(rng: Generator) -> Field:
    spots = _spots(rng, rng.integers(1, 4), (0.13, 0.35))
    return _sum_of([(*spot, _contrast(rng), _ball) for spot in spots])


def polygons(rng: Generator) -> Field:
    def polygon(sides: int) -> Field:
        angles = 2 * np.pi * (np.arange(sides) / sides + rng.random())
        normals = np.array([np.cos(angles), np.sin(angles)]) / np.cos(np.pi / sides)
        return lambda p: ((p[..., :2] @ normals).max(axis=-1) < 1) & (np.abs(p).max(axis=-1) < 1)

    spots = _spots(rng, rng.integers(1, 3), (0.25, 0.42))
    return _sum_of([(*spot, _contrast(rng), polygon(rng.integers(3, 6))) for spot in spots])


def bumps(rng: Generator) -> Field:
    def bump(points: Array) -> Array:
        return np.exp(-np.sum(points**2, axis=-1))

    spots = _spots(rng, rng.integers(1, 4), (0.2, 0.38))
    return _sum_of([(*spot, _contrast(rng), bump) for spot in spots])


def fields(rng: Generator) -> Field:
    """Gaussian random fields, with other lengths and strengths than the prior's."""
    waves, phases = rng.normal(0, 1 / rng.uniform(0.2, 0.5), (3, 60)), rng.uniform(0, 7, 60)
    strength = rng.uniform(0.2, 0.5) * np.sqrt(2 / 60)
    return lambda p: strength * np.cos(p @ waves[: p.shape[-1]] + phases).sum(axis=-1)


def organs(rng: Generator) -> Field:
    """Two lungs, and a heart in front of them."""

    def ellipsoid(centre: list[float], axes: list[float]) -> Field:
        middle, reach = rng.normal(centre, 0.03), rng.normal(1, 0.08, 3) * axes
        return lambda p: _ball((p - middle[: p.shape[-1]]) / reach[: p.shape[-1]])

    left, right = (ellipsoid([side, -0.08, 0], [0.28, 0.52, 0.6]) for side in (-0.46, 0.46))
    heart, lung = ellipsoid([0.05, 0.42, 0], [0.24, 0.24, 0.3]), -rng.uniform(0.6, 1.3)
    return lambda p: np.where(heart(p), 0.65, lung * (left(p) | right(p)))


def linings(rng: Generator) -> Field:
    """A layer along the whole wall, such as fat or foam, round one disc."""
    depth, lining = rng.uniform(0.12, 0.25), _contrast(rng) / 2
    inner = _sum_of([(0.6 * c, s, _contrast(rng), _ball) for c, s in _spots(rng, 1, (0.2, 0.3))])
    return lambda p: np.where(_ball(p[..., :2] / (1 - depth)), inner(p), lining)


def crowds(rng: Generator) -> Field:
    spots = _spots(rng, rng.integers(4, 7), (0.13, 0.22))
    return _sum_of([(*spot, _contrast(rng), _ball) for spot in spots])


def cores(rng: Generator) -> Field:
    """A wide core that conducts 3 to 30 times worse than the rim, as heartwood or a pipe does."""
    size, centre = rng.uniform(0.45, 0.72), rng.normal(0, 0.06, 3)
    return _sum_of([(centre, size, -rng.uniform(1.1, 3.4), _ball)])


def rinds(rng: Generator) -> Field:
    """An even body in a lining that conducts 2 to 6 times better."""
    depth, lining = rng.uniform(0.1, 0.2), rng.uniform(0.7, 1.8)
    return lambda p: lining * ~_ball(p[..., :2] / (1 - depth))


STRONG = {"strong cores": cores, "strong linings": rinds}
"""Bodies whose adjacent readings resemble those of a device with an offset."""

FAMILIES = {f.__name__: f for f in (discs, polygons, bumps, fields, organs, linings, crowds)}
