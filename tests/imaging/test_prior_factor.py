"""`prior_factor=` is the fixed Gaussian prior that it says it is."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import least_squares

import polyeit

SMALL = {"electrodes.count": 8, "conductivity.rings": 3, "boundary.splines": 4}
LEVEL = 0.002
STATED = SMALL | {"noise.level": LEVEL}
PAIRS = np.eye(8) - np.roll(np.eye(8), 1, axis=0)
PATTERNS = polyeit.Measurement.from_patterns(PAIRS, PAIRS, np.zeros((8, 8)))


@pytest.fixture(scope="module")
def model():
    return polyeit.Model(overrides=SMALL)


@pytest.fixture(scope="module")
def factor(model):
    """Every column moves the cells, the contacts and the geometry together."""
    mixing = np.random.default_rng(0).normal(size=(model.prior_factor.shape[1], 10))
    return model.prior_factor @ mixing / 8


def readings(model, y, seed=1):
    voltages = model.predict(y, PATTERNS)
    noise = LEVEL * np.ptp(voltages) * np.random.default_rng(seed).normal(size=voltages.shape)
    return PATTERNS.with_voltages(voltages + noise)


@pytest.fixture(scope="module")
def data(model, factor):
    return readings(model, factor @ np.random.default_rng(2).normal(size=10))


def logs(body):
    return np.log(body.conductivity.values)


def test_the_image_and_its_error_bars_are_those_of_an_independent_minimisation(model, factor, data):
    noise = LEVEL * np.ptp(data.voltages)

    def residual(x):
        return np.append((model.predict(factor @ x, data) - data.voltages) / noise, x)

    fit = least_squares(residual, np.zeros(10), diff_step=1e-4)
    body = model.body(factor @ fit.x)
    root = np.linalg.cholesky(np.linalg.inv(fit.jac.T @ fit.jac))
    moves = [logs(model.body(factor @ (fit.x + step))) - logs(body) for step in root.T]
    std = np.linalg.norm(moves, axis=0)

    image = polyeit.reconstruct(data, overrides=STATED | {"fit.probes": 0}, prior_factor=factor)

    assert np.sqrt(np.mean((logs(body) - logs(model.body(0 * factor[:, 0]))) ** 2 / std**2)) > 3
    assert (np.abs(logs(image) - logs(body)) < 0.5 * std).all()
    assert image.log_std.values == pytest.approx(std, rel=0.05)
    # The image's own x, from its cells, explains its contacts too. A fit stops within 2 of the
    # least cost, where a draw from the posterior would cost 10 more.
    zero, *units = (model.body(y) for y in np.eye(11, 10, -1) @ factor.T)
    by_x = np.transpose([logs(unit) - logs(zero) for unit in units])
    x = np.linalg.lstsq(by_x, logs(image) - logs(zero))[0]
    contacts = model.body(factor @ x).contact_impedance.values
    assert image.contact_impedance.values == pytest.approx(contacts, rel=1e-5)
    assert residual(x) @ residual(x) < 2 * fit.cost + 2
    assert image.attrs["circumference"] == pytest.approx(float(body.circumference), rel=0.002)
    assert any("prior_factor" in note for note in image.notes)


@pytest.mark.parametrize("overrides", [SMALL, STATED])
def test_the_body_stays_in_the_span_of_the_factor(model, data, overrides):
    cells = np.zeros((model.size, 1))
    cells[:3] = 0.3
    image = polyeit.reconstruct(data, overrides=overrides, prior_factor=cells.tolist())
    expected = model.body(np.zeros(model.size))
    change = logs(image) - logs(expected)
    assert change[:3] == pytest.approx(change[0]) and abs(change[0]) > 1e-3
    assert change[3:] == pytest.approx(0, abs=1e-12)
    assert image.contact_impedance.values == pytest.approx(expected.contact_impedance.values)


def test_the_factor_of_the_papers_prior_gives_the_papers_image(data):
    paper = STATED | {"prior.kind": "paper"}
    factor = polyeit.Model(overrides=paper).prior_factor
    given = polyeit.Reconstructor(overrides=STATED, prior_factor=factor)(data)
    assert logs(given) == pytest.approx(logs(polyeit.reconstruct(data, overrides=paper)), abs=1e-6)


@pytest.mark.parametrize("referenced", [False, True])
def test_a_series_depends_only_on_the_covariance_and_follows_a_change(model, referenced):
    """The geometry is held after the first frame, though every column of one factor moves it."""
    factor, change = model.prior_factor, np.zeros(model.size)
    change[model.groups["conductivity"]] = 0.1
    frames = readings(model, np.array([0 * change, change / 2, change]))
    turn = np.linalg.qr(np.random.default_rng(3).normal(size=(factor.shape[1],) * 2))[0]
    reference = readings(model, 0 * change, seed=4) if referenced else None
    plain, turned = (
        logs(polyeit.reconstruct(frames, overrides=STATED, reference=reference, prior_factor=each))
        for each in (factor, factor @ turn)
    )
    assert turned == pytest.approx(plain, abs=1e-5)
    true = logs(model.body(change)) - logs(model.body(0 * change))
    assert np.mean(turned[2] - turned[0]) == pytest.approx(true.mean(), rel=0.2)


def test_a_series_whose_factor_moves_only_the_geometry_is_refused(model):
    factor = 0.1 * np.eye(model.size)[:, model.groups["shape"]]
    frames = readings(model, np.zeros((2, model.size)))
    with pytest.raises(polyeit.InputError, match="only the geometry"):
        polyeit.reconstruct(frames, overrides=STATED, prior_factor=factor)


def test_a_tape_measure_and_sampling_work_with_it(model, data):
    taped = STATED | {"boundary.circumference": 112, "boundary.radius": [15, 20]}
    image = polyeit.reconstruct(data, overrides=taped, prior_factor=model.prior_factor)
    assert image.attrs["circumference"] == pytest.approx(112, abs=1)
    cells = model.prior_factor[:, 1:3]
    image = polyeit.reconstruct(data, overrides=STATED, prior_factor=cells, samples=50)
    draws = np.log(image.conductivity_draws.values).reshape(-1, image.sizes["cell"])
    assert np.linalg.matrix_rank(draws - draws[0], tol=1e-4) == 2


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("prior.kind", "sharp"),
        ("prior.kind", "tv"),
        ("prior.tilt", 0.1),
        ("conductivity.complex", True),
    ],
)
def test_what_needs_the_settings_own_prior_is_refused_by_name(factor, data, key, value):
    data = data.with_voltages(data.voltages * np.exp(0.1j)) if value is True else data
    with pytest.raises(polyeit.InputError, match="prior_factor") as refusal:
        polyeit.reconstruct(data, overrides=SMALL | {key: value}, prior_factor=factor)
    assert key in str(refusal.value)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda factor: factor.T, "has 10 rows, but y has"),
        (lambda factor: factor[:, 0], r"expected a matrix \(size, n\)"),
        (lambda factor: factor[:, :0], "nothing to fit"),
        (lambda factor: 0 * factor, "nothing to fit"),
        (lambda factor: np.nan * factor, "finite real"),
        (lambda factor: 1j * factor, "finite real"),
        (lambda factor: [[1, 2], [3]], "finite real"),
        (lambda factor: "prior.npy", "finite real"),
        (sparse.csr_array, "dense"),
    ],
)
def test_a_bad_matrix_is_refused(factor, data, spoil, message):
    with pytest.raises(polyeit.InputError, match=f"prior_factor.*{message}"):
        polyeit.reconstruct(data, overrides=SMALL, prior_factor=spoil(factor))
