"""What the name of a column or variable means."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from polyeit.imaging.readers.cells import is_comment, is_data, is_word
from polyeit.imaging.readers.limits import SMALLEST_FRAME
from polyeit.imaging.readers.quantities import (
    COUNTS,
    DIGITS,
    PEAKS,
    SCALED,
    UNITS,
    Unit,
    number,
    peak_in,
    plain,
    unit_of,
    units_in,
)
from polyeit.numerics.common import Array, InputError

QUAD = ("source", "sink", "positive", "negative")
GAIN = "gains?|pga|scale|scaling|factor|multiplier|attenuation|amplification|amplified"
DRIVE = "drive|inj|inject|injection|current|stim|stimulation|exc|excitation|pattern|projection"
ASIDE = re.compile(
    rf"\b(std|stdev|sd|dev|err|error|noise|range|limit|max|offset|snr|supply|battery|{GAIN})\b"
)
"""Words that make a quantity something other than its namesake."""
PAIR = re.compile(r"(?<![\w.:/-])[A-Za-z]?(\d\d?) ?(?:[-–_/]|->) ?[A-Za-z]?\d\d?(?![\w.:/-])")

_DRIVE = rf"(i|c|{DRIVE})"
_SENSE = r"(v|u|p|meas|measure|measurement|sense|voltage)"
_PLUS, _MINUS = r"(\+|p|plus|pos|positive|hi|high|1)", r"(-|n|minus|neg|negative|lo|low|2)"
_ELECTRODES = {
    "source": rf"a|({_DRIVE} )?(source|src)|{_DRIVE} ?{_PLUS}",
    "sink": rf"b|({_DRIVE} )?(sink|snk)|{_DRIVE} ?{_MINUS}",
    "positive": rf"m|positive|pos|plus|{_SENSE} ?{_PLUS}",
    "negative": rf"n|negative|neg|minus|{_SENSE} ?{_MINUS}",
    "drive": rf"({DRIVE}|ab)( pair)?(?<!current)|current pair",
    "measure": r"(meas|measure|measurement|sense|mn)( pair)?|voltage pair",
}
_OHMS = "z|resistance|reactance|impedance|transimpedance"
# In order of precedence: a unit outweighs a word, and a word a single letter.
_ROLES = (
    ("current", "[mun]a"),
    ("voltage", "[kmun]v|[kmu]?ohm"),
    ("frequency", "[km]?hz|freq|frequen[a-z]+"),
    ("frame", "frame"),
    ("time", "time|timestamp|date|datetime"),
    ("current", "currents?|curr?|i|iinj|istim"),
    ("voltage", "voltages?|potentials?|values?|u|v"),
    ("current", "amplitude"),
    ("time", "t|[mu]?s"),
    ("frequency", "f"),
)
_PARTS = {
    "real": "re|real|[uv]r|[uvz]re|inphase",
    "imaginary": "im|imag|imaginary|[uv]i|[uvz]im|reactance|quadrature|q",
    "magnitude": "mag|magnitude|abs|modulus",
    "phase": "phase|angle|arg|phi|theta|deg|rad",
}
_ANGLES = {"deg": "degrees", "rad": "radians", "mrad": "milliradians"}
_FILLER = "electrodes?|elec|el|no|nr|number|index|idx|measured|in|inch|part"
_MANNER = "transfer|mean|avg|raw|ac|dc"
_KNOWN = "|".join(
    [*(words for _, words in _ROLES), *_PARTS.values(), *PEAKS, _OHMS, _MANNER, _FILLER]
)
_KNOWN += "".join(f"|{word}" for word, unit in UNITS.items() if unit.kind != "length")
_UNIT_PLACE = re.compile(r"(?<=[(\[])[^\d)\]]+(?=[)\]])|(?<=[,/]) ?[^\W\d]{1,3}$")
_FREQUENCY = re.compile(
    rf"(?i)(?P<word>freq[a-z]*[ _=:]*(?=\d)|\bf ?= ?)?(?<![\d.,])(?P<value>{DIGITS})[ _]?"
    r"(?P<unit>[km]?hz|k(?![a-z])|(?(word)|(?!)))"
)


class Column(NamedTuple):
    """place: from 0. name: in plain words. stem: those that tell no role, part or unit.

    electrode: one of QUAD, drive or measure. label: the numbers in a name such as E01_E02.
    obscure: whether the name has what seems a unit or a factor, but is not understood.
    """

    place: int
    name: str
    stem: str
    role: str | None
    part: str | None
    electrode: str | None
    label: tuple[int, ...]
    hertz: float | None
    units: tuple[Unit, ...]
    obscure: bool

    @classmethod
    def named(cls, place: int, text: str) -> "Column":
        hertz = None
        if tone := _FREQUENCY.search(text):
            hertz = number(tone["value"]) * UNITS[tone["unit"].lower().rstrip("hz") + "hz"].size
            text = re.sub(r"(?i)\bf(req[a-z]*)?(?![a-z])", " ", text.replace(tone[0], " "))
        text = text.replace("%", " percent") if ASIDE.search(plain(text)) else text
        # Induced polarisation is given as minus the phase.
        text, lagging = re.subn(r"(?i)^\s*(ip(?=[\W_]*(m?rad|deg))|[-−] ?ph(ase|i))", "phase", text)
        words = (name := plain(text)).split()
        digits = tuple(int(word[:9]) for word in words if word.isdecimal())
        stem = " ".join(word for word in words if not re.fullmatch(_KNOWN, word))
        part = _first(_PARTS.items(), words)
        ohms = re.search(rf"\b({_OHMS})\b", name) and not re.search(r"[^\W\d]{2}", stem)
        implied = (part and not stem) or (ohms and name != "z")
        role = _first(_ROLES, words) or ("voltage" if implied else None)
        if ASIDE.search(name) or (digits and role != "voltage"):  # "Frame 2" holds voltages
            role = None
        bare = " ".join(word for word in words if not re.fullmatch(_FILLER, word))
        units = units_in(name) + (UNITS["ohm"],) * bool(ohms)
        units = tuple(u._replace(size=-u.size) for u in units) if lagging else units
        brackets = map(plain, _UNIT_PLACE.findall(text))
        ratio = re.search(
            r"\b[kmun]?v (per )?[mun]a\b|\b[kmun]v (per )?a\b", name
        ) and not ASIDE.search(name)
        obscure = bool(ratio or name == "r" or SCALED.search(text)) or any(
            not (COUNTS.search(inside) or any(re.fullmatch(_KNOWN, w) for w in inside.split()))
            for inside in brackets
            if inside.strip("-+ ")
        )
        label = () if re.search(r"\d[.:]\d", text) and len(digits) != 4 else digits
        electrode = _first(_ELECTRODES.items(), [bare])
        return cls(place, name, stem, role, part, electrode, label, hertz, units, obscure)

    @property
    def title(self) -> str:
        return repr(self.name[:60]) if self.name else f"number {self.place + 1}"

    @property
    def quad(self) -> tuple[int, ...]:
        return self.label if len(self.label) == 4 and max(self.label) < 1000 else ()

    @property
    def is_resistivity(self) -> bool:
        found = re.search(
            r"^(rho ?a?|ρ ?a?|app ?res)\b|\bresistivity\b|\b(ohm|ω) ?c?m\b", self.name
        )
        return bool(found) and not ASIDE.search(self.name)

    def unit(self, kind: str) -> Unit | None:
        return next((unit for unit in self.units if unit.kind == kind), None)

    def measured_in(self, unit: Unit, example: str) -> "Column":
        """This column, whose cells carry a unit as the example does."""
        role = unit.kind if unit.kind not in ("length", "phase") else self.role
        peak = [word for word in plain(example).split() if word in PEAKS and not peak_in(self.name)]
        return self._replace(
            name=" ".join([self.name, *peak]).strip(),
            role=None if ASIDE.search(self.name) else role,
            part="phase" if unit.kind == "phase" else self.part,
            units=(unit,),
            obscure=unit.kind == "length",  # among readings, 5m may mean 5 mV
        )


def renamed(columns: list[Column], given: Sequence[str]) -> list[Column]:
    """With the meanings in data.columns. The header's units and labels still hold."""
    texts = stretched(list(given), len(columns))
    if not texts:
        raise InputError(
            f"data.columns has {len(given)} names, which do not fill {len(columns)} columns"
        )
    found = []
    for old, text in zip(columns, texts, strict=True):
        new = Column.named(old.place, text)
        if new.name in ("skip", "gain", "unit", "index", "valid", "rejected", "err", "k", "rhoa"):
            new = new._replace(role=new.name if new.name in ("skip", "gain") else None)
        elif not (new.role or new.electrode or new.hertz or new.quad) or new.obscure:
            raise InputError(
                f"data.columns has the unknown name {text!r}; use {', '.join(QUAD)}, drive, "
                "measure, voltage, real, imag, magnitude, phase, current, gain, unit, frame, time, "
                "frequency, valid, rejected, err, rhoa, k, index or skip"
            )
        if new.role not in ("skip", None) and not new.units:
            new = new._replace(units=old.units, obscure=old.obscure)
        label = new.label or old.label
        found.append(new._replace(label=label, hertz=new.hertz or old.hertz))
    return found


