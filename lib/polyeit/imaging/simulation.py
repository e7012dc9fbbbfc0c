"""`polyeit.simulate`: the readings of a made-up body, described in the user's frame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from polyeit.imaging.progress import progress
from polyeit.imaging.readers.limits import naming
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.settings.loader import Overrides, load_settings
from polyeit.imaging.settings.points import MOST_POINTS
from polyeit.imaging.variables import Values, as_dataset, materials
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.forward.elements import finite_elements
from polyeit.numerics.forward.resistance import potentials
from polyeit.numerics.geometry.body import Frame, InvalidGeometry, Phantom
from polyeit.numerics.geometry.outline import Outline
from polyeit.numerics.geometry.tracing import centre_of, centred, traced
from polyeit.numerics.measurement.recording import Measurement

ByElectrode = ArrayLike | Mapping[int, complex] | None


@dataclass(frozen=True, eq=False)
class Simulated(Measurement):
    """truth: the body, with a result's names for its cells, electrodes and outline."""

    truth: xr.Dataset = field(default_factory=xr.Dataset, repr=False)


def simulate(
    conductivity: Callable[..., ArrayLike] | complex,
    *,
    params: str | Path | None = None,
    overrides: Overrides = (),
    outline: ArrayLike | None = None,
    shifts: ByElectrode = None,
    contacts: ByElectrode = None,
    currents: str | ArrayLike = "paper",
    noise: float = 1e-3,
    seed: int | None = None,
    mesh: Literal["fine", "paper"] = "fine",
) -> Simulated:
    """Every electrode's potential under every current pattern, on a fine mesh made for the body.

    conductivity: in mS/cm; a number, or a function of x and y (and z, in a solid) in
    cm. Complex values, here or in `contacts`, give complex readings.
    outline: points (n, 2) in cm, joined in order round the origin. Unset: the expected one.
    shifts: in cm along the outline, toward higher numbers. contacts: in kΩ·cm². Each is one
    value, one for each electrode, or a dict by electrode number.
    currents: (electrodes, patterns) in mA, or "paper", "adjacent", "opposite" or "trigonometric".
    noise: standard deviation, as a fraction of the readings' range. seed: unset, the settings'.
    mesh: "paper" is as coarse as a fit's own, which is quicker but flatters the fit.
    A `boundary.mesh` is used as given, with quadratic elements unless `mesh` is "paper".
    """
    settings = load_settings(params, overrides)
    setup = settings.setup
    if not 0 <= noise < 1:
        raise InputError(f"noise is {noise}: it is a fraction of the readings' range, below 1")
    if mesh not in ("fine", "paper"):
        raise InputError(f"mesh is {mesh}: it should be fine or paper")
    drive = _currents(currents, setup.electrodes)
    usual = setup.material_values(np.zeros(setup.size))[1]
    impedances = _by_electrode("contacts", contacts, usual, "fc")
    if impedances.real.min() <= 0:
        raise InputError("contacts should be positive")
    phantom = Phantom(
        _field(conductivity, settings.frame),
        impedances,
        None if outline is None else _outline(outline, settings.frame),
        None if shifts is None else _by_electrode("shifts", shifts, np.zeros(setup.electrodes)),
    )
    with progress(description="Simulating"):
        try:
            resistance = finite_elements(setup).simulate(phantom, fine=mesh == "fine")
        except InvalidGeometry as fault:
            raise InputError(f"{fault}; check outline, shifts and electrodes.width") from None
        truth = _truth(*setup.sampled(phantom, settings.frame), impedances, settings)
    exact = potentials(resistance, drive / settings.thickness)
    rng = np.random.default_rng(settings.seed if seed is None else seed)
    errors = rng.standard_normal(exact.shape)
    errors = errors + 1j * rng.standard_normal(exact.shape) if np.iscomplexobj(exact) else errors
    noisy = exact + noise * np.hypot(np.ptp(exact.real), np.ptp(exact.imag)) * errors
    made = Measurement.from_patterns(drive, np.eye(len(drive)) - 1 / len(drive), noisy)
    return Simulated(
        made.currents,
        made.measures,
        made.voltages,
        notes=("These readings are simulated.",),
        warnings=tuple(settings.warnings),
        truth=truth,
    )


