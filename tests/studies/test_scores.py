import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import polyeit
from polyeit.imaging.places import cell_centres, cell_sizes
from polyeit.imaging.reports.section import electrodes_of
from polyeit.numerics.geometry.outline import circumference
from polyeit.numerics.geometry.setup import Setup
from polyeit.numerics.geometry.similarity import Similarity, rms_distance
from polyeit_studies import cases, scores
from polyeit_studies.figures.comparisons import with_photo
from polyeit_studies.forward_file import solve_file
from polyeit_studies.phantoms import Bumps, smooth_phantoms, tank_stand_ins
from polyeit_studies.study import open_study
from polyeit_studies.truths import ring_photos

FIELD = Bumps(0.3, ((0.5j * 17.5, 2.5, 1), (0.5 * 17.5, 2.5, -1)))


@pytest.fixture(scope="module")
def truth():
    return polyeit.simulate(lambda x, y: FIELD(x + 1j * y)).truth


def test_the_phantoms_have_the_papers_circumferences():
    rng = np.random.default_rng(0)
    bodies = smooth_phantoms(Setup(), rng) | tank_stand_ins(Setup(), rng)
    lengths = [circumference(body.outline) for body in bodies.values()]
    assert lengths == pytest.approx([121, 115, 106, 106, 86, 86])


@pytest.mark.parametrize("overrides", [[], ["electrodes.direction=clockwise", "electrodes.belt=1"]])
def test_a_written_truth_gives_the_simulated_readings(tmp_path, overrides):
    study = open_study("quick", tmp_path, [*overrides, "simulated.noise=0"])
    made = {n: polyeit.simulate(**b) for n, b in cases.smooth_bodies(study).items()}
    cases.write_truths(study, {name: readings.truth for name, readings in made.items()})
    solved = np.array(solve_file(tmp_path / "simulated/pear/truth.json", "fine")["potentials"])
    assert solved.T.ravel() == pytest.approx(made["pear"].voltages, abs=1e-3 * np.ptp(solved))


def test_the_truth_scores_zero_in_any_pose_and_a_flat_image_one(truth):
    moved = truth.copy()
    for x, y in (("x", "y"), ("electrode_x", "electrode_y")):
        moved[x], moved[y] = 3 - 2 * truth[y], 2 * truth[x]
    assert scores.errors(moved, truth) == pytest.approx(
        {"conductivity error": 0, "electrode error": 0}, abs=1e-9
    )
    level = np.average(np.log(truth.conductivity), weights=truth.area)
    flat = truth.assign(conductivity=0 * truth.x + np.exp(level))
    assert scores.errors(flat, truth)["conductivity error"] == pytest.approx(1)


def test_peaks_are_found_missed_or_ghosts(truth):
    found = scores.detection([(truth, [(1, 0.6j), (-1, -0.5)])])
    assert list(found.values()) == pytest.approx([2, 1, 1, 0.1], abs=0.01)


def test_the_rings_photo_is_laid_over_the_result(truth, tmp_path, monkeypatch):
    monkeypatch.setenv("POLYEIT_DATA", str(tmp_path))
    assert ring_photos({"glass": 24}) == {}
    turned = 1j * electrodes_of(truth) / 17.5
    target = {"x": 0.1, "y": 0.5, "radius": 0.2, "sign": -1}
    photo = {"electrodes": np.c_[turned.real, turned.imag].tolist(), "target": target}
    (tmp_path / "ring").mkdir()
    (tmp_path / "ring" / "truth.json").write_text(json.dumps({"phantomdata_24": photo}))
    marked = with_photo(truth, ring_photos({"glass": 24})["glass"])
    assert marked.true_electrodes @ [1, 1j] == pytest.approx(electrodes_of(truth))
    ((centre, radius),) = marked.true_discs
    assert (*centre, radius) == pytest.approx((8.75, -1.75, 3.5))


def test_a_peaks_centroid_is_the_centre_of_its_bump(truth):
    contrast = np.log(0.3 / truth.conductivity)
    peak = scores.peak_centroid(cell_centres(truth), cell_sizes(truth), contrast)
    assert peak == pytest.approx([8.75, 0], abs=0.2)


@given(st.integers(0, 1000), st.floats(0.1, 10))
def test_a_similarity_is_recovered_but_a_mirror_image_is_not(seed, scale):
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((30, 3))
    targets = scale * Rotation.from_rotvec(rng.standard_normal(3)).apply(points) + [1, 2, 3]
    overlay = Similarity.between(points, targets)
    assert overlay(points) == pytest.approx(targets)
    assert overlay.inverse()(targets) == pytest.approx(points)
    assert overlay.scale == pytest.approx(scale)
    mirrored = Similarity.between(-points, targets)
    assert rms_distance(mirrored(-points), targets) > 0.5 * scale
