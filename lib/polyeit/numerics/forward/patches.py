"""Electrodes on the wall of a solid, as elements that carry their own fine structure.

An electrode is cut into pieces, each with a current q of its own. The pieces load the wall's
splines through their means F, and the electrode's potential is U = F u + W q. Besides the
contact, W holds the resistance that the mesh is too coarse to see: that of a half-space less that
of a half-space on these splines. So a thumb tack needs no finer mesh than a plate does.

A half-space turns a wave of current into potential by 1/(σ|ξ|), and 1/|ξ| = 2/√π ∫ exp(−t²ξ²) dt.
Each Gaussian is a product of one blur along the width and one along the height.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.prism import Line, Prism
from polyeit.numerics.geometry.solid import SolidBody

# The trapezoidal rule in log t errs by exp(−π²/2h). Blurs wider than 3 steps the mesh resolves.
_LOG_STEP, _WIDEST, _NARROWEST = 0.6, 3.0, 1e-4


class _Side(NamedTuple):
    """Along one side of each electrode: the splines' means (M, pieces, size) over its pieces,
    and the blurs (M, t, pieces, pieces) between them, exact and on the splines. Or their rates."""

    means: Array
    exact: Array
    meshed: Array


class Patches:
    """The electrodes of one body. wall: the conductivity (layers, φ points) beneath them.

    nodes: (M, n) each electrode's splines, numbered over the φ splines in `columns` first, and
    then over the z splines in `rows`.
    Driven by a current I, an electrode has U = resistance · I + loads · u, and it adds `shunt`
    (M, n, n) to the stiffness because it evens out the potential beneath it.
    """

    def __init__(self, mesh: Prism, body: SolidBody, wall: Array) -> None:
        self._mesh, self._body, self._wall = mesh, body, wall
        narrowest = _NARROWEST * min(body.width, body.electrode_height)
        self._t = np.exp(np.arange(np.log(_WIDEST * mesh.step), np.log(narrowest), -_LOG_STEP))
        self._across, self._up = self._along_width(), self._along_height()
        across, up = self._across[0], self._up[0]
        self._columns, self._rows = _touched(across.means), _touched(up.means)
        self.rows, place = np.unique(self._rows, return_inverse=True)
        self.columns, beside = np.unique(self._columns, return_inverse=True)
        self.nodes = _flat(place[:, :, None] * len(self.columns) + beside[:, None])

        areas = np.outer(*map(np.diff, mesh.pieces[::-1])) * body.width * body.electrode_height
        self._contact = body.contacts[:, None] / areas.ravel()
        self._means, self._unseen = self._element(across, up)
        self._conductivity = self._beneath(across, up)
        impedance = self._unseen / self._conductivity[:, None, None]
        impedance = impedance + self._contact[:, :, None] * np.eye(areas.size)
        potentials = np.pad(self._means, ((0, 0), (0, 0), (1, 0)), constant_values=1)
        flows = np.linalg.solve(impedance, potentials)
        self.resistance = 1 / flows[:, :, 0].sum(axis=1)
        self._driven = flows[:, :, :1] * self.resistance[:, None, None]
        self._induced = flows[:, :, 1:] - self._driven * flows[:, :, 1:].sum(axis=1, keepdims=True)
        self.loads = (self._means.mT @ self._driven)[:, :, 0]
        self.shunt = self._means.mT @ self._induced

    def rates(self, currents: Array, trace: Array) -> tuple[Array, Array, Array]:
        """The rates of R for currents (M, k) that give the potentials `trace` (wall nodes, k).

        They are by log z (M, k, k); by the conductivity beneath each electrode (M, k, k); and by
        its start, its stop and its height (M, 3, k, k), to be symmetrised.
        """
        u, sigma = trace[self.nodes], self._conductivity[:, None, None]
        q = self._driven * currents[:, None] - self._induced @ u
        by_sigma = -q.mT @ (self._unseen @ q) / sigma**2
        (across, *turns), (up, rise) = self._across, self._up
        moves = []
        for sides in ((turns[0], up), (turns[1], up), (across, rise)):
            means, unseen = self._element(*sides)
            sliding = self._beneath(*sides)[:, None, None] * by_sigma
            moves.append(q.mT @ (2 * means @ u + unseen @ q / sigma) + sliding)
        return q.mT @ (self._contact[:, :, None] * q), by_sigma, np.stack(moves, axis=1)

    @cached_property
    def footprints(self) -> tuple[Array, Array]:
        """The weights (M, layers) and (M, φ points) of `wall` in the mean beneath an electrode."""
        return self._footprints(self._across[0], self._up[0])

    def _footprints(self, across: _Side, up: _Side) -> tuple[Array, Array]:
        found = []
        lines = self._mesh.around, self._mesh.upward
        for line, cuts, side in zip(lines, self._mesh.pieces, (across, up), strict=True):
            mean = np.diff(cuts) @ side.means / (line.weights @ line.values)
            found.append(mean @ line.values.T * line.weights)
        return found[1] @ lines[1].shares(len(self._wall)).T, found[0]

    def _beneath(self, across: _Side, up: _Side) -> Array:
        layers, points = self._footprints(across, up)
        return np.sum(layers @ self._wall * points, axis=1)

    def _element(self, across: _Side, up: _Side) -> tuple[Array, Array]:
        """F, and what W has for a unit conductivity. Both are linear in each side."""
        rows = np.take_along_axis(up.means, self._rows[:, None], axis=2)
        columns = np.take_along_axis(across.means, self._columns[:, None], axis=2)
        weights = (2 / np.sqrt(np.pi) * _LOG_STEP * self._t)[:, None, None]
        tall = np.hstack([weights * up.exact, -weights * up.meshed])
        unseen = _kron(tall, np.hstack([across.exact, across.meshed]))
        return _kron(rows[:, None], columns[:, None]), unseen

    def _along_width(self) -> list[_Side]:
        """The side, and its rates by the start and by the stop."""
        line, cuts, width = self._mesh.around, self._mesh.pieces[0], self._body.width
        starts, stops = self._body.ends.reshape(-1, 2, 1).swapaxes(0, 1)
        edges, span = starts % (2 * np.pi) + (stops - starts) * cuts, (stops - starts)[:, :, None]
        damping = np.outer(self._t**2, line.waves[0]) * (span / width) ** 2
        decay = np.exp(-damping) * span / width
        widening = decay * (1 - 2 * damping) / span
        exact = -_piecewise(_blurred_ramp(width * (cuts[:, None] - cuts), self._t), width * cuts)
        exact = np.broadcast_to(exact, (len(edges), *exact.shape))
        moves = [(1 - cuts, 0 * exact, -widening), (cuts, 0 * exact, widening)]
        return _sides(line, edges, exact, decay, moves)

    def _along_height(self) -> list[_Side]:
        """The side and its rate by the height. The floor and the top are mirrors."""
        line, body = self._mesh.upward, self._body
        cuts = body.electrode_height * (self._mesh.pieces[1] - 0.5)
        edges, mirrors = body.z[:, None] + cuts, int(3 * self._t[0] / body.height) + 1
        shifts = 2 * body.height * np.arange(-mirrors, mirrors + 1)[:, None, None]
        apart, sums = cuts[:, None] - cuts + shifts, edges[:, :, None] + edges[:, None]
        sums = sums + shifts[:-1, None]
        ramps = _blurred_ramp(sums, self._t).sum(axis=0) - _blurred_ramp(apart, self._t).sum(axis=0)
        rising = erf(sums[:, :, None] / (2 * self._t[:, None, None])).sum(axis=0)
        decay = np.exp(-np.outer(self._t**2, line.waves[0]))[None]
        moves = [(np.ones(len(cuts)), _piecewise(rising, cuts), 0 * decay)]
        return _sides(line, edges, _piecewise(ramps, cuts), decay, moves)


def _sides(
    line: Line, edges: Array, exact: Array, decay: Array, moves: list[tuple[Array, Array, Array]]
) -> list[_Side]:
    """A side whose waves decay so (M, t, size), then its rate under each move.

    A move is the rates of the edges, of `exact` and of `decay`.
    """
    lengths = np.diff(edges)[:, :, None]
    means = np.diff(line.integrals(edges), axis=1) / lengths
    waves, at_edges = (means @ line.waves[1])[:, None], line.splines(edges)
    blurred = waves * decay[:, :, None]
    found = [_Side(means, exact, blurred @ waves.mT)]
    for speeds, exact_rate, decay_rate in moves:
        rate = np.diff(at_edges * speeds[:, None], axis=1) - means * np.diff(speeds)[:, None]
        rate /= lengths
        half = (rate @ line.waves[1])[:, None] @ blurred.mT
        meshed_rate = half + half.mT + waves * decay_rate[:, :, None] @ waves.mT
        found.append(_Side(rate, exact_rate, meshed_rate))
    return found


def _blurred_ramp(x: Array, t: Array) -> Array:
    """|x|/2 under each blur, which is the blur integrated twice: (..., t, n, n) for (..., n, n)."""
    t = t[:, None, None]
    scaled = x[..., None, :, :] / (2 * t)
    return t * (scaled * erf(scaled) + np.exp(-np.minimum(scaled**2, 50)) / np.sqrt(np.pi))


def _piecewise(integrals: Array, edges: Array) -> Array:
    """Means over pairs of pieces, from a double integral at pairs of their edges."""
    return np.diff(np.diff(integrals), axis=-2) / np.outer(np.diff(edges), np.diff(edges))


def _touched(means: Array) -> Array:
    """The splines (M, n) under each electrode, with others that make the rows equally long."""
    size = means.max(axis=1)
    return np.argsort(-size, axis=1)[:, : np.count_nonzero(size > 1e-9, axis=1).max()]


def _kron(first: Array, second: Array) -> Array:
    """For each electrode, the sum of Kronecker products of (M, terms, ·, ·)."""
    (count, terms, a, b), (c, d) = first.shape, second.shape[2:]
    products = first.reshape(count, terms, -1).mT @ second.reshape(count, terms, -1)
    return products.reshape(count, a, b, c, d).swapaxes(2, 3).reshape(count, a * c, b * d)


def _flat(array: Array) -> Array:
    return array.reshape(len(array), -1)
