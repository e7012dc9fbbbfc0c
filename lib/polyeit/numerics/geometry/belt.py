"""Electrodes that keep their distances along the outline, as on a belt or a rubber wall.

Readings tell only where the electrodes would sit on a disk that is conformal to the body. So the
outline follows from what is known of them, and for a body that bends that is their spacing.

An electrode's place is a turn: 2π times its share of the circumference, from φ = 0. The speed
ds/dφ is taken as linear between the angles of `FULL_TURN`, so that length inverts in closed form.
"""

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.outline import FULL_TURN

_STEP = FULL_TURN[1]


def belt_angles(speeds: Array, turns: Array) -> Array:
    """The polar angles (..., M) of turns (..., M), given speeds (..., len(FULL_TURN))."""
    laps, share = np.divmod(turns / (2 * np.pi), 1)
    rises = np.roll(speeds, -1, axis=-1) - speeds
    pieces = speeds + rises / 2
    walked = np.cumsum(pieces, axis=-1) - pieces
    wanted = share * pieces.sum(axis=-1, keepdims=True)
    piece = (walked[..., None, 1:] <= wanted[..., None]).sum(axis=-1)
    speed, rise, before = (np.take_along_axis(v, piece, -1) for v in (speeds, rises, walked))
    left = wanted - before
    return 2 * np.pi * laps + _STEP * (
        piece + 2 * left / (speed + np.sqrt(speed**2 + 2 * rise * left))
    )


def belt_turns(speeds: Array, angles: Array) -> Array:
    """The inverse of `belt_angles`, for one outline and angles in [0, 2π)."""
    return 2 * np.pi * _quadrature(angles) @ speeds / speeds.sum()


def belt_rates(speeds: Array, angles: Array) -> tuple[Array, Array]:
    """How electrodes at these angles move with the speeds (M, len(FULL_TURN)) and turns (M,)."""
    angles = angles % (2 * np.pi)
    turns = belt_turns(speeds, angles)
    local = np.interp(angles, FULL_TURN, speeds, period=2 * np.pi)
    by_speeds = _STEP * (turns[:, None] / (2 * np.pi) - _quadrature(angles))
    return by_speeds / local[:, None], speeds.mean() / local


def _quadrature(angles: Array) -> Array:
    """Weights (M, len(FULL_TURN)) that integrate the speed from 0 to each angle, in steps."""
    past = np.clip(angles[:, None] / _STEP - np.arange(len(FULL_TURN)), 0, 1)
    return past - past**2 / 2 + np.roll(past**2 / 2, 1, axis=1)
