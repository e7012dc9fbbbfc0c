"""Dräger PulmoVista `.eit`, format 51. Its header names the patient, so is never quoted."""

import re
from pathlib import Path

import numpy as np

from polyeit.imaging.readers.assemble import Raw, finite
from polyeit.imaging.readers.cells import DIGITS, number
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.records import Records
from polyeit.numerics.common import Array, InputError

_FRAME = np.dtype(
    {
        "names": ["day", "real", "currents", "imaginary"],
        "formats": ["<f8", ("<f8", 208), ("<f8", 16), ("<f8", 208)],
        "offsets": [0, 8, 8 * 225, 8 * 323],
        "itemsize": 5495,
    }
)
_LONGEST_HEADER = 1_000_000
# EIDORS and pyEIT take 0.00098242 of the first set less 0.00019607 of the second: a turn of 11°.
_TURN = 1 + 1j * 0.00019607 / 0.00098242


def recognises(start: bytes) -> bool:
    return b"Draeger EIT-Software" in start[:100] and b"\0" in start[:12]


def read(path: Path, request: Request) -> Raw:
    with path.open("rb") as file:
        version, end, _ = np.fromfile(file, "<i4", 3).tolist()
        if version != 51:
            raise InputError(f"it is Dräger format {version}, and only format 51 can be read")
        if not 12 < end <= min(path.stat().st_size, _LONGEST_HEADER):
            raise InputError("the length of its Dräger header disagrees with the file's size")
        header = file.read(end - 12).decode("latin-1")

    def stated(key: str) -> float:
        found = re.search(rf"^{re.escape(key)}:[ \t]*({DIGITS})", header, re.MULTILINE | re.ASCII)
        return number(found[1]) if found else 0.0

    def readings(block: Array) -> Array:
        turned = _TURN * (finite(block["real"]) + 1j * finite(block["imaginary"]))
        return turned if request.keep_complex else turned.real

    records = Records(path, end + 8, _FRAME)
    days = finite(np.concatenate([block["day"].copy() for block in records.blocks()]))
    raw = records.adjacent("Dräger recording of format 51", readings, 1.0)
    # Frames that are out of step with the header give nonsense for times and currents.
    if not (np.all((days >= 0) & (days < 1e6)) and 1e-3 < raw.currents.max() < 100):
        raise InputError("its frames are damaged, or do not start where its Dräger header says")
    raw.notes.append(
        "Its second set of readings is taken to be the quadrature."
        if request.keep_complex
        else "Only the real part is imaged, which mixes its two sets of readings as EIDORS does "
        "(conductivity.complex)."
    )
    raw.times = 86400 * np.unwrap(days, period=1)  # past midnight
    raw.rate, raw.frequency = stated("Framerate [Hz]"), 1e3 * stated("Frequency [kHz]")
    return raw
