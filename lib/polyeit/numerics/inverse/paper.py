"""The paper's fit (its section 4.2), with nothing added: one Gaussian prior and known noise.

`Imager` minimises the same cost under `prior.kind: paper`, if it makes no corrections.
"""

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import ForwardModel
from polyeit.numerics.inverse.least_squares import minimise


def paper_fit(
    model: ForwardModel,
    matrix: Array,
    voltages: Array,
    noise: float,
    factor: Array,
    max_evaluations: int = 200,
) -> Array:
    """The y = L x that minimises |A R(L x) − v|² / noise² + |x|², by Levenberg–Marquardt from 0.

    model: y ↦ packed R. matrix: A, which takes packed R to the readings. voltages: v.
    noise: the standard deviation of each reading, in V. factor: L, where L Lᵀ is the covariance
    of y under the prior.
    """

    def residual(x: Array) -> tuple[Array, Array]:
        resistance, jacobian = model.linearise(factor @ x)
        return (matrix @ resistance - voltages) / noise, matrix @ jacobian @ factor / noise

    return factor @ minimise(residual, np.zeros(factor.shape[1]), max_evaluations).x
