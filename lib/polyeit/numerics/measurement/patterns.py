"""Current and measuring patterns, and what the expected body would read under them.

A quad is a reading on four electrodes, counted from 0: source, sink, positive and negative.
A transfer matrix (electrodes, electrodes) gives that body's potentials for unit currents, up to a
factor. None stands for a homogeneous disk with evenly spaced electrodes.
"""

from functools import cache

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.measurement.recording import Measurement

_SAFE_IMBALANCE = 0.4
_VANISHING = 0.02  # of the median reading: zero by symmetry, but for the mesh


def dipoles(quads: Array, electrodes: int) -> tuple[Array, Array]:
    """Unit currents and measuring vectors (readings, electrodes) of quads (readings, 4)."""
    source, sink, positive, negative = np.eye(electrodes)[quads.T]
    return source - sink, positive - negative


def on_drive(quads: Array) -> Array:
    """A mask of the quads that measure on an electrode that carries the current."""
    a, b, m, n = quads.T
    return (a == m) | (a == n) | (b == m) | (b == n)


def near_drive(quads: Array, electrodes: int) -> Array:
    """A mask of the quads that measure on or beside an electrode that carries the current."""
    shifted = ((quads + np.array([k, k, 0, 0])) % electrodes for k in (-1, 0, 1))
    return np.asarray(np.any([on_drive(moved) for moved in shifted], axis=0))


def quads_of(measurement: Measurement) -> tuple[Array, Array]:
    """A mask of the readings that drive one pair and measure one pair, and their quads."""
    vectors = measurement.currents, measurement.measures
    paired = np.all([carrying(rows).sum(axis=1) == 2 for rows in vectors], axis=0)
    ends = [end(rows[paired], axis=1) for rows in vectors for end in (np.argmax, np.argmin)]
    return paired, np.column_stack(ends)


def carrying(vectors: Array) -> Array:
    """Which electrodes take part in each row."""
    size = np.abs(vectors)
    return size > 1e-6 * size.max(axis=1, keepdims=True)


def involved(vectors: Array) -> Array:
    """Whether each drive or measure rests mainly on each electrode, as no mean or sinusoid does."""
    return np.abs(vectors) > 0.2 * np.abs(vectors).sum(axis=1, keepdims=True)


def against_ground(measures: Array) -> Array:
    """A mask of the measuring vectors that do not sum to zero, so read the ground's potential."""
    return np.abs(measures.sum(axis=1)) > 1e-3 * np.abs(measures).sum(axis=1)


def touching(measurement: Measurement, electrodes: Array | list[int] | tuple[int, ...]) -> Array:
    """A mask of the readings that drive or measure on any of the electrodes, numbered from 1."""
    involved = carrying(measurement.currents) | carrying(measurement.measures)
    return np.asarray(involved[:, np.asarray(electrodes, dtype=int) - 1].any(axis=1))


def common_phase(voltages: Array) -> complex:
    """The unit number, of positive real part, along which complex readings mostly lie."""
    if not np.iscomplexobj(voltages):
        return 1.0
    present = voltages[np.isfinite(voltages) & (voltages != 0)]
    # Squares forget the signs. The cap keeps a few large readings, mostly contact, from ruling.
    size = np.abs(present)
    weights = np.minimum(size, np.median(size)) if len(size) else size
    return complex(np.exp(0.5j * np.angle(np.sum(weights * (present / size) ** 2))))


@cache
def disk_transfer(electrodes: int) -> Array:
    """Potentials of point sources round a disk; a nominal size keeps their own ones finite."""
    index = np.arange(electrodes)
    steps = np.maximum(np.abs(index[:, None] - index), 0.1)
    return -np.log(np.sin(np.pi * steps / electrodes))


def expected_readings(measurement: Measurement, transfer: Array | None = None) -> Array:
    """The readings of the expected body, up to a factor."""
    transfer = disk_transfer(measurement.electrodes) if transfer is None else transfer
    return (measurement.currents @ transfer * measurement.measures).sum(axis=1)


def expected_quads(quads: Array, transfer: Array) -> Array:
    """`expected_readings` for unit currents, without forming the vectors."""
    a, b, m, n = quads.T
    return transfer[a, m] - transfer[a, n] - transfer[b, m] + transfer[b, n]


def known_signs(quads: Array, electrodes: int, transfer: Array | None = None) -> Array:
    """The sign of each reading, or NaN where it depends on what is inside the body.

    The places of the electrodes fix the sign, unless the two pairs cross or a symmetry cancels the
    reading. A crossing reading is the difference of the two other pairings of its electrodes, and
    is trusted only when one of them is far the larger.
    """
    value, *others = (
        expected_quads(quads[:, order], disk_transfer(electrodes) if transfer is None else transfer)
        for order in ([0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 1, 2])
    )
    low, high = np.sort(quads[:, :2]).T
    crossing = ((quads[:, 2:] - low[:, None]) * (high[:, None] - quads[:, 2:])).prod(axis=1) < 0
    balanced = np.abs(value) < _SAFE_IMBALANCE * np.abs(others).sum(axis=0)
    vanishing = np.abs(value) < _VANISHING * np.median(np.abs(value))
    return np.where(crossing & balanced | vanishing, np.nan, np.sign(value))
