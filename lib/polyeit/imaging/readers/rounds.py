"""Where the frames begin, in a list of labelled readings of which some may be missing."""

from itertools import pairwise

import numpy as np

from polyeit.numerics.common import Array, InputError

_MOST = 0.75  # of the readings: a frame that lacks "a few" has more, and half a frame fewer


def changes(values: Array) -> Array:
    """The places at which a run of equal values, or of equal rows, begins."""
    return np.flatnonzero(np.r_[True, np.diff(values.reshape(len(values), -1), axis=0).any(axis=1)])


def frame_starts(keys: Array, labels: Array, stamps: Array | None, parted: bool) -> Array:
    """The first row of each frame, in a table with no frame column.

    keys: (rows,), each row's place among the labels. labels: (keys, 2 or more), the drive first.
    stamps: the rows at which the time changes. parted: whether lines part the frames evenly.
    """
    # A reading that is repeated at once, either way round, takes one turn.
    pairs = np.sort(labels[:, : labels.shape[1] // 2 * 2].reshape(len(labels), -1, 2))
    same = np.unique(pairs.reshape(len(labels), -1), axis=0, return_inverse=True)[1].ravel()
    rows = changes(same[keys])
    turns, lengths = keys[rows], np.diff(rows, append=len(keys))
    counts = np.unique(turns, return_counts=True)[1]
    if (
        stamps is not None
        and len(stamps) == np.quantile(counts, _MOST, method="higher") > 1
        and 2 * np.diff(np.searchsorted(rows, stamps)).min() > len(counts)
    ):
        return stamps  # each survey has one date
    cuts = _returns(turns, np.zeros(len(turns), bool))
    first = cuts[1] if len(cuts) > 1 else len(turns)
    # A few readings may be taken twice in one frame, unless something parts them from it.
    few = len(turns) < 1.5 * len(counts) and not (parted or stamps is not None)
    if first == len(turns) or first < _MOST * len(counts) or few:
        return rows[:1]
    if not parted:
        cuts = _returns(turns, _openings(turns, labels, first))
    # A frame that retraces the last one begins with the reading that ended it.
    later = cuts[1:]
    extra = (turns[later] == turns[later - 2]) * (lengths[later - 1] - lengths[later - 2]).clip(0)
    return np.r_[0, rows[later] - extra]


def _returns(turns: Array, opening: Array) -> Array:
    """The turns that open a frame, or that repeat a reading of the frame so far."""
    cuts, seen = [0], set[int]()
    for place, (key, opens) in enumerate(zip(turns.tolist(), opening.tolist(), strict=True)):
        if key in seen or (opens and seen):
            cuts.append(place)
            seen.clear()
        seen.add(key)
    return np.array(cuts)


def _openings(turns: Array, labels: Array, length: int) -> Array:
    """A mask of the turns at which the first drive begins, if the drives come in order.

    length: the turns before the first repeat. Whole rounds may start at any drive, but a log that
    was opened or closed within a round is cut at the lowest.
    """
    drives, first = labels[turns, :2], turns[0]
    starts = changes(drives)
    if np.sum(np.diff(drives[starts, 0]) >= 0) <= _MOST * (len(starts) - 1):
        return np.zeros(len(turns), bool)
    whole = turns[-1] == turns[length - 1] and (drives[-1] != drives[0]).any()
    if drives[0, 0] > drives[:, 0].min() and not whole:
        first = next(key for key in np.lexsort(labels.T[::-1]) if key in turns)
    runs = np.searchsorted(starts, np.arange(len(turns)), side="right") - 1
    own = turns[np.isin(runs, runs[turns == first])]
    return np.isin(np.arange(len(turns)), starts[runs[np.isin(turns, own)]])


def whole_frames(keys: Array, starts: Array, lines: Array, warnings: list[str]) -> list[slice]:
    """The rows of each frame, but for one at either end that the file cuts through."""
    frames = [slice(*ends) for ends in pairwise([*starts.tolist(), len(keys)])]
    sizes = np.diff(starts, append=len(keys))
    full, kept = keys[frames[sizes.argmax()]], np.ones(len(frames), bool)
    regular = (sizes[1:-1] == len(full)).all()
    for end, name in (0, "first"), (-1, "last"):
        own = keys[frames[end]]
        part = full[: len(own)] if end else full[-len(own) :]
        if 2 * len(own) < len(full) or (len(own) < len(full) and regular and (own == part).all()):
            kept[end] = False
            line = lines[starts[end]]
            warnings.append(f"The {name} frame, from line {line}, is cut short and left out.")
    frames = [frame for frame, keep in zip(frames, kept, strict=True) if keep]
    count = len(np.unique(keys[frames[0].start : frames[-1].stop]))
    if odd := next((own for own in frames if 2 * len(set(keys[own].tolist())) <= count), None):
        raise InputError(
            f"the frame at line {lines[odd.start]} lacks half of the readings or more; see that "
            "it is whole and sorted by frame"
        )
    return frames
