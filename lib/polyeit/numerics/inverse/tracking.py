"""Fit the later frames of a series, most of them without a solve.

Frames differ little, and often return to where they have been. So each frame that had a fit of
its own is kept as a linearisation point, and a frame like it takes one Gauss–Newton step from it.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import numpy as np

from polyeit.numerics.common import Array, Finding
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.evidence import inverse_root
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.models import FitModel
from polyeit.numerics.inverse.priors.blocks import Prior
from polyeit.numerics.inverse.problem import Problem, as_real
from polyeit.numerics.inverse.readings import Readings, sizes

# The largest change of ln σ or ln z over which a linearised model is trusted. It is a 4-norm, in
# which a change of 0.28 in a thirtieth of the cells counts as 0.12 in all of them. Within it,
# linear steps match whole fits: see `test_tracking`.
_REACH = 0.12
# A point's scales suit a frame whose sums of squares are within this factor of its own. The
# scales, which go as their roots, are then right to about 40%.
_SUITS = 2.0


class _Tangent(FitModel):
    """The forward model as linearised at ξ."""

    def __init__(self, xi: Array, value: Array, slope: Array) -> None:
        super().__init__(lambda at: (value + slope @ (at - xi), slope))
        self.xi, self.slope = xi, slope


@dataclass(frozen=True, eq=False)
class _Point:
    """A frame with a fit of its own, from which similar frames can take a linear step.

    problem: the posterior of such a frame, on the true model. tangent: the linearised model.
    voltages: all its readings, including those left out. findings: what the screening found.
    """

    estimate: Estimate
    problem: Problem
    tangent: _Tangent
    voltages: Array
    findings: list[Finding]

    def step(self, voltages: Array, scalable: bool) -> tuple[Estimate, bool]:
        """The estimate by one linear step, and whether this point's scales and noise suit it."""
        began, own, problem = perf_counter(), self.estimate, self.problem
        readings, (x, residual, jacobian, gain) = own.readings.with_voltages(voltages), self._linear
        # The readings are not linear in the overall level of σ, but scale exactly with it. So that
        # factor is divided out before the step.
        growth = self._probe @ readings.voltages if scalable else 1.0
        growth = growth if growth.real > 0 else 1.0
        change = readings.voltages / growth - own.readings.voltages
        change = readings.likelihood.projector @ change * np.sign(own.level)
        change = own.fit.errors.whitening @ change
        data = np.pad(as_real(change), (0, len(problem.extras)))
        move = gain @ data
        xi = problem.prior.coordinates(x + move)
        estimate = replace(
            own,
            problem=replace(problem, target=problem.target + change),
            fit=replace(own.fit, xi=xi, evaluations=0, exact=None, minimum=None),
            level=own.level / growth,
            readings=readings,
            resistance=own.resistance + self.tangent.slope @ (xi - own.fit.xi),
            seconds=perf_counter() - began,
            parent=own,
        )
        # A sum of m squares varies by √(2m) by chance alone, so that is added to both sides.
        chance, left = np.sqrt(2 * len(data)), residual + jacobian @ move - data
        pairs = (left, residual), (x + move, x)
        fits = all(new @ new + chance < _SUITS * (old @ old + chance) for new, old in pairs)
        return estimate, fits and abs(np.log(estimate.scatter / own.scatter)) < np.log(_SUITS)

    @cached_property
    def _probe(self) -> Array:
        """A vector whose product with readings is their overall factor over this frame's."""
        matrix, voltages = self.estimate.readings.matrix, self.estimate.readings.voltages
        weighed = voltages.conj() / sizes(matrix, voltages) ** 2
        return weighed / (weighed @ voltages)

    @cached_property
    def _linear(self) -> tuple[Array, Array, Array, Array]:
        """x, the residual and its Jacobian there, and the gain matrix."""
        x = self.problem.prior.whiten(self.estimate.fit.xi)
        residual, jacobian = replace(self.problem, model=self.tangent).residual(x)
        root = inverse_root(jacobian @ jacobian.T + np.eye(len(jacobian)))
        return x, residual, jacobian, (root @ jacobian).T @ root


