"""The default prior on the cells: a Gaussian field whose local scale follows the image.

A field of even variance can build a strong inclusion only with ripples round it, which read as
ghosts. So it is multiplied by a weight that is large where the image stands out. That is a
Gaussian scale mixture, fitted by reweighting.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.inverse.evidence import Evidence, Scales
from polyeit.numerics.inverse.priors.blocks import Block
from polyeit.numerics.inverse.priors.gaussian import local_mean
from polyeit.numerics.inverse.priors.modes import Modes

# All were chosen on the scoreboard's bodies. A cell's weight is its squared contrast over the
# mean of those, levelled off at the ceiling, plus the floor, and all to this power.
_CEILING, _FLOOR, _POWER = 2.5, 0.01, 0.6
_WIDEST = 4  # times the stated spread at most; enough for a core that conducts 30 times worse


@dataclass(frozen=True, eq=False)
class Field(Block):
    """shapes: what each of its coordinates adds to the cells' y.

    focus: the setting of that name. weights: (cells,), the local scales; None if they are even.
    """

    setup: Domain
    shapes: Modes
    focus: bool | str
    scales: Scales = field(default_factory=lambda: Scales(1.0, weight=2))
    weights: Array | None = None

    @cached_property
    def root(self) -> Array:
        """The matrix from x to ξ. It multiplies a field by the weights, and projects the result."""
        if self.weights is None:
            return self.scales.std * np.eye(self.size)
        return self.scales.std * self.shapes.projected(self.weights)

    def values(self, x: Array) -> Array:
        return x @ self.root.T

    def chain(self, x: Array, jacobian: Array) -> Array:
        return jacobian @ self.root

    def whiten(self, values: Array) -> Array:
        return lu_solve(self._factors, values, check_finite=False)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return lu_factor(self.root, check_finite=False)

    def updated(self, evidence: Evidence) -> Self:
        scales = self.scales.updated(evidence.mean**2, evidence.freedom)
        scales = replace(scales, common=min(scales.common, _WIDEST**2))
        if not self.focus:
            return replace(self, scales=scales)
        image = self.shapes.field(self.values(evidence.mean))
        squares = (image - np.median(image)) ** 2 + 1e-12
        squares /= squares.mean()
        # The median square is near 0 if a few objects stand out, and 0.45 in a Gaussian field.
        # In the second case `crowding` outweighs the other terms, so the weights stay even.
        crowding = 0 if self.focus == "always" else (4 * np.median(squares)) ** 3
        # Without some blur, each update would narrow the weights further round their peaks.
        squares += (local_mean(self.setup, squares, 0.15) - squares) / 5
        weights = (squares / (1 + squares / _CEILING) + _FLOOR + crowding) ** _POWER
        return replace(self, scales=scales, weights=weights / np.sqrt(np.mean(weights**2)))
