"""Draws from the true posterior, with the diagnostics that say whether to trust them."""

from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from polyeit.numerics.common import Array, InputError, Report
from polyeit.numerics.geometry.body import InvalidGeometry
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.posterior.convergence import diagnose
from polyeit.numerics.inverse.posterior.curvature import QuadraticResidual, Shear, expand
from polyeit.numerics.inverse.posterior.density import Exact
from polyeit.numerics.inverse.posterior.error_bars import quantities
from polyeit.numerics.inverse.posterior.hamiltonian import Sampler, scattered_start

R_HAT_LIMIT, ENOUGH_SAMPLES = 1.05, 400
"""Chains pass if every free quantity has a lower R-hat and at least this effective size."""

# Shorter chains show no autocorrelation, so even stuck ones would seem to mix.
_LEAST_DRAWS = 12
# These two are round figures, which bear only on speed. A chain of this many draws needs no
# thinning, and the pilot run makes this many transitions.
_LONG_CHAIN, _PILOT = 250, 16
_MOST_ROUNDS = 5  # on the paper study's pear, half of all seeds need more than one
# The standard deviation by which a guide's energy may err. An error of 1 has half of all paths
# refused, and on KIT4 the exact gradient costs only two or three times as much as a quadratic's.
_ENERGY_ERROR = 1.0


@dataclass(frozen=True)
class _Effort:
    """How much work the sampler does, which depends on what a gradient costs.

    warm_up: the least and the most transitions that a chain spends on tuning.
    steps: the most leapfrog steps in one transition.
    thinning: the transitions for each draw, if chains are so short that R-hat may fail by chance.
    """

    chains: int
    warm_up: tuple[int, int]
    steps: int
    thinning: int


