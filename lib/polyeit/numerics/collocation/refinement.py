"""The centred surrogate, with two effects that a quadratic misses put in by hand.

A contact adds z/width in series with its electrode, so that part of R needs no approximation.
And an electrode that moves meets other cells, so the rest of R is nearer to a quadratic in the
conductivity as the electrodes see it. Neither changes the value or the first two derivatives
at y = 0. Both take only the set-up, and no further solve.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from polyeit.numerics.collocation.grid import AXIS_LEVELS, axis_derivatives
from polyeit.numerics.collocation.logarithm import (
    Exponent,
    exponential,
    linearise_exponential,
    square_root,
)
from polyeit.numerics.collocation.polynomial import PackedQuadratic
from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import mean_free_basis, pack
from polyeit.numerics.geometry.setup import Setup


class Refined:
    """R = Z(y) + S exp(E) S, from the Taylor polynomial of R on a grid of this spread.

    With the turn δ of each cell and the derivative D along its ring, the electrodes see the
    cells y' = y + δDy + δ²D²y/2. Then E = P(y') − P₁ δDy', where P is the plain exponent and P₁
    its linear part; the last term takes out the share of the turn that P already holds.
    """

    def __init__(self, setup: Setup, spread: float, taylor: PackedQuadratic) -> None:
        self._cells, self._contacts, _, self._electrodes = setup.groups.values()
        currents = mean_free_basis(setup.electrodes)
        resistance = np.sqrt(np.prod(setup.contact)) / setup.width
        self._series = resistance * pack(currents[:, :, None] * currents[:, None]).T
        self._rate = setup.scales[self._contacts.start]

        # The grid's own differences of Z, not its exact derivatives, so that their errors cancel.
        slope, curvature = axis_derivatives(spread, np.expm1(self._rate * spread * AXIS_LEVELS))
        linear, squares = taylor.linear.copy(), taylor.squares.copy()
        linear[:, self._contacts] -= slope * self._series
        squares[:, self._contacts] -= curvature / 2 * self._series
        constant = taylor.constant - self._series.sum(axis=1)
        self._exponent = Exponent(
            replace(taylor, constant=constant, linear=linear, squares=squares)
        )
        self._root = square_root(constant)
        self._by_cell = self._exponent.first_order[:, self._cells]
        self._turns, self._along_ring = _turns(setup), _ring_derivative(setup)

    def values(self, points: Array) -> Array:
        seen, turn, _, _ = self._seen(points)
        counted = turn * (seen[:, self._cells] @ self._along_ring.T)
        exponent = self._exponent.values(seen) - counted @ self._by_cell.T
        series = np.exp(self._rate * points[:, self._contacts]) @ self._series.T
        return series + exponential(self._root, exponent)

    def linearise(self, x: Array) -> tuple[Array, Array]:
        seen, turn, slope, curvature = self._seen(x)
        cells, along = self._cells, self._along_ring
        exponent, jacobian = self._exponent.linearise(seen)
        seen_slope = along @ seen[cells]
        exponent -= self._by_cell @ (turn * seen_slope)
        by_seen = jacobian[:, cells] - (self._by_cell * turn) @ along
        by_turn = by_seen * (slope + turn * curvature) - self._by_cell * seen_slope
        jacobian[:, cells] = by_seen + (by_seen * turn + (by_seen * turn**2 / 2) @ along) @ along
        jacobian[:, self._electrodes] += by_turn @ self._turns

        value, jacobian = linearise_exponential(self._root, exponent, jacobian)
        series = self._series * np.exp(self._rate * x[self._contacts])
        jacobian[:, self._contacts] += self._rate * series
        return value + series.sum(axis=1), jacobian

    def _seen(self, y: Array) -> tuple[Array, Array, Array, Array]:
        """y', δ, Dy and D²y, for one y or a batch."""
        turn = y[..., self._electrodes] @ self._turns.T
        slope = y[..., self._cells] @ self._along_ring.T
        curvature = slope @ self._along_ring.T
        seen = 1.0 * y
        seen[..., self._cells] += turn * (slope + turn * curvature / 2)
        return seen, turn, slope, curvature


def _turns(setup: Setup) -> Array:
    """Radians (cells, M) for a unit of each electrode's coordinate, fading inward like the mesh."""
    body = setup.body()
    centres = setup.cells.centres(body.outline) / setup.mean_radius
    angles = np.angle(centres), np.angle(body.electrode_centres)
    shifts = np.diag(setup.scales[setup.groups["electrodes"]])
    return (np.abs(centres) ** 2 * [np.interp(*angles, s, period=2 * np.pi) for s in shifts]).T


def _ring_derivative(setup: Setup) -> sparse.csr_array:
    """Central differences (cells, cells) in the angle."""
    counts = range(8, 8 * setup.rings + 1, 8)
    steps = [(np.eye(n, k=1) + np.eye(n, k=1 - n)) * n / (4 * np.pi) for n in counts]
    return sparse.block_diag([sparse.coo_array(step - step.T) for step in steps], "csr")
