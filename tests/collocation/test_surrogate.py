"""Surrogates as forward models."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from polyeit.imaging.offline.loading import load_both_kinds, load_surrogate
from polyeit.numerics.collocation.logarithm import linearise_exponential
from polyeit.numerics.collocation.polynomial import Quadratic
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.resistance import pack, relative_error, unpack
from polyeit.numerics.geometry.setup import Setup, even_starts
from polyeit.numerics.inverse.priors.gaussian import PAPER_PRIOR, draw, prior_factor
from polyeit_studies.surrogate_checks import surrogate_errors

NAMES = ["paper", "centred", "unrefined", "reduced"]


def with_unrefined(stage):
    both = load_both_kinds(stage.surrogate)
    return both | {"unrefined": replace(both["centred"], refined=None)}


@pytest.fixture(scope="module")
def surrogates(clean):
    return with_unrefined(clean) | {"reduced": load_surrogate(clean.surrogate)}


@pytest.fixture(scope="module")
def points(clean):
    return np.random.default_rng(0).uniform(-0.4, 0.4, (5, clean.setup.size))


@pytest.mark.parametrize("name", NAMES)
def test_jacobians_match_finite_differences(surrogates, points, name):
    model, y, steps = surrogates[name], points[0], 2e-3 * np.eye(points.shape[1])
    value, jacobian = model.linearise(y)
    differences = (model.resistance(y + steps) - model.resistance(y - steps)).T / 4e-3
    assert relative_error(jacobian, differences) < 2e-5
    assert relative_error(value, model.resistance(points)[0]) < 1e-6
    assert relative_error(value, model.resistance(y)) < 1e-12


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("width", [4, 40])
def test_other_coordinates_give_the_same_model(surrogates, points, name, width):
    rng = np.random.default_rng(1)
    factor, xi = rng.normal(size=(points.shape[1], width)) / width, rng.normal(size=width)
    model, along = surrogates[name], surrogates[name].along(factor)
    value, jacobian = model.linearise(factor @ xi)
    assert relative_error(along.resistance(xi[None])[0], value) < 1e-6
    assert relative_error(along.linearise(xi)[1], jacobian @ factor) < 1e-5
    assert isinstance(along.polynomial, Quadratic) == (name == "reduced" and width == 4)


@pytest.mark.parametrize("name", ["paper", "unrefined"])
def test_reduction_is_exact_on_its_span(clean, surrogates, points, name):
    inside = points @ clean.basis @ clean.basis.T
    reduced = surrogates[name].reduce(clean.basis)
    assert relative_error(reduced.resistance(inside), surrogates[name].resistance(inside)) < 1e-6


@pytest.mark.parametrize("name", ["centred", "unrefined"])
def test_the_centred_kind_is_exact_at_zero_with_an_error_of_third_order(surrogates, points, name):
    far, near, zero = (
        surrogate_errors(surrogates, scale * points * (np.arange(68) < 60))[name]
        for scale in (0.8, 0.4, 0)
    )
    assert np.median(np.log2(far / near)) == pytest.approx(3, abs=0.3)
    assert zero.max() < 1e-12


def test_refinement_keeps_the_slope_at_zero(clean, surrogates):
    origin = np.zeros(clean.setup.size)
    refined, unrefined = (surrogates[name].linearise(origin)[1] for name in NAMES[1:3])
    # They differ by the error of five-point differences of the contacts' exponential.
    assert relative_error(refined, unrefined) < 1e-5
    assert relative_error(refined, FiniteElementModel(clean.setup).linearise(origin)[1]) < 0.02


def test_each_kind_improves_on_the_last_for_smooth_conductivities(empty):
    empty.setup = Setup(radius=(17, 17), splines=4, starts=even_starts(8), rings=5)
    empty.basis = np.eye(empty.setup.size, 2)
    empty.run()
    draws = draw(prior_factor(empty.setup, PAPER_PRIOR), 40, np.random.default_rng(0))
    errors = surrogate_errors(with_unrefined(empty), draws.clip(-0.5, 0.5))
    paper, centred, unrefined = (np.median(errors[name]) for name in NAMES[:3])
    assert centred < 0.9 * unrefined < 0.6 * paper


def test_the_centred_kind_stays_positive_definite_far_outside_the_cube(surrogates, points):
    for name in NAMES[1:]:
        assert np.linalg.eigvalsh(unpack(surrogates[name].resistance(3 * points))).min() > 0


@pytest.mark.parametrize("scale", [0, 1e-9, 1])
def test_the_exponentials_derivative_survives_equal_eigenvalues(scale):
    exponent, direction = np.random.default_rng(3).normal(size=(2, 10)) * [[scale], [1]]
    value, derivative = linearise_exponential(np.eye(4), exponent, direction[:, None])
    block = expm(np.kron(np.eye(2), unpack(exponent)) + np.kron(np.eye(2, k=1), unpack(direction)))
    assert relative_error(value, pack(block[:4, :4])) < 1e-12
    assert relative_error(derivative[:, 0], pack(block[:4, 4:])) < 1e-12
