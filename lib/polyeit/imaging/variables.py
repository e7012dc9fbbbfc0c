"""An image as named arrays in the user's frame, and as an xarray Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.body import Frame
from polyeit.numerics.inverse.images import Image
from polyeit.numerics.inverse.posterior.error_bars import PROBABILITY, quantities

Values = dict[str, Any]

VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "conductivity": (("cell",), "mS/cm", "most probable conductivity"),
    "log_std": (("cell",), "1", "standard deviation of ln(conductivity), empirically widened"),
    "posterior_log_std": (("cell",), "1", "the posterior's standard deviation of ln(conductivity)"),
    "label": (("cell",), "1", "0 background, 1 resistive, 2 conductive"),
    "label_probability": (("cell",), "1", "probability that the label is right"),
    "change": (("cell",), "mS/cm", "conductivity less that of the reference"),
    "log_change": (("cell",), "1", "natural log of conductivity over that of the reference"),
    "log_change_std": (("cell",), "1", "standard deviation of log_change"),
    "phase": (("cell",), "rad", "argument of the admittivity, whose real part is conductivity"),
    "phase_std": (("cell",), "rad", "standard deviation of phase"),
    "phase_change": (("cell",), "rad", "phase less that of the reference"),
    "contact_phase": (("electrode",), "rad", "argument of the contact impedance"),
    "measured_imag": (("reading",), "V", "imaginary part of the voltage as fitted"),
    "predicted_imag": (("reading",), "V", "imaginary part of the voltage by the model"),
    "x": (("cell",), "cm", "centre of the cell"),
    "y": (("cell",), "cm", "centre of the cell"),
    "area": (("cell",), "cm^2", "area of the cell"),
    "z": (("cell",), "cm", "centre of the cell, above the floor"),
    "volume": (("cell",), "cm^3", "volume of the cell"),
    "contact_impedance": (("electrode",), "kohm cm^2", "contact impedance"),
    "electrode_x": (("electrode",), "cm", "centre of the electrode"),
    "electrode_y": (("electrode",), "cm", "centre of the electrode"),
    "electrode_z": (("electrode",), "cm", "centre of the electrode, above the floor"),
    "electrode_angle": (("electrode",), "degree", "of its centre, counter-clockwise from +x"),
    "boundary_x": (("point",), "cm", "outline"),
    "boundary_y": (("point",), "cm", "outline"),
    "radius": (("point",), "cm", "distance of the outline from its centre"),
    "circumference": ((), "cm", "length of the outline"),
    "measured": (("reading",), "V", "voltage as fitted; NaN if left out"),
    "predicted": (("reading",), "V", "voltage by the model"),
    "misfit": ((), "1", "norm of the residual over that of the readings"),
    "iterations": ((), "1", "evaluations of the forward model"),
    "parameters": (("parameter",), "1", "fitted parameter vector y, as Model takes it"),
    "conductivity_mean": (("cell",), "mS/cm", "geometric mean of the draws"),
    "node_position": (("node", "axis"), "cm", "node of the mesh, as fitted"),
}
_GIVEN_MESH = {
    "given_node_position": (("node", "axis"), "cm", "node of the mesh, as given"),
    "element_nodes": (("element", "corner"), "1", "nodes of the element, counted from 0"),
    "element_cell": (("element",), "1", "cell of the element, counted from 0"),
    "face_nodes": (("face", "face_corner"), "1", "nodes of the boundary face, counted from 0"),
    "face_electrode": (("face",), "1", "number of the electrode on the face, or 0"),
}
VARIABLES |= _GIVEN_MESH
_PLACES = [f"electrode_{axis}" for axis in ("x", "y", "z", "angle")]
for _name in ("contact_impedance", *_PLACES, "radius", "circumference"):
    for _end in ("low", "high"):
        _meaning = f"{_end} end of the {PROBABILITY:.0%} interval of {_name}"
        VARIABLES[f"{_name}_{_end}"] = (*VARIABLES[_name][:2], _meaning)
for _name in ("conductivity", "contact_impedance", "radius", "circumference"):
    _axes, _units, _ = VARIABLES[_name]
    VARIABLES[f"{_name}_draws"] = (("chain", "draw", *_axes), _units, f"posterior draws of {_name}")


def materials(conductivity: Array, contacts: Array) -> Values:
    """From admittivities (cells,) and contact impedances (M,), which may be complex."""
    values = {"conductivity": conductivity.real, "contact_impedance": np.abs(contacts)}
    phases = {"phase": conductivity, "contact_phase": contacts}
    return values | {name: np.angle(of) for name, of in phases.items() if np.iscomplexobj(of)}


def contents(image: Image) -> Values:
    """What differs from frame to frame even when the geometry does not."""
    estimate, bars = image.estimate, image.bars
    conductivity, contacts = estimate.setup.material_values(image.y)
    voltages = np.full((2, len(estimate.readings.used)), np.nan, conductivity.dtype)
    voltages[:, estimate.readings.used] = estimate.readings.voltages, estimate.predicted
    values = materials(conductivity, contacts) | {
        "log_std": image.log_std,
        "posterior_log_std": image.posterior_log_std,
        "contact_impedance_low": np.exp(bars.low["contacts"]),
        "contact_impedance_high": np.exp(bars.high["contacts"]),
        "measured": voltages[0].real,
        "predicted": voltages[1].real,
        "misfit": estimate.misfit,
        "iterations": estimate.fit.evaluations,
        "parameters": image.y,
    }
    if phases := np.iscomplexobj(conductivity):
        values["phase_std"] = bars.std["phase"]
        values["measured_imag"], values["predicted_imag"] = voltages.imag + 0 * voltages.real
    if estimate.labels is not None:
        values["label"] = estimate.labels.label.astype(np.int8)
        values["label_probability"] = estimate.labels.probability
    if image.change is not None:
        values["log_change"], values["log_change_std"] = (
            image.change.real,
            image.uncertainty.change_std,
        )
        values["change"] = (-conductivity * np.expm1(-image.change)).real
        values |= {"phase_change": image.change.imag} if phases else {}
    return values


def geometry(image: Image, frame: Frame) -> Values:
    """The body's places, and the intervals of those that have them."""
    setup, bars = image.estimate.setup, image.bars
    return setup.places(image.y, frame) | setup.intervals(image.y, frame, bars.low, bars.high)


