"""Sheffield Mk 1 `.RAW`: frames of 104 floats, with no header, unit, current or frame rate.

They are the adjacent readings without reciprocal repeats, amplified so as to be of like size.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from polyeit.imaging.readers.assemble import Raw, finite
from polyeit.imaging.readers.layouts import selections
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.records import Records
from polyeit.numerics.common import Array

_FRAME = np.dtype([("readings", "<f4", 104)])
# These undo the gains of the pairs 2 to 14 electrodes after the drive, in other people's readers.
_ATTENUATION = np.array([849, 213, 87, 45, 28, 21, 19, 21, 28, 45, 87, 213, 849])
_LEVELLED = 6  # between the outer deciles: under 3 in real files; a disk without gains gives 7.7


def recognises(start: bytes) -> bool:
    """There is no signature, but no other readings give positive floats so alike."""
    if len(start) < _FRAME.itemsize:
        return False
    readings = np.nan_to_num(finite(np.frombuffer(start, "<f4", len(start) // 4)), nan=-1)
    low, high = np.quantile(readings, [0.1, 0.9])
    return bool(readings.min() >= 0 and 1 < low < high < min(_LEVELLED * low, 1e5))


def read(path: Path, request: Request) -> Raw:
    records = Records(path, 0, _FRAME)
    quads = selections(16, 0, 0, "from_first")[2]
    factors = _ATTENUATION[quads[:, 2] - quads[:, 0] - 2] / _ATTENUATION.max()

    def frames() -> Iterator[Array]:
        for block in records.blocks():
            values = finite(block["readings"])
            yield from np.where(values > 0, values * factors, np.nan)

    note = "Read as a Sheffield Mk 1 recording, with 16 electrodes and the device's usual gains."
    raw = Raw.from_quads(quads, 16, frames, note)
    raw.calibrated, raw.warnings = False, records.warnings
    return raw
