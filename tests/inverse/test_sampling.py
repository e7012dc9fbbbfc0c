"""The sampler against posteriors whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from polyeit.numerics.collocation.directions import Contacts
from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.polynomial import Quadratic
from polyeit.numerics.common import InputError
from polyeit.numerics.forward.resistance import relative_error
from polyeit.numerics.geometry.body import InvalidGeometry
from polyeit.numerics.geometry.setup import Setup, even_starts
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.fit import Fit
from polyeit.numerics.inverse.least_squares import minimise
from polyeit.numerics.inverse.models import FitModel, SurrogateModel
from polyeit.numerics.inverse.posterior import curvature, sampling
from polyeit.numerics.inverse.posterior.curvature import Shear, expand
from polyeit.numerics.inverse.posterior.density import Exact
from polyeit.numerics.inverse.posterior.hamiltonian import Sampler, scattered_start
from polyeit.numerics.inverse.posterior.sampling import advise, diagnose, free_quantities, sample
from polyeit.numerics.inverse.priors.blocks import Independent, Prior
from polyeit.numerics.inverse.problem import Problem, Tape

SETUP = Setup(splines=6, starts=even_starts(4), rings=1)
SHAPE, SECOND_ELECTRODE = SETUP.materials, SETUP.groups["electrodes"].start + 1


def prior_of(centre, root):
    return Prior(centre, {"all": Independent(slice(0, len(centre)), basis=root)})


def mode_of(problem):
    return minimise(problem.residual, np.zeros(problem.prior.size), 200).x


def problem_of(linear, target, quadratic=None):
    """r = linear x + quadratic[x, x] − target, where x moves the first few cells."""
    entries, n = linear.shape
    quadratic = np.zeros((entries, n, n)) if quadratic is None else quadratic
    polynomial = Quadratic(np.zeros(entries), linear, quadratic.astype(np.float32))
    model, factor = SurrogateModel(Expansion(polynomial, None)), 0.1 * np.eye(SETUP.size, n)
    return Problem(SETUP, model, factor, prior_of(np.zeros(n), np.eye(n)), np.eye(entries), target)


def estimate_of(problem):
    xi = problem.prior.coordinates(mode_of(problem))
    return Estimate(problem, Fit(xi, problem.prior, None, None), 1.0, None, None, 0.0, 0 * xi)


def banana(noise):
    """x₀ + x₁²/2 is measured as 1, and x₁ turns an electrode into a neighbour at about ±1.2."""
    quadratic = np.array([[[0, 0], [0, 0.5 / noise]]])
    problem = problem_of(np.array([[1 / noise, 0]]), np.array([1 / noise]), quadratic)
    problem.factor[SECOND_ELECTRODE, 1] = 6.0
    return problem


def logarithmic(seed, noise, circumference=None):
    """A random centred surrogate, with a correlated prior and one coordinate frozen."""
    rng, entries, n = np.random.default_rng(seed), 6, 9
    quadratic = 0.01 * rng.standard_normal((entries, n, n))
    polynomial = Quadratic(
        0.1 * rng.standard_normal(entries),
        0.1 * rng.standard_normal((entries, n)),
        (quadratic + quadratic.mT).astype(np.float32),
    )
    model = SurrogateModel(Expansion(polynomial, np.eye(3) + 0.2))
    root = np.insert(np.eye(n - 1) + 0.1 * rng.standard_normal((n - 1, n - 1)), 3, 0, axis=0)
    weights = (np.eye(entries) + 0.1 * rng.standard_normal((entries, entries))) / noise
    factor, centre = 0.2 * rng.standard_normal((SETUP.size, n)), 0.1 * rng.standard_normal(n)
    target = weights @ model.resistance(centre)
    tape = (Tape(SETUP, factor, *circumference),) if circumference else ()
    return Problem(SETUP, model, factor, prior_of(centre, root), weights, target, tape)


def assert_means(values, truth):
    """Each of (chains, draws, count) averages to the truth, within four standard errors."""
    for value, expected in zip(np.moveaxis(values, -1, 0), truth, strict=True):
        ess = min(diagnose(value[..., None])[1], value.size)
        assert ess > 100
        assert value.mean() == pytest.approx(expected, abs=4 * value.std() / np.sqrt(ess))


def test_a_linear_gaussian_posterior_has_its_exact_mean_and_covariance():
    rng = np.random.default_rng(0)
    linear, target = rng.standard_normal((3, 5)) * [[300], [10], [1]], np.array([200, -5, 1.0])
    root = np.insert(np.tril(np.ones((4, 4))) / 2, 2, 0, axis=0)
    problem = replace(problem_of(linear, target), prior=prior_of(np.full(5, 0.3), root))
    prior = root @ root.T
    gain = prior @ linear.T @ np.linalg.inv(linear @ prior @ linear.T + np.eye(3))
    mean = problem.prior.centre + gain @ (target - linear @ problem.prior.centre)
    variances, axes = np.linalg.eigh(prior - gain @ linear @ prior)

    chains = sample(estimate_of(problem), 3000, rng)

    standard = (chains.xi - mean) @ axes[:, 1:] / np.sqrt(variances[1:])
    products = standard[..., None] * standard[..., None, :]
    assert_means(standard, np.zeros(4))
    assert_means(products.reshape(*standard.shape[:2], -1), np.eye(4).ravel())
    assert (chains.xi[..., 2] == 0.3).all()
    assert chains.r_hat < 1.05 and chains.ess > 1000 and not chains.warnings


@pytest.mark.parametrize(
    ("force", "count", "expected_chains"),
    [("quadratic", 2000, 8), ("pullback", 2000, 8), ("jacobians", 1200, 4)],
)
def test_a_curved_posterior_with_a_wall_has_the_moments_of_quadrature(
    force, count, expected_chains, monkeypatch
):
    def moments(x):
        a, b = x[..., 0], x[..., 1]
        return np.stack([a, b, a * a, a * b, b * b, (a + b * b / 2 - 1) ** 2], axis=-1)

    problem = banana(noise := 0.1)
    if force != "quadratic":
        monkeypatch.setattr(curvature, "_MISSED", -1)
        monkeypatch.setattr(sampling, "_ENERGY_ERROR", -1)
    if force == "jacobians":
        problem = replace(problem, model=FitModel(problem.model.linearise))
    axis, geometry = np.linspace(-5, 5, 601), problem.factor[SHAPE:]
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    table = moments(grid)
    weights = np.exp(-(table[..., 5] / noise**2 + table[..., 2] + table[..., 4]) / 2)
    inside = SETUP.admits(np.outer(axis, geometry[:, 1]))
    assert 0.1 < weights[:, ~inside].sum() / weights.sum() < 0.5

    chains = sample(estimate_of(problem), count, np.random.default_rng(1))

    assert len(chains.xi) == expected_chains
    assert SETUP.admits(chains.xi @ geometry.T).all()
    assert_means(moments(chains.xi), np.average(table, (0, 1), weights * inside))


def test_a_wrong_guide_adds_no_bias():
    guide = Exact(problem_of(np.eye(1), np.ones(1)))

    rng = np.random.default_rng(2)
    starts = rng.standard_normal((20, 1))
    sampler = Sampler(lambda points: np.vecdot(points, points) / 2, guide, np.zeros(1), starts, 50)
    for _ in range(10):
        sampler.warm_up(rng)
    draws = np.empty((20, 200))
    for draw in draws.T:
        sampler.advance(rng)
        draw[:] = sampler.points[:, 0]
    assert_means(np.dstack([draws, draws**2]), [0, 1])


def test_starts_are_wider_than_the_posterior_in_stiff_and_soft_directions():
    problem, rng = problem_of(np.array([[10.0, 0]]), np.zeros(1)), np.random.default_rng(3)
    starts = [scattered_start(problem.residual, np.zeros(2), rng) for _ in range(200)]
    assert (np.std(starts, axis=0) > 1.25 * np.array([101**-0.5, 1])).all()


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([None, (108.0, 0.5)]))
def test_the_batched_energy_and_gradient_are_those_of_the_residual(seed, batched, circumference):
    problem = logarithmic(seed, 0.01, circumference)
    if not batched:
        problem = replace(problem, model=FitModel(problem.model.linearise))
    points = np.random.default_rng(seed).standard_normal((5, 8)) * [[0.3], [0.3], [1], [3], [10]]
    found, gradients = Exact(problem)(points)
    assert Exact(problem).energies(points) == pytest.approx(found, rel=1e-4)
    for x, energy, gradient in zip(points, found, gradients, strict=True):
        if not problem.admits(problem.prior.coordinates(x)):
            assert energy == np.inf
            continue
        residual, jacobian = problem.residual(x)
        assert energy == pytest.approx((residual @ residual + x @ x) / 2, rel=1e-4)
        assert relative_error(gradient, residual @ jacobian + x) < 1e-4


def test_the_gradient_of_a_complex_bodys_energy_is_its_finite_difference():
    problem, rng = logarithmic(1, 0.1), np.random.default_rng(1)
    turned = problem.model.along(np.diag(np.exp(1j * rng.uniform(0, 1, 9))))
    exact = Exact(replace(problem, model=turned, target=problem.target * np.exp(0.1j)))
    points, steps = 0.3 * rng.standard_normal((4, 8)), 1e-3 * rng.standard_normal((4, 8))
    rise = (exact.energies(points + steps) - exact.energies(points - steps)) / 2
    assert np.vecdot(exact(points)[1], steps) == pytest.approx(rise, rel=1e-3)


def test_a_body_that_the_elements_cannot_mesh_costs_only_its_own_chain():
    def linearise(x):
        if x[0] > 1:
            raise InvalidGeometry("the mesh folds")
        return x, np.eye(2)

    exact = Exact(replace(problem_of(np.eye(2), np.zeros(2)), model=FitModel(linearise)))
    points = np.array([[0.5, 0], [2, 0], [0, 1]])
    assert exact(points)[0].tolist() == exact.energies(points).tolist() == [0.25, np.inf, 1]


def test_a_quadratic_whose_paths_would_be_refused_gives_way_to_the_exact_gradient():
    def guide_after_pilot(problem):
        mode, rng = mode_of(problem), np.random.default_rng(0)
        starts = np.array([scattered_start(problem.residual, mode, rng) for _ in range(8)])
        quadratic, bend = expand(problem, mode)
        shear = Shear(Exact(problem), mode, bend)
        return type(sampling._recentred(shear.guide, shear, starts, rng)[0].guide), type(quadratic)

    found, quadratic = guide_after_pilot(banana(0.1))
    assert found is quadratic
    # exp(x₀) + exp(x₁) is measured closely, and is far from quadratic across the posterior.
    flat = np.zeros((3, 2, 2), np.float32)
    diagonal = Quadratic(np.zeros(3), np.array([[1.0, 0], [0, 0], [0, 1]]), flat)
    problem = replace(
        problem_of(np.ones((1, 2)), np.array([300.0])), weights=np.array([[100.0, 0, 100]])
    )
    steep = SurrogateModel(Expansion(diagonal, np.eye(2)))
    assert guide_after_pilot(replace(problem, model=steep))[0] is Exact


@pytest.mark.parametrize("phase", [1, np.exp(0.4j)])
def test_the_quadratic_residual_follows_the_contacts_exponential(phase):
    """The model is linear but for its contacts, so nothing is left to miss, however far out."""
    problem, rng = logarithmic(2, 1.0, (112.0, 50)), np.random.default_rng(2)
    line = Quadratic(np.zeros(6), rng.normal(size=(6, 9)), np.zeros((6, 9, 9), np.float32))
    contacts = Contacts(rng.normal(size=(6, 3)), 0.7 * rng.normal(size=(3, 9)))
    model = SurrogateModel(Expansion(line, None, contacts)).along(phase * np.eye(9))
    problem = replace(problem, model=model, target=phase * problem.target)
    quadratic = expand(problem, 0.2 * rng.normal(size=8))[0]
    points, steps = 0.8 * rng.normal(size=(6, 8)), 1e-3 * rng.normal(size=(6, 8))

    found, gradients = quadratic(points)

    without = expand(replace(problem, model=FitModel(model.linearise)), quadratic.centre)[0]
    true = Exact(problem).energies(points)
    assert relative_error(found, true) < 0.02 < 0.1 < relative_error(without(points)[0], true)
    assert relative_error(quadratic.jacobians(points), Exact(problem).jacobians(points)) < 0.02
    rise = (quadratic(points + steps)[0] - quadratic(points - steps)[0]) / 2
    assert np.vecdot(gradients, steps) == pytest.approx(rise, rel=1e-3)


@pytest.mark.parametrize("circumference", [None, (112.0, 0.1)])
def test_the_sheared_quadratic_has_the_posteriors_energy_and_its_own_gradient(circumference):
    problem, rng = logarithmic(4, 1e-3, circumference), np.random.default_rng(4)
    mode = mode_of(problem)
    points = np.array([scattered_start(problem.residual, mode, rng) for _ in range(8)])
    quadratic, bend = expand(problem, mode)
    shear = Shear(quadratic, mode, bend)
    flat = shear.bent(points, -1)

    found, gradients = shear(flat)

    assert quadratic.follows(problem.residual, points)
    assert not quadratic.follows(problem.residual, mode + 5 * (points - mode))
    assert np.median(np.abs(found - Exact(problem).energies(points))) < 1
    steps = 1e-4 * rng.standard_normal(points.shape)
    rise = (shear(flat + steps)[0] - shear(flat - steps)[0]) / 2
    assert np.vecdot(gradients, steps) == pytest.approx(rise, abs=1e-3)


def test_the_shear_flattens_a_parabola_and_keeps_volume():
    problem, mode = banana(0.01), np.array([1.0, 0])
    quadratic, bend = expand(problem, mode)
    line = np.c_[np.ones(5), np.linspace(-1, 1, 5)]
    bent = Shear(quadratic, mode, bend).bent(line)
    assert bent[:, 0] + bent[:, 1] ** 2 / 2 == pytest.approx(1, abs=1e-3)

    problem = logarithmic(4, 1e-3)
    _, bend = expand(problem, np.zeros(8))
    slopes = bend.jacobians(np.random.default_rng(0).standard_normal((5, 8)))
    assert np.abs(slopes).max() > 0.01
    assert np.linalg.det(np.eye(8) + slopes) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("memory", [0, 0.6, 0.95])
def test_the_diagnostics_are_those_of_arviz(memory):
    from arviz_stats.base import array_stats

    rng = np.random.default_rng(9)
    values = lfilter([1], [1, -memory], rng.standard_normal((4, 201, 40)), axis=1)
    # Rejected paths repeat a draw.
    values = np.exp(values[:, np.sort(rng.integers(201, size=201))])
    r_hat, ess = diagnose(values)
    assert r_hat == pytest.approx(array_stats.rhat(values, 0, 1, method="rank").max(), rel=1e-5)
    assert ess == pytest.approx(array_stats.ess(values, 0, 1, method="bulk").min(), rel=0.02)


@pytest.mark.parametrize("count", [1, 101])
def test_few_draws_are_repeatable_and_come_with_a_warning(count):
    estimate = estimate_of(banana(0.5))
    first, second = (sample(estimate, count, np.random.default_rng(6)) for _ in range(2))
    assert first.xi[..., 0].size >= count
    assert np.array_equal(first.xi, second.xi)
    assert np.isfinite([first.r_hat, first.ess]).all()
    assert "--samples 2000" in first.warnings[0]


def test_chains_that_linger_run_on_and_keep_as_many_draws_as_asked(monkeypatch):
    advance, calls = Sampler.advance, []

    def lingering(sampler, rng):
        calls.append(None)
        # A whole round in which nothing moves; after it, the chains are free.
        return advance(sampler, rng) if len(calls) > 250 else 0.0

    estimate = estimate_of(problem_of(np.eye(2), np.zeros(2)))
    monkeypatch.setattr(Sampler, "advance", lingering)
    chains = sample(estimate, 2000, np.random.default_rng(0))
    assert 250 < len(calls) <= 5 * 250
    assert chains.xi.shape == (8, 250, 2)
    assert chains.r_hat < 1.1
    assert chains.xi.var(axis=(0, 1)) == pytest.approx(0.5, rel=0.25)


def test_no_draws_is_an_input_error():
    with pytest.raises(InputError, match="at least 1"):
        sample(estimate_of(banana(0.5)), 0, np.random.default_rng(0))


def test_diagnostics_cover_the_free_quantities_and_no_constant_one():
    problem = problem_of(np.eye(3), np.zeros(3))
    estimate = estimate_of(replace(problem, prior=prior_of(np.zeros(3), np.eye(3)[:, :2])))
    xi = estimate.problem.prior.coordinates(np.random.default_rng(7).standard_normal((4, 20, 2)))
    values = free_quantities(estimate, xi)
    log_cells = np.log(SETUP.physical(estimate.real(xi))[0])
    assert np.array_equal(values, np.dstack([xi[..., :2], log_cells[..., :2]]))


@pytest.mark.parametrize(("shift", "scale"), [(2, 1), (0, 6)])
def test_one_stray_chain_in_one_quantity_brings_a_warning(shift, scale):
    values = np.random.default_rng(8).standard_normal((4, 500, 5))
    assert not advise(*diagnose(values), 2000, cheap=True)
    values[1, :, 3] = shift + scale * values[1, :, 3]
    (warning,) = advise(*diagnose(values), 2000, cheap=True)
    assert "disagree" in warning and "--samples 8000" in warning


def test_chains_that_agree_but_are_short_bring_a_warning():
    (warning,) = advise(1.01, 150, 200, cheap=False)
    assert "only 150" in warning and "on a surrogate" in warning
