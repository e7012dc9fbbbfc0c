"""A solid body: the plane set-up extruded to a prism, with electrodes at any height."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import Body, Frame, InvalidGeometry, Phantom, Places
from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.domain import Range, Solvers
from polyeit.numerics.geometry.outline import FULL_TURN, advance, plane
from polyeit.numerics.geometry.outlined import Outlined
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

    def places(self, cells: Cells, frame: Frame) -> Places:
        """The cells are those of one layer. Their places go layer by layer from the floor."""
        flat = super().places(cells, frame)
        volumes = self.height / self.layers * np.tile(flat.pop("area"), self.layers)
        flat |= {axis: np.tile(flat[axis], self.layers) for axis in "xy"}
        return {"z": self._heights(cells), "volume": volumes, "electrode_z": self.z} | flat

    def centres(self, cells: Cells) -> Array:
        flat = np.tile(super().centres(cells), (self.layers, 1))
        return np.column_stack([flat, self._heights(cells)])

    def _heights(self, cells: Cells) -> Array:
        return self.height / self.layers * np.repeat(np.arange(self.layers) + 0.5, len(cells))


@dataclass(frozen=True)
class Solid(Outlined):
    """A plane set-up, extruded. y is the plane's with more layers of cells, and then the heights.

    z: the nominal heights of the electrodes' centres, from which each may move by `max_rise`.
    Lengths are in cm. The defaults make one ring.
    """

    section: Setup = Setup()  # noqa: RUF009
    height: float = 30.0
    electrode_height: float = 2.0
    z: tuple[float, ...] = (15.0,) * 16
    max_rise: float = 0.0
    layers: int = 1

    def elements(self, solvers: Solvers) -> Any:
        return solvers.prism(self)

    @property
    def conductivity(self) -> Range:
        return self.section.conductivity

    @property
    def contact(self) -> Range:
        return self.section.contact

    @property
    def belt(self) -> bool:
        return self.section.belt

    @property
    def electrodes(self) -> int:
        return self.section.electrodes

    @property
    def mean_radius(self) -> float:
        return self.section.mean_radius

    @cached_property
    def groups(self) -> dict[str, slice]:
        """As in the plane, and then "heights"."""
        names = ("conductivity", "contacts", "shape", "electrodes", "heights")
        cells, count = self.layers * len(self.section.cells), self.electrodes
        edges = np.cumsum([0, cells, count, self.section.splines, count, count])
        return {name: slice(int(edges[k]), int(edges[k + 1])) for k, name in enumerate(names)}

    @cached_property
    def scales(self) -> Array:
        cells, others = np.split(self.section.scales, [len(self.section.cells)])
        rises = np.full(self.electrodes, 2 * self.max_rise)
        return np.concatenate([np.tile(cells, self.layers), others, rises])

    @property
    def layer_centres(self) -> Array:
        return (np.arange(self.layers) + 0.5) * self.height / self.layers

    def heights(self, y: Array) -> Array:
        """Of the electrodes' centres (..., M), for y or for its geometry alone."""
        return np.array(self.z) + 2 * self.max_rise * y[..., -self.electrodes :]

    @property
    def cell_axes(self) -> tuple[Array, Array]:
        return self.layer_centres[:, None], self.section.centres()

    def centres(self, y: Array | None = None) -> Array:
        flat = self.section.centres(self._top_layer(y))
        heights = np.repeat(self.layer_centres, len(flat))
        return np.column_stack([np.tile(flat, (self.layers, 1)), heights])

    def cell_sizes(self, y: Array | None = None) -> Array:
        areas = self.section.cell_sizes(self._top_layer(y))
        return np.tile(areas, self.layers) * self.height / self.layers

    def electrode_points(self, y: Array | None = None) -> Array:
        body = self.body(y)
        return np.column_stack([plane(body.electrode_centres), body.z])

    @property
    def electrode_areas(self) -> Array:
        return self.section.electrode_areas * self.electrode_height

    @property
    def depths(self) -> Array:
        return np.tile(self.section.depths, self.layers)

    def geometry_prior(self, shape: float, electrodes: float, smooth: bool = True) -> Array:
        flat = self.section.geometry_prior(shape, electrodes, smooth)
        return block_diag(flat, electrodes * np.eye(self.electrodes))

    def dilation(self, geometry: Array) -> Array:
        return np.pad(self.section.dilation(geometry[: -self.electrodes]), (0, self.electrodes))

    def circumference(self, geometry: Array) -> tuple[Array, Array]:
        length, gradient = self.section.circumference(geometry[..., : -self.electrodes])
        by_height = np.zeros((*geometry.shape[:-1], self.electrodes))
        return length, np.concatenate([gradient, by_height], axis=-1)

    def outputs(self, y: Array) -> dict[str, Array]:
        return self.section.outputs(self._top_layer(y)) | {"heights": self.heights(y)}

    def intervals(
        self, y: Array, frame: Frame, low: dict[str, Array], high: dict[str, Array]
    ) -> Places:
        heights = {"electrode_z_low": low["heights"], "electrode_z_high": high["heights"]}
        return heights | super().intervals(y, frame, low, high)

    def body(self, y: Array | None = None) -> SolidBody:
        y = np.zeros(self.size) if y is None else y
        flat = self.section.body(self._top_layer(y))
        flat = replace(flat, conductivity=self.material_values(y)[0])
        return self._extruded(flat, self.heights(y.real))

    def body_of(self, phantom: Phantom) -> SolidBody:
        return self._extruded(self.section.body_of(phantom), np.array(self.z))

    def admits(self, geometry: Array) -> Array:
        """The plane's quick and safe test, made on every pair of electrodes."""
        section, change = self.section, geometry * self.scales[self.materials :]
        control = self.mean_radius + change[..., : section.splines]
        starts = np.array(section.starts) + change[..., section.splines : -self.electrodes]
        least = control.min(axis=-1, keepdims=True)
        if self.belt:
            reach = section.speeds(control).mean(axis=-1, keepdims=True)
        else:
            reach = np.maximum(least, 0.2 * self.mean_radius) * min(section.profile or [1])
        apart = _apart(starts, section.width / reach, self.heights(geometry), self)
        return apart & (least[..., 0] > 0.2 * self.mean_radius)

    def _top_layer(self, y: Array | None) -> Array:
        """The section's y, which lacks the other layers' cells and the heights."""
        y = np.zeros(self.size) if y is None else y
        return y[..., self.materials - self.section.materials : -self.electrodes]

    def _extruded(self, flat: Body, z: Array) -> SolidBody:
        section = flat.outline, flat.starts, flat.width, flat.contacts, flat.conductivity
        return SolidBody(*section, self.height, self.electrode_height, z, self.layers)


def _apart(starts: Array, spans: Array, z: Array, body: Solid | SolidBody) -> Array:
    beside, above = clearances(starts, spans, z, body.electrode_height)
    inside = np.abs(2 * z - body.height) <= body.height - body.electrode_height + ROUNDING
    return ((beside > 0) | (above > 0)).all(axis=(-1, -2)) & inside.all(axis=-1)
