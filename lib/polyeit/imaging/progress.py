"""A progress bar on stderr, for work that takes more than a few seconds.

POLYEIT_PROGRESS=0 in the environment hides it.
"""

import os
import sys
from collections.abc import Iterable, Iterator
from operator import length_hint
from threading import Event, RLock, Thread
from typing import Any, Self

from tqdm import tqdm

_DELAY, _TICK = 3.0, 1.0  # seconds before a bar appears, and between its drawings
# The description comes last, where a narrow terminal cuts the line.
_COUNTED = "{percentage:3.0f}%|{bar:10}| {elapsed} spent, {remaining} left  {desc}"
_SINGLE = "{elapsed} spent  {desc}"


class _Bar(tqdm):
    monitor_interval = 0  # no thread that outlives the bar, which would make it unsafe to fork


# The default lock is shared with forked workers, and one that is killed may never release it.
_Bar.set_lock(RLock())

# Nested work shares one line, since a log or a notebook cannot redraw several.
_nested: list["progress"] = []


class progress:
    """Work that is under way inside a `with` block, or while it is iterated over.

    total: its steps, of which `done` are finished. Without one, only the time spent is shown.
    """

    def __init__(
        self,
        iterable: Iterable[Any] | None = None,
        total: float | None = None,
        description: str = "",
    ) -> None:
        self._iterable = () if iterable is None else iterable
        self.total = total or length_hint(self._iterable)
        self.description = description
        self.done = 0.0

    def __enter__(self) -> Self:
        outer = [work.description for work in _nested]
        self._bar = _Bar(
            desc=_printable(": ".join([*outer, self.description])),
            total=self.total,
            bar_format=_COUNTED if self.total else _SINGLE,
            # In a kernel, sys.stderr would put the bar into the notebook's report.
            file=sys.__stderr__,
            disable=not sys.__stderr__ or os.environ.get("POLYEIT_PROGRESS") == "0",
            delay=_DELAY,
            mininterval=0,
            miniters=0,
            smoothing=0,  # tqdm's recent pace would take each drawing for the end of a step
            position=0,
            leave=False,
            dynamic_ncols=True,
        )
        self._ended, self._ticker = Event(), Thread(target=self._tick, daemon=True)
        if not (_nested or self._bar.disable):
            self._ticker.start()
        _nested.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        _nested.remove(self)
        self._ended.set()
        if self._ticker.is_alive():
            self._ticker.join()
        self._bar.close()

    def __iter__(self) -> Iterator[Any]:
        with self:
            for item in self._iterable:
                yield item
                self.update()

    def update(self, steps: float = 1) -> None:
        self.done += steps

    def _tick(self) -> None:
        """Draw the outermost counted work that is due, or else this, even during one long step."""
        while not self._ended.wait(_TICK):
            for work in (*(work for work in _nested.copy() if work.total), self):
                # Fractions may add up to a little more than the total.
                if work._bar.update(min(work.done, work.total) - work._bar.n):
                    break


def say(text: str, problem: bool = False) -> None:
    """Print a line, in place of any bar that this process or another has drawn."""
    if sys.__stderr__ and sys.__stderr__.isatty():
        print("\r\x1b[K", end="", file=sys.__stderr__, flush=True)  # erases the line
    print(_printable(text), file=sys.stderr if problem else sys.stdout, flush=True)


def _printable(text: str) -> str:
    """A file's name may hold control characters, which must not steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
