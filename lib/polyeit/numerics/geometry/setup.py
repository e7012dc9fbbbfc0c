"""The map from a parameter vector y, nominally in [−½, ½]ᴺ, to a body."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.belt import belt_angles, belt_rates
from polyeit.numerics.geometry.body import Body, Phantom
from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.domain import Range, Solvers
from polyeit.numerics.geometry.outline import (
    ARC_POINTS,
    ARC_WEIGHTS,
    FULL_TURN,
    Outline,
    ProductOutline,
    SplineOutline,
    advance,
    arc_angles,
    plane,
    speed,
)
from polyeit.numerics.geometry.outlined import Outlined


def even_starts(count: int) -> tuple[float, ...]:
    return tuple(2 * np.pi * m / count for m in range(count))


def smallest_gap(starts: tuple[float, ...], width: float, radius: float) -> float:
    """The least angle between two electrodes on an outline that is nowhere inside `radius`."""
    return float(np.diff(starts, append=starts[0] + 2 * np.pi).min()) - width / radius


@dataclass(frozen=True)
class Setup(Outlined):
    """Everything that the forward solves depend on. The defaults are the paper's.

    y holds the cells, the contacts, the outline and the electrode angles, in that order: the
    coordinates that leave the mesh alone come first. The first electrode is pinned, so its
    coordinate has no effect. Units are cm, radians, mS/cm and kΩ·cm².

    belt: `starts` and the electrode coordinates are turns along the outline, not polar angles.
    profile: the control radii of the expected shape, with mean 1. None is a circle.
    """

    radius: Range = (15.0, 20.0)
    splines: int = 16
    starts: tuple[float, ...] = even_starts(16)
    width: float = 2.0
    max_shift: float = 0.1
    conductivity: Range = (0.1, 1.0)
    rings: int = 15
    contact: Range = (0.05, 1.0)
    belt: bool = False
    profile: tuple[float, ...] | None = None
    like_a_disk = True

    def elements(self, solvers: Solvers) -> Any:
        return solvers.plane(self)

    @property
    def section(self) -> "Setup":
        return self

    @property
    def electrodes(self) -> int:
        return len(self.starts)

    @property
    def mean_radius(self) -> float:
        return sum(self.radius) / 2

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.rings)

    @cached_property
    def groups(self) -> dict[str, slice]:
        """Where "conductivity", "contacts", "shape" and "electrodes" lie in y."""
        names = ("conductivity", "contacts", "shape", "electrodes")
        edges = np.cumsum([0, len(self.cells), self.electrodes, self.splines, self.electrodes])
        return {name: slice(int(edges[k]), int(edges[k + 1])) for k, name in enumerate(names)}

    @cached_property
    def scales(self) -> Array:
        """What a unit of each coordinate adds to log σ, log z, a control radius or an angle."""
        scales = np.empty(self.size)
        scales[self.groups["conductivity"]] = np.log(self.conductivity[1] / self.conductivity[0])
        scales[self.groups["contacts"]] = np.log(self.contact[1] / self.contact[0])
        scales[self.groups["shape"]] = self.radius[1] - self.radius[0]
        scales[self.groups["electrodes"]] = 2 * self.max_shift * (np.arange(self.electrodes) > 0)
        return scales

    def physical(self, y: Array) -> tuple[Array, Array, Array, Array]:
        """Conductivities, contacts, control radii and start angles, for y of shape (..., N)."""
        change = y * self.scales
        shape, shifts = (change[..., self.groups[name]] for name in ("shape", "electrodes"))
        control, starts = self.mean_radius + shape.real, self._nominal_starts + shifts.real
        starts = belt_angles(self.speeds(control), starts) if self.belt else starts
        return *self.material_values(y), control, starts

    def outline(self, control: Array) -> Outline:
        """The outline with these control radii (..., splines)."""
        spline = SplineOutline(control)
        return ProductOutline(spline, self._expected) if self.profile else spline

    @cached_property
    def _expected(self) -> Outline:
        return SplineOutline(np.array(self.profile))

    def shape_basis(self, angles: Array, derivative: int = 0) -> Array:
        """What a unit of each control radius adds to r, or to its derivative: (..., splines)."""
        return np.moveaxis(self.outline(np.eye(self.splines)).radius(angles, derivative), 0, -1)

    def body(self, y: Array | None = None) -> Body:
        cells, contacts, control, starts = self.physical(np.zeros(self.size) if y is None else y)
        return Body(self.outline(control), starts, self.width, contacts, cells)

    def body_of(self, phantom: Phantom) -> Body:
        """The electrodes keep their polar angles on another outline, or on a belt their turns."""
        outline = self.body().outline if phantom.outline is None else phantom.outline
        shifts = np.zeros(self.electrodes) if phantom.shifts is None else phantom.shifts
        starts = np.array(self.starts)
        starts = belt_angles(speed(outline, FULL_TURN), starts) if self.belt else starts
        starts = advance(outline, starts, shifts)  # type: ignore[arg-type]
        return Body(outline, starts, self.width, phantom.contacts, phantom.conductivity)

    def centres(self, y: Array | None = None) -> Array:
        return self.body(y).centres(self.cells)

    def cell_sizes(self, y: Array | None = None) -> Array:
        return self.cells.areas(self.body(y).outline)

    def electrode_points(self, y: Array | None = None) -> Array:
        return plane(self.body(y).electrode_centres)

    @property
    def electrode_areas(self) -> Array:
        return np.full(self.electrodes, self.width)

    @property
    def depths(self) -> Array:
        return 1 - (self.cells.ring - 0.5) / self.rings

    def geometry_prior(self, shape: float, electrodes: float, smooth: bool = True) -> Array:
        modes = _shape_modes(self.splines) if smooth else np.eye(self.splines)
        return block_diag(shape * modes, electrodes * np.eye(self.electrodes))

    def dilation(self, geometry: Array) -> Array:
        rate, span = np.zeros(len(geometry)), self.radius[1] - self.radius[0]
        if span:
            rate[: self.splines] = self.mean_radius / span + geometry[: self.splines]
        return rate

    def outputs(self, y: Array) -> dict[str, Array]:
        """The radii at `FULL_TURN`, the electrodes' start angles and the circumference."""
        control, starts = self.physical(y)[2:]
        return {
            "outline": control @ self.full_turn_splines[0].T,
            "electrodes": starts,
            "circumference": 2 * np.pi * self.speeds(control).mean(axis=-1),
        }

    def admits(self, geometry: Array) -> Array:
        """Whether the shape and electrode coordinates (..., splines + M) keep a body well formed.

        The test is quick and safe. An arc is no shorter than its angle times its least radius,
        which is no less than the least control radius that bears on it.
        """
        change = geometry * self.scales[self.materials :]
        control = self.mean_radius + change[..., : self.splines]
        starts = self._nominal_starts + change[..., self.splines :]
        pitch = starts[..., self._next] - starts
        pitch[..., -1] += 2 * np.pi
        least = control[..., self._bearing].min(axis=-1)
        if self.belt:
            reach = self.speeds(control).mean(axis=-1, keepdims=True)
        else:
            reach = least * min(self.profile or [1])
        return ((pitch * reach > self.width) & (least > 0.2 * self.mean_radius)).all(axis=-1)

    def circumference(self, geometry: Array) -> tuple[Array, Array]:
        """The outline's length and its gradient in these coordinates (..., splines + M)."""
        scale = self.radius[1] - self.radius[0]
        control = self.mean_radius + scale * geometry[..., : self.splines]
        values, slopes = self.full_turn_splines
        r, slope = control @ values.T, control @ slopes.T
        speeds = np.hypot(r, slope)
        step = 2 * np.pi / len(FULL_TURN)
        gradient = np.zeros(geometry.shape)
        gradient[..., : self.splines] = r / speeds @ values + slope / speeds @ slopes
        return step * speeds.sum(axis=-1), step * scale * gradient

    @cached_property
    def full_turn_splines(self) -> tuple[Array, Array]:
        """The `shape_basis` and its slope at `FULL_TURN`, each (angles, splines)."""
        return self.shape_basis(FULL_TURN), self.shape_basis(FULL_TURN, 1)

    def speeds(self, control: Array) -> Array:
        """The length of a radian at `FULL_TURN` (..., angles), for control radii (..., splines)."""
        return np.hypot(*(control @ basis.T for basis in self.full_turn_splines))

    @cached_property
    def _nominal_starts(self) -> Array:
        return np.array(self.starts)

    @cached_property
    def _next(self) -> Array:
        return np.roll(np.arange(self.electrodes), -1)

    @cached_property
    def _bearing(self) -> Array:
        """The splines (M, k) alive between each start and the next, with one to spare each way."""
        knots = np.append(self.starts, self.starts[0] + 2 * np.pi) * self.splines / (2 * np.pi)
        reach = np.arange(-2, np.ceil(np.diff(knots).max()) + 3)
        return (np.rint(knots[:-1, None]) + reach).astype(int) % self.splines

    def starts_jacobian(self, body: Body) -> Array:
        """How `body.starts` move with the shape and electrode coordinates: (M, splines + M)."""
        by_control, by_own = np.zeros((self.electrodes, self.splines)), np.ones(self.electrodes)
        if self.belt:
            r, slope = (body.outline.radius(FULL_TURN, order)[:, None] for order in range(2))
            (values, slopes), speeds = self.full_turn_splines, np.hypot(r, slope)
            by_speeds, by_own = belt_rates(speeds[:, 0], body.starts)
            by_control = by_speeds @ ((r * values + slope * slopes) / speeds)
        scales = self.scales[self.materials :]
        return np.hstack([by_control, np.diag(by_own)]) * scales

    def ends_jacobian(self, body: Body) -> Array:
        """How `body.ends` move with the shape and electrode coordinates: (2M, splines + M).

        A stop follows its start and the outline so that the arc between them keeps its length.
        """
        starts, stops = body.ends.reshape(-1, 2).T
        angles, span = arc_angles(starts, stops), (stops - starts)[:, None]
        r, slope, curvature = (body.outline.radius(angles, order) for order in range(3))
        speeds = speed(body.outline, angles)
        stretch = span * slope * (r + curvature) / speeds
        by_stop = (speeds + stretch * ARC_POINTS) @ ARC_WEIGHTS
        by_start = (stretch * (1 - ARC_POINTS) - speeds) @ ARC_WEIGHTS
        by_control = span * np.einsum(
            "q,dmq,dmqk->mk",
            ARC_WEIGHTS,
            np.stack([r, slope]) / speeds,
            np.stack([self.shape_basis(angles, order) for order in range(2)]),
        )
        start_rows = self.starts_jacobian(body)
        lengthening = by_start[:, None] * start_rows
        lengthening[:, : self.splines] += by_control * self.scales[self.groups["shape"]]
        rows = np.stack([start_rows, -lengthening / by_stop[:, None]], axis=1)
        return rows.reshape(2 * self.electrodes, -1)


def _shape_modes(splines: int) -> Array:
    """Fourier modes of the control radii, of which the first is the size.

    Mode 1 is nearly a translation, which no reading can see, so it is left out. Higher modes
    fade as those of a smooth outline do.
    """
    angles = 2 * np.pi * np.arange(splines) / splines
    orders = np.arange(2, (splines + 1) // 2)
    waves = np.exp(1j * np.outer(angles, orders)) * (2 / orders) ** 2
    bends = np.column_stack([waves.real, waves.imag]) / np.hypot(1, np.linalg.norm(waves[0]))
    return np.column_stack([np.ones(splines), bends])
