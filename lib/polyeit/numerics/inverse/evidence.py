"""Empirical Bayes: the one rule by which the readings set every variance, of noise or of prior.

It is MacKay's fixed point for the marginal likelihood (Neural Computation 4, 415, 1992): a variance
is the sum of squares of its unknowns over their effective degrees of freedom.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from polyeit.numerics.common import Array

# The degrees of freedom of Student's distribution. Four is the usual choice for a robust fit.
_FREEDOM = 4


def inverse_root(gram: Array) -> Array:
    """L⁻¹, where L is lower triangular and L Lᵀ = gram."""
    return dtrtri(cholesky(gram, lower=True, check_finite=False), lower=True, overwrite_c=True)[0]


def lower_product(triangle: Array, matrix: Array) -> Array:
    """triangle @ matrix for a lower triangle, in half the time."""
    return dtrmm(1.0, triangle, matrix.T, side=1, lower=True, trans_a=True).T


@dataclass(frozen=True, eq=False)
class Evidence:
    """The posterior of x in data = design x + e, where x is standard normal a priori.

    mean: (unknowns,). explained: (rows, unknowns); the covariance is I − explainedᵀ explained.
    whitening: (rows, rows), makes the data standard normal a priori.
    """

    mean: Array
    explained: Array
    whitening: Array

    @classmethod
    def of(cls, design: Array, data: Array, noise: Array) -> "Evidence":
        """noise: the covariance of e."""
        whitening = inverse_root(design @ design.T + noise)
        explained = lower_product(whitening, design)
        return cls(whitening @ data @ explained, explained, whitening)

    def __getitem__(self, part: slice) -> "Evidence":
        return Evidence(self.mean[part], self.explained[:, part], self.whitening)

    @property
    def freedom(self) -> Array:
        """Each unknown's effective degrees of freedom: the share of its variance that is gone."""
        return np.einsum("ij,ij->j", self.explained, self.explained)

    def variances(self, rows: Array) -> Array:
        """The posterior variance of each entry of rows @ x."""
        known = rows @ self.explained.T.astype(rows.dtype)
        return np.maximum(np.vecdot(rows, rows) - np.vecdot(known, known), 0)


@dataclass(frozen=True, eq=False)
class Marginal:
    """The distribution of data = design x + e, with x and e standard normal and integrated out.

    whitening: (rows, rows), makes the data standard normal. whitened: (rows,), whitening @ data.
    """

    whitening: Array
    whitened: Array

    @classmethod
    def of(cls, design: Array, data: Array) -> "Marginal":
        whitening = inverse_root(design @ design.T + np.eye(len(design)))
        return cls(whitening, whitening @ data)

    @property
    def log_density(self) -> float:
        """The log density of the data, up to a constant."""
        return float(np.log(self.whitening.diagonal()).sum() - self.whitened @ self.whitened / 2)

    def gain_from(self, effect: Array) -> tuple[float, Array]:
        """What k more standard normal unknowns would add to `log_density`, and their means (k,).

        effect: (some, k), what each adds to the leading rows.
        """
        seen = self.whitening[:, : len(effect)] @ effect
        inner = inverse_root(seen.T @ seen + np.eye(seen.shape[1]))
        pull = inner @ (self.whitened @ seen)
        return float(pull @ pull / 2 + np.log(inner.diagonal()).sum()), pull @ inner


@dataclass(frozen=True, eq=False)
class Scales:
    """The standard deviations of a group of like unknowns: expected · √(common · local).

    weight: how many observations `expected` counts for. If it is infinite, `common` stays fixed.
    heavy_tails: whether each unknown has a local variance of its own. That makes the group
    Student's distribution, in which one member can stand far out.
    """

    expected: float = 1.0
    weight: float = np.inf
    heavy_tails: bool = False
    common: float = 1.0
    local: Array | float = 1.0

    @cached_property
    def std(self) -> Array:
        return self.expected * np.sqrt(self.common * self.local)

    def updated(self, squares: Array, freedom: Array) -> "Scales":
        """The scales after one fixed-point step.

        squares: the unknowns' squared posterior means, in units of `std`.
        freedom: their effective degrees of freedom, as `Evidence.freedom` gives them.
        """
        local, common = self.local, self.common
        if self.heavy_tails:
            local = (squares * self.local + _FREEDOM) / (freedom + _FREEDOM)
        if np.isfinite(self.weight):
            total = self.common * np.sum(squares * self.local / local)
            common = (total + self.weight) / (np.sum(freedom) + self.weight)
        return replace(self, common=float(common), local=local)
