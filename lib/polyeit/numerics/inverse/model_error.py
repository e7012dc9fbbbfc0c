"""The errors that obey reciprocity, which only the fit's residual can show.

Each kind is an additive Gaussian error Z e, whose size the marginal likelihood sets. They are
integrated out: the whitened residual has the covariance I + Σ Z Zᵀ.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.forward.resistance import unpack
from polyeit.numerics.inverse.evidence import Scales, inverse_root
from polyeit.numerics.inverse.noise import ASSUMED_NOISE, GAINS
from polyeit.numerics.inverse.readings import Readings
from polyeit.numerics.measurement.patterns import common_phase

# The mesh's error after correction, in each entry of R, as a share of R's diagonal. Twice this
# value blurs the images, and with half of it a sharp inclusion biases the fitted size.
_MESH_ERROR = 1.2e-4

FAULTS = ("offset", "saturation")
"""The kinds that a sound device lacks."""

NEGLIGIBLE = 0.01
"""The share of a reading below which such a fault changes no image."""


@dataclass(frozen=True, eq=False)
class Kind:
    """effect: (rank, errors), what a unit of each error adds to the whitened readings.

    gram: effect effectᵀ. mean: (errors,), their likeliest values.
    on_readings: (readings, errors), the effect in V, if the kind is one of the `FAULTS`. Only a
    positive fault is physical, so a negative estimate does not raise its scale. Its imaginary
    part is crosstalk in quadrature, and may have either sign.
    """

    effect: Array
    scales: Scales
    gram: Array
    mean: Array
    on_readings: Array | None

    @classmethod
    def of(cls, effect: Array, scales: Scales, on_readings: Array | None = None) -> Self:
        return cls(effect, scales, effect @ effect.T, np.zeros(effect.shape[1]), on_readings)

    @property
    def covariance(self) -> Array:
        if not self.scales.heavy_tails:
            return self.scales.std**2 * self.gram
        scaled = self.scales.std * self.effect
        return scaled @ scaled.T

    def updated(self, precision: Array, pulls: Array) -> Self:
        """The kind after one update of its scales, for data v whose prior covariance is C.

        precision: C⁻¹. pulls: C⁻¹v, with a row for the real part and one for any imaginary part.
        """
        std, seen = self.scales.std, pulls @ self.effect
        if self.on_readings is not None:
            seen[0] = seen[0].clip(0)
        squares = np.sum((std * seen) ** 2, axis=0)
        if self.scales.heavy_tails:
            freedom = std**2 * np.einsum("ij,ij->j", self.effect, precision @ self.effect)
        else:
            freedom = std**2 * np.vdot(precision, self.gram)
        return replace(self, scales=self.scales.updated(squares, freedom))


@dataclass(frozen=True, eq=False)
class ModelError:
    """All the kinds of error that a fit allows for. rank: the number of whitened readings."""

    rank: int
    kinds: dict[str, Kind]

    @classmethod
    def of(cls, readings: Readings) -> "ModelError":
        """Every kind, each expected to be as small as a good device's."""
        likelihood, resistance = readings.likelihood, readings.resistance
        projector, turn = likelihood.projector, common_phase(readings.voltages)
        voltages, before = ((v / turn).real for v in (readings.voltages, readings.before))
        size, change = np.abs(voltages), voltages - before
        diagonal = np.median(np.abs(unpack(resistance).diagonal()))

        def from_above(expected: float, start: float = 0.02) -> Scales:
            # The scale starts above its expected value and shrinks. If it started small, a false
            # image would explain the error first, and the scale would never grow.
            return Scales(expected, weight=1, common=(start / expected) ** 2)

        kinds = {"mesh": Kind.of(likelihood.weights * diagonal, Scales(_MESH_ERROR))}
        if readings.noise_source != "given":
            effect = projector * np.hypot(change, np.median(np.abs(change)))
            kinds["noise"] = Kind.of(np.eye(len(projector)), Scales(0.3, weight=1))
            kinds["proportional"] = Kind.of(effect, from_above(ASSUMED_NOISE / 10))
        if not before.any():
            effect = np.sign(voltages)[:, None] * np.median(size)
            kinds["offset"] = Kind.of(projector @ effect, from_above(ASSUMED_NOISE, 0.2), effect)
        # A sine that is clipped ever harder keeps up to 4/π of the amplitude at which that began.
        near_limit = (size / size.max() / 0.7) ** 12
        large = np.flatnonzero(near_limit > 0.02)
        effect = np.zeros((len(size), len(large)))
        effect[large, range(len(large))] = (-change * near_limit / (1 + near_limit))[large]
        # A false image can hide saturation only if no reading is on a driven electrode.
        scales = from_above(ASSUMED_NOISE, 0.02 if np.any(np.multiply(*readings.patterns)) else 0.2)
        kinds["saturation"] = Kind.of(projector[:, large] @ effect[large], scales, effect)
        for number, gain in enumerate(readings.unchecked_gains):
            kinds[f"gain {number}"] = Kind.of(projector @ gain, replace(GAINS, weight=1, common=1))
        return cls(len(projector), kinds)

    @cached_property
    def covariance(self) -> Array:
        return sum((kind.covariance for kind in self.kinds.values()), np.eye(self.rank))

    @cached_property
    def whitening(self) -> Array:
        return inverse_root(self.covariance)

    @property
    def inflation(self) -> float:
        """By what factor these errors raise the noise, as a geometric mean over the readings."""
        return float(np.exp(-np.log(self.whitening.diagonal()).mean()))

    @property
    def as_expected(self) -> "ModelError":
        """The same kinds, with the sizes that a good device and model would have."""
        kinds = self.kinds.items()
        return ModelError(
            self.rank, {n: replace(k, scales=Scales(k.scales.expected)) for n, k in kinds}
        )

    def given(self, residual: Array) -> "ModelError":
        """The same errors with each kind's likeliest values, for this whitened residual."""
        pull = self.whitening.T @ (self.whitening @ residual)
        kinds = self.kinds.items()
        return ModelError(
            self.rank, {n: replace(k, mean=k.scales.std**2 * (pull @ k.effect)) for n, k in kinds}
        )

    @property
    def faults(self) -> dict[str, float]:
        """The size of each of the `FAULTS` that is allowed for, as a share of a reading."""
        return {n: float(np.abs(k.mean).max()) for n, k in self.kinds.items() if n in FAULTS}

    @property
    def is_faulty(self) -> bool:
        return max(self.faults.values(), default=0) >= NEGLIGIBLE

    @cached_property
    def distortion(self) -> Array:
        """What those faults add to the readings, in V and relative to the phase of the level."""
        if not self.is_faulty:
            return np.zeros(1)
        found = (k.on_readings @ k.mean for k in self.kinds.values() if k.on_readings is not None)
        return sum(found, np.zeros(1))

    def without(self, *names: str) -> "ModelError":
        return ModelError(self.rank, {n: kind for n, kind in self.kinds.items() if n not in names})

    def updated(self, precision: Array, data: Array, copies: int) -> "ModelError":
        """The errors after one update of their scales.

        data: starts with the whitened readings' real parts, and if `copies` is 2 goes on with their
        imaginary parts. precision: the inverse of the data's prior covariance.
        """
        parts = [slice(copy * self.rank, (copy + 1) * self.rank) for copy in range(copies)]
        pulls = np.array([precision[part] @ data for part in parts])
        summed = np.sum([precision[part, part] for part in parts], axis=0)
        return ModelError(self.rank, {n: k.updated(summed, pulls) for n, k in self.kinds.items()})
