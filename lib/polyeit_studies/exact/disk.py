"""The complete electrode model on a homogeneous disk, as a Fourier series. It needs no mesh.

The potential is Σₙ aₙ (r/ρ)^|n| cas nφ, with cas = cos + sin. Every term is harmonic, and the
weak form couples the terms only through integrals over the electrodes, which are elementary.
"""

import numpy as np
from scipy.linalg import solve

from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import mean_free_basis, pack


def disk_resistance(
    radius: float,
    conductivity: complex,
    starts: Array,
    width: float,
    contacts: Array,
    order: int = 600,
) -> Array:
    """Packed R, extrapolated from the terms with |n| ≤ order. Units are those of `Body`.

    The conductivity and the contacts may be complex.
    The truncation error falls as 1/order², once radius/order is below conductivity × contact.
    """
    coarse, fine = (
        _truncated(radius, conductivity, starts, width, contacts, k) for k in (order // 2, order)
    )
    return (4 * fine - coarse) / 3


def _truncated(
    radius: float, conductivity: complex, starts: Array, width: float, contacts: Array, order: int
) -> Array:
    half = width / radius / 2
    waves = np.arange(-2 * order, 2 * order + 1)[:, None]
    # ∫ cos kφ ds / z and ∫ sin kφ ds / z over each electrode, for sums and differences k of orders.
    sizes, turns = width / contacts * np.sinc(waves * half / np.pi), waves * (starts + half)
    cos, sin = sizes * np.cos(turns), sizes * np.sin(turns)
    n = np.arange(-order, order + 1)
    # cas jφ · cas kφ = cos (j − k)φ + sin (j + k)φ.
    terms = (
        cos.sum(axis=1)[n[:, None] - n + 2 * order] + sin.sum(axis=1)[n[:, None] + n + 2 * order]
    )
    terms = terms + np.diag(2 * np.pi * conductivity * np.abs(n))
    coupling = (cos + sin)[n + 2 * order]
    modes = solve(terms, coupling, assume_a="sym" if np.iscomplexobj(terms) else "pos")
    admittance = np.diag(width / contacts) - coupling.T @ modes
    basis = mean_free_basis(len(starts))
    return pack(np.linalg.inv(basis.T @ admittance @ basis))
