from dataclasses import replace

import numpy as np
import pytest

from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.setup import Setup
from polyeit.numerics.inverse.edges import with_edges
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.options import PriorOptions
from polyeit.numerics.inverse.priors.tv import neighbours
from polyeit.numerics.inverse.reference import calibrate
from polyeit_studies.formulas import FourierOutline
from polyeit_studies.phantoms import Solid, Tank, simulate
from tests.inverse.conftest import body_of

SETUP = Setup(radius=(15.0, 15.0), max_shift=0.01, rings=10)
ORGANS = Tank(0.3, (Solid(6 + 2j, (5, 7), 0.5), Solid(-6 - 3j, (4.5, 4.5), 2.0)))


@pytest.mark.parametrize("centre", [0, 0.3 + 0.2j])
def test_edges_measure_the_length_of_a_circle(centre):
    cells = Cells(20)
    jumps, lengths = neighbours(Setup(rings=20))
    inside = np.abs(cells.centres(FourierOutline(1.0)) - centre) < 0.5
    assert lengths @ np.abs(jumps @ inside) == pytest.approx(np.pi, rel=0.15)


@pytest.mark.parametrize("with_reference", [False, True])
def test_flat_regions_get_their_values_and_labels(with_reference):
    rng, imager = np.random.default_rng(0), Imager(SETUP, PriorOptions(kind="tv"))
    empty, readings = (
        simulate(replace(SETUP.body(), conductivity=c), rng) for c in (Tank(0.3), ORGANS)
    )
    reference = calibrate(imager, empty, readings).estimate if with_reference else None
    found = with_edges(imager, imager.image(readings), reference)
    truth = ORGANS(SETUP.cells.centres(body_of(found).outline))
    labels = (truth < 0.2) + 2 * (truth > 0.4)
    assert found.fit.converged
    assert np.mean(found.labels.label == labels) > 0.88
    for label, value in enumerate((0.3, 0.15, 0.6)):
        assert np.median(body_of(found).conductivity[labels == label]) == pytest.approx(
            value, rel=0.25
        )
