"""What a way of building a surrogate must say: which nodes to solve, how, and what to make of them.

A design reads and writes named arrays, and knows nothing of where they are kept or of who solves.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.legendre import LegendreSeries
from polyeit.numerics.common import Array
from polyeit.numerics.forward.elements import Elements, finite_elements
from polyeit.numerics.geometry.body import InvalidGeometry
from polyeit.numerics.geometry.domain import Domain

WHOLE = slice(None)

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""`map`, or one that uses threads."""


class Stored(Protocol):
    """Named arrays, each cut into chunks along its first dimension."""

    def read(self, name: str, where: slice = WHOLE) -> Array: ...

    def holds(self, name: str, where: slice = WHOLE) -> bool: ...


class Arrays(Stored, Protocol):
    def declare(self, name: str, chunk: int = 0, **sizes: int) -> None: ...

    def discard(self, name: str) -> None: ...

    def write(self, name: str, values: Array, where: slice = WHOLE) -> None: ...

    def save(self, name: str, values: Array, *dimensions: str) -> None: ...


class Task(NamedTuple):
    """One chunk of an array of solves. cost: its time, relative to the others of its round."""

    array: str
    rows: slice = WHOLE
    cost: float = 1


class Design(Protocol):
    """It is small and pickles, so that it can be sent to a worker with every task.

    directions: (N, d), such that y = directions u for u uniform on [−½, ½]ᵈ.
    gaussian: whether it is built for a normal u of the same variance instead.
    """

    name: ClassVar[str]
    gaussian: ClassVar[bool]

    def sizes(self, directions: Array) -> tuple[int, int]:
        """Bounds on the bytes of the solves and of the surrogate."""

    def rounds(self, solves: Arrays, directions: Array) -> Iterator[list[Task]]:
        """Declare arrays and yield their tasks. A round is solved before the next is asked for."""

    def solve(self, solves: Stored, task: Task) -> Array:
        """The values of that chunk."""

    def nodes(self, solves: Stored) -> int:
        """The number of forward problems that the surrogate rests on."""

    def project(self, solves: Stored, terms: Arrays, mapper: Mapper) -> None:
        """Write the surrogate's terms."""

    def expansion(self, terms: Stored, mapper: Mapper) -> Expansion:
        """y ↦ R."""

    def series(self, expansion: Expansion) -> LegendreSeries | None:
        """That expansion's polynomial in u, if it is a Legendre series."""


def own_elements(setup: Domain) -> Elements:
    """Finite elements for this thread alone. A worker builds its own: they cannot be sent."""
    return _elements(setup, threading.get_ident())


@lru_cache(maxsize=16)
def _elements(setup: Domain, thread: int) -> Elements:
    return finite_elements(setup)


def resistance_or_nan(setup: Domain, y: Array) -> Array:
    """Packed R, which is NaN if the geometry is invalid or the materials overflow."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return own_elements(setup).resistance(y)
    except (InvalidGeometry, FloatingPointError, np.linalg.LinAlgError, RuntimeError):
        return np.full(setup.entries, np.nan)


def resistances(setup: Domain, points: Array) -> Array:
    """Packed R (count, entries) at points (count, N)."""
    return np.array([own_elements(setup).resistance(y) for y in points])
