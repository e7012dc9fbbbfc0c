"""The Python interface: measurements in, an xarray Dataset out."""

import os
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from polyeit.imaging.choices import COMPLEX, Choice, Reconsidered
from polyeit.imaging.inputs import Data, common_centres, located, recording_of
from polyeit.imaging.origins import checksum_of_readings, file_record
from polyeit.imaging.pipeline import Pipeline, check_samples
from polyeit.imaging.progress import progress
from polyeit.imaging.readers.read import split_selector
from polyeit.imaging.result_folder import stored_series, writing
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.settings.loader import Overrides, load_settings, settings_files
from polyeit.imaging.summary import provenance
from polyeit.imaging.surrogate import Surrogate
from polyeit.numerics.common import ImpossibleGeometry, InputError, WrongElectrodeCount
from polyeit.numerics.inverse.priors.given import checked_factor
from polyeit.numerics.measurement.recording import Measurement, Recording


def read(
    file: str | Path, *, params: str | Path | None = None, overrides: Overrides = ()
) -> Measurement:
    """The readings in a file or a device's folder, in mA and V, with every frame.

    `voltages` is (readings,) for one frame and (frames, readings) for more. `notes` says what
    was inferred, and `times` and `frequency` are the file's, or None.
    """
    settings = load_settings(params, overrides)
    with progress(description="Reading"):
        return recording_of(file, settings, settings.electrode_count_given).whole()


def reconstruct(
    data: Data,
    *,
    params: str | Path | None = None,
    overrides: Overrides = (),
    surrogate: str | Path | Surrogate | None = None,
    reference: Data | None = None,
    prior_factor: ArrayLike | None = None,
    samples: int = 0,
    out: str | Path | None = None,
) -> xr.Dataset:
    """Image a frame or a series. Read the result's `warnings` attribute before trusting it.

    params: a settings file or the name of a bundled one. overrides: {"electrodes.width": 2.5}.
    surrogate: a Surrogate or the path of its store; without one, the fit uses finite elements.
    reference: calibrates the device and the geometry, and adds the change from it.
    prior_factor: a matrix L (size, n) for a fixed Gaussian prior y = L x, for `Model`'s y.
    samples: draws from the posterior. out: a folder for the tables, the store and the report.
    Raises InputError for a fault in the data or the settings.
    """
    loaded = Reconstructor(
        params=params,
        overrides=overrides,
        surrogate=surrogate,
        reference=reference,
        prior_factor=prior_factor,
    )
    return loaded(data, samples=samples, out=out)


class Reconstructor:
    """`reconstruct` for many inputs: the model is loaded and the reference fitted only once."""

    def __init__(
        self,
        *,
        params: str | Path | None = None,
        overrides: Overrides = (),
        surrogate: str | Path | Surrogate | None = None,
        reference: Data | None = None,
        prior_factor: ArrayLike | None = None,
    ) -> None:
        self._prior_factor = None if prior_factor is None else checked_factor(prior_factor)
        with progress(description="Loading"):
            self.settings, self._surrogate = settings_and_surrogate(params, overrides, surrogate)
            files = settings_files(params, overrides or ())
            self._inputs = {key: [file_record(file, file.name)] for key, (file,) in files.items()}
            self._reference: Recording | None = None
            if reference is not None:
                self._reference = self._read(reference)
                self._inputs["reference"] = [self._record(reference, self._reference)]
        self._reference_data = reference
        self._origins = () if reference is None else source_of(reference, self.settings)[1:]
        self._pipelines: dict[tuple[int, bool, str], Pipeline] = {}
        self._threads = ThreadpoolController()

    def __call__(
        self, data: Data, *, samples: int = 0, out: str | Path | None = None
    ) -> xr.Dataset:
        """Image one input. With `out`, a long series is read from disk as it is asked for."""
        check_samples(samples)
        source, origin = source_of(data, self.settings)
        # The matrices are small, so more threads only get in each other's way.
        with self._threads.limit(limits=1), progress(description=Path(source).name):
            recording = self._read(data)
            if self._reference and _is_complex(self._reference) and recording.has_phase:
                recording = recording if _is_complex(recording) else self._read(data, phases=True)
            inputs = {"data": [self._record(data, recording)], **deepcopy(self._inputs)}
            about, origins = {"source": source, "inputs": inputs}, (origin, *self._origins)
            try:
                pipeline = self._pipeline(recording)
                while True:
                    try:
                        return _run(pipeline, recording, about, origins, samples, out)
                    except Reconsidered as verdict:
                        asked = verdict.choices.get(COMPLEX)
                        if asked and asked.value != _is_complex(recording):
                            recording = self._read(data, asked.value)
                            pipeline = self._pipeline(recording)
                        pipeline = pipeline.revised(verdict.choices)
            except InputError as fault:
                name = data if isinstance(data, str | PathLike) else source
                raise InputError(f"{name}: {fault}") from None

    def _record(self, data: Data, recording: Recording) -> dict[str, Any]:
        if isinstance(data, str | PathLike):
            return file_record(Path(data), source_of(data, self.settings)[0])
        return {"path": None, "sha256": checksum_of_readings(recording)}

    def _read(self, data: Data, phases: bool | None = None) -> Recording:
        count = self.settings.electrode_count_given
        if self._surrogate:
            count = count or self._surrogate.setup.electrodes
        try:
            return recording_of(data, self.settings, count, phases, self._reference)
        except WrongElectrodeCount as fault:
            if self._surrogate and count == self._surrogate.setup.electrodes:
                raise InputError(f"{fault}; the surrogate is for {count} electrodes") from None
            if self.settings.mesh:
                raise InputError(
                    str(fault).replace("electrodes.count is", "the mesh has")
                ) from None
            raise

    def _pipeline(self, recording: Recording) -> Pipeline:
        """One for each set of electrodes, real or complex. The reference follows the data."""
        electrodes, phases = recording.first.electrodes, _is_complex(recording)
        centres = recording.centres
        if self._reference and self._reference.first.electrodes == electrodes:
            centres = common_centres(centres, self._reference.centres)
        settings = located(self.settings, centres, recording.numbers)
        key = electrodes, phases, repr(settings.electrodes.centres)
        asked = self.settings.conductivity.complex
        if asked and not np.nan_to_num(recording.first.voltages.imag).any():
            raise InputError("its readings have no phase; set conductivity.complex to false")
        if key not in self._pipelines:
            reference, choices = self._reference, {}
            if self._reference_data is not None and reference and _is_complex(reference) != phases:
                reference = self._read(self._reference_data, phases)
            if phases and not asked:
                choices[COMPLEX] = Choice(True, None, changes_default=True)
            self._pipelines[key] = Pipeline(
                settings, electrodes, self._surrogate, reference, choices, self._prior_factor
            )
        return self._pipelines[key]


