"""Targets like those of the Kuopio Tomography Challenge 2023, scored as it scored its entries."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.path import Path as Polygon
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter1d, label
from scipy.spatial import KDTree

import polyeit
from benchmarks.scoreboard.simulated import Case
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.common import Array
from polyeit.numerics.forward import plain
from polyeit.numerics.forward.resistance import potentials
from polyeit.numerics.geometry.body import Body, Frame
from polyeit.numerics.geometry.mesh import RESOLUTIONS, build_mesh
from polyeit.numerics.geometry.outline import plane
from polyeit.numerics.geometry.setup import even_starts
from polyeit.numerics.measurement.patterns import touching
from polyeit.numerics.measurement.recording import Measurement
from polyeit_studies.formulas import FourierOutline

RADIUS, ELECTRODES = 11.5, 32
_AXIS = RADIUS * np.linspace(-1, 1, 513)[1::2]
PIXELS = _AXIS - 1j * _AXIS[:, None]

Target = tuple[Measurement, Array]
"""A frame and its true labels on the pixels."""


def similarity(truth: Array, found: Array) -> float:
    """The mean over both kinds of inclusion of SSIM, in a Gaussian window of 80 pixels."""
    window = gaussian_filter1d(np.eye(len(truth)), 80, mode="constant", truncate=2)

    def blur(image: Array) -> Array:
        return window @ image @ window

    weight, scores = blur(np.ones(truth.shape)), []
    for kind in (1, 2):
        a, b = truth == kind, found == kind
        p, q, both = (blur(image) / weight for image in (a, b, a & b))
        means = (2 * p * q + 0.01**2) / (p * p + q * q + 0.01**2)
        spreads = (2 * (both - p * q) + 0.03**2) / (p * (1 - p) + q * (1 - q) + 0.03**2)
        scores.append(np.mean(means * spreads))
    return float(np.mean(scores))


def paint(centres: Array, labels: Array) -> Array:
    """Give each pixel in the tank the label of the nearest cell."""
    nearest = KDTree(plane(centres)).query(plane(PIXELS))[1]
    return labels[nearest] * (np.abs(PIXELS) < RADIUS)


def at_level(frame: Measurement, level: int) -> Measurement:
    """The frame without the readings that touch electrodes 1 to 2(level − 1)."""
    lost = touching(frame, list(range(1, 2 * level - 1)))
    return frame.with_voltages(np.where(lost, np.nan, frame.voltages))


@dataclass(frozen=True, eq=False)
class Solid:
    """corners: x + iy in cm. contrast: its conductivity over the water's."""

    corners: Array
    contrast: float

    def covers(self, points: Array) -> Array:
        return (
            Polygon(plane(self.corners))
            .contains_points(plane(points.ravel()))
            .reshape(points.shape)
        )


def random_solids(rng: np.random.Generator) -> list[Solid]:
    """One to four plastic or metal solids, about 1 cm or more from the wall and each other."""
    solids: list[Solid] = []
    count, free = rng.choice([1, 2, 2, 3, 3, 4]), PIXELS[::4, ::4].ravel()
    taken = 2 * RADIUS * np.ones(1, complex)
    while len(solids) < count:
        corners = _shape(rng) * rng.uniform(1.6, 4.4) * np.exp(2j * np.pi * rng.random())
        corners += rng.choice(free)
        if np.abs(corners).max() > RADIUS - 1:
            continue
        solid = Solid(corners, rng.choice([1e-4, 10 ** rng.uniform(1.2, 2.5)]))
        inside = free[solid.covers(free)]
        if np.abs(inside[:, None] - taken).min() > 1.2:
            solids.append(solid)
            taken = np.append(taken, inside)
    return solids


def _shape(rng: np.random.Generator) -> Array:
    """A disk, an ellipse, a box, a polygon, a star, an L or a U, of about unit radius."""
    circle = np.exp(2j * np.pi * np.arange(60) / 60)
    sides, aspect = rng.integers(3, 6), rng.uniform(0.45, 1)
    turns = (np.arange(sides) + rng.uniform(-0.15, 0.15, sides)) / sides
    shapes = [
        0.85 * circle,
        circle.real + 1j * aspect * circle.imag,
        0.8 * (np.array([1, -1, -1, 1]) + 1j * aspect * np.array([1, 1, -1, -1])),
        1.1 * np.exp(2j * np.pi * turns),
        circle * (0.8 + 0.35 * (circle**sides).real),
        0.85 * np.array([-1 - 1j, 1 - 1j, 1, 0, 1j, -1 + 1j]),
        0.3 * np.array([-3 - 3j, 3 - 3j, 3 + 3j, 1 + 3j, 1 - 1j, -1 - 1j, -1 + 3j, -3 + 3j]),
    ]
    return shapes[rng.integers(len(shapes))]


