"""Whole commands on long recordings, all of them simulated."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.timing import Run, polyeit
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.common import Array
from polyeit.numerics.forward.elements import finite_elements
from polyeit.numerics.forward.resistance import reading_matrix
from polyeit.numerics.geometry.setup import Setup
from polyeit.numerics.measurement.patterns import dipoles

_NOISE = 1e-3
_RATE = 50  # frames a second


def adjacent(setup: Setup) -> Callable[[Array], Array]:
    """What takes the cells' log σ to the adjacent readings that touch no driven electrode."""
    turn, elements = np.arange(setup.electrodes), finite_elements(setup)
    pairs = np.c_[turn, np.roll(turn, -1)]
    quads = np.array([[*a, *b] for a in pairs for b in pairs if not set(a) & set(b)])
    matrix = reading_matrix(*dipoles(quads, setup.electrodes))

    def readings(logs: Array) -> Array:
        y = np.zeros(setup.size)
        y[setup.groups["conductivity"]] = np.resize(logs, setup.groups["conductivity"].stop)
        return matrix @ elements.resistance(y / setup.scales[0])

    return readings


def bump(setup: Setup, place: complex, width: float) -> Array:
    """A Gaussian over the cells. Its place and width are in mean radii."""
    centres = setup.cells.centres(setup.body().outline) / setup.mean_radius
    return np.exp(-(np.abs(centres - place) ** 2) / (2 * width**2))


def circling(count: int, period: int = 100) -> Array:
    """Frames (count, 208) of an inclusion that goes round and round."""
    readings = adjacent(setup := Setup())
    places = 0.5 * np.exp(2j * np.pi * np.arange(period) / period)
    return np.array([readings(-bump(setup, p, 1 / 7)) for p in places])[np.arange(count) % period]


def wandering(count: int) -> Array:
    """The same inclusion, about as fast, on a path that never repeats: the hard case."""
    readings, turns = adjacent(setup := Setup()), 2 * np.pi * np.arange(count) / 100
    places = 0.5 * (np.cos(turns) + 1j * np.sin(turns / np.sqrt(2)))
    return np.array([readings(-bump(setup, p, 1 / 7)) for p in places])


def breathing(setup: Setup, count: int) -> Array:
    """Breaths of uneven depth and a heartbeat, interpolated between solves."""
    readings, depths = adjacent(setup), np.linspace(0, 1, 6)
    lungs, heart = bump(setup, 0.5, 0.3) + bump(setup, -0.5, 0.3), bump(setup, 0.3j, 0.17)
    resting, beating = (
        CubicSpline(depths, [readings(pulse * heart - (0.4 + 0.6 * d) * lungs) for d in depths])
        for pulse in (0, 0.05)
    )
    times = np.arange(count) / _RATE
    depth = (0.7 + 0.3 * np.sin(times / 7)) * np.sin(np.pi * times / 4.1) ** 2
    beat = np.sin(np.pi * times / 0.83)[:, None] ** 2
    return (1 - beat) * resting(depth) + beat * beating(depth)


def imaged(exact: Array, scratch: Path, *options: object) -> Run:
    """`polyeit reconstruct` on these frames with fresh noise, as a text file."""
    frames = exact * np.random.default_rng(0).normal(1, _NOISE, exact.shape)
    np.savetxt(scratch / "series.csv", frames, "%.6e", ",")
    return polyeit("reconstruct", scratch / "series.csv", "--out", scratch, *options)


def further_frame(exact: Array, scratch: Path, *options: object) -> float:
    """What each frame past the first fifth adds to the whole command, in Y."""
    few = len(exact) // 5
    short, long = (imaged(frames, scratch, *options) for frames in (exact[:few], exact))
    return (long.yardsticks - short.yardsticks) / (len(exact) - few)


def measure(centred: Path, scratch: Path) -> dict[str, float]:
    figures, hard = {}, wandering(1500)
    for name, options in (("no surrogate", ()), ("reduced surrogate", ("--surrogate", centred))):
        figures[f"{name}, a further frame that never repeats (Y)"] = further_frame(
            hard, scratch, *options
        )
    for count in (1000, 10_000):
        run = imaged(circling(count), scratch)
        figures[f"no surrogate, {count:,} frames, start-up included (Y a frame)"] = (
            run.yardsticks / count
        )
        figures[f"no surrogate, {count:,} frames, peak memory (GB)"] = run.peak / 1e9
    return figures


def chest(scratch: Path) -> dict[str, float]:
    """One minute and ten at their full length, with the `chest` settings and no surrogate."""
    figures, exact = {}, breathing(load_settings("chest").setup, 600 * _RATE)
    for minutes in (1, 10):
        run = imaged(exact[: 60 * minutes * _RATE], scratch, "--params", "chest")
        name = f"{minutes} simulated min at {_RATE} frames a second"
        figures |= {f"{name} (s)": run.seconds, f"{name}, peak memory (GB)": run.peak / 1e9}
    return figures
