import numpy as np
import pytest

from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.polynomial import Quadratic
from polyeit.numerics.inverse.anchor import anchored


@pytest.mark.parametrize("root", [None, np.diag([1.0, 2.0, 3.0]) + 0.3])
def test_an_anchored_surrogate_takes_the_given_value_and_slope(root):
    rng = np.random.default_rng(0)

    def expansion():
        second = 0.1 * rng.normal(size=(6, 4, 4)).astype(np.float32)
        terms = rng.normal(size=6), rng.normal(size=(6, 4)), second + second.mT
        return Expansion(Quadratic(*terms), root)

    x = 0.3 * rng.normal(size=4)
    wanted = expansion().linearise(x)
    for found, exact in zip(anchored(expansion(), x, *wanted).linearise(x), wanted, strict=True):
        assert found == pytest.approx(exact, rel=1e-6, abs=1e-8)
