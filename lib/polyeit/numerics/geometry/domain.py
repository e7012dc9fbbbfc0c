"""What the library asks of a body. To add a kind of body, implement `Domain`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import Frame, Phantom, Places

Range = tuple[float, float]


class Solvers(NamedTuple):
    """The library's finite elements, each made from a body of the kind that it suits.

    They are handed to `Domain.elements`, because the geometry does not import the forward models.
    """

    plane: Callable[..., Any]
    prism: Callable[..., Any]
    simplices: Callable[..., Any]


class Domain(ABC):
    """The map from a parameter vector y, nominally in [−½, ½]ᴺ, to a body. It is hashable.

    y holds the cells, then the contacts, then the geometry. The first two are the materials: they
    are logarithmic, may be complex, and leave the mesh alone. Units are cm, mS/cm and kΩ·cm².

    like_a_disk: whether a disk's readings are near enough to its own to screen them by.
    range_keys: for each group of y, the setting that widens its range, if one does.
    """

    like_a_disk: ClassVar[bool] = False
    range_keys: ClassVar = {"conductivity": "conductivity.range", "contacts": "contact.range"}

    @abstractmethod
    def elements(self, solvers: Solvers) -> Any:
        """A new `forward.elements.Elements` for this body: its own, or one of the `solvers`."""

    @property
    @abstractmethod
    def conductivity(self) -> Range:
        """The cells' conductivities at y = −½ and at y = ½."""

    @property
    @abstractmethod
    def contact(self) -> Range:
        """The contact impedances at y = −½ and at y = ½."""

    @property
    def belt(self) -> bool:
        """Whether the electrodes keep their distances along the wall when it moves."""
        return False

    @property
    @abstractmethod
    def electrodes(self) -> int: ...

    @property
    @abstractmethod
    def mean_radius(self) -> float:
        """A typical radius, in which the priors measure lengths."""

    @property
    @abstractmethod
    def groups(self) -> dict[str, slice]:
        """Where "conductivity", "contacts", "shape", "electrodes" and any others lie in y."""

    @property
    @abstractmethod
    def scales(self) -> Array:
        """What a unit of each coordinate (N,) adds to its quantity; 0 if it has no effect."""

    @abstractmethod
    def admits(self, geometry: Array) -> Array:
        """Whether the geometry's coordinates (..., N − materials) keep the body well formed."""

    @abstractmethod
    def centres(self, y: Array | None = None) -> Array:
        """Of the cells (cells, dimension), at y or at y = 0."""

    @abstractmethod
    def cell_sizes(self, y: Array | None = None) -> Array:
        """Areas or volumes (cells,)."""

    @abstractmethod
    def electrode_points(self, y: Array | None = None) -> Array:
        """The electrodes' centres (M, dimension)."""

    @property
    @abstractmethod
    def electrode_areas(self) -> Array:
        """Their nominal areas (M,); in the plane, their widths."""

    @property
    @abstractmethod
    def depths(self) -> Array:
        """How far each cell (cells,) lies from the wall, in mean radii."""

    @abstractmethod
    def geometry_prior(self, shape: float, electrodes: float, smooth: bool = True) -> Array:
        """A factor (N − materials, k) of the geometry's prior covariance.

        shape, electrodes: standard deviations in units of y. Without `smooth`, the coordinates
        are independent, as in the paper.
        """

    @abstractmethod
    def dilation(self, geometry: Array) -> Array:
        """The rate (N − materials,) at which the coordinates change with the log of the size."""

    @abstractmethod
    def outputs(self, y: Array) -> dict[str, Array]:
        """The geometric quantities that get error bars, for a real y (..., N)."""

    def places(self, y: Array, frame: Frame) -> Places:
        """Where the cells and electrodes lie at y. By default the frame is the user's already."""
        electrodes = zip("xyz", self.electrode_points(y).T, strict=False)
        return {
            **dict(zip("xyz", self.centres(y).T, strict=False)),
            "volume" if self.dimension == 3 else "area": self.cell_sizes(y),
            **{f"electrode_{axis}": values for axis, values in electrodes},
        }

    def intervals(
        self, y: Array, frame: Frame, low: dict[str, Array], high: dict[str, Array]
    ) -> Places:
        """The intervals that a result reports at y, from the ends of those of the `outputs`.

        By default they are those of any outputs named "electrode_x", "electrode_y", "electrode_z".
        """
        names = [name for axis in "xyz" if (name := f"electrode_{axis}") in low]
        ends = {"low": low, "high": high}
        return {f"{name}_{end}": ends[end][name] for name in names for end in ends}

    def sampled(self, phantom: Phantom, frame: Frame) -> tuple[Places, Array]:
        """A phantom's `places`, and its conductivity (cells,) at the cells' centres."""
        return self.places(np.zeros(self.size), frame), phantom.at(self.centres())

    @property
    def cell_axes(self) -> tuple[Array, Array]:
        """Points (layers, a) and (cells / layers, b), whose pairs are the cells' centres.

        A Gaussian kernel on the cells is the Kronecker product of those on the two.
        """
        return np.zeros((1, 1)), self.centres()

    @property
    def dimension(self) -> int:
        return self.electrode_points().shape[1]

    @property
    def materials(self) -> int:
        """How many leading coordinates belong to the cells and the contacts."""
        return self.groups["contacts"].stop

    @property
    def entries(self) -> int:
        """The length of a packed resistance matrix."""
        return self.electrodes * (self.electrodes - 1) // 2

    @property
    def size(self) -> int:
        return max(group.stop for group in self.groups.values())

    def material_values(self, y: Array) -> tuple[Array, Array]:
        """Conductivities (..., cells) and contact impedances (..., M), for y (..., N)."""
        cells, contacts = self.groups["conductivity"], self.groups["contacts"]
        return (
            np.sqrt(np.prod(self.conductivity)) * np.exp(y[..., cells] * self.scales[cells]),
            np.sqrt(np.prod(self.contact)) * np.exp(y[..., contacts] * self.scales[contacts]),
        )
