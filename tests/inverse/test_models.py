"""Every kind of forward model can be restricted, anchored and pulled back alike."""

import numpy as np
import pytest

from polyeit.numerics.collocation.directions import ActiveSubspace, Contacts
from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.polynomial import Quadratic
from polyeit.numerics.inverse.models import FitModel, SurrogateModel

ROOT = np.diag([1.0, 2.0, 3.0]) + 0.3


class Cubic:
    """A map with nothing but `values` and `linearise`."""

    def __init__(self, coefficients):
        self.coefficients = coefficients

    def values(self, points):
        return points**3 @ self.coefficients.T

    def linearise(self, x):
        return self.coefficients @ x**3, 3 * self.coefficients * x**2


def polynomial(kind, rng):
    def normal(*shape):
        return 0.3 * rng.normal(size=shape)

    def tensor(n):
        second = normal(6, n, n).astype(np.float32) / 3
        return second + second.mT

    return {
        "quadratic": Quadratic(normal(6), normal(6, 4), tensor(4)),
        "subspace": ActiveSubspace.of(normal(6, 4), 3 * normal(2, 4), tensor(2)),
        "cubic subspace": ActiveSubspace(
            normal(6, 4), normal(2, 4), Cubic(normal(6, 2)), normal(6)
        ),
        "cubic": Cubic(normal(6, 4)),
    }[kind]


@pytest.fixture(params=["quadratic", "subspace", "cubic subspace", "cubic", "pointwise"])
def kind(request):
    return request.param


@pytest.fixture(params=["plain", "root", "contacts", "root and contacts"])
def model(request, kind):
    rng = np.random.default_rng(0)
    contacts = Contacts(0.1 * rng.normal(size=(6, 3)), rng.normal(size=(3, 4)))
    expansion = Expansion(
        polynomial("cubic" if kind == "pointwise" else kind, rng),
        ROOT if "root" in request.param else None,
        contacts if "contacts" in request.param else None,
    )
    return FitModel(expansion.linearise) if kind == "pointwise" else SurrogateModel(expansion)


def test_an_anchored_model_takes_the_given_value_and_slope(model):
    rng = np.random.default_rng(1)
    x = 0.3 * rng.normal(size=4)
    other = Expansion(polynomial("quadratic", rng), ROOT).linearise(x)
    wanted = [own + more for own, more in zip(model.linearise(x), other, strict=True)]
    anchored = model.anchored(x, *wanted)
    assert anchored.resistance(x) == pytest.approx(wanted[0], rel=1e-6, abs=1e-8)
    for found, exact in zip(anchored.linearise(x), wanted, strict=True):
        assert found == pytest.approx(exact, rel=1e-6, abs=1e-8)


def test_a_model_along_a_factor_follows_the_chain_rule(model):
    rng = np.random.default_rng(2)
    factor, xi = rng.normal(size=(4, 3)), 0.2 * rng.normal(size=3)
    value, jacobian = model.linearise(factor @ xi)
    assert model.along(factor).resistance(xi) == pytest.approx(value, abs=1e-5)
    assert model.along(factor).linearise(xi)[1] == pytest.approx(jacobian @ factor, abs=1e-5)


@pytest.mark.parametrize("phase", [1, np.exp(0.5j)])
def test_the_pullback_is_the_finite_difference_of_the_weighted_values(model, phase):
    rng = np.random.default_rng(3)
    model = model.along(phase * np.eye(4))
    value, slope = model.linearise(np.full(4, 0.1))
    model = model.anchored(np.full(4, 0.1), 1.1 * value, 0.9 * slope)
    points, weights = 0.3 * rng.normal(size=(5, 4)), phase * rng.normal(size=(5, 6))
    points[0] = 0

    values, pull = model.with_pullback(points)

    assert values == pytest.approx(model.resistances(points), abs=1e-5)
    for gradient, step in zip(pull(weights).T, 2e-3 * np.eye(4), strict=True):
        change = model.resistances(points + step) - model.resistances(points - step)
        assert gradient == pytest.approx((weights * change).sum(axis=1) / 4e-3, rel=1e-3, abs=1e-3)


def test_a_descent_does_not_solve_again_where_it_starts():
    solved = []
    model = FitModel(lambda x: solved.append(x[0]) or (x, np.eye(1)))
    for x in (0.0, 1.0, 1 + 1e-14, 0.0, 2.0, 0.0):
        model.linearise(np.array([x]))
    assert solved == [0, 1, 2]
