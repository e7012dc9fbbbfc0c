"""`polyeit.Model` agrees with `simulate`, with its own differences and with a surrogate."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import polyeit
from tests.meshes import cylinder

ROOT = Path(__file__).parents[1]
SMALL = {"electrodes.count": 8, "conductivity.rings": 2, "boundary.splines": 4}
BODIES = {
    "plane": SMALL | {"electrodes.height": 3, "electrodes.direction": "clockwise"},
    "solid": SMALL | {"boundary.height": 12, "electrodes.z": [8, 4], "conductivity.layers": 2},
}
PAIRS = np.eye(8) - np.roll(np.eye(8), 1, axis=0)
PATTERNS = polyeit.Measurement.from_patterns(PAIRS, PAIRS, np.zeros((8, 8)))


@pytest.fixture(scope="module")
def plane():
    return polyeit.Model(overrides=BODIES["plane"])


def draws(model, count):
    """Halved draws from the prior."""
    x = np.random.default_rng(0).standard_normal((count, model.prior_factor.shape[1]))
    return x @ model.prior_factor.T / 2


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def assert_jacobian_matches_differences(model, tolerance):
    y, direction = draws(model, 2)
    jacobian = model.jacobian(y, PATTERNS)
    assert jacobian.shape == (64, model.size)
    for name, group in model.groups.items():
        step = np.zeros(model.size)
        step[group] = 1e-3 * direction[group]
        ahead, behind = model.predict([y + step, y - step], PATTERNS)
        assert distance(jacobian @ step, (ahead - behind) / 2) < tolerance, name


@pytest.mark.parametrize("kind", BODIES)
def test_the_body_at_y_is_the_one_whose_readings_are_predicted(kind):
    model = polyeit.Model(overrides=BODIES[kind])
    y, nominal = np.zeros(model.size), model.body(np.zeros(model.size))
    y[model.groups["conductivity"]] = 0.4 * np.sign(nominal.y.values - nominal.x.values / 1e6)
    body = model.body(y)
    axes = [name for name in "xyz" if name in body]

    def nearest_cell(*point):
        apart = sum(
            (at[..., None] - body[a].values) ** 2 for a, at in zip(axes, point, strict=True)
        )
        return body.conductivity.values[apart.argmin(axis=-1)]

    data = polyeit.simulate(nearest_cell, overrides=BODIES[kind], noise=0, mesh="paper")
    assert distance(model.predict(y, data), data.voltages) < 0.1 * distance(
        model.predict(-y, data), data.voltages
    )
    assert polyeit.plot(body).axes


@pytest.mark.parametrize("kind", BODIES)
def test_the_jacobian_matches_differences_in_every_group(kind):
    assert_jacobian_matches_differences(polyeit.Model(overrides=BODIES[kind]), 5e-3)


@pytest.mark.parametrize("release", ["a883182", "b30caa3"])
def test_a_surrogate_stands_in_for_its_finite_elements(tmp_path, release):
    shutil.unpack_archive(ROOT / "tests" / "release" / f"{release}.tar.xz", tmp_path, filter="data")
    quick = polyeit.Model(surrogate=tmp_path / "study" / "surrogate.zarr")
    exact = polyeit.Model(tmp_path / ("small.yaml" if release == "a883182" else "solid.yaml"))
    y = draws(exact, 2)
    assert distance(quick.predict(y, PATTERNS), exact.predict(y, PATTERNS)) < 0.01
    assert_jacobian_matches_differences(quick, 5e-3)
    y[0, quick.groups["shape"]] = -20
    assert np.isnan(quick.predict(y, PATTERNS)).all(axis=1).tolist() == [True, False]
    with pytest.raises(polyeit.InputError, match="another body"):
        polyeit.Model(None, {"electrodes.width": 1}, tmp_path / "study" / "surrogate.zarr")


def test_a_tape_of_another_size_is_not_held_to_a_surrogates_radius(tmp_path):
    shutil.unpack_archive(ROOT / "tests" / "release" / "a883182.tar.xz", tmp_path, filter="data")
    store = tmp_path / "study" / "surrogate.zarr"
    usual = polyeit.Reconstructor(surrogate=store).settings
    length = np.pi * sum(usual.boundary.radius)
    data = polyeit.simulate(0.3, params=tmp_path / "small.yaml", overrides={"boundary.radius": 40})
    found = polyeit.reconstruct(data, surrogate=store, overrides={"boundary.circumference": 251})
    assert found.model == "finite elements" and found.circumference == pytest.approx(251, rel=0.02)
    alike = polyeit.Reconstructor(surrogate=store, overrides={"boundary.circumference": length})
    assert alike.settings.setup == usual.setup


def test_a_batch_keeps_its_shape_and_is_nan_where_there_is_no_body(plane):
    y = draws(plane, 2)
    y[1, plane.groups["electrodes"].start + 1] = 4
    found = plane.predict(y[None], PATTERNS)
    assert found.shape == (1, 2, 64) and np.isnan(found[0, 1]).all()
    assert found[0, 0] == pytest.approx(plane.predict(y[0], PATTERNS))
    with pytest.raises(polyeit.InputError, match="no body"):
        plane.jacobian(y[1], PATTERNS)


def test_one_complex_factor_on_every_material_divides_the_voltages(plane):
    y, factor = np.zeros(plane.size, complex), 1.5 * np.exp(0.2j)
    y[plane.groups["conductivity"]] = np.log(factor) / np.log(1 / 0.1)
    y[plane.groups["contacts"]] = -np.log(factor) / np.log(1 / 0.05)
    even = plane.predict(np.zeros(plane.size), PATTERNS)
    assert plane.predict(y, PATTERNS) == pytest.approx(even / factor)


def test_bad_arguments_name_their_cause(plane):
    zero, sixteen = np.zeros(plane.size), np.eye(16) - 1 / 16
    for y, measurement, cause in (
        (zero[1:], PATTERNS, rf"expected \({plane.size},\)"),
        (zero + np.nan, PATTERNS, "finite"),
        (zero, "frame.txt", "polyeit.read"),
        (zero, polyeit.Measurement(sixteen, sixteen, np.zeros(16)), "has 8 electrodes"),
        (zero, polyeit.Measurement(np.eye(8), PAIRS, np.zeros(8)), "sum to zero"),
    ):
        for method in (plane.predict, plane.jacobian):
            with pytest.raises(polyeit.InputError, match=cause):
                method(y, measurement)


@pytest.mark.parametrize(
    "told",
    [
        {"electrodes.count": 8, "electrodes.width": 4},
        {"boundary.mesh": cylinder(2), "conductivity.cells": 20},
        {
            "boundary.radius": 25,
            "boundary.height": 40,
            "electrodes.angles": list(range(0, 360, 45)) * 2,
            "electrodes.z": [28] * 8 + [12] * 8,
            "electrodes.width": 0.3,
            "electrodes.height": 0.3,
            "conductivity.rings": 2,
            "conductivity.layers": 1,
        },
    ],
    ids=["plane", "coarse mesh", "stacked rings"],
)
def test_a_model_is_as_exact_as_the_fine_mesh_on_adjacent_readings(told):
    made = polyeit.simulate(0.1**0.5, overrides=told, currents="adjacent", noise=0)
    count, model = made.electrodes, polyeit.Model(overrides=told)
    pairs = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    expected = made.voltages.reshape(count, count) @ pairs.T
    found = model.predict(np.zeros(model.size), made).reshape(count, count) @ pairs.T
    for part in (np.abs(pairs) @ np.abs(pairs).T == 0, np.eye(count, dtype=bool)):
        assert np.linalg.norm((found - expected)[part]) < 0.01 * np.linalg.norm(expected[part])
