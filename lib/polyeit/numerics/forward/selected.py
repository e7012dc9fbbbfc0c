"""The entries of a sparse matrix's inverse that lie near its diagonal, without the rest."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from polyeit.numerics.common import Array


class SelectedInverse:
    """A⁻¹ at every pair of neighbours in a connected graph that contains A's own.

    Sorted by their distance from one of them, the unknowns make A block tridiagonal. A sweep of
    Schur complements down the blocks and one back up give the same blocks of A⁻¹.
    """

    def __init__(self, upper: sparse.csc_matrix, graph: sparse.csr_array) -> None:
        """`upper` is the upper triangle of the positive definite A."""
        level = dijkstra(graph, indices=graph.shape[0] - 1, unweighted=True).astype(int)
        widths = np.bincount(level)
        starts = np.cumsum(widths) - widths
        self._row = np.argsort(np.argsort(level, kind="stable"))
        self._start = starts[level]
        # Each row holds its diagonal block's columns, then the next block's: first A, then A⁻¹.
        self._band = np.zeros((len(level), 2 * widths.max()))
        entries = upper.tocoo()
        self._band[self._index(entries.row, entries.col)] = entries.data

        strips = np.split(self._band, starts[1:])
        blocks = [
            (strip[:, :width], strip[:, width : width + following])
            for strip, width, following in zip(strips, widths, [*widths[1:], 0], strict=True)
        ]
        fill = np.zeros(1)
        for diagonal, beside in blocks:
            diagonal[:] = np.linalg.inv(diagonal + np.triu(diagonal, 1).T - fill)
            elimination = diagonal @ beside
            fill = beside.T @ elimination
            beside[:] = elimination
        below = np.zeros((0, 0))
        for diagonal, beside in reversed(blocks):
            coupling = -beside @ below
            diagonal -= coupling @ beside.T
            beside[:], below = coupling, diagonal

    def among(self, unknowns: Array) -> Array:
        """The blocks (..., n, n) of A⁻¹ on sets (..., n) of mutual neighbours."""
        return self._band[self._index(unknowns[..., :, None], unknowns[..., None, :])]

    def _index(self, first: Array, second: Array) -> tuple[Array, Array]:
        rows = self._row[first], self._row[second]
        start = np.minimum(self._start[first], self._start[second])
        return np.minimum(*rows), np.maximum(*rows) - start
