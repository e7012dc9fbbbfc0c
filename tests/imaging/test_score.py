"""`polyeit.score` against errors that can be worked out by hand."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

import polyeit
from tests.meshes import cylinder, disk

PLANE = {"electrodes.count": 8, "conductivity.rings": 4, "boundary.radius": [9, 11]}
BODIES = {
    "plane": PLANE,
    "solid": PLANE | {"boundary.height": 12, "electrodes.z": [8, 4], "conductivity.layers": 2},
    "triangles": {"boundary.mesh": disk(3), "conductivity.cells": 30},
    "tetrahedra": {"boundary.mesh": cylinder(2), "conductivity.cells": 30},
}


def halves(kind):
    """A body of radius 10 cm whose ln σ is higher by 1 where x > 0."""
    model = polyeit.Model(overrides=BODIES[kind])
    y = np.zeros(model.size)
    y[model.groups["conductivity"]] = (model.body(y).x.values > 0) / np.log(10)
    return model.body(y)


@pytest.mark.parametrize("kind", BODIES)
def test_a_factor_on_the_conductivity_scores_its_log_over_the_true_deviation(kind):
    truth = halves(kind)
    share = np.average(truth.x > 0, weights=truth["volume" if "z" in truth else "area"])
    found = polyeit.score(truth.assign(conductivity=1.2 * truth.conductivity), truth)
    expected = np.log(1.2) / np.sqrt(share * (1 - share))
    assert found == pytest.approx({"conductivity_error": expected, "electrode_error": 0}, abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "radius"), [("plane", 10), ("solid", 10), ("triangles", 10), ("tetrahedra", 9.65)]
)
def test_electrodes_turned_to_and_fro_score_the_sine_of_their_turn(kind, radius):
    """The best overlay shrinks them by the cosine. A ball of 9.65 cm has the cylinder's volume."""
    truth = halves(kind)
    points = (truth.electrode_x + 1j * truth.electrode_y).values
    turned = points * np.exp(0.1j * (-1) ** np.arange(8))
    found = truth.assign(
        electrode_x=("electrode", turned.real), electrode_y=("electrode", turned.imag)
    )
    expected = np.sin(0.1) * np.abs(points).mean() / radius
    assert polyeit.score(found, truth)["electrode_error"] == pytest.approx(expected, rel=0.01)


def test_a_solid_mesh_scores_zero_in_any_pose():
    truth = halves("tetrahedra")
    moved, turn = truth.copy(), Rotation.from_rotvec([0.3, -0.8, 0.5])
    for names in (["x", "y", "z"], ["electrode_x", "electrode_y", "electrode_z"]):
        points = 2 * turn.apply(truth[names].to_array().values.T) + [1, 2, 3]
        moved.update({n: (truth[n].dims, v) for n, v in zip(names, points.T, strict=True)})
    assert list(polyeit.score(moved, truth).values()) == pytest.approx([0, 0], abs=1e-9)


def test_a_fit_is_scored_on_other_cells_than_its_truths():
    fine = PLANE | {"conductivity.rings": 20}
    made = polyeit.simulate(lambda x, y: 0.3 * np.exp(x / 20), overrides=fine, mesh="paper")
    found = polyeit.reconstruct(made, overrides=PLANE | {"fit.probes": 0, "fit.corrections": 0})
    scores = polyeit.score(found, made.truth)
    assert scores["conductivity_error"] < 0.5 and scores["electrode_error"] < 0.03
    with pytest.raises(polyeit.InputError, match="truth is a Simulated; it should be the `truth`"):
        polyeit.score(found, made)


def test_a_uniform_truth_has_only_an_electrode_error():
    found = halves("plane")
    scores = polyeit.score(found, found.assign(conductivity=0 * found.x + 0.3))
    assert np.isnan(scores["conductivity_error"]) and scores["electrode_error"] < 1e-9


def test_bad_input_names_its_cause():
    body = halves("plane")
    for bad, cause in (
        ("result.zarr", "is a str"),
        (xr.Dataset(), "lacks conductivity, x"),
        (body.drop_vars("area"), "lacks area"),
        (body.expand_dims(frame=[1, 2]), "is a series; pick one frame"),
        (body.isel(cell=0), "one whole body"),
        (body.isel(electrode=slice(6)), "6 (electrodes )?in 2"),
        (halves("solid"), "8 (electrodes )?in 3"),
        (body.assign(conductivity=np.nan * body.x), "no conductivity to score"),
        (body.assign(x=body.x.where(body.x > 0)), "finite values of x"),
        (body.assign(conductivity=body.x), "positive conductivity"),
    ):
        for pair in ((bad, body), (body, bad)):
            with pytest.raises(polyeit.InputError, match=cause):
                polyeit.score(*pair)
