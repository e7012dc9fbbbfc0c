from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polyeit.numerics.geometry.body import Frame, InvalidGeometry
from polyeit.numerics.geometry.outline import FULL_TURN, circumference
from polyeit.numerics.geometry.setup import Setup
from polyeit_studies.formulas import FourierOutline

SETUP = Setup(rings=2)
seeds = st.integers(0, 2**32)


def test_the_paper_has_1008_parameters():
    assert Setup().size == 1008


@pytest.mark.parametrize(("y", "end"), [(-0.5, 0), (0.5, 1)])
def test_the_cubes_faces_are_the_ends_of_the_ranges(y, end):
    body = SETUP.body(np.full(SETUP.size, y))
    np.testing.assert_allclose(body.conductivity, (0.1, 1)[end])
    np.testing.assert_allclose(body.contacts, (0.05, 1)[end])
    np.testing.assert_allclose(body.outline.radius(FULL_TURN), (15, 20)[end])
    np.testing.assert_allclose(body.starts - SETUP.starts, [0] + 15 * [0.2 * y], atol=1e-14)


@given(seeds, st.floats(0.1, 2))
def test_whatever_is_admitted_is_a_valid_body(seed, reach):
    y = np.random.default_rng(seed).uniform(-reach, reach, SETUP.size)
    admitted = SETUP.admits(y[SETUP.materials :])
    assert admitted or reach > 0.5
    if admitted:
        assert np.diff(SETUP.body(y).ends).min() > 0


def test_geometry_derivatives_match_differences():
    y, step = np.random.default_rng(0).uniform(-0.5, 0.5, (2, SETUP.size))
    ahead, behind = SETUP.body(y + 1e-6 * step), SETUP.body(y - 1e-6 * step)
    moved = step[SETUP.materials :]
    np.testing.assert_allclose(
        SETUP.ends_jacobian(SETUP.body(y)) @ moved, (ahead.ends - behind.ends) / 2e-6, atol=1e-8
    )
    length, gradient = SETUP.circumference(y[SETUP.materials :])
    change = circumference(ahead.outline) - circumference(behind.outline)
    assert length == pytest.approx(circumference(SETUP.body(y).outline))
    assert gradient @ moved == pytest.approx(change / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"width": 7.0}, "overlap"), ({"outline": FourierOutline(5.0, (6.0,))}, "not positive")],
)
def test_an_impossible_body_is_refused(change, cause):
    with pytest.raises(InvalidGeometry, match=cause):
        _ = replace(SETUP.body(), **change).ends


def test_a_frame_mirrors_and_then_turns():
    turned = Frame(np.pi / 2, mirrored=True)(np.array([1, 1j]))
    np.testing.assert_allclose(turned, [1j, 1], atol=1e-15)
