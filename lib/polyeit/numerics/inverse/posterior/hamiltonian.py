"""Hamiltonian Monte Carlo for exp(−(|r(x)|² + |x|²)/2), with all chains moving in step.

The readings confine x to a thin, curved sheet. The Gauss–Newton Hessian at the mode is large only
along the sheet's normals at that point, so with it as the mass matrix, steps must be tiny wherever
the sheet has turned. The mass is therefore that Hessian's mean over the posterior, which is large
in every direction that is narrow somewhere.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from polyeit.numerics.common import Array
from polyeit.numerics.inverse.least_squares import Residual, minimise
from polyeit.numerics.inverse.posterior.density import Guide

Energy = Callable[[Array], Array]
"""Points (count, n) ↦ energies (count,), infinite where the density is zero."""

# These are round figures. They bear on the sampler's speed, and not on what it samples.
_OVERDISPERSION, _START_EVALUATIONS = 1.5, 20
_FIRST_STEP = 0.2
# Warm-up aims at this acceptance, counting only the integrator's error, and at this share of paths
# that meet no wall. A wall is where the geometry becomes invalid, and the density zero.
_ACCEPTANCE, _INSIDE = 0.9, 0.7
_STUCK = 10  # a chain is restarted after this many refusals in a row
_DIVERGED = 100.0  # a path has diverged once its total energy has varied by this much
_LONGEST_TURN = 2.0  # the most radians of any oscillation in one step; the formulas fail at π
_TURN = 3.5  # the longest path, in radians of the slowest oscillation


def scattered_start(residual: Residual, mode: Array, rng: np.random.Generator) -> Array:
    """A fit to readings and a prior that are both perturbed by more than their own spread.

    Unlike a draw from a widened Laplace approximation, it lies near the sheet, and is valid.
    """
    centre = _OVERDISPERSION * rng.standard_normal(len(mode))
    noise = _OVERDISPERSION * rng.standard_normal(len(residual(mode)[0]))

    def perturbed(x: Array) -> tuple[Array, Array]:
        value, jacobian = residual(centre + x)
        return value + noise, jacobian

    return centre + minimise(perturbed, mode - centre, _START_EVALUATIONS, tolerance=1e-3).x


class Sampler:
    """Chains at `points` (chains, n), and the mass, step and path length that they share.

    Paths follow `guide`, and `energy` accepts or rejects their ends. It is None for an exact guide.
    Leapfrog steps are reversible and keep volume under any force, so a poor guide adds no bias.
    """

    def __init__(
        self,
        energy: Energy | None,
        guide: Guide,
        mode: Array,
        starts: Array,
        most_steps: int,
    ) -> None:
        self._energy, self._guide = energy, guide
        self.points = starts.copy()
        self._guided, self._gradients = guide(starts)
        self._energies = energy(starts) if energy else self._guided.copy()
        self._step, self._reach, self._most_steps = _FIRST_STEP, 1.0, most_steps
        self._laplace, self._tunings = self._hessian(mode[None]), 0
        self._refusals = np.zeros(len(starts), int)
        self._set_mass(self._hessian(starts))

    def warm_up(self, rng: np.random.Generator) -> None:
        """Make one transition and learn from it. That breaks detailed balance: keep no draw."""
        moved, integrated, inside = self._transition(rng)
        # A chain that starts far out, where the guide is poor, may never move. It is restarted from
        # the point of another.
        self._refusals = (self._refusals + 1) * ~moved
        if (stuck := self._refusals >= _STUCK).any() and moved.any():
            others = rng.choice(np.flatnonzero(moved), stuck.sum())
            for state in (self.points, self._gradients, self._energies, self._guided):
                state[stuck] = state[others]
            self._refusals[stuck] = 0
        self._tunings += 1
        gain = 2 / (self._tunings + 1) ** 0.6
        self._step *= np.exp(gain * (integrated.mean() - _ACCEPTANCE))
        # A smaller step is no help against a wall; a shorter path is.
        self._reach = min(self._reach * np.exp(gain * (inside.mean() - _INSIDE)), 1)
        # Later points count for more, so that the starts are forgotten.
        share = 2 / (self._tunings + 2)
        self._set_mass((1 - share) * self._mass + share * self._hessian(self.points))

    def advance(self, rng: np.random.Generator) -> float:
        """Make one transition, and return the share of chains that moved."""
        return float(self._transition(rng)[0].mean())

    def _transition(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Propose a path for each chain, and accept or reject it.

        Returns which chains moved, each one's chance of acceptance if only the integrator had
        erred, and which met no wall.
        """
        # Random lengths rule out resonance, and random steps free a chain from a tight spot.
        longest = min(self._reach * _TURN / self._frequencies[0] / self._step, self._most_steps)
        steps = int(np.ceil(longest * rng.uniform(0.3, 1)))
        step = self._step * rng.uniform(0.6, 1.2, (len(self.points), 1))
        momenta = rng.standard_normal(self.points.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            points, guided, gradients, error = self._leapfrog(momenta, step, steps)
            energies = self._energy(points) if self._energy else guided
        inside = np.isfinite(energies)
        correction = energies - np.where(inside, guided, 0) - (self._energies - self._guided)
        moved = error + correction < rng.standard_exponential(len(points))
        self.points[moved], self._gradients[moved] = points[moved], gradients[moved]
        self._energies[moved], self._guided[moved] = energies[moved], guided[moved]
        return moved, np.exp(-np.maximum(error, 0)), inside | np.isinf(error)

    def _leapfrog(self, momenta: Array, step: Array, steps: int) -> tuple[Array, ...]:
        """The paths' ends, the guide's energy and gradient there, and the rise in total energy.

        A path stops where it diverges, with an infinite rise, or where its energy is infinite.
        """
        points, guided, gradients = self.points.copy(), self._guided.copy(), self._gradients.copy()
        before = guided + np.vecdot(momenta, momenta) / 2
        total, lowest, highest = before.copy(), before.copy(), before.copy()
        # Each oscillation has its own step for the position and for the momentum, chosen so that
        # leapfrog is exact if the posterior is Laplace's Gaussian.
        turn = np.minimum(step * self._frequencies, _LONGEST_TURN)
        drift, push = np.sin(turn) / self._frequencies, 2 * np.tan(turn / 2) / self._frequencies
        momenta = momenta - push / 2 * (gradients @ self._root)
        live: slice | Array = slice(None)
        for _ in range(steps):
            points[live] += (drift * momenta)[live] @ self._root.T
            guided[live], gradients[live] = self._guide(points[live])
            kick = push * (gradients @ self._root)
            midway = momenta - kick / 2
            momenta -= kick
            inside = np.isfinite(guided)
            total[live] = np.where(inside, guided + np.vecdot(midway, midway) / 2, total)[live]
            # The test is on the energy's range, so that a path and its reverse get the same
            # verdict, as detailed balance requires.
            lowest, highest = np.minimum(lowest, total), np.maximum(highest, total)
            going = inside & (highest - lowest < _DIVERGED)
            if not going.any():
                break
            if not going.all():
                live = np.flatnonzero(going)
        error = np.where(highest - lowest < _DIVERGED, total - before, np.inf)
        return points, guided, gradients, error

    def _hessian(self, points: Array) -> Array:
        """The mean Gauss–Newton Hessian."""
        stacked = np.vstack(list(self._guide.jacobians(points)))
        return stacked.T @ stacked / len(points)

    def _set_mass(self, mass: Array) -> None:
        """Find the normal modes of Laplace's Gaussian under this mass, the slowest first.

        Momenta are held in that basis, and `_frequencies` are the modes' angular frequencies.
        """
        squares, self._root = eigh(self._laplace, mass, check_finite=False)
        self._mass, self._frequencies = mass, np.sqrt(squares)
