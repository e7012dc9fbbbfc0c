"""The conductivity cells: rings of equal depth on the unit disk, ring k cut into 8k sectors.

Cells are numbered from the centre outward and counter-clockwise from φ = 0. The map Φ carries
them to any outline by scaling along rays.
"""

from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.outline import ARC_WEIGHTS, Outline, arc_angles, boundary_points


@dataclass(frozen=True)
class Cells:
    rings: int

    @classmethod
    def of(cls, values: Array) -> "Cells":
        """The partition that has one cell for each entry on the last axis."""
        return cls(isqrt(values.shape[-1]) // 2)

    def __len__(self) -> int:
        return 4 * self.rings * (self.rings + 1)

    @cached_property
    def ring(self) -> Array:
        """Each cell's ring, counted from 1."""
        rings = np.arange(1, self.rings + 1)
        return np.repeat(rings, 8 * rings)

    @cached_property
    def angles(self) -> tuple[Array, Array]:
        """Where each cell starts and stops."""
        sector = np.arange(len(self)) - _first_cell(self.ring)
        return sector * _sector_angle(self.ring), (sector + 1) * _sector_angle(self.ring)

    def centres(self, outline: Outline) -> Array:
        """The polar mean x + iy of each cell."""
        starts, stops = self.angles
        return (self.ring - 0.5) / self.rings * boundary_points(outline, (starts + stops) / 2)

    def areas(self, outline: Outline) -> Array:
        starts, stops = self.angles
        mean_square = outline.radius(arc_angles(starts, stops)) ** 2 @ ARC_WEIGHTS
        return (self.ring - 0.5) / self.rings**2 * (stops - starts) * mean_square

    def overlap(self, radii: Array, angles: Array, arcs: Array) -> tuple[Array, Array, Array]:
        """Share short arcs of the unit disk, given by centre and length, between two cells.

        Returns the cells (2, arcs) before and after the nearest sector edge, the share of the
        second, and that share's derivative in the angle. The share is C¹ in the angle, which
        keeps the response smooth when a mesh slides over the cells.
        """
        ring = np.minimum((radii * self.rings).astype(int) + 1, self.rings)
        sector = _sector_angle(ring)
        span = np.minimum(arcs / radii, sector)
        edge = np.rint(angles / sector)
        past = np.clip((angles - edge * sector) / span + 0.5, 0, 1)
        cells = _first_cell(ring) + (edge.astype(int) + np.array([[-1], [0]])) % (8 * ring)
        return cells, past**2 * (3 - 2 * past), 6 * past * (1 - past) / span


def _first_cell(ring: Array) -> Array:
    return 4 * ring * (ring - 1)


def _sector_angle(ring: Array) -> Array:
    return np.pi / (4 * ring)
