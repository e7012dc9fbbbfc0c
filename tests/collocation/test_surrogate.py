"""Surrogates as forward models."""

import numpy as np
import pytest
from scipy.linalg import expm, null_space

import polyeit
from polyeit.numerics.collocation.logarithm import linearise_exponential
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.resistance import pack, relative_error, unpack
from polyeit_studies.surrogate_checks import surrogate_errors

NAMES = ["paper", "centred", "grid", "log"]


@pytest.fixture(scope="module")
def points(clean):
    return np.random.default_rng(0).uniform(-0.4, 0.4, (5, clean.setup.size))


@pytest.mark.parametrize("name", NAMES)
def test_jacobians_match_finite_differences(surrogates, points, name):
    model, y, steps = surrogates[name], points[0], 1e-2 * np.eye(points.shape[1])
    value, jacobian = model.linearise(y)
    near, far = (model.resistance(y + k * steps) - model.resistance(y - k * steps) for k in (1, 2))
    differences = (8 * near - far).T / (12 * steps[0, 0])
    assert relative_error(jacobian, differences) < 2e-5
    assert relative_error(value, model.resistance(points)[0]) < 1e-6
    assert relative_error(value, model.resistance(y)) < 1e-12


@pytest.mark.parametrize("name", NAMES)
def test_a_pullback_is_the_weights_times_the_jacobian(surrogates, points, name):
    values, pull = surrogates[name].with_pullback(points)
    weights = np.random.default_rng(2).normal(size=values.shape)
    for y, value, weight, gradient in zip(points, values, weights, pull(weights), strict=True):
        wanted, jacobian = surrogates[name].linearise(y)
        assert relative_error(value, wanted) < 1e-6
        assert relative_error(gradient, weight @ jacobian) < 1e-5


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("width", [4, 40])
def test_other_coordinates_give_the_same_model(surrogates, points, name, width):
    rng = np.random.default_rng(1)
    factor, xi = rng.normal(size=(points.shape[1], width)) / width, rng.normal(size=width)
    model, along = surrogates[name], surrogates[name].along(factor)
    value, jacobian = model.linearise(factor @ xi)
    assert relative_error(along.resistance(xi[None])[0], value) < 1e-6
    assert relative_error(along.linearise(xi)[1], jacobian @ factor) < 1e-5


@pytest.mark.parametrize("name", NAMES[1:])
def test_the_slope_at_zero_is_exact_beside_the_directions(clean, surrogates, name):
    origin, model = np.zeros(clean.setup.size), surrogates[name]
    exact, found = (each.linearise(origin) for each in (FiniteElementModel(clean.setup), model))
    beside = null_space(model.polynomial.projection)
    assert relative_error(found[0], exact[0]) < 1e-12
    assert relative_error(found[1] @ beside, exact[1] @ beside) < 1e-9
    # Along them it is the polynomial's, which errs as its values do.
    assert relative_error(found[1], exact[1]) < 0.01


def test_the_centred_kind_is_far_better_than_the_papers_on_smooth_bodies(clean):
    model = polyeit.Model(overrides=clean.settings | {"surrogate.kind": "centred"})
    both = {"paper": polyeit.Surrogate.open(clean.surrogate), "centred": polyeit.collocate(model)}
    x = np.random.default_rng(0).normal(size=(40, model.prior_factor.shape[1]))
    errors = surrogate_errors(both, (x @ model.prior_factor.T).clip(-0.5, 0.5))
    assert np.median(errors["centred"]) < 0.5 * np.median(errors["paper"])
    assert both["centred"].error == pytest.approx(np.median(errors["centred"]), rel=0.5)


@pytest.mark.parametrize("name", ["centred", "log"])
def test_a_logarithm_stays_positive_definite_far_outside_the_cube(surrogates, points, name):
    assert np.linalg.eigvalsh(unpack(surrogates[name].resistance(3 * points))).min() > 0


@pytest.mark.parametrize("scale", [0, 1e-9, 1])
def test_the_exponentials_derivative_survives_equal_eigenvalues(scale):
    exponent, direction = np.random.default_rng(3).normal(size=(2, 10)) * [[scale], [1]]
    value, derivative = linearise_exponential(np.eye(4), exponent, direction[:, None])
    block = expm(np.kron(np.eye(2), unpack(exponent)) + np.kron(np.eye(2, k=1), unpack(direction)))
    assert relative_error(value, pack(block[:4, :4])) < 1e-12
    assert relative_error(derivative[:, 0], pack(block[:4, 4:])) < 1e-12
