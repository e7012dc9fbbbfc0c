"""Named arrays from a MAT, npz or JSON file: KIT4, KTC2023, ACT5, EIDORS, or bare frames.

Each array is taken out of `variables` as it is used, and the notes name those that remain.
"""

import re
from itertools import chain, product

import numpy as np

from polyeit.imaging.readers import columns
from polyeit.imaging.readers.assemble import Frames, Raw, finite
from polyeit.imaging.readers.cells import Sheet
from polyeit.imaging.readers.columns import GAIN, PAIR, Column
from polyeit.imaging.readers.layouts import ORDERS, selections
from polyeit.imaging.readers.limits import (
    ELECTRODES,
    MAX_READINGS,
    SMALLEST_FRAME,
    check_electrodes,
    within,
)
from polyeit.imaging.readers.mat_process import UNREAD
from polyeit.imaging.readers.options import Request
from polyeit.imaging.readers.quantities import UNITS, only_unit, unit_of
from polyeit.imaging.readers.table_forms import read_array, read_table
from polyeit.imaging.readers.titles import Titles
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.measurement.patterns import carrying, dipoles, on_drive
from polyeit.numerics.measurement.recording import Measurement

_CURRENTS = ("currentpattern", "inj", "injref")
_MEASURES = ("measpattern", "mpat")
_VOLTAGES = ("uel", "uelref")
_ACT5 = ("current_patterns", "frame_voltage")
_RATES = ("fr", "fps", "framerate", "frame_rate")
_STIMULATION = ("stim_pattern", "meas_pattern", "stimulation")
_LAST_INDEX = re.compile(r"[({]\d+[)}](?=[^({]*$)")
_DATENUMS = 719_529, 767_011  # MATLAB's numbers for the first days of 1970 and 2100

Variables = dict[str, Array]
Names = tuple[str, ...]


def read_variables(variables: Variables, request: Request) -> Raw:
    labels = {str(v.flat[0]) for n, v in variables.items() if v.size and _leaf(n) == "stimulation"}
    numeric = {name: v for name, v in variables.items() if v.dtype.kind in "biufc" and v.size}
    file = _File(_gathered(numeric, request.options.variable), request, _titles(variables, request))
    if objects := ", ".join(n for n, v in variables.items() if v.size == 1 and v.item() == UNREAD):
        fault = f"{objects:.300}. Save them as plain numbers or characters"
        if all(values.size < SMALLEST_FRAME for values in numeric.values()) and not file.named(
            "stim_pattern"
        ):
            raise InputError(f"it has no readings but objects, which are never read: {fault}")
        file.notes.append(f"These variables are objects, which are never read: {fault}.")
    if file.named("stim_pattern"):
        raw = _eidors(file)
        for label in labels & {"mA", "uA"}:
            raw.notes.append(
                f"The stimulation is labelled {label}, but EIDORS computes in A regardless. "
                f"If the currents are in {label}, set data.current_unit."
            )
    elif file.named(*_CURRENTS, *_MEASURES, *_VOLTAGES):
        raw = _every_pattern(file, _CURRENTS, _VOLTAGES, _MEASURES, "mA")
    elif all(map(file.named, _ACT5)):
        raw = _every_pattern(file, _ACT5[:1], _ACT5[1:], (), "A")
    else:
        raw = _bare(file, {name: v for name, v in variables.items() if v.dtype.kind == "U"})
    return file.completed(raw)


def sheet_of_points(variables: Variables, wanted: str | None) -> Sheet:
    """One matrix, or like vectors side by side, below whatever the other variables state."""
    arrays = {n: v.squeeze() for n, v in variables.items() if v.size > 1 and wanted in (None, n)}
    titles = [[f"# {_leaf(n)}: {v.flat[0]}"] for n, v in variables.items() if v.size == 1]
    ranks = [values.ndim for values in arrays.values()]
    if ranks == [2]:
        return Sheet.of([*titles, *([f"# {name}"] for name in arrays), *chain(*arrays.values())])
    if set(ranks) != {1} or len(set(map(len, arrays.values()))) > 1:
        raise InputError(f"name its points as FILE:NAME; it has {', '.join(variables):.300}")
    return Sheet.of([*titles, map(_leaf, arrays), *zip(*arrays.values(), strict=True)])


