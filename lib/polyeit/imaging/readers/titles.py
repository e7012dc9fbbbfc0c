"""What the lines of words round a table state. They may name a patient, so are never repeated.

A title is prose, so a value counts only where its label, or the lack of any other, makes it plain.
"""

import re
from collections.abc import Iterable

from polyeit.imaging.readers.assemble import Raw
from polyeit.imaging.readers.columns import ASIDE, DRIVE, PAIR
from polyeit.imaging.readers.options import DataOptions
from polyeit.imaging.readers.quantities import (
    COUNTS,
    DIGITS,
    SCALED,
    UNITS,
    Unit,
    number,
    only_unit,
    peak_in,
    plain,
)
from polyeit.numerics.common import InputError

_TURN = f"{DRIVE}|electrode|source"
_VALUE = r"\d[\d.e+-]*"
_CURRENT = rf"\b({DRIVE}|currents|amplitude|i|i ?(exc|inj|drive))\b"
_READINGS = r"\b(units?|volt\w*|potentials?|values?|readings?|data|output|signals?|[mu]?v|[uxy])\b"
_MOST_MILLIAMPS = 10  # that a device drives; a larger current without a label is something else's

_STATEMENT = re.compile(
    rf"(?P<before>.*?)(?:(?P<value>{_VALUE}) )?\b(?P<unit>{'|'.join(UNITS)})\b"
    rf"(?P<peak> rms| pp| peak)?(?(value)|(?: (?:is |(?={_VALUE}$))(?P<late>{_VALUE}))?)"
    r"(?P<after> (max|range|limit|supply|fuse|div|noise)\b|(?<=ohm) (c?m|s|sq\w*)\b)?"
)
# A lone letter is a unit only after such a word.
_CUE = re.compile(rf"\b(in|units?|label|voltages?|potentials?|amplitude|[uxy]|{DRIVE}|i)( is)? $")
# Words that make the quantity just after them something other than the readings' or the drive's.
_EXPLAINED = re.compile(
    rf"({ASIDE.pattern}|\b(rate|fps|sampl\w+|filter|v?ref\w*|vcc|mains|notch|clock|bandwidth|"
    r"contact|shunt|leakage|bias|maximum|resolution|accuracy|offsets|fuse|led|pump|resistor)\b)"
    r"( (current|voltage|frequency|impedance|resistance|level|floor)s?)?( (in|is|of|at))* $"
)
_GAIN = r"gains?|pga|scaling|multipl(y|ie[dr])|divided?|attenuation|amplifi(cation|ed)"
_FACTOR = re.compile(
    rf"(\b({_GAIN}|(scale|correction|calibration|conversion) factor)"
    rf"|(^|{_READINGS} )(factor|scale))"
    r"(( [a-z]+){0,3} (is|of|by|to|x)| in v v| factor| setting| was)? "
    rf"(?!1\b(?!\.|e| is)){_VALUE}(?![\d.])(?! ([ckm]?[mg]|h|min|s|k?hz)\b)"
    rf"|\b(\d+ x|x \d+) ({_GAIN}|scale|amplifier|probe)"
    rf"|\b(units?|lsb|count) (is |of )?{_VALUE} \w?(v|ohm|m)\b"
)
# A fraction, a range, or what may be thousands in groups.
_UNCLEAR = r"(?<![\d:/.-])([1-9]\d{0,2}[,' \xa0\u202f]\d{3}|\d/\d|[¼½¾]|\d(-| to )\d+) ?"
_UNCLEAR_BY_KIND = {"current": _UNCLEAR + "[mμµu]?A", "frequency": _UNCLEAR + "k?Hz"}
_NAMED_UNIT = re.compile(r"(?i)units?(?:[ _]label)? *[:=\t,;]\s*([^\d\t,;]+)$")
# In "Trial 3, mV" the unit may be that of the readings, or of the number.
_STRAY = re.compile(r"\b(trial|run|frame|test|experiment|sample|measurement|tank|no) (is )?$")
_PROSE = {
    # Dates, percentages and the sizes of things.
    r"\b\d{4}([-/.])\d\d?\1\d\d?\b|\b\d\d?([-/.])\d\d?\2\d{4}\b": "date",
    r"\d[\d.,]* ?(%|percent\b)": "share",
    r"(?<=\d)( ?[cm]?m) ?[x×*] ?(?=\d)": r"\1 by ",
    # A tolerance, whose unit is the value's if that has none.
    r"(?<=\d)( ?[^\W\d]+)? ?(?:±|\+/?-) ?(?:share|[\d.]+\)?(?(1)(?: ?[^\W\d]{1,3}\b)?))": r"\1",
    # An article, and a name.
    r"(?<![\d.] )\ba (?=[^\W\d])|(?<![\d(\[] )(?<!in )\bOhm(?='s| [A-Z][a-z])": "the ",
}
# Sodium, Massachusetts and ultraviolet are no units, unless a label comes before them.
_NAMESAKE = re.compile(r"\b(Na|NA|M[Aa]|UA|[UNP]V)\b")
_CLAUSE = re.compile(r"[,;|]\s*(?=[^\W\d]{4}|I\b)|(?<=[^\W\d])[,;] (?=[\d.]+ ?[^\W\d])|\. ")


