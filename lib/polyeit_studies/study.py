"""What a notebook is given: its study, and ways to show computed text, tables and pictures."""

import os
import re
import sys
import zlib
from base64 import b64encode
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from html import escape, unescape
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from polyeit.imaging.offline.store import Store
from polyeit.imaging.owned_files import locked, write_owned
from polyeit.imaging.progress import progress
from polyeit.imaging.settings.loader import Overrides
from polyeit.numerics.common import InputError
from polyeit_studies.running.exports import pdf, spreadsheet
from polyeit_studies.running.inputs import inputs_record
from polyeit_studies.running.pages import render
from polyeit_studies.running.plan import STAGE_VARIABLE, Plan
from polyeit_studies.running.sharing import shared
from polyeit_studies.running.summary import (
    SUMMARY,
    has_settings,
    read_summary,
    start_summary,
    updated_summary,
)

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from polyeit.imaging.model import Model
    from polyeit.imaging.surrogate import Surrogate

_MAKERS = {"collocation": "02_collocation", "surrogate": "02_collocation and then 03_projection"}
_OPENED: list["Study"] = []  # the notebook's own, into whose folder `table` writes


class Study(Plan):
    """A plan, with the means for a notebook to record and show what it finds."""

    def seed(self, label: str) -> list[int]:
        """Of a stream that depends on the study's seed and the label, not on earlier draws."""
        return [self.settings.seed, zlib.crc32(label.encode())]

    def rng(self, label: str) -> np.random.Generator:
        return np.random.default_rng(self.seed(label))

    def model(self) -> "Model":
        """On finite elements. It is collocated on every core, unless the settings say where."""
        from polyeit.imaging.model import Model

        model = Model(self.params, self.overrides)
        model.settings = self.job.settings
        return model

    def surrogate(self) -> "Surrogate":
        """The study's surrogate, without the settings of whichever run built it."""
        from polyeit.imaging.surrogate import Surrogate

        return replace(Surrogate.open(self.current_store("surrogate")), stated={})

    def current_store(self, content: str) -> str:
        """Where the "collocation" or "surrogate" store is, if it is finished and of this study."""
        store = Store(self.store(f"{content}.zarr"), content)
        remedy = f"To make it, run {_MAKERS[content]} with these params, out and overrides."
        try:
            found, wanted = store.finished_recipe(), self.job.recipe
        except InputError as fault:
            raise InputError(f"{str(fault).rstrip('.')}. {remedy}") from None
        fingerprint = found.fingerprint
        # A quadratic along another prior's modes still serves: fits correct what it misses.
        if content == "surrogate" and "pairs" not in (found.design, wanted.design) and found.spread:
            found = replace(found, design=wanted.design, directions=wanted.directions)
        if found.fingerprint != wanted.fingerprint:
            raise InputError(
                f"{store} was made with other settings ({wanted.differences(found)}). {remedy}"
            )
        if has_settings(self.folder, self.settings):
            with updated_summary(self.folder) as summary:
                summary["surrogate_fingerprint"] = fingerprint  # its solves have the same
        return str(store)

    def keep(self, folder: str, results: Mapping[Any, "xr.Dataset"]) -> None:
        """Write each result into the subfolder that its key makes of `folder`, as in "tank/{}"."""
        from polyeit.imaging.result_folder import write_result

        self._take_folder()
        for name, result in results.items():
            source = folder.format(name)
            write_result(self.folder / source, result.assign_attrs(source=source))

    def write(self, name: str, content: str | bytes) -> None:
        """Write a file at this path within the study's folder."""
        self._take_folder()
        write_owned(self.folder / name, content)

    def record(self, stage: str, /, **figures: Any) -> None:
        """Merge figures into the stage's entry in summary.json."""
        with self._summary() as summary:
            summary.setdefault(stage, {}).update(figures)

    def findings(self, *stages: str) -> dict[str, Any]:
        """The study's summary, once these stages have recorded their figures in it."""
        summary = read_summary(self.folder) if has_settings(self.folder, self.settings) else {}
        if lacking := [stage for stage in stages if stage not in summary]:
            raise InputError(
                f"this notebook needs the figures of {', '.join(lacking)}; run those first"
            )
        return summary

    def warn(self, text: str) -> None:
        """Say it here, in the terminal, in summary.json and at the top of the index."""
        print(f"warning: {text}", file=sys.__stderr__, flush=True)
        text = shared(self, text)
        _display_warning(text)
        with self._summary() as summary:
            _shown(summary).setdefault("warnings", []).append(text)

    def show(
        self,
        figure: "Figure",
        name: str,
        caption: str,
        lead: bool = False,
        warnings: Iterable[str] = (),
    ) -> None:
        """Display any matplotlib figure, and save figures/<name>.png and .pdf.

        Lead pictures open the index. The caption is Markdown: pass a user's text through
        `literal`. The warnings are plain texts, which stay beside the picture.
        """
        picture = _png(figure)
        texts = shared(self, [warnings] if isinstance(warnings, str) else [*map(str, warnings)])
        self.write(f"figures/{name}.png", picture)
        self.write(f"figures/{name}.pdf", pdf(figure))
        _display({"image/png": b64encode(picture).decode(), "text/plain": name})
        _display({"text/markdown": caption}, caption=True)
        for text in texts:
            _display_warning(text)
        with self._summary() as summary:
            entry = {"caption": caption, "lead": lead, "warnings": texts}
            _shown(summary).setdefault("pictures", {})[name] = entry

    def _save_table(self, rows: list[Mapping[str, Any]], name: str | None) -> None:
        text = spreadsheet(shared(self, [dict(row) for row in rows]))
        with self._summary() as summary:
            names = _shown(summary).setdefault("tables", [])
            if stage := os.environ.get(STAGE_VARIABLE):
                name = name or f"{stage}-{len(names) + 1}"
            else:  # A cell may be run many times, and in any order.
                name = name or f"table-{zlib.crc32(text.encode(errors='replace')):08x}"
            self.write(f"tables/{name}.csv", text)
            names += [name] * (name not in names)

    def _summary(self) -> AbstractContextManager[dict[str, Any]]:
        self._take_folder()
        return updated_summary(self.folder)

    def _take_folder(self) -> None:
        """Work of other settings gives way only now, when there is something to write."""
        if not has_settings(self.folder, self.settings):
            start_summary(self.folder, self.settings, made_from=inputs_record(self))


