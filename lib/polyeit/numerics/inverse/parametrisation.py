"""The unknowns of a fit: y = L ξ, where ξ is standard normal under the stated prior.

The columns of L fall into named blocks, such as the cells' modes, the contacts and the shape. A
fit may rescale each block, or hold it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.inverse.evidence import Scales
from polyeit.numerics.inverse.options import PriorOptions
from polyeit.numerics.inverse.priors.blocks import Block, Independent, Prior
from polyeit.numerics.inverse.priors.gaussian import (
    cell_modes,
    contact_shift,
    log_range_of,
    prior_columns,
)
from polyeit.numerics.inverse.priors.given import given_columns
from polyeit.numerics.inverse.priors.smooth import Field

GEOMETRY = ("shape", "electrodes", "tilt", "width")
"""The blocks that describe the tank or the wall, and not what is inside it."""

# The spread of a change from an earlier fit, as a share of the prior's. With a third of this, a
# chest wall's movement draws blobs at the rim of the public recordings.
_DRIFT = Scales(0.5, heavy_tails=True)


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """options: the settings' prior. phases: whether the materials are complex.

    taped: whether the circumference has been measured.
    given: the factor (N, n) of a fixed Gaussian prior that replaces the settings' own.
    """

    setup: Domain
    options: PriorOptions
    phases: bool = False
    taped: bool = False
    given: Array | None = None

    @property
    def learns(self) -> bool:
        """Whether the readings may set the prior's scales."""
        return self.options.learns and self.given is None

    @cached_property
    def scalable(self) -> bool:
        """Whether σ and 1/z may change by any common factor, at no cost in the prior."""
        return self.learns and bool(self.setup.scales[: self.setup.materials].all())

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The columns (N, k) of L, by the name of their block."""
        setup, options = self.setup, self.options
        if self.given is not None:
            return given_columns(setup, self.given, options, self.phases)
        columns = prior_columns(setup, options, self.phases)
        if not any(part.size for part in columns.values()):
            raise InputError("the settings fix everything; widen conductivity.range")
        if options.tilt and log_range_of(setup):
            # The floor's slope has coordinates in ξ, but is no part of the body's y.
            columns["tilt"] = np.zeros((setup.size, 2))
        # In the plane, wider electrodes read just as a smaller body with smaller contacts does, so
        # the block "width" shrinks both. A solid's height or a tape measure fixes the size.
        unsized = "shape" in columns and setup.dimension == 2 and not self.taped
        growth = contact_shift(setup)
        growth[setup.materials :] = setup.dilation(np.zeros(setup.size - setup.materials))
        if options.width and unsized and self.scalable and growth[setup.materials :].any():
            columns["width"] = -options.width * growth[:, None]
        return columns

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each block lies in ξ."""
        edges = np.cumsum([0, *(part.shape[1] for part in self.columns.values())]).tolist()
        return dict(zip(self.columns, map(slice, edges, edges[1:]), strict=True))

    @cached_property
    def factor(self) -> Array:
        """L (N, size)."""
        return np.hstack(list(self.columns.values()))

    @property
    def size(self) -> int:
        return self.factor.shape[1]

    @cached_property
    def conductance_factor(self) -> Array:
        """L for the y that the model solves, whose cells hold σ times a depth that may slope."""
        factor, setup = self.factor, self.setup
        if "tilt" in self.spans:
            factor = factor.copy()
            slopes = self.options.tilt * setup.centres()[:, :2] / setup.mean_radius
            factor[setup.groups["conductivity"], self.spans["tilt"]] = slopes / log_range_of(setup)
        return factor

    def chain(self, jacobian: Array) -> Array:
        """jacobian @ conductance_factor, for a Jacobian (rows, N) in y."""
        by_cells, parts = jacobian[:, self.setup.groups["conductivity"]], []
        by_modes = cell_modes(self.setup, self.options).chain(by_cells) if self._fields else 0
        for name in self.spans:
            if name in self._fields:
                parts.append(self._fields[name] * by_modes)
            else:
                rows, block = self._others[name]
                parts.append(jacobian[:, rows] @ block)
        return np.hstack(parts)

    @cached_property
    def _fields(self) -> dict[str, complex]:
        """The blocks whose columns are the `cell_modes`, each with its factor on them."""
        factors = {"cells": 1, "cells phase": 1j * self.options.phase}
        return {name: factors[name] for name in self.spans if name in factors and self.learns}

    @cached_property
    def _others(self) -> dict[str, tuple[slice, Array]]:
        """For each other block, the rows of y that it moves, and its `conductance_factor` there."""
        found = {}
        for name in self.spans.keys() - self._fields.keys():
            block = self.conductance_factor[:, self.spans[name]]
            moved = np.flatnonzero(block.any(axis=1))
            rows = slice(moved.min(initial=len(block)), moved.max(initial=0) + 1)
            found[name] = rows, np.ascontiguousarray(block[rows])
        return found

    @cached_property
    def moves_geometry(self) -> Array:
        """A mask of the coordinates of ξ that bear on the outline, electrodes or depth."""
        return np.hstack([[name in GEOMETRY] * c.shape[1] for name, c in self.columns.items()])

    @cached_property
    def size_rate(self) -> Array:
        """The gradient in ξ of the logarithm of the body's size."""
        geometry = self.factor[self.setup.materials :].real
        rate = np.linalg.pinv(self.setup.dilation(np.zeros(len(geometry)))[:, None])[0] @ geometry
        return rate * (np.abs(rate) > 1e-9)

    @cached_property
    def width_rate(self) -> Array:
        """The gradient in ξ of the relative loss of size that stands for wider electrodes."""
        rate = np.zeros(self.size)
        rate[self.spans.get("width", slice(0))] = self.options.width
        return rate

    @cached_property
    def prior(self) -> Prior:
        """The stated prior, before the readings have set any of its scales."""
        blocks: dict[str, Block] = {}
        for name, where in self.spans.items():
            if name in self._fields:
                shapes = cell_modes(self.setup, self.options).scaled(abs(self._fields[name]))
                blocks[name] = Field(where, self.setup, shapes, self.options.focus)
            elif name == "width":
                # Many electrodes act at just their stated width, so the setting is read as two
                # standard deviations.
                blocks[name] = Independent(where, Scales(1 / 2))
            else:
                # One contact can be far worse than the others.
                blocks[name] = Independent(where, Scales(heavy_tails=name.startswith("contacts")))
        return Prior(np.zeros(self.size), blocks)

    def prior_after(self, xi: Array, learnt: Prior | None, wall_moves: bool) -> Prior:
        """The prior of a later frame of the body that was first fitted as ξ.

        learnt: the first frame's prior, whose scales the later ones keep. It is None if ξ is a
        reference, and the later frame is then a change from ξ. The geometry is that of ξ either
        way, and has the `drifts` if the wall moves.
        """
        centre = np.where(self.moves_geometry, xi, 0) if learnt else xi
        blocks = {n: b for n, b in (learnt or self.prior).blocks.items() if n not in GEOMETRY}
        if wall_moves:
            blocks |= self.drifts
        if not learnt:
            blocks |= {name: self._drifting(name) for name in blocks if name.startswith("contact")}
        return Prior(centre, blocks)

    @cached_property
    def drifts(self) -> dict[str, Block]:
        """The blocks of a wall that moves between frames. A belt keeps its distances."""
        rigid = ("width", "electrodes") if self.setup.belt else ("width",)
        return {n: self._drifting(n) for n in self.spans if n in GEOMETRY and n not in rigid}

    def _drifting(self, name: str) -> Block:
        """A block as a small change. It cannot change the size, unless a tape measure checks it."""
        growth = self.size_rate[self.spans[name]]
        held = growth.any() and not self.taped
        return Independent(self.spans[name], _DRIFT, null_space(growth[None]) if held else None)
