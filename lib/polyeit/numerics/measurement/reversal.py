"""Direct current is driven both ways, so that the electrodes' standing potentials cancel."""

from dataclasses import dataclass

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.measurement.patterns import common_phase, expected_readings, quads_of
from polyeit.numerics.measurement.recording import Measurement

_NOISE = 0.01  # of the readings; offsets below this are no worse than a device's noise


@dataclass(frozen=True, eq=False)
class Reversal:
    """kept: the readings that remain. partners: the reverse of each, or itself if it has none.

    weights: (readings,), take each to volts under its own current, with its pairs in rising order.
    flows: (readings,), that current, which is negative if it flows the other way.
    """

    kept: Array
    partners: Array
    weights: Array
    flows: Array

    @classmethod
    def found(
        cls, currents: Array, measures: Array, amplitudes: Array, ohms: bool, frame: Array
    ) -> "Reversal | None":
        """None, unless most readings of this frame are repeated with the current reversed.

        currents, measures: (readings, electrodes), pairs of unit size. amplitudes: (readings,), of
        the currents; their signs count only if the readings are in ohms.
        """
        given = Measurement(currents, measures, frame)
        quads = quads_of(given)[1]
        drive, sense = np.sign(quads[:, 1::2] - quads[:, ::2]).T
        flows = drive * (amplitudes if ohms else np.abs(amplitudes))
        weights = sense * (amplitudes if ohms else 1.0)
        ways: dict[bytes, tuple[list[int], list[int]]] = {}
        for reading, pairs in enumerate(np.sort(quads.reshape(-1, 2, 2))):
            ways.setdefault(pairs.tobytes(), ([], []))[int(flows[reading] < 0)].append(reading)
        twins = sorted(sorted(two) for both in ways.values() for two in zip(*both, strict=False))
        if 4 * len(twins) <= len(quads):
            return None
        first, second = np.array(twins).T
        found = cls(first, second, weights, flows)
        turn = common_phase(frame)
        values, paired = (frame / turn).real, (found.paired(frame, np.ones(len(frame))) / turn).real
        if not ((values > 0).any() and (values < 0).any()):
            # Magnitudes would cancel, but readings that one large offset lifts would not.
            agreement = np.sign(paired * expected_readings(given)[first])
            if abs(np.nansum(agreement)) <= 0.6 * np.isfinite(agreement).sum():
                return None
        if np.nansum((values[first] - paired) ** 2) > _NOISE**2 * np.nansum(paired**2):
            return found  # a reading without its reverse is spoilt
        if (2 * np.ptp(quads[:, :2], axis=1) == given.electrodes).all():
            return None  # an opposite drive meets each pair both ways in one round
        partners = np.arange(len(quads))
        partners[first] = second
        kept = np.setdiff1d(np.arange(len(quads)), second)
        return cls(kept, partners[kept], weights, flows)

    def paired(self, frame: Array, shares: Array) -> Array:
        """The kept readings of a frame, whose own currents were these shares of the amplitudes."""
        volts, flows = frame * self.weights * shares, self.flows * shares
        one, other = self.kept, self.partners
        swing = np.where(flows[one] * flows[other] < 0, flows[one] - flows[other], np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            found = (volts[one] - volts[other]) / swing * self.flows[one] / self.weights[one]
        return np.where(one == other, frame[one], found)
