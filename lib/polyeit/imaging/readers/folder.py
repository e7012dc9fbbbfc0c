"""A folder of like files, whose names differ only in their numbers, is a series."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from operator import attrgetter
from pathlib import Path

import numpy as np

from polyeit.imaging.readers import sciospec
from polyeit.imaging.readers.assemble import Raw, finite
from polyeit.imaging.readers.cells import HEAD_ROWS
from polyeit.imaging.readers.columns import Column
from polyeit.imaging.readers.limits import (
    MAX_FRAMES,
    MAX_LOADED_BYTES,
    MAX_READINGS,
    first_bytes,
    naming,
    within,
)
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.stencil import Contents, Stencil
from polyeit.imaging.readers.text import read_text
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.measurement.patterns import quads_of
from polyeit.numerics.measurement.recording import Measurement

_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]+)?")
_DATES = (
    r"(?<!\d)((?:19|20)\d\d)[-._ ](\d\d?)[-._ ](\d\d?)(?!\d)",
    r"(?<!\d)(\d\d?)[-._ ](\d\d?)[-._ ]((?:19|20)\d\d)(?!\d)",
    r"(?<!\d)(\d\d)(\d\d)(20\d\d)(?!\d)",
    r"(?<!\d)(\d\d)[-._](\d\d)[-._](\d\d)(?!\d)",
    r"(?<!\d)(\d\d?)[-.](\d\d?)[-.](\d\d)(?!\d)",
)
_FEW_NUMBERS = 40  # a text with more may be a recording, and not notes
_SETUP = attrgetter("voltage_unit", "current_unit", "calibrated", "frequency", "gain")


def read(folder: Path, request: Request, read_file: Callable[[Path, Request], Raw]) -> Raw:
    files = [file for file in folder.iterdir() if file.is_file() and not file.name.startswith(".")]
    within(len(files), MAX_FRAMES, "frames")
    groups: dict[tuple[str, str], list[Path]] = {}
    for file in sorted(files, key=lambda file: _rank(file.name)):
        groups.setdefault((_NUMBER.sub("#", file.stem).lower(), file.suffix.lower()), []).append(
            file
        )
    device = {key: own for key, own in groups.items() if sciospec.recognises(first_bytes(own[0]))}
    numbered = device or {key: group for key, group in groups.items() if "#" in key[0]}
    if not numbered:
        raise InputError("expected a file, or a folder of Sciospec frames or numbered files")
    members, *rivals = sorted(numbered.values(), key=len, reverse=True)
    if any(rival[0].suffix == members[0].suffix or len(rival) == len(members) for rival in rivals):
        raise InputError(
            f"its frames have several names, as {members[0].name} and {rivals[0][0].name} do, so "
            "belong to several series; give one, or let the names differ only in their numbers"
        )
    if not device:
        within(sum(file.stat().st_size for file in members), MAX_LOADED_BYTES, "bytes")
        members = _by_date(members)
    for file in sorted(set() if device else set(files).difference(*numbered.values())):
        with suppress(InputError):  # such as a picture
            if len(_NUMBER.findall(text := read_text(file))) < _FEW_NUMBERS:
                request = replace(
                    request, remarks=(*request.remarks, *text.split("\n")[:HEAD_ROWS])
                )
    tones = {file: Column.named(0, file.stem).hertz or 0.0 for file in members}
    if len(set(tones.values())) > 1 and not device:
        tone = request.frequency_among(tones.values(), "the naming of its files")
        members = [file for file in members if tones[file] == tone]
    raw = sciospec.read_series(members, request) if device else _joined(members, request, read_file)
    if others := len(files) - len(members):
        raw.notes.append(f"The folder's other files, {others} in all, are not used.")
    return raw


def _rank(name: str) -> tuple[list[float], str]:
    return [*map(float, _NUMBER.findall(name))], name


def _by_date(files: list[Path]) -> list[Path]:
    """The files in the order of the dates in their names, if they all have one."""
    form = next((f for f in _DATES if all(re.search(f, file.stem) for file in files)), None)
    if not form:
        return files
    parts = [re.split(form, file.stem, maxsplit=1) for file in files]
    fields = np.array([own[1:4] for own in parts], int)
    # Where the year, month and day may stand. The first order suits times of day too.
    orders = [(0, 1, 2)] * bool(fields[:, 2].max() < 100)
    for order in (2, 1, 0), (2, 0, 1):
        with suppress(ValueError):
            if min(date(*own).year for own in fields[:, order]) >= 10:  # 00 is rather seconds
                orders.append(order)
    # Of two numbers that could be the year, it is not the one that ranges far more widely.
    spans = {order: np.ptp(fields[:, order[0]]) for order in orders}
    found = []
    for order in [order for order in orders if spans[order] <= 3 * min(spans.values()) + 1]:
        ranks = {
            file: _rank(f"{own[0]} {numbers} {own[4]}")
            for file, own, numbers in zip(files, parts, fields[:, order].tolist(), strict=True)
        }
        found.append(sorted(files, key=ranks.__getitem__))
    if any(other != found[0] for other in found):
        raise InputError(
            "the dates in its files' names have several possible orders; write them as 2024-12-31"
        )
    return found[0] if found else files


def _joined(files: list[Path], request: Request, read_file: Callable[[Path, Request], Raw]) -> Raw:
    """Every file's frames, at the currents of the first, with NaN for readings that one lacks."""
    with naming(files[0].name):
        first = read_file(files[0], request)
    request = replace(
        request, like=quads_of(Measurement(first.currents, first.measures, np.empty(0)))[1]
    )
    ohms = "ohm" in (request.options.voltage_unit or first.voltage_unit or "")
    readings, stencil = _Readings(), Stencil()
    blocks, times, warnings = list[tuple[Array, Array]](), list[Array](), list[str]()
    for file in files:
        if not (found := stencil.read(file)):
            with naming(file.name):
                raw = read_file(file, request) if blocks else first
                found = Contents(
                    finite(np.array(list(raw.frames()), order="C")),
                    np.abs(raw.currents).max(axis=1).clip(1e-300),
                    finite(np.ravel([] if raw.times is None else raw.times)).real,
                )
                places = readings.place(raw, found.amplitudes)
                electrodes = (raw.centres, first.centres), (raw.numbers, first.numbers)
                moved = not all(np.array_equal(np.asarray(a), np.asarray(b)) for a, b in electrodes)
                if _SETUP(raw) != _SETUP(first) or moved or not places.size:
                    raise InputError(f"it has another set-up than {files[0].name}")
            stencil.learn(found, places, not raw.warnings)
            warnings += [f"{file.name}: {warning}" for warning in raw.warnings]
        factors = 1 if ohms else np.take(readings.amplitudes, places) / found.amplitudes
        blocks.append((places, found.frames * factors))
        times.append(found.times.copy())

    def frames() -> Iterator[Array]:
        for own, values in blocks:
            whole = np.full((len(values), len(readings.currents)), np.nan, values.dtype)
            whole[:, own] = values
            yield from whole

    first.notes.append(
        f"The {len(files)} files are a series, in the order of their numbers or dates."
    )
    if short := sum(len(own) < len(readings.currents) for own, _ in blocks):
        first.notes.append(f"{short} of the files lack some readings, which are left out of them.")
    return replace(
        first,
        currents=np.array(readings.currents),
        measures=np.array(readings.measures),
        frames=frames,
        times=np.concatenate(times) if all(map(len, times)) else None,
        warnings=warnings,
    )


class _Readings:
    """The patterns of all the readings that any file has, in the order in which they were met."""

    def __init__(self) -> None:
        self.currents, self.measures = list[Array](), list[Array]()
        self._places: dict[tuple[bytes, int], int] = {}
        self.amplitudes: list[float] = []

    def place(self, raw: Raw, sizes: Array) -> Array:
        """The places of a file's readings; none if most are new, as another protocol's are."""
        rows = np.c_[np.round(raw.currents / sizes[:, None], 6), raw.measures] + 0.0  # no −0
        seen, keys = Counter[bytes](), []
        for row in map(np.ndarray.tobytes, rows):
            seen[row] += 1  # a frame may repeat a reading
            keys.append((row, seen[row]))
        new = [i for i, key in enumerate(keys) if key not in self._places]
        if self._places and 2 * len(new) > len(keys):
            return np.empty(0)
        for i in new:
            self._places[keys[i]] = len(self._places)
            self.currents.append(raw.currents[i].copy())
            self.measures.append(raw.measures[i].copy())
            self.amplitudes.append(sizes[i])
        within(len(self._places), MAX_READINGS, "readings a frame")
        return np.array([self._places[key] for key in keys])
