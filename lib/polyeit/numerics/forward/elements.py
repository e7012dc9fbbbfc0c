"""The forward model of any kind of body."""

from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.resistance import ForwardModel, mean_free_basis, unpack
from polyeit.numerics.forward.simplices import SimplexModel
from polyeit.numerics.forward.solid import SolidModel
from polyeit.numerics.geometry.body import Phantom
from polyeit.numerics.geometry.domain import Domain, Solvers

_SOLVERS = Solvers(plane=FiniteElementModel, prism=SolidModel, simplices=SimplexModel)


class Elements(ForwardModel, Protocol):
    """What `Domain.elements` returns. It raises InvalidGeometry where y is no body."""

    @property
    def setup(self) -> Domain: ...

    @property
    def mesh(self) -> Any:
        """The discretisation, which a store identifies its solves by."""

    def linearise(self, y: Array, geometry: bool = True) -> tuple[Array, Array]:
        """Packed R and its Jacobian, whose columns past the materials are 0 without `geometry`."""

    def fine_resistance(self, y: Array) -> Array:
        """Packed R (entries,), accurate enough to correct `resistance` by."""

    def simulate(self, phantom: Phantom, fine: bool) -> Array:
        """A phantom's packed R (entries,). Without `fine`, it is as coarse as `resistance`."""


def finite_elements(setup: Domain) -> Elements:
    """A new model on every call, since one is not for sharing between threads."""
    return setup.elements(_SOLVERS)


@lru_cache(maxsize=8)
def nominal_transfer(setup: Domain) -> Array | None:
    """Potentials (M, M) for unit currents at y = 0. None if those of a disk will do."""
    if setup.like_a_disk:
        return None
    basis = mean_free_basis(setup.electrodes)
    return basis @ unpack(finite_elements(setup).resistance(np.zeros(setup.size))) @ basis.T
