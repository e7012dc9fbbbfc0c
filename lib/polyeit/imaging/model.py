"""`polyeit.Model`: the forward model and its Jacobian, for a user's own optimiser or sampler."""

from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from polyeit.imaging.api import settings_and_surrogate
from polyeit.imaging.progress import progress
from polyeit.imaging.readout import patterns
from polyeit.imaging.settings.loader import Overrides
from polyeit.imaging.simulation import truth_at
from polyeit.imaging.surrogate import Surrogate
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.forward.elements import finite_elements
from polyeit.numerics.forward.resistance import (
    ForwardModel,
    mean_free_basis,
    reading_matrix,
    unpack,
)
from polyeit.numerics.geometry.body import InvalidGeometry
from polyeit.numerics.inverse.priors.gaussian import prior_columns, prior_factor
from polyeit.numerics.measurement.recording import Measurement


class Model:
    """The map from a parameter vector y to voltages, on finite elements or on a surrogate.

    The arguments are those of `reconstruct`. y = 0 is the expected body, and −½ ≤ y ≤ ½ spans the
    settings' ranges. size: of y. groups: where each kind of unknown lies in y, as slices by name.
    """

    def __init__(
        self,
        params: str | Path | None = None,
        overrides: Overrides = (),
        surrogate: str | Path | Surrogate | None = None,
    ) -> None:
        self.settings, self.surrogate = settings_and_surrogate(params, overrides, surrogate)
        self._setup = self.settings.setup
        if self.surrogate and self.surrogate.setup != self._setup:
            raise InputError(
                "the settings describe another body than the surrogate does; leave the surrogate "
                "out, or build one for this body"
            )
        self.size: int = self._setup.size
        self.groups: dict[str, slice] = dict(self._setup.groups)

    @cached_property
    def prior_factor(self) -> Array:
        """L (size, n), such that y = L x is a draw from the prior if x is standard normal."""
        return prior_factor(self._setup, self.settings.prior).copy()

    @cached_property
    def prior_groups(self) -> dict[str, slice]:
        """Where each block of the prior lies among the columns of `prior_factor`."""
        blocks = prior_columns(self._setup, self.settings.prior)
        edges = np.cumsum([0, *(columns.shape[1] for columns in blocks.values())]).tolist()
        return dict(zip(blocks, map(slice, edges, edges[1:]), strict=True))

    def predict(self, y: ArrayLike, measurement: Measurement) -> Array:
        """Voltages (..., readings) in V under the measurement's patterns, for y (..., size).

        They are NaN where y is no body, as when its electrodes overlap.
        """
        points, basis = self._checked(y, batch=True), mean_free_basis(self._setup.electrodes)
        drive, sense = (rows @ basis for rows in self._patterns(measurement))
        matrices = unpack(self._resistances(points.reshape(-1, self.size)))
        voltages = [(drive @ matrix * sense).sum(axis=1) for matrix in matrices]
        return np.reshape(voltages, (*points.shape[:-1], len(drive)))

    def jacobian(self, y: ArrayLike, measurement: Measurement) -> Array:
        """The derivatives (readings, size) of `predict` at one y."""
        point, matrix = self._checked(y), reading_matrix(*self._patterns(measurement))
        try:
            return matrix @ self._forward.linearise(point)[1]
        except InvalidGeometry as fault:
            raise InputError(f"y is no body: {fault}") from None

    def posterior_factor(
        self, measurement: Measurement, noise_volts: ArrayLike, y: ArrayLike | None = None
    ) -> Array:
        """Like `prior_factor`, for the posterior of the model linearised at y, or at y = 0.

        Only the measurement's patterns are used. noise_volts: the standard deviation of
        independent noise, for all the readings or for each.
        """
        slope = self.jacobian(np.zeros(self.size) if y is None else y, measurement)
        noise = np.asarray(noise_volts)
        sound = noise.dtype.kind in "iuf" and noise.shape in ((), slope.shape[:1])
        if not (sound and np.all(noise > 0)):
            raise InputError(f"noise_volts should be one positive number, or {len(slope)} of them")
        if np.iscomplexobj(slope):
            raise InputError("y should be real, as the prior is")
        seen = slope @ self.prior_factor / noise.reshape(-1, 1)
        # A QR factorisation gives the precision's root without squaring its condition.
        root = np.linalg.qr(np.vstack([seen, np.eye(seen.shape[1])]), mode="r")
        return solve_triangular(root, self.prior_factor.T, trans="T").T

    def body(self, y: ArrayLike) -> xr.Dataset:
        """The cells, electrodes and shape at one y, named as in a result, for `plot` to draw."""
        return truth_at(self._checked(y), self.settings)

    @cached_property
    def _forward(self) -> ForwardModel:
        return self.surrogate.expansion if self.surrogate else finite_elements(self._setup)

    def _resistances(self, points: Array) -> Array:
        """Packed R (count, entries)."""
        count = self._setup.electrodes
        found = np.full((len(points), count * (count - 1) // 2), np.nan, points.dtype)
        if self.surrogate:
            # A polynomial has a value anywhere, so it cannot tell a body from none.
            if (valid := self._setup.admits(points[:, self._setup.materials :].real)).any():
                found[valid] = self._forward.resistance(points[valid])
            return found
        for row, point in progress(zip(found, points, strict=True), len(points), "Solving"):
            with suppress(InvalidGeometry):
                row[:] = self._forward.resistance(point)
        return found

    def _checked(self, y: ArrayLike, batch: bool = False) -> Array:
        points = np.asarray(y)
        if (points.shape[-1:] if batch else points.shape) != (self.size,):
            expected = f"({self.size},)" + f" or (count, {self.size})" * batch
            raise InputError(f"y has the shape {points.shape}; expected {expected}")
        if points.dtype.kind not in "iufc" or not np.isfinite(points).all():
            raise InputError("y should hold finite numbers")
        return points.astype(np.result_type(points, float))

    def _patterns(self, measurement: Measurement) -> tuple[Array, Array]:
        return patterns(measurement, self._setup, self.settings.thickness)