_CHEAP = _Effort(chains=8, warm_up=(25, 100), steps=400, thinning=2)
_COSTLY = _Effort(chains=4, warm_up=(8, 100), steps=80, thinning=1)


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws of ξ (chains, draws, n); `Estimate.real` takes them to bodies.

    r_hat, ess: the worst rank-normalised split R-hat and the least bulk effective sample size
    over every free quantity. acceptance: the share of transitions that moved.
    seconds: of everything, warm-up and diagnostics included.
    """

    xi: Array
    r_hat: float
    ess: float
    acceptance: float
    seconds: float
    warnings: list[str]


def sample(
    estimate: Estimate, count: int, rng: np.random.Generator, report: Report = lambda share: None
) -> Chains:
    """At least `count` draws in all from the estimate's posterior, rounded up to equal chains."""
    if count < 1:
        raise InputError(f"The number of samples must be at least 1, not {count}.")
    began, problem = perf_counter(), estimate.problem
    residual, mode = problem.residual, problem.prior.whiten(estimate.fit.xi)
    exact, (quadratic, bend) = Exact(problem), expand(problem, mode)
    starts = [scattered_start(residual, mode, rng) for _ in range(_COSTLY.chains)]
    follows = quadratic.follows(residual, np.array(starts))
    # With too many coordinates for a shear, paths are long, and costly even on a surrogate.
    cheap = follows or (problem.model.batched and quadratic.is_curved)
    effort = _CHEAP if cheap else _COSTLY
    draws = max(-(-count // effort.chains), _LEAST_DRAWS)
    warm_up = int(np.clip(draws // 8, *effort.warm_up))
    thinning = effort.thinning if draws < _LONG_CHAIN else 1
    kept = effort.chains * draws
    rounds = _MOST_ROUNDS if cheap and kept >= 2 * ENOUGH_SAMPLES else 1

    starts += [scattered_start(residual, mode, rng) for _ in range(len(starts), effort.chains)]
    shear, points = Shear(quadratic if follows else exact, mode, bend), np.array(starts)
    if cheap:
        shear, points = _recentred(exact, shear, points, rng)
    sampler = _sampler(exact, shear, points, effort)
    for step in range(warm_up):
        sampler.warm_up(rng)
        report(step / (warm_up + draws * thinning))
    moved, visited = [], []
    # A chain can linger in a tail. Then all run on, and the draws are spread over the whole.
    for done in range(1, rounds + 1):
        for _ in range(draws):
            moved += [sampler.advance(rng) for _ in range(thinning)]
            visited.append(shear.bent(sampler.points))
            report((warm_up + len(moved)) / (warm_up + done * draws * thinning))
        xi = problem.prior.coordinates(np.stack(visited[done - 1 :: done], axis=1))
        r_hat, ess = diagnose(free_quantities(estimate, xi))
        if not (warnings := advise(r_hat, ess, kept, cheap)):
            break

    return Chains(xi, r_hat, ess, float(np.mean(moved)), perf_counter() - began, warnings)


def _sampler(exact: Exact, shear: Shear, points: Array, effort: _Effort) -> Sampler:
    """Chains that start at these x, and move in the shear's coordinates."""

    def energy(flat: Array) -> Array:
        return exact.energies(shear.bent(flat))

    check = None if shear.guide is exact else energy
    return Sampler(check, shear, shear.centre, shear.bent(points, -1), effort.steps)


def _recentred(
    exact: Exact, shear: Shear, starts: Array, rng: np.random.Generator
) -> tuple[Shear, Array]:
    """A shear about the mean of a short pilot run, and the x at which that run ended.

    The mode, about which the first shear was made, can lie far to one side of the bulk.
    """
    problem, pilot, visited = exact.problem, _sampler(exact, shear, starts, _CHEAP), []
    for _ in range(_PILOT):
        pilot.warm_up(rng)
        visited.append(shear.bent(pilot.points))
    typical, ends = np.vstack(visited[_PILOT // 4 :]), visited[-1]
    with suppress(InvalidGeometry):
        quadratic, bend = expand(problem, typical.mean(axis=0))
        if problem.model.batched:
            guide = quadratic if _energy_error(quadratic, exact, typical) < _ENERGY_ERROR else exact
            shear = Shear(guide, quadratic.centre, bend)
        elif quadratic.follows(problem.residual, ends):
            shear = Shear(quadratic, quadratic.centre, bend)
    return shear, ends


def _energy_error(quadratic: QuadraticResidual, exact: Exact, points: Array) -> float:
    """The standard deviation of the difference of their energies, robust to a few far points."""
    errors = quadratic(points)[0] - exact.energies(points)
    return float(np.median(np.abs(errors - np.median(errors))) / 0.6745)


def free_quantities(estimate: Estimate, xi: Array) -> Array:
    """Every free coordinate and every physical quantity that varies: (chains, draws, count)."""
    found = np.dstack([xi, *quantities(estimate.setup, estimate.real(xi)).values()])
    return found[..., np.ptp(found, axis=(0, 1)) > 1e-10]  # what is fixed still moves by rounding


def advise(r_hat: float, ess: float, kept: int, cheap: bool) -> list[str]:
    """What is wrong with `kept` draws that have these diagnostics, and what to try."""
    if r_hat < R_HAT_LIMIT and ess >= ENOUGH_SAMPLES:
        return []
    remedy = f"Try --samples {max(2000, 4 * kept)}"
    if not cheap:
        remedy += ", on a surrogate with the smooth prior, where draws cost far less"
    if r_hat < R_HAT_LIMIT:
        return [
            f"The {kept} draws are worth only {ess:.0f} independent ones in the worst quantity "
            f"({ENOUGH_SAMPLES} are wanted), so sampled intervals are rough. {remedy}."
        ]
    cause = (
        f"{kept} draws are too few to tell whether they would ever agree. {remedy}."
        if kept < 2 * ENOUGH_SAMPLES
        else f"{remedy}. If they still disagree, several distinct bodies may fit the readings: "
        "narrow the prior, or state a larger noise.level."
    )
    return [
        f"The chains disagree (R-hat {r_hat:.2f}, where below {R_HAT_LIMIT} is wanted; "
        f"{ess:.0f} effective samples), so do not trust the sampled intervals. {cause}"
    ]
