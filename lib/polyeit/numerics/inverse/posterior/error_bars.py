"""Error bars, from Laplace's approximation or from samples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import orth
from scipy.special import ndtri

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.models import SurrogateModel
from polyeit.numerics.inverse.problem import as_real

PROBABILITY = 0.9
"""What every interval is meant to hold."""

_STEP = 1e-5  # of central differences in y: about the cube root of the rounding error
_NEGLIGIBLE = 0.02  # a share of a variance, which is 1% of an error bar

Quantities = dict[str, Array]


def quantities(setup: Domain, y: Array) -> Quantities:
    """What gets error bars, for y (..., N): log σ, log z, radii, angles and the circumference."""
    cells, contacts = setup.material_values(y)
    phases = {"phase": np.angle(cells)} if np.iscomplexobj(cells) else {}
    logs = {"conductivity": np.log(np.abs(cells)), "contacts": np.log(np.abs(contacts))}
    return logs | phases | setup.outputs(y.real)


@dataclass(frozen=True, eq=False)
class ErrorBars:
    """The standard deviation of each of the `quantities`, and its quantiles."""

    std: Quantities
    quantiles: Callable[[float], Quantities]

    @cached_property
    def low(self) -> Quantities:
        return self.quantiles((1 - PROBABILITY) / 2)

    @cached_property
    def high(self) -> Quantities:
        return self.quantiles((1 + PROBABILITY) / 2)

    @classmethod
    def normal(cls, setup: Domain, y: Array, factor: Array, prior: Array) -> "ErrorBars":
        """For a Gaussian about y with covariance factor factorᵀ. prior: the prior's factor.

        Readings are linear in a contact z, but its prior is normal in log z. So its posterior is
        taken as normal in zᵖ, where p is the share of its variance that the readings removed.
        """
        centre, std = quantities(setup, y), deviations(setup, y, factor)
        contacts = setup.groups["contacts"]
        before, after = (np.sum(s[contacts].real ** 2, axis=1) + 1e-300 for s in (prior, factor))
        power = np.clip(1 - after / before, 1e-6, 1)

        @cache
        def quantiles(probability: float) -> Quantities:
            steps = {name: ndtri(probability) * std[name] for name in std}
            bent = np.log1p(np.maximum(power * steps["contacts"], -0.99)) / power
            return {name: centre[name] + s for name, s in (steps | {"contacts": bent}).items()}

        return cls(std, quantiles)

    def moved(self, old: Quantities, new: Quantities) -> "ErrorBars":
        """The same bars about other values of the quantities."""

        def quantiles(probability: float) -> Quantities:
            return {
                name: q + (new[name] - old[name]) for name, q in self.quantiles(probability).items()
            }

        return ErrorBars(self.std, quantiles)

    @classmethod
    def sampled(cls, setup: Domain, draws: Array, y: Array) -> "ErrorBars":
        """For draws (count, N). An interval stretches, if it must, to hold the estimate y."""
        found, centre = quantities(setup, draws), quantities(setup, y)

        def quantiles(share: float) -> Quantities:
            further = np.minimum if share < 0.5 else np.maximum
            return {k: further(np.quantile(v, share, 0), centre[k]) for k, v in found.items()}

        return cls({name: values.std(axis=0) for name, values in found.items()}, quantiles)


def deviations(setup: Domain, y: Array, factor: Array) -> Quantities:
    """The standard deviations of the `quantities` near y, if its covariance is factor factorᵀ."""
    logs = setup.scales[:, None] * factor
    cells, contacts = logs[setup.groups["conductivity"]], logs[setup.groups["contacts"]]
    moves = {"conductivity": cells.real, "contacts": contacts.real}
    moves |= {"phase": cells.imag} if np.iscomplexobj(y) else {}
    steps = _STEP * np.eye(setup.size - setup.materials, setup.size, setup.materials)
    for name, (ahead, behind) in setup.outputs(y.real + np.stack([steps, -steps])).items():
        moves[name] = np.tensordot(ahead - behind, factor[setup.materials :].real, (0, 0))
        moves[name] /= 2 * _STEP
    return {name: np.linalg.norm(move, axis=-1) for name, move in moves.items()}


def laplace(estimate: Estimate) -> Array:
    """S (N, free), such that S Sᵀ is the covariance of y if the model is linear and right."""
    moved = estimate.real(estimate.fit.xi + _STEP * estimate.covariance_factor.T)
    return (moved - estimate.y).T / _STEP


def owed_to_geometry(setup: Domain, factor: Array) -> Array:
    """The part (N, k) of a covariance factor that a known geometry would remove."""
    return factor @ orth(factor[setup.materials :].real.T)


def linearisation_error(
    estimate: Estimate, exact: Callable[[Array], Array], probes: int, rng: np.random.Generator
) -> Array:
    """E (N, at most probes), such that E Eᵀ is what the model's error adds to y's covariance.

    Each probe solves a plausible body on the fine mesh. What the linearised model misses there,
    through its surrogate, its mesh or its curvature, would have moved the estimate. Each such move
    is one column of E. If the first probe shows that the curvature is all that matters, the others
    are solved on the fit's own mesh, which is several times quicker.
    """
    problem, xi, factor = estimate.problem, estimate.fit.xi, estimate.covariance_factor
    value, slope = problem.model.linearise(xi)
    spread, seen = problem.factor @ factor, as_real(problem.weights @ slope @ factor)
    variances = np.vecdot(spread, spread).real + 1e-300
    moves = np.zeros((len(spread), 0), spread.dtype)
    offset, coarse = estimate.fit.offset, False

    def move(missed: Array) -> Array:
        return spread @ (as_real(problem.weights @ missed) @ seen)

    for number in range(probes):
        step = factor @ rng.standard_normal(factor.shape[1])
        while not problem.admits(xi + step):
            step /= 2
        found = problem.model.resistance(xi + step) + offset if coarse else exact(xi + step)
        moves = np.c_[moves, move(found - (value + offset + slope @ step))]
        # A polynomial that is right at one point may be far out at the next, so it is never tried.
        if not number and probes > 1 and not isinstance(problem.model, SurrogateModel):
            error = move(found - problem.model.resistance(xi + step) - offset)
            shares = np.abs(error) ** 2 / (variances + np.abs(moves[:, 0]) ** 2)
            coarse = bool(shares.mean() < _NEGLIGIBLE)
        # Stop once two or more probes add under a tenth to the variances, or 5% to the bars.
        if moves.shape[1] > 1 and np.mean(np.abs(moves.T) ** 2 / variances) < 0.1:
            break
    return moves / np.sqrt(max(moves.shape[1], 1))
