"""A mesh goes through the same fit, files and surrogate as any other body."""

import json
import re

import meshio
import numpy as np
import pytest
import xarray as xr
from skfem.io.meshio import to_meshio

import polyeit
from polyeit.numerics.geometry.box import act5_box
from tests.meshes import SHEET_CENTRES, sheet

SHEET = {
    "boundary.mesh": sheet(),
    "electrodes.centres": SHEET_CENTRES,
    "electrodes.width": 1.5,
    "conductivity.cells": 300,
    "fit.probes": 1,
}
HELD = {"prior.shape": 0, "prior.electrodes": 0}


def spot(*centre, log=1.0):
    def conductivity(*axes):
        squares = sum((axis - at) ** 2 for axis, at in zip(axes, centre, strict=True))
        return 0.3 * np.exp(log * np.exp(-squares / 8))

    return conductivity


def peak(image, values):
    places = np.column_stack([image[axis] for axis in "xyz" if axis in image])
    contrast = np.asarray(values - np.median(values))
    sizes = image["volume" if "z" in image else "area"].values
    return np.average(places, axis=0, weights=sizes * contrast * (contrast > contrast.max() / 2))


def electrodes(image):
    points = np.column_stack([image[f"electrode_{axis}"] for axis in "xyz" if axis in image])
    return points - points.mean(axis=0)


@pytest.fixture(scope="module")
def data():
    return polyeit.simulate(spot(5, 4), overrides=SHEET, noise=2e-4)


def test_a_solid_of_the_wrong_shape_is_corrected_and_stored_whole(tmp_path):
    true, options = act5_box(divisions=2), {"conductivity.cells": 150, "fit.probes": 1}
    made = polyeit.simulate(0.3, overrides={"boundary.mesh": true} | options, noise=2e-4)
    options["boundary.mesh"] = act5_box((19, 23, 17), divisions=2)
    found = polyeit.reconstruct(made, overrides=options, out=tmp_path)
    held = polyeit.reconstruct(made, overrides=options | HELD)
    free, fixed = (np.abs(electrodes(r) - electrodes(made.truth)).max() for r in (found, held))
    assert free < fixed / 4
    assert np.array_equal(held.node_position, held.given_node_position)
    assert np.all((found.electrode_z_low < found.electrode_z) & (found.log_std > 0))

    stored = xr.open_zarr(tmp_path / "result.zarr")
    assert stored.format_version == 3 and polyeit.plot(stored).axes
    assert json.loads((tmp_path / "summary.json").read_bytes())["warnings"] == []
    grid = meshio.read(tmp_path / "result.vtu")
    assert grid.points == pytest.approx(found.node_position.values)
    assert "tetrahedra" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_sheets_wrong_proportions_are_corrected_unless_it_may_not_stretch(tmp_path):
    scales = np.array([1.2, 0.85])
    true = {"boundary.mesh": sheet().scaled(scales), "electrodes.centres": SHEET_CENTRES * scales}
    made = polyeit.simulate(0.3, overrides=SHEET | true, noise=2e-4)
    held = polyeit.reconstruct(made, overrides=SHEET | {"boundary.stretches": False})
    assert "far from the mesh's" in "".join(held.warnings)
    options = SHEET | {"electrodes.height": 2}
    found = polyeit.reconstruct(made, overrides=options, out=tmp_path)
    width, depth = np.ptp(found.node_position.values, axis=0)
    assert width / depth == pytest.approx(1.2 / 0.85, rel=0.05) and not found.warnings
    assert re.search(r"Thickness.{,30}>2 cm", (tmp_path / "report.html").read_text("utf-8"), re.S)


def test_an_electrode_that_has_slid_is_followed():
    slid = [(-5.6, -10), *SHEET_CENTRES[1:]]
    made = polyeit.simulate(0.3, overrides=SHEET | {"electrodes.centres": slid}, noise=2e-4)
    found = polyeit.reconstruct(made, overrides=SHEET)
    assert float(found.electrode_x[0]) == pytest.approx(-5.6, abs=0.15)


@pytest.mark.parametrize("kind", ["smooth", "sharp", "tv"])
def test_every_prior_places_a_spot_in_a_sheet_with_a_hole(data, kind):
    found = polyeit.reconstruct(data, overrides=SHEET | {"prior.kind": kind})
    assert peak(found, np.log(found.conductivity)) == pytest.approx([5, 4], abs=0.7)
    assert kind == "smooth" or found.label[found.conductivity.argmax("cell")] == 2


@pytest.mark.parametrize("shared", [True, False])
def test_a_series_follows_a_spot_against_a_reference(shared, tmp_path):
    places = [(5, 4), (5, 0), (5, -4)]
    bodies = [0.3, *(spot(*place) for place in places)]
    empty, *frames = (
        polyeit.simulate(body, overrides=SHEET, noise=2e-4, seed=k) for k, body in enumerate(bodies)
    )
    series = empty.with_voltages(np.array([frame.voltages for frame in frames]))
    options = SHEET | {"fit.share_geometry": shared}
    found = polyeit.reconstruct(series, overrides=options, reference=empty, out=tmp_path)
    assert ("frame" in found.node_position.dims) != shared and found.element_nodes.ndim == 2
    for frame, place in enumerate(places):
        image = found.isel(frame=frame)
        assert peak(image, image.log_change) == pytest.approx(place, abs=0.7)


def test_a_spot_shows_in_the_phase_alone():
    made = polyeit.simulate(spot(-5, 4, log=0.2j), overrides=SHEET, noise=1e-4)
    found = polyeit.reconstruct(made, overrides=SHEET | {"conductivity.complex": True})
    assert peak(found, found.phase) == pytest.approx([-5, 4], abs=0.7)


def test_a_surrogate_is_accurate_and_needs_no_mesh_file(data, tmp_path):
    to_meshio(sheet()).write(file := tmp_path / "sheet.vtk")
    options = SHEET | {"boundary.mesh": file, "prior.correlation_length": 4}
    options["boundary.stretches"] = True
    exact, store = polyeit.Model(overrides=options), tmp_path / "surrogate.zarr"
    polyeit.collocate(exact, out=store)
    factor = exact.prior_factor
    file.unlink()

    model = polyeit.Model(surrogate=store)
    y = np.random.default_rng(0).standard_normal((5, factor.shape[1])) @ factor.T / 2
    expected = exact.predict(y, data)
    assert np.linalg.norm(model.predict(y, data) - expected) < 0.01 * np.linalg.norm(expected)
    assert model.body(y[0]).node_position.equals(exact.body(y[0]).node_position)
    found = polyeit.reconstruct(data, surrogate=store)
    assert peak(found, np.log(found.conductivity)) == pytest.approx([5, 4], abs=0.7)
    other = {"boundary.mesh": sheet(10), "electrodes.centres": SHEET_CENTRES, "electrodes.width": 2}
    assert polyeit.reconstruct(data, surrogate=store, overrides=other).model == "finite elements"
    with pytest.raises(polyeit.InputError, match="another body"):
        polyeit.Model(surrogate=store, overrides=other)

    root = store / "zarr.json"
    assert json.loads(root.read_bytes())["attributes"]["format_version"] == 4
    root.write_text(re.sub(r'("mesh": "UEs.{200})', r"\1AAAA", root.read_text()))
    with pytest.raises(polyeit.InputError, match="damaged"):
        polyeit.Model(surrogate=store)