def stretched(texts: list[str], width: int, header: bool = False) -> list[str] | None:
    """Too few names, with those of the readings repeated. A header needs another name too."""
    columns = [Column.named(*pair) for pair in enumerate(texts)]
    once = [c.place for c in columns if c.electrode or c.role not in (None, "voltage")]
    rest = [c.place for c in columns if c.place not in once and c.name not in ("skip", "index")]
    if header and not (once and len(rest) == 1):
        return None
    # A title may have a comma too, as "Boston, MA" and "Second run, current pattern" do.
    prose = (
        unit_of(texts[k]) or (" " in columns[k].name and not columns[k].role) for k in once + rest
    )
    if header and any(prose):
        return None
    if len(texts) == width or (not once and "index" not in texts and width % len(texts) == 0):
        return texts * (width // len(texts))
    before, after = (rest[0], rest[-1] + 1) if rest else (0, 0)
    times, left = divmod(width - len(texts), after - before or width)
    fits = times > 0 and not left
    return texts[:after] + texts[before:after] * times + texts[after:] if fits else None


def _first(choices: Iterable[tuple[str, str]], words: list[str]) -> str | None:
    return next((key for key, form in choices if any(re.fullmatch(form, w) for w in words)), None)


def best(columns: list[Column], role: str) -> Column | None:
    """The likeliest for a role: voltage_V rather than drive_voltage, negative rather than n."""
    ranks = {
        c: (not c.stem, c.part is None, bool(unit), unit != UNITS["ohm"], len(c.name) > 1)
        for c in columns
        for unit in [c.unit(role)]
        if role in (c.electrode if role in QUAD else c.role,)
        and c.part not in ("imaginary", "phase")
    }
    top = max(ranks.values(), default=None)
    found = [column for column, rank in ranks.items() if rank == top]
    if len(found) > 1 and role not in ("frame", "time"):
        raise InputError(
            f"expected one column named {role}, but found {len(found)}; set data.columns"
        )
    return max(found, key=lambda column: "time" in column.name, default=None)


def pairs(columns: list[Column]) -> list[tuple[Column, Column]]:
    """Real parts with their imaginary ones, or failing that magnitudes with their phases."""
    seen: Counter[str] = Counter()
    groups: dict[tuple[str, int], list[Column]] = {}
    for column in columns:
        seen[column.name] += 1
        groups.setdefault((column.stem, seen[column.name]), []).append(column)
    for first, second in ("real", "imaginary"), ("magnitude", "phase"):
        found: list[tuple[Column, Column]] = []
        for group in groups.values():
            # I beside Q, or an amplitude beside a phase, is no current unless its unit says so.
            group = [c for c in group if not c.unit("current") and "current" not in c.name]
            firsts = [c for c in group if c.part == first] or [
                c for role in ("voltage", None, "current") for c in group
                if c.part is None and c.role == role
            ]  # fmt: skip
            found += zip(firsts[:1], (c for c in group if c.part == second), strict=False)
        if found:
            return found
    return []


def radians_per_unit(
    column: Column, phases: Array, exact: bool, notes: list[str], survey: bool = False
) -> float:
    """Zero for imaginary parts. exact: whether the phases are imaged, not only the real part.

    survey: whether the readings are signed or in ohms, as those of meters that write mrad are.
    """
    if column.part != "phase":
        return 0.0
    unit, phases = column.unit("phase"), phases[np.isfinite(phases)].real
    if not unit and phases.any():
        size = np.abs(phases).max()
        wraps = size < 3.142 or 0 <= phases.min() <= phases.max() < 6.284
        unit = UNITS["rad" if wraps else "deg" if size <= 360 else "mrad"]
        angles = phases * unit.size
        aligned = abs(np.exp(2j * angles).mean()) > 0.98  # about 0.1 rad from one line
        # A half turn stands for a minus sign, and a device shifts all its readings alike.
        turned = np.ptp(angles) > 3 or (not wraps and np.median(np.abs(angles)) > 2.4)
        alike = np.std(angles) < max(0.1 * np.median(np.abs(angles)), np.radians(1))
        shifted = alike and not (wraps or survey)
        shown = size > 360 or shifted or (turned and (aligned or not (wraps or survey)))
        if not (shown or (aligned and not exact)):
            raise InputError(
                "its phases could be in degrees, radians or milliradians; name them phase_deg, "
                "phase_rad or phase_mrad, in the header or in data.columns"
            )
        notes.append(f"The phases are taken to be in {_ANGLES[unit.symbol]}.")
    return unit.size if unit else 1.0


def joined(first: Array, second: Array, radians: float) -> Array:
    return first * np.exp(1j * radians * second) if radians else first + 1j * second


def likely_voltages(columns: list[Column]) -> list[Column]:
    """Those named after their electrodes, or alike in name, or as voltages; or else all."""
    free = [c for c in columns if c.role in (None, "voltage") and not ASIDE.search(c.name)]
    free = [c for c in free if c.part not in ("imaginary", "phase")] or missing("voltage")
    if has_channels(free):
        return [c for c in free if c.quad]
    kinds = [re.sub(r"[\d +-]+", " ", c.name) for c in free]
    kind, count = Counter(kinds).most_common(1)[0]
    if count >= SMALLEST_FRAME:
        return [c for c, own in zip(free, kinds, strict=True) if own == kind]
    return [c for c in free if c.role] or free


def missing(role: str) -> NoReturn:
    raise InputError(f"expected a column named {role} in the header, or in data.columns")


def is_header(cells: list[str]) -> bool:
    """Whether a row names electrodes, by their roles or by their numbers."""
    if sum(map(is_word, cells[:50])) < 3 or is_data(cells):
        return False
    columns = [Column.named(0, cell[:200]) for cell in cells[:50]]
    return has_roles(columns) or has_channels(columns)


def electrodes_among(columns: list[Column]) -> list[Column]:
    """Those that name one of a reading's electrodes; V1 and V2 do not, if a V3 follows."""
    numbered = any(c.name in ("i 3", "v 3") for c in columns)
    if {"a", "b", "m", "n"} <= {c.name for c in columns}:  # a survey's ip and Vp are readings
        columns = [c for c in columns if c.name not in ("ip", "vp")]
    return [c for c in columns if c.electrode in QUAD and not (numbered and c.label)]


def has_roles(columns: list[Column]) -> bool:
    return len({c.electrode for c in electrodes_among(columns)}) >= 3


def has_channels(columns: list[Column]) -> bool:
    return sum(bool(c.quad) for c in columns) >= 4


def only_units(cells: list[str]) -> bool:
    return not is_comment(cells[0]) and all(
        len(plain(c).split()) < 2 and len(plain(c)) < 5 for c in cells
    )
