"""Finished images: each frame's estimate with its error bars and its warnings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from polyeit.numerics.common import Array, Finding, Report
from polyeit.numerics.inverse.diagnosis import blind_spots, diagnose
from polyeit.numerics.inverse.edges import with_edges
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.imager import BODILY_PHASES, Imager
from polyeit.numerics.inverse.posterior.error_bars import (
    ErrorBars,
    laplace,
    linearisation_error,
    owed_to_geometry,
    quantities,
)
from polyeit.numerics.inverse.posterior.sampling import Chains, sample
from polyeit.numerics.inverse.posterior.widening import widening
from polyeit.numerics.inverse.priors.gaussian import log_range_of
from polyeit.numerics.inverse.reference import Reference
from polyeit.numerics.inverse.series import follow
from polyeit.numerics.measurement.recording import Recording


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A frame's error bars, which are shared by the frames that take a linear step from it.

    inherited: (N, k), a factor of the covariance of y that the frame's own posterior leaves out.
    It comes from a reference, from a geometry fitted earlier, and from the model's own error.
    widening: (cells,), the least standard deviation of ln σ that is reported, which is empirical.
    change_std: (cells,), the standard deviation of ln σ over the reference's, widened likewise.
    """

    bars: ErrorBars
    inherited: Array
    widening: Array
    change_std: Array


@dataclass(frozen=True, eq=False)
class Image:
    """estimate: what is shown. smooth: the fit before any refit with edges.

    change: (cells,), ln σ over the reference's. size_estimate: the fit that found the body's size.
    """

    estimate: Estimate
    smooth: Estimate
    uncertainty: Uncertainty
    size_estimate: Estimate
    change: Array | None = None
    chains: Chains | None = None

    @property
    def y(self) -> Array:
        return self.estimate.y

    @property
    def bars(self) -> ErrorBars:
        return self.uncertainty.bars

    @property
    def posterior_log_std(self) -> Array:
        labels = self.estimate.labels
        return labels.log_std if labels else self.bars.std["conductivity"]

    @property
    def log_std(self) -> Array:
        return np.maximum(self.posterior_log_std, self.uncertainty.widening)

    def sampled(self, count: int, rng: np.random.Generator, report: Report) -> "Image":
        """The same image with error bars from at least `count` draws of the posterior."""
        chains, inherited = sample(self.smooth, count, rng, report), self.uncertainty.inherited
        draws = self.smooth.real(chains.xi.reshape(-1, chains.xi.shape[-1]))
        draws += rng.standard_normal((len(draws), inherited.shape[1])) @ inherited.T
        bars = ErrorBars.sampled(self.smooth.setup, draws, self.y)
        return replace(self, uncertainty=replace(self.uncertainty, bars=bars), chains=chains)


def images(
    imager: Imager,
    recording: Recording,
    reference: Reference | None,
    rng: np.random.Generator,
    review: Callable[[Estimate, bool], None] = lambda estimate, later: None,
) -> Iterator[tuple[Image | None, list[Finding]]]:
    """Each frame's image, None if it has too few readings, and its warnings.

    review: is called with each full fit before its error bars are made, and with whether that fit
    follows a reference or a first frame.
    """
    setup, base = imager.setup, reference.estimate if reference else None
    inherited = np.zeros((setup.size, 0))
    if base:
        # The blocks that the reference's fit held fixed keep the whole variance of their prior.
        spans = imager.unknowns.spans
        held = (span for name, span in spans.items() if name not in base.fit.prior.blocks)
        inherited = np.hstack([laplace(base), *(imager.factor[:, span] for span in held)])
    shared: WeakKeyDictionary[Estimate, tuple[Uncertainty, dict, list[Finding]]]
    shared, first = WeakKeyDictionary(), None
    for smooth, findings in follow(imager, recording, reference):
        if smooth is None:
            yield None, findings
            continue
        if not smooth.parent:
            review(smooth, bool(base or first))
        estimate = with_edges(imager, smooth, base) if imager.prior_options.has_edges else smooth
        values, blind = quantities(setup, estimate.y), []
        if first is None:
            # Probes are costly, and differ little from frame to frame.
            first, blind = smooth, blind_spots(imager, smooth.readings)
            probed = linearisation_error(smooth, imager.exact, imager.options.probes, rng)
        if smooth.parent:
            found, parents_values, warnings = shared[smooth.parent]
            found = replace(found, bars=found.bars.moved(parents_values, values))
        else:
            found = _uncertainty(imager, estimate, laplace(smooth), probed, inherited, base)
            warnings = diagnose(imager, estimate, referenced=bool(base))
            shared[smooth] = found, values, warnings
        if smooth is first and not base and recording.frame_count > 1:
            inherited = owed_to_geometry(setup, laplace(first))
        change = _logs(estimate) - _logs(base) if base else None
        yield Image(estimate, smooth, found, base or first, change), [*findings, *warnings, *blind]


def _uncertainty(
    imager: Imager,
    estimate: Estimate,
    posterior: Array,
    probed: Array,
    inherited: Array,
    base: Estimate | None,
) -> Uncertainty:
    """posterior, probed, inherited: factors (N, k) of three independent parts of the covariance."""
    setup, own = imager.setup, np.hstack([posterior, probed])
    bars = ErrorBars.normal(setup, estimate.y, np.hstack([own, inherited]), imager.factor)
    if estimate.device_phase:
        # The body's own common phase was removed with the device's, so it is taken as uniform
        # over the phases that a body can have.
        bars.std["phase"] = np.hypot(bars.std["phase"], BODILY_PHASES[1] / np.sqrt(3))

    def widened(logs: Array) -> Array:
        return widening(setup, logs.real) * imager.unknowns.learns

    change = log_range_of(setup) * np.linalg.norm(own[setup.groups["conductivity"]].real, axis=1)
    if base:
        change = estimate.labels.log_std if estimate.labels else change
        change = np.maximum(change, widened(_logs(estimate) - _logs(base)))
    return Uncertainty(bars, np.hstack([probed, inherited]), widened(_logs(estimate)), change)


def _logs(estimate: Estimate) -> Array:
    """ln σ by cell, up to a constant of the settings."""
    return log_range_of(estimate.setup) * estimate.y[estimate.setup.groups["conductivity"]]
