"""One physical configuration, and the frame in which a user sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.outline import FULL_TURN, Outline, advance, boundary_points


class InvalidGeometry(ValueError):
    """An outline that crosses the origin, electrodes that touch, or a folded mesh."""


@dataclass(frozen=True, eq=False)
class Body:
    """An outline with electrodes, contacts and a conductivity.

    starts: (M,) increasing angles; each electrode runs counter-clockwise for `width` cm.
    contacts: (M,) in kΩ·cm².
    conductivity: in mS/cm, either one value a cell or a function of the points x + iy.
    """

    outline: Outline
    starts: Array
    width: float
    contacts: Array
    conductivity: Array | Callable[..., Array]

    @cached_property
    def ends(self) -> Array:
        """The angles (2M,) at which each electrode starts and stops, in turn."""
        if self.outline.radius(FULL_TURN).min() <= 0:
            raise InvalidGeometry("the outline's radius is not positive")
        stops = advance(self.outline, self.starts, self.width)
        ends = np.column_stack([self.starts, stops]).ravel()
        if not np.all(np.diff(ends, append=ends[0] + 2 * np.pi) > 0):
            raise InvalidGeometry("electrodes overlap or are out of order")
        return ends

    @cached_property
    def electrode_centres(self) -> Array:
        """The points x + iy halfway along each electrode."""
        return boundary_points(self.outline, advance(self.outline, self.starts, self.width / 2))


@dataclass(frozen=True)
class Frame:
    """Takes the model's plane, where electrodes count counter-clockwise, to the user's."""

    rotation: float = 0.0
    mirrored: bool = False

    def __call__(self, points: Array) -> Array:
        return (points.conj() if self.mirrored else points) * np.exp(1j * self.rotation)

    def back(self, points: Array) -> Array:
        """From the user's plane to the model's."""
        turned = points * np.exp(-1j * self.rotation)
        return turned.conj() if self.mirrored else turned
