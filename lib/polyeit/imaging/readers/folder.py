"""A folder of like files, whose names differ only in their numbers, is a series."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

import numpy as np

from polyeit.imaging.readers import sciospec
from polyeit.imaging.readers.assemble import Raw
from polyeit.imaging.readers.cells import HEAD_ROWS
from polyeit.imaging.readers.columns import Column
from polyeit.imaging.readers.limits import MAX_FRAMES, MAX_LOADED_BYTES, first_bytes, naming, within
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.text import read_text
from polyeit.numerics.common import Array, InputError

_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]+)?")
_DAY_FIRST = re.compile(r"(?<!\d)\d\d?[-._]\d\d?(?=[-._]20\d\d(?!\d))")
_FEW_NUMBERS = 40  # a text with more may be a recording, and not notes
_SETUP = attrgetter("measures", "voltage_unit", "current_unit", "calibrated", "frequency", "gain")


def read(folder: Path, request: Request, read_file: Callable[[Path, Request], Raw]) -> Raw:
    files = [file for file in folder.iterdir() if file.is_file() and not file.name.startswith(".")]
    within(len(files), MAX_FRAMES, "frames")
    groups: dict[tuple[str, str], list[Path]] = {}
    for file in sorted(files, key=lambda f: ([*map(float, _NUMBER.findall(f.name))], f.name)):
        groups.setdefault((_NUMBER.sub("#", file.stem), file.suffix), []).append(file)
    device = {key: own for key, own in groups.items() if sciospec.recognises(first_bytes(own[0]))}
    numbered = device or {key: group for key, group in groups.items() if "#" in key[0]}
    if not numbered:
        raise InputError("expected a file, or a folder of Sciospec frames or numbered files")
    members, *rivals = sorted(numbered.values(), key=len, reverse=True)
    if any(rival[0].suffix == members[0].suffix or len(rival) == len(members) for rival in rivals):
        raise InputError("its frames have several names, so belong to several series; give one")
    if len({day for file in members for day in _DAY_FIRST.findall(file.name)}) > 1 and not device:
        raise InputError("the dates in its files' names do not sort; write them as 2024-12-31")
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


def _joined(files: list[Path], request: Request, read_file: Callable[[Path, Request], Raw]) -> Raw:
    """Every file's frames, at the currents of the first."""
    within(sum(file.stat().st_size for file in files), MAX_LOADED_BYTES, "bytes")
    frames, times, warnings = list[Array](), list[Array | None](), list[str]()
    with naming(files[0].name):
        first = read_file(files[0], request)
    for file in files:
        with naming(file.name):
            raw = read_file(file, request) if frames else first
            sizes = [np.abs(r.currents).max(axis=1).clip(1e-300) for r in (first, raw)]
            setups = [
                (np.round(r.currents / size[:, None], 6), *_SETUP(r))
                for r, size in zip((first, raw), sizes, strict=True)
            ]
            if not all(map(np.array_equal, *setups)):
                raise InputError(f"it has another set-up than {files[0].name}")
            ohms = "ohm" in (request.options.voltage_unit or raw.voltage_unit or "")
            frames += [frame * (1 if ohms else sizes[0] / sizes[1]) for frame in raw.frames()]
        times.append(raw.times)
        warnings += [f"{file.name}: {warning}" for warning in raw.warnings]
    first.notes.append(f"The {len(files)} files are a series, in the order of their numbers.")
    stamps = [np.ravel(own) for own in times if own is not None]
    joined = np.concatenate(stamps) if len(stamps) == len(files) else None
    return replace(first, frames=frames.__iter__, times=joined, warnings=warnings)
