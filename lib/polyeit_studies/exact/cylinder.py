"""The complete electrode model on a homogeneous cylinder, as a Fourier–Bessel series.

A current cos nφ cos κz through the wall raises its potential by Iₙ(κρ)/(σκ Iₙ′(κρ)) times as much.
The current under each electrode is a sum of Legendre polynomials, whose transforms are spherical
Bessel functions. No mesh is needed, and no code is shared with the finite elements.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.special import spherical_jn

from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import mean_free_basis, pack
from polyeit.numerics.geometry.solid import SolidBody


def cylinder_resistance(body: SolidBody, degree: int = 8, reach: float = 100.0) -> Array:
    """Packed R of a round body of one conductivity, from polynomials below `degree` each way.

    It is extrapolated from waves of up to `reach` radians in half an electrode, since the
    truncation error falls as 1/reach² once `reach` is past degree².
    """
    coarse, fine = (_truncated(body, degree, cut) for cut in (reach / 2, reach))
    return (4 * fine - coarse) / 3


def _truncated(body: SolidBody, degree: int, reach: float) -> Array:
    radius, count = float(body.outline.radius(np.zeros(1))[0]), len(body.z)
    half, orders = body.width / radius / 2, np.arange(degree)[:, None]
    n = np.arange(int(reach / half) + 1)
    kappa = np.arange(0, 2 * reach / body.electrode_height, np.pi / body.height)
    response = _wall_response(len(n), kappa * radius) / (2 * np.pi * body.height)
    response *= np.outer(1 + (n > 0), 1 + (kappa > 0))

    around = 1j**orders * spherical_jn(orders, n * half)
    upward = 1j**orders * spherical_jn(orders, kappa * body.electrode_height / 2)
    levels, level = np.unique(body.z, return_inverse=True)
    upward = (upward * np.exp(1j * kappa * levels[:, None, None])).real
    summed = np.einsum(
        "ibk,jdk,nk->ijnbd", upward, upward, response, optimize=["einsum_path", (0, 1), (0, 1)]
    )
    green = np.empty((count, degree**2, count, degree**2))
    for i, j in combinations_with_replacement(range(count), 2):
        turned = around * np.exp(1j * n * (body.starts[i] - body.starts[j]))
        block = np.tensordot((turned[:, None] * around.conj()).real, summed[level[i], level[j]], 1)
        green[i, :, j] = block.swapaxes(1, 2).reshape(degree**2, -1)
        green[j, :, i] = green[i, :, j].T

    squares = 1 / np.outer(2 * orders + 1, 2 * orders + 1) / (body.width * body.electrode_height)
    impedance = green.reshape(count * degree**2, -1) / np.asarray(body.conductivity).mean()
    impedance = impedance + np.diag(np.outer(body.contacts, squares).ravel())
    totals = np.eye(len(impedance))[:, :: degree**2]
    basis = mean_free_basis(count)
    return pack(basis.T @ np.linalg.solve(totals.T @ np.linalg.solve(impedance, totals), basis))


def _wall_response(orders: int, x: Array) -> Array:
    """Iₙ(x)/(x Iₙ′(x)) (orders, x), by the stable downward recurrence of Iₙ₊₁/Iₙ."""
    found, ratio = np.empty((orders, len(x))), np.zeros(len(x))
    for n in range(orders + 50 + int(6 * np.sqrt(x.max())), -1, -1):
        ratio = x / (2 * (n + 1) + x * ratio)
        if n < orders:
            # The constant carries no net current, so any positive response will do for it.
            found[n] = 1 / (n + x * ratio + (n == 0) * (x == 0))
    return found
