"""The bodies and the measurements that a study images."""

import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from polyeit.imaging.api import read
from polyeit.imaging.collocating import collocate
from polyeit.imaging.model import Model
from polyeit.imaging.progress import progress
from polyeit.imaging.reports.section import electrodes_of
from polyeit.imaging.settings.loader import load_settings
from polyeit.imaging.simulation import simulate, truth_at
from polyeit.imaging.surrogate import Surrogate
from polyeit.numerics.common import InputError
from polyeit.numerics.forward.elements import finite_elements
from polyeit.numerics.geometry.body import Body, Frame
from polyeit.numerics.geometry.outline import FULL_TURN, advance, arc_length, boundary_points, plane
from polyeit.numerics.inverse.priors.gaussian import draw, prior_factor
from polyeit.numerics.measurement.recording import Measurement
from polyeit_studies.datasets import SETS, data_folder, kit4_cases
from polyeit_studies.phantoms import measure, smooth_phantoms, tank_stand_ins
from polyeit_studies.study import Study

Arguments = dict[str, Any]
"""Those of a public function, by name."""


def smooth_bodies(study: Study) -> dict[str, Arguments]:
    """For `polyeit.simulate`. Every notebook gets the same bodies, with the same noise."""
    return _for_simulate(study, smooth_phantoms(study.setup, study.rng("phantoms")))


def stand_ins(study: Study) -> dict[str, Arguments]:
    if note := study.lacks("kit4"):
        study.warn(f"Simulated stand-ins are imaged in place of KIT4. {note}")
    return _for_simulate(study, tank_stand_ins(study.setup, study.rng("tanks")))


def kit4(study: Study) -> dict[str, Measurement]:
    """The cases at hand. A faulty file gets a warning."""
    found = {}
    for name, file in kit4_cases():
        try:
            found[name] = read(file, params=study.params, overrides=study.overrides)
        except InputError as fault:
            study.warn(f"Left out {fault}")
    if not found:
        raise InputError(f"no file in {data_folder() / 'kit4'} can be read")
    return found


def example(study: Study) -> tuple[Measurement, str, str]:
    """One case, real if the study has any, with its heading and its credit."""
    if study.lacks("kit4") is not None:
        name, body = next(iter(smooth_bodies(study).items()))
        return simulate(**body), f"Simulated data: the {name}", ""
    cases = list(kit4(study).items())
    name, readings = cases[len(cases) // 2]
    return readings, f"Measured data: KIT4 case {name}", f"Data: {SETS['kit4'].credit}"


def untaped(study: Study) -> list[str]:
    """The study's overrides for a simulated body, to which a tape of the real one does not apply.

    The range of the radius may have come from that tape, and must stay the surrogate's.
    """
    if study.settings.boundary.circumference is None:
        return list(study.overrides)
    radius = f"boundary.radius={list(study.setup.section.radius)}"
    return [*study.overrides, "boundary.circumference=null", radius]


def smooth_settings(study: Study) -> Arguments:
    """Overrides for the study's body under the smooth prior, with the default kind of surrogate.

    A study with the paper's prior gets polyeit's defaults for the prior, the noise and the fit.
    """
    own = study.settings
    dropped = {"cluster", "surrogate"} | (
        {"prior", "noise", "fit"} if own.prior.kind == "paper" else set()
    )
    told = own.model_dump(mode="json", exclude=dropped, exclude_unset=True)
    told |= {"prior.kind": "smooth", "boundary.circumference": None}
    if own.boundary.circumference:
        told["boundary.radius"] = study.setup.section.radius  # it may have come from the tape
    return told


def smooth_method(study: Study) -> tuple[Arguments, Surrogate]:
    """Those overrides, and the quadratic from derivatives, as sampling needs."""
    told = smooth_settings(study)
    if study.settings.prior.kind == "smooth" and not study.job.is_papers:
        return told, study.surrogate()
    return told, replace(collocate(Model(overrides=told)), stated={})


def from_prior(
    overrides: Arguments, count: int, rng: np.random.Generator
) -> Iterator[tuple[Measurement, xr.Dataset]]:
    """Bodies drawn from the prior: their readings on the fine mesh, and their truths."""
    settings = load_settings(None, overrides)
    setup = settings.setup
    model, factor = finite_elements(setup), prior_factor(setup, settings.prior)
    noise, redraw = settings.simulated.noise, settings.simulated.seed
    for number in progress(range(count), description="Coverage"):
        y = draw(factor, 1, rng)[0]
        while not setup.admits(y[setup.materials :]):
            y = draw(factor, 1, rng)[0]
        exact, height = model.fine_resistance(y), settings.thickness
        readings = measure(exact, setup.electrodes, rng, height, noise)
        if redraw:  # The first noise is drawn all the same, so that the next body stays as it is.
            other = np.random.default_rng([settings.seed, number, redraw])
            readings = measure(exact, setup.electrodes, other, height, noise)
        yield readings, truth_at(y, settings)


def write_truths(study: Study, truths: dict[str, xr.Dataset]) -> None:
    """Write each of the `smooth_bodies` as `polyeit forward` reads it, which is in the plane."""
    bodies: dict[str, Any] = smooth_phantoms(study.setup, study.rng("phantoms"))
    for name, body in bodies.items() if study.lacks("plane") is None else ():
        starts = advance(
            body.outline,
            np.angle(_frame_of(study).back(electrodes_of(truths[name]))),
            -body.width / 2,
        )
        bumps = [
            {"centre": [centre.real, centre.imag], "std": std, "log_amplitude": amplitude}
            for centre, std, amplitude in body.conductivity.bumps
        ]
        truth = {
            "radius": asdict(body.outline),
            "electrode_start_angles": list(starts.round(4) % (2 * np.pi)),
            "electrode_width": body.width,
            "contact_impedances": list(body.contacts),
            "conductivity": {"background": body.conductivity.background, "bumps": bumps},
            "currents": np.vstack([np.ones(len(starts) - 1), -np.eye(len(starts) - 1)]).tolist(),
        }
        study.write(f"simulated/{name}/truth.json", json.dumps(truth, indent=1))


def width_of(truth: xr.Dataset) -> str:
    """The override for a phantom's electrodes, which are narrowed if they would be crowded."""
    return f"electrodes.width={truth.settings['electrodes']['width']}"


def _frame_of(study: Study) -> Frame:
    """From a phantom's plane to the user's. One near a stated outline must be turned with it."""
    return study.settings.frame if study.settings.boundary.outline else Frame(0.0, False)


def _for_simulate(study: Study, bodies: dict[str, Any]) -> dict[str, Arguments]:
    frame = _frame_of(study)
    rings = 16 if study.settings.is_solid else 32
    noise, redraw = study.settings.simulated.noise, study.settings.simulated.seed

    def arguments(name: str, body: Body, field: Any) -> Arguments:
        # More rings only draw the truth more finely.
        finer = [f"electrodes.width={body.width}", f"conductivity.rings={rings}"]
        return {
            "conductivity": lambda x, y, *z: field(frame.back(x + 1j * y), *z),
            "outline": plane(frame(boundary_points(body.outline, FULL_TURN))),
            "shifts": arc_length(body.outline, study.setup.body().starts, body.starts),
            "contacts": body.contacts,
            "noise": noise,
            "seed": [*study.seed(name), redraw] if redraw else study.seed(name),
            "params": study.params,
            "overrides": [*study.overrides, *finer],
        }

    return {name: arguments(name, body, body.conductivity) for name, body in bodies.items()}
