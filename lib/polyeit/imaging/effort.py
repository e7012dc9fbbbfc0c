"""Which jobs will be very long, and what would make a job quick."""

from polyeit.imaging.settings.keys import Settings
from polyeit.numerics.geometry.domain import Domain

# Entries in the Jacobian of R. The bundled `solid` has 1.8 million, and an image takes about half
# a minute; 64 electrodes on 40 layers have 78 million.
_LARGE_JACOBIAN = 5e6
_MANY_SAMPLES = 100  # each takes tens of solves


def is_very_long(setup: Domain, on_surrogate: bool, samples: int) -> bool:
    """Whether the settings alone foretell minutes of work. Other long jobs show it as they run."""
    jacobian = setup.size * setup.electrodes * (setup.electrodes - 1) / 2
    return not on_surrogate and (jacobian > _LARGE_JACOBIAN or samples >= _MANY_SAMPLES)


def remedies(settings: Settings, on_surrogate: bool, samples: int) -> str:
    """A sentence that names the changes which would shorten this job, or nothing."""
    cells, fit = settings.conductivity, settings.fit
    polar = not on_surrogate and not settings.boundary.mesh
    layered = polar and settings.boundary.depth and cells.layers != 1
    changes = {
        "ask for fewer --samples": samples,
        "lower conductivity.layers": layered,
        "lower conductivity.rings": polar,
        "use a coarser mesh, or lower conductivity.cells": not on_surrogate and not polar,
        "set fit.share_geometry to true": fit.share_geometry is False,
        "set fit.corrections and fit.probes to 0": fit.corrections or fit.probes,
        "build a surrogate once with `polyeit run` and pass it as --surrogate": not on_surrogate,
    }
    chosen = [change for change, helps in changes.items() if helps]
    return f"To make it quicker, {'; or '.join(chosen)}." if chosen else ""
