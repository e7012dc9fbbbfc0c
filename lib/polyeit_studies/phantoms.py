"""Simulated bodies and their measurements. Nothing here was measured."""

from dataclasses import dataclass, replace

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.forward import plain
from polyeit.numerics.forward.resistance import potentials
from polyeit.numerics.geometry.body import Body
from polyeit.numerics.geometry.mesh import RESOLUTIONS, build_mesh
from polyeit.numerics.geometry.outline import circumference
from polyeit.numerics.geometry.outlined import Outlined
from polyeit.numerics.geometry.setup import Setup
from polyeit.numerics.measurement.recording import Measurement
from polyeit_studies.formulas import Bumps, FourierOutline

NOISE = 1e-3
"""The paper's noise: a standard deviation of 0.1% of the range of the potentials."""

_HARMONICS = 40
_PAPER_CIRCUMFERENCE = 2 * np.pi * Setup().mean_radius


@dataclass(frozen=True)
class Solid:
    """A cylinder in a tank: round, or a rectangle turned by `angle`. Sizes are half-axes in cm."""

    centre: complex
    size: tuple[float, float]
    contrast: float
    round: bool = True
    angle: float = 0.0

    def covers(self, points: Array) -> Array:
        local = (points - self.centre) * np.exp(-1j * self.angle)
        across, up = np.abs(local.real) / self.size[0], np.abs(local.imag) / self.size[1]
        return (np.hypot(across, up) if self.round else np.maximum(across, up)) < 1


@dataclass(frozen=True)
class Tank:
    """Water of conductivity `background` with solids in it."""

    background: float
    solids: tuple[Solid, ...] = ()

    def __call__(self, points: Array) -> Array:
        contrast = np.ones(points.shape)
        for solid in self.solids:
            contrast[solid.covers(points)] = solid.contrast
        return self.background * contrast


def simulate(body: Body, rng: np.random.Generator, height: float = 1.0) -> Measurement:
    """The paper's experiment on a mesh of its own, with quadratic elements and 0.1% noise."""
    mesh = build_mesh(body.ends, replace(RESOLUTIONS["fine"], layers=30))
    return measure(plain.solve(body, mesh), len(body.starts), rng, height)


def measure(
    resistance: Array,
    electrodes: int,
    rng: np.random.Generator,
    height: float = 1.0,
    noise: float = NOISE,
) -> Measurement:
    """Drive 1 mA from electrode 1 to each of the others, and read every mean-free potential."""
    currents = np.vstack([np.ones(electrodes - 1), -np.eye(electrodes - 1)])
    exact = potentials(resistance, currents / height)
    noisy = exact + noise * np.ptp(exact) * rng.standard_normal(exact.shape)
    return Measurement.from_patterns(currents, np.eye(electrodes) - 1 / electrodes, noisy)


def smooth_phantoms(setup: Outlined, rng: np.random.Generator) -> dict[str, Body]:
    """Two bodies with smooth conductivities, 121 and 115 cm round on the paper's set-up."""
    water, size = float(np.sqrt(np.prod(setup.conductivity))), setup.mean_radius
    pear = _outline(setup, 121, cos=(0, 0.05, 0.035, 0, 0, 0, 0, 0, 0.002), sin=(0, 0.03, -0.02))
    squircle = _outline(setup, 115, cos=(0, -0.06, 0, 0.03), sin=(0, 0, 0.02, *[0] * 6, 0.002))
    two = ((0.42 + 0.25j, 0.19, 1.0), (-0.4 - 0.3j, 0.22, -1.0))
    three = ((-0.4 + 0.4j, 0.18, -1.0), (0.45 + 0.3j, 0.18, -0.8), (-0.5j, 0.2, 1.0))
    z = getattr(setup, "z", (0.0,))
    heights = (max(z), min(z), (max(z) + min(z)) / 2)
    bodies = {}
    names = ("first body", "second body") if setup.section.profile else ("pear", "squircle")
    for name, outline, bumps in zip(names, (pear, squircle), (two, three), strict=True):
        field = Bumps(water, tuple((_placed(setup, c), s * size, a) for c, s, a in bumps), heights)
        bodies[name] = _body(setup, outline, field, rng)
    return bodies


