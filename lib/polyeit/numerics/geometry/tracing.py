"""From points traced round a body to a smooth star-shaped outline."""

import numpy as np

from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.outline import SplineOutline

# Splines in a traced outline. They round a square's corners by 1.5% of its radius.
_SPLINES = 128
# The origin is kept if it is this near the centroid, in mean radii.
_CENTRED = 0.15


def centred(points: Array) -> Array:
    """A closed polygon's corners x + iy, counter-clockwise, about its `centre_of`."""
    centre, points = _survey(points)
    return points - centre


def centre_of(points: Array) -> complex:
    """A point that sees all of a closed polygon's corners x + iy.

    It is the origin if that is near the middle and will do, and otherwise the centroid.
    """
    return _survey(points)[0]


def _survey(points: Array) -> tuple[complex, Array]:
    points = points[points != np.roll(points, 1)]
    if len(points) < 3:
        raise InputError("it needs at least three different points")
    if crossing := _crossing(points):
        raise InputError(
            f"it crosses itself, near ({crossing[0].real:g}, {crossing[0].imag:g}); list the "
            "points in their order round the body"
        )
    local = points - points[0]  # map coordinates would lose their digits in the products
    areas = _cross(local, np.roll(local, -1)) / 2
    if abs(areas.sum()) < 1e-6 * np.ptp(np.abs(local)) ** 2:
        raise InputError("its points lie on a line")
    centroid = points[0] + areas @ (local + np.roll(local, -1)) / (3 * areas.sum())
    points = points if areas.sum() > 0 else points[::-1]
    near = abs(centroid) < _CENTRED * np.abs(points - centroid).mean()
    for centre in (0, centroid)[not near :]:
        hidden = _cross(points - centre, np.roll(points, -1) - centre) <= 0
        if not hidden.any():
            return complex(centre), points
    place = points[hidden.argmax()]
    raise InputError(
        f"it is not star-shaped: seen from its centre, it turns back at ({place.real:g}, "
        f"{place.imag:g})"
    )


def traced(points: Array) -> SplineOutline:
    """The outline through `centred` points, which are joined by straight lines."""
    points = points[np.argsort(np.angle(points))]
    rays = np.exp(2j * np.pi * np.arange(_SPLINES) / _SPLINES)
    after = np.searchsorted(np.angle(points), np.angle(rays)) % len(points)
    first, second = points[after - 1], points[after]
    return SplineOutline(_cross(first, second) / _cross(rays, second - first))


def _crossing(points: Array) -> list[complex]:
    """The start of a side that crosses another, if there is one."""
    starts, stops = points[:, None], np.roll(points, -1)[:, None]
    straddles = _cross(stops - starts, starts.T - starts) * _cross(stops - starts, stops.T - starts)
    return points[((straddles < 0) & (straddles.T < 0)).any(axis=1)][:1].tolist()


def _cross(first: Array, second: Array) -> Array:
    return first.real * second.imag - first.imag * second.real
