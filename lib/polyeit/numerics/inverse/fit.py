"""One loop fits every prior: Gauss–Newton in the unknowns, empirical Bayes in the scales."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from polyeit.numerics.common import Array
from polyeit.numerics.inverse.evidence import Evidence, Marginal, lower_product
from polyeit.numerics.inverse.least_squares import Minimum, minimise
from polyeit.numerics.inverse.model_error import ModelError
from polyeit.numerics.inverse.models import FitModel
from polyeit.numerics.inverse.priors.blocks import Prior
from polyeit.numerics.inverse.problem import Problem

# A fit makes at most _ROUNDS rounds. Each updates the scales _SWEEPS times, and then descends for
# at most _EVALUATIONS evaluations of the model.
# These are round limits: most of the scoreboard's fits take under ten evaluations in all.
_ROUNDS, _SWEEPS, _EVALUATIONS = 8, 3, 4


@dataclass(frozen=True, eq=False)
class Fit:
    """Where a fit stands: the estimate ξ, with the prior and the model error as learnt so far.

    offset: what is added to the model's R. exact: R at ξ on the fine mesh, where that was solved.
    model: a corrected model that stands in for the problem's own.
    minimum: where the last descent ended, or None if the model has changed since.
    """

    xi: Array
    prior: Prior
    errors: ModelError
    offset: Array
    evaluations: int = 0
    converged: bool = False
    exact: Array | None = None
    model: FitModel | None = None
    minimum: Minimum | None = None

    def marginal(self, problem: Problem) -> Marginal:
        """The distribution of the whitened readings, with the problem linearised at ξ."""
        if self.minimum:
            x, residual, jacobian = self.minimum.x, self.minimum.residual, self.minimum.jacobian
        else:
            residual, jacobian = problem.residual(x := self.prior.whiten(self.xi))
        return Marginal.of(jacobian, jacobian @ x - residual)

    def log_evidence(self, problem: Problem) -> float:
        """The log marginal likelihood of its problem at these scales, up to a constant."""
        copies = 1 + np.iscomplexobj(problem.target)
        volume = copies * np.log(self.errors.whitening.diagonal()).sum()
        return self.marginal(problem).log_density + float(volume)


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits one frame's readings.

    stated: the problem with the device's noise alone, and none of the `ModelError`.
    learns: whether the readings may set any scales. learns_errors: whether that includes the
    sizes of the errors, or only the prior's scales.
    error_inflation: a factor on the standard deviations of all the errors.
    """

    stated: Problem
    learns: bool
    max_evaluations: int
    error_inflation: float = 1.0
    learns_errors: bool = True

    def problem(self, fit: Fit) -> Problem:
        """The posterior, for the fit's scales and offset."""
        whitening = fit.errors.whitening / self.error_inflation
        weights = lower_product(whitening, self.stated.weights)
        target = whitening @ self.stated.target - weights @ fit.offset
        model = fit.model or self.stated.model
        return replace(self.stated, model=model, prior=fit.prior, weights=weights, target=target)

    def run(self, fit: Fit, x: Array | None = None, rounds: int = _ROUNDS) -> Fit:
        """Alternate between the scales and the estimate, until a descent converges in one step.

        x: the unknowns to start from. They are needed if a block is not linear, since x then
        does not follow from ξ.
        """
        x = fit.prior.whiten(fit.xi) if x is None else x
        linear = all(block.linear for block in fit.prior.blocks.values())
        if linear and self.learns and not fit.minimum and not fit.converged:
            # Descend a little first. Far from the estimate, the update of the scales would take the
            # model's curvature for an error in the readings.
            fit, x = self._descend(fit, x, _EVALUATIONS // 2)
        for _ in range(rounds * self.learns):
            # If a block is not linear, its scales are updated once, and the descent is longer.
            sweeps = _SWEEPS if linear else 1
            fit, x = self._learn(fit, x, sweeps)
            before = fit.evaluations
            fit, x = self._descend(fit, x, _EVALUATIONS * _SWEEPS // sweeps)
            settled = all(block.settled for block in fit.prior.blocks.values())
            if settled and fit.converged and fit.evaluations <= max(before, 1) + 1:
                break
        else:
            fit = self._descend(fit, x, self.max_evaluations)[0]
        return replace(fit, errors=fit.errors.given(self.residual(fit)))

    def residual(self, fit: Fit) -> Array:
        """The readings less the body's, whitened by the device's noise alone."""
        resistance = (fit.model or self.stated.model).resistance(fit.xi) + fit.offset
        return self.stated.target - self.stated.weights @ resistance

    def corrected(self, fit: Fit, correct: Callable[[Fit, float], Fit], times: int) -> Fit:
        """Defect correction: fit again on a model that `correct` has made exact at the estimate.

        Far from where the model is good this can overshoot, so a new estimate is kept only if its
        cost on the fine mesh has not risen by 1 or more. The second argument of `correct` is how
        far ξ has moved since its last call.
        """
        fit = correct(fit, np.inf)
        for _ in range(times):
            trial = self.run(fit, rounds=1)
            trial = correct(trial, float(np.linalg.norm(trial.xi - fit.xi)))
            judge = self.problem(replace(trial, offset=0 * trial.offset))
            assert fit.exact is not None and trial.exact is not None
            gain = judge.cost(fit.xi, fit.exact) - judge.cost(trial.xi, trial.exact)
            fit = trial if gain > -1 else replace(fit, evaluations=trial.evaluations)
            if gain < 1:
                break
        return fit

    def _descend(self, fit: Fit, x: Array, evaluations: int) -> tuple[Fit, Array]:
        # A descent's first evaluation is not counted again, because the model remembers the point
        # at which the last one stopped.
        spent = max(fit.evaluations, 1) - 1
        left = max(min(evaluations, self.max_evaluations - spent), 1)
        found = minimise(self.problem(fit).residual, x, left)
        return replace(
            fit,
            xi=fit.prior.coordinates(found.x),
            evaluations=spent + found.evaluations,
            converged=found.converged,
            exact=None,
            minimum=found,
        ), found.x

    def _learn(self, fit: Fit, x: Array, sweeps: int) -> tuple[Fit, Array]:
        """Update every scale by the marginal likelihood of the problem as linearised at x."""
        copies = 1 + np.iscomplexobj(self.stated.target)
        stated = replace(self.stated, target=self.stated.target - self.stated.weights @ fit.offset)
        residual, slope = replace(stated, model=fit.model or stated.model).linearised(fit.xi)
        for _ in range(sweeps):
            jacobian = fit.prior.chain(x, slope)
            data = jacobian @ x - residual
            noise = block_diag(*[fit.errors.covariance] * copies, np.eye(len(stated.extras)))
            evidence = Evidence.of(jacobian, data, noise)
            if self.learns_errors:
                precision = evidence.whitening.T @ evidence.whitening
                fit = replace(fit, errors=fit.errors.updated(precision, data, copies))
            prior, x = fit.prior.updated(x, evidence)
            fit = replace(fit, prior=prior)
        return fit, x
