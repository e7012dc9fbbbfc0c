"""The one surrogate of an earlier release that no design builds any more.

Format version 1 made its `centred` kind from the paper's nodes, and kept it on the prior's modes.
"""

from polyeit.imaging.offline.store import Store
from polyeit.numerics.collocation.directions import ActiveSubspace
from polyeit.numerics.collocation.expansion import Expansion
from polyeit.numerics.collocation.logarithm import linearise_logarithm, square_root
from polyeit.numerics.common import InputError


def centred_from_pairs(store: Store) -> Expansion:
    """Quadratic on those modes and linear beside them, as today's `centred` is."""
    if store.attributes().get("reduced") != "centred":
        raise InputError(f"{store} is unfinished. Run its study again to complete it.")
    centre, basis, quadratic = map(store.read, ("centre", "reduced/basis", "reduced/quadratic"))
    root = square_root(centre)
    linear = linearise_logarithm(root, centre, store.read("slope").T)[1]
    return Expansion(ActiveSubspace.of(linear, basis.T, quadratic), root)
