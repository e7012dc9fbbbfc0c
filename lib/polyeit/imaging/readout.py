"""From a model's R to the voltages of a measurement, with the accuracy of the fine mesh."""

from functools import lru_cache

import numpy as np

from polyeit.numerics.collocation.logarithm import square_root
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.forward.elements import finite_elements
from polyeit.numerics.forward.resistance import mean_free_basis
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.measurement.recording import Measurement


def patterns(measurement: Measurement, setup: Domain, thickness: float) -> tuple[Array, Array]:
    """Currents, per cm of a plane body's thickness, and measures (readings, electrodes).

    Both are multiplied by the T of `correction`, which is the same as correcting every R.
    """
    if not isinstance(measurement, Measurement):
        raise InputError("measurement should be a Measurement, as polyeit.read returns")
    currents, measures = np.asarray(measurement.currents), np.asarray(measurement.measures)
    if currents.shape != measures.shape or currents.shape[1:] != (setup.electrodes,):
        raise InputError(
            f"the measurement's patterns have the shapes {currents.shape} and "
            f"{measures.shape}, but the model has {setup.electrodes} electrodes (electrodes.count)"
        )
    if np.any(np.abs(currents.sum(axis=1)) > 1e-3 * np.abs(currents).sum(axis=1)):
        raise InputError("each row of the measurement's currents should sum to zero")
    basis = mean_free_basis(setup.electrodes)
    factor = basis @ correction(setup) @ basis.T
    return currents / thickness @ factor, measures @ factor


@lru_cache(maxsize=32)
def correction(setup: Domain) -> Array:
    """T (M − 1, M − 1), such that T R Tᵀ is the fine mesh's R at y = 0, and near it elsewhere.

    A factor suits better than an added difference, as a mesh's error scales with R.
    """
    elements, zero = finite_elements(setup), np.zeros(setup.size)
    coarse, fine = map(square_root, (elements.resistance(zero), elements.fine_resistance(zero)))
    return fine @ np.linalg.inv(coarse)
