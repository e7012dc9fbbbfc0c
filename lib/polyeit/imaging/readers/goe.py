"""Goe-MF II `.get`: frames of 256 floats with no header. A `.prl` beside it has the frame rate."""

import re
from pathlib import Path

import numpy as np

from polyeit.imaging.readers.assemble import Raw, finite
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.quantities import DIGITS, number
from polyeit.imaging.readers.records import Records
from polyeit.imaging.readers.text import read_text

_FRAME = np.dtype([("readings", "<f4", 208), ("currents", "<f4", 16), ("others", "<f4", 32)])
_MILLIAMPS = 5.12  # as other people's readers have it


def recognises(start: bytes) -> bool:
    """There is no signature, but magnitudes followed by a dozen like currents are no accident."""
    if len(start) < _FRAME.itemsize:
        return False
    frame = np.frombuffer(start, _FRAME, 1)[0]
    readings, currents = finite(frame["readings"]), finite(frame["currents"])
    usual = np.sort(currents)[8]
    steady = 0.01 < usual < 10 and np.sum(np.abs(currents - usual) < 0.1 * usual) >= 12
    return bool(steady and np.mean((readings >= 0) & (readings < 1e3)) > 0.95)


def read(path: Path, request: Request) -> Raw:
    records = Records(path, 0, _FRAME)
    raw = records.adjacent("Goe-MF II recording", lambda block: block["readings"], _MILLIAMPS)
    if absent := np.isnan(next(raw.frames())).sum():
        raw.notes.append(f"{absent} readings were not taken; the fast mode leaves out 104.")
    raw.notes.append("The voltages on the driven pairs and the auxiliary input are not used.")
    sides = [side for suffix in (".prl", ".PRL") if (side := path.with_suffix(suffix)).is_file()]
    text = read_text(sides[0]) if sides and sides[0] != path else ""
    if rate := re.search(rf"Framerate *= *({DIGITS})", text, re.IGNORECASE | re.ASCII):
        raw.rate, raw.clock = number(rate[1]), "the .prl file beside it"
    stated = re.search(r"Number of frames *= *([0-9]{1,9})", text, re.IGNORECASE)
    if stated and int(stated[1]) != records.count:
        raw.warnings.append(f"It has {records.count} frames, but its .prl file says {stated[1]}.")
    return raw
