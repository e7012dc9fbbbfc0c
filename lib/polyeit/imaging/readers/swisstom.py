"""Swisstom `.eit`, version 3: a big-endian header, and little-endian frames of I and Q counts.

The header's name and comments may be about a patient, so are never read.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from polyeit.imaging.readers.assemble import Raw
from polyeit.imaging.readers.layouts import selections
from polyeit.imaging.readers.limits import MAX_FRAMES, check_electrodes, within
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.records import cut_short
from polyeit.numerics.common import Array, InputError

_HEADER = struct.Struct(">20xi2000x3f4x2i88x")  # frames; rate, mA, kHz; skip, electrodes
_STAMP = struct.Struct(">qi")  # ms, and the bytes that follow
_BLOCKS = struct.Struct("<28x7i4x")  # the bytes in each; the last holds the readings


def recognises(start: bytes) -> bool:
    return len(start) >= 24 and 2 <= _version(start) <= 8


def _version(start: bytes) -> int:
    return min(int.from_bytes(start[:4], "big"), int.from_bytes(start[:4], "little"))


def read(path: Path, request: Request) -> Raw:
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
    if header[:4] != b"\0\0\0\3":
        raise InputError(
            f"it seems to be Swisstom version {_version(header)}, and only version 3 with a "
            "big-endian header can be read"
        )
    if len(header) < _HEADER.size:
        raise InputError("it is cut short within its Swisstom header")
    stated, rate, milliamps, kilohertz, skip, electrodes = _HEADER.unpack(header)
    if not (0 <= skip <= electrodes - 2 <= 254 and 0 < milliamps < 100):
        raise InputError("its Swisstom header is damaged: no device has its electrodes or current")
    check_electrodes(electrodes, request.electrodes)
    size = 8 * electrodes**2
    index = _index(path, _HEADER.size + 4 * electrodes, size)
    times, starts, ends = np.fromiter(index, (np.int64, 3)).T
    if not 0 < len(times) <= stated <= MAX_FRAMES:
        raise InputError(f"its header gives {stated} frames, but the file holds {len(times)}")

    def frames() -> Iterator[Array]:
        with path.open("rb") as file:
            for start in starts:
                file.seek(start)
                yield np.frombuffer(file.read(size), "<i4").astype(float).view(complex)

    quads = selections(electrodes, skip, skip, "from_first")[0]
    note = f"Read as Swisstom frames: {electrodes} electrodes, skip {skip}, {milliamps:.3g} mA."
    raw = Raw.from_quads(quads, electrodes, frames, note)
    if len(times) < stated or ends[-1] < path.stat().st_size:
        raw.warnings.append(cut_short(len(times)))
    raw.times, raw.rate = (times - times[0]) / 1e3, rate
    raw.calibrated, raw.frequency = False, 1e3 * kilohertz
    return raw.driven_by(milliamps, "mA")


def _index(path: Path, place: int, size: int) -> Iterator[tuple[int, int, int]]:
    """Each whole frame's time, where its `size` bytes of readings start, and where it ends."""
    frame, total = 0, path.stat().st_size
    with path.open("rb", buffering=0) as file:
        while place + _STAMP.size + _BLOCKS.size <= total:
            file.seek(place)
            time, length = _STAMP.unpack(file.read(_STAMP.size))
            blocks = _BLOCKS.unpack(file.read(_BLOCKS.size))
            within(frame := frame + 1, MAX_FRAMES, "frames")
            spare = length - _BLOCKS.size - sum(blocks)  # 32 bytes in the file that we have seen
            if min(blocks) < 0 or blocks[-1] != size or not 0 <= spare <= size:
                raise InputError(f"the sizes in its frame {frame} disagree with its header")
            if (place := place + _STAMP.size + length) <= total:
                yield time, place - spare - size, place
