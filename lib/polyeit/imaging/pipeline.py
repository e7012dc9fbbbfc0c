"""From settings and a recording to a result, frame by frame."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from time import perf_counter
from typing import Any, Protocol

import numpy as np
import xarray as xr

from polyeit.imaging import variables
from polyeit.imaging.calibration import Calibration, calibration_for
from polyeit.imaging.changes import with_changes
from polyeit.imaging.choices import Choices, Review, chosen_values, is_deep, notes_on
from polyeit.imaging.claims import Claims, Scale
from polyeit.imaging.frames import BLOCK
from polyeit.imaging.imagers import imager_for, reduces
from polyeit.imaging.progress import progress
from polyeit.imaging.settings.keys import MOST_SAMPLES, Settings
from polyeit.imaging.summary import figures, provenance
from polyeit.imaging.surrogate import Surrogate
from polyeit.numerics.common import Array, Finding, InputError, jsonable
from polyeit.numerics.geometry.body import Frame
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.imager import BODILY_PHASES, Imager
from polyeit.numerics.inverse.images import Image, images
from polyeit.numerics.measurement.recording import Recording


class Frames(Protocol):
    """Where a series goes, block by block."""

    def append(self, block: xr.Dataset, /) -> None: ...

    def whole(self) -> xr.Dataset: ...


class _Held(list[xr.Dataset]):
    def whole(self) -> xr.Dataset:
        return xr.concat(self, "frame")


@dataclass(eq=False)
class Pipeline:
    """given: the user's settings. surrogate: is used if it is of the body that they describe.

    reference: a recording whose mean frame calibrates the others.
    choices: what the readings have decided of the settings that were not given.
    prior_factor: of a fixed Gaussian prior that replaces the settings' own.
    """

    given: Settings
    electrodes: int
    surrogate: Surrogate | None = None
    reference: Recording | None = None
    choices: Choices = field(default_factory=dict)
    prior_factor: Array | None = None
    _calibration: Calibration | None = None
    _revised: dict[str, "Pipeline"] = field(default_factory=dict)

    @cached_property
    def settings(self) -> Settings:
        return self.given.with_electrode_count(self.electrodes).with_values(
            chosen_values(self.choices)
        )

    @cached_property
    def imager(self) -> Imager:
        suits = self.surrogate and self.surrogate.setup == self.settings.setup
        imager = imager_for(self.settings, self.surrogate if suits else None, self.prior_factor)
        _ = imager.factor  # A faulty prior is refused here, and not blamed on the first frame.
        return imager

    def revised(self, choices: Choices) -> "Pipeline":
        """The pipeline under these choices. Its model is kept for later inputs that make them."""
        key = str({name: c.value for name, c in choices.items() if c.changes_default})
        fresh = Pipeline(
            self.given,
            self.electrodes,
            self.surrogate,
            self.reference,
            prior_factor=self.prior_factor,
        )
        found = self._revised.setdefault(key, fresh)
        found.choices = choices
        if self._calibration and found.settings.setup == self.settings.setup:
            found._calibration = self._calibration
        return found

    def run(
        self,
        recording: Recording,
        about: dict[str, Any],
        samples: int = 0,
        sink: Frames | None = None,
    ) -> xr.Dataset:
        """Image every frame, and sample the last. A series flows into `sink`, or into memory.

        about: the summary's `source` and `inputs`.
        Raises Reconsidered if the readings overrule a default. Run the `revised` pipeline then.
        """
        began, rng = perf_counter(), np.random.default_rng(self.settings.seed)
        count, sink = recording.frame_count, sink or _Held()
        review = Review(self.settings, self.imager, dict(self.choices))
        calibration = self._calibrated(recording, review)
        claims = self._claims(calibration, review.made)

        def reviewed(estimate: Estimate, later: bool) -> None:
            (review.wall if later else review.body)(estimate)

        reference = calibration.reference
        frames = images(self.imager, calibration.applied(recording), reference, rng, reviewed)
        last, found = self._follow(frames, count, sink, claims)
        if samples:
            with progress(total=1, description="Sampling") as bar:
                last = last.sampled(samples, rng, lambda share: bar.update(share - bar.done))
        found += last.chains.warnings if last.chains else []

        values = variables.contents(last) | variables.geometry(last, self._frame)
        values = claims.limit(values | variables.draws(last))
        doubts = [*self.settings.warnings, *recording.warnings, *calibration.warnings]
        doubts += [
            finding.text for finding in calibration.findings if claims.bears(finding)
        ] + found
        notes = [*recording.notes, *calibration.notes, *notes_on(review.made)]
        used = self.surrogate if self.imager.surrogate else None
        summary = {
            **about,
            "model": self._model_name(),
            "surrogate_fingerprint": used.recipe.fingerprint if used else None,
            "warnings": [*dict.fromkeys(doubts)],
            "notes": [*notes, *self._notes(recording, samples)],
            "frames": count,
            "frequency": recording.frequency,
            **figures(self.imager, last, values),
            **claims._asdict(),
            "chosen": {key: {"value": c.value, "nats": c.nats} for key, c in review.made.items()},
            "total_seconds": perf_counter() - began,
            **provenance(self.settings, self.given.stated),
            "complete": True,
        }
        result = claims.label(variables.as_dataset(values)).assign_attrs(jsonable(summary))
        if count == 1:
            return result
        series = _timed(sink.whole(), recording)
        return with_changes(result.drop_vars(series.data_vars).assign(series.data_vars))

    def _follow(
        self,
        frames: Iterator[tuple[Image | None, list[Finding]]],
        count: int,
        sink: Frames,
        claims: Claims,
    ) -> tuple[Image, list[str]]:
        """Pass a series on in blocks. Returns the last image, and the warnings of all."""
        block: list[variables.Values] = []
        tally = _Tally()
        shown = progress(frames, count, "Frames") if count > 1 else frames
        for number, (image, findings) in enumerate(shown, start=1):
            tally.add(number, [finding for finding in findings if claims.bears(finding)])
            if image:
                last, values = image, claims.limit(self._per_frame(image))
            block.append(values if image else variables.blank(values))
            if count > 1 and (len(block) == BLOCK or number == count):
                sink.append(claims.label(variables.as_series(block, number - len(block) + 1)))
                block.clear()
        return last, tally.sentences(count)

    def _notes(self, recording: Recording, samples: int) -> Iterator[str]:
        yield from self.settings.notes
        if self.surrogate and not self.imager.surrogate:
            yield "The surrogate is of another body than this one, so finite elements are used."
        if self.prior_factor is not None:
            yield "The prior is the given prior_factor, and not the one that the settings describe."
        if self.imager.phases:
            yield (
                "Readings do not tell a device's phase from the body's. A median phase of "
                f"{BODILY_PHASES[0]} to {BODILY_PHASES[1]:.2f} radians is taken for the body's."
            )
        if samples and recording.frame_count > 1:
            yield "Only the last frame is sampled."

    def _model_name(self) -> str:
        if self.surrogate and self.imager.surrogate:
            return self.surrogate.described(reduces(self.settings))
        return "finite elements"

    def _per_frame(self, image: Image) -> variables.Values:
        values = variables.contents(image)
        if self.settings.fit.share_geometry is not False:
            return values
        return values | variables.geometry(image, self._frame)

    @cached_property
    def _frame(self) -> Frame:
        return self.settings.frame

    def _calibrated(self, recording: Recording, review: Review) -> Calibration:
        """A given reference is fitted only once for all recordings with the same patterns."""
        if self.settings.noise.volts and not recording.calibrated:
            raise InputError(
                "noise.volts is given, but the readings' unit is unknown; set data.voltage_unit, "
                "or give noise.level instead"
            )
        deep, known = is_deep(self.choices), self._calibration
        if deep and self.reference is None and recording.frame_count == 1:
            raise InputError(
                "a solid explains its readings far better than a plane body does, whose image "
                "would have a false conductive core; give the body's height as boundary.height. "
                "If the body is plane and has such a core, set boundary.height to plane"
            )
        if not (self.reference and known and known.suits(recording)):
            chest = self.settings.subject == "chest"
            known = calibration_for(self.imager, recording, self.reference, deep, chest)
            self._calibration = known
        if known.is_fitted and known.reference:
            review.body(known.reference.estimate)
        return known

    def _claims(self, calibration: Calibration, choices: Choices) -> Claims:
        scale: Scale = "sheet" if self.settings.is_sheet else "absolute"
        scale = "relative" if calibration.factor else scale
        known = calibration.is_fitted and not is_deep(choices)
        return Claims(scale if known else "unknown", not self.settings.boundary.is_sized)


def check_samples(samples: int) -> None:
    if not isinstance(samples, int | np.integer) or not 0 <= samples <= MOST_SAMPLES:
        raise InputError(f"samples is {samples}: it should be from 0 to {MOST_SAMPLES:,}")


class _Tally:
    """One sentence for each kind of warning, however many frames raise it."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[int, str]] = {}
        self._counts: Counter[str] = Counter()

    def add(self, frame: int, findings: list[Finding]) -> None:
        for kind, text in findings:
            self._first.setdefault(kind, (frame, text))
            self._counts[kind] += 1

    def sentences(self, frames: int) -> list[str]:
        found = []
        for kind, (frame, text) in self._first.items():
            others = f" and {self._counts[kind] - 1} more" if self._counts[kind] > 1 else ""
            found.append(f"Frame {frame}{others}: {text}" if frames > 1 else text)
        return found


def _timed(series: xr.Dataset, recording: Recording) -> xr.Dataset:
    if recording.times is None:
        return series
    described = {"units": "s", "long_name": "time from the first frame"}
    return series.assign_coords(time=("frame", recording.times, described))
