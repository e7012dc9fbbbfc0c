"""Surrogates built from real solves, at complex materials."""

import numpy as np
import pytest
from scipy.linalg import expm

import polyeit
from polyeit.numerics.collocation.logarithm import linearise_exponential
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.resistance import pack, relative_error, unpack


def materials(setup, rng, *count):
    real, imaginary = rng.uniform(-0.4, 0.4, (2, *count, setup.size))
    return (real + 1j * imaginary) * (np.arange(setup.size) < setup.materials)


def test_the_error_at_complex_materials_is_of_third_order(clean):
    y, elements = materials(clean.setup, np.random.default_rng(0)), FiniteElementModel(clean.setup)
    model = polyeit.Model(overrides=clean.settings | {"surrogate.kind": "centred"})
    quadratic = polyeit.collocate(model, directions=np.c_[y.real, y.imag]).expansion
    far, near = (
        relative_error(quadratic.resistance(s * y), elements.resistance(s * y)) for s in (0.6, 0.3)
    )
    assert np.log2(far / near) == pytest.approx(3, abs=0.3)
    assert far < 0.01


@pytest.mark.parametrize("name", ["paper", "centred", "grid", "log"])
@pytest.mark.parametrize("width", [4, 40])
def test_a_complex_factor_gives_the_same_model_and_can_be_anchored(clean, surrogates, name, width):
    rng, model = np.random.default_rng(1), surrogates[name]
    factor = materials(clean.setup, rng, width).T + rng.uniform(-0.2, 0.2, (68, width))
    xi, steps = rng.normal(size=width) / np.sqrt(width) / 2, 2e-3 * np.eye(width)
    along = model.along(factor)
    value, jacobian = along.linearise(xi)
    differences = (along.resistance(xi + steps) - along.resistance(xi - steps)).T / 4e-3
    assert relative_error(value, model.resistance(factor @ xi)) < 1e-6
    assert relative_error(jacobian, differences) < 5e-5

    exact, slope = FiniteElementModel(clean.setup).linearise(factor @ xi)
    value, jacobian = along.anchored(xi, exact, slope @ factor).linearise(xi)
    assert relative_error(value, exact) < 1e-6
    assert relative_error(jacobian, slope @ factor) < 1e-6


@pytest.mark.parametrize("scale", [0, 1e-9, 1])
def test_the_complex_exponential_survives_equal_eigenvalues(scale):
    noise, direction = np.random.default_rng(3).normal(size=(2, 10, 2)) @ [1, 1j]
    exponent = scale * noise + pack(np.diag([0.3j, 0.3j, 1, 1]))
    value, derivative = linearise_exponential(np.eye(4), exponent, direction[:, None])
    block = expm(np.kron(np.eye(2), unpack(exponent)) + np.kron(np.eye(2, k=1), unpack(direction)))
    assert relative_error(value, pack(block[:4, :4])) < 1e-12
    assert relative_error(derivative[:, 0], pack(block[:4, 4:])) < 1e-12
