import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from polyeit.numerics.forward import plain
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.resistance import relative_error
from polyeit.numerics.forward.selected import SelectedInverse
from polyeit.numerics.forward.updates import Updates
from polyeit.numerics.geometry.setup import Setup, even_starts

SETUP = Setup(splines=5, starts=even_starts(9), rings=7)
START = np.random.default_rng(0).uniform(-0.5, 0.5, SETUP.size)
materials = st.integers(0, SETUP.materials - 1)
steps = st.floats(-0.5, 0.5)


@pytest.fixture(scope="module")
def model():
    return FiniteElementModel(SETUP)


@pytest.fixture(scope="module")
def updates(model):
    return Updates(model, START)


def solved(model, *moves):
    y = START.copy()
    for coordinate, step in moves:
        y[coordinate] += step
    return plain.solve(SETUP.body(y), model.mesh)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(material=materials, step=steps)
def test_one_update_is_a_plain_solve(model, updates, material, step):
    found = updates.singles(range(material, SETUP.materials), np.array([0.1, step]))[0, 1]
    assert relative_error(found, solved(model, (material, step))) < 1e-11


@settings(max_examples=20, deadline=None, derandomize=True)
@given(first=st.integers(1, SETUP.materials - 1), gap=st.integers(1, 70), a=steps, b=steps)
def test_two_updates_are_a_plain_solve_even_for_neighbours(model, updates, first, gap, a, b):
    second = max(0, first - gap)
    found = updates.pairs(first, range(second, first), np.array([a, b]))[0, 0, 1]
    assert relative_error(found, solved(model, (first, a), (second, b))) < 1e-11


def test_a_contact_with_every_cell_of_the_rim(model, updates):
    contact, rim = SETUP.materials - 1, range(len(SETUP.cells) - 8, len(SETUP.cells))
    found = updates.pairs(contact, rim, np.array([-0.5, 0.5]))[:, 1, 0]
    truths = [solved(model, (contact, 0.5), (cell, -0.5)) for cell in rim]
    assert relative_error(found, np.array(truths)) < 1e-11


@settings(max_examples=20, deadline=None, derandomize=True)
@given(size=st.integers(2, 40), seed=st.integers(0, 1000))
def test_selected_entries_are_those_of_the_dense_inverse(size, seed):
    rng = np.random.default_rng(seed)
    links = np.triu(rng.random((size, size)) < 0.06, 1) + np.eye(size, k=1)
    links = links * rng.uniform(0.1, 1, links.shape)
    links += links.T
    matrix = np.diag(links.sum(axis=1) + 0.1) - links
    inverse = SelectedInverse(sparse.csc_matrix(np.triu(matrix)), sparse.csr_array(links))
    edges = np.argwhere(links)
    dense = np.linalg.inv(matrix)[edges[:, :, None], edges[:, None, :]]
    np.testing.assert_allclose(inverse.among(edges), dense, rtol=1e-10)
