"""Calibrate on a reference frame, so that what the model gets wrong there cancels later."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from polyeit.numerics.common import Array, InputError
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.evidence import Scales
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.noise import ASSUMED_NOISE
from polyeit.numerics.inverse.parametrisation import GEOMETRY
from polyeit.numerics.inverse.priors.blocks import Prior
from polyeit.numerics.measurement.recording import Measurement, Recording


@dataclass(frozen=True, eq=False)
class Reference:
    """A fitted reference. Its arrays (readings,) are in the order of the imaged frames' readings.

    estimate: the fit of the reference body.
    measured, predicted: the reference's voltages, NaN where it has none, and the model's.
    gains: the factors that take each measured change to the model's.
    """

    estimate: Estimate
    measured: Array
    predicted: Array
    gains: Array

    def calibrated(self, voltages: Array) -> Array:
        """What an ideal device would have read, had the reference been just as estimated."""
        return self.predicted + self.gains * (voltages - self.measured)


def calibrate(
    imager: Imager, reference: Measurement, patterns: Measurement, absolute: bool = True
) -> Reference:
    """Prepare to image frames with these patterns against a reference.

    If the device is not `absolute`, its gains could mimic any body, so the reference is taken
    to be the nominal one, and only ratios count.
    """
    measured = _aligned(reference, patterns)
    if absolute:
        estimate = imager.image(reference)
    else:
        measured[measured == 0] = np.nan
        ideal = imager.matrix(reference) @ imager.nominal + 0 * reference.voltages
        prior = imager.unknowns.prior
        blocks = {k: block for k, block in prior.blocks.items() if k not in GEOMETRY}
        readings = imager.readings(reference.with_voltages(ideal))
        estimate = imager.fit(readings, Prior(prior.centre, blocks), correct=False)
    if absolute and imager.options.even_reference:
        cells, tank_background = imager.setup.groups["conductivity"], np.zeros_like(estimate.y)
        tank_background[cells] = estimate.y[cells] - estimate.y[cells].mean()
        estimate = replace(estimate, tank_background=tank_background)
    predicted = imager.matrix(patterns) @ estimate.resistance / estimate.level
    gains = _gains(predicted, measured) if absolute else predicted / measured
    return Reference(estimate, measured, predicted, gains)


def _gains(predicted: Array, measured: Array) -> Array:
    """Split each reading's error into a gain and an offset, in proportion to their variances.

    An offset that was taken for a gain would distort every later change.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where((predicted * measured.conj()).real > 0, np.log(predicted / measured), 0)
    squares = np.nan_to_num(np.abs(predicted - measured) ** 2)
    shapes = np.abs(predicted), np.median(np.abs(predicted)) + 0 * squares
    scales = [Scales(ASSUMED_NOISE, weight=1e-3)] * 2
    for _ in range(20):
        variances = np.square([s.std * shape for s, shape in zip(scales, shapes, strict=True)])
        shares = variances / variances.sum(axis=0) * np.isfinite(measured)
        left = squares / variances.sum(axis=0)
        scales = [s.updated(part * left, part) for s, part in zip(scales, shares, strict=True)]
    return np.exp(shares[0] * logs)


def mean_frame(recording: Recording) -> Measurement:
    """The mean of the frames, without those over ten times the usual distance from their median.

    A few frames with a dead electrode would otherwise leave their trace in all the others.
    """

    def usable(step: int = 1) -> Iterator[Array]:
        return (f for f in islice(recording.frames(), 0, None, step) if np.nan_to_num(f).any())

    some = np.ma.masked_invalid(
        list(usable(1 + recording.frame_count // 50)) or [recording.first.voltages]
    )
    median = np.ma.median(some.real, axis=0).filled(np.nan)
    size = np.abs(median) + np.nanmedian(np.abs(median)) + 1e-300

    def distance(frames: Array) -> Array:
        return np.nansum(((frames.real - median) / size) ** 2, axis=-1)

    limit = 10**2 * np.median(distance(some.filled(np.nan)))
    total, count = np.zeros(1), np.zeros(1)
    for frame in usable():
        if distance(frame) <= limit:
            total, count = total + np.nan_to_num(frame), count + np.isfinite(frame)
    return recording.first.with_voltages(total / np.where(count > 0, count, np.nan))


def _aligned(reference: Measurement, patterns: Measurement) -> Array:
    """The reference's voltage for each of the patterns' readings, whatever its order or current."""
    if reference.electrodes != patterns.electrodes:
        raise InputError(
            f"it has {patterns.electrodes} electrodes, but the reference has {reference.electrodes}"
        )
    (known, known_sizes), (wanted, sizes) = _keys(reference), _keys(patterns)
    voltages = reference.voltages / known_sizes
    if known != wanted:
        by_key = {key: v for key, v in zip(known, voltages, strict=True) if np.isfinite(v)}
        voltages = np.array([by_key.get(key, np.nan) for key in wanted])
        voltages = np.where(np.isnan(voltages), _combined(reference, patterns) / sizes, voltages)
    if np.isfinite(voltages).sum() < np.isfinite(patterns.voltages).sum() / 4:
        raise InputError("most of its readings have no match in the reference; use one pattern")
    return voltages * sizes


def _combined(reference: Measurement, patterns: Measurement) -> Array:
    """The readings that are sums of the reference's under the same drive, or else NaN.

    Potentials need this when their mean is taken without those that were clipped.
    """
    known = reference.select(np.isfinite(reference.voltages))
    found = np.full(len(patterns.currents), np.nan, known.voltages.dtype)
    for drive in np.unique(patterns.currents, axis=0):
        rows, same = (np.isclose(m.currents, drive).all(axis=1) for m in (patterns, known))
        weights = patterns.measures[rows] @ np.linalg.pinv(known.measures[same], 1e-9)
        spanned = np.isclose(weights @ known.measures[same], patterns.measures[rows]).all(axis=1)
        found[rows] = np.where(spanned, weights @ known.voltages[same], np.nan)
    return found


def _keys(measurement: Measurement) -> tuple[list[bytes], Array]:
    """A key for each reading's current and measuring vector up to a factor, and that factor."""
    shapes, sizes = [], np.ones(len(measurement.voltages))
    for vectors in (measurement.currents, measurement.measures):
        largest = np.abs(vectors).max(axis=1, keepdims=True)
        leading = (np.abs(vectors) > 0.61 * largest).argmax(axis=1)[:, None]
        size = np.where(largest > 0, np.sign(np.take_along_axis(vectors, leading, 1)) * largest, 1)
        shapes.append(np.rint(97 * vectors / size).astype(np.int8))
        sizes *= size[:, 0]
    return [row.tobytes() for row in np.hstack(shapes)], sizes
