import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polyeit.numerics.forward.resistance import (
    mean_free_basis,
    pack,
    potentials,
    reading_matrix,
    unpack,
)


@given(st.integers(2, 64))
def test_packing_keeps_the_matrix_and_its_norm(order):
    matrix = np.random.default_rng(order).normal(size=(2, order, order))
    matrix += matrix.swapaxes(1, 2)
    np.testing.assert_allclose(unpack(pack(matrix)), matrix)
    assert np.linalg.norm(pack(matrix)) == pytest.approx(np.linalg.norm(matrix))


@given(st.integers(3, 32))
def test_a_star_of_resistors_obeys_ohms_law(electrodes):
    rng = np.random.default_rng(electrodes)
    resistors, basis = rng.uniform(1, 2, electrodes), mean_free_basis(electrodes)
    packed = pack(basis.T * resistors @ basis)
    currents, measures = rng.normal(size=(2, 5, electrodes - 1)) @ basis.T
    drops = currents * resistors
    np.testing.assert_allclose(potentials(packed, currents.T), drops.T - drops.mean(axis=1))
    np.testing.assert_allclose(
        reading_matrix(currents, measures) @ packed, (measures * drops).sum(1)
    )
