"""Solves and fits."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.timing import in_yardsticks
from polyeit import Surrogate
from polyeit.imaging.imagers import imager_for
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.geometry.setup import Setup, even_starts
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.options import FitOptions
from polyeit.numerics.measurement.recording import Measurement
from polyeit_studies.phantoms import simulate, smooth_phantoms


def solves() -> dict[str, float]:
    setup, rng = Setup(), np.random.default_rng(0)
    model, points = FiniteElementModel(setup), rng.uniform(-0.3, 0.3, (15, setup.size))
    figures = {
        "solve (Y)": in_yardsticks(model.resistance, points),
        "solve and Jacobian (Y)": in_yardsticks(model.linearise, points),
    }
    return figures | fine(16) | fine(32)


def fine(electrodes: int) -> dict[str, float]:
    """An image takes ten fine solves, of which only the first builds the mesh."""
    setup = Setup(starts=even_starts(electrodes), max_shift=0.02)
    points = np.random.default_rng(0).uniform(-0.3, 0.3, (7, setup.size))
    models = [FiniteElementModel(setup) for _ in range(5)]
    first = in_yardsticks(lambda model: model.fine_resistance(points[-1]), models)
    return {
        f"a fine solve, {electrodes} electrodes (Y)": in_yardsticks(
            models[0].fine_resistance, points
        ),
        f"the first one, with meshing, {electrodes} electrodes (Y)": first,
    }


def fits(paper: Path, centred: Path) -> dict[str, float]:
    """Medians over eight simulated bodies, from y = 0, with the model loaded."""
    setup, reduced = Setup(), Surrogate.open(centred).expansion
    plainly = Imager(setup, options=FitOptions(corrections=0), surrogate=reduced)
    imagers = {
        "reduced surrogate": plainly,
        "finite elements": replace(plainly, surrogate=None),
        "the paper's method": imager_for(load_settings("paper"), Surrogate.open(paper)),
        "reduced surrogate, corrected": replace(plainly, options=FitOptions()),
        "finite elements, corrected": Imager(setup),
    }
    figures = {
        "estimating the noise (Y)": in_yardsticks(plainly.readings, _frames()),
    }
    return figures | {f"{name} (Y)": _fit(imager) for name, imager in imagers.items()}


def _fit(imager: Imager) -> float:
    readings = [imager.readings(frame) for frame in _frames()]
    imager.fit(readings[-1])
    return in_yardsticks(imager.fit, 2 * readings)


@cache
def _frames() -> list[Measurement]:
    rng = np.random.default_rng(0)
    return [simulate(b, rng) for _ in range(4) for b in smooth_phantoms(Setup(), rng).values()]
