"""From the numbers that a file gives its electrodes to the electrodes of the body."""

import numpy as np

from polyeit.imaging.readers.assemble import Frames, Raw
from polyeit.imaging.readers.limits import ELECTRODES, check_electrodes
from polyeit.imaging.readers.options import Request
from polyeit.numerics.common import Array, InputError

REMOTE = (
    "0 may be a remote electrode, and polyeit needs every electrode on the body. Give it the next "
    "free number in place of 0, and its place with the others in electrodes.centres or "
    "electrodes.angles"
)


def numbered(
    quads: Array,
    places: list[str],
    form: str,
    frames: Frames,
    request: Request,
    centres: Array | None = None,
) -> Raw:
    """quads: (readings, 4), as written. centres: of the electrodes from number 1 on, in cm."""
    used, count = np.unique(quads).astype(int), request.electrodes
    if used[0] == 0 and count != len(used) and _is_remote(quads):
        raise InputError(f"{REMOTE}. If it counts them from 0, set electrodes.count to {len(used)}")
    valid = (quads >= 0).all(axis=1) & (quads[:, 0] != quads[:, 1]) & (quads[:, 2] != quads[:, 3])
    if not valid.all():
        raise InputError(f"{places[valid.argmin()]}: expected two pairs of electrode numbers")
    if centres is not None and used[-1] > len(centres):
        raise InputError(f"it uses electrode {used[-1]}, but only {len(centres)} have coordinates")
    listed = request.listed if centres is None else len(centres)
    numbers = _on_the_body(used, count, listed if used[-1] < listed + (used[0] > 0) else 0)
    check_electrodes(len(numbers), count)
    note = f"Read as {form}, with {len(numbers)} electrodes and {len(quads)} readings."
    raw = Raw.from_quads(np.searchsorted(numbers, quads), len(numbers), frames, note)
    raw.centres = None if centres is None else centres[numbers - 1]
    raw.numbers = numbers + (numbers[0] == 0)
    if numbers[0] == 0 and numbers[-1] < len(numbers):
        raw.notes.append("The file counts electrodes from 0; its electrode 0 is number 1 here.")
    elif numbers[-1] != len(numbers):
        raw.notes.append(
            f"Only the electrodes in use are counted: the file's {', '.join(map(str, numbers))} "
            f"are numbers 1 to {len(numbers)} here."
        )
    return raw


def _is_remote(quads: Array) -> bool:
    """Whether 0 only ever closes a circuit, as no other electrode of a ring does."""
    zero = quads == 0
    always = (zero.any(axis=0) == zero.all(axis=0)).all()
    return bool(always or (not zero[:, ::2].any() and quads.max() in quads[:, 1::2]))


def _on_the_body(used: Array, count: int | None, listed: int) -> Array:
    """The numbers of the body's electrodes, of which a few may be idle.

    count: as the settings give it. listed: how many have coordinates.
    """
    base = min(used[0], 1)
    span = listed or used[-1] + 1 - base
    if count and (span == count or (not listed and count - 2 <= len(used) <= span < count)):
        return np.arange(count) + base
    if count == len(used):
        return used
    few_idle = 4 * len(used) >= 3 * span and (listed or used[0] <= 3)
    if few_idle and (not listed or (span in ELECTRODES and not count)):
        return np.arange(span) + base
    steps = set(np.diff(used))
    if listed or (len(steps) == 1 and (steps != {1} or span > ELECTRODES[-1])):
        return used
    raise InputError(
        f"it uses {len(used)} of {span} electrodes, from number {used[0]}; set electrodes.count "
        f"to {len(used)} if only those are on the body, or else to the number that are"
    )
