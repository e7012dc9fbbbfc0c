"""What devices that write adjacent frames as records of one size have in common."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from polyeit.imaging.readers.assemble import Raw, finite
from polyeit.imaging.readers.layouts import selections
from polyeit.imaging.readers.limits import MAX_FRAMES, within
from polyeit.numerics.common import Array, InputError

_BLOCK_FRAMES = 256
_STEADY = 0.01  # the Goe-MF II's recorded currents scatter by 0.0003, which is the meter's noise


def cut_short(frames: int) -> str:
    return f"The recording is cut short, so only its {frames} whole frames are used."


class Records:
    """The records that fill a file from an offset on."""

    def __init__(self, path: Path, offset: int, record: np.dtype) -> None:
        self._path, self._offset, self._record = path, offset, record
        self.count, rest = divmod(path.stat().st_size - offset, record.itemsize)
        if self.count < 1:
            raise InputError("it is cut short before the end of its first frame")
        within(self.count, MAX_FRAMES, "frames")
        self.warnings = [cut_short(self.count)] if rest else []

    def blocks(self) -> Iterator[Array]:
        with self._path.open("rb") as file:
            file.seek(self._offset)
            for start in range(0, self.count, _BLOCK_FRAMES):
                yield np.fromfile(file, self._record, min(_BLOCK_FRAMES, self.count - start))

    def adjacent(self, device: str, readings: Callable[[Array], Array], milliamps: float) -> Raw:
        """16 drives of 13 pairs, counted from the drive, in no stated unit.

        readings: takes records to (records, 208). milliamps: in a unit of their `currents`.
        """
        first = finite(next(self.blocks())[0]["currents"])
        if not (first > 0).any():
            raise InputError("its first frame has no currents")
        amplitude = np.median(first[first > 0])

        def frames() -> Iterator[Array]:
            for block in self.blocks():
                values, shares = finite(readings(block)), finite(block["currents"]) / amplitude
                # The fast mode does not record the current of its last drive.
                shares[(np.abs(shares - 1) < _STEADY) | (shares <= 0)] = 1
                yield from np.where(values == 0, np.nan, values) * (1 / shares).repeat(13, axis=1)

        note = f"Read as a {device}, with 16 electrodes and {amplitude * milliamps:.3g} mA."
        raw = Raw.from_quads(selections(16, 0, 0, "from_drive")[1], 16, frames, note)
        raw.calibrated, raw.warnings = False, self.warnings
        return raw.driven_by(amplitude * milliamps, "mA")
