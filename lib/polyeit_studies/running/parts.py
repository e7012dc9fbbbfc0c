"""A stage is its numbered notebook, as 05_tank.py, and then its parts, as 05a_ring.py.

Each is complete in itself. One whose header lists `polyeit: needs:` runs only in a study that has
all of those.
"""

import re
from pathlib import Path

import jupytext
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from polyeit_studies.running.plan import Plan

_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
# Papermill sets parameters once. A later part's own take their defaults, and the study's stay.
_OWN_PARAMETERS = """study_parameters = params, out, overrides
{}
params, out, overrides = study_parameters"""


def parts_of(stage: Path) -> list[Path]:
    return [stage, *sorted(stage.parent.glob(f"{stage.name[:2]}[a-z]_*.py"))]


def read_part(path: Path) -> NotebookNode:
    return jupytext.read(path, fmt="py:percent")


def needs_of(part: NotebookNode) -> list[str]:
    return part.metadata.get("polyeit", {}).get("needs", [])


def title_of(part: Path) -> str:
    heading = re.search(r"^# # (.+)", part.read_text(encoding="utf-8"), re.MULTILINE)
    return heading[1] if heading else part.stem


def joined(stage: Path, plan: Plan) -> tuple[NotebookNode | None, dict[str, str]]:
    """One notebook of the parts that suit the study, if any do, and notes on what it lacks."""
    notes: dict[str, str] = {}
    cells, has_parameters = [], False
    for path in parts_of(stage):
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
