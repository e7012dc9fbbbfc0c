"""Solve a prism by fast diagonalisation: directly if all its layers of σ are in proportion.

In the waves of the z line the stiffness is one plane matrix for each wave, and only the
electrodes couple them. Fields are (waves, φ, ρ, k). A plane matrix is held as a band
(φ, ρ, neighbours · ρ): the row of blocks that joins each angle to those beside it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.prism import DEGREE

OFFSETS = np.arange(-DEGREE, DEGREE + 1)


def neighbourhoods(fields: Array) -> Array:
    """What a band multiplies in each plane of these fields: (planes, φ, neighbours · ρ, k)."""
    radii = fields.shape[2]
    wrapped = np.hstack([fields[:, -DEGREE:], fields, fields[:, :DEGREE]])
    rows = wrapped.reshape(len(fields), -1, fields.shape[-1])
    return sliding_window_view(rows, len(OFFSETS) * radii, axis=1)[:, ::radii].mT


class Planes:
    """A stack of symmetric bands, real or complex, factorised together as L D Lᵀ.

    Folding the circle of angles flat makes them block tridiagonal, so all the work is in dense
    products. That is over twice as quick as SuperLU or qdldl: see benchmarks/solid.py.
    place: (φ,), where each angle lies once they are folded.
    """

    def __init__(self, bands: Array) -> None:
        count, angles, radii, _ = bands.shape
        group, angle = 2 * DEGREE, np.arange(angles)
        self.place = np.minimum(2 * angle, 2 * (angles - angle) - 1)
        block, row = np.divmod(self.place[:, None], group)
        column = self.place[(angle[:, None] + OFFSETS) % angles] - group * (block - 1)
        strips = np.zeros((angles // group, count, group, radii, 3 * group, radii), bands.dtype)
        by_neighbour = bands.reshape(count, angles, radii, -1, radii).transpose(1, 3, 0, 2, 4)
        strips[block, :, row, :, column] = by_neighbour
        strips = strips.reshape(len(strips), count, group * radii, 3, group * radii)
        self._inverses, self._eliminations, fill = [], [], np.zeros(1)
        for diagonal, beside in zip(strips[..., 1, :], strips[..., 2, :], strict=True):
            self._inverses.append(np.linalg.inv(diagonal - fill))
            self._eliminations.append(self._inverses[-1] @ beside)
            fill = beside.mT @ self._eliminations[-1]

    def solve(self, loads: Array) -> Array:
        folded = loads.take(np.argsort(self.place), axis=1)
        self.solve_folded(folded)
        return folded.take(self.place, axis=1)

    def solve_folded(self, loads: Array) -> None:
        """Overwrite contiguous loads, whose angles are folded, with their fields."""
        x = loads.reshape(len(loads), len(self._inverses), -1, loads.shape[-1]).swapaxes(0, 1)
        for k in range(1, len(x)):
            x[k] -= self._eliminations[k - 1].mT @ x[k - 1]
        x[-1] = self._inverses[-1] @ x[-1]
        for k in reversed(range(len(x) - 1)):
            x[k] = self._inverses[k] @ x[k] - self._eliminations[k] @ x[k + 1]


class Diagonalised:
    """The inverse of the planes plus a `shunt` on the wall, by Woodbury's identity.

    waves: (rows, waves) their coefficients on the z splines that the electrodes touch.
    columns: the φ splines that they touch. The wall's nodes are those rows times these columns.
    """

    def __init__(self, bands: Array, waves: Array, columns: Array, shunt: sparse.csr_array) -> None:
        self._planes, self._waves, self._shunt = Planes(bands), waves, shunt
        self._columns, folded = columns, self._planes.place[columns]
        # The fields of a unit load on each column. They are the largest array, so they stay folded.
        self._responses = np.zeros((*bands.shape[:3], len(columns)), bands.dtype)
        self._responses[:, folded, -1, range(len(columns))] = 1
        self._planes.solve_folded(self._responses)
        wall = np.tensordot(waves[:, None] * waves, self._responses[:, folded, -1], 1)
        coupled = shunt @ wall.swapaxes(1, 2).reshape(shunt.shape)
        coupled.flat[:: len(coupled) + 1] += 1
        self._factors = lu_factor(coupled.T, overwrite_a=True, check_finite=False)

    def trace(self, fields: Array) -> Array:
        """The potentials (wall nodes, k)."""
        wall = fields[:, self._columns, -1]
        return np.tensordot(self._waves, wall, 1).reshape(-1, fields.shape[-1])

    def from_wall(self, loads: Array) -> Array:
        """The fields that loads (wall nodes, k) drive."""
        net = lu_solve(self._factors, loads, trans=1, check_finite=False)
        count, angles, radii, columns = self._responses.shape
        by_wave = np.tensordot(self._waves.T, net.reshape(len(self._waves), columns, -1), 1)
        fields = self._responses.reshape(count, -1, columns) @ by_wave
        return fields.reshape(count, angles, radii, -1).take(self._planes.place, axis=1)

    def solve(self, loads: Array) -> Array:
        fields = self._planes.solve(loads)
        fields -= self.from_wall(self._shunt @ self.trace(fields))
        return fields
