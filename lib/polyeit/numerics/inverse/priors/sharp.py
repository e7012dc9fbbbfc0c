"""The sharp prior: solids of two kinds, where one Gaussian field φ is below −1 or above 1.

A cell at an edge is a mixture. Mixing μ = (σ − σ₀)/(σ + σ₀), as Maxwell Garnett's rule does, keeps
the readings nearly linear in an inclusion's area however great its contrast.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import expit

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.inverse.evidence import Evidence
from polyeit.numerics.inverse.priors.blocks import Block
from polyeit.numerics.inverse.priors.gaussian import log_range_of, spacing

# The constants were chosen on simulated targets, with the KTC2023 training set in view.
# The field is Matérn 3/2. Its correlation length is in radii; it fades by this share at the wall.
_LENGTH, _FADE = 0.33, 0.65
# Its modes are sines on a square that reaches this many radii, up to this many half waves.
_REACH, _WAVES = 1.4, 22
# The widths, in units of φ, of the smoothed step from background to solid. A wide step gives the
# cost few local minima, so the fit narrows it by stages. Only the last stage has to converge.
_WIDTHS = (0.5, 0.28, 0.17, 0.11, 0.065)
_DOUBT = 0.3  # an edge widens by this share of the field's posterior standard deviation
# Log contrasts: the least that is expected, and one beyond which readings hardly change.
_FAINT, _SOLID = 0.4, 3.5
_CONTRAST_SPREAD = 0.15  # of the logarithm of a log contrast
_AREA_COST = 20.0  # the cost of filling the body, so that no faint inclusion mimics its level


class _Picture(NamedTuple):
    """shares: (cells, 2) of resistive and conductive matter. change: log σ/σ₀ (cells,).

    The rest are derivatives: of the shares and the change in φ, and of the change in the two
    coordinates of contrast.
    """

    shares: Array
    change: Array
    shares_by_field: Array
    by_field: Array
    by_contrast: Array


@dataclass(frozen=True, eq=False)
class LevelSet(Block):
    """A block of ln σ over the background's, whose x holds φ's modes, then two contrasts.

    contrast: |log σ/σ₀| of an inclusion at x = 0. width: of the step, in units of φ, by cell.
    """

    setup: Domain
    contrast: float
    width: Array | float = _WIDTHS[0]
    stages: int = 0
    linear = False
    # A real body has more than two kinds of matter. The error that this makes is correlated between
    # readings, so the residual understates it, and the errors are taken to be this much larger.
    error_inflation = 2.0

    @classmethod
    def like(cls, where: slice, setup: Domain, image: Array) -> "LevelSet":
        """The block for a body whose smooth image is this, as ln σ over the background's.

        Readings barely tell size from contrast. So the expected contrast follows
        conductivity.range. If that is tenfold, it is the mean of the smooth image's peaks. If it
        is a thousandfold, it is that of a perfect insulator or conductor.
        """
        heights = np.abs(image)
        peak = np.clip(heights[heights >= heights.max() / 2].mean(), _FAINT, _SOLID)
        contrast = np.interp(log_range_of(setup), np.log([10, 1000]), [peak, _SOLID])
        return cls(where, setup, float(contrast))

    @cached_property
    def modes(self) -> Array:
        return _modes(self.setup)

    @property
    def size(self) -> int:
        return self.modes.shape[1] + 2

    @property
    def settled(self) -> bool:
        return self.stages >= len(_WIDTHS)

    def values(self, x: Array) -> Array:
        return self._picture(x).change

    def chain(self, x: Array, by_cells: Array) -> Array:
        picture = self._picture(x)
        # Away from the edges φ changes next to nothing.
        near = np.abs(picture.by_field) > 1e-4 * np.abs(picture.by_field).max()
        moves = self.modes.astype(np.float32)[near]
        moves *= picture.by_field[near, None].astype(np.float32)
        by_modes = by_cells.T.astype(np.float32)[near].T @ moves
        return np.hstack([by_modes, by_cells @ picture.by_contrast])

    def penalty(self, x: Array) -> tuple[Array, Array]:
        picture, cost = self._picture(x), _AREA_COST / len(self.modes)
        area = np.sqrt(1 + cost * picture.shares.sum())
        by_modes = cost / (2 * area) * picture.shares_by_field.sum(axis=1) @ self.modes
        return np.array([area]), np.r_[by_modes, 0, 0][None]

    def labels(self, x: Array) -> Array:
        field = self.modes @ x[:-2]
        return (field < -1) + 2 * (field > 1)

    def updated(self, evidence: Evidence) -> Self:
        """A narrower step, but wider where the readings leave φ in doubt."""
        if self.settled:
            return self
        variance = evidence[:-2].variances(self.modes.astype(np.float32)) if self.stages else 0
        width = np.sqrt(_WIDTHS[self.stages] ** 2 + _DOUBT**2 * variance)
        return replace(self, width=width, stages=self.stages + 1)

    def kept(self, x: Array, by_cells: Array, by_others: Array) -> Array:
        """A mask of the cells, which is False in each inclusion that the readings do not need.

        by_cells, by_others: the whitened readings' Jacobians in ln σ and in the other blocks' x.
        """
        picture, labels = self._picture(x), self.labels(x)
        # An inclusion's effect on the readings is taken to first order in μ. It is kept if neither
        # the noise nor a change of the other inclusions and unknowns could explain that effect.
        effects, kept = by_cells * np.sinh(picture.change), np.ones(len(labels), bool)
        for island in islands(self.setup, labels):
            rest = (labels > 0) & kept & ~island
            rivals = (by_cells[:, rest] * picture.by_field[rest]) @ self.modes[rest]
            rivals, effect = np.hstack([rivals, by_others]), effects @ island
            left = np.linalg.solve(rivals @ rivals.T + np.eye(len(effect)), effect)
            kept[island] = effect @ left >= 3**2  # standard deviations
        return kept

    def _picture(self, x: Array) -> _Picture:
        # μ stays short of ±1, where σ would be 0 or infinite.
        width, signs, limit = np.reshape(self.width, (-1, 1)), np.array([-1.0, 1.0]), 0.999
        shares = expit((np.outer(self.modes @ x[:-2], signs) - 1) / width)
        slopes = shares * (1 - shares) * signs / width
        halves = self.contrast / 2 * np.exp(_CONTRAST_SPREAD * x[-2:]) * signs
        pure = limit * np.tanh(halves)
        rates = limit * (1 - np.tanh(halves) ** 2) * halves * _CONTRAST_SPREAD
        mu = shares @ pure
        by_mu = 2 / (1 - mu**2)
        by_contrast = by_mu[:, None] * shares * rates
        return _Picture(shares, 2 * np.arctanh(mu), slopes, by_mu * (slopes @ pure), by_contrast)


def islands(setup: Domain, labels: Array) -> Array:
    """Masks (inclusions, cells) of the connected parts of each label but the background."""
    tree = KDTree(setup.centres() / setup.mean_radius)
    near = tree.sparse_distance_matrix(tree, 1.5 * spacing(setup), output_type="coo_matrix")
    near.data = labels[near.row] == labels[near.col]
    near.eliminate_zeros()
    island = connected_components(near, directed=False)[1]
    return np.unique(island[labels > 0])[:, None] == island


@cache
def _modes(setup: Domain) -> Array:
    """φ (cells, modes) for each unit coordinate. Its variance is 1, but for the fading."""
    across, up = np.mgrid[1 : _WAVES + 1, 1 : _WAVES + 1]
    waves = np.stack([across, up])[:, np.hypot(across, up) <= _WAVES] * np.pi / (2 * _REACH)
    power = 1 + _LENGTH**2 * np.sum(waves**2, axis=0) / 3
    points = setup.centres() - (setup.centres().max(axis=0) + setup.centres().min(axis=0)) / 2
    points = points @ [[1], [1j]] / np.abs(points).max()
    modes = np.sin((points.real + _REACH) * waves[0]) * np.sin((points.imag + _REACH) * waves[1])
    modes *= power ** (-5 / 4)
    # Faults of the electrodes look like specks at the wall, so inclusions are made rarer there.
    fading = 1 - _FADE * (1 - setup.depths[:, None]).clip(0) ** 8
    return modes * fading / np.linalg.norm(modes, axis=1, keepdims=True)
