"""From a frame's readings to an estimate, on a surrogate or on finite elements."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from time import perf_counter

import numpy as np
from scipy.linalg import null_space

from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.forward.elements import Elements, finite_elements
from polyeit.numerics.forward.resistance import reading_matrix
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.evidence import Scales
from polyeit.numerics.inverse.faults import fit_device
from polyeit.numerics.inverse.fit import Fit, Fitter
from polyeit.numerics.inverse.model_error import ModelError
from polyeit.numerics.inverse.models import FitModel, SurrogateModel
from polyeit.numerics.inverse.options import FitOptions, NoiseOptions, PriorOptions
from polyeit.numerics.inverse.priors.blocks import Block, Independent, Prior
from polyeit.numerics.inverse.priors.gaussian import contact_shift, prior_columns
from polyeit.numerics.inverse.priors.smooth import Field
from polyeit.numerics.inverse.problem import Problem, Tape
from polyeit.numerics.inverse.readings import Readings, level
from polyeit.numerics.measurement.recording import Measurement

GEOMETRY = ("shape", "electrodes", "tilt", "width")
"""The blocks that describe the vessel, and not what is in it."""

BODILY_PHASES = (-0.05, np.pi / 4)
"""In radians. Matter has no negative phase, and beyond π/4 it is more capacitor than conductor."""

# A change from an earlier fit, as a share of the prior. With a third of this, a chest wall's
# movement draws blobs at the rim of the public recordings.
_DRIFT = Scales(0.5, heavy_tails=True)


@dataclass(frozen=True, eq=False)
class Imager:
    """Everything about a fit but its readings. Not for sharing between threads.

    height: of the body, in cm. circumference: a measured one and its standard deviation, in cm.
    phases: whether the materials and the readings are complex.
    plausible_conductivity: in mS/cm; a typical value outside it suggests a wrong unit.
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

    def image(self, measurement: Measurement) -> Estimate:
        """Fit a frame from y = 0."""
        return self.fit(self.readings(measurement))

    def readings(self, measurement: Measurement, reference: Estimate | None = None) -> Readings:
        known = reference.resistance / reference.level if reference else None
        gains = self.prior_options.learns
        return Readings.of(measurement, self.height, self.noise.level, self.nominal, known, gains)

    def fit(
        self,
        readings: Readings,
        prior: Prior | None = None,
        start: Estimate | None = None,
        correct: bool = True,
    ) -> Estimate:
        """Fit under this prior or the stated one, starting from an estimate or from y = 0."""
        prior = prior or self.prior
        began, errors = perf_counter(), self.model_error(readings)
        if start:
            fit = replace(start.fit, prior=prior, errors=errors, evaluations=0)
            found = self._level(readings, start.resistance)
        else:
            offset = self.nominal - (self._first_model or self.model).resistance(prior.centre)
            found = self._level(readings, self.nominal)
            xi = self._start(readings.resistance * found - self.nominal)
            fit = Fit(xi, prior, errors, offset, model=self._first_model)
        fitter = self.fitter(readings, self.model, self.factor, prior, found)
        fit = fit_device(fitter, fit, start.fit.errors if start and not correct else None)
        seconds = perf_counter() - began
        if correct and self.options.corrections:
            fit = fitter.corrected(fit, self._corrected, self.options.corrections)
        problem = fitter.problem(fit)
        resistance = problem.model.resistance(fit.xi) + fit.offset
        estimate = Estimate(problem, fit, found, readings, resistance, seconds, self.width_rate)
        if start:
            return replace(estimate, device_phase=start.device_phase, vessel=start.vessel)
        if not self.phases:
            return estimate
        # Readings do not tell the device's phase from the body's, unless no body could have it.
        phase = np.median(np.angle(self.setup.material_values(estimate.y)[0]))
        phase *= not BODILY_PHASES[0] <= phase <= BODILY_PHASES[1]
        return replace(estimate, device_phase=phase)

    def fitter(
        self, readings: Readings, model: FitModel, factor: Array, prior: Prior, level: complex
    ) -> Fitter:
        likelihood, learns = readings.likelihood, self.prior_options.learns
        # The model sees a body that conducts `level` times worse than the real one.
        target = likelihood.projector @ readings.voltages * level / abs(level)
        taped = self.circumference if "shape" in prior.blocks else None
        tape = (Tape(self.setup, factor, *taped),) if taped else ()
        stated = Problem(
            self.setup, model, factor, prior, likelihood.weights / abs(level), target, tape
        )
        return Fitter(stated, learns, self.options.max_evaluations)

    def model_error(self, readings: Readings) -> ModelError:
        if not self.prior_options.learns:
            return ModelError(len(readings.likelihood.weights), {})
        return ModelError.of(readings)

    def prior_after(self, first: Estimate, reference: bool) -> Prior:
        """For a later frame of the same body: a change from `first`, if that is a reference.

        The geometry is the first's. If the settings do not share it, it has the `drifts`.
        """
        blocks, centre = dict((self.prior if reference else first.fit.prior).blocks), first.fit.xi
        if not reference:
            centre = np.where(self.moves_geometry, centre, 0)
        blocks = {name: block for name, block in blocks.items() if name not in GEOMETRY}
        if self.options.share_geometry is False:
            blocks |= self.drifts
        if reference:
            blocks |= {name: self.drifting(name) for name in blocks if name.startswith("contact")}
        return Prior(centre, blocks)

    @cached_property
    def drifts(self) -> dict[str, Block]:
        """The blocks of a wall that moves between frames. A belt keeps its distances."""
        rigid = ("width", "electrodes") if self.setup.belt else ("width",)
        return {n: self.drifting(n) for n in self.spans if n in GEOMETRY and n not in rigid}

    def offset_at(self, estimate: Estimate) -> Array:
        """What must be added to `model` for it to give the estimate's R."""
        return estimate.resistance - self.model.resistance(estimate.fit.xi)

    def leaves_surrogate(self, xi: Array) -> bool:
        """Whether ξ lies beyond the settings' ranges, and finite elements may be used there."""
        usable = self.surrogate and self.options.corrections
        return bool(usable and np.abs(self.conductance_factor @ xi).max() > 1 / 2)

    def drifting(self, name: str) -> Block:
        """A block as a small change. The size stays, unless a tape measure holds it."""
        growth = self.size_rate[self.spans[name]]
        held = growth.any() and not self.circumference
        return Independent(self.spans[name], _DRIFT, null_space(growth[None]) if held else None)

    def size_from_prior(self, estimate: Estimate) -> bool:
        """Whether the readings have left more than half of the prior's variance of the size."""
        rate = self.size_rate + self.width_rate
        left = np.sum((rate @ estimate.covariance_factor) ** 2)
        held = "shape" not in estimate.fit.prior.blocks and not self.circumference
        return bool(rate.any() and (held or left > rate @ rate / 2))

    def matrix(self, measurement: Measurement) -> Array:
        """What takes packed R to the measurement's voltages."""
        return reading_matrix(measurement.currents / self.height, measurement.measures)

    def exact(self, xi: Array) -> Array:
        """What `model` would give if it had the fine mesh's accuracy."""
        return self.elements.fine_resistance(self.conductance_factor @ xi)

    def on_elements(self, geometry: bool) -> FitModel:
        """ξ ↦ R on finite elements. Without `geometry` the Jacobian is zero there, and cheaper."""
        return FitModel.on_elements(self.elements, geometry).along(self.conductance_factor)

    def _level(self, readings: Readings, resistance: Array) -> complex:
        """The factor on σ that brings a body with this R nearest the readings, if it is free."""
        return level(readings.matrix, readings.voltages, resistance) if self.scalable else 1.0

    @cached_property
    def scalable(self) -> bool:
        """Whether the settings let σ and 1/z change by any common factor."""
        return self.prior_options.learns and bool(self.setup.scales[: self.setup.materials].all())

    def _start(self, change: Array) -> Array:
        """ξ for a first fit, if R departs so from the nominal: 0, but for any very poor contact.

        R is linear in z, and so far from linear in ln z that a fit from 0 would blame the cells.
        """
        xi, span = np.zeros(self.factor.shape[1]), self.spans.get("contacts")
        if span and self.prior_options.learns:
            rate = self.prior_options.contacts * self.setup.scales[self.setup.groups["contacts"]]
            rises = (
                rate * np.linalg.lstsq(self.model.linearise(xi)[1][:, span].real, change.real)[0]
            )
            rises -= np.median(rises)
            xi[span] = np.log1p(rises * (rises > 10 * np.median(np.abs(rises)))) / rate
        return xi

    def _corrected(self, fit: Fit, moved: float) -> Fit:
        """Give the model the fine mesh's R at the estimate, and a surrogate its slope too."""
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
        """The model made exact at ξ in slope too, for elements that may be far too coarse."""
        if not (fine := getattr(self.elements, "fine_linearise", None)):
            return None
        exact = FitModel(fine).along(self.conductance_factor).linearise(xi)
        return self.model.anchored(xi, *exact)

    @cached_property
    def _first_model(self) -> FitModel | None:
        zero = np.zeros(self.factor.shape[1])
        return self._with_fine_slope(zero) if self.options.corrections else None

    @cached_property
    def _columns(self) -> dict[str, Array]:
        columns = prior_columns(self.setup, self.prior_options, self.phases)
        if not any(part.size for part in columns.values()):
            raise InputError("the settings fix everything; widen conductivity.range")
        setup, options = self.setup, self.prior_options
        if options.tilt and setup.scales[0]:
            # The floor's slope has coordinates in ξ, but is no part of the body's y.
            columns["tilt"] = np.zeros((setup.size, 2))
        # A solid's height shows its size in another way, and a tape measure settles it.
        unsized = "shape" in columns and setup.dimension == 2 and not self.circumference
        # Wider electrodes look like a smaller body with smaller contacts.
        growth = contact_shift(setup)
        growth[setup.materials :] = setup.dilation(np.zeros(setup.size - setup.materials))
        if options.width and unsized and self.scalable and growth[setup.materials :].any():
            columns["width"] = -options.width * growth[:, None]
        return columns

    @cached_property
    def width_rate(self) -> Array:
        """The gradient in ξ of the relative loss of size that stands for wider electrodes."""
        rate = np.zeros(self.factor.shape[1])
        rate[self.spans.get("width", slice(0))] = self.prior_options.width
        return rate

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each block lies in ξ."""
        edges = np.cumsum([0, *(part.shape[1] for part in self._columns.values())]).tolist()
        return dict(zip(self._columns, map(slice, edges, edges[1:]), strict=True))

    @cached_property
    def factor(self) -> Array:
        """L, such that y = L ξ, with ξ standard normal under the stated prior."""
        return np.hstack(list(self._columns.values()))

    @cached_property
    def conductance_factor(self) -> Array:
        """The same for the y that currents feel: σ times the depth, which may slope."""
        factor, setup = self.factor.copy(), self.setup
        if "tilt" in self.spans:
            slopes = self.prior_options.tilt * setup.centres()[:, :2] / setup.mean_radius
            factor[setup.groups["conductivity"], self.spans["tilt"]] = slopes / setup.scales[0]
        return factor

    @cached_property
    def prior(self) -> Prior:
        """The stated prior, before the readings have set any of its scales."""
        blocks: dict[str, Block] = {}
        for name, where in self.spans.items():
            if name.startswith("cells") and self.prior_options.learns:
                shapes = self._columns[name][self.setup.groups["conductivity"]]
                blocks[name] = Field(
                    where, self.setup, shapes.real + shapes.imag, self.prior_options.focus
                )
            elif name == "width":
                # Many electrodes act at just their stated width, so the setting is two deviations.
                blocks[name] = Independent(where, Scales(1 / 2))
            else:
                # One contact can be far worse than the others.
                blocks[name] = Independent(where, Scales(heavy_tails=name.startswith("contacts")))
        return Prior(np.zeros(self.factor.shape[1]), blocks)

    @cached_property
    def moves_geometry(self) -> Array:
        """A mask of the coordinates of ξ that bear on the outline, electrodes or depth."""
        return np.hstack([[name in GEOMETRY] * c.shape[1] for name, c in self._columns.items()])

    @cached_property
    def size_rate(self) -> Array:
        """What a unit of each coordinate of ξ adds to the logarithm of the body's size."""
        geometry = self.factor[self.setup.materials :].real
        rate = np.linalg.pinv(self.setup.dilation(np.zeros(len(geometry)))[:, None])[0] @ geometry
        return rate * (np.abs(rate) > 1e-9)

    @cached_property
    def model(self) -> FitModel:
        """ξ ↦ R."""
        if self.surrogate:
            return SurrogateModel(self.surrogate.along(self.conductance_factor))
        return self.on_elements(geometry=bool(self.moves_geometry.any()))

    @cached_property
    def elements(self) -> Elements:
        return finite_elements(self.setup)

    @cached_property
    def nominal(self) -> Array:
        """Packed R at y = 0."""
        zero = np.zeros(self.factor.shape[1])
        if self.options.corrections and not self._first_model:
            return self.exact(zero)
        return (self._first_model or self.model).resistance(zero)
