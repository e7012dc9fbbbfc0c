"""Electrical impedance tomography with unknown outline, electrodes and contacts.

The names in `__all__` are the public interface. The subpackages may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polyeit.imaging.api import Reconstructor, read, reconstruct
    from polyeit.imaging.collocating import collocate, project, solve_nodes
    from polyeit.imaging.model import Model
    from polyeit.imaging.pixels import pixels
    from polyeit.imaging.reports.plot import plot
    from polyeit.imaging.scoring import score
    from polyeit.imaging.simulation import simulate
    from polyeit.imaging.surrogate import Surrogate
    from polyeit.numerics.common import InputError
    from polyeit.numerics.measurement.recording import Measurement

__all__ = [
    "InputError",
    "Measurement",
    "Model",
    "Reconstructor",
    "Surrogate",
    "collocate",
    "pixels",
    "plot",
    "project",
    "read",
    "reconstruct",
    "score",
    "simulate",
    "solve_nodes",
]

_HOMES = {
    "InputError": "numerics.common",
    "Measurement": "numerics.measurement.recording",
    "Model": "imaging.model",
    "Reconstructor": "imaging.api",
    "Surrogate": "imaging.surrogate",
    "collocate": "imaging.collocating",
    "pixels": "imaging.pixels",
    "plot": "imaging.reports.plot",
    "project": "imaging.collocating",
    "read": "imaging.api",
    "reconstruct": "imaging.api",
    "score": "imaging.scoring",
    "simulate": "imaging.simulation",
    "solve_nodes": "imaging.collocating",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that workers and the command line start without plots and xarray.
    if name not in _HOMES:
        raise AttributeError(f"module 'polyeit' has no attribute {name!r}")
    return getattr(import_module(f"polyeit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
