"""The last step of every reader: units, signs, phase, ground and exclusions, for each frame."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline

from polyeit.imaging.readers.limits import MAX_FRAMES, MAX_READINGS, check_electrodes, within
from polyeit.imaging.readers.options import DataOptions, Request
from polyeit.imaging.readers.quantities import UNITS
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.measurement import patterns
from polyeit.numerics.measurement.clipping import at_rails, find_clipping
from polyeit.numerics.measurement.patterns import against_ground, carrying, touching
from polyeit.numerics.measurement.recording import Measurement, Recording

Frames = Callable[[], Iterator[Array]]

BACKWARD = "The file's {} run backward, but its frames are taken in the order of its lines."
_OVERLOAD = 1e30  # instruments write 9.9e37, or infinity, for a reading out of range
_LEAST_MILLIAMPS = 0.01  # devices drive 0.05 to 10 mA, so a smaller number is in amperes
_ALIKE = 1.2  # between the outer deciles; in a disk they differ by a factor of 2 or more


@dataclass
class Raw:
    """Readings as a file gives them. A unit of None means that the file does not say.

    A reader may add notes and warnings until its frames have been read through once.
    times: (frames,) in seconds from any start. rate: frames a second, in case they are unfit.
    gain: what the readings must be divided by. centres, numbers: as in a Measurement.
    clock: where those two come from, for a note; empty if the notes already say.
    """

    currents: Array
    measures: Array
    frames: Frames
    notes: list[str] = field(default_factory=list)
    current_unit: str | None = None
    voltage_unit: str | None = None
    has_amplitude: bool = True
    calibrated: bool = True
    warnings: list[str] = field(default_factory=list)
    times: Array | None = None
    rate: float | None = None
    clock: str = "the file"
    frequency: float | None = None
    gain: float = 1.0
    centres: Array | None = None
    numbers: Array | None = None

    @classmethod
    def from_quads(cls, quads: Array, electrodes: int, frames: Frames, note: str) -> "Raw":
        """Four-electrode readings of unit current."""
        return cls(*patterns.dipoles(quads, electrodes), frames, [note], has_amplitude=False)

    def driven_by(self, amplitudes: Array | float, unit: str | None) -> "Raw":
        """Unit currents scaled by one amplitude, or by one for each reading."""
        currents = self.currents * finite(np.reshape(amplitudes, (-1, 1)))
        return replace(self, currents=currents, current_unit=unit, has_amplitude=True)


def finite(values: Array) -> Array:
    """Floats that are safe to compute with: overloads become NaN, and specks zero."""
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.asarray(values, dtype=complex if np.iscomplexobj(values) else float)
        size = np.abs(values)
        return np.where(size < _OVERLOAD, np.where(size < 1 / _OVERLOAD, 0.0, values), np.nan)


def check_varied(frame: Array, expected: Array, typical: float) -> None:
    """Refuse readings that are all alike, unless a body explains it.

    The expected body's may be alike too, or have the same mixed signs. And a large insulator leaves
    a channel along the wall, in which all are alike but those nearest the drive, which are larger.
    typical: the size of a reading as the file writes it, which is about 1 or 100 for ratios.
    """
    present = np.nan_to_num(frame) != 0
    signs = np.sign((frame / patterns.common_phase(frame)).real[present])
    usual = np.sign(expected[present])
    sizes, expected = np.abs(frame[present]), np.abs(expected[present])
    if len(sizes) <= 20 or not _alike(sizes) or _alike(expected):
        return
    if abs(signs.mean()) < 0.8 < abs((signs * usual).mean()):
        return
    edges = np.quantile(expected, [0, 0.25, 0.5, 0.75, 0.9, 1], method="lower")
    far, _, middle, _, near = (
        sizes[(low <= expected) & (expected <= high)] for low, high in pairwise(edges)
    )
    rise, slope = near.mean() - middle.mean(), abs(middle.mean() - far.mean())
    # Round an insulator the rise is about 4 slopes or more. In ratios it is well under one.
    # The 40 readings of eight electrodes do not tell a gentle rise from an offset.
    doubtful = len(sizes) <= 40 or any(unit / 2 < typical < 2 * unit for unit in (1, 100))
    if rise <= max(2 * slope * doubtful, 5 * far.std() / np.sqrt(len(near))):
        raise InputError(
            "its readings are all alike; check that the electrodes were connected and switched, "
            "and that these are voltages rather than ratios. If the body has a wide insulating "
            "core, use more electrodes or other current patterns"
        )


def _alike(sizes: Array) -> bool:
    return bool(np.quantile(sizes, 0.9) < _ALIKE * np.quantile(sizes, 0.1))


def assemble(raw: Raw, request: Request) -> Recording:
    options, notes = request.options, list[str]()
    check_electrodes(raw.currents.shape[1], request.electrodes)
    if request.located:
        request = replace(request, transfer=request.located(raw.centres, raw.numbers))
    within(len(raw.currents), MAX_READINGS, "readings a frame")
    currents, measures = finite(raw.currents), finite(raw.measures)
    if any(np.isnan(rows).any() or rows.imag.any() for rows in (currents, measures)):
        raise InputError("its current or measuring patterns have missing values or complex ones")
    currents = _balanced(currents.real * _milliamps(raw, options, notes))
    # Counting reads every frame, so a fault in the last one shows now, not mid-run.
    count, loudest = _survey(raw.frames())
    within(count, MAX_FRAMES, "frames")
    if options.average and count > 1:
        notes.append(f"The {count} frames are averaged, as repeats of a still body (data.average).")
        loudest = mean = _mean(raw.frames())
        raw, count = replace(raw, frames=[mean].__iter__, times=None, rate=None), 1
    given = Measurement(currents, measures.real, finite(next(raw.frames())))
    calibrated = raw.calibrated or bool(options.voltage_unit and not raw.voltage_unit)
    unit = options.voltage_unit or raw.voltage_unit
    if unit or calibrated:
        unit = _unit("voltage", options.voltage_unit, raw.voltage_unit, "V", notes)
    else:
        notes.append(
            "The readings are in counts or an unknown unit, so their gains are unknown and only "
            "changes mean anything. If they are voltages, set data.voltage_unit."
        )
    stated = UNITS[(unit or "V").lower()]
    volts = np.full(len(currents), stated.size / raw.gain / (options.gain or 1))
    if stated.base == "ohm":
        volts *= np.abs(currents).max(axis=1) / 1e3
        notes.append("The readings are resistances, so they are multiplied by the current.")
    first, convert = _conversion(given, loudest, raw, volts, request, notes)
    if calibrated:
        expected = patterns.expected_readings(first, request.transfer(first.electrodes))
        own = (given.voltages / patterns.common_phase(given.voltages)).real
        signed = (own < 0).any() and (own > 0).any()  # signs that were supplied prove nothing
        typical = float(np.nanmedian(np.abs(given.voltages)))
        check_varied(first.voltages if signed else np.abs(first.voltages), expected, typical)
    used = (carrying(first.currents) | carrying(first.measures))[np.isfinite(first.voltages)]
    if idle := ", ".join(map(str, np.flatnonzero(~used.any(axis=0)) + 1)):
        notes.append(f"These electrodes take part in no reading: {idle}.")
    if request.keep_complex and not np.iscomplexobj(given.voltages):
        raw.warnings.append("The readings have no imaginary parts, so the phase means nothing.")
    times = _times(raw, count, options.frame_rate, notes)
    return Recording(
        first,
        count,
        lambda: map(convert, raw.frames()),
        tuple(dict.fromkeys(raw.notes + notes)),
        calibrated,
        tuple(dict.fromkeys(raw.warnings)),
        times,
        raw.frequency if raw.frequency and 0 < raw.frequency < _OVERLOAD else None,
        np.iscomplexobj(given.voltages),
        raw.centres,
        raw.numbers,
    )


def _conversion(
    given: Measurement, loudest: Array, raw: Raw, volts: Array, request: Request, notes: list[str]
) -> tuple[Measurement, Callable[[Array], Array]]:
    """The first frame as it is imaged, and what does the same to any other."""
    transfer = request.transfer(given.electrodes)
    factors = _lost_signs(given, transfer, notes) * volts
    factors[_unwanted(given, request.options, notes)] = np.nan
    unclipped = _unclipping(given, loudest, raw, factors, notes)
    reference, ground = _ground(given.with_voltages(unclipped(given.voltages) * factors))
    if ground.nnz:
        notes.append("The potentials have an unknown ground, so each pattern's mean is removed.")

    def grounded(frame: Array) -> Array:
        voltages = unclipped(finite(frame)) * factors
        return voltages - reference @ (ground @ voltages) if ground.nnz else voltages

    measures = given.measures - reference @ (ground @ given.measures)
    measures -= measures.mean(axis=1, keepdims=True)  # rounding, and rows without a reading
    first = Measurement(given.currents, measures, grounded(given.voltages))
    if not np.nan_to_num(first.voltages).any():
        raise InputError("its first frame has no readings to use: all are zero or left out")
    expected, turn = patterns.expected_readings(first, transfer), 1.0
    if np.iscomplexobj(first.voltages):
        # A mean of ratios to the expected body. Contacts rule those on the driven electrodes.
        weights = expected / (expected**2 + np.median(expected**2) + 1 / _OVERLOAD)
        weights[(given.currents * given.measures).any(axis=1)] *= 1e-3
        turn = np.exp(-1j * np.arctan(np.tan(np.angle(np.nansum(first.voltages * weights)))))
    sign = -1.0 if np.nansum(np.sign((turn * first.voltages).real * expected)) < 0 else 1.0
    if sign < 0:
        notes.append("The signs are reversed, so that potential falls from source to sink.")
    if np.iscomplexobj(first.voltages) and not request.keep_complex:
        notes.append(
            f"The readings are complex. Their common phase of {-np.angle(turn, deg=True):.1f}° is "
            "removed, and only the real part is imaged (conductivity.complex)."
        )

    def convert(frame: Array) -> Array:
        voltages = sign * grounded(frame)
        return voltages.astype(complex) if request.keep_complex else (turn * voltages).real

    return first.with_voltages(convert(given.voltages)), convert


def _survey(frames: Iterator[Array]) -> tuple[int, Array]:
    """The number of frames, up to one past the limit, and that with the largest readings."""
    count, most, loudest = 0, -1.0, np.empty(0)
    for frame in islice(frames, MAX_FRAMES + 1):
        count, sizes = count + 1, np.abs(frame)
        if (total := sizes.sum(where=sizes < _OVERLOAD, dtype=float)) > most:
            most, loudest = total, finite(frame)
    return count, loudest


def _unclipping(
    given: Measurement, loudest: Array, raw: Raw, factors: Array, notes: list[str]
) -> Callable[[Array], Array]:
    """What sets a frame's clipped readings to NaN. factors: take readings to signed volts."""
    # A rail is a voltage, even where the file gives ohms. The file's own digits show its rounding.
    scale = np.abs(factors) / (np.nan_to_num(np.abs(factors)).max() or 1)
    first = given.with_voltages(given.voltages * factors)
    frames = (finite(frame) * scale for frame in raw.frames())
    always, ever, rails = find_clipping(first, given.voltages * scale, loudest * scale, frames)
    if (ever := ever & np.isfinite(first.voltages)).any():
        why = "are tied at a ceiling" if rails else "do not sum to zero round the body"
        on_drive = (carrying(first.currents) & patterns.involved(first.measures)).any(axis=1)
        if np.all(on_drive, where=ever):  # usual, and of little harm
            notes.append(
                f"{ever.sum()} readings on driven electrodes are left out: they {why}, so the "
                "device seems to saturate."
            )
        else:
            raw.warnings.append(
                f"{ever.sum()} readings are left out where they {why}: the device seems to "
                "saturate. Lower its current or its gain."
            )
    return lambda frame: np.where(always | at_rails(frame * scale, rails), np.nan, frame)


