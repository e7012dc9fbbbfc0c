"""Simulated cases, each solved on a mesh of its own, with uneven contacts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

import polyeit
from benchmarks.scoreboard.bodies import FAMILIES, STRONG, Field, discs
from polyeit.numerics.common import Array
from polyeit_studies.scores import against_values

WATER, RADIUS, HEIGHT = 0.3, 17.5, 30.0
_TURN = np.linspace(0, 2 * np.pi, 180, endpoint=False)
_KNOWN = {"boundary.radius": RADIUS, "electrodes.max_shift": 0.02}
_UNKNOWN = {"boundary.radius": [15, 20]}
_SOLID = {"boundary.height": HEIGHT, "electrodes.height": 2, "electrodes.z": [19, 11]}
_SOLID |= {"conductivity.rings": 8, "conductivity.layers": 8}
_PAIRS = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
_DRIVE, _SENSE = np.nonzero(np.abs(_PAIRS) @ np.abs(_PAIRS).T == 0)


@dataclass(frozen=True)
class Case:
    """data, options: what `polyeit.reconstruct` takes. score: figures by name, of the result.

    is_sound: whether it is simulated with no fault, so that it deserves no warning or refusal.
    """

    family: str
    data: Any
    score: Callable[[xr.Dataset], dict[str, float]]
    options: dict[str, Any] = field(default_factory=dict)
    is_sound: bool = False


def cell_scores(found: xr.Dataset, true: Array) -> dict[str, float]:
    """Against the true ln σ in each cell, with the posterior's own coverage if it is stored."""
    scores = against_values(found, true)
    if "posterior_log_std" in found:
        own = against_values(found, true, "posterior_log_std")
        scores |= {f"posterior {name}": own[name] for name in ("held", "inside")}
    return scores


def overlaid(found: xr.Dataset, electrodes: Array) -> tuple[Array, float]:
    """The cells x + iy under the similarity that best fits the electrodes, and its RMS error."""
    placed = (found.electrode_x + 1j * found.electrode_y).values
    similarity = np.poly1d(np.polyfit(placed, electrodes, 1))
    left = np.sqrt(np.mean(np.abs(similarity(placed) - electrodes) ** 2))
    return similarity((found.x + 1j * found.y).values), float(left)


class _Body:
    """A random body of one family. Without `known`, its outline and size are random too."""

    def __init__(self, rng: Generator, logs: Field, known: bool, solid: bool = False) -> None:
        self.rng, self.logs, self.known = rng, logs, known
        self.overrides = (_KNOWN if known else _UNKNOWN) | (_SOLID if solid else {})
        waves = [rng.normal(0, 0.1 / k**1.5) * np.cos(k * _TURN + 7 * rng.random()) for k in (2, 3)]
        self.radii = RADIUS + 0 * _TURN if known else rng.uniform(16, 19) * (1 + sum(waves))
        self.contacts = 0.22 * np.exp(rng.normal(0, 0.4) + rng.normal(0, 0.4, 16))
        self.shifts = np.r_[0, rng.normal(0, 0.15 if known else 0.4, 15)]

    def conductivity(self, x: Array, y: Array, *z: Array) -> Array:
        radius = np.interp(np.arctan2(y, x), _TURN, self.radii, period=2 * np.pi)
        axes = x / radius, y / radius, *((height - HEIGHT / 2) / RADIUS for height in z)
        return WATER * np.exp(self.logs(np.stack(axes, axis=-1)))

    def measured(self, currents: str, noise: float, empty: bool = False) -> polyeit.Measurement:
        made = polyeit.simulate(
            WATER if empty else self.conductivity,
            overrides=self.overrides,
            outline=None if self.known else (self.radii * [np.cos(_TURN), np.sin(_TURN)]).T,
            contacts=self.contacts,
            shifts=self.shifts,
            currents=currents,
            noise=noise,
            seed=int(self.rng.integers(2**32)),
        )
        self.truth = made.truth
        return polyeit.Measurement(made.currents, made.measures, made.voltages)

    def adjacent(self, gains: Array | float = 1, empty: bool = False) -> polyeit.Measurement:
        """Four-electrode readings, through amplifiers with these gains, with 0.1% noise."""
        potentials = gains * self.measured("adjacent", 0, empty).voltages.reshape(16, 16)
        voltages = np.vecdot(potentials[_DRIVE], _PAIRS[_SENSE])
        voltages += 1e-3 * np.hypot(voltages, np.median(voltages)) * self.rng.normal(size=208)
        return polyeit.Measurement(_PAIRS[_DRIVE], _PAIRS[_SENSE], voltages)

    def readings(self, number: int) -> polyeit.Measurement:
        """Under each of three patterns in turn."""
        if number % 3 == 2:
            return self.adjacent()
        return self.measured(("paper", "adjacent")[number % 3], 5e-4)

    def score(self, found: xr.Dataset) -> dict[str, float]:
        truth = self.truth
        cells, missed = overlaid(found, (truth.electrode_x + 1j * truth.electrode_y).values)
        heights = [found.z.values] if "z" in found else []
        scores = cell_scores(found, np.log(self.conductivity(cells.real, cells.imag, *heights)))
        scores["warned"] = bool(found.warnings)
        if self.known:
            return scores
        low, size, high = (found[f"circumference{end}"] for end in ("_low", "", "_high"))
        return scores | {
            "electrodes": missed / RADIUS,
            "size bias": float(size / truth.circumference - 1),
            "size held": bool(low <= truth.circumference <= high),
        }

    def case(self, family: str, data: polyeit.Measurement, kind: str = "smooth") -> Case:
        overrides = self.overrides | {"prior.kind": kind}
        return Case(family, data, self.score, {"overrides": overrides}, is_sound=True)

    def faulty(self, family: str, data: polyeit.Measurement, **more: Any) -> Case:
        return Case(family, data, self.score, {"overrides": self.overrides} | more)


