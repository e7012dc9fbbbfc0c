"""From the settings of a solid to its set-up, or to the one reason why there can be none."""

from dataclasses import replace

import numpy as np
import psutil

from polyeit.numerics.common import ImpossibleGeometry, InputError
from polyeit.numerics.forward.solid import image_bytes
from polyeit.numerics.geometry.setup import Setup
from polyeit.numerics.geometry.solid import ROUNDING, Solid, clearances

MOST_LAYERS = 40
_SLENDEREST = 100  # height over radius, or radius over height
_LAYER = 0.2  # in mean radii: a little under the prior's usual correlation length


def check_heights(height: float, tall: float, z: tuple[float, ...], radius: float) -> None:
    """Refuse a body of this height, whose electrodes are this tall and centred at z."""
    if not 1 / _SLENDEREST <= height / radius <= _SLENDEREST or tall < radius / _SLENDEREST**2:
        raise ValueError(
            f"boundary.height, {height:g} cm, and electrodes.height, {tall:g} cm, are out of "
            f"proportion to a boundary.radius of {radius:g} cm; check that all are in cm"
        )
    if tall > height:
        raise ValueError(
            f"electrodes stick out of the body: electrodes.height is {tall:g} cm, but "
            f"boundary.height is {height:g} cm"
        )
    for centre in z:
        if abs(2 * centre - height) > height - tall + ROUNDING:
            raise ValueError(
                f"electrodes stick out of the body: electrodes.z has {centre:g} cm, but centres "
                f"must be {tall / 2:g} to {height - tall / 2:g} cm above the floor; check "
                "boundary.height and electrodes.height too"
            )


def extruded(
    plane: Setup,
    height: float,
    tall: float,
    z: tuple[float, ...],
    layers: int | None,
    max_shift: float | None,
    least: float,
) -> Solid:
    """The solid on this plane set-up. least: the shortest that a radian of its wall may be."""
    count = plane.electrodes
    if count % len(z):
        raise ImpossibleGeometry(
            f"electrodes.z has {len(z)} values, which cannot be repeated to give one to each of "
            f"{count} electrodes; check it and electrodes.count"
        )
    centres, spans = np.resize(z, count), np.full(count, plane.width / least)
    beside, above = clearances(np.array(plane.starts), spans, centres, tall)
    gaps = np.maximum(least * beside, above)
    if gaps.min() < 1e-3 * least:
        first, second = np.unravel_index(gaps.argmin(), gaps.shape)
        raise ImpossibleGeometry(
            f"electrodes {first + 1} and {second + 1} overlap at the least boundary.radius; check "
            "electrodes.angles, electrodes.z, electrodes.width and electrodes.height"
        )
    # Unless it is told to, no electrode may close the wider of its two gaps to another.
    room = beside[above <= (least * beside if max_shift is None else 0)].min(initial=np.inf)
    if max_shift is None:
        max_shift = min(0.1, 0.4 * float(room))
    elif 2 * max_shift >= room:
        raise ImpossibleGeometry(
            f"electrodes could overlap: electrodes.max_shift is {max_shift:g}, but must be below "
            f"{room / 2:.3g} radians, half the smallest gap; lower it, or set it to null"
        )
    headroom = (height - tall - np.abs(2 * centres - height).max()) / 2
    between = above[beside <= 2 * max_shift].min(initial=np.inf)
    rise = min(max_shift * plane.mean_radius, 0.4 * between, max(headroom, 0))
    if layers is None:
        even = np.clip(round(height / (_LAYER * plane.mean_radius)), 2, MOST_LAYERS // 2)
        layers = int(even) if np.ptp(centres) else 1
    solid = Solid(
        replace(plane, max_shift=max_shift),
        height=height,
        electrode_height=tall,
        z=tuple(centres.tolist()),
        max_rise=float(np.floor(rise * 1e6) / 1e6),
        layers=layers,
    )
    needed, memory = image_bytes(solid), psutil.virtual_memory().total
    if needed > memory:
        raise InputError(
            f"an image of this solid needs about {needed / 1e9:,.0f} GB of memory, and the machine "
            f"has {memory / 1e9:.0f}; lower conductivity.layers or conductivity.rings, or check "
            "electrodes.angles, electrodes.z and electrodes.height"
        )
    return solid