def _mean(frames: Iterator[Array]) -> Array:
    """Each reading's mean over the frames that have it."""
    total, count = np.zeros(1), np.zeros(1)
    for frame in map(finite, frames):
        total, count = total + np.nan_to_num(frame), count + np.isfinite(frame)
    return np.where(count > 0, total / count.clip(1), np.nan)


def _times(raw: Raw, count: int, setting: float | None, notes: list[str]) -> Array | None:
    """Seconds from the first frame: by the setting, the file's times, or else its frame rate."""
    times = np.arange(count) / raw.rate if raw.rate and 1e-9 < raw.rate < 1e9 else None
    if raw.times is not None:
        stamps = finite(raw.times).real.ravel()
        known = np.flatnonzero(np.isfinite(stamps))
        if (
            len(stamps) == count
            and len(known) >= min(count, 2)
            and (np.diff(stamps[known]) > 0).all()
        ):
            if len(known) < count:
                line = make_interp_spline(known, stamps[known], k=1)
                stamps = np.where(np.isfinite(stamps), stamps, line(np.arange(count)))
                notes.append(
                    f"{count - len(known)} of the times are missing, and are interpolated."
                )
            times = stamps - stamps[0]
        else:
            notes.append("The file's times are not used: expected a later one for each frame.")
            raw.warnings += [BACKWARD.format("times")] * bool(stamps[-1:] < stamps[:1])
    if count == 1:
        return times
    stated = "" if times is None else f"{(count - 1) / times[-1]:.4g}"
    if setting:
        overridden = f", which overrides the {stated} from {raw.clock or 'the file'}" * bool(stated)
        notes.append(f"The frame rate is {setting:g} a second, from data.frame_rate{overridden}.")
        return np.arange(count) / setting
    if not stated:
        notes.append("Nothing gives the frame rate, so there are no times (data.frame_rate).")
    elif raw.clock:
        notes.append(f"The frame rate is {stated} a second, from {raw.clock}.")
    return times


