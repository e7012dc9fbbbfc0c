"""`polyeit forward`: one body and its currents, from a JSON file to electrode potentials."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, ValidationError

from polyeit.imaging.readers.text import read_text
from polyeit.imaging.settings.body import MOST_ELECTRODES, SMALLEST_ARC
from polyeit.numerics.common import Array, InputError, Section
from polyeit.numerics.forward import plain
from polyeit.numerics.forward.resistance import potentials
from polyeit.numerics.geometry.body import Body
from polyeit.numerics.geometry.mesh import RESOLUTIONS, build_mesh
from polyeit_studies.formulas import Bumps, FourierOutline

Number = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Positive = Annotated[float, Field(strict=True, ge=1e-9, le=1e9)]
# A pattern's currents may miss a zero sum by this share of their sizes, as rounding would.
_IMBALANCE = 1e-4


class _Radius(Section):
    mean: Positive
    cos: tuple[Number, ...] = Field((), max_length=64)
    sin: tuple[Number, ...] = Field((), max_length=64)


class _Bump(Section):
    centre: tuple[Number, Number]
    std: Positive
    log_amplitude: float = Field(strict=True, ge=-20, le=20)


class _Conductivity(Section):
    background: Positive
    bumps: tuple[_Bump, ...] = Field((), max_length=1000)


class _Problem(Section):
    # Every key is required, so a misspelt one is noticed, and the file may carry notes.
    model_config = ConfigDict(extra="ignore")

    radius: _Radius
    electrode_start_angles: tuple[Number, ...] = Field(min_length=2, max_length=MOST_ELECTRODES)
    electrode_width: Positive
    contact_impedances: tuple[Positive, ...]
    conductivity: _Conductivity
    currents: tuple[tuple[Number, ...], ...]


def solve_file(path: Path, mesh_name: str = "paper") -> dict[str, Any]:
    """Mean-free "potentials" (electrodes, patterns) in V, and the number of "unknowns"."""
    text = read_text(path)
    try:
        problem = _Problem.model_validate(json.loads(text, object_pairs_hook=_without_repeats))
        currents = _currents(problem)
        body, order = _body(problem)
        mesh = build_mesh(body.ends, RESOLUTIONS[mesh_name])
        found = potentials(plain.solve(body, mesh), currents[order])
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error)}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    return {"potentials": found[np.argsort(order)].tolist(), "unknowns": plain.unknowns(mesh)}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key.lower() in found:
            raise InputError(f"{key} is given twice; keep one")
        found[key.lower()] = value
    return found


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in first["loc"])
    problem = {
        "missing": "is missing",
        "extra_forbidden": "is not a known key",
        "tuple_type": "should be a list",
        "model_type": "should be an object in braces",
    }.get(first["type"], first["msg"].split(" ", 1)[1].replace(" after validation", ""))
    return f"{place.lstrip('.') or 'the file'} {problem}"


def _currents(problem: _Problem) -> Array:
    electrodes, rows = len(problem.electrode_start_angles), problem.currents
    if len(rows) != electrodes or len({len(row) for row in rows}) != 1 or not rows[0]:
        raise InputError(
            f"currents should have {electrodes} rows of equal length: one row an electrode, "
            "one column a pattern"
        )
    currents = np.array(rows)
    leaking = np.abs(currents.sum(axis=0)) > _IMBALANCE * np.abs(currents).sum(axis=0)
    if leaking.any():
        raise InputError(f"the currents in column {leaking.argmax() + 1} do not sum to zero")
    return currents


def _body(problem: _Problem) -> tuple[Body, Array]:
    """The body, whose electrodes count counter-clockwise, and each one's place in the file."""
    angles, contacts = map(np.array, (problem.electrode_start_angles, problem.contact_impedances))
    if len(contacts) != len(angles):
        raise InputError(f"{len(angles)} electrodes have {len(contacts)} contact_impedances")
    if np.abs(angles).max() > 4 * np.pi:
        raise InputError("electrode_start_angles should be in radians, between −4π and 4π")
    turns = (angles - angles[0]) % (2 * np.pi)
    order = np.argsort(turns)
    radius, conductivity = problem.radius, problem.conductivity
    bumps = tuple((complex(*b.centre), b.std, b.log_amplitude) for b in conductivity.bumps)
    body = Body(
        FourierOutline(radius.mean, radius.cos, radius.sin),
        angles[0] + turns[order],
        problem.electrode_width,
        contacts[order],
        Bumps(conductivity.background, bumps),
    )
    if np.diff(body.ends, append=body.ends[0] + 2 * np.pi).min() < SMALLEST_ARC:
        raise InputError(f"an electrode or a gap spans under {SMALLEST_ARC} radians; widen it")
    return body, order
