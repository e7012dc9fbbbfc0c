"""From settings to what fits a frame under them."""

from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.surrogate import Surrogate
from polyeit.numerics.common import Array
from polyeit.numerics.inverse.imager import Imager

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
        surrogate.for_fits(reduces(settings)) if surrogate else None,
        bool(settings.conductivity.complex),
        settings.conductivity.range if ranged else Imager.plausible_conductivity,
        factor,
    )


def reduces(settings: Settings) -> bool:
    """The paper's prior has as many modes as there are cells, so nothing would be gained."""
    return settings.surrogate.reduced and settings.prior.learns
