"""What Gaussian priors are made of. Each is a factor L: y = L ξ, with ξ standard normal."""

from functools import cache, lru_cache

import numpy as np
from scipy.linalg import cholesky, eigh
from scipy.linalg.lapack import dpstrf
from scipy.spatial.distance import cdist

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.inverse.options import PriorOptions
from polyeit.numerics.inverse.priors.modes import Modes

PAPER_PRIOR = PriorOptions(kind="paper", correlation_length=4.0, conductivity=0.25)


def log_range_of(setup: Domain) -> float:
    """ln of the ratio of the ends of conductivity.range, which is what a unit of y adds to ln σ."""
    return setup.scales[0]


def prior_factor(setup: Domain, options: PriorOptions) -> Array:
    """The factor L (N, free coordinates) of the Gaussian prior that any `kind` starts from."""
    return np.hstack(list(prior_columns(setup, options).values()))


def prior_columns(setup: Domain, options: PriorOptions, phases: bool = False) -> dict[str, Array]:
    """The columns (N, k) of L, by the name of their block. Fixed unknowns have no block.

    With `phases`, an imaginary copy of the materials' columns follows them.
    """
    length, count = correlation_length(setup, options), setup.electrodes

    def placed(group: str, block: Array) -> Array:
        first = setup.groups[group].start
        return np.pad(block, ((first, setup.size - first - len(block)), (0, 0)))

    if options.learns:
        materials = {
            "level": options.level * _span(setup) * level_shift(setup)[:, None],
            "cells": placed("conductivity", cell_modes(setup, options).matrix()),
            "contact level": placed("contacts", options.contacts * np.ones((count, 1))),
        }
    else:
        kernel = options.conductivity**2 * np.kron(*correlations(setup, length))
        kernel += 1e-4 * np.eye(len(kernel))  # the paper's ε, which keeps it invertible
        materials = {"cells": placed("conductivity", cholesky(kernel, lower=True))}
    materials["contacts"] = placed("contacts", options.contacts * np.eye(count))
    if phases:
        materials |= {f"{name} phase": 1j * options.phase * v for name, v in materials.items()}
    geometry = setup.geometry_prior(options.shape, options.electrodes, smooth=options.learns)
    geometry = np.pad(geometry, ((setup.materials, 0), (0, 0)))
    bends = geometry[setup.groups["shape"]].any(axis=0)
    columns = materials | {"shape": geometry[:, bends], "electrodes": geometry[:, ~bends]}
    free = {}
    for name, part in columns.items():
        part[setup.scales == 0] = 0
        if (moving := part.any(axis=0)).any():
            free[name] = part if moving.all() else part[:, moving]
    return free or {"cells": np.zeros((setup.size, 0))}


def cell_modes(setup: Domain, options: PriorOptions) -> Modes:
    """The cells' part of L, under a prior that learns."""
    modes = smooth_modes(setup, correlation_length(setup, options))
    return modes.scaled(_span(setup) / (log_range_of(setup) or 1) * options.conductivity)


def _span(setup: Domain) -> float:
    """The range of ln σ that the prior's spreads are shares of."""
    # People give the range of their water, but inclusions differ from it by far more. So a range
    # narrower than tenfold counts as tenfold.
    log_range = log_range_of(setup)
    return max(log_range, np.log(10)) if log_range else 0


def level_shift(setup: Domain) -> Array:
    """The change of y that multiplies σ by e and divides z by e, and so divides R by e."""
    change = np.zeros(setup.size)
    change[setup.groups["conductivity"]], change[setup.groups["contacts"]] = 1, -1
    return np.divide(change, setup.scales, out=np.zeros(setup.size), where=setup.scales > 0)


def contact_shift(setup: Domain) -> Array:
    """The change of y that multiplies z by e."""
    return -np.minimum(level_shift(setup), 0)


def draw(factor: Array, count: int, rng: np.random.Generator) -> Array:
    """Parameter vectors (count, N) from the prior."""
    return rng.standard_normal((count, factor.shape[1])) @ factor.T


def correlation_length(setup: Domain, options: PriorOptions) -> float:
    return options.correlation_length or 0.23 * setup.mean_radius


@cache
def smooth_modes(setup: Domain, length: float) -> Modes:
    """The leading Karhunen–Loève modes of a unit-variance field, each times its std."""
    (tall, upward), (flat, across) = map(_modes, correlations(setup, length))
    variances = np.outer(tall, flat).ravel()
    order = np.argsort(variances, kind="stable")[::-1]
    # A solid keeps 99% of the variance. The rest would double its modes, and changed no simulated
    # image.
    flat_field = len(tall) == 1 and setup.cell_axes[1].shape[1] == 2
    variances, share = variances[order], 0.999 if flat_field else 0.99
    kept = np.searchsorted(np.cumsum(variances), share * variances.sum())
    # Modes come in pairs that differ by a turn. Splitting one would favour a direction.
    cells = len(upward) * len(across)
    count = min(int(np.sum(variances > 0.99 * variances[kept])), cells - 1)
    vertical, lateral = np.divmod(order[:count], len(flat))
    (up, vertical), (side, lateral) = (
        np.unique(used, return_inverse=True) for used in (vertical, lateral)
    )
    return Modes(upward[:, up], across[:, side], vertical, lateral)


def _modes(correlation: Array) -> tuple[Array, Array]:
    """The eigenvalues that exceed rounding, and each one's eigenvector times its square root."""
    factor, pivots, rank, _ = dpstrf(correlation.T, tol=1e-13, lower=True, overwrite_a=True)
    root = np.tril(factor[:, :rank])[np.argsort(pivots)]
    variances, turn = eigh(root.T @ root, driver="evd")
    return variances, root @ turn


@cache
def spacing(setup: Domain) -> float:
    """The width of a large cell, in mean radii."""
    return np.quantile(setup.cell_sizes(), 0.9) ** (1 / setup.dimension) / setup.mean_radius


def correlations(setup: Domain, length: float) -> list[Array]:
    """The correlation matrices of the layers and of one layer's cells.

    That of all the cells is their Kronecker product.
    """
    # Values that underflow are many times slower to compute and to use.
    powers = (cdist(p, p, "sqeuclidean") / (-2 * length**2) for p in setup.cell_axes)
    return [np.exp(power.clip(-50, out=power), out=power) for power in powers]


def local_mean(setup: Domain, values: Array, length: float) -> Array:
    """The mean of values (..., cells) round each cell, in a Gaussian window of `length` radii."""
    upward, across = _windows(setup, max(length, 0.8 * spacing(setup)))
    layers = np.reshape(values, (-1, len(upward), len(across))).astype(np.float32)
    return (upward @ layers @ across.T).reshape(values.shape)


@lru_cache(maxsize=8)
def _windows(setup: Domain, length: float) -> list[Array]:
    kernels = correlations(setup, setup.mean_radius * length)
    return [(k / k.sum(axis=1, keepdims=True)).astype(np.float32) for k in kernels]
