import numpy as np
import pytest

import polyeit
from polyeit_studies.datasets import data_folder

QUICK = {"fit.probes": 0, "fit.corrections": 0}
ZIGZAG = {"boundary.height": 30, "electrodes.z": [20, 10]}


def centre_of(found, field, near=True):
    """The centroid of the cells past half the peak."""
    field = (field - field.median()).where(near, 0)
    weights = found.volume * field * (field > field.max() / 2)
    return np.average(np.c_[found.x, found.y, found.z], axis=0, weights=weights)


def is_refused_as_a_plane(data):
    try:
        polyeit.reconstruct(data, overrides=QUICK)
    except polyeit.InputError as refusal:
        assert "boundary.height" in str(refusal)
        return True
    return False


def pail(name):
    if not (path := data_folder() / "pail" / f"avgdata_{name}.mat").is_file():
        pytest.skip("the pails are not at hand")
    return path


def test_a_zigzag_finds_a_spot_and_its_height_in_an_oval():
    given = ZIGZAG | QUICK | {"conductivity.rings": 5, "electrodes.height": 2}
    turn, spot = np.linspace(0, 2 * np.pi, 40, endpoint=False), np.array([-4, 7, 18])

    def conductivity(*point):
        return 0.3 * np.exp(np.exp(-np.sum((np.stack(point, -1) - spot) ** 2, -1) / 32))

    oval = np.c_[18.5 * np.cos(turn), 16.5 * np.sin(turn)]
    made = polyeit.simulate(conductivity, overrides=given, outline=oval, noise=2e-4)
    found = polyeit.reconstruct(made, overrides=given)
    assert np.linalg.norm(centre_of(found, np.log(found.conductivity)) - spot) < 2
    assert np.ptp(found.boundary_x.values) - np.ptp(found.boundary_y.values) > 2
    assert (
        np.mean((found.electrode_z_low < [20, 10] * 8) & (found.electrode_z_high > [20, 10] * 8))
        > 0.8
    )
    assert float(found.volume.sum()) == pytest.approx(30 * np.pi * 18.5 * 16.5, rel=0.1)
    assert "area" not in found


@pytest.mark.parametrize(("height", "refused"), [(35, True), (4, False)])
def test_a_plane_fit_refuses_a_deep_body(height, refused):
    given = {"boundary.height": height}
    made = polyeit.simulate(0.3, overrides=given, currents="adjacent", noise=1e-4)
    assert is_refused_as_a_plane(made) == refused


def test_the_empty_pail_is_flat_only_as_a_solid():
    empty = f"{pail('ph1t1')}:vvRef"
    assert (
        np.log(polyeit.reconstruct(empty, params="pail", overrides=QUICK).conductivity).std() < 0.15
    )
    assert is_refused_as_a_plane(empty)


@pytest.mark.parametrize(
    ("name", "given", "case", "balls"),
    [("ph1t1", {}, 3, [(0, 7, 13), (7, 0, 13)]), ("ph2t1", ZIGZAG, 3, [(7, 0, 10), (0, 7, 10)])],
)
def test_the_balls_in_the_pails_are_found(name, given, case, balls):
    path = pail(name)
    found = polyeit.reconstruct(
        f"{path}:vvAvg{case}", params="pail", overrides=given | QUICK, reference=f"{path}:vvRef"
    )
    places = np.c_[found.x, found.y, found.z]
    nearest = np.linalg.norm(places[:, None] - balls, axis=2).argmin(axis=1)
    for number, ball in enumerate(balls):
        assert np.linalg.norm(centre_of(found, -found.log_change, nearest == number) - ball) < 3


def test_a_poorly_conducting_side_of_a_solid_is_no_dead_electrode():
    given = {"boundary.height": 15, "electrodes.count": 8}
    made = polyeit.simulate(lambda x, y, z: 0.3 * np.exp(x / 30), overrides=given)
    found = polyeit.reconstruct(made, overrides=given | QUICK | {"conductivity.rings": 3})
    assert not [warning for warning in found.attrs["warnings"] if "dead" in warning]