def draws(image: Image) -> Values:
    if not image.chains:
        return {}
    shown = image.smooth.real(image.chains.xi)
    found = quantities(image.smooth.setup, shown)
    logs = found["conductivity"] + np.log(np.cos(found.get("phase", 0)))
    values = {
        "conductivity_mean": np.exp(logs.mean(axis=(0, 1))),
        "conductivity_draws": np.exp(logs, dtype=np.float32),
        "contact_impedance_draws": np.exp(found["contacts"], dtype=np.float32),
    }
    if "outline" in found:
        values["radius_draws"] = found["outline"].astype(np.float32)
        values["circumference_draws"] = found["circumference"]
    return values


def blank(values: Values) -> Values:
    """The values of a frame that could not be imaged: NaN, or 0 for whole numbers."""
    return {
        name: np.full_like(value, np.nan if np.asarray(value).dtype.kind == "f" else 0)
        for name, value in values.items()
    }


def as_dataset(values: Values, leading: tuple[str, ...] = ()) -> xr.Dataset:
    described = {}
    for name, value in values.items():
        axes, units, meaning = VARIABLES[name]
        described[name] = (leading + axes, value, {"units": units, "long_name": meaning})
    dataset = xr.Dataset(described)
    if "electrode" in dataset.dims:
        dataset.coords["electrode"] = 1 + np.arange(dataset.sizes["electrode"])
    return dataset


def as_series(frames: Sequence[Values], first: int) -> xr.Dataset:
    """Consecutive frames, numbered from `first`."""
    changing = [name for name in frames[0] if name not in (*_GIVEN_MESH, "parameters")]
    stacked = {name: np.array([f[name] for f in frames]) for name in changing}
    numbers = first + np.arange(len(frames))
    return as_dataset(stacked, ("frame",)).assign_coords(frame=numbers)
