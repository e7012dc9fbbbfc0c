"""What the fit asks of a body, whatever its kind."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import Body

Range = tuple[float, float]


class Domain(ABC):
    """The map from a parameter vector y, nominally in [−½, ½]ᴺ, to a body. It is hashable.

    y holds the cells, then the contacts, then the geometry. The first two are the materials: they
    are logarithmic, may be complex, and leave the mesh alone. Units are cm, mS/cm and kΩ·cm².

    conductivity, contact: the ranges that −½ ≤ y ≤ ½ spans.
    belt: whether the electrodes keep their distances along the wall when it moves.
    range_keys: for each group of y, the setting that widens its range, if one does.
    """

    conductivity: Range
    contact: Range
    belt: bool
    range_keys: ClassVar = {"conductivity": "conductivity.range", "contacts": "contact.range"}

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

    def body(self, y: Array | None = None) -> Body:
        """The outline, electrodes and materials at y. Only bodies with an outline have one."""
        raise NotImplementedError

    def circumference(self, geometry: Array) -> tuple[Array, Array]:
        """What a tape measure reads, and its gradient. Only bodies with an outline have one."""
        raise NotImplementedError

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
    def size(self) -> int:
        return max(group.stop for group in self.groups.values())

    def material_values(self, y: Array) -> tuple[Array, Array]:
        """Conductivities (..., cells) and contact impedances (..., M), for y (..., N)."""
        cells, contacts = self.groups["conductivity"], self.groups["contacts"]
        return (
            np.sqrt(np.prod(self.conductivity)) * np.exp(y[..., cells] * self.scales[cells]),
            np.sqrt(np.prod(self.contact)) * np.exp(y[..., contacts] * self.scales[contacts]),
        )
