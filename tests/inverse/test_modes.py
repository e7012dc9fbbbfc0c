from dataclasses import replace

import numpy as np
import pytest

from polyeit.numerics.geometry.setup import even_starts
from polyeit.numerics.geometry.solid import Solid
from polyeit.numerics.inverse.options import PriorOptions
from polyeit.numerics.inverse.parametrisation import Parametrisation
from polyeit.numerics.inverse.priors.gaussian import PAPER_PRIOR, smooth_modes


@pytest.fixture(params=["plane", "solid"])
def setup(request, small):
    section = replace(small, starts=even_starts(4) * 2, rings=3)
    solid = Solid(section, 18, z=(12.0,) * 4 + (4.0,) * 4, max_rise=0.5, layers=5)
    return small if request.param == "plane" else solid


def test_products_by_factors_are_those_of_the_matrix(setup):
    modes, rng = smooth_modes(setup, 6.0).scaled(0.3), np.random.default_rng(0)
    matrix = modes.matrix()
    x, weights = rng.normal(size=matrix.shape[1]), rng.uniform(0.1, 3, len(matrix))
    assert modes.field(x) == pytest.approx(matrix @ x)
    projected = np.linalg.lstsq(matrix, weights[:, None] * matrix)[0]
    assert modes.projected(weights) == pytest.approx(projected, abs=1e-4)


@pytest.mark.parametrize("phases", [False, True])
@pytest.mark.parametrize("options", [PriorOptions(), PriorOptions(tilt=0.1), PAPER_PRIOR])
def test_the_chain_rule_by_blocks_is_the_product_with_the_factor(setup, options, phases):
    unknowns = Parametrisation(setup, options, phases)
    jacobian = np.random.default_rng(0).normal(size=(7, setup.size)) * (1 + 2j if phases else 1)
    assert unknowns.chain(jacobian) == pytest.approx(jacobian @ unknowns.conductance_factor)
