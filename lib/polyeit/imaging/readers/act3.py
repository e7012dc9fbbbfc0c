"""ACT3 text: the current amplitude in mA, then 32 potentials in mV for each of 31 patterns.

The real part's name ends in r, and that of the quadrature, in a file beside it, in q.
"""

from pathlib import Path

import numpy as np

from polyeit.imaging.readers.assemble import Raw, finite
from polyeit.imaging.readers.cells import text_sheet
from polyeit.imaging.readers.limits import check_file, naming
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.tables import Table
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.measurement.recording import Measurement

VALUES = 1 + 31 * 32


def read(values: Array, path: Path, request: Request) -> Raw:
    values, options = finite(values), request.options
    if len(values) != VALUES or not values[0].real > 0:
        raise InputError("expected ACT3 text to be whole, and to start with a positive amplitude")
    amplitude, potentials = values[0].real, values[1:].reshape(31, 32)
    source = options.patterns or path.with_name("ssout1.dat")
    if options.patterns or source.exists():
        patterns = _values(source, VALUES - 1).reshape(31, 32)
        origin = f"the current patterns in {source.name}"
    else:
        angles = np.outer(np.arange(1, 17), np.arange(1, 33)) * np.pi / 16
        patterns = np.r_[np.cos(angles), np.sin(angles[:15])]
        origin = "the device's usual trigonometric currents (data.patterns)"
    if not (np.nansum(patterns * potentials.real, axis=1) > 0).all():
        raise InputError(
            f"its potentials do not follow {origin}; give the real part of the voltages, not "
            "the quadrature, or name the right currents in data.patterns"
        )
    notes = [f"Read as ACT3 text of amplitude {amplitude:g}, in mA and mV, with {origin}."]
    twin = path.with_stem(path.stem[:-1] + {"r": "q", "R": "Q"}.get(path.stem[-1], path.stem[-1]))
    if twin != path and twin.is_file():
        if request.keep_complex:
            quadrature = _values(twin, VALUES)
            if quadrature[0] != amplitude:
                raise InputError(f"its quadrature, {twin.name}, has another amplitude")
            potentials = potentials + 1j * quadrature[1:].reshape(31, 32)
        use = "read too" if request.keep_complex else "not used (conductivity.complex)"
        notes.append(f"This is the real part. The quadrature, in {twin.name}, is {use}.")
    frame = Measurement.from_patterns(amplitude * patterns.T, np.eye(32), potentials.T)
    return Raw(frame.currents, frame.measures, [frame.voltages].__iter__, notes, "mA", "mV")


def _values(path: Path, count: int) -> Array:
    with naming(path):
        check_file(path, 100 * count)
        table = Table(text_sheet(path), Request())
        values = finite(table.values(list(table.body()))).real.ravel()
        if len(values) != count:
            raise InputError(f"expected {count} numbers, for 31 patterns of 32 electrodes")
        return values
