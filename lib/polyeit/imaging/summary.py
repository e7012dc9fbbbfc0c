"""The attributes of a result, which `summary.json` repeats."""

from importlib.metadata import version
from typing import Any

import numpy as np

from polyeit.imaging.origins import commit
from polyeit.imaging.schema import result_version, settings_record
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.variables import Values
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.images import Image
from polyeit.numerics.inverse.posterior.error_bars import PROBABILITY
from polyeit.numerics.inverse.priors.smooth import Field


def provenance(settings: Settings, stated: list[str]) -> dict[str, Any]:
    """What is known before the first frame. stated: the keys that the user gave."""
    return {
        "format_version": result_version(settings.setup),
        "polyeit": version("polyeit"),
        "commit": commit(),
        **settings_record(settings.model_dump(mode="json"), stated),
    }


def figures(imager: Imager, image: Image, values: Values) -> dict[str, Any]:
    """How one frame's fit went, and its intervals."""
    readings, chains = image.smooth.readings, image.chains
    field, sized = image.smooth.fit.prior.blocks.get("cells"), image.size_estimate
    intervals = {
        name: np.stack([values[f"{name}_low"], values[f"{name}_high"]], axis=-1)
        for name in ("circumference", "electrode_angle", "contact_impedance")
        if name in values
    }
    found = {
        "readings": len(readings.voltages),
        "misfit": values["misfit"],
        "iterations": values["iterations"],
        "converged": image.estimate.fit.converged,
        "seconds": image.estimate.seconds,
        "circumference": values.get("circumference"),
        "noise": {
            "source": readings.noise_source,
            "median_volts": np.median(readings.likelihood.noise),
            "inflation": image.smooth.fit.errors.inflation,
        },
        "prior": {
            "contrast": field.scales.std if isinstance(field, Field) else 1.0,
            "focused": isinstance(field, Field) and field.weights is not None,
        },
        "size_from_prior": imager.size_from_prior(sized),
        "effective_width": sized.width(sized.fit.xi),
        "device_phase": image.estimate.device_phase,
        "intervals": {"probability": PROBABILITY} | intervals,
    }
    if chains:
        found["sampling"] = {
            "chains": chains.xi.shape[0],
            "draws": chains.xi.shape[0] * chains.xi.shape[1],
            "r_hat": chains.r_hat,
            "ess": chains.ess,
            "seconds": chains.seconds,
        }
    return found