def _unit(kind: str, setting: str | None, stated: str | None, usual: str, notes: list[str]) -> str:
    if setting and stated and setting != stated:
        notes.append(f"data.{kind}_unit says {setting}, which overrides the file's {stated}.")
    elif not setting and not stated:
        notes.append(f"The {kind}s are taken to be in {usual} (data.{kind}_unit).")
    return setting or stated or usual


def _milliamps(raw: Raw, options: DataOptions, notes: list[str]) -> float:
    if raw.has_amplitude:
        if options.current:
            notes.append("The file gives its own currents, so data.current is not used.")
        usual = "A" if np.abs(raw.currents).max() < _LEAST_MILLIAMPS else "mA"
        return UNITS[
            _unit("current", options.current_unit, raw.current_unit, usual, notes).lower()
        ].size
    if options.current is None:
        notes.append("The current is taken to be 1 mA (data.current).")
    return options.current or 1.0


def _balanced(currents: Array) -> Array:
    leaking = np.abs(currents.sum(axis=1)) > 0.02 * np.abs(currents).sum(axis=1)
    if leaking.any():
        raise InputError(f"the currents of reading {leaking.argmax() + 1} do not sum to zero")
    live = carrying(currents)  # idle electrodes stay idle
    return currents - live * (currents.sum(axis=1) / np.maximum(live.sum(axis=1), 1))[:, None]


