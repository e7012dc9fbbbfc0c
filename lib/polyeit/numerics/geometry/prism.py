"""The mesh of a solid: quadratic B-splines in the fraction ρ of the radius, in φ and in z.

The point (ρ, φ, z) lies at ρ r(φ) exp(iφ), so the mesh stretches with the outline and the cells
never move in it. Electrodes slide over it, and need not end on its lines.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.special import betainc

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.outline import circumference
from polyeit.numerics.geometry.solid import SolidBody, clearances

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

DEGREE = 2
WORKING, FINE = 1.0, 1.5
"""How many times finer a mesh is, in each direction, than the one that fits use."""

_ABSCISSAE, _WEIGHTS = np.polynomial.legendre.leggauss(DEGREE)
# Elements round the wall of the working mesh: the fewest, and the most that a narrow gap earns.
_FEWEST, _MOST = 48, 128
_DAMPING = 0.13  # the best on the cylinder's series; 0.1 to 0.15 do nearly as well
# Elements from a small electrode to the one above it, in a mesh of fineness 1. On the cylinder's
# series the error falls steadily as this grows: 1% at 6, 0.3% at 7 and under 0.2% from 8.
_BETWEEN = 8


@dataclass(frozen=True, eq=False)
class Line:
    """B-splines on increasing knots, and a Gauss rule. Periodic knots are even, from 0."""

    knots: Array
    periodic: bool = False

    @cached_property
    def splines(self) -> "BSpline":
        """Takes positions (...) to every spline's value (..., size)."""
        from scipy.interpolate import BSpline  # slow to import, and plane images need none

        count = len(self.knots) - 1
        if not self.periodic:
            return BSpline(np.pad(self.knots, DEGREE, "edge"), np.eye(count + DEGREE), DEGREE)
        steps = np.arange(-DEGREE, 2 * count + DEGREE + 1)
        return BSpline(self.knots[1] * steps, np.eye(count)[steps[: -DEGREE - 1] % count], DEGREE)

    @cached_property
    def integrals(self) -> "BSpline":
        return self.splines.antiderivative()

    @cached_property
    def points(self) -> Array:
        return (self.knots[:-1, None] + np.outer(np.diff(self.knots), _ABSCISSAE + 1) / 2).ravel()

    @cached_property
    def weights(self) -> Array:
        return np.outer(np.diff(self.knots), _WEIGHTS / 2).ravel()

    @cached_property
    def values(self) -> Array:
        """(points, size). On a periodic line they are nudged up and down by the curvature.

        That adds h⁴u″² to ∫ u², which keeps the order and damps the shortest waves. Undamped,
        they ring from a small electrode to its neighbours, whose readings err ten times as much.
        """
        signs = np.resize([-1, 1], (1, len(self.points))).T * self.periodic
        nudge = _DAMPING * self.knots[1] ** 2 * signs * self.splines(self.points, 2)
        return self.splines(self.points) + nudge

    @cached_property
    def slopes(self) -> Array:
        return self.splines(self.points, 1)

    @property
    def size(self) -> int:
        return len(self.knots) - 1 + DEGREE * (not self.periodic)

    @cached_property
    def waves(self) -> tuple[Array, Array]:
        """The eigenvalues of −d²/dx², from 0 up, and its eigenfunctions (size, size) of norm 1."""
        return self.waves_in(np.ones(1))

    def waves_in(self, medium: Array) -> tuple[Array, Array]:
        """The same for −(g u′)′ = λ g u, where g has these positive values in equal parts."""
        weights = self.weights * (medium @ self.shares(len(medium)))
        return eigh(*(basis.T * weights @ basis for basis in (self.slopes, self.values)))

    def shares(self, parts: int) -> Array:
        """How the stretch that each point stands for falls into equal parts: (parts, points)."""
        edges = np.linspace(0, self.knots[-1], parts + 1)[:, None]
        passed = 1 + (edges - np.cumsum(self.weights)) / self.weights
        return np.diff(passed.round(9).clip(0, 1), axis=0)


@dataclass(frozen=True, eq=False)
class Prism:
    """outward, around, upward: the lines of ρ, φ and z. step: an element's length at the wall.

    pieces: where an electrode is cut, from 0 to 1, along its width and along its height.
    """

    outward: Line
    around: Line
    upward: Line
    step: float
    pieces: tuple[Array, Array]

    @property
    def unknowns(self) -> int:
        return self.outward.size * self.around.size * self.upward.size

    def cell_shares(self, cells: Cells) -> sparse.csr_array:
        """The share (cells, φ points · ρ points) that each cell of a layer has in each point."""
        rings = enumerate(self.outward.shares(cells.rings), start=1)
        blocks = [sparse.kron(self.around.shares(8 * k), ring[None], "csr") for k, ring in rings]
        return sparse.csr_array(sparse.vstack(blocks))


def build_prism(body: SolidBody, fineness: float = WORKING) -> Prism:
    """A mesh for bodies near this one. Its steps follow the electrodes' spacing, not their size.

    The ratios were chosen on the cylinder's series, for the fewest unknowns at a given error.
    """
    radius, tall = float(circumference(body.outline)) / (2 * np.pi), body.electrode_height
    spans = np.full(len(body.z), body.width / radius)
    beside, above = clearances(body.starts, spans, body.z, tall)
    pitch = np.hypot(radius * beside + body.width, above + tall).min()
    gap = np.maximum(radius * beside, above).min()
    count = max(_FEWEST, 9 * np.pi * radius / pitch, min(2 * np.pi * radius / gap, _MOST))
    count = 2 * DEGREE * round(fineness * count / (2 * DEGREE))
    step = 2 * np.pi * radius / count

    rho = np.linspace(0, 1, 2001)
    outward = np.minimum(step / radius / 4 + 0.7 * (1 - rho) / fineness, 0.2 / fineness)
    z = body.height * rho
    away = (np.abs(z[:, None] - body.z).min(axis=1) - tall / 2 - step * fineness).clip(0)
    upward = np.minimum(step + 0.6 * away / fineness, body.height / max(3, body.layers) / fineness)
    if fineness > WORKING:  # stored surrogates hold the working mesh's solves, so it must stay
        stacked = (radius * beside < 2 * step) & (above > 0) & (tall < 1.5 * step)
        upward = np.minimum(upward, _between(z, body.z, stacked) / fineness)
    # The current crowds toward an electrode's edges, so its pieces shrink there as a cube does.
    cuts = (np.linspace(0, 1, round(7 * fineness + size / step) + 1) for size in (body.width, tall))
    across, up = (betainc(3, 3, cut) for cut in cuts)
    around = Line(np.linspace(0, 2 * np.pi, count + 1), periodic=True)
    return Prism(_graded(rho, outward), around, _graded(z, upward), step, (across, up))


def _between(z: Array, heights: Array, stacked: Array) -> Array:
    """The longest step at each z that parts the pairs of electrodes in the mask `stacked`.

    An electrode that is smaller than an element excites the splines' shortest wave. That wave
    only halves from one element to the next, so it needs several to die out before the next ring.
    """
    low, high = np.unique(np.sort(heights[np.argwhere(stacked)]), axis=0).T
    outside = np.maximum(low - z[:, None], z[:, None] - high).clip(0)
    return ((high - low) / _BETWEEN + outside).min(axis=1, initial=np.inf)


def _graded(positions: Array, steps: Array) -> Line:
    """A line whose steps are about these, at these even positions."""
    passed = np.append(0, np.cumsum(2 * positions[1] / (steps[1:] + steps[:-1])))
    return Line(np.interp(np.linspace(0, passed[-1], round(passed[-1]) + 1), passed, positions))
