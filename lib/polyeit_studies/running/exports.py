"""A study's figures as PDF and its tables as CSV, for use in a paper."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 200  # a page-wide figure of 9 inches then has 300 dpi when it is printed 6 inches wide
_DENSE = 5000  # corners, which take about the room of one panel's pixels
# Where the decimal mark is a comma, a spreadsheet starts a new cell at each semicolon.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])")


def pdf(figure: "Figure") -> bytes:
    """Of a figure that has been drawn. Text and lines are vectors, and dense meshes are pixels."""
    from matplotlib import rc_context

    meshes = [mesh for ax in figure.axes for mesh in ax.collections if not mesh.get_rasterized()]
    dense = [mesh for mesh in meshes if sum(map(len, mesh.get_paths() or ())) > _DENSE]
    document, layout = io.BytesIO(), figure.get_layout_engine()
    try:
        for mesh in dense:
            mesh.set_rasterized(True)
        # Laying it out again would double the time. Journals refuse the default Type 3 fonts.
        with rc_context({"pdf.fonttype": 42, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
            figure.savefig(document, format="pdf", dpi=_DPI, metadata={"CreationDate": None})
    finally:
        figure.set_layout_engine(layout)
        for mesh in dense:
            mesh.set_rasterized(False)
    return document.getvalue()


def spreadsheet(rows: Sequence[Mapping[str, Any]]) -> str:
    """CSV with every digit of each number, and two columns for an interval."""
    cells = [dict(c for pair in row.items() for c in _columns(*pair)) for row in rows]
    headings = list(dict.fromkeys(heading for row in cells for heading in row))
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_value, headings))
    writer.writerows([_value(row.get(heading)) for heading in headings] for row in cells)
    return "\ufeff" + text.getvalue()  # Excel needs this mark to read UTF-8


def _columns(heading: str, value: Any) -> list[tuple[str, Any]]:
    match value:
        case [Real() as low, Real() as high]:
            return [(f"{heading}, low", low), (f"{heading}, high", high)]
    return [(heading, value)]


def _value(value: Any) -> str | float:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return "" if value is None else _FORMULA.sub(r"\1'", str(value))
