"""How the variance of R over the grid's cube divides among the coordinates.

The Legendre polynomials are orthonormal, so each adds its coefficient's squared norm.
"""

from dataclasses import dataclass

import numpy as np

from polyeit.imaging.offline.loading import Surrogate
from polyeit.numerics.collocation.polynomial import PackedQuadratic
from polyeit.numerics.common import Array


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Squared Frobenius norms of the Legendre coefficients.

    linear: (N,). mixed: (N, N), symmetric, with a zero diagonal.
    """

    constant: float
    linear: Array
    mixed: Array

    @classmethod
    def of(cls, surrogate: Surrogate) -> "Sensitivity":
        polynomial, size = surrogate.expansion.polynomial, surrogate.setup.size
        if not isinstance(polynomial, PackedQuadratic):
            raise ValueError("only the full surrogate of the paper's kind is a Legendre series")
        variance = surrogate.spread**2 / 12
        mixed = np.zeros((size, size))
        mixed[np.tri(size, k=-1, dtype=bool)] = np.einsum("ep,ep->p", *[polynomial.mixed] * 2)
        return cls(
            float(polynomial.constant @ polynomial.constant),
            variance * (polynomial.linear**2).sum(axis=0),
            variance**2 * (mixed + mixed.T),
        )

    @property
    def variance(self) -> float:
        return float(self.linear.sum() + self.mixed.sum() / 2)

    @property
    def totals(self) -> Array:
        """Each coordinate's total Sobol index (N,)."""
        return self._share(self.linear + self.mixed.sum(axis=1))

    def sobol(self, group: slice) -> dict[str, float]:
        """A group's share of the variance "alone", and in "total" with its interactions."""
        within = self.mixed[group, group].sum() / 2
        alone = self.linear[group].sum() + within
        total = alone + self.mixed[group].sum() - 2 * within
        return {"alone": float(self._share(alone)), "total": float(self._share(total))}

    def sizes(self) -> dict[str, Array]:
        """The "linear" and "bilinear" coefficients' norms over the constant's, largest first."""
        squares = {"linear": self.linear, "bilinear": self.mixed[np.tri(len(self.mixed), k=-1) > 0]}
        return {name: np.sqrt(np.sort(s)[::-1] / self.constant) for name, s in squares.items()}

    def terms_for(self, share: float) -> int:
        """How few coefficients hold this share of the variance."""
        squares = np.sort(np.concatenate(list(self.sizes().values())))[::-1] ** 2
        return int(np.searchsorted(np.cumsum(squares), share * squares.sum())) + 1

    def _share(self, variance: Array) -> Array:
        # With every range closed nothing varies, and every share is zero.
        return variance / (self.variance or 1)
