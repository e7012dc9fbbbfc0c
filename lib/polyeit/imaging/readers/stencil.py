"""The quick way through a folder, whose files mostly differ only in their readings.

Working out what a file means takes twenty times as long as parsing its numbers. So the files that
are read in full show which numbers are the readings, and those are lifted from later files.
Any file that differs in another way is read in full.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from polyeit.imaging.readers import numpy_files
from polyeit.imaging.readers.assemble import finite
from polyeit.imaging.readers.limits import first_bytes
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.text import read_text
from polyeit.numerics.common import Array, InputError

_NUMBER = r"([-+]?[0-9]+(?:{}[0-9]*)?(?:[eE][-+]?[0-9]+)?)"
_COMMA_PARTS_CELLS = re.compile(r",[^\s;|,]*[,.]|,[-+\s]")
_CHANGE = 0.2  # in over a quarter of the readings, it may mean another order or unit


class Contents(NamedTuple):
    """frames: (frames, readings). amplitudes: each reading's current. times: (frames,), or none."""

    frames: Array
    amplitudes: Array
    times: Array


class Stencil:
    """Call `read` on each file in turn, and `learn` after each for which it gives None."""

    def __init__(self) -> None:
        self._form: object = None
        self._places = self._numbers = self._values = np.empty(0)
        self._usable = False

    def read(self, file: Path) -> Contents | None:
        """What the file holds, if it is like the last that was read in full."""
        form, numbers = _parsed(file)
        self._next = form, (numbers := finite(numbers))
        if not (self._usable and form == self._form):
            return None
        values = np.where(self._lifted, numbers[self._picks], self._values)
        count, last = self._last.frames.view(float).size, self._values
        if not (
            np.array_equal(numbers[self._fixed], self._numbers[self._fixed], equal_nan=True)
            # Where a reading could be either of two numbers, it must not matter which.
            and np.array_equal(numbers, numbers[self._twins], equal_nan=True)
            # A zero may mark a reading that was not taken, and shows nothing of a unit.
            and np.array_equal(values == 0, last == 0)
            and np.mean((np.abs(values - last) > _CHANGE * np.abs(last))[:count]) < 0.25
        ):
            return None
        frames, amplitudes, times = np.split(values, [count, count + len(self._places)])
        frames = frames.view(self._last.frames.dtype).reshape(self._last.frames.shape)
        return Contents(frames, amplitudes, times) if (amplitudes > 0).all() else None

    def learn(self, found: Contents, places: Array, sound: bool) -> None:
        """places: say which readings the file has. sound: whether it gave no warning."""
        form, numbers = self._next
        values = np.r_[found.frames.view(float).ravel(), found.amplitudes, found.times]
        if not (
            form == self._form
            and np.array_equal(places, self._places)
            and np.array_equal(np.isnan(values), np.isnan(self._values))
        ):
            self._groups: Array = np.zeros(len(numbers) + len(values), int)
            self._numbers = numbers
            self._varied, self._last, self._metered = np.zeros(len(numbers), bool), found, False
        self._varied |= numbers != self._numbers
        self._metered |= not np.array_equal(found.amplitudes, self._last.amplitudes)
        self._form, self._numbers, self._places = form, numbers, places
        self._last, self._values = found, values
        # A group holds the numbers and values that have been equal in every such file.
        _, firsts, self._groups = np.unique(
            self._groups + 1j * np.r_[numbers, values], return_index=True, return_inverse=True
        )
        own, picks = np.split(firsts[self._groups], [len(numbers)])
        self._lifted = np.isfinite(values)
        self._lifted[found.frames.view(float).size :][: len(places)] = self._metered
        self._picks = np.where(self._lifted, picks, 0)
        used = np.isin(own, picks[self._lifted])
        self._usable = sound and self._picks.max() < len(numbers)
        self._twins = np.where(used, own, np.arange(len(numbers)))
        # A number in a title that has changed to no effect, as a date does, may change again.
        idle = self._varied & (np.cumsum(used) == 0) & (not found.times.size)
        self._fixed = ~(used | idle)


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
