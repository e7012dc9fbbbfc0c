import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from polyeit.numerics.geometry.setup import Setup
from polyeit.numerics.inverse.evidence import Evidence, Scales
from polyeit.numerics.inverse.model_error import Kind, ModelError
from polyeit.numerics.inverse.priors.gaussian import smooth_modes
from polyeit.numerics.inverse.priors.smooth import Field


def test_the_scales_are_those_of_the_greatest_marginal_likelihood():
    rng = np.random.default_rng(0)
    design, effect = 3 * rng.normal(size=(200, 60)), rng.normal(size=(200, 90))
    data = design @ rng.normal(0, 0.5, 60) + effect @ rng.normal(0, 4, 90) + rng.normal(size=200)

    def cost(logs):
        columns = np.hstack([np.exp(logs[0]) * design, np.exp(logs[1]) * effect])
        return -multivariate_normal.logpdf(data, cov=columns @ columns.T + np.eye(200))

    prior = Scales(weight=0)
    errors = ModelError(200, {"some": Kind.of(effect, Scales(weight=0))})
    for _ in range(20):
        evidence = Evidence.of(prior.std * design, data, errors.covariance)
        prior = prior.updated(evidence.mean**2, evidence.freedom)
        errors = errors.updated(evidence.whitening.T @ evidence.whitening, data, copies=1)
    exact = np.exp(minimize(cost, [0, 1], method="Nelder-Mead", options={"xatol": 1e-3}).x)
    assert [prior.std, errors.kinds["some"].scales.std] == pytest.approx(exact, rel=0.01)


def test_the_posterior_is_that_of_the_normal_equations():
    rng = np.random.default_rng(0)
    design, data, noise = rng.normal(size=(9, 14)), rng.normal(size=9), rng.uniform(0.5, 2, 9)
    covariance = np.linalg.inv(design.T / noise @ design + np.eye(14))
    found = Evidence.of(design, data, np.diag(noise))
    assert found.mean == pytest.approx(covariance @ design.T @ (data / noise))
    assert found.variances(np.eye(14)) == pytest.approx(covariance.diagonal())


def test_a_small_inclusion_draws_the_weights_and_a_body_that_varies_everywhere_does_not():
    setup, rng = Setup(rings=8), np.random.default_rng(0)
    modes = smooth_modes(setup, 4.0)
    shapes = modes.matrix()
    count = shapes.shape[1]
    field, design = Field(slice(0, count), setup, modes, focus=True), 20 * shapes[::5]
    spot = 3 * np.exp(-(np.abs(setup.cells.centres(setup.body().outline) - 7) ** 2) / 18)
    ratios = []
    for x in (np.linalg.lstsq(shapes, spot)[0], rng.normal(size=count)):
        data = design @ x + rng.normal(size=len(design))
        weights = field.updated(Evidence.of(design, data, np.eye(len(data)))).weights
        ratios.append(weights.max() / weights.min())
    assert ratios[0] > 10 and ratios[1] < 2