def open_study(params: str | Path, out: str | Path = "", overrides: Overrides = ()) -> Study:
    """The study that a notebook's parameters describe, with its folder ready.

    overrides: a list of KEY=VALUE texts, one such text, or values by their dotted keys.
    """
    shell = _shell()
    opening = _open_in_stage if STAGE_VARIABLE in os.environ else _open_by_hand
    _OPENED[:] = [opening(shell, params, out, overrides)]
    return _OPENED[0]


def _open_in_stage(shell: Any, params: str | Path, out: str | Path, overrides: Overrides) -> Study:
    # A stage's parts share one kernel, and each opens the study.
    if shell and _mark_input_fault not in shell.events.callbacks["post_run_cell"]:
        shell.events.register("post_run_cell", _mark_input_fault)
        _show_progress(shell, os.environ[STAGE_VARIABLE])
    study = Study.checked(params, out, overrides)
    if not has_settings(study.folder, study.settings):
        raise InputError(
            f"{params} was changed during the run, or a file that it names was; run it again"
        )
    return study


def _open_by_hand(shell: Any, params: str | Path, out: str | Path, overrides: Overrides) -> Study:
    from polyeit_studies.running import by_hand  # Slow to import, and a stage never needs it.

    if shell:
        by_hand.shorten_input_faults(shell)
        by_hand.refuse_unknown_parameters(shell)
    study = Study.checked(params, out, overrides)
    by_hand.refuse_unmet_needs(shell, study)
    with locked(study.folder):
        if not (study.folder / SUMMARY).exists():
            start_summary(study.folder, study.settings, made_from=inputs_record(study))
    return study


