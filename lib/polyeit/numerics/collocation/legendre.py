"""A sparse series in Legendre polynomials that are orthonormal for u uniform on [−½, ½]ᵈ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from polyeit.numerics.collocation.indices import Indices
from polyeit.numerics.collocation.polynomial import Pullback
from polyeit.numerics.common import Array

_BATCH = 2**22  # values of the basis that are held at once
_ROUNDING = 1e-13  # a standard deviation below this share of the mean is the solver's rounding


def legendre(u: Array, degree: int) -> tuple[Array, Array]:
    """The orthonormal polynomials up to a degree, and their slopes: each (degree + 1, *u.shape)."""
    values = np.ones((degree + 2, *u.shape), u.dtype)
    slopes = np.zeros_like(values)
    values[1], slopes[1] = 2 * u, 2
    for k in range(1, degree):
        values[k + 1] = ((2 * k + 1) * 2 * u * values[k] - k * values[k - 1]) / (k + 1)
        slopes[k + 1] = slopes[k - 1] + (4 * k + 2) * values[k]
    norms = np.sqrt(2 * np.arange(degree + 1) + 1).reshape(-1, *[1] * u.ndim)
    return norms * values[:-1], norms * slopes[:-1]


@dataclass(frozen=True, eq=False)
class LegendreSeries:
    """p(u) = Σ coefficients[i] Πₖ L_αₖ(uₖ), for the indices α of `terms`; the first is α = 0.

    coefficients: (terms, entries). dimension: d. The series is holomorphic, so u may be complex.
    """

    terms: Indices
    coefficients: Array
    dimension: int

    def values(self, points: Array) -> Array:
        """(count, d) ↦ (count, entries)."""
        found, batch = [], max(_BATCH // len(self.terms), 1)
        for some in np.split(points, range(batch, len(points), batch)):
            table = legendre(some.T, self._degree)[0].reshape(-1, len(some))
            basis = table[self._places[0]]
            for places in self._places[1:]:
                basis *= table[places]
            found.append(_product(basis.T, self.coefficients))
        return np.vstack(found)

    def linearise(self, u: Array) -> tuple[Array, Array]:
        """The value (entries,) and the Jacobian (entries, d) at one point.

        One sparse matrix holds the basis and its gradients, so each coefficient is read once.
        """
        rows = self._basis(u)
        kept, pattern = self._pattern
        matrix = sparse.csc_array(
            (rows.ravel()[kept], pattern.indices, pattern.indptr), pattern.shape
        )
        found = _product(matrix, self.coefficients)
        return found[-1], found[:-1].T

    def with_pullback(self, points: Array) -> tuple[Array, Pullback]:
        """The values at a few points (count, d), for the cost of two dense products."""
        rows = self._basis(points.T)

        def pull(weights: Array) -> Array:
            weighted = rows * _product(weights, self.coefficients.T).T
            return (self._by_axis @ weighted[:-1].reshape(-1, len(points))).T

        return _product(rows[-1].T, self.coefficients), pull

    def _basis(self, u: Array) -> Array:
        """Each term's slope along each of its slots, then its value: (slots + 1, terms, ...)."""
        tables = (table.reshape(-1, *u.shape[1:]) for table in legendre(u, self._degree))
        values, slopes = (table[self._places] for table in tables)
        rows = np.empty((len(values) + 1, *values.shape[1:]), values.dtype)
        rows[:-1], before, after = slopes, np.ones(1), np.ones(1)
        for slot in range(len(values)):
            rows[slot] *= before
            rows[-2 - slot] *= after
            before, after = before * values[slot], after * values[-1 - slot]
        rows[-1] = before
        return rows

    @cached_property
    def covariance(self) -> Array:
        """Of the entries (entries, entries). Their mean is the first coefficient."""
        return self.coefficients[1:].T @ self.coefficients[1:]

    @cached_property
    def squares(self) -> Array:
        """What each term (terms,) adds to the variance, summed over the entries."""
        found = np.einsum("te,te->t", self.coefficients, self.coefficients)
        found[0] = 0
        return found

    def sobol(self, groups: Array, count: int = 0) -> tuple[Array, Array]:
        """The first-order and total Sobol indices of groups of axes; `groups` (d,) numbers them.

        They are shares of the summed variance, and are NaN if that is only rounding.
        """
        count, used = count or groups.max() + 1, self.terms.degrees > 0
        rows = np.nonzero(used)[0]
        touches = sparse.csr_array(
            (np.ones(len(rows), bool), (rows, groups[self.terms.axes[used]])), (len(used), count)
        )
        alone = np.diff(touches.indptr) == 1
        total = self.squares.sum()
        if total <= _ROUNDING**2 * len(self.terms) * np.sum(self.coefficients[0] ** 2):
            total = np.nan
        return (self.squares * alone) @ touches / total, self.squares @ touches / total

    @cached_property
    def _degree(self) -> int:
        return max(int(self.terms.degrees.max()), 1)

    @cached_property
    def _places(self) -> Array:
        """Where each slot's factor (slots, terms) lies in a table (degrees · d,) of `legendre`."""
        return np.ascontiguousarray((self.terms.degrees * self.dimension + self.terms.axes).T, int)

    @cached_property
    def _by_axis(self) -> sparse.csr_array:
        """Sums the slots of all terms (slots · terms,) by their axes. A spare slot has no slope."""
        axes = self.terms.axes.T.ravel()
        entries = np.ones(len(axes)), (axes, np.arange(len(axes)))
        return sparse.csr_array(entries, (self.dimension, len(axes)))

    @cached_property
    def _pattern(self) -> tuple[Array, sparse.csc_array]:
        """Which of `_basis`'s rows the sparse matrix (d + 1, terms) holds, and where."""
        count = len(self.terms)
        kept = np.c_[self.terms.degrees > 0, np.ones(count, bool)]
        rows = np.c_[self.terms.axes, np.full(count, self.dimension)][kept].astype(np.int32)
        terms, slots = np.nonzero(kept)
        starts = np.r_[0, np.cumsum(kept.sum(axis=1))].astype(np.int32)
        shape = self.dimension + 1, count
        return slots * count + terms, sparse.csc_array((np.ones(len(rows)), rows, starts), shape)


def _product(basis: Array | sparse.csc_array, coefficients: Array) -> Array:
    """NumPy and SciPy would copy all the coefficients to complex."""
    if np.iscomplexobj(basis):
        return basis.real @ coefficients + 1j * (basis.imag @ coefficients)
    return basis @ coefficients
