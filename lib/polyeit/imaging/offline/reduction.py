"""Keep a surrogate on a few modes inside its store. A new prior repeats only this step."""

import numpy as np

from polyeit.imaging.offline.loading import REDUCED_AXES, Surrogate, load_surrogate
from polyeit.imaging.offline.locking import Say, locked
from polyeit.imaging.offline.store import Location
from polyeit.imaging.offline.writing import WritableStore
from polyeit.numerics.collocation.directions import ActiveSubspace
from polyeit.numerics.collocation.grid import on_sparse_grid
from polyeit.numerics.common import Array, InputError


def reduce_store(
    location: Location, basis: Array, full: Surrogate | None = None, say: Say = print
) -> Surrogate:
    """The store's surrogate on the span of `basis` (N, n), saved there unless it already is.

    `full` spares loading the full surrogate, if the caller has it. A solid's is reduced already.
    """
    store = WritableStore(location, "surrogate")
    if not on_sparse_grid(store.recipe().setup):
        return full or load_surrogate(location)
    with locked(store):
        if (saved := _reusable(store, basis, say)) is not None:
            return saved
        reduced = (full or load_surrogate(location, reduced=False)).reduce(basis)
        store.annotate(reduced=None)
        store.renew_group("reduced")
        for name, values in _arrays(reduced).items():
            store.save(f"reduced/{name}", values, *REDUCED_AXES[name])
        store.seal(reduced=reduced.kind)
    return reduced


def reduced_bytes(reduced: Surrogate) -> int:
    """The size of a reduced surrogate, in memory and in its store."""
    if isinstance(active := reduced.expansion.polynomial, ActiveSubspace):
        return (
            active.linear.nbytes + active.projection.nbytes + active.second_order.quadratic.nbytes
        )
    return sum(array.nbytes for array in _arrays(reduced).values())


def _arrays(reduced: Surrogate) -> dict[str, Array]:
    polynomial = reduced.expansion.polynomial
    return {
        name: getattr(reduced if name == "basis" else polynomial, name) for name in REDUCED_AXES
    }


def _reusable(store: WritableStore, basis: Array, say: Say) -> Surrogate | None:
    if not store.attributes().get("reduced"):
        return None
    try:
        saved = load_surrogate(store.location)
    except InputError:
        say("Reducing again: the reduced surrogate is damaged or of the other kind.")
        return None
    old = np.asarray(saved.basis)
    if old.shape != basis.shape or np.abs(old @ (old.T @ basis) - basis).max() > 1e-9:
        say("Reducing again: the prior has other leading modes. No solve is repeated.")
        return None
    say("Reused the reduced surrogate: the prior has the same leading modes.")
    return saved
