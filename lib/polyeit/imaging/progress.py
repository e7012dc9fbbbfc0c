"""One line of progress on the terminal, for all work that takes more than a few seconds.

A thread of its own draws the line, so it appears even while a single long step runs. Work that
is nested shares the line, as in "tank.mat: frames: fitting, step 3". POLYEIT_PROGRESS=0 in
the environment hides it.
"""

import os
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import timedelta
from operator import length_hint
from shutil import get_terminal_size
from threading import Event, Thread
from time import monotonic
from typing import Any, Self

# In seconds: before the line appears, between its updates, and what counts as a very long job.
_DELAY, _INTERVAL, _VERY_LONG = 3.0, 1.0, 60.0
_LEAST_TIMED = 3.0  # seconds of steps that an estimate must rest on
_RECENT = 30  # updates of the line over which the pace is measured
_BAR = 10  # characters

_active: list["progress"] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_active.clear)


class progress:
    """Work that is under way inside a `with` block, or while it is iterated over.

    total: its steps, if they are known. advice: how to make it quick, which is said once if
    it turns out to be very long.
    """

    def __init__(
        self,
        iterable: Iterable[Any] | None = None,
        total: float | None = None,
        description: str = "",
        advice: str = "",
    ) -> None:
        self._iterable = () if iterable is None else iterable
        self.total = total or length_hint(self._iterable)
        self.description, self.advice, self.done = description, advice, 0.0
        self._history: deque[tuple[float, float]] = deque(maxlen=_RECENT)
        self._ended, self._drawer = Event(), Thread(target=self._draw, daemon=True)

    def __enter__(self) -> Self:
        self._began = monotonic()
        _active.append(self)
        if len(_active) == 1:
            self._drawer.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self in _active:
            # A loop inside it that an error cut short would otherwise stay on the line.
            del _active[_active.index(self) :]
        self._ended.set()
        if self._drawer.is_alive():
            self._drawer.join()

    def __iter__(self) -> Iterator[Any]:
        with self:
            for item in self._iterable:
                yield item
                self.update()

    def update(self, steps: float = 1) -> None:
        self.done += steps

    def advise(self) -> None:
        """Say the advice now, and not again."""
        if self.advice:
            _write(f"{self.description}: this is a long job. {self.advice}", end="\n")
        self.advice = ""

    def seconds_left(self, now: float) -> float | None:
        """At the recent pace, which each call records. None until that pace can be trusted.

        The first steps also prepare the rest, so only the later half of the record counts.
        """
        if not (self.total and self.done):
            return None
        self._history.append((now, self.done))
        then, done = self._history[len(self._history) // 2]
        if now - then < _LEAST_TIMED or self.done == done:
            return None
        return (self.total - self.done) * (now - then) / (self.done - done)

    def _draw(self) -> None:
        shown = False
        while not self._ended.wait(_INTERVAL):
            now, nested = monotonic(), _active.copy()
            counted = next((work for work in nested if work.total), self)
            spent, left = now - self._began, counted.seconds_left(now)
            if spent + (left or 0) > _VERY_LONG:
                for work in nested:
                    work.advise()
            if shown := spent >= _DELAY:
                names = ": ".join(work.description for work in nested if work.description)
                _write(f"{_figures(counted, spent, left)}  {names}"[: _width()])
        if shown:
            _write("")


def say(text: str, problem: bool = False) -> None:
    """Print a line, in place of any line of progress that another process has drawn."""
    if sys.__stderr__ and sys.__stderr__.isatty():
        _write("")
    print(_printable(text), file=sys.stderr if problem else sys.stdout, flush=True)


def _printable(text: str) -> str:
    """A file's name may hold control characters, which must not steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _figures(work: progress, spent: float, left: float | None) -> str:
    text = f"{_clock(spent)} spent" + ("" if left is None else f", about {_clock(left)} left")
    if not work.total:
        return text
    share = min(work.done / work.total, 1)
    return f"[{'#' * int(_BAR * share):<{_BAR}}] {share:4.0%}, {text}"


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds))).removeprefix("0:")


def _width() -> int:
    return get_terminal_size().columns - 1


def _write(text: str, end: str = "\r") -> None:
    # A kernel copies this stream both to its notebook and to the terminal that started it.
    if (stream := sys.__stderr__) and os.environ.get("POLYEIT_PROGRESS") != "0":
        with suppress(OSError, ValueError):
            stream.write(_printable(text).ljust(_width()) + end)
            stream.flush()
