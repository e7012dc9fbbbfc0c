"""A stage is its numbered notebook, as 05_tank.py, and then its parts, as 05a_ring.py.

Each is complete in itself. One whose header lists `polyeit: needs:` runs only in a study that has
all of those.
"""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import jupytext
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from yaml import YAMLError

from polyeit.numerics.common import InputError
from polyeit_studies.running.plan import Plan

_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
# Papermill sets parameters once. A later part's own take their defaults, and the study's stay.
_OWN_PARAMETERS = """study_parameters = params, out, overrides
{}
params, out, overrides = study_parameters"""
_PART = re.compile(r"\d\d[a-z]_")


def parts_of(stage: Path, own: Sequence[Path] = ()) -> list[Path]:
    """own: the user's parts, of any stage. One replaces a bundled part of the same name."""
    parts = {path.name: path for path in (*stage.parent.glob("*.py"), *own)}
    names = (name for name in parts if _PART.match(name) and name[:2] == stage.name[:2])
    return [stage, *(parts[name] for name in sorted(names))]


def own_parts(settings_file: Path, stages: Collection[Path]) -> list[Path]:
    """The user's parts, which lie beside the settings file."""
    folder, numbers = settings_file.parent, [stage.name[:2] for stage in stages]
    if folder.resolve() in (stage.parent.resolve() for stage in stages):
        return []
    parts = []
    for path in sorted(folder.glob("[0-9][0-9]*_*.py")):
        is_notebook = re.search(rb"(?m)^(\xef\xbb\xbf)?#\s*%%", path.read_bytes())
        if is_notebook and _PART.match(path.name) and path.name[:2] in numbers:
            parts.append(_legible(path))
        elif is_notebook or _PART.match(path.name):
            print(
                f"{path.name} is not run. A part has `# %%` cells, and its name starts with the "
                "number of a stage and a small letter, as 05x_mine.py does."
            )
    return parts


def _legible(path: Path) -> Path:
    """Refuse a faulty part now, and not after the stages before it have run."""
    try:
        read_part(path)
    except UnicodeError:
        raise InputError(f"{path} is not in UTF-8; save it in that encoding") from None
    except YAMLError as error:
        raise InputError(f"the header of {path} is not YAML; correct it: {error}") from None
    return path


def read_part(path: Path) -> NotebookNode:
    return jupytext.reads(path.read_text(encoding="utf-8-sig"), fmt="py:percent")


def needs_of(part: NotebookNode) -> list[str]:
    return part.metadata.get("polyeit", {}).get("needs", [])


def title_of(part: Path) -> str:
    heading = re.search(r"^# # (.+)", part.read_text(encoding="utf-8-sig"), re.MULTILINE)
    return heading[1] if heading else part.stem


def joined(
    stage: Path, plan: Plan, own: Sequence[Path] = ()
) -> tuple[NotebookNode | None, dict[str, str]]:
    """One notebook of the parts that suit the study, if any do, and notes on what it lacks."""
    notes: dict[str, str] = {}
    cells, has_parameters = [], False
    for path in parts_of(stage, own):
        part = read_part(path)
        lacking = {need: note for need in needs_of(part) if (note := plan.lacks(need)) is not None}
        if lacking:
            heading = f"# {title_of(path)}"
            part.cells = [new_markdown_cell(heading)] if path == stage else []
            if all(lacking.values()):
                notes |= lacking
                remedy = " ".join(lacking.values())
                part.cells = [new_markdown_cell(f"{heading}\n\n*This is left out.* {remedy}")]
        for cell in part.cells:
            if path != stage and cell.cell_type == "markdown":
                cell.source = re.sub(r"^#(?=#* )", "##", cell.source, flags=re.MULTILINE)
            is_repeat = has_parameters and "parameters" in cell.metadata.get("tags", ())
            cells.append(new_code_cell(_OWN_PARAMETERS.format(cell.source)) if is_repeat else cell)
        has_parameters |= not lacking
    notebook = new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})
    return notebook if has_parameters else None, notes
