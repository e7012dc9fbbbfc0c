"""Draws from the true posterior, with the diagnostics that say whether to trust them."""

from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from polyeit.numerics.common import Array, InputError, Report
from polyeit.numerics.geometry.body import InvalidGeometry
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.posterior.convergence import diagnose
from polyeit.numerics.inverse.posterior.density import Exact, Shear, energies, expand
from polyeit.numerics.inverse.posterior.error_bars import quantities
from polyeit.numerics.inverse.posterior.hamiltonian import Sampler, scattered_start
from polyeit.numerics.inverse.problem import Problem

R_HAT_LIMIT, ENOUGH_SAMPLES = 1.05, 400
"""Chains pass if every free quantity has a lower R-hat and at least this effective size."""

# Shorter chains show no autocorrelation, so even stuck ones would seem to mix.
_LEAST_DRAWS = 12
# Round figures, which bear only on speed: draws that need no thinning, and a pilot's transitions.
_LONG_CHAIN, _PILOT = 250, 16
_MOST_ROUNDS = 5  # on the paper study's pear, half of all seeds need more than one


@dataclass(frozen=True)
class _Effort:
    """warm_up: the least and most transitions of a chain. steps: the most in a transition.

    thinning: transitions to a draw, where a chain is short enough for R-hat to fail by chance.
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
    sketch, bend = expand(residual, mode)
    starts = [scattered_start(residual, mode, rng) for _ in range(_COSTLY.chains)]
    cheap = sketch.follows(residual, np.array(starts))
    effort = _CHEAP if cheap else _COSTLY
    draws = max(-(-count // effort.chains), _LEAST_DRAWS)
    warm_up = int(np.clip(draws // 8, *effort.warm_up))
    thinning = effort.thinning if draws < _LONG_CHAIN else 1
    kept = effort.chains * draws
    rounds = _MOST_ROUNDS if cheap and kept >= 2 * ENOUGH_SAMPLES else 1

    starts += [scattered_start(residual, mode, rng) for _ in range(len(starts), effort.chains)]
    if cheap:
        shear, sampler = _recentred(problem, Shear(sketch, mode, bend), np.array(starts), rng)
    else:
        shear = Shear(Exact(residual), mode, bend)
        sampler = Sampler(None, shear, mode, shear.bent(np.array(starts), -1), effort.steps)
    for step in range(warm_up):
        sampler.warm_up(rng)
        report(step / (warm_up + draws * thinning))
    moved, points = [], []
    # A chain can linger in a tail. Then all run on, and the draws are spread over the whole.
    for done in range(1, rounds + 1):
        for _ in range(draws):
            moved += [sampler.advance(rng) for _ in range(thinning)]
            points.append(shear.bent(sampler.points))
            report((warm_up + len(moved)) / (warm_up + done * draws * thinning))
        xi = problem.prior.coordinates(np.stack(points[done - 1 :: done], axis=1))
        r_hat, ess = diagnose(free_quantities(estimate, xi))
        if not (warnings := advise(r_hat, ess, kept, cheap)):
            break

    return Chains(xi, r_hat, ess, float(np.mean(moved)), perf_counter() - began, warnings)


def _recentred(
    problem: Problem, shear: Shear, starts: Array, rng: np.random.Generator
) -> tuple[Shear, Sampler]:
    """Expand again about the mean of a short run. The peak can lie far to one side of the bulk."""

    def sampler_on(shear: Shear, points: Array) -> Sampler:
        def energy(flat: Array) -> Array:
            return energies(problem, shear.bent(flat))

        return Sampler(energy, shear, shear.centre, shear.bent(points, -1), _CHEAP.steps)

    pilot, visited = sampler_on(shear, starts), []
    for _ in range(_PILOT):
        pilot.warm_up(rng)
        visited.append(shear.bent(pilot.points))
    with suppress(InvalidGeometry):
        sketch, bend = expand(problem.residual, np.mean(visited[_PILOT // 4 :], axis=(0, 1)))
        if sketch.follows(problem.residual, visited[-1]):
            shear = Shear(sketch, sketch.centre, bend)
    return shear, sampler_on(shear, visited[-1])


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
        remedy += ", on a reduced surrogate with the smooth prior, where draws cost far less"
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