def _shell() -> Any:
    """IPython's, unless this is a plain script."""
    return "IPython" in sys.modules and sys.modules["IPython"].get_ipython()


def _show_progress(shell: Any, stage: str) -> None:
    """Keep a bar open in the terminal during each cell. Only a long cell's is drawn."""
    bars = ExitStack()
    shell.events.register("pre_run_cell", lambda _: bars.enter_context(progress(description=stage)))
    shell.events.register("post_run_cell", lambda _: bars.close())


def _mark_input_fault(cell: Any) -> None:
    """Tell the runner, which sees only the name of an error's exact class."""
    if isinstance(cell.error_in_exec, InputError):
        _display({"text/markdown": "The fault is in the settings or the data."}, input_fault=True)


def say(markdown: str) -> None:
    """Display a computed sentence. Pass a user's text through `literal`."""
    _display({"text/markdown": markdown})


def literal(text: object) -> str:
    """Markdown that shows this text as it is."""
    return re.sub(r"[^\w ,]|_", lambda match: f"&#{ord(match[0])};", str(text))


def table(rows: Iterable[Mapping[str, Any]], name: str | None = None) -> None:
    """Display rows that map headings to values, and save them in the open study's tables/.

    Text stays text, floats get three figures, and a list of two numbers is an interval.
    name: of the CSV file. By default a stage's tables are numbered, as in tank-1.csv.
    """
    rows = list(rows)
    for study in _OPENED:
        study._save_table(rows, name)
    cells = [{heading: _cell(value) for heading, value in row.items()} for row in rows]
    words = {heading for row in cells for heading, text in row.items() if text[:1].isalpha()}
    sides = {heading: "left" if heading in words else "right" for row in cells for heading in row}
    lines = [{heading: str(heading) for heading in sides}, *cells]
    widths = {heading: max(len(line.get(heading, "")) for line in lines) for heading in sides}
    plain = "\n".join(
        "  ".join(line.get(heading, "").rjust(width) for heading, width in widths.items())
        for line in lines
    )
    _display({"text/html": render("outputs.html", rows=cells, sides=sides), "text/plain": plain})


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return f"{value:,.0f}" if 100 <= abs(float(value)) < 1e9 else f"{value:.3g}"
    match value:
        case [Real() as low, Real() as high]:
            return _interval(float(low), float(high))
    return "" if value is None else str(value)


def _interval(low: float, high: float) -> str:
    """With a decimal, or as many as give its width two figures."""
    width = abs(high - low)
    decimals = max(1, 1 - int(np.floor(np.log10(width)))) if 0 < width < np.inf else 1
    return f"{low:,.{decimals}f}{' to ' if min(low, high) < 0 else '–'}{high:,.{decimals}f}"


def _shown(summary: dict[str, Any]) -> dict[str, Any]:
    return summary["shown"].setdefault(os.environ.get(STAGE_VARIABLE, "by hand"), {})


def _png(figure: "Figure") -> bytes:
    from polyeit.imaging.reports.style import png

    picture = png(figure)
    if figure.canvas.manager:
        from matplotlib import pyplot

        pyplot.close(figure)  # or Jupyter would show it again when the cell ends
    return picture


def _display_warning(text: str) -> None:
    _display({"text/html": f'<p class="warning">{escape(text)}</p>', "text/plain": text})


def _display(bundle: dict[str, str], **metadata: Any) -> None:
    if _shell():
        from IPython.display import display  # Slow to import, and a script never needs it.

        display(bundle, raw=True, metadata=metadata)
    elif "image/png" in bundle:
        print(f"[figures/{bundle['text/plain']}.png]")
    elif text := bundle.get("text/plain") or unescape(bundle.get("text/markdown", "")):
        print(text)
