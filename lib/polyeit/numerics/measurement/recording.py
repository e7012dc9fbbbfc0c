"""Readings in the one form that everything downstream uses, whatever the device."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from polyeit.numerics.common import Array


@dataclass(frozen=True, eq=False)
class Measurement:
    """One frame, or several. Reading k is measures[k] · (the potentials that currents[k] drives).

    currents: (readings, electrodes), mA, positive into the body; each row sums to zero.
    measures: (readings, electrodes); each row sums to zero.
    voltages: (readings,) or (frames, readings), V, signed; NaN where a reading is missing.
    notes: what a reader inferred or assumed. warnings: what it found amiss.
    calibrated: False when channel gains are unknown, so that only a reference gives them meaning.
    times: (frames,), seconds from the first frame. frequency: of the current, in Hz.
    centres: (electrodes, 2 or 3), cm, if the file gives the places of its electrodes.
    numbers: (electrodes,), from 1, which a file that names its electrodes gives those in use.
    """

    currents: Array
    measures: Array
    voltages: Array
    _: KW_ONLY
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    calibrated: bool = True
    times: Array | None = None
    frequency: float | None = None
    centres: Array | None = None
    numbers: Array | None = None

    @classmethod
    def from_patterns(cls, currents: Array, measures: Array, voltages: Array) -> "Measurement":
        """Every measuring vector under every current pattern.

        currents is (electrodes, patterns), measures (electrodes, vectors) and voltages
        (vectors, patterns).
        """
        return cls(
            np.repeat(currents.T, measures.shape[1], axis=0),
            np.tile(measures.T, (currents.shape[1], 1)),
            voltages.T.ravel(),
        )

    @property
    def electrodes(self) -> int:
        return self.currents.shape[1]

    def with_voltages(self, voltages: Array) -> "Measurement":
        return replace(self, voltages=voltages)

    def select(self, keep: Array) -> "Measurement":
        """The readings that an index or mask picks."""
        currents, measures = self.currents[keep], self.measures[keep]
        voltages = self.voltages[..., keep]
        return replace(self, currents=currents, measures=measures, voltages=voltages)


@dataclass(frozen=True, eq=False)
class Recording:
    """What a file holds: one or more frames with the same patterns.

    frames: each call streams the voltages (readings,) of every frame, the first included.
    has_phase: whether the source is complex, even if only its real part was kept.
    The other fields are as in a Measurement; `first` carries none of them.
    """

    first: Measurement
    frame_count: int
    frames: Callable[[], Iterator[Array]]
    notes: tuple[str, ...] = ()
    calibrated: bool = True
    warnings: tuple[str, ...] = ()
    times: Array | None = None
    frequency: float | None = None
    has_phase: bool = False
    centres: Array | None = None
    numbers: Array | None = None

    def whole(self) -> Measurement:
        """Every frame in memory: voltages are (frames, readings), or (readings,) for one."""
        first = self.first.voltages
        frames = np.fromiter(self.frames(), (first.dtype, first.shape), self.frame_count)
        return replace(
            self.first,
            voltages=frames if self.frame_count > 1 else frames[0],
            notes=self.notes,
            warnings=self.warnings,
            calibrated=self.calibrated,
            times=self.times,
            frequency=self.frequency,
            centres=self.centres,
            numbers=self.numbers,
        )

    @classmethod
    def single(cls, measurement: Measurement, notes: tuple[str, ...] = ()) -> "Recording":
        return cls(measurement, 1, lambda: iter([measurement.voltages]), notes)