def bodies(rng: Generator, count: int) -> Iterator[Case]:
    for name, family in FAMILIES.items():
        for known in (True, False):
            for number in range(count):
                body = _Body(rng, family(rng), known)
                yield body.case(f"{name}, {'known' if known else 'unknown'}", body.readings(number))


def strong(rng: Generator, count: int) -> Iterator[Case]:
    """On adjacent readings, which alone can mistake these bodies for a fault of the device."""
    for name, family in STRONG.items():
        for number in range(count):
            body = _Body(rng, family(rng), known=bool(number % 2))
            yield body.case(name, body.adjacent())


def deep(rng: Generator, count: int) -> Iterator[Case]:
    """Columns in tanks one to three radii deep, whose height the settings do not give."""
    for number in range(count):
        flat = discs(rng)
        body = _Body(rng, lambda p, flat=flat: flat(p[..., :2]), known=bool(number % 2))
        told = body.overrides
        body.overrides = told | {"boundary.height": RADIUS * rng.uniform(1, 3)}
        data, empty = body.adjacent(), body.adjacent(empty=True)

        def change(found: xr.Dataset, body: _Body = body) -> dict[str, float]:
            electrodes = (body.truth.electrode_x + 1j * body.truth.electrode_y).values
            cells = overlaid(found, electrodes)[0]
            true = np.log(body.conductivity(cells.real, cells.imag) / WATER)
            error = np.std(found.log_change.values - true) / true.std()
            return {
                "error of the change": error,
                "claimed": bool(found.conductivity.notnull().any()),
            }

        yield Case("deep tanks", data, lambda _: {}, {"overrides": told})
        options = {"overrides": told, "reference": empty}
        yield Case("deep tanks, with a reference", data, change, options)


def solids(rng: Generator, count: int) -> Iterator[Case]:
    """One body of each family, in a prism with a zigzag of electrodes."""
    for known in (True, False):
        for number, family in enumerate(FAMILIES.values()):
            body = _Body(rng, family(rng), known, solid=True)
            yield body.case(f"solids, {'known' if known else 'unknown'}", body.readings(number % 2))


def edges(rng: Generator, count: int) -> Iterator[Case]:
    for kind, names in (("sharp", ("discs", "crowds")), ("tv", ("polygons", "organs"))):
        for number in range(count):
            body = _Body(rng, FAMILIES[names[number % 2]](rng), known=True)
            yield body.case(f"flat bodies, {kind}", body.readings(number), kind)


def devices(rng: Generator, count: int) -> Iterator[Case]:
    """Discs, read by devices that err."""
    for number in range(count):
        body = _Body(rng, discs(rng), known=bool(number % 2))
        clean, electrode = body.adjacent(), rng.integers(16)
        voltages, sizes = clean.voltages, np.abs(clean.voltages)
        amplifiers = rng.normal(1, 0.005, 16)
        channels = rng.normal(1, 0.015, 16)[_DRIVE] * rng.normal(1, 0.015, 16)[_SENSE]
        full, empty = (body.adjacent(amplifiers, e).voltages * channels for e in (False, True))
        one_gain = np.where(np.arange(16) == electrode, rng.choice([0.93, 1.07]), 1)
        ceiling = np.quantile(sizes, rng.uniform(0.87, 0.95))
        touched = (clean.currents[:, electrode] != 0) | (clean.measures[:, electrode] != 0)
        faulty = {
            "gains": full,
            "one wrong gain": body.adjacent(one_gain).voltages,
            "offset": voltages + np.sign(voltages) * rng.uniform(0.1, 0.4) * np.median(sizes),
            "saturation": voltages.clip(-ceiling, ceiling),
            "dead electrode": np.where(touched, 1e-3 * voltages, voltages),
        }
        for name, found in faulty.items():
            yield body.faulty(name, clean.with_voltages(found))
        full, empty = map(clean.with_voltages, (full, empty))
        yield body.faulty("gains, with a reference", full, reference=empty)
        body.contacts[electrode] = rng.uniform(8, 30)
        yield body.faulty("poor contact", body.readings(number % 2))
