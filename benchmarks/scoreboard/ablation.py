"""Ways to switch off one part of the method, so that the scoreboard shows what it gains."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np

SETTINGS: dict[str, dict[str, Any]] = {
    "focus": {"prior.focus": False},
    "corrections": {"fit.corrections": 0},
    "probes": {"fit.probes": 0},
    "width": {"prior.width": 0},
}
ERRORS = ("mesh", "noise", "proportional", "offset", "saturation")


REPLACEMENTS: dict[str, tuple[str, Callable | float]] = {
    "gains": ("readings.gain_effects", lambda *_: []),
    "heavy-tails": ("evidence._FREEDOM", 1e9),
    "contact-start": ("imager.Imager._start", lambda self, _: np.zeros(self.unknowns.size)),
    "error-inflation": ("priors.sharp.LevelSet.error_inflation", 1.0),
    "widening": ("images.widening", lambda _, logs: 0 * logs),
}
PARTS = (*SETTINGS, *ERRORS, *REPLACEMENTS)


def without(part: str | None) -> AbstractContextManager:
    """Inside this the fit lacks that part, unless it is one of the `SETTINGS`."""
    if part in REPLACEMENTS:
        target, value = REPLACEMENTS[part]
        return patch(f"polyeit.numerics.inverse.{target}", value)
    if part not in ERRORS:
        return nullcontext()
    from polyeit.numerics.inverse.model_error import ModelError

    def fewer(*arguments: Any, whole: Callable = ModelError.of) -> ModelError:
        return whole(*arguments).without(part)

    return patch.object(ModelError, "of", fewer)