def _words(line: str) -> str:
    """Plain words and numbers. A colon before a number becomes "is", and a bracket "in"."""
    marked = re.sub(r"[:=](?=[\s,;|]*\d)", " is ", re.sub(r"[(\[]", " in ", line))
    pieces = re.split(rf"((?<![\d.])(?<!\d,)(?!,){DIGITS})", marked.replace("_", " "))
    words = (f"{number(p):g}" if k % 2 else plain(p) for k, p in enumerate(pieces))
    return " ".join(filter(None, words))


class Titles:
    """units: those that stand alone. quantities: those with a value, unless a range or the like.

    scaled: whether a gain is stated. foreign: whether something is called a unit, but is unknown.
    drives: the first electrode of each pair or drive that is named.
    """

    def __init__(self, lines: Iterable[str]) -> None:
        self.units: set[Unit] = set()
        self.quantities: set[tuple[float, Unit]] = set()
        self.peaks: dict[str, float | None] = {}
        self.scaled = self.foreign = self.counts = self._doubtful = self._stray = False
        self.drives: list[int] = []
        self._mentions: dict[str, None] = {}
        for line in lines:
            self.add(line)

    def add(self, line: str) -> None:
        line = line.strip()[:500]
        firsts = PAIR.findall(line) or re.findall(
            rf"\b(?:{_TURN})(?: [a-z]+)? (\d\d?)\b", _words(line)
        )
        self.drives += map(int, firsts)
        if named := _NAMED_UNIT.search(line):
            name = plain(f"of {named[1]}").split()[1:]
            self.counts |= (counts := bool(COUNTS.search(" ".join(name))))
            if name[:1] == ["si"]:  # readings are taken to be in volts, but lengths in cm
                self.units.add(UNITS["m"])
            elif not (counts or UNITS.keys() & name or re.search(r"\b\w?icu\b", " ".join(name))):
                self.foreign = True
        self.foreign |= bool(
            re.search(
                r"(^|\btrans(fer )?)(impedance|resistance)s?$|apparent resistivit", _words(line)
            )
        )
        for prose, word in _PROSE.items():
            line = re.sub(prose, word, line)
        for clause in _CLAUSE.split(line):
            self._add_clause(clause)

    def _add_clause(self, clause: str) -> None:
        label = rf"({_CURRENT}|\bunits?\b|{_READINGS} in)( is| in| of)?( {_VALUE})?$"
        clause = _NAMESAKE.sub(
            lambda word: word[0] if re.search(label, _words(clause[: word.start()])) else "name",
            clause,
        )
        text = _words(clause)
        for found in _STATEMENT.finditer(text):
            self._add_statement(found, clause)
        if bare := re.search(
            rf"^(({DRIVE}|source|\w+ed) )?current( is)? (?P<value>{_VALUE})$", text
        ):
            self.quantities.add((float(bare["value"]), Unit("current", "A", "", 1.0)))
        unitless = r"\b(current( level| value| rms| peak)?|amplitude|i) is \d+\.\d+$"
        self._doubtful |= bool(re.search(unitless, text))
        if (factor := SCALED.search(clause)) and not ASIDE.search(text):
            others = re.search(r"[^\W\d]{4}", SCALED.sub("", clause))
            bracketed = re.search(r"[(\[] ?$", clause[: factor.start()])
            self.scaled |= bool(not others or bracketed or re.search(_READINGS, text))
        self.scaled |= bool(_FACTOR.search(text))

    def _add_statement(self, found: re.Match[str], clause: str) -> None:
        """A unit, with any value, and the words since the last unit."""
        unit, before = UNITS[found["unit"]], found["before"]
        value, cued = float(found["value"] or found["late"] or 0), _CUE.search(before)
        if len(unit.symbol) == 1 and not (cued or 0 < value < 0.1):
            return
        labelled = re.search(_CURRENT, found.string) or (value and re.search(r"(^|\bat )$", before))
        if unit.symbol == "A" and not (value or labelled or "unit" in found.string):
            return
        self._mentions[f"{value:g} " * bool(value) + unit.symbol] = None
        if found["after"] or _EXPLAINED.search(before):
            return
        if peak := peak_in(found[0]):
            self.peaks[unit.kind] = peak
        if unit.kind in _UNCLEAR_BY_KIND and re.search(_UNCLEAR_BY_KIND[unit.kind], clause):
            self._doubtful |= unit.kind == "current"
        elif not value:
            self.units.add(unit)
        elif unit.kind == "voltage":
            parted = re.search(r"\d ?[,;|] ?[^\W\d]", clause) and not found["late"]
            self._stray |= unit.symbol != "V" and bool(parted or _STRAY.search(before))
        elif unit.kind != "current" or labelled or value * unit.size <= _MOST_MILLIAMPS:
            self.quantities.add((value, unit))

    def __str__(self) -> str:
        """A sentence to follow the note that names the lines."""
        return f" The text mentions {', '.join([*self._mentions][:8])}." if self._mentions else ""

    def values(self, kind: str) -> set[float]:
        return {round(v * unit.size, 12) for v, unit in self.quantities if unit.kind == kind}

    def voltage_unit(self, options: DataOptions) -> str | None:
        unit = only_unit(self.units, "voltage", options.voltage_unit)
        if (self.foreign or self._stray) and not (unit or options.voltage_unit or options.gain):
            raise InputError(
                "its text names a unit that is not known, or may not be that of the readings; "
                "set data.voltage_unit, and data.gain for any factor"
            )
        return unit

    def applied(self, raw: Raw, options: DataOptions) -> Raw:
        """With the current and frequency that are stated, if the readings have none."""
        unit = only_unit(self.units, "current", options.current_unit)
        currents = sorted((v, u.symbol) for v, u in self.quantities if u.kind == "current")
        if raw.has_amplitude:
            raw.current_unit = raw.current_unit or unit
        elif len(self.values("current")) == 1 and not options.current:
            raw = raw.driven_by(currents[0][0], currents[0][1] or unit)
            amount = f"{currents[0][0]:g} {raw.current_unit or ''}".strip()
            raw.notes.append(f"The current is {amount}, as a title says.")
        elif (currents or self._doubtful) and not options.current:
            raise InputError(
                "its text speaks of a current, but gives no one value; set data.current"
            )
        raw.calibrated &= not self.counts
        if self.scaled and raw.calibrated and not options.gain:
            raise InputError(
                "it states a gain or scale; set data.gain to what the readings should be divided "
                "by, which is 1 if they are already corrected"
            )
        if not raw.frequency and len(tones := self.values("frequency")) == 1:
            raw.frequency = tones.pop()
        return raw
