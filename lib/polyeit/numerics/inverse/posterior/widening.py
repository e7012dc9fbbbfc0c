"""What an image leaves open about an object: where its edge lies, and so how strong it is.

A posterior covers only the bodies that its prior can draw. Readings do not tell a smooth bump
from a flat disc, nor a small strong disc from a large faint one. So near an inclusion, a
cell's standard deviation is raised to its typical difference from its neighbours.
"""

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.inverse.priors.gaussian import local_mean

_WINDOW = 0.09  # radii; on the scoreboard the CRPS is level from 0.06 to here, and then rises


def widening(setup: Domain, logs: Array) -> Array:
    """The root-mean-square difference (cells,) of ln σ between each cell and its neighbours."""
    logs = logs - np.median(logs)
    mean, square = local_mean(setup, np.stack([logs, logs**2]), _WINDOW)
    return np.sqrt(np.maximum(square - 2 * logs * mean + logs**2, 0))
