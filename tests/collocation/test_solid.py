import shutil

import numpy as np
import pytest
import xarray as xr

import polyeit
from polyeit.imaging.offline.job import Job
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.common import InputError
from polyeit.numerics.forward.resistance import relative_error
from polyeit.numerics.forward.solid import SolidModel
from polyeit.numerics.inverse.priors.gaussian import draw, prior_factor

TINY = {
    "boundary.height": 8,
    "boundary.splines": 4,
    "electrodes.count": 8,
    "electrodes.width": 3,
    "electrodes.height": 2,
    "electrodes.z": [5, 3],
    "conductivity.rings": 2,
    "conductivity.layers": 2,
    "prior.correlation_length": 12,
}
SETTINGS = load_settings(None, TINY)
SETUP = SETTINGS.setup
FACTOR = prior_factor(SETUP, SETTINGS.prior)


def build(folder):
    solved = polyeit.solve_nodes(polyeit.Model(overrides=TINY), out=folder / "collocation.zarr")
    polyeit.project(folder / "collocation.zarr", out=folder / "surrogate.zarr")
    return solved.computed


def load_surrogate(store):
    return polyeit.Surrogate.open(store).expansion


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solid")
    build(folder)
    return folder


def test_the_second_order_terms_bring_it_within_a_percent(built):
    surrogate, model = load_surrogate(built / "surrogate.zarr"), SolidModel(SETUP)
    ys = draw(FACTOR, 6, np.random.default_rng(5)) / 2
    exact = np.array([model.resistance(y) for y in ys])
    centre, slope = model.linearise(np.zeros(SETUP.size))
    assert max(map(relative_error, surrogate.resistance(ys), exact)) < 0.01
    error = relative_error(surrogate.resistance(ys / 4), [model.resistance(y / 4) for y in ys])
    assert error < relative_error(surrogate.resistance(ys), exact) / 16
    assert relative_error(surrogate.linearise(0 * ys[0])[1], slope) < 1e-9
    assert relative_error(surrogate.resistance(0 * ys[0]), centre) < 1e-12


def test_it_holds_for_complex_materials(built):
    surrogate = load_surrogate(built / "surrogate.zarr")
    y, phase = draw(FACTOR, 2, np.random.default_rng(6)) / 3
    y = y + 1j * phase * (np.arange(SETUP.size) < SETUP.materials)
    value, slope = surrogate.linearise(y)
    assert relative_error(value.imag, SolidModel(SETUP).resistance(y).imag) < 0.03
    difference = surrogate.resistance(y + 1e-3 * phase) - surrogate.resistance(y - 1e-3 * phase)
    assert relative_error(2e-3 * slope @ phase, difference) < 1e-3


def test_an_image_on_it_is_the_image_on_finite_elements(built):
    made = polyeit.simulate(lambda x, y, z: 0.3 * np.exp(x / 40 + z / 20), overrides=TINY)
    quick = TINY | {"fit.probes": 0}
    own = polyeit.reconstruct(made, surrogate=built / "surrogate.zarr", overrides=quick)
    other = polyeit.reconstruct(made, overrides=quick)
    assert own.attrs["model"] == "reduced centred surrogate"
    assert np.abs(np.log(own.conductivity / other.conductivity) / other.log_std).max() < 0.5


def test_only_a_lost_chunk_is_solved_again(built, tmp_path):
    folder = shutil.copytree(built, tmp_path / "copy")
    assert build(folder) == 0
    (folder / "collocation.zarr/nodes/c/1/0/0/0").write_bytes(b"damaged")
    (folder / "surrogate.zarr/quadratic/c/0/0/0").unlink()
    with pytest.raises(InputError, match="damaged"):
        load_surrogate(folder / "surrogate.zarr")
    assert build(folder) == 1
    for name in ("collocation.zarr", "surrogate.zarr"):
        xr.testing.assert_allclose(xr.open_zarr(folder / name), xr.open_zarr(built / name))


def test_the_stores_know_their_prior_up_to_a_rotation(built):
    stores = [xr.open_zarr(built / name) for name in ("collocation.zarr", "surrogate.zarr")]
    job = Job(SETTINGS)
    assert stores[1].nbytes < job.design.sizes(job.directions)[1]
    turn = np.linalg.qr(np.random.default_rng(0).random((FACTOR.shape[1],) * 2))[0]
    assert Job(SETTINGS, job.directions @ turn).recipe.fingerprint == stores[0].attrs["fingerprint"]
    assert Job(SETTINGS, 2 * job.directions).recipe.differences(job.recipe) == "directions"


def test_a_grid_serves_a_solid_too():
    model = polyeit.Model(overrides=TINY)
    first, second = (polyeit.collocate(model, directions=FACTOR[:, :2], order=k) for k in (1, 2))
    assert second.error < first.error / 5


def test_more_workers_than_the_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"total": 2e9}))
    Job(SETTINGS).require_room(None)
    with pytest.raises(InputError, match=r"GB of memory.*cluster.workers"):
        Job(SETTINGS.with_values({"cluster.workers": 256})).require_room(None)
