import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from polyeit.numerics.collocation.pair_grid import Grid, pair_at, pair_index, rows
from polyeit.numerics.geometry.setup import Setup


def test_the_papers_counts():
    grid = Grid.of(Setup())
    assert (grid.nodes, grid.terms) == (2_034_145, 508_537)


@settings(derandomize=True)
@given(st.integers(0, 10**15))
def test_pairs_are_numbered_one_to_one(index):
    first, second = pair_at(index)
    assert 0 <= second < first
    assert pair_index(first, second) == index


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(2, 90), st.sampled_from([28, 120, 100_000]))
def test_chunks_and_their_rows_hold_every_pair_once(size, entries):
    found = []
    for chunk in Grid(size, entries).chunks:
        for first, partners, place in rows(chunk):
            assert (chunk.start + place.start, place.stop - place.start) == (
                len(found),
                len(partners),
            )
            found += [(first, partner) for partner in partners]
    assert found == list(zip(*np.tril_indices(size, -1), strict=True))


def test_a_chunk_does_not_grow_with_the_grid():
    assert Grid(10_080, 120).chunk_length == Grid(1008, 120).chunk_length