def _titles(variables: Variables, request: Request) -> Titles:
    """What texts and gains state, as if each were a line above a table."""
    lines = (
        f"{_leaf(name)}: {value}"
        for name, values in variables.items()
        if (values.dtype.kind == "U" and _leaf(name) != "stimulation")
        or re.search(GAIN, _leaf(name))
        for value in dict.fromkeys(values.ravel()[:100].tolist())
    )
    return Titles([*dict.fromkeys(lines), *request.remarks])


def _tick(name: str, times: Array, stated: str | None) -> tuple[str, float]:
    """The unit of a variable's times, and its length in seconds."""
    if unit := _meaning(name).unit("time") or unit_of(stated or ""):
        return unit.symbol, unit.size
    start, step = np.abs(times[0]), np.median(np.diff(times))
    if _leaf(name) == "t_rel" and step >= 1000:  # as EIDORS reads it from a Swisstom file
        return "us", 1e-6
    if _DATENUMS[0] <= start <= _DATENUMS[1] and step < 1000:
        return "days, as MATLAB counts them", 86400
    # A time since 1970 shows its unit by its number of digits.
    unit = UNITS["ns" if start > 1e17 else "us" if start > 1e14 else "ms" if start > 1e11 else "s"]
    return unit.symbol, unit.size


def _bare(file: "_File", texts: Variables) -> Raw:
    """Voltages alone, or as a table with the arrays that give their electrodes and currents."""
    beside = {n: v.squeeze() for n, v in (file.variables | texts).items() if v.size > 1}
    labels = [name for name, values in beside.items() if _are_labels(values)]
    currents = [name for name in beside if _meaning(name).role == "current" and name not in texts]
    large = [name for name, values in file.variables.items() if values.size >= SMALLEST_FRAME]
    voltages = file.voltages([n for n in large if n not in labels + currents] or large).squeeze()
    others = file.beside([n for n in beside if n in labels + currents and n != file.name])
    length = max((max(beside[name].shape) for name in others), default=0)
    arrays = [*(beside[name] for name in others), voltages]
    if voltages.ndim < 3 and all(length in v.shape for v in arrays):
        *sides, readings = (
            v.swapaxes(v.shape.index(length), 0).reshape(length, -1) for v in arrays
        )
        header = [*map(_leaf, others), *[f"voltage {file.unit or ''}"] * readings.shape[1]]
        cells = [[re.sub(r"\.0\b", "", "-".join(map(str, row))) for row in side] for side in sides]
        rows = ([*own, *values] for *own, values in zip(*cells, readings, strict=True))
        file.variables = {n: v for n, v in file.variables.items() if n not in others}
        return read_table(Sheet.of([header, *rows]), None, file.request)
    for name in others:
        if not getattr(file.request.options, key := "order" if name in labels else "current"):
            raise InputError(
                f"its variable {name} may give electrodes or currents, but not for each reading; "
                f"check it, and set data.{key}"
            )
    return read_array(voltages, file.request, file.unit)


def _are_labels(values: Array) -> bool:
    if values.dtype.kind == "U":
        return bool(PAIR.search(values.flat[0]) or re.fullmatch(r"(\D*\d\d?){4}", values.flat[0]))
    whole = values.size <= 4 * MAX_READINGS and np.isin(values, range(ELECTRODES.stop)).all()
    counter = values.ndim == 1 and whole and (np.diff(values.astype(int)) == 1).all()
    return bool(whole and not counter and len(np.unique(values)) >= 4)


