"""The quick way through a folder, whose files mostly differ only in their readings.

Working out what a file means takes twenty times as long as parsing its numbers. So the files that
are read in full show which numbers are the readings, and those are lifted from the files after them.
Any file that differs in another way is read in full.
"""

import re
from pathlib import Path

import numpy as np

from polyeit.imaging.readers import numpy_files
from polyeit.imaging.readers.assemble import Raw
from polyeit.imaging.readers.limits import first_bytes
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.text import read_text
from polyeit.numerics.common import Array, InputError

_NUMBER = r"([-+]?[0-9]+(?:{}[0-9]*)?(?:[eE][-+]?[0-9]+)?)"
_COMMA_PARTS_CELLS = re.compile(r",[^\s;|,]*[,.]|,[-+\s]")
_CHANGE = 0.2  # in over a quarter of the readings, it may mean another order or unit


class Stencil:
    """Call `read` on each file in turn, and `learn` after each for which it gives None."""

    def __init__(self) -> None:
        self._form: object = None
        self._raw: Raw | None = None
        self._usable = False

    def read(self, file: Path) -> tuple[Array, Array | None] | None:
        """Its frames (frames, readings) and times, if it is like the last that was read in full."""
        self._next = form, numbers = _parsed(file)
        if not (self._usable and form == self._form):
            return None
        known = np.append(numbers, np.nan)
        values, last = known[self._picks], self._values
        same = (numbers == self._numbers)[self._fixed].all()
        # Where a reading could be either of two numbers, it must not matter which.
        same &= np.array_equal(numbers, numbers[self._twins], equal_nan=True)
        same &= bool(values[last != 0].all())  # a zero may mark a reading that was not taken
        count = self._frames.view(float).size
        if not same or np.mean((np.abs(values - last) > _CHANGE * np.abs(last))[:count]) > 0.25:
            return None
        frames = values[:count].view(self._frames.dtype).reshape(self._frames.shape)
        return frames, values[count:] if len(values) > count else None

    def learn(self, frames: Array, times: Array | None, raw: Raw) -> None:
        """Take what the file gave when read in full."""
        form, numbers = self._next
        frames = np.ascontiguousarray(frames, complex if np.iscomplexobj(frames) else float)
        values = np.r_[frames.view(float).ravel(), np.ravel([] if times is None else times).real]
        last = self._raw
        if not (
            last
            and form == self._form
            and np.array_equal(raw.currents, last.currents)
            and np.array_equal(raw.measures, last.measures)
            and np.array_equal(np.isnan(values), np.isnan(self._values))
        ):
            self._groups, self._numbers = np.zeros(len(numbers) + len(values)), numbers
            self._varied = np.zeros(len(numbers), bool)
        self._varied |= numbers != self._numbers
        self._form, self._numbers, self._raw = form, numbers, raw
        self._frames, self._values = frames, values
        # A group holds the numbers and values that have been equal in every such file.
        _, firsts, self._groups = np.unique(
            self._groups + 1j * np.r_[numbers, values], return_index=True, return_inverse=True
        )
        own, picks = np.split(firsts[self._groups], [len(numbers)])
        self._picks = np.where(np.isnan(values), len(numbers), picks)
        used = np.isin(own, self._picks)
        self._usable = bool(
            used.any() and not raw.warnings and (picks < len(numbers))[~np.isnan(values)].all()
        )
        self._twins = np.where(used, own, np.arange(len(numbers)))
        # A number in a title that has changed to no effect, as a date does, may change again.
        self._fixed = ~used & ~(self._varied & (np.cumsum(used) == 0))


def _parsed(file: Path) -> tuple[object, Array]:
    """All that a file holds but its numbers, and those numbers. A binary file may give none."""
    try:
        if numpy_files.recognises(first_bytes(file)):
            arrays = numpy_files.read(file, Request())
            floats = [
                v.astype(complex if v.dtype.kind == "c" else float).ravel().view(float)
                for v in arrays.values()
                if v.dtype.kind in "iufc"
            ]
            form = [
                (n, v.shape, v.dtype, v.dtype.kind in "iufc" or v.tobytes())
                for n, v in arrays.items()
            ]
            return form, np.concatenate([[], *floats])
        text = read_text(file)
    except (InputError, OSError):
        return None, np.empty(0)
    comma = "," in text and not _COMMA_PARTS_CELLS.search(text)
    parts = re.split(_NUMBER.format("," if comma else r"\."), text)
    numbers = " ".join(parts[1::2]).replace(",", ".").split()
    return (comma, re.sub(" +", " ", "#".join(parts[::2]))), np.array(numbers, float)
