"""One physical configuration, and the frame in which a user sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.outline import (
    FULL_TURN,
    Outline,
    advance,
    boundary_points,
    circumference,
    plane,
)

Places = dict[str, Any]
"""Where a body's parts lie in the user's frame, by the names of a result's variables."""


class InvalidGeometry(ValueError):
    """An outline that crosses the origin, electrodes that touch, or a folded mesh."""


@dataclass(frozen=True)
class Frame:
    """Takes the model's plane, where electrodes count counter-clockwise, to the user's.

    origin: where the user has the model's origin, as x + iy in cm.
    """

    rotation: float = 0.0
    mirrored: bool = False
    origin: complex = 0

    def __call__(self, points: Array) -> Array:
        turned = (points.conj() if self.mirrored else points) * np.exp(1j * self.rotation)
        return turned + self.origin

    def back(self, points: Array) -> Array:
        """From the user's plane to the model's."""
        turned = (points - self.origin) * np.exp(-1j * self.rotation)
        return turned.conj() if self.mirrored else turned


@dataclass(frozen=True, eq=False)
class Phantom:
    """What a simulation puts in place of the expected body, in the model's plane.

    conductivity: in mS/cm, a function of the points x + iy and, in a solid, of their heights.
    contacts: (M,) in kΩ·cm². shifts: (M,) in cm along the outline.
    An outline or shifts of None are those expected.
    """

    conductivity: Callable[..., Array]
    contacts: Array
    outline: Outline | None = None
    shifts: Array | None = None

    def at(self, points: Array) -> Array:
        """The conductivity (count,) at points (count, dimension)."""
        x, y, *z = points.T
        return self.conductivity(x + 1j * y, *z)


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

    def places(self, cells: Cells, frame: Frame) -> Places:
        """Of these cells, the electrodes and the outline."""
        rim, centres = boundary_points(self.outline, FULL_TURN), cells.centres(self.outline)
        found = {"area": cells.areas(self.outline)}
        for name, points in (
            ("", centres),
            ("electrode_", self.electrode_centres),
            ("boundary_", rim),
        ):
            turned = frame(points)
            found |= {f"{name}x": turned.real, f"{name}y": turned.imag}
        return found | {"circumference": circumference(self.outline)}

    def centres(self, cells: Cells) -> Array:
        """Of these cells (cells, dimension), in the model's plane."""
        return plane(cells.centres(self.outline))
