"""Tell a device's offset or saturation from a sound body that gives nearly the same readings.

On adjacent readings either fault mimics a resistive core or a conductive lining. The marginal
likelihood favours the fault even on a sound core, because one number explains what takes the
image many. So the device is presumed sound, and a fault has to be shown.
"""

from dataclasses import replace

import numpy as np

from polyeit.common import Array
from polyeit.inverse.fit import Fit, Fitter
from polyeit.inverse.model_error import FAULTS
from polyeit.inverse.problem import as_real

_NEGLIGIBLE = 0.01  # of a reading: a fault this small changes no image
# These were chosen on simulated bodies. Where a false fault wins by over 10 nats, the sound fit
# leaves 0.5 to 0.9 times its residual. Where the fault is true it leaves 1.6 to 40 times as much,
# and in plain water a true offset shrinks the radial spread to under 0.08 of the sound fit's.
_DECISIVE, _NO_BETTER, _FAR_WORSE, _FLAT = 10, 0.9, 1.5, 0.09
_RINGS = 15


def fit_device(fitter: Fitter, start: Fit) -> Fit:
    """The fit from `start` that allows for the faults, if they are shown; else a sound one."""
    faulty = fitter.run(start)
    if _overlooks_offset(fitter, faulty, start):
        kinds = faulty.errors.kinds | {"offset": start.errors.kinds["offset"]}
        faulty = fitter.run(replace(faulty, errors=replace(faulty.errors, kinds=kinds)))
    if max(faulty.errors.faults.values(), default=0) < _NEGLIGIBLE:
        return faulty
    sound = fitter.run(replace(start, errors=start.errors.without(*FAULTS)))
    nats = faulty.log_evidence(fitter.problem(faulty)) - sound.log_evidence(fitter.problem(sound))
    worse = _unexplained(fitter, sound) / _unexplained(fitter, faulty)
    flat = _radial_spread(fitter, faulty) < _FLAT * _radial_spread(fitter, sound)
    return faulty if nats > _DECISIVE and worse > (_NO_BETTER if flat else _FAR_WORSE) else sound


def _overlooks_offset(fitter: Fitter, fit: Fit, start: Fit) -> bool:
    """Whether the finished fit asks for more offset. A conductive core can hide it at first."""
    if not (offset := start.errors.kinds.get("offset")):
        return False
    effect = fit.errors.whitening @ offset.effect * offset.scales.std
    nats, mean = fit.marginal(fitter.problem(fit)).gain_from(effect)
    return nats > _DECISIVE / 3 and mean.item() * offset.scales.std > _NEGLIGIBLE


def _unexplained(fitter: Fitter, fit: Fit) -> float:
    """The norm of what neither the body nor the faults explain, in a good device's errors."""
    kinds = fit.errors.kinds
    left = fitter.residual(fit) - sum(kinds[n].effect @ kinds[n].mean for n in fit.errors.faults)
    return float(np.linalg.norm(as_real(fit.errors.without(*FAULTS).as_expected.whitening @ left)))


def _radial_spread(fitter: Fitter, fit: Fit) -> Array:
    """The standard deviation of the medians of y over rings of cells, from wall to centre."""
    setup = fitter.stated.setup
    cells = (fitter.stated.factor[setup.groups["conductivity"]] @ fit.xi).real
    rings = (_RINGS * setup.depths / setup.depths.max()).round()
    return np.std([np.median(cells[rings == ring]) for ring in np.unique(rings)])
