"""The level-set prior, against tanks simulated with quadratic elements on a mesh of their own."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from polyeit.numerics.common import InputError
from polyeit.numerics.forward import plain
from polyeit.numerics.forward.resistance import potentials
from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.mesh import RESOLUTIONS, build_mesh
from polyeit.numerics.geometry.setup import Setup, even_starts
from polyeit.numerics.inverse.edges import with_edges
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.options import FitOptions, NoiseOptions, PriorOptions
from polyeit.numerics.inverse.priors.sharp import LevelSet, islands
from polyeit.numerics.inverse.readings import Readings
from polyeit.numerics.inverse.reference import calibrate
from polyeit.numerics.inverse.series import follow
from polyeit.numerics.measurement.patterns import touching
from polyeit.numerics.measurement.recording import Measurement, Recording
from polyeit_studies.formulas import FourierOutline
from polyeit_studies.phantoms import Solid, Tank
from tests.inverse.conftest import body_of

DISK = Setup(radius=(10, 10), max_shift=0, rings=10)
PLASTIC, METAL = Solid(-4 + 2j, (2.8, 2.8), 1e-3), Solid(4 - 3j, (2.2, 2.2), 50, round=False)


@cache
def imager_of(setup):
    return Imager(setup, PriorOptions(kind="sharp"), options=FitOptions(corrections=1))


def simulate(setup, solids, seed=0, water=0.3, outline=None, gains=0.0):
    """Adjacent patterns with 0.1% noise, and currents and amplifiers that err by `gains`."""
    body = replace(setup.body(), conductivity=Tank(water, solids))
    body = replace(body, outline=outline or body.outline)
    mesh = build_mesh(body.ends, replace(RESOLUTIONS["fine"], layers=19))
    resistance, rng = plain.solve(body, mesh), np.random.default_rng(seed)
    pairs = np.eye(setup.electrodes) - np.roll(np.eye(setup.electrodes), 1, axis=0)
    volts = potentials(resistance, pairs)
    volts -= (volts * (pairs < 0)).sum(axis=0)
    errors = rng.normal(0, gains, (2, setup.electrodes))
    # A common gain cannot be told from the body's level.
    volts *= np.outer(*(1 + errors - errors.mean(axis=1, keepdims=True)))
    volts = pairs.T @ volts * rng.normal(1, 1e-3, volts.shape)
    return Measurement.from_patterns(pairs, pairs, volts), resistance


def image(setup, frame, empty=None):
    imager = imager_of(setup)
    reference = empty and calibrate(imager, empty, frame)
    smooth = next(follow(imager, Recording.single(frame), reference))[0]
    return with_edges(imager, smooth, reference and reference.estimate)


def overlap(estimate, label, solid):
    """Intersection over union of the labelled cells and those whose centres the solid covers."""
    true = solid.covers(estimate.setup.cells.centres(body_of(estimate).outline))
    found = estimate.labels.label == label
    return (true & found).sum() / (true | found).sum()


@pytest.mark.parametrize("lost", [[], [1, 2, 3]])
def test_solids_are_labelled_against_a_reference_though_the_water_has_changed(lost):
    frame = simulate(DISK, (PLASTIC, METAL), water=0.33)[0]
    frame = frame.with_voltages(np.where(touching(frame, lost), np.nan, frame.voltages))
    sharp = image(DISK, frame, simulate(DISK, (), seed=1)[0])
    assert overlap(sharp, 1, PLASTIC) > 0.75
    assert overlap(sharp, 2, METAL) > 0.75
    assert np.median(body_of(sharp).conductivity) == pytest.approx(0.33, rel=0.02)
    assert sharp.fit.converged
    assert sharp.misfit < 0.005


def test_an_unknown_outline_needs_no_reference():
    setup, oval = Setup(radius=(8, 12), splines=8, rings=8), FourierOutline(10, (0, 0.6), ())
    sharp = image(setup, simulate(DISK, (PLASTIC, METAL), outline=oval)[0])
    assert overlap(sharp, 1, PLASTIC) > 0.65
    assert overlap(sharp, 2, METAL) > 0.65
    wide, high = body_of(sharp).outline.radius(np.array([[0, 2], [1, 3]]) * np.pi / 2).sum(axis=1)
    assert wide / high == pytest.approx(10.6 / 9.4, rel=0.02)


def test_a_faint_inclusion_keeps_its_own_conductivity():
    agar = replace(PLASTIC, size=(3.5, 3.5), contrast=0.6)
    sharp = image(DISK, simulate(DISK, (agar,))[0], simulate(DISK, (), seed=1)[0])
    assert overlap(sharp, 1, agar) > 0.75
    assert not (sharp.labels.label == 2).any()
    assert np.median(body_of(sharp).conductivity[sharp.labels.label == 1]) == pytest.approx(
        0.18, rel=0.15
    )


@pytest.mark.parametrize("referenced", [False, True])
@pytest.mark.parametrize("electrodes", [8, 16])
def test_an_empty_tank_has_no_labels(electrodes, referenced):
    setup = DISK if electrodes == 16 else replace(DISK, starts=even_starts(8), rings=4)
    empty = simulate(setup, (), seed=1)[0] if referenced else None
    assert not image(setup, simulate(setup, (), gains=0.003)[0], empty).labels.label.any()


def test_a_fixed_conductivity_is_refused():
    setup = replace(DISK, conductivity=(0.3, 0.3), rings=2)
    with pytest.raises(InputError, match=r"conductivity\.range"):
        image(setup, simulate(DISK, ())[0])


def test_known_kinds_of_error_leave_more_precision_than_plain_noise():
    frame, resistance = simulate(DISK, (PLASTIC,), gains=0.005)
    found, plain = (
        Readings.of(frame, 1, NoiseOptions(), resistance, gains=g).likelihood for g in (1, 0)
    )
    weights, target = found.weights, found.projector @ frame.voltages
    assert 0.5 < np.std(weights @ resistance - target) < 1.5
    volumes = [np.linalg.slogdet(w @ w.T)[1] for w in (weights, plain.weights)]
    assert volumes[0] - volumes[1] > 2 * len(weights) * np.log(2)


def test_the_level_set_has_exact_derivatives():
    level_set, rng = LevelSet(slice(0), Setup(rings=6), 2.0, 0.2), np.random.default_rng(0)
    x, step = rng.standard_normal((2, level_set.size)) * [[1], [1e-6]]
    ahead, behind = (level_set.values(x + k * step) for k in (1, -1))
    slope = level_set.chain(x, np.eye(len(ahead)))
    np.testing.assert_allclose((ahead - behind) / 2, slope @ step, atol=1e-10)
    ahead, behind = (level_set.penalty(x + k * step)[0] for k in (1, -1))
    np.testing.assert_allclose((ahead - behind) / 2, level_set.penalty(x)[1] @ step, atol=1e-12)


def test_islands_part_at_gaps_and_between_kinds():
    cells = Cells(8)
    points = cells.centres(FourierOutline(1, (), ()))
    parts = [points.real < -0.4, (points.real > 0) & (points.real < 0.5), points.real >= 0.5]
    found = islands(Setup(rings=8), np.select(parts, [1, 1, 2]))
    assert sorted(map(tuple, found)) == sorted(map(tuple, parts))
