"""The total-variation prior: flat regions with sharp edges, of any number of conductivities.

The cost is |residual|²/2 plus each edge's length times its jump in log σ. By lagged diffusivity,
each jump is priced as a square at its last size, which makes the prior Gaussian for one stage.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.inverse.evidence import Evidence
from polyeit.numerics.inverse.priors.blocks import Block
from polyeit.numerics.inverse.priors.gaussian import spacing

_ROUNDING = 0.003  # jumps in ln σ below this cost their square; about a fiftieth of FAINTEST

FAINTEST = np.log(1.15)
"""The least contrast that earns a label: a round figure above plain water's ripple."""


@dataclass(frozen=True, eq=False)
class Regions(Block):
    """A block of ln σ over the background's.

    lagged: (cells,), the image of the stage before, whose jumps set the weights of this stage's.
    moved: the standard deviation of the image's change in that stage.
    """

    setup: Domain
    edge_cost: float
    lagged: Array
    moved: float = np.inf
    error_inflation = 1.0

    @cached_property
    def root(self) -> Array:
        """The upper Cholesky factor of the prior's precision."""
        jumps, lengths = neighbours(self.setup)
        prices = self.edge_cost * lengths / np.hypot(jumps @ self.lagged, _ROUNDING)
        level = sparse.eye_array(self.size) / self.size  # jumps alone leave the level free
        stiffness = jumps.T @ sparse.diags_array(prices) @ jumps + level
        return cholesky(stiffness.toarray(), overwrite_a=True, check_finite=False)

    @property
    def settled(self) -> bool:
        return self.moved < 3 * _ROUNDING

    def values(self, x: Array) -> Array:
        return solve_triangular(self.root, x, check_finite=False)

    def chain(self, x: Array, jacobian: Array) -> Array:
        return solve_triangular(self.root, jacobian.T, trans="T", check_finite=False).T

    def whiten(self, values: Array) -> Array:
        return self.root @ values

    def updated(self, evidence: Evidence) -> Self:
        image = self.values(evidence.mean)
        return replace(self, lagged=image, moved=float(np.std(image - self.lagged)))

    def labels(self, x: Array) -> Array:
        """Label each cell whose contrast with the wall's cells is over half its sign's greatest."""
        logs = self.values(x)
        at_wall = self.setup.depths <= self.setup.depths.min() + spacing(self.setup) / 2
        contrast = logs - np.median(logs[at_wall])
        resistive, conductive = (c > max(c.max() / 2, FAINTEST) for c in (-contrast, contrast))
        return resistive + 2 * conductive

    def kept(self, x: Array, by_cells: Array, by_others: Array) -> Array:
        return np.ones(self.size, bool)


@cache
def neighbours(setup: Domain) -> tuple[sparse.csr_array, Array]:
    """Differences (pairs, cells) between near cells, and the length in radii that each stands for.

    By Crofton's formula the pairs that a line cuts measure its length, whatever its direction.
    Pairs up to 2.75 cells apart give enough directions to measure a circle within a tenth.
    """
    reach, radius = 2.75 * spacing(setup), setup.mean_radius
    centres, areas = setup.centres() / radius, setup.cell_sizes() / radius**2
    pairs = KDTree(centres).query_pairs(reach, output_type="ndarray")
    signs, rows = np.tile([1.0, -1.0], len(pairs)), np.repeat(np.arange(len(pairs)), 2)
    # The taper keeps the cells' own lattice from showing in the lengths.
    taper = 1 - np.linalg.norm([1, -1] @ centres[pairs], axis=1) / reach
    lengths = 6 * taper * areas[pairs].prod(axis=1) / reach**3
    return sparse.csr_array((signs, (rows, pairs.ravel()))), lengths
