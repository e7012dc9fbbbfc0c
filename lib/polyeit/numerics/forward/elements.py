"""The finite elements that suit a set-up, plane or solid."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.resistance import mean_free_basis, unpack
from polyeit.numerics.forward.simplices import SimplexModel
from polyeit.numerics.forward.solid import SolidModel
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.geometry.meshed import Meshed
from polyeit.numerics.geometry.setup import Setup
from polyeit.numerics.geometry.solid import Solid

Elements = FiniteElementModel | SolidModel | SimplexModel
_MODELS: dict[type, Callable[..., Elements]] = {
    Setup: FiniteElementModel,
    Solid: SolidModel,
    Meshed: SimplexModel,
}


def finite_elements(setup: Domain) -> Elements:
    return _MODELS[type(setup)](setup)


@lru_cache(maxsize=8)
def nominal_transfer(setup: Domain) -> Array | None:
    """Potentials (M, M) for unit currents at y = 0. None for a plane outline: a disk will do."""
    if type(setup) is Setup:
        return None
    basis = mean_free_basis(setup.electrodes)
    return basis @ unpack(finite_elements(setup).resistance(np.zeros(setup.size))) @ basis.T