def truth_at(y: Array, settings: Settings) -> xr.Dataset:
    """The body at y, as `plot` draws it."""
    setup = settings.setup
    return _truth(setup.places(y, settings.frame), *setup.material_values(y), settings)


def _truth(values: Values, sigma: Array, contacts: Array, settings: Settings) -> xr.Dataset:
    values |= materials(sigma, contacts)
    return as_dataset(values).assign_attrs(settings=settings.model_dump(mode="json"))


def _outline(given: ArrayLike, frame: Frame) -> Outline:
    xy = _numbers("outline", given)
    if xy.ndim != 2 or xy.shape[1] != 2 or len(xy) > MOST_POINTS:
        raise InputError(
            f"outline has the shape {xy.shape}; expected up to {MOST_POINTS} rows of x, y"
        )
    points = xy.round(9) @ [1, 1j] - frame.origin
    with naming("outline"):
        if centre_of(points):
            middle = f"({frame.origin.real:g}, {frame.origin.imag:g})"
            raise InputError(
                f"it should lie round {middle}, as electrodes.centres do"
                if frame.origin
                else "it should lie round the origin; subtract its centre from the points"
            )
    return traced(frame.back(centred(points) + frame.origin))


def _field(given: Callable[..., ArrayLike] | complex, frame: Frame) -> Callable[..., Array]:
    def at(points: Array, *z: Array) -> Array:
        seen = frame(points)
        found = _called(given, seen.real, seen.imag, *z) if callable(given) else given
        values = _numbers("conductivity", found, "fc")
        if values.shape not in ((), points.shape) or values.real.min() <= 0:
            raise InputError("conductivity should give one positive value for each point")
        return np.broadcast_to(values, points.shape)

    return at


def _called(function: Callable[..., ArrayLike], *axes: Array) -> ArrayLike:
    """On arrays, or else point by point, as a function with `if` or `math.exp` needs."""
    try:
        return function(*axes)
    except (TypeError, ValueError):
        try:
            return np.frompyfunc(function, len(axes), 1)(*axes).tolist()
        except TypeError as fault:
            names = ", ".join("xyz"[: len(axes)])
            raise InputError(f"conductivity({names}) failed: {fault}") from fault


def _by_electrode(name: str, given: ByElectrode, usual: Array, kinds: str = "f") -> Array:
    numbers = range(1, len(usual) + 1)
    if isinstance(given, Mapping):
        if not set(given) <= set(numbers):
            raise InputError(f"{name}: electrodes are numbered from 1 to {len(usual)}")
        given = [given.get(number, usual[number - 1]) for number in numbers]
    values = usual if given is None else _numbers(name, given, kinds)
    if values.shape not in ((), usual.shape):
        raise InputError(f"{name} has {values.size} values, but there are {len(usual)} electrodes")
    return np.broadcast_to(values, usual.shape).copy()


def _currents(given: str | ArrayLike, count: int) -> Array:
    one, angles = np.eye(count), 2 * np.pi * np.arange(count) / count
    waves = np.exp(1j * np.outer(angles, np.arange(1, count // 2 + 1)))
    named = {
        "paper": one[:, :1] - one[:, 1:],
        "adjacent": one - np.roll(one, 1, axis=0),
        "opposite": one - np.roll(one, count // 2, axis=0),
        "trigonometric": np.hstack([waves.real, waves.imag])[:, : count - 1],
    }
    if isinstance(given, str):
        if given not in named:
            raise InputError(
                f"currents is {given}: it should be a matrix or one of {', '.join(named)}"
            )
        return named[given]
    matrix = _numbers("currents", given)
    if matrix.ndim != 2 or len(matrix) != count or not matrix.any():
        raise InputError(f"currents should have a row for each of the {count} electrodes")
    if np.abs(matrix.sum(axis=0)).max() > 1e-6 * np.abs(matrix).max():
        raise InputError("each column of currents should sum to zero")
    return matrix


def _numbers(name: str, given: object, kinds: str = "f") -> Array:
    try:
        values = np.asarray(given) * 1.0
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.dtype.kind not in kinds or not np.isfinite(values).all():
        raise InputError(f"{name} should hold finite {'real ' * (kinds == 'f')}numbers")
    return values
