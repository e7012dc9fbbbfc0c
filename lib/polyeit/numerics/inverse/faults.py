"""Tell a device's offset or saturation from a sound body that gives nearly the same readings.

On adjacent readings either fault mimics a resistive core or a conductive lining. So the device is
presumed sound, and a fault has to win clearly in marginal likelihood. For an offset even that is
not enough: it wins on a sound core too, because it explains with one number what the image needs
many coordinates for.
"""

from dataclasses import replace

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.inverse.fit import Fit, Fitter
from polyeit.numerics.inverse.model_error import FAULTS, NEGLIGIBLE, ModelError
from polyeit.numerics.inverse.problem import as_real

# These limits were chosen on simulated bodies.
# The nats by which a fault must win. A false saturation gained up to 4.
_DECISIVE = 10
# Limits on the sound fit's residual over the faulty fit's. That ratio was 0.5 to 0.9 where a false
# offset won decisively, and 1.6 to 40 where the offset was true.
_NO_BETTER, _FAR_WORSE = 0.9, 1.5
# An image counts as flat below this share of the sound fit's radial spread. In plain water, a true
# offset gave under 0.08.
_FLAT = 0.09
_RINGS = 15


def fit_device(fitter: Fitter, start: Fit, earlier: ModelError | None = None) -> Fit:
    """Fit from `start`, allowing for the device's faults only if the readings clearly show them.

    earlier: the errors of a similar frame of the same series. If the two fits were compared on
    that frame, its verdict is reused.
    """
    if earlier and not earlier.faults:
        return fitter.run(replace(start, errors=start.errors.without(*FAULTS)))
    faulty = fitter.run(start)
    if _overlooks_offset(fitter, faulty, start):
        kinds = faulty.errors.kinds | {"offset": start.errors.kinds["offset"]}
        faulty = fitter.run(replace(faulty, errors=replace(faulty.errors, kinds=kinds)))
    if not faulty.errors.is_faulty or (earlier and earlier.is_faulty):
        return faulty
    sound = fitter.run(replace(start, errors=start.errors.without(*FAULTS)))
    nats = faulty.log_evidence(fitter.problem(faulty)) - sound.log_evidence(fitter.problem(sound))
    if nats < _DECISIVE:
        return sound
    if faulty.errors.faults.get("offset", 0) < NEGLIGIBLE:
        return faulty
    worse = _unexplained(fitter, sound) / _unexplained(fitter, faulty)
    flat = _radial_spread(fitter, faulty) < _FLAT * _radial_spread(fitter, sound)
    return faulty if worse > (_NO_BETTER if flat else _FAR_WORSE) else sound


def _overlooks_offset(fitter: Fitter, fit: Fit, start: Fit) -> bool:
    """Whether a larger offset would raise the finished fit's marginal likelihood.

    A conductive core can hide an offset in the first rounds, after which its scale stays small.
    """
    if not (offset := start.errors.kinds.get("offset")):
        return False
    effect = fit.errors.whitening @ offset.effect * offset.scales.std
    nats, mean = fit.marginal(fitter.problem(fit)).gain_from(effect)
    return nats > _DECISIVE / 3 and mean.item() * offset.scales.std > NEGLIGIBLE


def _unexplained(fitter: Fitter, fit: Fit) -> float:
    """The norm of what neither the body nor the faults explain, over a good device's errors."""
    kinds = fit.errors.kinds
    left = fitter.residual(fit) - sum(kinds[n].effect @ kinds[n].mean for n in fit.errors.faults)
    return float(np.linalg.norm(as_real(fit.errors.without(*FAULTS).as_expected.whitening @ left)))


def _radial_spread(fitter: Fitter, fit: Fit) -> Array:
    """The standard deviation of the medians of y over rings of cells, from wall to centre."""
    setup = fitter.stated.setup
    cells = fitter.stated.factor[setup.groups["conductivity"]] @ fit.xi
    rings = (_RINGS * setup.depths / setup.depths.max()).round()
    parts = (cells[rings == ring] for ring in np.unique(rings))
    return np.std([np.median(part.real) + 1j * np.median(part.imag) for part in parts])
