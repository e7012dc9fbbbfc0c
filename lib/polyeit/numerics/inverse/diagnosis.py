"""Say when an estimate should not be believed, and what to try."""

import numpy as np

from polyeit.numerics.common import Finding
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.priors.smooth import Field
from polyeit.numerics.inverse.readings import Readings
from polyeit.numerics.measurement.patterns import involved

_CAREFUL = 0.005  # of a reading; a round figure for the error of a careful device and model
_STANDS_OUT = 10  # times the usual value: one order of magnitude
# In y. A surrogate ends at ½. Finite elements have no edge, so there only the prior is strained.
_PRIOR_EDGE = 0.8

_GROUPS = {
    "conductivity": "conductivity",
    "contacts": "contact impedance",
    "shape": "outline",
    "electrodes": "electrodes' shift",
    "heights": "electrodes' height",
}


def diagnose(imager: Imager, estimate: Estimate, referenced: bool = False) -> list[Finding]:
    """referenced: whether this is a reference, or a frame that has one."""
    uncorrected = imager.surrogate and not (imager.options.corrections or estimate.labels)
    # A reference cancels gains and an offset. Saturation is named where the reference shows it.
    calibrated = estimate.readings.before.any()
    found = {
        "unexplained": _unexplained(imager, estimate, referenced),
        **({} if referenced else _wrong_gain(estimate)),
        **_poor_contacts(estimate),
        "bent": None if calibrated else _bent_readings(estimate),
        "phase": _phase(estimate),
        "unconverged": _unconverged(estimate),
        "level": _level(estimate, imager.plausible_conductivity),
        "tilt": _tilt(imager, estimate),
        "tape": _tape(estimate, imager.circumference),
        "range": _outside_surrogate(estimate) if uncorrected else _outside_prior(estimate),
        "mesh": _far_from_mesh(estimate, 1 / 2 if uncorrected else _PRIOR_EDGE),
    }
    return [Finding(kind, text) for kind, text in found.items() if text]


def blind_spots(imager: Imager, readings: Readings) -> list[Finding]:
    """Warnings about what these patterns could not show of any body."""
    weights = readings.likelihood.weights
    if len(weights) < 20:  # eight electrodes give this many
        few = f"Only {len(weights)} readings are independent, too few to place much."
        return [Finding("blind", few)]
    setup = imager.setup
    cells = imager.factor[setup.groups["conductivity"]]
    places = setup.centres()[:, :2] @ [1, 1j]
    places -= places.mean()
    slope = weights @ imager.model.linearise(np.zeros(cells.shape[1]))[1]
    # The response to a tilt of the conductivity, beside that to a bowl of the same depth.
    shapes = np.stack([places, np.abs(places) - np.abs(places).mean()], axis=1)
    tilt, bowl = np.linalg.norm(slope @ (cells.T @ shapes), axis=0)
    if tilt >= 0.01 * bowl:
        return []
    twins = (
        "These patterns cannot tell the body from its half-turn, so each inclusion may "
        "have a false twin across the centre. Add drives or readings that are not opposite."
    )
    return [Finding("blind", twins)]


def _unexplained(imager: Imager, estimate: Estimate, referenced: bool) -> str | None:
    # An image that is far rougher than the stated prior can paint over a wrong geometry. The
    # residual falls about as its spread grows, so it is judged as at 1.25 times the stated one.
    cells = estimate.fit.prior.blocks.get("cells")
    strain = max(float(cells.scales.std) / 1.25, 1) if isinstance(cells, Field) else 1
    excess = strain * estimate.excess
    # A reference is there to cancel a device's errors, so with one their size alone is no alarm.
    size = strain * estimate.typical_misfit / _CAREFUL
    if (excess > 3 and size > 1) or (excess > 1.5 and size > 5 and not referenced):
        advice = " A reference frame cancels a device's own errors."
        if referenced:
            advice = " If the outline has changed, set fit.share_geometry to false."
            advice *= imager.options.share_geometry is True
        return (
            f"The model cannot explain the readings: it misses them by {excess:.1f} times their "
            "noise, so the image may be false. Check the electrodes' order, angles and width, the "
            f"body's shape and size, and the settings' ranges.{advice}"
        )
    if estimate.misfit > (40 if referenced else 8) * _CAREFUL:
        return (
            f"The readings are noisy or inconsistent: the model misses them by "
            f"{estimate.misfit:.0%}. Only strong features can show; mind the error bars."
        )
    return None


