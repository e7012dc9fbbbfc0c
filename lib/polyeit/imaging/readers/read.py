"""From a user's data to a Recording. The content decides the format, never the suffix."""

import re
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from polyeit.imaging.readers import folder, numpy_files, surveys
from polyeit.imaging.readers.assemble import Raw, assemble
from polyeit.imaging.readers.bare import check_columns
from polyeit.imaging.readers.cells import Sheet, text_sheet
from polyeit.imaging.readers.limits import (
    MAX_STREAMED_BYTES,
    check_file,
    first_bytes,
    naming,
    parsing,
)
from polyeit.imaging.readers.named_arrays import Variables, read_variables, sheet_of_points
from polyeit.imaging.readers.options import DataOptions, Request
from polyeit.imaging.readers.table_forms import read_array, read_table
from polyeit.imaging.readers.text import is_text
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.measurement.recording import Measurement, Recording

_FORMATS = ("draeger", "matfile", "numpy_files", "workbook", "swisstom", "sciospec", "json_files")
"""Modules that offer `recognises(first_bytes)` and `read(path, request)`. Text is tried next."""
_HEADERLESS = ("goe", "sheffield")
"""The same for binary files with no signature. A few lines of text can pass for their floats."""

_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "it is an old or encrypted Office file; save it as xlsx or CSV",
    rb"\x1f\x8b": "it is compressed with gzip; unpack it first",
    rb"\x89HDF": "it is plain HDF5; save it as a MAT, npy or npz file",
    rb"-+Draeger EIT-Software": "it is an old Dräger .get file, which is not supported; "
    "read it with EIDORS, and save the voltages as a MAT file",
    rb"(?s).{,80}<EIT_File>": "it is a CareFusion .eit file, which is not supported; "
    "read it with EIDORS, and save the voltages as a MAT file",
}


def load(data: Path | str | Measurement | ArrayLike, request: Request) -> Recording:
    """The readings in a file, a folder of frames, a Measurement or an array of bare frames.

    `file.mat:name` picks a variable or sheet. Every fault is an InputError.
    """
    if isinstance(data, Measurement):
        # One with notes has been read or simulated already, so is in mA and V.
        applied = ("current", "current_unit", "voltage_unit", "gain") if data.notes else ()
        with naming("the measurement"):
            return assemble(_of_measurement(data), request.setting(**dict.fromkeys(applied)))
    if not isinstance(data, str | PathLike):
        with naming("the array"):
            return assemble(read_array(_unmasked(data), request), request)
    file, variable = split_selector(name := Path(data))
    request = request.setting(variable=variable or request.options.variable)
    with naming(name):
        recording = assemble(read_raw(file, request), request)

    def frames() -> Iterator[Array]:
        with naming(name):
            yield from recording.frames()

    return replace(recording, frames=frames)


def read(
    data: Path | str | ArrayLike, options: DataOptions | None = None, electrodes: int | None = None
) -> Recording:
    """`load` for the real readings of a plane body."""
    return load(data, Request(options or DataOptions(), electrodes))


def split_selector(path: Path | str) -> tuple[Path, str | None]:
    """Split `file.mat:name`. A colon that belongs to a file's name or a drive is left alone."""
    file, _, variable = str(path).rpartition(":")
    if file and Path(file).is_file() and not Path(path).exists():
        return Path(file), variable or None
    return Path(path), None


def read_raw(path: Path, request: Request) -> Raw:
    if path.is_dir():
        return folder.read(path, request, read_raw)
    found = _contents(path, request, MAX_STREAMED_BYTES)
    if isinstance(found, Raw):
        return found
    if isinstance(found, Sheet):
        check_columns(found)
        return surveys.read(found, request) or read_table(found, path, request)
    if "" in found:
        return read_array(found[""], request, reopen=lambda: numpy_files.read(path, request)[""])
    return read_variables(found, request)


def points_sheet(name: Path) -> Sheet:
    """A short list of points, from any kind of file that can hold a table of readings."""
    path, variable = split_selector(name)
    found = _contents(path, Request(DataOptions(variable=variable)), 1_000_000)
    if isinstance(found, Raw):
        raise InputError("expected points, but it is a device's recording")
    return found if isinstance(found, Sheet) else sheet_of_points(found, variable)


def _contents(path: Path, request: Request, limit: int) -> Raw | Sheet | Variables:
    """A device's readings, a table, or named arrays."""
    check_file(path, limit)
    start = first_bytes(path)
    for name in _FORMATS + _HEADERLESS:
        module = import_module(f"polyeit.imaging.readers.{name}")
        if module.recognises(start) and not (name in _HEADERLESS and is_text(path)):
            return module.read(path, request)
    for signature, fault in _REFUSED.items():
        # A table may have Dräger's name for its title. CareFusion's header is in UTF-16.
        if re.match(signature, start.replace(b"\0", b"")) and not (
            start.startswith(b"-") and is_text(path)
        ):
            raise InputError(fault)
    return text_sheet(path)


def _unmasked(values: ArrayLike) -> Array:
    """Numbers, with NaN for any that are masked."""
    with parsing("a table of numbers"):
        array: np.ma.MaskedArray = np.ma.asarray(values)
        if array.dtype.kind not in "iufc":
            raise InputError(f"expected numbers, not {array.dtype}")
        return np.where(array.mask, np.nan, array.data) if array.mask.any() else np.asarray(array)


def _of_measurement(given: Measurement) -> Raw:
    currents, measures, frames = (
        np.atleast_2d(_unmasked(array))
        for array in (given.currents, given.measures, given.voltages)
    )
    fits = currents.ndim == frames.ndim == 2 and frames.shape[1] == len(currents)
    if not (fits and frames.size and currents.shape == measures.shape):
        raise InputError(
            f"its shapes are {currents.shape}, {measures.shape} and {frames.shape}; expected "
            "currents and measures (readings, electrodes), and voltages ([frames,] readings)"
        )
    return Raw(
        currents,
        measures,
        frames.__iter__,
        list(given.notes),
        current_unit="mA",
        voltage_unit="V",
        calibrated=given.calibrated,
        warnings=list(given.warnings),
        times=None if given.times is None else _unmasked(given.times),
        clock="" if given.notes else "the measurement's times",
        frequency=given.frequency,
        centres=given.centres,
        numbers=given.numbers,
    )
