"""A solid body: the plane set-up extruded to a prism, with electrodes at any height."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import Body, InvalidGeometry
from polyeit.numerics.geometry.outline import FULL_TURN, advance
from polyeit.numerics.geometry.setup import Setup

ROUNDING = 1e-9
"""How far, in cm, an electrode that ends at the floor or the top may seem to pass it."""


def clearances(starts: Array, spans: Array, z: Array, height: float) -> tuple[Array, Array]:
    """The angle and the height (..., M, M) from each electrode's edge to another's.

    The arguments are (..., M). Two electrodes overlap if both numbers are negative. Each is
    infinitely far from itself.
    """
    ahead = (starts[..., None, :] - starts[..., None]) % (2 * np.pi) - spans[..., None]
    above = np.abs(z[..., None, :] - z[..., None]) - height
    itself = np.diag(np.full(starts.shape[-1], np.inf))
    return np.minimum(ahead, ahead.swapaxes(-1, -2)) + itself, above + itself


@dataclass(frozen=True, eq=False)
class SolidBody(Body):
    """A prism `height` cm tall, whose electrodes are `electrode_height` tall and centred at `z`.

    The starts may come in any order. The conductivity has one value a cell, layer by layer
    from the floor, or is a function of the points x + iy and their heights.
    """

    height: float
    electrode_height: float
    z: Array
    layers: int = 1

    @cached_property
    def ends(self) -> Array:
        if self.outline.radius(FULL_TURN).min() <= 0:
            raise InvalidGeometry("the outline's radius is not positive")
        stops = advance(self.outline, self.starts, self.width)
        if not _apart(self.starts, stops - self.starts, self.z, self):
            raise InvalidGeometry("electrodes overlap or stick out of the body")
        return np.column_stack([self.starts, stops]).ravel()


@dataclass(frozen=True)
class Solid(Setup):
    """The plane's y with more layers of cells, and the electrodes' heights at its end.

    `cells` is the partition of one layer. z: the nominal heights of the electrodes' centres,
    from which each may move by `max_rise`. Lengths are in cm. The defaults make one ring.
    """

    height: float = 30.0
    electrode_height: float = 2.0
    z: tuple[float, ...] = (15.0,) * 16
    max_rise: float = 0.0
    layers: int = 1

    @cached_property
    def groups(self) -> dict[str, slice]:
        """As in the plane, and then "heights"."""
        names = ("conductivity", "contacts", "shape", "electrodes", "heights")
        count = self.electrodes
        edges = np.cumsum([0, self.layers * len(self.cells), count, self.splines, count, count])
        return {name: slice(int(edges[k]), int(edges[k + 1])) for k, name in enumerate(names)}

    @cached_property
    def scales(self) -> Array:
        scales = super().scales
        scales[self.groups["heights"]] = 2 * self.max_rise
        return scales

    @property
    def layer_centres(self) -> Array:
        return (np.arange(self.layers) + 0.5) * self.height / self.layers

    def heights(self, y: Array) -> Array:
        """Of the electrodes' centres (..., M), for y or for its geometry alone."""
        return np.array(self.z) + 2 * self.max_rise * y[..., -self.electrodes :]

    @property
    def cell_axes(self) -> tuple[Array, Array]:
        return self.layer_centres[:, None], super().centres()

    def centres(self, y: Array | None = None) -> Array:
        heights = np.repeat(self.layer_centres, len(self.cells))
        return np.column_stack([np.tile(super().centres(y), (self.layers, 1)), heights])

    def cell_sizes(self, y: Array | None = None) -> Array:
        return np.tile(super().cell_sizes(y), self.layers) * self.height / self.layers

    def electrode_points(self, y: Array | None = None) -> Array:
        return np.column_stack([super().electrode_points(y), self.body(y).z])

    @property
    def electrode_areas(self) -> Array:
        return super().electrode_areas * self.electrode_height

    def outputs(self, y: Array) -> dict[str, Array]:
        return super().outputs(y) | {"heights": self.heights(y)}

    def body(self, y: Array | None = None) -> SolidBody:
        y = np.zeros(self.size) if y is None else y
        return self.extruded(super().body(y), self.heights(y.real))

    def extruded(self, flat: Body, z: Array | None = None) -> SolidBody:
        """A plane body as one of these solids, with its electrodes at z or where expected."""
        section = flat.outline, flat.starts, flat.width, flat.contacts, flat.conductivity
        z = np.array(self.z) if z is None else z
        return SolidBody(*section, self.height, self.electrode_height, z, self.layers)

    def admits(self, geometry: Array) -> Array:
        """The plane's quick and safe test, made on every pair of electrodes."""
        change = geometry * self.scales[self.materials :]
        control = self.mean_radius + change[..., : self.splines]
        starts = np.array(self.starts) + change[..., self.splines : -self.electrodes]
        least = control.min(axis=-1, keepdims=True)
        if self.belt:
            reach = self._speeds(control).mean(axis=-1, keepdims=True)
        else:
            reach = np.maximum(least, 0.2 * self.mean_radius) * min(self.profile or [1])
        apart = _apart(starts, self.width / reach, self.heights(geometry), self)
        return apart & (least[..., 0] > 0.2 * self.mean_radius)


def _apart(starts: Array, spans: Array, z: Array, body: Solid | SolidBody) -> Array:
    beside, above = clearances(starts, spans, z, body.electrode_height)
    inside = np.abs(2 * z - body.height) <= body.height - body.electrode_height + ROUNDING
    return ((beside > 0) | (above > 0)).all(axis=(-1, -2)) & inside.all(axis=-1)
