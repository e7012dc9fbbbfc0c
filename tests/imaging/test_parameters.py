"""A single image's `parameters` give its body back through `Model.body`."""

import numpy as np
import pytest
import xarray as xr

import polyeit
from tests.meshes import disk

QUICK = {"fit.probes": 0, "fit.corrections": 0}
PLANE = {"electrodes.count": 8, "conductivity.rings": 3, "electrodes.direction": "clockwise"}
SOLID = PLANE | {"boundary.height": 12, "electrodes.z": [8, 4], "conductivity.layers": 2}


def slope(x, y, z=0):
    return 0.5 + x / 100


def assert_gives_its_body(found, model):
    body = model.body(found.parameters)
    assert {"conductivity", "contact_impedance", "x", "electrode_x"} <= set(body)
    xr.testing.assert_allclose(body, found[list(body)], rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(
    ("told", "phase"),
    [
        (PLANE, 1),
        (PLANE | {"prior.kind": "sharp"}, 1),
        (PLANE | {"conductivity.complex": True}, np.exp(0.2j)),
        (SOLID, 1),
        ({"boundary.mesh": disk(3), "conductivity.cells": 30}, 1),
    ],
    ids=["plane", "sharp", "complex", "solid", "mesh"],
)
def test_the_body_of_the_stored_parameters_is_the_reported_one(told, phase, tmp_path):
    made = polyeit.simulate(lambda *at: phase * slope(*at), overrides=told, mesh="paper")
    polyeit.reconstruct(made, overrides=told | QUICK, out=tmp_path)
    found = xr.open_zarr(tmp_path / "result.zarr", chunks=None).load()
    mesh = {key: value for key, value in told.items() if key == "boundary.mesh"}
    for settings in (told, found.settings | mesh):
        assert_gives_its_body(found, polyeit.Model(overrides=settings))


def test_the_results_settings_make_the_model_that_the_readings_chose():
    made = polyeit.simulate(slope, overrides=PLANE, mesh="paper")
    found = polyeit.reconstruct(made, overrides=QUICK | {"conductivity.rings": 3})
    assert_gives_its_body(found, polyeit.Model(overrides=found.settings))


def test_they_leave_out_the_effective_width_and_the_tilt():
    made = polyeit.simulate(slope, overrides=PLANE | {"electrodes.width": 3}, noise=1e-4)
    model = polyeit.Model(overrides=PLANE)

    def fitted(width, tilt):
        found = polyeit.reconstruct(
            made, overrides=PLANE | {"prior.width": width, "prior.tilt": tilt}
        )
        assert_gives_its_body(found, model)
        apart = model.predict(found.parameters, made) - found.predicted.values
        return found, np.linalg.norm(apart) / np.linalg.norm(made.voltages)

    (_, neither), (wide, widened), (_, tilted) = fitted(0, 0), fitted(0.2, 0), fitted(0, 0.2)
    assert wide.effective_width > 1.01
    assert 3 * neither < min(widened, tilted)


def test_a_series_has_none(tmp_path):
    made = polyeit.simulate(slope, overrides=PLANE, mesh="paper")
    series = made.with_voltages(np.outer([1, 1.01, 1.02], made.voltages))
    for out in (None, tmp_path):
        assert "parameters" not in polyeit.reconstruct(series, overrides=PLANE | QUICK, out=out)
