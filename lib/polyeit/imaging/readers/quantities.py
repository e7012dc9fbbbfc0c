"""The one parser of numbers and units, for headers, titles, cells, variables and outlines.

pint would take 0.6 s to load, and knows neither `mVrms` nor `VOLTAGE_MV`.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from polyeit.numerics.common import InputError


class Unit(NamedTuple):
    """size: in V or ohms, mA, Hz, s, cm or radians. Ohms are of the kind `voltage`: readings."""

    kind: str
    base: str
    symbol: str
    size: float


_PREFIXES = {"": 1.0, "M": 1e6, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
UNITS = {
    (prefix + base).lower(): Unit(kind, base, prefix + base, size * _PREFIXES[prefix])
    for kind, base, size, prefixes in (
        ("voltage", "V", 1.0, "kmunp"),
        ("voltage", "ohm", 1.0, "kmu"),
        ("current", "A", 1e3, "mun"),
        ("frequency", "Hz", 1.0, "Mk"),
        ("time", "s", 1.0, "mun"),
        ("time", "min", 60.0, ""),
        ("time", "h", 3600.0, ""),
        ("length", "m", 100.0, "cmu"),
        ("length", "inch", 2.54, ""),
        ("length", "ft", 30.48, ""),
        ("phase", "rad", 1.0, "m"),
        ("phase", "deg", 0.017453292519943295, ""),
    )
    for prefix in ("", *prefixes)
}
"""By their symbols in lower case, since headers keep no case. No reading is in megavolts."""

DIGITS = r"(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eEdD][-+−]?\d+)?"
PEAKS = {"rms": 2**0.5, "peak": 1.0, "pp": 0.5}
"""A sine's amplitude, in each measure of its size."""
COUNTS = re.compile(r"\b(counts?|adc|lsb|a u|au|arb|arbitrary)\b")

SCALED = re.compile(
    r"(?i)(?<![a-z])(db[a-z]{0,2}|log10|percent|px|pixels?)(?![a-z])|[(\[]%|\b10 ?\^"
    r"|(?<![\w.])e-\d|(?<![a-z\d])(?<!\d )[x×*] ?10+\b|v ?[×*/] ?10"
    r"|[x×*] ?1e\d|10[⁻²³⁴⁶]|\bg ?[=:][\s,;|]*(?!1\b(?![.,]\d))\d"
    r"|(?<![^\W_])[\d.]+[mμµu]v|[(\[][\de.-]+ \w?v[)\]]"
)
"""A logarithm, a share, or a factor such as x10 or (0.1 mV)."""

_NAMES = "volt|amp|ohm|ω|sec|met|hertz"
_SPELLED = {
    rf"\b(?:(k)ilo|(m)(?:illi|ega)|(c)enti|(n)ano) ?(?=[avs]\b|{_NAMES})": r"\1\2\3\4",
    rf"\b(micro ?|μ ?)(?=[avsm]|{_NAMES})": "u",
    r"\b(k) (?=ohm|ω)": r"\1",
    r"\b([kcmun]?)(?:(v)olt|(a)mp(?:ere)?|(s)ec(?:ond)?|(m)et(?:er|re))s?\b": r"\1\2\3\4\5",
    r"\b([kmu]?)(ohms|ω)\b": r"\1ohm",
    r"^r(?= \w?ohm$)": "resistance",
    r"^x(?= \w?ohm$)": "reactance",
    r"\b([km]?)hertz\b": r"\1hz",
    r"\b(deg|rad|min|h|inch)(ree|ian|ute|our|e)s?\b": r"\1",
    r"\b([kmun]?[av]|[iu])(rms|pp|pk|peak|eff|(?<=v)[ad]c|p(?= p\b)|(?<=[mu][av])p)\b": r"\1 \2",
    r"\b([vui])([mu][va])\b": r"\1 \2",
    r"\b(p p|pk pk|peak (to )?peak)\b": "pp",
    r"\bpk\b|(?<=\b[mu][av] )p\b": "peak",
    r"\beff\b": "rms",
    r"\bin phase\b": "inphase",
    r"\bfeet\b": "ft",
    r"(?<= )in$": "inch",
}
_QUANTITY = re.compile(rf"(?:\w+ ?[=:] ?)?([-+−]?{DIGITS})[^\S\t]*([^\W\d][^\d:]{{0,15}}|°):?")
_PLAIN = str.maketrans(",−dD", ".-ee")


def number(text: str) -> float:
    return float(text.translate(_PLAIN))


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Lower-case words and numbers, without punctuation, and with the symbols of units."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z]|[mu][AV]\b)", " ", text)  # driveCurrent
    # "Voltage M V" is in mV, but "U (V)" and "A B M N V" are in volts.
    text = re.sub(
        r"(?:\b([kmuµμ]) |(?<=[a-z]{3} )([MUm]) |(?<=[a-z]{3}_)(m)_)(?=[AVav]\b)", r"\1\2\3", text
    )
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-").replace("°", " deg")
    text = re.sub(r"(?<![a-z])([mμu]?)v ?(/|[ _]per[ _]) ?\1a\b", " ohm", text)
    text = " ".join(re.findall(r"[^\W\d_]+|\d+|\+|-(?!\w)", text))
    for spelling, symbol in _SPELLED.items():
        text = re.sub(spelling, symbol, text)
    return text


def unit_of(text: str) -> Unit | None:
    """The unit that this text is, as `µV` and `mA rms` are."""
    words = [word for word in plain(f"of {text[:40]}").split()[1:] if word not in PEAKS]
    return UNITS.get(words[0]) if len(words) == 1 else None


def quantity(cell: str) -> tuple[float, Unit] | None:
    """The value and unit of a cell such as `-1.5 mV` or `f=10kHz`."""
    found = _QUANTITY.fullmatch(cell.strip())
    return (number(found[1]), unit) if found and (unit := unit_of(found[2])) else None


def units_in(name: str) -> tuple[Unit, ...]:
    """Those in a plain name. A letter that comes first or before a number is a symbol, as in V1."""
    words = re.findall(r"\w\w+|(?<= )\w\b(?! \d)", name)
    return tuple(UNITS[word] for word in sorted(words, key=len, reverse=True) if word in UNITS)


def peak_in(name: str) -> float | None:
    return next((PEAKS[word] for word in name.split() if word in PEAKS), None)


def only_unit(units: Iterable[Unit | None], kind: str, setting: str | None) -> str | None:
    """The symbol of the one unit of a kind that these are, if any."""
    found = sorted({unit.symbol for unit in units if unit and unit.kind == kind})
    if len(found) > 1 and not setting:
        raise InputError(
            f"expected the {kind}s in one unit, not {' and '.join(found)}; correct the file or "
            f"set data.{kind}_unit"
        )
    return found[0] if len(found) == 1 else None
