"""An outline and a conductivity that are given by formulas, for phantoms and `polyeit forward`."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np

from polyeit.numerics.common import Array


@dataclass(frozen=True)
class FourierOutline:
    """r(φ) = mean + Σₖ cosₖ cos kφ + sinₖ sin kφ, from k = 1."""

    mean: float
    cos: tuple[float, ...] = ()
    sin: tuple[float, ...] = ()

    def radius(self, angles: Array, derivative: int = 0) -> Array:
        value = np.full(np.shape(angles), 0.0 if derivative else self.mean, dtype=float)
        for wave, weights in ((np.cos, self.cos), (np.sin, self.sin)):
            for k, weight in enumerate(weights, start=1):
                value += weight * k**derivative * wave(k * angles + derivative * np.pi / 2)
        return value


@dataclass(frozen=True)
class Bumps:
    """background · exp Σ log_amplitude · exp(−|x − centre|² / 2 std²), in mS/cm.

    heights: of the centres, in a solid.
    """

    background: float
    bumps: tuple[tuple[complex, float, float], ...] = ()
    heights: tuple[float, ...] = (0.0,)

    def __call__(self, points: Array, z: Array | float = 0.0) -> Array:
        exponent = np.zeros(points.shape)
        for (centre, std, log_amplitude), height in zip(self.bumps, cycle(self.heights)):
            squares = np.abs(points - centre) ** 2 + (z - height) ** 2
            exponent += log_amplitude * np.exp(-0.5 * squares / std**2)
        return self.background * np.exp(exponent)
