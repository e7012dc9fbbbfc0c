"""Sciospec `.eit`, version 2: text with one frame a file, so a folder is a series.

A frame's name may be a patient's, so no line is ever quoted.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from polyeit.imaging.readers.assemble import Raw
from polyeit.imaging.readers.limits import (
    MAX_LOADED_BYTES,
    MAX_READINGS,
    check_electrodes,
    check_file,
    within,
)
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.records import cut_short
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.measurement.recording import Measurement

_START = re.compile(
    rb"(\xef\xbb\xbf)?\d{1,3}\s+\d{1,3} *[\r\n]+[^\r\n]*[\r\n]+\d{4}\.\d\d\.\d\d\. "
)
_DAMAGE = (ValueError, IndexError, TypeError, OverflowError)


class _Frame(NamedTuple):
    """setup: the header's lines after the time. injections: channels, from 1.

    rows: (injections × frequencies) lines of real and imaginary parts, parsed only when needed.
    """

    time: datetime
    setup: list[str]
    injections: list[str]
    rows: list[str]
    ends_line: bool

    def potentials(self, tone: int) -> Array:
        """(injections, channels) at one of the frequencies."""
        rows = self.rows[tone :: int(self.setup[3])]
        return np.array([row.replace(",", ".").split() for row in rows], float).view(complex)


def recognises(start: bytes) -> bool:
    return _START.match(start) is not None


def read(path: Path, request: Request) -> Raw:
    return read_series([path], request)


def read_series(files: list[Path], request: Request) -> Raw:
    with _blaming(files[0]):
        first = _frame(files[0])
        if first.setup[9:] and (mode := _number(first.setup[9])) not in (0, 1):
            raise InputError(
                f"its measure mode is {mode:g}, and differential Sciospec files cannot be read; "
                "record in mode 1, single-ended"
            )
        low, high, logarithmic, steps, amperes, rate = map(_number, first.setup[:6])
        hertz = (np.geomspace if logarithmic else np.linspace)(low, high, int(steps)).tolist()
        tone = hertz.index(request.frequency_among(hertz, "its header"))
        shape = first.potentials(tone).shape
        drives = np.array([line.split() for line in first.injections], int).reshape(-1, 2)
        channels = _channels(first, drives, shape[1])
        check_electrodes(len(channels), request.electrodes)
        within(len(drives) * len(channels), MAX_READINGS, "readings a frame")
        ends = np.eye(len(channels))[[[channels.index(end) for end in pair] for pair in drives]]
        places = np.array(channels) - 1 if max(channels) <= shape[1] else np.arange(shape[1])
        if len(places) != len(channels) or min(channels) < 1:
            raise ValueError

    def checked(file: Path) -> _Frame:
        frame = _frame(file)
        lengths = {len(frame.injections), shape[0]}, {len(frame.rows[-1].split()), 2 * shape[1]}
        if frame.setup != first.setup or frame.injections != first.injections[: min(lengths[0])]:
            raise InputError(f"{file.name} has another set-up than {files[0].name}")
        if max(map(len, lengths)) > 1 or frame.ends_line < first.ends_line:
            raise ValueError
        return frame

    warnings = []
    try:
        checked(files[-1])
    except _DAMAGE as fault:
        if files[1:] and not isinstance(fault, InputError):
            files.pop()
            warnings.append(cut_short(len(files)))
    times = []
    for file in files:
        with _blaming(file):
            times.append((checked(file).time - first.time).total_seconds())

    def frames() -> Iterator[Array]:
        for file in files:
            with _blaming(file):
                yield _frame(file).potentials(tone)[:, places].ravel()

    count = len(channels)
    patterns = Measurement.from_patterns((ends[:, 0] - ends[:, 1]).T, np.eye(count), np.empty(0))
    notes = [f"Read as Sciospec frames, with {count} electrodes and {1e3 * amperes:.3g} mA."]
    notes += [f"Only {count} of its {shape[1]} channels are in use."] * (count < shape[1])
    notes += [f"Only the readings at {hertz[tone]:g} Hz are used."] * (len(hertz) > 1)
    raw = Raw(
        patterns.currents, patterns.measures, frames, notes, voltage_unit="V", warnings=warnings
    )
    raw.times, raw.rate, raw.frequency = np.array(times), rate, hertz[tone]
    return raw.driven_by(amperes, "A")


def _frame(path: Path) -> _Frame:
    check_file(path, MAX_LOADED_BYTES)
    text = path.read_text("utf-8-sig", "replace")
    lines = [line.strip() for line in text.rstrip().split("\n")]
    length, version = int(lines[0]), int(lines[1])
    if version != 2 or length not in (11, 18):
        raise InputError(
            f"it is Sciospec version {version} with {length} header lines, and only version 2 "
            "with 11 or 18 can be read"
        )
    body, period = lines[length:], int(lines[7]) + 1
    if not body or period < 2 or len(body) % period:
        raise ValueError
    time = datetime.fromisoformat(lines[3].replace(".", "-", 2).replace(". ", " "))
    rows = [line for index, line in enumerate(body) if index % period]
    return _Frame(time, lines[4:length], body[::period], rows, text.endswith("\n"))


def _channels(frame: _Frame, drives: Array, held: int) -> list[int]:
    """Those in use: the header's list, or else the ones that the drive goes round."""
    sources, sinks = (sorted(set(column)) for column in drives.T.tolist())
    listed = [line for line in frame.setup if line.startswith("MeasurementChannels:")]
    found = list(map(int, re.findall(r"\d+", listed[0]))) if listed else list(range(1, held + 1))
    if sources == sinks == found[: len(sources)]:
        return found if listed else sources
    if sources == found[: len(sources)] and not set(found) <= {*sources, *sinks}:
        raise ValueError  # the drive stops on its way round
    return found


def _number(text: str) -> float:
    if not abs(value := float(text.replace(",", "."))) < 1e12:
        raise ValueError
    return value


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    """Unlike `parsing`, this drops the parser's own message, which would quote the file."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"the Sciospec frame {file.name} is damaged or cut short") from None
