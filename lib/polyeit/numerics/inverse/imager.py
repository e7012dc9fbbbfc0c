"""From a frame's readings to an estimate, on a surrogate or on finite elements."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from time import perf_counter

import numpy as np

from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.common import Array
from polyeit.numerics.forward.elements import Elements, finite_elements
from polyeit.numerics.forward.resistance import reading_matrix
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.faults import fit_device
from polyeit.numerics.inverse.fit import Fit, Fitter
from polyeit.numerics.inverse.model_error import ModelError
from polyeit.numerics.inverse.models import FitModel, SurrogateModel
from polyeit.numerics.inverse.options import FitOptions, NoiseOptions, PriorOptions
from polyeit.numerics.inverse.parametrisation import Parametrisation
from polyeit.numerics.inverse.priors.blocks import Block, Prior
from polyeit.numerics.inverse.problem import Problem, Tape
from polyeit.numerics.inverse.readings import Readings, level
from polyeit.numerics.measurement.recording import Measurement

BODILY_PHASES = (-0.05, np.pi / 4)
"""In radians. Matter has no negative phase, and beyond π/4 it is more capacitor than conductor."""


@dataclass(frozen=True, eq=False)
class Imager:
    """Everything about a fit but its readings. Not for sharing between threads.

    height: of the body, in cm. circumference: a measured one and its standard deviation, in cm.
    phases: whether the materials and the readings are complex.
    plausible_conductivity: in mS/cm; a typical value outside it suggests a wrong unit.
    prior_factor: L (N, n) of a fixed Gaussian prior y = L x, which replaces that of the options.
    """

    setup: Domain
    prior_options: PriorOptions = field(default_factory=PriorOptions)
    noise: NoiseOptions = field(default_factory=NoiseOptions)
    options: FitOptions = field(default_factory=FitOptions)
    height: float = 1.0
    circumference: tuple[float, float] | None = None
    surrogate: Expansion | None = None
    phases: bool = False
    plausible_conductivity: tuple[float, float] = (0.01, 100)  # from pure water to brine
    prior_factor: Array | None = None

    def image(self, measurement: Measurement) -> Estimate:
        """Fit a frame from y = 0."""
        return self.fit(self.readings(measurement))

    def readings(self, measurement: Measurement, reference: Estimate | None = None) -> Readings:
        known = reference.resistance / reference.level if reference else None
        gains = self._learns_errors
        return Readings.of(measurement, self.height, self.noise, self.nominal, known, gains)

    def fit(
        self,
        readings: Readings,
        prior: Prior | None = None,
        start: Estimate | None = None,
        correct: bool = True,
    ) -> Estimate:
        """Fit under this prior or the stated one, starting from an estimate or from y = 0.

        correct: whether solves on the fine mesh may then correct the fit.
        """
        prior = prior or self.unknowns.prior
        began, errors = perf_counter(), self.model_error(readings)
        if start:
            fit = replace(start.fit, prior=prior, errors=errors, evaluations=0)
            scale = self._level(readings, start.resistance)
        else:
            offset = self.nominal - (self._first_model or self.model).resistance(prior.centre)
            scale = self._level(readings, self.nominal)
            xi = self._start(readings.resistance * scale - self.nominal)
            fit = Fit(xi, prior, errors, offset, model=self._first_model)
        fitter = self.fitter(readings, self.model, self.factor, prior, scale)
        fit = fit_device(fitter, fit, start.fit.errors if start and not correct else None)
        seconds = perf_counter() - began
        if correct and self.options.corrections:
            fit = fitter.corrected(fit, self._corrected, self.options.corrections)
        problem = fitter.problem(fit)
        resistance = problem.model.resistance(fit.xi) + fit.offset
        width_rate = self.unknowns.width_rate
        estimate = Estimate(problem, fit, scale, readings, resistance, seconds, width_rate)
        if start:
            return replace(
                estimate, device_phase=start.device_phase, tank_background=start.tank_background
            )
        if not self.phases:
            return estimate
        # The readings cannot separate the device's phase from the body's. So the common phase is
        # put down to the device only if no body could have it.
        phase = np.median(np.angle(self.setup.material_values(estimate.y)[0]))
        phase *= not BODILY_PHASES[0] <= phase <= BODILY_PHASES[1]
        return replace(estimate, device_phase=phase)

    def fitter(
        self, readings: Readings, model: FitModel, factor: Array, prior: Prior, level: complex
    ) -> Fitter:
        likelihood, learns = readings.likelihood, self._learns_errors
        # The model sees a body that conducts `level` times worse than the real one.
        target = likelihood.projector @ readings.voltages * level / abs(level)
        taped = self.circumference if "shape" in prior.blocks else None
        tape = (Tape(self.setup, factor, *taped),) if taped else ()
        stated = Problem(
            self.setup, model, factor, prior, likelihood.weights / abs(level), target, tape
        )
        return Fitter(stated, learns, self.options.max_evaluations)

    def model_error(self, readings: Readings) -> ModelError:
        if not self._learns_errors:
            return ModelError(len(readings.likelihood.weights), {})
        return ModelError.of(readings)

    def prior_after(self, first: Estimate, reference: bool) -> Prior:
        """The prior of a later frame of the same body, after a first frame or a reference."""
        learnt = None if reference else first.fit.prior
        wall_moves = self.options.share_geometry is False
        return self.unknowns.prior_after(first.fit.xi, learnt, wall_moves)

    def offset_at(self, estimate: Estimate) -> Array:
        """What must be added to `model` for it to give the estimate's R."""
        return estimate.resistance - self.model.resistance(estimate.fit.xi)

    def leaves_surrogate(self, xi: Array) -> bool:
        """Whether ξ lies outside the surrogate's range, and finite elements may take over."""
        usable = self.surrogate and self.options.corrections
        return bool(usable and np.abs(self.conductance_factor @ xi).max() > 1 / 2)

    def size_from_prior(self, estimate: Estimate) -> bool:
        """Whether the readings have left more than half of the prior's variance of the size."""
        rate = self.unknowns.size_rate + self.unknowns.width_rate
        left = np.sum((rate @ estimate.covariance_factor) ** 2)
        held = "shape" not in estimate.fit.prior.blocks and not self.circumference
        return bool(rate.any() and (held or left > rate @ rate / 2))

    def matrix(self, measurement: Measurement) -> Array:
        """The matrix that takes packed R to the measurement's voltages."""
        return reading_matrix(measurement.currents / self.height, measurement.measures)

    def exact(self, xi: Array) -> Array:
        """Packed R at ξ on the fine mesh."""
        return self.elements.fine_resistance(self.conductance_factor @ xi)

    def on_elements(self, geometry: bool) -> FitModel:
        """ξ ↦ R on finite elements. Without `geometry` the Jacobian is zero there, and cheaper."""
        model = FitModel.on_elements(self.elements, geometry)
        return model.along(self.conductance_factor, self.unknowns.chain)

    def _level(self, readings: Readings, resistance: Array) -> complex:
        """The factor on σ that brings a body with this R nearest the readings, if it is free."""
        return level(readings.matrix, readings.voltages, resistance) if self.scalable else 1.0

    def _start(self, change: Array) -> Array:
        """The ξ at which a first fit starts. change: the measured packed R less the nominal one.

        It is 0, except in contacts that a linear fit finds to be far worse than the others. R is
        linear in z, and so far from linear in ln z that a fit from 0 would blame the cells instead.
        """
        xi, span = np.zeros(self.unknowns.size), self.unknowns.spans.get("contacts")
        if span and self.unknowns.learns:
            rate = self.prior_options.contacts * self.setup.scales[self.setup.groups["contacts"]]
            rises = (
                rate * np.linalg.lstsq(self.model.linearise(xi)[1][:, span].real, change.real)[0]
            )
            rises -= np.median(rises)
            xi[span] = np.log1p(rises * (rises > 10 * np.median(np.abs(rises)))) / rate
        return xi

    def _corrected(self, fit: Fit, moved: float) -> Fit:
        """The fit with its model corrected to give the fine mesh's R at the estimate.

        A surrogate also gets the finite elements' Jacobian there.
        moved: how far ξ has moved since the last correction.
        """
        if moved < 1e-9:
            return replace(fit, exact=(fit.model or self.model).resistance(fit.xi) + fit.offset)
        if better := self._with_fine_slope(fit.xi):
            exact = better.linearise(fit.xi)[0]
            return replace(fit, offset=0 * exact, exact=exact, model=better, minimum=None)
        exact = self.exact(fit.xi)
        # Recompute the Jacobian only if ξ has moved by more than half a prior standard deviation.
        if self.surrogate and moved > 0.5:
            slope = self.on_elements(geometry=True).linearise(fit.xi)[1]
            better = self.model.anchored(fit.xi, exact, slope)
            return replace(fit, offset=0 * exact, exact=exact, model=better, minimum=None)
        offset = exact - (fit.model or self.model).resistance(fit.xi)
        return replace(fit, offset=offset, exact=exact)

    def _with_fine_slope(self, xi: Array) -> FitModel | None:
        """The model with the fine mesh's R and Jacobian at ξ, if the elements give that Jacobian.

        Those of a user's mesh do, since it may be far too coarse for an offset alone to mend.
        """
        if not (fine := getattr(self.elements, "fine_linearise", None)):
            return None
        exact = FitModel(fine).along(self.conductance_factor).linearise(xi)
        return self.model.anchored(xi, *exact)

    @cached_property
    def _first_model(self) -> FitModel | None:
        """The corrected model on which a first fit starts, if there is one."""
        zero = np.zeros(self.unknowns.size)
        return self._with_fine_slope(zero) if self.options.corrections else None

    @property
    def _learns_errors(self) -> bool:
        """Whether the fit allows for more errors than the noise, and learns their sizes.

        A given prior with a given noise level is a whole statistical model, and is taken as it is.
        """
        whole = self.prior_factor is not None and self.noise.is_given
        return self.prior_options.learns and not whole

    @cached_property
    def unknowns(self) -> Parametrisation:
        taped = bool(self.circumference)
        return Parametrisation(
            self.setup, self.prior_options, self.phases, taped, self.prior_factor
        )

    @property
    def factor(self) -> Array:
        return self.unknowns.factor

    @property
    def conductance_factor(self) -> Array:
        return self.unknowns.conductance_factor

    @property
    def scalable(self) -> bool:
        return self.unknowns.scalable

    @property
    def drifts(self) -> dict[str, Block]:
        return self.unknowns.drifts

    @cached_property
    def model(self) -> FitModel:
        """ξ ↦ R."""
        if self.surrogate:
            return SurrogateModel(self.surrogate.along(self.conductance_factor))
        return self.on_elements(geometry=bool(self.unknowns.moves_geometry.any()))

    @cached_property
    def elements(self) -> Elements:
        return finite_elements(self.setup)

    @cached_property
    def nominal(self) -> Array:
        """Packed R at y = 0."""
        zero = np.zeros(self.unknowns.size)
        if self.options.corrections and not self._first_model:
            return self.exact(zero)
        return (self._first_model or self.model).resistance(zero)
