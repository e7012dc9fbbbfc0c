"""From settings to what fits a frame under them."""

from pathlib import Path
from typing import cast

import numpy as np

from polyeit.imaging.offline.loading import Surrogate, load_surrogate
from polyeit.imaging.settings.keys import Settings
from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.common import Array
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.priors.gaussian import prior_factor, reduced_basis

_TAPE_TOLERANCE = 0.005  # of the circumference


def imager_for(
    settings: Settings, surrogate: Surrogate | None = None, factor: Array | None = None
) -> Imager:
    tape, tolerance = settings.boundary.circumference, settings.boundary.circumference_tolerance
    ranged = "conductivity.range" in settings.stated
    return Imager(
        surrogate.setup if surrogate else settings.setup,
        settings.prior,
        settings.noise,
        settings.fit,
        settings.thickness,
        (tape, tolerance or _TAPE_TOLERANCE * tape) if tape else None,
        cast(Expansion, surrogate),
        bool(settings.conductivity.complex),
        settings.conductivity.range if ranged else Imager.plausible_conductivity,
        factor,
    )


def surrogate_for(store: str | Path, settings: Settings) -> Surrogate:
    """The stored surrogate, reduced afresh if the prior has modes that the stored one lacks."""
    surrogate = load_surrogate(store, settings.surrogate.reduced)
    if surrogate.basis is None or not settings.prior.learns:
        return surrogate
    factor = prior_factor(surrogate.setup, settings.prior)
    if np.abs(surrogate.basis @ (surrogate.basis.T @ factor) - factor).max() < 1e-6:
        return surrogate
    basis = reduced_basis(surrogate.setup, settings.prior)
    return load_surrogate(store, reduced=False).reduce(basis)