def _lost_signs(given: Measurement, transfer: Array | None, notes: list[str]) -> Array:
    """The factors that give magnitudes their signs back; ones for readings that have them."""
    voltages = (given.voltages * np.conj(patterns.common_phase(given.voltages))).real
    signs, (paired, quads) = np.full(len(voltages), np.nan), patterns.quads_of(given)
    if paired.any() and not ((voltages > 0).any() and (voltages < 0).any()):
        signs[paired] = patterns.known_signs(quads, given.electrodes, transfer)
    if not (voltages * signs < 0).any():
        return np.ones(len(voltages))
    source = "the electrodes' order" if transfer is None else "the body in the settings"
    notes.append(f"The readings have no signs; these follow from {source}.")
    if unknown := np.isnan(signs).sum():
        notes.append(f"{unknown} readings could have either sign, and are left out.")
    return signs * np.sign(np.nansum(voltages))


def _unwanted(given: Measurement, options: DataOptions, notes: list[str]) -> Array:
    if max(options.exclude, default=0) > given.electrodes:
        raise InputError(f"data.exclude goes past its {given.electrodes} electrodes")
    unwanted = touching(given, options.exclude)
    for steps in range(1 - options.drive_clearance, options.drive_clearance):
        near = np.roll(carrying(given.currents), steps, axis=1)
        unwanted |= (near & carrying(given.measures)).any(axis=1)
    if unwanted.any():
        notes.append(f"data.exclude or data.drive_clearance leaves out {unwanted.sum()} readings.")
    return unwanted | ~given.currents.any(axis=1) | ~given.measures.any(axis=1)


def _ground(given: Measurement) -> tuple[sparse.csr_array, sparse.csr_array]:
    """How each pattern's ground enters the readings, and its least-squares estimate from them.

    A measuring vector that sums to s reads s times the ground's potential. A run of readings
    with the same currents shares one ground.
    """
    sums = given.measures.sum(axis=1)
    rows = np.flatnonzero(against_ground(given.measures) & np.isfinite(given.voltages))
    pattern = np.r_[0, np.diff(given.currents, axis=0).any(axis=1).cumsum()][rows]
    weights = sums[rows] / np.bincount(pattern, sums[rows] ** 2)[pattern]
    shape = (len(sums), len(sums))
    return (
        sparse.csr_array((sums[rows], (rows, pattern)), shape),
        sparse.csr_array((weights, (pattern, rows)), shape),
    )
