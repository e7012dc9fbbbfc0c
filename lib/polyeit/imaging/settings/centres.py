"""From the electrodes' centres to the outline, angles and heights that they imply, in cm."""

from typing import Any, TypeVar, cast

import numpy as np
from scipy.interpolate import CubicSpline

from polyeit.imaging.settings.body import Boundary, Electrodes
from polyeit.imaging.settings.points import CENTIMETRES, USUAL_EXTENT
from polyeit.numerics.common import Array, InputError, Section
from polyeit.numerics.geometry.outline import boundary_points, circumference, plane
from polyeit.numerics.geometry.tracing import centre_of

_CORNERS = 128  # of the outline, as many as it gets splines
_ALIGNED = np.radians(2)  # nearer in angle than this, electrodes stand above each other
_ROUGH = 0.15  # how far a measured place may be out, in radii: the leeway of an outline's size

_S = TypeVar("_S", bound=Section)


def stated_values(section: Section) -> dict[str, Any]:
    return {name: value for name, value in section if name in section.model_fields_set}


def placed(boundary: Boundary, electrodes: Electrodes) -> tuple[Boundary, Electrodes]:
    """These sections with what the centres imply. Those values do not count as stated."""
    points = _upright(np.array(electrodes.listed), boundary)
    points = CENTIMETRES[electrodes.centres_unit or "cm"] * points
    flat = points[:, :2] @ [1, 1j]
    extent = np.abs(flat - flat[:, None]).max()
    usual = USUAL_EXTENT[0] <= extent <= USUAL_EXTENT[1]
    if not (electrodes.centres_unit or boundary.is_sized or usual):
        raise InputError(
            f"electrodes.centres are {extent:.3g} units across, which is unusual for cm; set "
            "electrodes.centres_unit to mm, cm or m"
        )
    boundary = _implying(boundary, outline=boundary.outline or _through(flat))
    seen = flat - centre_of(np.array(boundary.outline) @ [1, 1j])
    _check_size(boundary, seen)
    angles = np.degrees(np.angle(seen)).round(6) % 360
    if electrodes.angles and not np.array_equal(electrodes.angles, angles):
        raise InputError("electrodes.centres give the angles; set electrodes.angles to null")
    z = electrodes.z or _heights(points, boundary, np.abs(seen).mean())
    laps = round((np.diff(angles, append=angles[0]) % 360).sum() / 360)
    if len(set(z or ())) < 2 and laps not in (1, len(angles) - 1):
        raise InputError(
            "electrodes.centres do not go once round the body in the order of their numbers; "
            "check them, or give a boundary.mesh, on which electrodes may have any order"
        )
    return boundary, _implying(electrodes, angles=angles.tolist(), z=z)


def to_stated_size(points: Array, boundary: Boundary) -> Array:
    """The centres (electrodes, 2 or 3), scaled if `radius` or `circumference` rules them out."""
    own = Boundary(outline=_through(_upright(points, boundary)[:, :2] @ [1, 1j]))
    return points * _size_asked(_implying(boundary, outline=own.outline))


def _implying(section: _S, **implied: Any) -> _S:
    whole = type(section).model_validate(stated_values(section) | implied)
    return cast(_S, type(section).model_construct(set(section.model_fields_set), **dict(whole)))


def _upright(points: Array, boundary: Boundary) -> Array:
    """A plane body may be drawn in x and z, or in y and z."""
    varies = np.ptp(points, axis=0) > 1e-6 * np.ptp(points, axis=0).max()
    return points[:, varies] if varies.sum() == 2 and not boundary.depth else points


def _through(points: Array) -> tuple[tuple[float, float], ...]:
    """A smooth outline through points x + iy. It follows their circle where there are none."""
    middle = points.mean()
    spread = np.linalg.svd(plane(points - middle), compute_uv=False)
    if spread[1] <= 0.02 * spread[0]:
        raise InputError(
            "electrodes.centres lie on a line, so they give no outline; give a boundary.mesh"
        )
    terms = np.column_stack([2 * plane(points - middle), np.ones(len(points))])
    middle += np.linalg.lstsq(terms, np.abs(points - middle) ** 2)[0][:2] @ [1, 1j]
    seen = (points - middle)[np.argsort(np.angle(points - middle))]
    apart = np.diff(np.angle(seen), prepend=np.angle(seen[-1]) - 2 * np.pi) > _ALIGNED
    column = np.cumsum(apart) % max(apart.sum(), 1)
    knots = np.array([seen[column == k].mean() for k in np.unique(column)])
    if len(knots) < 3 or np.abs(seen - knots[column]).max() > _ROUGH * np.abs(seen).mean():
        raise InputError(
            "electrodes.centres do not all lie on the upright wall of one body; electrodes "
            "inside a body are not supported, and those on a lid or a slope need a boundary.mesh"
        )
    knots = knots[np.argsort(np.angle(knots))]
    angles, radii = np.angle(knots), np.abs(knots)
    radius = CubicSpline([*angles, angles[0] + 2 * np.pi], [*radii, radii[0]], bc_type="periodic")
    turn = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
    # Across a wide gap a spline may swing far out.
    bounded = radius(turn).clip((1 - _ROUGH) * radii.min(), (1 + _ROUGH) * radii.max())
    return tuple(map(tuple, plane(middle + bounded * np.exp(1j * turn)).round(6).tolist()))


def _size_asked(boundary: Boundary) -> float:
    """The factor by which `radius` or `circumference` would scale the outline; 1 if they suit."""
    shape = boundary.shape()
    taped = (boundary.circumference or 0) / float(circumference(shape))
    asked = taped or float(np.mean(boundary.radius) / shape.control.mean())
    return asked if abs(asked - 1) > _ROUGH else 1.0


def _check_size(boundary: Boundary, seen: Array) -> None:
    """seen: the electrodes x + iy, from the outline's centre."""
    if (asked := _size_asked(boundary)) != 1:
        key = "circumference" if boundary.circumference else "radius"
        raise InputError(
            f"boundary.{key} makes the body {asked:.3g} times as large as electrodes.centres do; "
            "check electrodes.centres_unit, or leave one of them out"
        )
    wall = boundary_points(boundary.shape(), np.angle(seen))
    if (misses := np.abs(seen - wall)).max() > _ROUGH * np.abs(wall).mean():
        raise InputError(
            f"electrode {misses.argmax() + 1} of electrodes.centres lies {misses.max():.3g} cm "
            "off the outline; check electrodes.centres_unit, and that boundary.outline has the "
            "same axes. Electrodes inside a body are not supported"
        )


def _heights(points: Array, boundary: Boundary, radius: float) -> list[float] | None:
    """None for a plane body, and where z is only a column of zeros."""
    if not points[:, 2:].any() or boundary.height == "plane":
        return None
    z = points[:, 2].round(6)
    span = f"electrodes.centres have z from {z.min():g} to {z.max():g} cm"
    if boundary.depth is None:
        if np.ptp(z) > 2 * _ROUGH * radius:
            raise InputError(f"{span}, so the body is solid; give its height as boundary.height")
        return None
    if not 0 < z.min() <= z.max() < boundary.depth:
        raise InputError(
            f"{span}, but the body stands from 0 to a boundary.height of {boundary.depth:g}; "
            "check that, or give the heights above its floor as electrodes.z"
        )
    return list(z.tolist())
