"""A network of resistors, which is what the finite elements amount to.

The system matrix ignores constants, so its power is Σ cₗ (uᵢ − uⱼ)² over links l = (i, j). Some
conductances cₗ are negative. With phases they are complex, and nothing is ever conjugated.
"""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import splu

from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import mean_free_basis, pack


class Network:
    """One wiring, solved for many conductances. Not for sharing between threads.

    links: (2, links) unknowns at their two ends. The M electrodes are the last unknowns.
    link_of: the link of each pair given, since pairs that repeat are joined in parallel.
    loads: (unknowns, M − 1) currents.
    ordered: whether the unknowns are already in a good order for elimination.
    """

    def __init__(self, first: Array, second: Array, electrodes: int, ordered: bool = False) -> None:
        self._ordered = ordered
        low, high = np.minimum(first, second), np.maximum(first, second).astype(np.int64)
        size = high.max() + 1
        keys, link_of = np.unique((high * size + low).ravel(), return_inverse=True)
        self.link_of = link_of.reshape(first.shape)
        self.links = np.stack([keys % size, keys // size])
        self.loads = np.zeros((size, electrodes - 1), order="F")
        self.loads[-electrodes:] = mean_free_basis(electrodes)

        count = np.arange(len(keys))
        self._meeting = sparse.csc_array(
            (np.ones(2 * len(keys)), self.links.T.ravel(), 2 * np.r_[count, len(keys)])
        )
        # In each column of the upper triangle, the diagonal follows the links.
        self._off_diagonal = count + self.links[1]
        self._starts = np.r_[0, np.cumsum(np.bincount(self.links[1]) + 1)].astype(np.int32)
        self._rows = np.repeat(np.arange(size, dtype=np.int32), np.diff(self._starts))
        self._rows[self._off_diagonal] = self.links[0]
        self._factors: qdldl.Solver | None = None

    def matrix(self, conductances: Array) -> sparse.csc_matrix:
        """The upper triangle of the system matrix."""
        values = np.empty(len(self._rows), conductances.dtype)
        values[self._off_diagonal] = -conductances
        values[self._starts[1:] - 1] = self._meeting @ conductances
        # A wire from the last electrode to ground: no current flows in it, as loads sum to zero.
        values[-1] *= 2
        return sparse.csc_matrix((values, self._rows, self._starts))

    def fields(self, conductances: Array) -> Array:
        """The potentials (unknowns, M − 1) that the loads drive."""
        # qdldl is real only, and chooses its own order, which is poor for a solid.
        if self._ordered or np.iscomplexobj(conductances):
            return self.inverse(conductances)(self.loads)
        upper = self.matrix(conductances)
        if self._factors is None:
            self._factors = qdldl.Solver(upper, upper=True)
        else:
            self._factors.update(upper, upper=True)
        return np.stack([self._factors.solve(load) for load in self.loads.T], axis=1)

    def inverse(self, conductances: Array) -> Callable[[Array], Array]:
        """What takes any currents (unknowns, n) that sum to zero to their potentials."""
        upper, options = self.matrix(conductances), {"SymmetricMode": True}
        order, relax, panel = ("NATURAL", None, None) if self._ordered else ("MMD_AT_PLUS_A", 1, 4)
        factors = splu(upper + sparse.triu(upper, 1).T, order, 0, relax, panel, options)
        return lambda loads: np.ascontiguousarray(factors.solve(loads.astype(upper.dtype)))

    def read(self, fields: Array) -> Array:
        """Packed R from the fields."""
        electrodes = self.loads.shape[1] + 1
        return pack(self.loads[-electrodes:].T @ fields[-electrodes:])

    def derivatives(self, fields: Array, rates: sparse.csc_array) -> Array:
        """How packed R changes (n, entries) if the conductances do at these rates (links, n).

        Each is −Σ rateₗ vₗ vₗᵀ, where vₗ are the voltages across a link. Columns with about as
        many links are padded to one length and multiplied as a batch.
        """
        voltages = fields.take(self.links[0], axis=0) - fields.take(self.links[1], axis=0)
        counts, order = np.diff(rates.indptr), fields.shape[1]
        found = np.zeros((len(counts), order * (order + 1) // 2), np.result_type(fields, rates))
        classes = np.ceil(2 * np.log2(counts + 1))
        for kind in np.unique(classes[counts > 0]):
            alike = np.flatnonzero(classes == kind)
            steps = np.arange(counts[alike].max())
            # Batches small enough to stay in the processor's cache.
            batch = 1 + 2**15 // (order * (order + len(steps)))
            for columns in np.split(alike, range(batch, len(alike), batch)):
                places = np.minimum(rates.indptr[columns, None] + steps, rates.nnz - 1)
                weights = -rates.data[places] * (steps < counts[columns, None])
                across = voltages.take(rates.indices[places], axis=0)
                found[columns] = pack(across.swapaxes(1, 2) @ (across * weights[:, :, None]))
        return found

    def dense_derivatives(self, fields: Array, rates: Array) -> Array:
        """The same for rates (links, n) that change every link: −fieldsᵀ A′ fields for each."""
        halves = []
        for column in np.ascontiguousarray(rates.T):
            upper = self.matrix(column)
            upper.data[self._starts[1:] - 1] /= 2
            halves.append(fields.T @ (upper.T @ fields))
        return -pack(halves + np.swapaxes(halves, 1, 2))
