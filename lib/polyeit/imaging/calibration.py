"""What a recording is set against, and so what its images can say of the conductivity itself."""

from dataclasses import dataclass, replace

import numpy as np

from polyeit.numerics.common import Finding, InputError
from polyeit.numerics.forward.elements import nominal_transfer
from polyeit.numerics.inverse.diagnosis import diagnose
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.readings import level, reciprocity_error, sizes
from polyeit.numerics.inverse.reference import Reference, calibrate, mean_frame
from polyeit.numerics.measurement.recording import Measurement, Recording
from polyeit.numerics.measurement.screening import screened

OWN_MEAN = "No reference was given, so changes are from the recording's own mean."

# The failure of reciprocity up to which gains count as alike. On simulated discs, gains that
# scatter by this much add under a tenth to the image's error.
_ALIKE = 0.02


@dataclass(frozen=True, eq=False)
class Calibration:
    """patterns: a frame of the recording that it was made for.

    factor: what takes counts to the volts of a body of the expected conductivity, if it is needed.
    is_fitted: False if the reference was taken to be the nominal body, so only ratios count.
    findings: about the reference's fit.
    """

    patterns: Measurement
    reference: Reference | None = None
    factor: float | None = None
    is_fitted: bool = True
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()

    def suits(self, recording: Recording) -> bool:
        mine, other = self.patterns, recording.first
        pairs = (mine.currents, other.currents), (mine.measures, other.measures)
        return mine.calibrated == recording.calibrated and all(np.array_equal(*p) for p in pairs)

    def applied(self, recording: Recording) -> Recording:
        """The recording in the units in which it is fitted."""
        if not (factor := self.factor):
            return recording
        return replace(
            recording,
            first=recording.first.with_voltages(factor * recording.first.voltages),
            frames=lambda: (factor * frame for frame in recording.frames()),
            calibrated=True,
        )


def calibration_for(
    imager: Imager, recording: Recording, given: Recording | None, deep: bool, chest: bool
) -> Calibration:
    """given: the user's reference. deep: whether the body is a solid that the model is not.

    chest: whether counts are to be used as ratios, which cancel what a generic trunk gets wrong.
    """
    found = Calibration(replace(recording.first, calibrated=recording.calibrated))
    if given:
        found = replace(found, warnings=tuple(f"In the reference: {w}" for w in given.warnings))
    elif recording.frame_count > 1 and (deep or not recording.calibrated):
        given, found = recording, replace(found, notes=(OWN_MEAN,))
    elif imager.options.even_reference:
        idle = "There is no reference, so fit.even_reference does nothing."
        found = replace(found, warnings=(idle,))
    mean = mean_frame(given) if given else recording.first
    known = [each.calibrated for each in (recording, given or recording)]
    if not (any(known) or (given and chest)):
        found = _in_counts(found, imager, mean, referenced=bool(given))
    if not given:
        return found
    if found.factor:
        fitted, explained = _against(
            found, imager, mean.with_voltages(found.factor * mean.voltages)
        )
        # Gains that obey reciprocity show only as readings that no body explains.
        if explained:
            return fitted
    if all(known):
        return _against(found, imager, mean)[0]
    unknown = "The gains are unknown, so the reference is taken to be the nominal body."
    notes = (*(note for note in found.notes if note == OWN_MEAN), unknown)
    return _against(replace(found, factor=None, is_fitted=False, notes=notes), imager, mean)[0]


def _in_counts(
    found: Calibration, imager: Imager, frame: Measurement, referenced: bool
) -> Calibration:
    """With a factor to volts, if the gains are alike or a lone frame leaves no other way."""
    frame = frame.select(np.isfinite(frame.voltages))
    matrix = imager.matrix(frame)
    failure = reciprocity_error(matrix, frame.voltages, sizes(matrix, frame.voltages))
    if referenced and (failure is None or failure > _ALIKE):
        return found
    if failure is None:
        doubt = "No reading is repeated, so nothing shows that the channels' gains are alike."
        found = replace(found, warnings=(*found.warnings, f"{doubt} Give a reference frame."))
    elif failure > _ALIKE:
        raise InputError(
            f"its channels' gains differ by about {failure:.0%}, so one frame gives no image; give "
            "a reference frame, or a series"
        )
    note = "The unit is unknown, so the conductivity is relative: its level is only assumed."
    factor = abs(level(matrix, frame.voltages, imager.nominal))
    return replace(found, factor=factor, notes=(*found.notes, note))


def _against(found: Calibration, imager: Imager, mean: Measurement) -> tuple[Calibration, bool]:
    """With this frame as its reference, and whether the model explains that frame."""
    mean, findings = screened(mean, found.is_fitted, nominal_transfer(imager.setup))
    reference = calibrate(imager, mean, found.patterns, found.is_fitted)
    findings += diagnose(imager, reference.estimate, referenced=True)
    explained = not findings
    cells = np.abs(imager.setup.material_values(reference.estimate.y)[0])
    if imager.prior_options.has_edges and cells.max() > 2 * cells.min():
        uneven = (
            "It is not an even background, and its own inclusions stay blurred. Trust the change "
            "and the labels, not the absolute conductivity."
        )
        findings.append(Finding("uneven", uneven))
    named = tuple(Finding(kind, f"In the reference: {text}") for kind, text in findings)
    return replace(found, reference=reference, findings=named), explained
