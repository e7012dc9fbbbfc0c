import numpy as np
import pytest
from scipy.optimize import least_squares

from polyeit.numerics.geometry.body import InvalidGeometry
from polyeit.numerics.inverse.least_squares import minimise


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_a_linear_problem_ends_at_the_ridge_solution(shape):
    rng = np.random.default_rng(0)
    matrix, data = 30 * rng.normal(size=shape), 30 * rng.normal(size=shape[0])
    found = minimise(lambda x: (matrix @ x - data, matrix), np.zeros(shape[1]), 50)
    exact = np.linalg.solve(matrix.T @ matrix + np.eye(shape[1]), matrix.T @ data)
    least = np.sum((matrix @ exact - data) ** 2) + exact @ exact
    assert found.converged
    assert least - 1e-9 <= found.cost < 1.002 * least + 2


def valley(x):
    residual = 100 * np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
    return residual, 100 * np.array([[-20 * x[0], 10], [-1, 0]])


def test_a_curved_valley_ends_where_scipy_does():
    start = np.array([-1.2, 1.0])
    exact = least_squares(lambda x: np.r_[valley(x)[0], x], start)
    assert minimise(valley, start, 200).x == pytest.approx(exact.x, abs=0.03)


def test_running_out_of_evaluations_is_reported():
    found = minimise(valley, np.array([-1.2, 1.0]), 3)
    assert (found.converged, found.evaluations) == (False, 3)


def test_no_step_is_taken_to_an_invalid_body():
    def walled(x):
        if x[0] > 1:
            raise InvalidGeometry
        return 100 * (x - 2), 100 * np.eye(1)

    assert 0.9 < minimise(walled, np.zeros(1), 100).x[0] <= 1