def _wrong_gain(estimate: Estimate) -> dict[str, str]:
    """Name an electrode if the readings that it senses, or drives, have far the largest errors."""
    readings = estimate.readings
    residual = estimate.predicted - readings.voltages
    missed = np.abs(residual if readings.unchecked_gains else readings.likelihood.gain_error)
    squares, powers = missed**2, np.abs(estimate.predicted) ** 2
    drives, senses = map(involved, readings.patterns)
    uses = np.hstack([drives, senses, drives | senses])
    inside, outside = (squares @ mask / (powers @ mask + 1e-300) for mask in (uses, ~uses))
    inside *= (~uses).sum(axis=0) > uses.sum(axis=0)
    # Noise alone can suggest a gain, so its readings must also disagree by well over their noise.
    reciprocal = readings.matrix @ readings.resistance - readings.voltages
    seen = np.abs(residual if readings.unchecked_gains else reciprocal) / readings.likelihood.noise
    inside *= seen**2 @ uses > 2 * (_STANDS_OUT + uses.sum(axis=0))
    ratios = inside / np.maximum(_STANDS_OUT * outside, (2.5 * _CAREFUL) ** 2)
    if ratios[worst := int(ratios.argmax())] < 1:
        return {}
    number = worst % estimate.setup.electrodes + 1
    text = (
        f"The readings of electrode {number} are off by about {np.sqrt(inside[worst]):.0%}, unlike "
        "the others. Check its gain and its lead."
    )
    return {f"gain {number}": text}


def _poor_contacts(estimate: Estimate) -> dict[str, str]:
    """One finding for each, so that a series names every electrode that fails in its course."""
    contacts = np.abs(estimate.setup.material_values(estimate.y)[1])
    usual = np.median(contacts)
    return {
        f"contact {number}": f"The contact of electrode {number} is very poor: {contact:.3g} "
        f"kΩ·cm², where most have {usual:.2g}. Check it, and distrust the image beside it."
        for number, contact in enumerate(contacts, start=1)
        if contact > max(_STANDS_OUT * usual, estimate.setup.contact[1])
    }


def _bent_readings(estimate: Estimate) -> str | None:
    """Name the errors of the device that the fit has found large, and has allowed for."""
    faults = estimate.fit.errors.faults
    found = [
        text.format(size)
        for kind, text in (
            ("offset", "an offset of {:.0%} of a typical reading"),
            ("saturation", "errors of up to {:.0%} in the largest, as if they saturate"),
        )
        if (size := faults.get(kind, 0)) > _STANDS_OUT * _CAREFUL
    ]
    if not found:
        return None
    return (
        f"The readings seem to have {' and '.join(found)}. The fit allows for that, but a wrong "
        "model of the body can look the same. Check the device, or give a reference frame."
    )


def _phase(estimate: Estimate) -> str | None:
    if not estimate.device_phase:
        return None
    return (
        f"No body has a common phase of {estimate.device_phase:.2f} radians, so that is put down "
        "to the device and removed, with the body's own. Trust only the differences of phase."
    )


def _tilt(imager: Imager, estimate: Estimate) -> str | None:
    """What the image leaves out should not go unsaid."""
    if not imager.prior_options.tilt or estimate.labels:
        return None
    setup = imager.setup
    depths = setup.scales[0] * ((imager.conductance_factor - imager.factor) @ estimate.fit.xi).real
    deepest = setup.centres(estimate.y)[depths[setup.groups["conductivity"]].argmax()]
    if (ratio := np.exp(np.ptp(depths))) < 1.1:
        return None
    beside = np.linalg.norm(setup.electrode_points(estimate.y) - deepest, axis=1).argmin() + 1
    return (
        f"The water seems {ratio:.1f} times as deep by electrode {beside} as opposite, and the "
        "image leaves that slope out. If the tank is level, set prior.tilt to 0."
    )


