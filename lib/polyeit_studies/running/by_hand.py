"""The checks that `polyeit run` makes needless, for a notebook that is run without it.

A kernel is told neither its notebook's name nor its cells' tags, so both are inferred from the
cells that have run.
"""

import ast
import sys
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from polyeit.imaging.settings.bundled import NOTEBOOKS
from polyeit.imaging.settings.keys import Settings
from polyeit.numerics.common import InputError
from polyeit_studies.running.parts import needs_of, read_part
from polyeit_studies.running.plan import Plan

_INJECTED = "# Parameters\n"
"""How papermill starts the cell that it puts after the notebook's own parameters."""


def shorten_input_faults(shell: Any) -> None:
    """Show a fault of the settings or the data as its message. `%tb` still gives the traceback."""
    if not shell.custom_exceptions:
        shell.set_custom_exc(
            (InputError,), lambda *_, **__: shell.showtraceback(exception_only=True)
        )


def refuse_unknown_parameters(shell: Any) -> None:
    """Papermill only warns of one, and the notebook would succeed with its defaults."""
    kernel = getattr(shell, "kernel", None)
    if not kernel or kernel.get_parent().get("content", {}).get("allow_stdin"):
        return  # someone is typing the cells, and may head them as they please
    for before, cell in pairwise(shell.user_ns["In"]):
        if not cell.startswith(_INJECTED) or "params" not in (known := _assigned(before)):
            continue
        if unknown := [name for name in _assigned(cell) if name not in known]:
            raise InputError(
                f"this notebook has no parameter {', '.join(unknown)}; it takes "
                f"{', '.join(known)}. {_remedy(unknown, known)}"
            )
        return


def _remedy(unknown: list[str], known: list[str]) -> str:
    if Settings.model_fields.keys() & set(unknown):
        return (
            "Give a settings file as `-p params FILE`, and a setting as `-p overrides KEY=VALUE`."
        )
    if near := get_close_matches(unknown[0], known, n=1):
        return f"Did you mean {near[0]}?"
    return "A parameter of your own needs a default in the cell that has the tag `parameters`."


def _assigned(source: str) -> list[str]:
    with suppress(SyntaxError):
        names = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name))
        return list(dict.fromkeys(name.id for name in names if isinstance(name.ctx, ast.Store)))
    return []


def refuse_unmet_needs(shell: Any, plan: Plan) -> None:
    """A copy may start as its original does, so a notebook is refused only if all like it are."""
    faults = []
    for path, part in _running(shell):
        if not (unmet := [why for need in needs_of(part) if (why := plan.obstacle(need))]):
            return
        faults.append(
            f"{path.stem} cannot run in the {plan.settings.name} study. {' '.join(unmet)}"
        )
    if faults:
        raise InputError(faults[0])


def _running(shell: Any) -> Iterator[tuple[Path, NotebookNode]]:
    """The script that Python was given, or the notebooks here and bundled that start like this."""
    if not shell:
        if script := getattr(sys.modules["__main__"], "__file__", None):
            yield from _holding("needs:", [Path(script)])
        return
    cells = [cell.strip() for cell in shell.user_ns["In"]]
    for path, part in _holding(cells[-1], [*sorted(Path().glob("*.py")), *NOTEBOOKS.glob("*.py")]):
        if cells[-1] in (cell.source.strip() for cell in part.cells):
            yield path, part


def _holding(text: str, paths: list[Path]) -> Iterator[tuple[Path, NotebookNode]]:
    for path in paths:
        with suppress(OSError, UnicodeError):
            if text and text in path.read_text(encoding="utf-8"):
                yield path, read_part(path)