def _gathered(variables: Variables, wanted: str | None) -> Variables:
    """The like elements of a cell or struct array, as frames along a last axis."""
    groups: dict[str, Variables] = {}
    for name, values in variables.items():
        alone = _leaf(name) in _STIMULATION or wanted in (name, name.rpartition(".")[0])
        groups.setdefault(name if alone else _LAST_INDEX.sub("", name), {})[name] = values
    gathered = {}
    for name, group in groups.items():
        first, *rest = group.values()
        if _leaf(name) in _CURRENTS + _MEASURES and all(np.array_equal(first, v) for v in rest):
            gathered[name] = first
        elif all(values.shape == first.shape for values in rest):
            gathered[name] = np.stack([v.squeeze() for v in group.values()], -1) if rest else first
        else:
            gathered |= group
    return gathered


def _leaf(name: str) -> str:
    return name.rpartition(".")[2].lower()


def _meaning(name: str) -> Column:
    return Column.named(0, _leaf(name) if _leaf(name) != "i" else "loop")  # not a current


class _File:
    """The variables not yet used, and the name of the voltages once they are chosen."""

    def __init__(self, variables: Variables, request: Request, titles: Titles) -> None:
        self.titles = titles
        self.variables, self.request, self.name = variables, request, ""
        self.notes: list[str] = []
        self.frequency: float | None = None
        self.unit: str | None = None

    def named(self, *leaves: str) -> list[str]:
        return [name for leaf in leaves for name in self.variables if _leaf(name) == leaf]

    def beside(self, names: list[str]) -> list[str]:
        """Those in the voltages' struct, or else those in none."""
        owners = [name.rpartition(".")[0] for name in names]
        owner = own if (own := self.name.rpartition(".")[0]) in owners else ""
        return [name for name, found in zip(names, owners, strict=True) if found == owner]

    def with_role(self, role: str) -> list[str]:
        found = [name for name in self.variables if _meaning(name).role == role]
        return self.beside(found) or found[: len(found) == 1]

    def voltages(self, likely: list[str]) -> Array:
        """The ones that the user named or the only likely ones, whole and at one frequency."""
        meanings = [_meaning(name)._replace(place=i) for i, name in enumerate(likely)]
        pairs = {likely[a.place]: (likely[b.place], b) for a, b in columns.pairs(meanings)}
        others = {name for name, _ in pairs.values()}
        others |= {likely[c.place] for c in meanings if c.role in ("time", "frame", "frequency")}
        self.name = self._choose([name for name in likely if name not in others] or likely)
        values, setting = self.variables.pop(self.name), self.request.options.voltage_unit
        if _leaf(self.name) != "uv":  # as in data_mV; a lone uv is no unit
            self.unit = only_unit([_meaning(self.name).unit("voltage")], "voltage", setting)
        self.unit = self.unit or self.titles.voltage_unit(self.request.options)
        if self.name in pairs and self.variables[pairs[self.name][0]].shape == values.shape:
            name, meaning = pairs[self.name]
            second, exact = finite(self.variables.pop(name)).real, self.request.keep_complex
            radians = columns.radians_per_unit(meaning, second, exact, self.notes)
            values = columns.joined(finite(values), second, radians)
            self.notes.append(f"The {meaning.part} part of {self.name} is {name}.")
        for name in self.with_role("frequency")[:1]:
            scale = (_meaning(name).unit("frequency") or UNITS["hz"]).size
            hertz = scale * finite(self.variables[name]).real.ravel()
            axes = [axis for axis, size in enumerate(values.shape) if size == len(hertz) > 1]
            if (axes or len(hertz) == 1) and (hertz > 0).all():
                self.frequency = self.request.frequency_among(hertz, f"its variable {name}")
                values = values.compress(hertz == self.frequency, axes[-1]) if axes else values
                self.notes.append(f"The frequency is {self.frequency:g} Hz, from {name}.")
                del self.variables[name]
        return values

    def _choose(self, likely: list[str]) -> str:
        listing = f"{', '.join(likely or self.variables) or 'no numbers':.500}"
        if wanted := self.request.options.variable:
            inside = [name for name in likely if name.startswith(f"{wanted}.")]
            if wanted in self.variables or len(inside) == 1:
                return wanted if wanted in self.variables else inside[0]
            raise InputError(f"it has no variable {wanted!r} (data.variable), but {listing}")
        if not likely:
            raise InputError(f"expected voltages that suit its patterns, but it holds {listing}")
        if len(likely) > 1:
            raise InputError(
                f"name the voltages, as FILE:NAME or in data.variable; it has {listing}"
            )
        return likely[0]

    def completed(self, raw: Raw) -> Raw:
        """With the current, times and frame rate that stand beside the voltages."""
        options, variables = self.request.options, self.variables
        currents = [name for name in self.with_role("current") if variables[name].size == 1]
        if len(currents) == 1 and not raw.has_amplitude and not options.current:
            unit = only_unit(_meaning(currents[0]).units, "current", None)
            raw = raw.driven_by(np.abs(variables.pop(currents[0])), unit)
            self.notes.append(f"The current is that of the variable {currents[0]}.")
        for name in [name for name in self.with_role("time") if variables[name].size > 1][:1]:
            times = finite(variables.pop(name)).real.ravel()
            symbol, seconds = _tick(name, times, only_unit(self.titles.units, "time", "any"))
            raw.times = times * seconds
            self.notes.append(f"The times are those of {name}, taken to be in {symbol}.")
        for name in [n for n in self.beside(self.named(*_RATES)) if variables[n].size == 1][:1]:
            raw.rate = abs(finite(variables.pop(name)).item())
            raw.clock = "the file" if raw.times is not None else f"the variable {name}"
        if unused := dict.fromkeys(_LAST_INDEX.sub("", name) for name in variables):
            self.notes.append(f"These variables are not used: {', '.join(unused):.300}.")
        raw.notes += self.notes
        raw.frequency = self.frequency
        return self.titles.applied(raw, options)


