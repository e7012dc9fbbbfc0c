"""`polyeit.collocate` and `polyeit.Surrogate`, as a user calls them."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import helmert

import polyeit
from polyeit import InputError

SMALL = {"electrodes.count": 8, "conductivity.rings": 2, "boundary.splines": 4}
SMALL |= {"electrodes.height": 3, "fit.probes": 0}
MODEL = polyeit.Model(overrides=SMALL)
EIGHT = np.sqrt(12) * MODEL.prior_factor[:, [1, 2, 3, 4, -14, -11, -10, -1]]
PAIRS = np.eye(8) - np.roll(np.eye(8), 1, axis=0)
PATTERNS = polyeit.Measurement.from_patterns(PAIRS, PAIRS, np.zeros((8, 8)))


def draws(count, directions=EIGHT):
    return np.random.default_rng(7).uniform(-0.5, 0.5, (count, directions.shape[1])) @ directions.T


def missed(surrogate, y):
    found, exact = (m.predict(y, PATTERNS) for m in (polyeit.Model(surrogate=surrogate), MODEL))
    return np.median(np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1))


def chunks(store):
    return {path: path.stat().st_mtime_ns for path in Path(store).rglob("values_*/c/*/0")}


@pytest.fixture(scope="module")
def orders(tmp_path_factory):
    """Orders 1 to 3, built in turn into one store."""
    store, found, solved = tmp_path_factory.mktemp("grid") / "grid.zarr", [], {}
    for order in (1, 2, 3):
        found.append(polyeit.collocate(MODEL, directions=EIGHT, order=order, out=store))
        assert solved.items() < (solved := chunks(store)).items()
    return store, found


def test_the_error_falls_fivefold_with_each_order(orders):
    errors = [missed(surrogate, draws(30)) for surrogate in orders[1]]
    assert [surrogate.nodes for surrogate in orders[1]] == [17, 145, 849]
    assert errors[0] > 5 * errors[1] > 25 * errors[2]
    assert [surrogate.error for surrogate in orders[1]] == pytest.approx(errors, rel=0.6)


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_the_terms_and_the_solves(orders):
    terms, solves = xr.open_zarr(orders[0]), xr.open_zarr(orders[0], group="solves")
    np.testing.assert_array_equal(terms.coefficient, orders[1][2].coefficients.coefficient)
    assert terms.attrs["format_version"] == 4 and terms.attrs["grid"]["order"] == 3
    assert [solves.sizes[f"node_{number}"] for number in (1, 2, 3)] == [17, 128, 704]


def test_a_fit_needs_no_solves_and_a_surrogate_pickles(orders, tmp_path):
    store = shutil.copytree(orders[0], tmp_path / "copy", ignore=shutil.ignore_patterns("solves"))
    copy = pickle.loads(pickle.dumps(polyeit.Surrogate.open(store)))
    assert missed(copy, draws(3)) == missed(orders[1][2], draws(3))


def test_a_lower_order_and_a_logarithm_reuse_the_solves(orders, tmp_path):
    before = chunks(store := shutil.copytree(orders[0], tmp_path / "copy"))
    logarithm = polyeit.collocate(MODEL, directions=EIGHT, order=2, log=True, out=store)
    assert chunks(store) == before and logarithm.error < orders[1][1].error
    assert logarithm.coefficients.of == "log R"


def test_moments_agree_with_monte_carlo(orders):
    surrogate = orders[1][2]
    voltages = polyeit.Model(surrogate=surrogate).predict(draws(20_000), PATTERNS)
    assert np.all(abs(surrogate.mean(PATTERNS) - voltages.mean(0)) < 4 * voltages.std(0) / 141)
    np.testing.assert_allclose(surrogate.variance(PATTERNS), voltages.var(axis=0), rtol=0.05)


def test_an_idle_direction_has_no_sobol_index():
    idle = np.c_[EIGHT[:, 0], np.zeros(MODEL.size), EIGHT[:, 0] / 3]
    surrogate = polyeit.collocate(MODEL, directions=idle, order=2)
    total = surrogate.sobol()["total"].values
    assert total == pytest.approx([0.9, 0, 0.1], abs=0.01)
    assert surrogate.sobol({"both": [0, 2]})["first"].item() == pytest.approx(1)
    with pytest.raises(InputError, match="shares a direction"):
        surrogate.sobol({"a": [0], "b": slice(0, 2)})


@pytest.mark.parametrize("request_", [{}, {"order": 1, "log": True}])
def test_other_surrogates_say_how_to_get_moments(request_):
    surrogate = polyeit.collocate(MODEL, directions=EIGHT, **request_)
    for ask in (surrogate.sobol, lambda: surrogate.mean(PATTERNS)):
        with pytest.raises(InputError, match=r"collocate\(model, order=2\)"):
            ask()


def test_an_adaptive_grid_grows_on_its_solves_and_repairs_them(tmp_path):
    store, uneven = tmp_path / "adaptive.zarr", EIGHT * 0.6 ** np.arange(8)
    polyeit.collocate(MODEL, directions=uneven, nodes=60, out=store)
    before = chunks(store)
    grown = polyeit.collocate(MODEL, directions=uneven, nodes=145, out=store)
    assert before.items() < chunks(store).items() and grown.nodes == 145
    assert grown.error < polyeit.collocate(MODEL, directions=uneven, order=2).error / 3
    (store / "solves/indices_2/c/0/0/0").write_bytes(b"damaged")
    (store / "solves/values_1/c/0/0").unlink()
    shutil.rmtree(store / "coefficient")
    again = polyeit.collocate(MODEL, directions=uneven, nodes=145, out=store)
    xr.testing.assert_allclose(again.coefficients, grown.coefficients)


@pytest.mark.parametrize("change", [lambda d: -d, lambda d: d[:, ::-1], lambda d: d * 1.0001])
def test_other_directions_reuse_nothing_and_lose_nothing(tmp_path, change):
    store, two = tmp_path / "nodes.zarr", EIGHT[:, :2]
    first = polyeit.solve_nodes(MODEL, directions=two, order=1, out=store)
    other = polyeit.solve_nodes(MODEL, directions=change(two), order=1, out=store)
    assert other.computed == first.chunks
    np.testing.assert_array_equal(xr.open_zarr(store).directions, change(two))
    assert (
        polyeit.solve_nodes(MODEL, directions=two * (1 + 2e-16), order=1, out=store).computed == 0
    )
    assert polyeit.project(store).nodes == 5


@pytest.mark.parametrize("request_", [{}, {"order": 1}, {"nodes": 250, "log": True}])
def test_every_surrogate_images_and_samples_as_finite_elements_do(request_):
    made = polyeit.simulate(lambda x, y: 0.3 * np.exp(x / 30), overrides=SMALL)
    found = polyeit.reconstruct(made, surrogate=polyeit.collocate(MODEL, **request_), samples=100)
    exact = polyeit.reconstruct(made, overrides=SMALL)
    assert "surrogate" in found.model and found.sampling["draws"] >= 100
    assert np.abs(np.log(found.conductivity / exact.conductivity) / exact.log_std).max() < 0.5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"directions": np.eye(MODEL.size), "order": 6}, r"44 directions has [\d,]{11,} nodes"),
        ({"nodes": 10**9}, "1,000,000,000 nodes"),
        ({"directions": EIGHT, "order": 30}, r"has [\d,]{11,} nodes"),
        ({"directions": EIGHT[:, :1], "order": 9}, "limit is 8"),
        ({"directions": EIGHT, "nodes": 5}, "at least 9 nodes"),
        ({"order": 2, "nodes": 99}, "not both"),
        ({"order": 1.5}, "whole number"),
        ({"log": False}, "always expands log R"),
        ({"directions": EIGHT.T, "order": 1}, r"expected \(44, d\)"),
        ({"directions": EIGHT * np.nan}, "finite real"),
    ],
)
def test_a_faulty_request_is_refused_before_anything_is_written(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        polyeit.collocate(MODEL, out=tmp_path / "store.zarr", **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("coordinate", "length"), [(-1, 50), (-9, 50), (3, 1e4)])
def test_a_node_that_is_no_body_names_its_direction(tmp_path, coordinate, length):
    directions = EIGHT[:, :3].copy()
    directions[coordinate, 1] = length
    with pytest.raises(InputError, match="along direction 1 "):
        polyeit.collocate(MODEL, directions=directions, order=2, out=tmp_path / "store.zarr")
    with pytest.raises(InputError, match="unfinished"):
        polyeit.Surrogate.open(tmp_path / "store.zarr")


def test_the_command_builds_a_store_that_images(tmp_path):
    told = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    command = [sys.executable, "-m", "polyeit", "collocate", "quick", "--out", tmp_path / "s.zarr"]
    done = subprocess.run(
        [*command, "--nodes", "150", "--log", *told], capture_output=True, text=True
    )
    assert "from 150 nodes" in done.stdout, done.stderr
    found = polyeit.reconstruct(
        polyeit.simulate(0.3, overrides=SMALL), surrogate=tmp_path / "s.zarr"
    )
    assert found.model == "logarithmic sparse-grid surrogate of 150 nodes"
    assert found.conductivity.values == pytest.approx(0.3, rel=0.1)


def test_the_default_directions_have_groups_of_their_own():
    surrogate = polyeit.collocate(MODEL, order=1)
    assert surrogate.sobol(MODEL.prior_groups)["first"].sum() == pytest.approx(1)
    moved = MODEL.prior_factor[:, MODEL.prior_groups["shape"]].any(axis=1)
    assert np.array_equal(np.flatnonzero(moved), np.r_[MODEL.groups["shape"]])
    for groups in (MODEL.groups, [[0, 1]]):
        with pytest.raises(InputError, match="directions"):
            surrogate.sobol(groups)


def test_the_documented_series_gives_the_mean_voltages(orders):
    surrogate, upper = polyeit.project(orders[0]), np.zeros((7, 7))
    upper[np.triu_indices(7)] = surrogate.coefficients.coefficient[0]
    mean = (upper + upper.T) / np.where(np.eye(7), 2, np.sqrt(2))
    outer = helmert(8).T @ surrogate.coefficients.correction.values
    wanted = np.vecdot(PATTERNS.measures, PATTERNS.currents / 3 @ outer @ mean @ outer.T)
    np.testing.assert_allclose(surrogate.mean(PATTERNS), wanted)


def test_an_adaptive_grid_in_one_direction_takes_few_rounds(tmp_path):
    built = polyeit.collocate(MODEL, directions=EIGHT[:, :1], nodes=300, out=tmp_path / "s")
    assert built.nodes == 257 and built.error < 1e-12
    assert len(list(tmp_path.glob("s/solves/values_*"))) < 14


def test_the_quadratic_refuses_directions_that_leave_no_body():
    with pytest.raises(InputError, match="shorten the directions"):
        polyeit.collocate(MODEL, directions=300 * EIGHT)
