"""Levenberg–Marquardt for |r(x)|² + |x|², the form that every fit takes once whitened."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dposv

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import InvalidGeometry

Residual = Callable[[Array], tuple[Array, Array]]
"""x ↦ r(x) and its Jacobian. Raises InvalidGeometry where x is not a body."""

# Stop when a full step promises less than this. A draw from the posterior costs 1 more than the
# minimum for each coordinate, so such a gain is lost in the error bars.
_ABSOLUTE_GAIN, _RELATIVE_GAIN = 2.0, 1e-3


@dataclass(frozen=True, eq=False)
class Minimum:
    x: Array
    residual: Array
    jacobian: Array
    evaluations: int
    converged: bool

    @property
    def cost(self) -> float:
        return float(self.residual @ self.residual + self.x @ self.x)


def minimise(
    function: Residual, start: Array, max_evaluations: int, tolerance: float = _ABSOLUTE_GAIN
) -> Minimum:
    """Descend from a valid `start`. A step to an invalid geometry counts as a failed step."""
    best = Minimum(start, *function(start), evaluations=1, converged=False)
    damping, evaluations, struggled = None, 1, False
    while evaluations < max_evaluations:
        x, residual, jacobian = best.x, best.residual, best.jacobian
        wide = jacobian.shape[0] < jacobian.shape[1]
        gram = jacobian @ jacobian.T if wide else jacobian.T @ jacobian
        if damping is None:
            # Start with damping in proportion to the misfit, so that the first steps move only in
            # the directions that the readings determine well.
            damping = 1e-2 * max(residual @ residual / max(len(residual), 1) - 1, 0)
        while evaluations < max_evaluations:
            step = _step(gram, jacobian, residual, x, damping)
            predicted = residual + jacobian @ step
            promised = best.cost - predicted @ predicted - (x + step) @ (x + step)
            negligible = tolerance * (1 + _RELATIVE_GAIN * best.cost)
            if promised < negligible and (damping < 1 or struggled):
                return Minimum(x, residual, jacobian, evaluations, converged=True)
            evaluations += 1
            try:
                trial = Minimum(x + step, *function(x + step), evaluations, converged=False)
                gained = best.cost - trial.cost
            except InvalidGeometry:
                gained = -np.inf
            if gained > 0.6 * promised:
                damping, struggled = damping / 10, False
            elif not gained > 0.25 * promised:
                damping, struggled = 5 * damping + 1, True
            elif gained < negligible:
                return replace(trial, converged=True)
            if gained > 0:
                best = trial
                break
    return Minimum(best.x, best.residual, best.jacobian, evaluations, converged=False)


def _step(gram: Array, jacobian: Array, residual: Array, x: Array, damping: float) -> Array:
    """Minimise |r + J s|² + |x + s|² + damping |s|². gram: the smaller of JᵀJ and JJᵀ."""
    shifted = gram.copy()
    shifted.flat[:: len(gram) + 1] += 1 + damping
    if len(gram) == len(x):
        return -dposv(shifted.T, jacobian.T @ residual + x, overwrite_a=True)[1]
    pull = -x / (1 + damping)
    return pull - jacobian.T @ dposv(shifted.T, residual + jacobian @ pull, overwrite_a=True)[1]
