"""Read a user's data as the settings ask, and decide whether its phases describe the body."""

from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from polyeit.imaging.readers.options import Request, Transfer
from polyeit.imaging.readers.read import load
from polyeit.imaging.settings.keys import Settings
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.forward.resistance import reading_matrix
from polyeit.numerics.inverse.noise import ASSUMED_NOISE
from polyeit.numerics.inverse.readings import reciprocity_error, sizes
from polyeit.numerics.measurement.patterns import common_phase, quads_of
from polyeit.numerics.measurement.recording import Measurement, Recording

Data = str | Path | Measurement | ArrayLike
"""A file (`file.mat:name` picks a variable), a Measurement, or bare frames as an array."""

_FRAMES = 10  # of a series, evenly spread, whose phases are looked at
_STANDS_OUT = 3  # standard deviations of the noise


def recording_of(
    data: Data,
    settings: Settings,
    electrodes: int | None,
    phases: bool | None = None,
    reference: Recording | None = None,
) -> Recording:
    """phases: whether the readings are complex. Unset, the settings say, or else the readings.

    reference: its layout settles that of bare frames which could have several.
    """
    like = quads_of(reference.first)[1] if reference else None
    phases = settings.conductivity.complex if phases is None else phases

    def transfer(centres: Array | None, numbers: Array | None) -> Transfer:
        try:
            return located(settings, centres, numbers).transfer
        except InputError:  # that stops an image, but the readings can be had without a body
            return lambda count: None

    listed = len(settings.electrodes.centres or ())
    request = Request(settings.data, electrodes, settings.transfer, bool(phases), like=like)
    unit = None if listed else settings.electrodes.centres_unit
    found = load(data, replace(request, listed=listed, centres_unit=unit, located=transfer))
    # Priors with edges are for real bodies, and with unknown gains the phases are unknown too.
    if phases is None and found.has_phase and found.calibrated and not settings.prior.has_edges:
        whole = recording_of(data, settings, electrodes, True, reference)
        frames = islice(whole.frames(), 0, None, 1 + whole.frame_count // _FRAMES)
        if any(_phase_varies(whole.first.with_voltages(frame)) for frame in frames):
            return whole
    return found


def located(settings: Settings, centres: Array | None, numbers: Array | None) -> Settings:
    """The settings for the electrodes that a file uses, at any places that it gives them."""
    if numbers is not None:
        settings = settings.with_electrodes_in_use(np.ravel(numbers).tolist())
    return settings if centres is None else settings.with_centres(centres)


def common_centres(own: Array | None, reference: Array | None) -> Array | None:
    """The electrodes' places from either file. A tape's error may part them a little."""
    if own is None or reference is None:
        return reference if own is None else own
    spacing = np.linalg.norm(np.diff(own, axis=0), axis=1).mean()
    if own.shape != reference.shape or np.linalg.norm(own - reference, axis=1).max() > spacing / 2:
        raise InputError(
            "its electrodes lie elsewhere than the reference's of the same numbers; number them "
            "alike in both files"
        )
    return own


def _phase_varies(frame: Measurement) -> bool:
    """Whether the readings differ in phase by more than noise and faults of the device explain."""
    frame = frame.select(np.isfinite(frame.voltages))
    if not frame.voltages.any():
        return False
    matrix, voltages = reading_matrix(frame.currents, frame.measures), frame.voltages
    size, turned = sizes(matrix, voltages), voltages / common_phase(voltages)
    # The imaginary parts are judged in the sizes of the whole readings.
    noise = reciprocity_error(matrix, turned.imag, size)
    noise = ASSUMED_NOISE if noise is None else max(noise, ASSUMED_NOISE / 10)
    along, across = turned.real / size, turned.imag / size
    across -= along * (along @ across) / (along @ along)
    return bool(np.sqrt(np.mean(across**2)) > _STANDS_OUT * noise)
