"""What a plane body and a solid share: a star-shaped outline, with electrodes along it."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import Body, Frame, Phantom, Places
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.geometry.outline import FULL_TURN

if TYPE_CHECKING:
    from polyeit.numerics.geometry.setup import Setup


class Outlined(Domain):
    """A kind of body that has an outline, which can be drawn, bent and measured by a tape."""

    range_keys: ClassVar = Domain.range_keys | {"shape": "boundary.radius"}
    range_keys |= dict.fromkeys(("electrodes", "heights"), "electrodes.max_shift")

    @property
    @abstractmethod
    def section(self) -> "Setup":
        """The plane set-up that gives the outline, the electrodes' angles and a layer's cells."""

    @abstractmethod
    def body(self, y: Array | None = None) -> Body:
        """The outline, electrodes and materials at y, or at y = 0."""

    @abstractmethod
    def body_of(self, phantom: Phantom) -> Body:
        """The same for a phantom, which need not be the body at any y."""

    @abstractmethod
    def circumference(self, geometry: Array) -> tuple[Array, Array]:
        """What a tape measure reads in cm, and its gradient (..., N − materials)."""

    def places(self, y: Array, frame: Frame) -> Places:
        return self.body(y).places(self.section.cells, frame)

    def intervals(
        self, y: Array, frame: Frame, low: dict[str, Array], high: dict[str, Array]
    ) -> Places:
        """The electrodes' angles in degrees and the radii, with theirs, and the circumference's."""
        body = self.body(y)
        angles = np.degrees(np.angle(frame(body.electrode_centres) - frame.origin)).round(9) % 360
        turns = np.degrees([low["electrodes"], high["electrodes"]] - body.starts)
        back, ahead = -turns[::-1] if frame.mirrored else turns
        return {
            "electrode_angle": angles,
            "electrode_angle_low": angles + back,
            "electrode_angle_high": angles + ahead,
            "radius": body.outline.radius(FULL_TURN),
            "radius_low": low["outline"],
            "radius_high": high["outline"],
            "circumference_low": low["circumference"],
            "circumference_high": high["circumference"],
        }

    def sampled(self, phantom: Phantom, frame: Frame) -> tuple[Places, Array]:
        body, cells = self.body_of(phantom), self.section.cells
        return body.places(cells, frame), phantom.at(body.centres(cells))