def _every_pattern(file: _File, drives: Names, values: Names, senses: Names, amps: str) -> Raw:
    """Every measuring vector under every current pattern; with no `senses`, the potentials."""
    if not all(file.named(*names) for names in (drives, senses) if names):
        raise InputError(
            "expected CurrentPattern, MeasPattern and Uel, or Inj, Mpat and Uel; "
            f"it has {', '.join(file.variables):.500}"
        )
    voltages = file.voltages(file.named(*values))
    found = [file.beside(file.named(*k)) or file.named(*k) for k in (drives, senses) if k]
    if not all(found):
        raise InputError(f"{file.name} holds patterns, not voltages")
    drive, sense = found[0][-1 if _leaf(file.name) == "uelref" else 0], senses and found[1][0]
    currents = file.variables.pop(drive)
    check_electrodes(len(np.atleast_1d(currents)), file.request.electrodes)
    measures = file.variables.pop(sense) if sense else np.eye(len(currents))
    if currents.ndim != 2 or measures.ndim != 2 or len(currents) != len(measures):
        raise InputError(f"expected {drive} and {sense or file.name} to have one row an electrode")
    shape = measures.shape[1], currents.shape[1]
    within(shape[0] * shape[1], MAX_READINGS, "readings a frame")
    if voltages.shape[:2] == shape:
        voltages = voltages.reshape(shape[0] * shape[1], -1, order="F")
    patterns = Measurement.from_patterns(currents, measures, np.empty(shape))
    frames = _frames(file.name, voltages, shape[0] * shape[1])
    unit, how = file.unit or "V", f"measured by {sense}" if sense else "as potentials"
    amps = only_unit(file.titles.units, "current", file.request.options.current_unit) or amps
    note = f"Read {file.name} in {unit}, with the currents {drive} in {amps}, {how}."
    return Raw(patterns.currents, patterns.measures, frames, [note], amps, unit)


