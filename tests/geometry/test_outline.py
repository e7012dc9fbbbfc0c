import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.interpolate import BSpline
from scipy.special import ellipe

from polyeit.numerics.geometry.outline import SplineOutline, advance, circumference, speed, splines
from polyeit_studies.formulas import FourierOutline

ANGLES = np.linspace(-7, 7, 101)
OUTLINES = [
    SplineOutline(np.random.default_rng(0).uniform(15, 20, 16)),
    FourierOutline(17.5, (0.3, 1.0, 0.45), (0.0, -0.5)),
]


@pytest.mark.parametrize("count", [4, 7, 16])
def test_splines_are_scipys_quadratic_b_spline_wrapped_round(count):
    offsets = ANGLES[:, None] * count / (2 * np.pi) - np.arange(count)
    bump = BSpline.basis_element([-1.5, -0.5, 0.5, 1.5], extrapolate=False)
    expected = np.nan_to_num(bump((offsets + count / 2) % count - count / 2))
    np.testing.assert_allclose(splines(ANGLES, count), expected, atol=1e-13)


@given(st.lists(st.floats(1, 100), min_size=4, max_size=64))
def test_radius_stays_between_the_control_radii(control):
    radius = SplineOutline(np.array(control)).radius(ANGLES)
    assert min(control) - 1e-12 <= radius.min() <= radius.max() <= max(control) + 1e-12


@pytest.mark.parametrize("outline", OUTLINES)
@pytest.mark.parametrize("order", [1, 2])
def test_derivatives_match_differences(outline, order):
    ahead, behind = (outline.radius(ANGLES + step, order - 1) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(outline.radius(ANGLES, order), (ahead - behind) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("outline", OUTLINES)
def test_advance_walks_the_length_that_adaptive_quadrature_measures(outline):
    starts = np.array([0.0, 1.1, 6.2])
    for start, stop in zip(starts, advance(outline, starts, 2.0), strict=True):
        length, _ = quad(lambda angle: speed(outline, np.array(angle)), start, stop)
        assert length == pytest.approx(2.0, rel=1e-4)


def test_circumference_of_a_limacon():
    exact = 4 * (10 + 3) * ellipe(4 * 10 * 3 / (10 + 3) ** 2)
    assert circumference(FourierOutline(10.0, (3.0,))) == pytest.approx(exact, rel=1e-12)
