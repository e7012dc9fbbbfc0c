"""A frame's readings made ready for a fit: what each says of R, and how far to trust it."""

from dataclasses import dataclass, replace

import numpy as np

from polyeit.numerics.common import Array, InputError
from polyeit.numerics.forward.resistance import reading_matrix
from polyeit.numerics.inverse.noise import (
    ASSUMED_NOISE,
    FEWEST,
    Likelihood,
    gain_effects,
    likelihood,
    seen_part,
)
from polyeit.numerics.inverse.options import NoiseOptions
from polyeit.numerics.measurement.patterns import common_phase
from polyeit.numerics.measurement.recording import Measurement


@dataclass(frozen=True, eq=False)
class Readings:
    """The readings that are present.

    used: a mask over the measurement's readings. patterns: their currents per unit height, and
    their measuring vectors. matrix: (used, entries), takes packed R to volts. voltages: (used,).
    before: what the reference reads, or zeros. resistance: a packed R that gives these readings.
    noise_source: "given", "estimated" or "assumed".
    unchecked_gains: the effects of gains that these readings have too few repeats to show.
    """

    used: Array
    patterns: tuple[Array, Array]
    matrix: Array
    voltages: Array
    before: Array
    resistance: Array
    noise_source: str
    likelihood: Likelihood
    unchecked_gains: list[Array]

    @classmethod
    def of(
        cls,
        measurement: Measurement,
        height: float,
        noise: NoiseOptions,
        expected: Array,
        reference: Array | None = None,
        gains: bool = True,
    ) -> "Readings":
        """height: of the body, in cm. noise: what is stated of it, if anything.

        expected: packed R of a similar body, up to a factor. reference: that of the body on
        which the readings were calibrated. gains: whether the device may have errors of gain.
        """
        used = np.isfinite(measurement.voltages)
        present = measurement.select(used)
        voltages, patterns = present.voltages, (present.currents / height, present.measures)
        if np.count_nonzero(voltages) < FEWEST:
            raise InputError(f"fewer than {FEWEST} readings are usable and not zero")
        matrix = reading_matrix(*patterns)
        seen, directions = seen_part(matrix)
        # The part of R on which no reading depends is taken from the similar body.
        guess = expected if reference is None else reference
        guess = guess / level(matrix, voltages, guess)
        resistance = guess + directions @ np.linalg.solve(
            seen.T @ seen, (voltages - matrix @ guess) @ seen
        )
        reference = 0 * guess if reference is None else reference
        before, turn = matrix @ reference, common_phase(voltages)
        change = ((resistance - reference) / turn).real
        effects = gain_effects(*patterns, change, (before / turn).real) if gains else []

        size = np.abs(matrix @ resistance)
        typical = np.full(len(size), np.median(size) + 1e-3 * size.mean())
        repeated = len(voltages) - seen.shape[1] >= FEWEST
        least, shapes, source = ASSUMED_NOISE * np.hypot(size, typical), [], "assumed"
        if noise.is_given:
            extent = np.hypot(np.ptp(voltages.real), np.ptp(voltages.imag)) or size.max()
            least, source = np.full(len(size), noise.volts or (noise.level or 0) * extent), "given"
        elif repeated:
            # However well the readings agree, their noise is taken to be at least this.
            least, shapes, source = least / 20, [typical, size], "estimated"
            # One electrode's amplifier may be noisier than the rest.
            own = np.abs(patterns[1] / np.abs(patterns[1]).max(axis=1, keepdims=True)).T
            shapes += list(own * typical / 4)
        checked, unchecked = (effects, []) if repeated else ([], effects)
        found = likelihood(seen, directions, voltages, least, shapes, checked)
        return cls(used, patterns, matrix, voltages, before, resistance, source, found, unchecked)

    def with_voltages(self, voltages: Array) -> "Readings":
        """Another frame, from all its voltages, with the same noise and missing readings."""
        return replace(self, voltages=voltages[self.used])


def sizes(matrix: Array, predicted: Array) -> Array:
    """A scale for each reading, so that neither the largest nor the smallest dominate a sum."""
    size, strengths = np.abs(predicted), np.linalg.norm(matrix, axis=1)
    return np.hypot(size, strengths * np.median(size / strengths))


def level(matrix: Array, voltages: Array, resistance: Array) -> complex:
    """By what factor the body that gave these voltages conducts better than one with this R."""
    predicted = matrix @ resistance
    size = sizes(matrix, predicted)
    agreement = np.vdot(predicted, voltages / size**2)
    if np.isrealobj(agreement) and agreement <= 0:
        raise InputError(
            "the readings have the opposite signs to those of any body; check the signs of "
            "the currents and the order of the channels"
        )
    return (np.linalg.norm(predicted / size) ** 2 / agreement).item()


def reciprocity_error(matrix: Array, voltages: Array, size: Array) -> float | None:
    """The typical share of `size` by which readings depart from those of any symmetric R.

    It is a robust standard deviation, which a few broken readings leave alone. It is None if too
    few readings repeat what others say.
    """
    seen, scaled = seen_part(matrix / size[:, None])[0], voltages / size
    if (spare := len(seen) - seen.shape[1]) < FEWEST:
        return None
    left = np.abs(scaled - seen @ np.linalg.solve(seen.T @ seen, scaled @ seen))
    return float(np.median(left[left >= 1e-9 * left.max()]) / 0.6745 * np.sqrt(len(seen) / spare))
