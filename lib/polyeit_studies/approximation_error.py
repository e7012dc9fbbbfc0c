"""The approximation error method, which the paper names as the nearest to its own.

It fits on the nominal geometry. What a wrong geometry adds to the readings is taken for more noise,
whose mean and covariance come from draws from the prior (Nissinen, Kolehmainen and Kaipio, IEEE
Trans. Med. Imaging 30, 2011). As is usual, its correlation with the conductivity is ignored.
"""

import numpy as np
from scipy.linalg import solve_triangular

from polyeit.imaging.model import Model
from polyeit.numerics.common import Array
from polyeit.numerics.inverse.least_squares import minimise
from polyeit.numerics.measurement.recording import Measurement

_MOST_EVALUATIONS = 200


def nominal(model: Model, y: Array) -> Array:
    """These y (..., size) with the outline and the electrodes at their nominal values."""
    return y * (np.arange(model.size) < model.groups["contacts"].stop)


def geometry_errors(
    model: Model, patterns: Measurement, count: int, rng: np.random.Generator
) -> Array:
    """V(y) less V(y with the nominal geometry), for draws that are bodies: (draws, readings)."""
    y = rng.standard_normal((count, model.prior_factor.shape[1])) @ model.prior_factor.T
    errors = model.predict(y, patterns) - model.predict(nominal(model, y), patterns)
    return errors[np.isfinite(errors).all(axis=1)]


def fit(
    model: Model, factor: Array, data: Measurement, noise: float, errors: Array | None = None
) -> Array:
    """The most probable y = factor x, under white noise in V and any further `errors`."""
    covariance, target = noise**2 * np.eye(len(data.voltages)), data.voltages
    if errors is not None:
        covariance, target = covariance + np.cov(errors.T), target - errors.mean(axis=0)
    whitening = solve_triangular(np.linalg.cholesky(covariance), np.eye(len(target)), lower=True)

    def residual(x: Array) -> tuple[Array, Array]:
        missed, slope = model.predict(factor @ x, data) - target, model.jacobian(factor @ x, data)
        return whitening @ missed, whitening @ slope @ factor

    return factor @ minimise(residual, np.zeros(factor.shape[1]), _MOST_EVALUATIONS).x
