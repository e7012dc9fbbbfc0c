"""A prior is a list of blocks. Each turns standard normal unknowns x into some coordinates ξ."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.inverse.evidence import Evidence, Scales


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """where: the coordinates of ξ that it moves.

    linear: whether it is Gaussian for given hyperparameters, which can then be updated several
    times on one linearisation of the forward model.
    """

    where: slice
    linear: ClassVar[bool] = True

    @property
    def size(self) -> int:
        return self.where.stop - self.where.start

    @property
    def settled(self) -> bool:
        """Whether the fit may stop with these hyperparameters."""
        return True

    @abstractmethod
    def values(self, x: Array) -> Array:
        """The departure of its coordinates from the prior's centre."""

    @abstractmethod
    def chain(self, x: Array, jacobian: Array) -> Array:
        """The chain rule: a Jacobian (rows, size) in x, from one in the block's part of ξ."""

    @abstractmethod
    def updated(self, evidence: Evidence) -> Self:
        """The block after one update of its hyperparameters, from the linearised posterior of x."""

    def whiten(self, values: Array) -> Array:
        """The inverse of `values`, if it is linear."""
        raise NotImplementedError

    def penalty(self, x: Array) -> tuple[Array, Array]:
        """Any further rows (k,) whose squares add to the cost, and their Jacobian (k, size)."""
        return np.zeros(0), np.zeros((0, len(x)))


@dataclass(frozen=True, eq=False)
class Independent(Block):
    """Independent unknowns, whose standard deviations are the `scales`.

    basis: orthonormal columns to whose span the block's coordinates are confined, if any.
    """

    scales: Scales = field(default_factory=Scales)
    basis: Array | None = None

    @property
    def size(self) -> int:
        return super().size if self.basis is None else self.basis.shape[1]

    def values(self, x: Array) -> Array:
        return x * self.scales.std if self.basis is None else x * self.scales.std @ self.basis.T

    def chain(self, x: Array, jacobian: Array) -> Array:
        return (jacobian if self.basis is None else jacobian @ self.basis) * self.scales.std

    def whiten(self, values: Array) -> Array:
        return (values if self.basis is None else values @ self.basis) / self.scales.std

    def updated(self, evidence: Evidence) -> Self:
        return replace(self, scales=self.scales.updated(evidence.mean**2, evidence.freedom))


@dataclass(frozen=True, eq=False)
class Prior:
    """ξ = centre + the blocks' values. A coordinate that is in no block stays at the centre."""

    centre: Array
    blocks: dict[str, Block]

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each block's unknowns lie in x."""
        edges = np.cumsum([0, *(block.size for block in self.blocks.values())]).tolist()
        return dict(zip(self.blocks, map(slice, edges, edges[1:]), strict=True))

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks.values())

    def _parts(self) -> Iterator[tuple[Block, slice]]:
        return zip(self.blocks.values(), self.spans.values(), strict=True)

    def coordinates(self, x: Array) -> Array:
        """ξ for x. If the blocks are linear, x may be a batch (..., size)."""
        xi = self.centre + np.zeros((*x.shape[:-1], 1))
        for block, span in self._parts():
            xi[..., block.where] += block.values(x[..., span])
        return xi

    def chain(self, x: Array, jacobian: Array) -> Array:
        """A Jacobian in x, from one in ξ."""
        parts = (block.chain(x[span], jacobian[:, block.where]) for block, span in self._parts())
        return np.hstack([jacobian[:, :0], *parts])

    @cached_property
    def root(self) -> Array:
        """The matrix (n, size) for which ξ = centre + root x, if the blocks are linear."""
        return self.chain(np.zeros(self.size), np.eye(len(self.centre)))

    def whiten(self, xi: Array) -> Array:
        """x for ξ, if the blocks are linear."""
        change = xi - self.centre
        return np.hstack([xi[:0], *(b.whiten(change[b.where]) for b in self.blocks.values())])

    def penalty(self, x: Array) -> Iterator[tuple[Array, Array]]:
        for block, span in self._parts():
            rows, jacobian = block.penalty(x[span])
            if len(rows):
                yield rows, np.pad(jacobian, ((0, 0), (span.start, len(x) - span.stop)))

    def updated(self, x: Array, evidence: Evidence) -> tuple["Prior", Array]:
        """The prior with new hyperparameters, and the x at which its linear blocks give this ξ."""
        blocks, x = {}, x.copy()
        for name, (block, span) in zip(self.blocks, self._parts(), strict=True):
            blocks[name] = block.updated(evidence[span])
            if block.linear:
                x[span] = blocks[name].whiten(block.values(x[span]))
        return Prior(self.centre, blocks), x