def _eidors(file: _File) -> Raw:
    structs: dict[str, list[str]] = {}
    for name in file.named("stim_pattern"):
        structs.setdefault(re.sub(r"(\(\d+\))?\.?\w+$", "", name), []).append(name)
    (struct, (currents, measures)), *others = (
        (struct, _stimulation(file, items)) for struct, items in structs.items()
    )
    for other, patterns in others:
        if not all(map(np.array_equal, patterns, (currents, measures))):
            raise InputError(f"its stimulations {struct} and {other} differ; save only one")
    # A device's frame may hold more readings than the model, which then marks its own.
    masks = [file.variables.pop(name).ravel() != 0 for name in file.named("meas_select")]
    mask = next((m for m in masks if m.sum() == len(currents)), None)
    if guessed := mask is None:
        mask = _undriven(currents, measures)
    suited = [n for n, v in file.variables.items() if {len(currents), len(mask)} & set(v.shape)]
    voltages = file.voltages([name for name in suited if _leaf(name) == "meas"] or suited)
    unit = file.unit or "V"
    notes = [f"Read {file.name} in {unit}, with the EIDORS stimulation {struct} in A."]
    if len(currents) not in voltages.shape[:1] and len(mask) in voltages.shape and not mask.all():
        axis = voltages.shape.index(len(mask))
        kept, rest = (voltages.compress(part, axis) for part in (mask, ~mask))
        # Readings on driven electrodes are blank or large, unless the order is another.
        if guessed and 0 < np.nanmedian(np.abs(rest)) < 2 * np.nanmedian(np.abs(kept)):
            raise InputError(
                f"{file.name} has {len(mask)} values a frame, and its stimulation only "
                f"{len(currents)}; save the meas_select that picks them"
            )
        voltages, how = kept, "The stimulation" if guessed else "meas_select"
        notes.append(f"{how} picks {len(currents)} of each frame's {len(mask)} values.")
    return Raw(currents, measures, _frames(file.name, voltages, len(currents)), notes, "A", unit)


def _undriven(currents: Array, measures: Array) -> Array:
    """A mask of these readings among those of all pairs, if they are the usual undriven ones."""
    count = currents.shape[1]
    ends = (np.flatnonzero(rows[:1]) for rows in (currents, measures))
    skips = (
        [own[1] - own[0] - 1, count + own[0] - own[1] - 1] if len(own) == 2 else [] for own in ends
    )
    for (drive, measure), order in product(product(*skips), ORDERS):
        for every in selections(count, drive, measure, order)[:1]:
            own = dipoles(every[mask := ~on_drive(every)], count)
            if all(map(np.array_equal, map(carrying, own), map(carrying, (currents, measures)))):
                return mask
    return np.ones(len(currents), bool)


def _stimulation(file: _File, names: list[str]) -> tuple[Array, Array]:
    currents, measures, readings, electrodes = [], [], 0, file.request.electrodes
    for name in names:
        partner = name[: -len("stim_pattern")] + "meas_pattern"
        drive, sense = file.variables.pop(name), file.variables.pop(partner, None)
        check_electrodes(drive.size, electrodes)
        electrodes = drive.size
        if sense is None or sense.shape[1:] != (electrodes,):
            raise InputError(f"expected {partner} to have {electrodes} columns")
        within(readings := readings + len(sense), MAX_READINGS, "readings a frame")
        currents.append(np.tile(drive.ravel(), (len(sense), 1)))
        measures.append(sense)
    return np.vstack(currents), np.vstack(measures)


def _frames(name: str, voltages: Array, readings: int) -> Frames:
    """One frame a column, as MATLAB users keep them, unless only the rows have the right length."""
    table = np.atleast_2d(voltages.squeeze())
    if table.ndim != 2 or readings not in table.shape:
        raise InputError(
            f"{name} has shape {voltages.shape}; its patterns give {readings} readings"
        )
    return (table.T if len(table) == readings else table).__iter__
