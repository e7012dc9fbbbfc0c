"""Sparse grids and Legendre series, on functions whose answers are known."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import eval_legendre

from polyeit.numerics.collocation import smolyak
from polyeit.numerics.collocation.indices import Indices


def degrees_of(indices, dimension):
    return indices.spread(dimension, np.arange(300))


def basis(degrees, u):
    """By SciPy: (points, terms)."""
    return np.prod(np.sqrt(2 * degrees + 1) * eval_legendre(degrees, 2 * u[:, None]), axis=2)


def interpolate(function, dimension, order):
    grid = smolyak.smolyak(dimension, order)
    return smolyak.project(grid, function(smolyak.nodes(grid, dimension)), dimension)


def test_the_counts_are_the_textbooks():
    assert [len(smolyak.smolyak(8, order)) for order in (1, 2, 3)] == [17, 145, 849]
    assert smolyak.node_count(10, 4) == 8801 and smolyak.node_count(1008, 2) == 2_034_145


def test_the_nodes_are_the_union_of_tensor_rules():
    def rule(level):
        return np.cos(np.linspace(0, np.pi, 2**level + 1)) / 2 if level else [0]

    levels = (each for each in product(range(5), repeat=3) if sum(each) <= 4)
    wanted = np.array([node for each in levels for node in product(*map(rule, each))])
    found = smolyak.nodes(smolyak.smolyak(3, 4), 3)
    assert sorted(map(tuple, found.round(12))) == sorted(set(map(tuple, wanted.round(12))))


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(1, 6), st.integers(1, 4), st.integers(0, 99))
def test_polynomials_of_the_grids_space_are_reproduced(dimension, order, seed):
    rng, grid = np.random.default_rng(seed), smolyak.smolyak(dimension, order)
    assert len(grid) == smolyak.node_count(dimension, order)
    degrees, wanted = degrees_of(grid, dimension), rng.normal(size=(len(grid), 2))
    series = interpolate(lambda u: basis(degrees, u) @ wanted, dimension, order)
    np.testing.assert_allclose(series.coefficients, wanted, atol=1e-9)
    u = rng.uniform(-0.5, 0.5, (5, dimension))
    np.testing.assert_allclose(series.values(u), basis(degrees, u) @ wanted, atol=1e-8)
    value, jacobian = series.linearise(u[0])
    # The series is holomorphic, so a complex step gives its slope to rounding.
    steps = series.values(u[0] + 1e-20j * np.eye(dimension))
    np.testing.assert_allclose(
        np.c_[value, jacobian], np.c_[steps[0].real, steps.imag.T * 1e20], atol=1e-7
    )


def test_the_highest_order_is_well_conditioned():
    series = interpolate(lambda u: 1 / (1 + 100 * u**2), 1, smolyak.HIGHEST_ORDER)
    u = np.linspace(-0.5, 0.5, 999)[:, None]
    np.testing.assert_allclose(series.values(u), 1 / (1 + 100 * u**2), atol=1e-11)


def test_moments_in_many_directions_of_unequal_size():
    rates = 0.7 ** np.arange(21)
    series = interpolate(lambda u: np.exp(u @ rates)[:, None], 21, 4)
    mean, square = (np.prod(np.sinh(k * rates / 2) / (k * rates / 2)) for k in (1, 2))
    assert series.coefficients[0, 0] == pytest.approx(mean, rel=1e-6)
    assert series.covariance[0, 0] == pytest.approx(square - mean**2, rel=1e-4)


def test_the_sobol_indices_of_ishigamis_function():
    def ishigami(u):
        x, y, z = 2 * np.pi * u.T
        return (np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2)[:, None]

    first, total = interpolate(ishigami, 3, 7).sobol(np.arange(3))
    of_x, of_y, of_xz = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance = of_x + of_y + of_xz
    np.testing.assert_allclose(first * variance, [of_x, of_y, 0], atol=1e-6)
    np.testing.assert_allclose(total * variance, [of_x + of_xz, of_y, of_xz], atol=1e-6)


def test_rounding_has_no_sobol_indices_but_a_faint_effect_has():
    def indices(size):
        return interpolate(lambda u: 1 + size * u[:, :1], 4, 3).sobol(np.arange(4))[1]

    assert np.isnan(indices(1e-15)).all()
    np.testing.assert_allclose(indices(1e-8), [1, 0, 0, 0], atol=1e-9)


def test_an_adaptive_grid_stays_closed_and_beats_a_fixed_one():
    def function(u):
        return 1 / (1.5 + u @ 0.5 ** np.arange(10))[:, None]

    grid = smolyak.smolyak(10, 1)
    while wanted := min(len(grid) // 2, 221 - len(grid)):
        values = function(smolyak.nodes(grid, 10))
        grid = Indices.joined(grid, smolyak.refinement(grid, values, 10, wanted))
    degrees = degrees_of(grid, 10)
    listed = set(map(tuple, degrees))
    assert len(listed) == 221
    assert all(
        tuple((d - step).clip(0)) in listed for d in degrees for step in np.eye(10, dtype=int)
    )
    adaptive = smolyak.project(grid, function(smolyak.nodes(grid, 10)), 10)
    u = np.random.default_rng(0).uniform(-0.5, 0.5, (200, 10))
    errors = [np.std(s.values(u) - function(u)) for s in (adaptive, interpolate(function, 10, 2))]
    assert errors[0] < errors[1] / 5
