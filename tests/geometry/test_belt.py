import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.common import InputError
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.geometry.outline import FULL_TURN, boundary_points, circumference
from polyeit.numerics.geometry.setup import Setup, even_starts

TURN = np.linspace(0, 2 * np.pi, 90, endpoint=False)
OVAL = np.c_[12 * np.cos(TURN), 9 * np.sin(TURN)]
SQUARE = [[10, 10], [-10, 10], [-10, -10], [10, -10]]


def settings(outline, **electrodes):
    given = {"boundary.outline": outline, "electrodes": {"width": 1} | electrodes}
    return load_settings(overrides=given)


def distances(body):
    """From each electrode to the next, along a fine polygon."""
    angles = np.linspace(body.starts, np.append(body.starts[1:], 2 * np.pi), 500)
    return np.abs(np.diff(boundary_points(body.outline, angles), axis=0)).sum(axis=0)


@given(st.integers(0, 2**32 - 1))
def test_a_belt_keeps_its_shares_of_any_outline(seed):
    setup = Setup(starts=(0, 0.5, 1.5, 2, 3, 4, 4.5, 5.5), rings=1, belt=True)
    y = np.zeros(setup.size)
    y[setup.groups["shape"]] = np.random.default_rng(seed).uniform(-0.5, 0.5, setup.splines)
    found = distances(setup.body(y))
    assert 2 * np.pi * found / found.sum() == pytest.approx(
        np.diff(setup.starts, append=2 * np.pi), abs=1e-3
    )
    assert setup.physical(np.stack([y, 0 * y]))[3][0] == pytest.approx(setup.body(y).starts)


@pytest.mark.parametrize("belt", [False, True])
def test_derivatives_are_exact_on_an_expected_outline(belt):
    profile = tuple(1 + 0.15 * np.cos(2 * FULL_TURN[::4] + 1))
    setup = Setup(starts=even_starts(8), splines=6, rings=2, belt=belt, profile=profile)
    model, rng = FiniteElementModel(setup), np.random.default_rng(0)
    y, step = rng.uniform(-0.3, 0.3, setup.size), 1e-6 * rng.standard_normal(setup.size)
    change = (model.resistance(y + step) - model.resistance(y - step)) / 2
    assert model.linearise(y)[1] @ step == pytest.approx(change, abs=1e-5 * np.abs(change).max())


@pytest.mark.parametrize("direction", ["clockwise", "counterclockwise"])
@pytest.mark.parametrize("belt", [False, True])
def test_the_fit_starts_on_the_expected_outline_in_the_users_frame(belt, direction):
    told = settings(OVAL + np.array([40, 25]), belt=belt, first_centre=60, direction=direction)
    body = told.setup.body()
    rim, centres = (
        told.frame(p) for p in (boundary_points(body.outline, FULL_TURN), body.electrode_centres)
    )
    assert np.hypot(rim.real / 12, rim.imag / 9) == pytest.approx(1, abs=2e-3)
    assert np.degrees(np.angle(centres[0])) == pytest.approx(60, abs=0.01)
    steps = np.degrees(np.angle(centres[1:] / centres[:-1]))
    assert (steps < 0).all() == (direction == "clockwise")
    even = distances(body) if belt else np.abs(steps)
    assert even == pytest.approx(even.mean(), rel=2e-3)


def test_a_belt_keeps_the_angles_that_are_given_on_the_expected_outline():
    angles = [10, 40, 80, 130, 200, 250, 300, 340]
    told = settings(SQUARE, belt=True, angles=angles)
    centres = told.frame(told.setup.body().electrode_centres)
    assert np.degrees(np.angle(centres)) % 360 == pytest.approx(angles, abs=0.05)
    assert circumference(told.setup.body().outline) == pytest.approx(80, rel=0.02)


def test_an_outline_is_scaled_only_if_its_size_is_ruled_out():
    def length(**boundary):
        told = load_settings(
            overrides={"boundary": {"outline": OVAL} | boundary, "electrodes.width": 0.5}
        )
        assert load_settings(base=told.model_dump(mode="json")).setup == told.setup
        return circumference(told.setup.body().outline)

    for agreeing in ({}, {"radius": [9, 13]}, {"circumference": 68}):
        assert length(**agreeing) == pytest.approx(66.3, abs=0.1)
    assert length(circumference=33) == pytest.approx(33, abs=0.1)
    assert length(radius=[4, 6]) == pytest.approx(32, abs=0.5)


@pytest.mark.parametrize(
    "text",
    [
        "10,10\n-10,10\n-10,-10\n10,-10\n10,10\n",
        "My tank\n\nX (mm);Y (mm)\n100,0;100\n-100;100\n-100;-100\n100;-100\n",
        "Lengths in mm\ny,x\nup,across\n100,100\n100,-100\n-100,-100\n-100,100\n",
        "point\ty_m\tx_m\n1\t.1\t.1\n2\t.1\t-.1\n3\t-.1\t-.1\n4\t-.1\t.1\n",
    ],
)
def test_an_outline_is_read_from_a_file_beside_the_settings(tmp_path, text):
    (tmp_path / "rim.csv").write_text(text)
    (tmp_path / "tank.yaml").write_text("boundary: {outline: rim.csv}")
    assert np.array(load_settings(tmp_path / "tank.yaml").boundary.outline[:4]) == pytest.approx(
        np.array(SQUARE)
    )


@pytest.mark.parametrize(
    ("points", "reason"),
    [
        ([[10, 10], [-10, -10], [-10, 10], [12, -10]], "crosses itself"),
        ([[0, 0], [9, 0], [9, 2], [2, 2], [2, 7], [9, 7], [9, 9], [0, 9]], "not star-shaped"),
        ([[0, 0], [1, 1], [2, 2]], "on a line"),
        ("nowhere.csv", "nowhere.csv: No such file"),
    ],
)
def test_an_impossible_outline_is_refused_with_the_reason(points, reason):
    with pytest.raises(InputError, match=reason):
        settings(points)


def test_a_faulty_first_point_is_not_taken_for_a_title(tmp_path):
    (tmp_path / "rim.csv").write_text("x,y\n10,#DIV/0!\n-10,10\n-10,-10\n10,-10\n")
    with pytest.raises(InputError, match="line 2"):
        settings(str(tmp_path / "rim.csv"))
