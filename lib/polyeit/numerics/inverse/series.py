"""Follow a recording from frame to frame. It is one body, so its size is fitted only once."""

from collections.abc import Iterator

import numpy as np

from polyeit.numerics.common import Array, Finding, InputError
from polyeit.numerics.forward.elements import nominal_transfer
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.readings import Readings
from polyeit.numerics.inverse.reference import Reference
from polyeit.numerics.inverse.tracking import Tracker
from polyeit.numerics.measurement.recording import Recording
from polyeit.numerics.measurement.screening import screened


def follow(
    imager: Imager, recording: Recording, reference: Reference | None
) -> Iterator[tuple[Estimate | None, list[Finding]]]:
    """Each frame's estimate, None if it cannot be fitted, and what the screening said of it.

    Only the first frame is corrected on the fine mesh. A frame that is too unlike the earlier
    ones for a linear step is screened, and its noise is estimated, just as if it were alone.
    """
    base = reference.estimate if reference else None
    trusted, transfer = recording.calibrated or bool(base), nominal_transfer(imager.setup)
    tracker: Tracker | None = None

    def fitted(readings: Readings, findings: list[Finding], voltages: Array) -> Estimate:
        nonlocal tracker
        if tracker:
            return tracker.fit(readings, findings, voltages)
        prior = imager.prior_after(base, reference=True) if base else None
        first = imager.fit(readings, prior, base)
        if recording.frame_count > 1:
            later = first.fit.prior if base else imager.prior_after(first, reference=False)
            tracker = Tracker(imager, first, later, findings, voltages)
        return first

    for voltages in recording.frames():
        if reference and np.nan_to_num(voltages).any():
            voltages = reference.calibrated(voltages)
        if tracker and (stepped := tracker.step(voltages)):
            yield stepped
            continue
        frame, findings = screened(recording.first.with_voltages(voltages), trusted, transfer)
        try:
            estimate = fitted(imager.readings(frame, base), findings, voltages)
        except InputError as fault:
            findings = [*findings, Finding("left out", f"It is left out: {fault}.")]
            if not tracker:
                raise InputError(" ".join(finding.text for finding in findings)) from None
            estimate = None
        yield estimate, findings