def simulated_targets(
    count: int, frame: Frame, rng: np.random.Generator
) -> tuple[Measurement, list[Target]]:
    """An empty tank and `count` targets, on a finer mesh and with a real device's faults.

    The electrodes are out of place. Water and contacts drift between frames. Each current is off
    by a few percent and sags under load. Each electrode is read against the sink, with a gain of
    its own, and one gain is 4% off.
    """
    starts = np.array(even_starts(ELECTRODES)) + rng.normal(0, 0.004, ELECTRODES)
    tank = Body(FourierOutline(RADIUS, (), ()), starts, 1.4, np.ones(ELECTRODES), np.ones(1))
    mesh = build_mesh(tank.ends, replace(RESOLUTIONS["fine"], layers=37, end_size=0.05))
    odd = range(0, ELECTRODES, 2)
    pairs = [(m, (m + 2) % ELECTRODES) for m in odd]
    pairs += [(m, sink) for sink in odd[::4] for m in odd if m != sink]
    sources, sinks = np.eye(ELECTRODES)[np.array(pairs).T].transpose(0, 2, 1)
    currents, measures = 1.5 * (sources - sinks), -np.diff(np.eye(ELECTRODES))
    current_gains = rng.normal(1, 0.025, len(pairs))
    gains = rng.normal(1, 0.006, (ELECTRODES, 1)) - 0.04 * (np.arange(ELECTRODES) == 26)[:, None]
    contacts = 0.02 * rng.lognormal(0, 0.4, ELECTRODES)

    def measure_(solids: list[Solid]) -> Measurement:
        water, tilt = 0.78 * rng.lognormal(0, 0.03), rng.normal(0, 0.003, 2) @ [1, 1j] / RADIUS

        def conductivity(points: Array) -> Array:
            seen = frame(points)
            contrast = np.prod([np.where(s.covers(seen), s.contrast, 1) for s in solids], axis=0)
            return water * (1 + (tilt * seen).real) * contrast

        drifted = contacts * rng.lognormal(0, 0.08, ELECTRODES)
        body = replace(tank, contacts=drifted, conductivity=conductivity)
        volts = potentials(plain.solve(body, mesh), currents)
        volts -= (volts * sinks).sum(axis=0)
        volts *= gains * current_gains * (1 - 0.01 * volts.max(axis=0))
        volts += rng.normal(0, 2e-4, volts.shape) * np.hypot(1, volts / 2)
        return Measurement.from_patterns(currents, measures, measures.T @ volts)

    empty, cases = measure_([]), []
    for _ in range(count):
        solids = random_solids(rng)
        truth = sum(solid.covers(PIXELS) * (1 + (solid.contrast > 1)) for solid in solids)
        cases.append((measure_(solids), np.asarray(truth)))
    return empty, cases


def score(found: xr.Dataset, truth: Array) -> dict[str, float]:
    """The challenge's score, and the count of labelled islands that touch no true solid."""
    labels = paint((found.x + 1j * found.y).values, found.label.values)
    specks = 0
    for kind in (1, 2):
        islands, count = label(labels == kind)
        specks += count - np.count_nonzero(np.unique(islands[truth == kind]))
    return {"score": similarity(truth, labels), "specks": specks}


def simulated(rng: np.random.Generator, count: int) -> Iterator[Case]:
    empty, targets = simulated_targets(count, load_settings("ktc2023").frame, rng)
    for number, (frame, truth) in enumerate(targets):
        yield _case("KTC2023, simulated", at_level(frame, 1 + 3 * number % 7), empty, truth)


def measured(folder: Path) -> Iterator[Case]:
    """The training targets, at the easiest, the middle and the hardest level."""
    for number in range(1, 5):
        truth = loadmat(folder / f"true{number}.mat")["truth"]
        for level in (1, 4, 7):
            frame = at_level(polyeit.read(folder / f"data{number}.mat"), level)
            yield _case(f"KTC2023, level {level}", frame, folder / "ref.mat", truth)


def _case(family: str, frame: Measurement, reference: Measurement | Path, truth: Array) -> Case:
    options = {"params": "ktc2023", "reference": reference}
    return Case(family, frame, partial(score, truth=truth), options)
