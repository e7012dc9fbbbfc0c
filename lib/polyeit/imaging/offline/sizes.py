"""How large the stores will be, before anything is solved."""

from polyeit.numerics.collocation.grid import MOST_DIRECTIONS, Grid, on_sparse_grid, pair_index
from polyeit.numerics.geometry.domain import Domain


def node_count(size: int) -> int:
    """The number of nodes for N = `size` coordinates."""
    return 1 + 4 * size + 4 * pair_index(size)


def coefficient_count(size: int) -> int:
    """The number of Legendre polynomials: a constant, one a coordinate and one a pair."""
    return 1 + size + pair_index(size)


def most_bytes(setup: Domain) -> tuple[int, int]:
    """Bounds on the sizes of the collocation store and the surrogate, along directions."""
    entries, few = setup.electrodes * (setup.electrodes - 1) // 2, min(setup.size, MOST_DIRECTIONS)
    shared = 8 * setup.size * (entries + 2 * few)
    return shared + 16 * entries * few * (few + 1), shared + 4 * entries * few**2


def node_bytes(setup: Domain) -> int:
    """The size of the collocation store. Off the grid, this and the next are upper bounds."""
    if not on_sparse_grid(setup):
        return most_bytes(setup)[0]
    return 8 * Grid.of(setup).entries * node_count(setup.size)


def storage_bytes(setup: Domain) -> int:
    """The size of both stores together, less the few megabytes of the reduced surrogate."""
    if not on_sparse_grid(setup):
        return sum(most_bytes(setup))
    return node_bytes(setup) + 8 * Grid.of(setup).entries * coefficient_count(setup.size)
