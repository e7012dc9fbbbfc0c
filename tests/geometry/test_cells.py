import numpy as np
import pytest

from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.outline import boundary_points
from polyeit_studies.formulas import FourierOutline

OUTLINE = FourierOutline(10.0, (0.0, 1.0), (0.5,))


@pytest.mark.parametrize(("rings", "count"), [(1, 8), (4, 80), (15, 960)])
def test_ring_k_has_8k_cells(rings, count):
    assert len(Cells(rings)) == count
    assert Cells.of(np.zeros((3, count))) == Cells(rings)


def test_areas_add_up_to_the_body_and_match_the_polygons():
    cells = Cells(15)
    rim = boundary_points(OUTLINE, np.linspace(*cells.angles, 5, axis=1))
    ring, areas = cells.ring[:, None], cells.areas(OUTLINE)
    corners = np.hstack([ring * rim, (ring - 1) * rim[:, ::-1]]) / cells.rings
    assert areas.sum() == pytest.approx(np.pi * (10**2 + (1 + 0.5**2) / 2))
    shoelace = (corners.conj() * np.roll(corners, -1, axis=1)).imag.sum(axis=1) / 2
    np.testing.assert_allclose(shoelace, areas, rtol=0.01)


def test_a_cells_centre_lies_wholly_in_that_cell():
    cells = Cells(6)
    centres = cells.centres(FourierOutline(1.0))
    pair, share, _ = cells.overlap(np.abs(centres), np.angle(centres), np.full(len(cells), 1e-3))
    assert set(share) == {0, 1}
    np.testing.assert_array_equal(np.where(share, pair[1], pair[0]), np.arange(len(cells)))


def test_an_arc_across_the_zero_angle_is_shared_evenly():
    pair, share, _ = Cells(2).overlap(np.array([0.75]), np.array([0.0]), np.array([0.05]))
    assert pair.ravel().tolist() == [23, 8]
    assert share == pytest.approx(0.5)
