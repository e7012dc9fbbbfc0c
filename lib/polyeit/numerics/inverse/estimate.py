"""What a fit of one frame found."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import relative_error
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.inverse.fit import Fit
from polyeit.numerics.inverse.priors.gaussian import contact_shift, level_shift
from polyeit.numerics.inverse.problem import Problem, as_real
from polyeit.numerics.inverse.readings import Readings, sizes


class Labels(NamedTuple):
    """For each cell: its label, that label's probability, and the standard deviation of ln σ.

    A label is 0 for the background, 1 for resistive matter and 2 for conductive matter.
    """

    label: Array
    probability: Array
    log_std: Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """The most probable body, with the posterior around it.

    The fit works on a scaled copy of the real body, which conducts `level` times worse. That keeps
    it near y = 0, where a surrogate is best, and is exact because R(cσ, z/c) = R/c. The copy also
    has electrodes of the stated width. That is exact in the plane, where R stays the same if the
    outline, the width and the contacts all grow by one factor. `real` undoes both scalings.

    problem: the posterior, with the fit's scales and offset. resistance: packed R of the copy.
    seconds: the time of the fit before any correction. labels: only if the prior has edges.
    device_phase: in radians, the part of the readings' phase that is put down to the device.
    tank_background: (N,), the pattern in y of a reference that is known to be even. It is put
    down to the tank, and subtracted from every frame.
    width_rate: (n,), the gradient in ξ of the relative loss of size that stands for wider
    electrodes.
    parent: the frame of the series from which this one took a linear step. The two share their
    scales and their Jacobian.
    """

    problem: Problem
    fit: Fit
    level: complex
    readings: Readings
    resistance: Array
    seconds: float
    width_rate: Array
    device_phase: float = 0.0
    tank_background: Array | float = 0.0
    labels: Labels | None = None
    parent: "Estimate | None" = None

    @property
    def setup(self) -> Domain:
        return self.problem.setup

    @cached_property
    def y(self) -> Array:
        """The real body's coordinates (N,)."""
        return self.real(self.fit.xi)

    def real(self, xi: Array) -> Array:
        """The real body's y (..., N) for the problem's ξ (..., n)."""
        setup, level = self.setup, np.log(self.level)
        level = level - 1j * self.device_phase if self.device_phase else level
        y = xi @ self.problem.factor.T + level * level_shift(setup) - self.tank_background
        if self.width_rate.any():
            growth, geometry = np.log(self.width(xi))[..., None], y[..., setup.materials :]
            geometry += np.expm1(growth) * np.apply_along_axis(setup.dilation, -1, geometry.real)
            y += growth * contact_shift(setup)
        return y

    def width(self, xi: Array) -> Array:
        """The width at which the electrodes act over the stated one, for ξ (..., n)."""
        return 1 / np.maximum(1 - xi @ self.width_rate, 0.1)

    @cached_property
    def covariance_factor(self) -> Array:
        """S (n, free), such that S Sᵀ is the Laplace covariance of ξ."""
        problem, minimum = self.problem, self.fit.minimum
        x = problem.prior.whiten(self.fit.xi)
        return problem.covariance_factor(minimum.jacobian if minimum else problem.residual(x)[1])

    @cached_property
    def predicted(self) -> Array:
        """The voltages (used readings,) of the body, as read with any fault of the device."""
        ideal = self.readings.matrix @ self.resistance / self.level
        return ideal + self.fit.errors.distortion / np.sign(self.level)

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood, which compares fits of the same `Readings`."""
        return self.fit.log_evidence(self.problem)

    @property
    def misfit(self) -> float:
        """The norm of the residual over that of the readings."""
        return relative_error(self.predicted, self.readings.voltages)

    @property
    def typical_misfit(self) -> float:
        """The misfit after each reading is divided by its size, so that large ones do not rule."""
        size = sizes(self.readings.matrix, self.predicted)
        return relative_error(self.predicted / size, self.readings.voltages / size)

    @cached_property
    def scatter(self) -> float:
        """The RMS residual in units of the noise, less what gains explain, with a floor of ½."""
        likelihood = self.readings.likelihood
        left = self.readings.voltages - self.predicted - likelihood.gain_error
        return float(np.sqrt(np.mean(np.abs(left / likelihood.noise) ** 2) + 1 / 4))

    @property
    def excess(self) -> float:
        """The part of the residual that some R could explain, in units of the expected errors."""
        left = self.readings.likelihood.projector @ (self.predicted - self.readings.voltages)
        return float(np.sqrt(np.mean(as_real(self.fit.errors.as_expected.whitening @ left) ** 2)))
