"""A result on a regular grid."""

import re

import numpy as np
import pytest

import polyeit
from polyeit.imaging.reports.figures import series_figure
from tests.imaging.meshed import LOW, SIDES, meshed

ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
OVAL = {"boundary.outline": np.c_[16 * np.cos(ANGLES), 11 * np.sin(ANGLES)].tolist()}


def truth(**overrides):
    return polyeit.simulate(0.3, overrides=OVAL | overrides, mesh="paper").truth


@pytest.mark.parametrize(("direction", "first"), [("clockwise", 90), ("counterclockwise", 200)])
def test_a_pixel_takes_the_cell_that_lies_under_it(direction, first):
    body = truth(**{"electrodes.direction": direction, "electrodes.first_centre": first})
    body = body.assign(across=body.x, up=body.y)
    across, up = (polyeit.pixels(body, name, size=48) for name in ("across", "up"))
    assert across.dims == ("row", "column") and up.y[0] > 0 > across.x[0]
    assert np.hypot(across - across.x, up - up.y).max() < 1.2
    radius = np.hypot(up.y / 11, up.x / 16).values
    assert np.isfinite(up.values[radius < 0.98]).all() and np.isnan(up.values[radius > 1.02]).all()


def test_the_grid_keeps_to_the_cells_as_the_body_moves_and_a_failed_frame_is_blank():
    body = truth()
    change = np.tile(body.x.values, (3, 1))
    swelling = ("frame", [0.8, 1.0, np.nan])
    series = body.assign(log_change=(("frame", "cell"), change), misfit=swelling)
    series = series.assign({n: series.misfit * body[n] for n in ("boundary_x", "boundary_y")})
    found = polyeit.pixels(series.assign_coords(time=("frame", [0, 0.1, 0.2])))
    assert found.shape == (3, 32, 32) and found.time.values.tolist() == [0, 0.1, 0.2]
    assert np.array_equal(found[0], found[1], equal_nan=True) and np.isnan(found[2]).all()
    assert np.abs(found[1] - found.x).max() < 1.2


def test_a_layered_body_is_cut_between_its_electrodes_unless_told():
    zigzag = {"boundary.height": 30, "electrodes.z": [8, 14] * 8, "conductivity.rings": 3}
    body = truth(**zigzag, **{"conductivity.layers": 5})
    body = body.assign(height=body.z)
    middles = np.unique(body.z)
    for z, level in ((None, 11), (0, 0), (30, 30)):
        found = polyeit.pixels(body, "height", z=z)
        assert found.min() == found.max() == middles[np.abs(middles - level).argmin()]
    with pytest.raises(polyeit.InputError, match="from 0 to 30 cm"):
        polyeit.pixels(body, "height", z=31)


def test_a_layered_chest_is_drawn_between_its_electrodes_and_shows_them_all():
    zigzag = {"boundary.height": 30, "electrodes.z": [10, 20], "conductivity.rings": 3}
    body = truth(subject="chest", **zigzag)
    (ax,) = series_figure(body.assign(tidal=body.z - 30)).axes
    low, high = map(float, re.findall(r"[\d.]+", ax.get_title()))
    assert low < 15 < high and len(ax.collections[-1].get_paths()) == 16


def test_a_stretched_body_fills_the_rows_and_the_columns():
    found = polyeit.pixels(meshed(3), "conductivity", size=24, z=LOW[2] + 0.75, stretch=True)
    exact = (1 + 2 * found.y + found.x + 3 * (LOW[2] + 0.75)) / 100
    assert found.count() == 24**2 and np.abs(found - exact).max() < 0.035
    assert found.y[0] - found.y[1] == pytest.approx(
        float(found.x[1] - found.x[0]) * SIDES[1] / SIDES[0]
    )


def test_a_mesh_is_cut_at_any_height_and_keeps_its_hole():
    found = polyeit.pixels(meshed(3), "conductivity", size=24, z=LOW[2] + 0.75)
    exact = (1 + 2 * found.y + found.x + 3 * (LOW[2] + 0.75)) / 100
    assert found.count() == SIDES[0] * SIDES[1] and np.abs(found - exact).max() < 0.035
    assert polyeit.pixels(meshed(2), "conductivity", size=24).count() == 0.75 * found.count()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "has no log_change by cell; it has .*conductivity"),
        ({"size": 0}, "size is 0"),
        ({"size": 32.5}, "whole number"),
        ({"variable": "conductivity", "z": 1}, "the result is plane"),
    ],
)
def test_a_wrong_argument_is_named(options, message):
    with pytest.raises(polyeit.InputError, match=message):
        polyeit.pixels(meshed(2), **options)
