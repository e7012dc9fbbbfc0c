"""R after one or two materials change, by exact low-rank updates of one factorisation.

A material, that is a cell or a contact, adds tK to the system matrix A on a few unknowns. With
the fields X and the block H of A⁻¹ on those unknowns, Woodbury's identity gives

    R(t) = R − Xᵀ W X,    W = (I + tKH)⁻¹ tK.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from polyeit.numerics.common import Array
from polyeit.numerics.forward.model import FiniteElementModel, System
from polyeit.numerics.forward.resistance import pack
from polyeit.numerics.forward.selected import SelectedInverse


class _Patches(NamedTuple):
    """Increasing materials (k,) with equally many unknowns (k, n), and their K and H (k, n, n)."""

    materials: Array
    unknowns: Array
    stiffness: Array
    inverse: Array


class Updates:
    """The neighbourhood of one y. A step is added to a material's coordinate of y."""

    def __init__(self, model: FiniteElementModel, y: Array) -> None:
        system = model.system(y)
        matrix = model.network.matrix(model.conductances(system))
        self._factors = qdldl.Solver(matrix, upper=True)
        self._fields = self._solve(model.network.loads)
        self.resistance = model.network.read(self._fields)
        self._rates = model.rates

        touches, stiffness = _material_matrices(model.elements, system)
        inverse = SelectedInverse(matrix, (touches.T @ touches).tocsr())
        sizes = np.diff(touches.indptr)
        offsets = np.cumsum(sizes**2) - sizes**2
        self._patches = []
        for size in np.unique(sizes):
            materials = np.flatnonzero(sizes == size)
            unknowns = touches.indices[touches.indptr[materials, None] + np.arange(size)]
            blocks = stiffness[offsets[materials, None] + np.arange(size**2)]
            self._patches.append(
                _Patches(
                    materials, unknowns, blocks.reshape(-1, size, size), inverse.among(unknowns)
                )
            )

    def singles(self, materials: range, steps: Array) -> Array:
        """Packed R (materials, steps, entries) as each material takes each step alone."""
        found = np.empty((len(materials), len(steps), len(self.resistance)))
        for patches in self._select(materials):
            drops = self._drops(patches, steps, patches.inverse, self._fields)
            found[patches.materials - materials.start] = self.resistance - drops
        return found

    def pairs(self, first: int, partners: range, steps: Array) -> Array:
        """Packed R (partners, first's step, partner's step, entries) as two materials move."""
        found = np.empty((len(partners), len(steps), len(steps), len(self.resistance)))
        (selection,) = self._select(range(first, first + 1))
        units = np.zeros((len(self._fields), selection.unknowns.size), order="F")
        units[selection.unknowns[0], np.arange(selection.unknowns.size)] = 1
        columns, local = self._solve(units), self._fields[selection.unknowns[0]]
        for step, weight in enumerate(self._weights(selection, steps, selection.inverse)[0]):
            resistance = self.resistance - pack(local.T @ weight @ local)
            weighted = columns @ weight
            fields = self._fields - weighted @ local
            for patches in self._select(partners):
                near = patches.unknowns
                inverse = patches.inverse - weighted[near] @ columns[near].swapaxes(1, 2)
                drops = self._drops(patches, steps, inverse, fields)
                found[patches.materials - partners.start, step] = resistance - drops
        return found

    def _drops(self, patches: _Patches, steps: Array, inverse: Array, fields: Array) -> Array:
        """XᵀWX, packed: (k, steps, entries)."""
        local = fields[patches.unknowns][:, None]
        return pack(local.swapaxes(2, 3) @ (self._weights(patches, steps, inverse) @ local))

    def _weights(self, patches: _Patches, steps: Array, inverse: Array) -> Array:
        """W: (k, steps, n, n)."""
        t = np.expm1(np.outer(self._rates[patches.materials], steps))[..., None, None]
        coupled = np.eye(inverse.shape[-1]) + t * (patches.stiffness @ inverse)[:, None]
        return np.linalg.solve(coupled, t * patches.stiffness[:, None])

    def _select(self, materials: range) -> Iterator[_Patches]:
        for patches in self._patches:
            start, stop = patches.materials.searchsorted((materials.start, materials.stop))
            if start < stop:
                yield _Patches(*(part[start:stop] for part in patches))

    def _solve(self, loads: Array) -> Array:
        return np.stack([self._factors.solve(load) for load in loads.T], axis=1)


def _material_matrices(elements: Array, system: System) -> tuple[sparse.csr_array, Array]:
    """Which unknowns each material touches, and all their matrices K laid end to end."""
    shares = system.shares.tocsr().tocoo()
    shares.eliminate_zeros()
    element, material = shares.row, shares.col.astype(int)
    unknowns = elements.max() + 1
    keys, slots = np.unique(material[:, None] * unknowns + elements[element], return_inverse=True)
    touches = sparse.csr_array((np.ones(len(keys)), np.divmod(keys, unknowns)))

    sizes = np.diff(touches.indptr)
    local = slots.reshape(-1, 3) - touches.indptr[material, None]
    rows = (np.cumsum(sizes**2) - sizes**2)[material, None] + local * sizes[material, None]
    stencils = system.stencils[element]
    weighted = (
        stencils * (shares.data * system.sizes[element] * system.materials[material])[:, None]
    )
    products = (weighted[:, :, None] * stencils[:, None].conj()).real
    return touches, np.bincount((rows[:, :, None] + local[:, None]).ravel(), products.ravel())