def _tape(estimate: Estimate, tape: tuple[float, float] | None) -> str | None:
    if not tape:
        return None
    length = float(estimate.setup.outputs(estimate.y.real)["circumference"])
    if abs(length - tape[0]) < 3 * tape[1]:
        return None
    return (
        f"The outline is {length:.4g} cm round, but boundary.circumference is {tape[0]:g} cm. "
        f"Check it, or give boundary.radius a range around {tape[0] / (2 * np.pi):.3g} cm."
    )


def _unconverged(estimate: Estimate) -> str | None:
    if estimate.fit.converged:
        return None
    return (
        f"The fit did not converge in {estimate.fit.evaluations} evaluations. Raise "
        "fit.max_evaluations, or check that the settings describe the body."
    )


def _level(estimate: Estimate, plausible: tuple[float, float]) -> str | None:
    low, high = plausible
    typical = float(np.median(np.abs(estimate.setup.material_values(estimate.y)[0])))
    if 0.999 * low <= typical <= 1.001 * high:
        return None
    size = "the body's size" if estimate.setup.dimension == 3 else "electrodes.height"
    return (
        f"The typical conductivity, {typical:.3g} mS/cm, is outside the expected {low:g} to "
        f"{high:g} (conductivity.range). Check the units (data.voltage_unit, data.current_unit, "
        f"data.current) and {size}."
    )


def _outside_surrogate(estimate: Estimate) -> str | None:
    """Only for a fit that was told to make no correction."""
    if not (groups := _beyond(estimate, 1 / 2, tuple(_GROUPS))):
        return None
    return (
        f"The fit leaves the surrogate's range in {_named(groups)}, so extreme values are "
        f"unreliable. Allow fit.corrections, or build one with a wider {_keys(estimate, groups)}."
    )


def _outside_prior(estimate: Estimate) -> str | None:
    groups = _beyond(estimate, _PRIOR_EDGE, ("shape", "electrodes", "heights"))
    # The contacts' common level does no harm, but a few large ones can hide a wrong outline.
    contacts = (estimate.problem.factor[estimate.setup.groups["contacts"]] @ estimate.fit.xi).real
    groups += ["contacts"] * bool(
        contacts.max() - np.median(contacts) > _PRIOR_EDGE and not _poor_contacts(estimate)
    )
    if not groups:
        return None
    return (
        f"The fit goes far outside the expected range in {_named(groups)}, which may distort "
        "the image. Check the electrodes' places and the body's size, or widen "
        f"{_keys(estimate, groups)}."
    )


def _far_from_mesh(estimate: Estimate, edge: float) -> str | None:
    """No setting widens the range of a mesh's shape."""
    setup = estimate.setup
    y = estimate.problem.factor[setup.groups["shape"]] @ estimate.fit.xi
    if "shape" in setup.range_keys or np.abs(y).max(initial=0) <= edge:
        return None
    return (
        "The fitted shape is far from the mesh's, and may be corrected only in part. Give a closer "
        "boundary.mesh."
    )


def _beyond(estimate: Estimate, edge: float, groups: tuple[str, ...]) -> list[str]:
    y = np.abs(estimate.problem.factor @ estimate.fit.xi)
    spans = [item for item in estimate.setup.groups.items() if item[0] in estimate.setup.range_keys]
    return [group for group, span in spans if group in groups and (y[span] > edge).any()]


def _named(groups: list[str]) -> str:
    return " and ".join(_GROUPS[group] for group in groups)


def _keys(estimate: Estimate, groups: list[str]) -> str:
    return " and ".join(estimate.setup.range_keys[group] for group in groups)