def _is_complex(recording: Recording) -> bool:
    return bool(np.iscomplexobj(recording.first.voltages))


def _run(
    pipeline: Pipeline,
    recording: Recording,
    about: dict[str, Any],
    origins: tuple[str, ...],
    samples: int,
    out: str | Path | None,
) -> xr.Dataset:
    """about: as in `Pipeline.run`. origins: of the input and of any reference, by `source_of`."""
    if out is None:
        return pipeline.run(recording, about, samples)
    unfinished = provenance(pipeline.settings, pipeline.given.stated)
    # An array has no path, and a file may be written anew, so the readings identify the work too.
    read = (each.first.voltages.tobytes().hex() for each in (recording, pipeline.reference) if each)
    with writing(Path(out), unfinished, *origins, *read) as writer:
        result = pipeline.run(recording, about, samples, writer)
        with progress(description="writing"):
            writer.finish(result)
            _report(writer.folder, result)
    return stored_series(Path(out)) if "frame" in result.dims else result


def settings_and_surrogate(
    params: str | Path | None, overrides: Overrides, surrogate: str | Path | Surrogate | None
) -> tuple[Settings, Surrogate | None]:
    """The settings, laid over those of a stored surrogate, and that surrogate."""
    if not isinstance(params, str | PathLike | None):
        raise InputError("params is a file or a bundled name; give single settings as overrides")
    if not surrogate:
        return load_settings(params, overrides or ()), None
    opened = surrogate if isinstance(surrogate, Surrogate) else Surrogate.open(surrogate)
    try:
        return _laid_over(opened.stated, params, overrides or ()), opened
    except ImpossibleGeometry as fault:
        raise InputError(f"the settings do not suit the surrogate: {fault}") from None


def _laid_over(stored: dict[str, Any], params: str | Path | None, overrides: Overrides) -> Settings:
    """What a study said of its own body's size and flatness is not imposed on another body."""
    own, settings = load_settings(base=stored), load_settings(params, overrides, stored)
    boundary, (low, high) = settings.boundary, own.boundary.radius
    resized = boundary.outline != own.boundary.outline
    if tape := boundary.circumference:
        nominal = own.setup.outputs(np.zeros(own.setup.size))["circumference"]
        resized |= low < high and not low <= tape / nominal * (low + high) / 2 <= high
    unsaid = ["boundary.radius"] * resized
    if not own.is_solid and (resized or settings.setup != own.setup):
        unsaid.append("boundary.height")
    return load_settings(params, overrides, {k: v for k, v in stored.items() if k not in unsaid})


def _report(folder: Path, result: xr.Dataset) -> None:
    # Imported here, so that a caller who wants only numbers never waits for matplotlib.
    from polyeit.imaging.reports.report import write_report

    write_report(folder, result)


def source_of(data: Data, settings: Settings) -> tuple[str, str]:
    """What a result calls its input, and the absolute path that tells it from a namesake.

    Results are shared, so the first holds no folder outside the working one.
    """
    if not isinstance(data, str | PathLike):
        return "the array", "the array"
    file, variable = split_selector(Path(data))
    variable = variable or settings.data.variable
    within = file.name and not file.anchor and ".." not in file.parts
    shown = file if within else Path(os.path.normpath(file.absolute())).name
    # A name that is not valid text could not be written into the summary.
    source, origin = (
        (f"{path}:{variable}" if variable else str(path)).encode(errors="backslashreplace").decode()
        for path in (shown, os.path.realpath(file))
    )
    return source, origin