def tank_stand_ins(setup: Outlined, rng: np.random.Generator) -> dict[str, Body]:
    """Stand-ins for the paper's four experiments, 106 and 86 cm round on its set-up."""
    water, size = 0.8 * float(np.sqrt(np.prod(setup.conductivity))), setup.mean_radius

    def cylinder(contrast: float, centre: complex, radius: float) -> Solid:
        return Solid(_placed(setup, centre), (radius * size,) * 2, contrast)

    def block(contrast: float, centre: complex, a: float, b: float, turn: float = 0) -> Solid:
        return Solid(_placed(setup, centre), (a * size, b * size), contrast, False, turn)

    steel, plastic = 100.0, 0.01
    thorax = _outline(setup, 106, cos=(0, 0.09, 0, -0.02), sin=(0, 0, 0.03))
    oval = _outline(setup, 86, cos=(0, 0.04), sin=(0, 0.08))
    bent = _outline(setup, 86, cos=(0, -0.05, 0.05), sin=(0, 0, 0.02))
    contents = (
        (block(steel, -0.45, 0.13, 0.13), cylinder(plastic, 0.45, 0.18)),
        (block(steel, 0.2 - 0.4j, 0.13, 0.13, 0.5), cylinder(plastic, -0.3 + 0.3j, 0.18)),
        (block(plastic, 0.3 + 0.3j, 0.18, 0.09, -0.7), block(plastic, -0.3 - 0.25j, 0.12, 0.1)),
        (cylinder(steel, -0.25 + 0.3j, 0.11), block(plastic, 0.2 - 0.25j, 0.19, 0.09, 0.7)),
    )
    walls = {"thorax_1": thorax, "thorax_2": thorax, "deformable_1": oval, "deformable_2": bent}
    if setup.section.profile:
        walls = {f"tank {number}": wall for number, wall in enumerate(walls.values(), 1)}
    return {
        name: _body(setup, wall, Tank(water, solids), rng)
        for (name, wall), solids in zip(walls.items(), contents, strict=True)
    }


def _placed(setup: Outlined, point: complex) -> complex:
    """A point of the unit disk, carried along its ray into the expected body."""
    shaped = setup.body().outline.radius(np.angle([point]))[0]
    return point * (shaped if setup.section.profile else setup.mean_radius)


def _outline(
    setup: Outlined, length: float, cos: tuple[float, ...], sin: tuple[float, ...]
) -> FourierOutline:
    """An outline that is `length` cm round on the paper's set-up, and in proportion on others.

    Where the settings give an outline, it is that one, bent by a third as much and of its size.
    """
    if setup.section.profile:
        angles = np.linspace(0, 2 * np.pi, 256, endpoint=False)
        bend = 1 + FourierOutline(0, cos, sin).radius(angles) / 3
        waves = np.fft.rfft(bend * setup.body().outline.radius(angles))[:_HARMONICS] / 128
        return FourierOutline(waves[0].real / 2, tuple(waves[1:].real), tuple(-waves[1:].imag))
    length *= 2 * np.pi * setup.mean_radius / _PAPER_CIRCUMFERENCE
    mean = length / float(circumference(FourierOutline(1.0, cos, sin)))
    return FourierOutline(mean, tuple(mean * c for c in cos), tuple(mean * s for s in sin))


def _body(
    setup: Outlined, outline: FourierOutline, conductivity: Bumps | Tank, rng: np.random.Generator
) -> Body:
    """Attach electrodes with uneven angles and contacts.

    They keep the set-up's width unless that would crowd them on a small outline.
    """
    drawn = setup.body(rng.uniform(-0.35, 0.35, setup.size))
    room = np.diff(drawn.starts, append=2 * np.pi).min() * outline.radius(drawn.starts).min()
    # A solid's electrodes may lie above one another, where their angles say nothing of the room.
    width = drawn.width if setup.dimension == 3 else min(drawn.width, 0.95 * room)
    return Body(outline, drawn.starts, width, drawn.contacts, conductivity)