class Tracker:
    """Follows a series on from its first estimate, under the prior of its later frames."""

    def __init__(
        self,
        imager: Imager,
        first: Estimate,
        prior: Prior,
        findings: list[Finding],
        voltages: Array,
    ) -> None:
        self._imager, self._first, self._frames = imager, first, 0
        self._model, self._on_surrogate = first.problem.model, bool(imager.surrogate)
        self._drifts = imager.options.share_geometry is False
        if imager.leaves_surrogate(first.fit.xi):
            self._leave_surrogate()
        elif not (self._drifts or imager.surrogate):
            self._model = imager.on_elements(geometry=False)
        # A point holds about ten square matrices of this order. All points may take 400 MB.
        room = 5_000_000 // (len(first.fit.xi) + len(first.resistance)) ** 2
        self._points: deque[_Point] = deque(maxlen=int(np.clip(room, 4, 64)))
        # `_units` takes a change of y to what `_REACH` limits: ln σ, ln z, and for the geometry
        # three times y, since the model is that much less linear there.
        setup, contacts = imager.setup, imager.setup.groups["contacts"]
        self._units = np.where(np.arange(setup.size) < setup.materials, setup.scales, 3)
        # A contact that the readings hardly see may change by more, until the linearisation errs by
        # a quarter of its posterior standard deviation.
        std = np.linalg.norm(imager.factor[contacts] @ first.covariance_factor, axis=1)
        self._units[contacts] /= np.sqrt(1 + std * setup.scales[contacts] / (2 * _REACH**2))
        tape = first.problem.extras * ("shape" in prior.blocks)
        problem = replace(first.problem, prior=prior, extras=tape)
        self._points.append(_Point(first, problem, self._tangent(first.fit.xi), voltages, findings))

    def step(self, voltages: Array) -> tuple[Estimate, list[Finding]] | None:
        """The estimate from the best point that suits this frame, and that point's findings."""
        self._frames += 1
        # With edges every frame has its own fit, so that its labels do not depend on the order.
        if self._imager.prior_options.has_edges:
            return None
        for point in self._like(voltages):
            # Readings that were left out get another chance now and then.
            if point.findings and not self._frames % 100:
                continue
            estimate, suits = point.step(voltages, self._imager.scalable)
            xi = estimate.fit.xi
            if suits and self._reaches(xi - point.tangent.xi) < 1 and point.problem.admits(xi):
                self._points.remove(point)
                self._points.append(point)
                return estimate, point.findings
        return None

    def fit(self, readings: Readings, findings: list[Finding], voltages: Array) -> Estimate:
        """Fit a frame, on a linearised model if that is near enough, and keep it as a point."""
        like = (
            p for p in self._like(voltages) if np.all(readings.used >= p.estimate.readings.used)
        )
        point = next(like, None)
        guess = point.step(voltages, self._imager.scalable)[0] if point else None
        point = point or self._points[-1]
        found, start, tangent = None, point.estimate, point.tangent
        far = self._reaches(guess.fit.xi - tangent.xi) if guess else np.inf
        # Up to three times the reach, a linear step is still a good start for a fit.
        if guess and far < 3 and point.problem.admits(guess.fit.xi):
            tangent = tangent if far < 1 / 2 else self._tangent(guess.fit.xi)
            guess = replace(guess, fit=replace(guess.fit, model=tangent))
            found = self._imager.fit(readings, point.problem.prior, guess, correct=False)
        if not found or self._reaches(found.fit.xi - tangent.xi) > 1:
            found, tangent = self._on_model(readings, point.problem.prior, start)
        if self._on_surrogate and self._imager.leaves_surrogate(found.fit.xi):
            self._leave_surrogate()
            found, tangent = self._on_model(readings, point.problem.prior, start)
        # Sampling reads the problem, and needs the true model.
        found = replace(found, problem=replace(found.problem, model=self._model))
        self._points.append(_Point(found, found.problem, tangent, voltages, findings))
        return found

    def _on_model(
        self, readings: Readings, prior: Prior, start: Estimate
    ) -> tuple[Estimate, _Tangent]:
        start = replace(start, fit=replace(start.fit, model=self._model))
        found = self._imager.fit(readings, prior, start, correct=False)
        return found, self._tangent(found.fit.xi)

    def _leave_surrogate(self) -> None:
        """Go on with finite elements, made to agree with the model so far at the first frame."""
        elements, xi = self._imager.on_elements(self._drifts), self._first.fit.xi
        slope = elements.linearise(xi)[1]
        self._model = elements.anchored(xi, self._model.resistance(xi), slope)
        self._on_surrogate = False

    def _like(self, voltages: Array) -> list[_Point]:
        """The points that lack the same readings: those that use most first, then the nearest."""

        def order(point: _Point) -> tuple[int, float]:
            readings = point.estimate.readings
            gap = (voltages[readings.used] - readings.voltages) / self._sizes(readings)
            return -len(gap), float(np.linalg.norm(gap))

        missing = np.isnan(voltages)
        return sorted(
            (p for p in self._points if (np.isnan(p.voltages) == missing).all()), key=order
        )

    @staticmethod
    def _sizes(readings: Readings) -> Array:
        return np.abs(readings.voltages) + np.abs(readings.voltages).mean() / 4

    def _tangent(self, xi: Array) -> _Tangent:
        return _Tangent(xi, *self._model.linearise(xi))

    def _reaches(self, change: Array) -> float:
        """The size of a change of ξ over `_REACH`, in the group of y in which it is largest."""
        setup = self._imager.setup
        y = np.abs(self._imager.conductance_factor @ change) * self._units
        powers = (np.mean((y[part] ** 2) ** 2) for part in setup.groups.values() if y[part].size)
        return max(powers) ** 0.25 / _REACH
