"""The stages of a study, and the files that they leave in its folder."""

import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from polyeit.imaging.owned_files import owned
from polyeit.imaging.settings.bundled import NOTEBOOKS

_REPORT = re.compile(r"\d\d_(.+)\.(html|ipynb)")


def stages(notebooks: Path = NOTEBOOKS) -> dict[str, Path]:
    """Each stage's notebook, in order. `02_collocation.py` is the stage "collocation"."""
    return {path.stem[3:]: path for path in sorted(notebooks.glob("[0-9][0-9]_*.py"))}


def stage_files(
    folder: Path, names: Collection[str], summary: dict[str, Any] | None = None
) -> list[Path]:
    """The reports, pictures and cases that polyeit wrote, less any that `summary` lists.

    names: the stages that may have a folder of cases.
    """
    summary = summary or {"timings": {}, "shown": {}}
    reports = [
        folder / name
        for name in owned(folder)
        if (report := _REPORT.fullmatch(name)) and report[1] not in summary["timings"]
    ]
    shown = {f"{name}.png" for of in summary["shown"].values() for name in of.get("pictures", ())}
    figures = [folder / "figures" / name for name in owned(folder / "figures") if name not in shown]
    unlisted = [path for path in folder.glob("*") if path.name in {*names} - {*summary}]
    return [*reports, *figures, *(path for cases in sorted(unlisted) for path in _cases(cases))]


def _cases(folder: Path) -> Iterator[Path]:
    for place in () if folder.is_symlink() else (Path(found[0]) for found in os.walk(folder)):
        # A result with a report is not a study's, but one that the user asked for.
        if not (place / "report.html").exists():
            yield from (place / name for name in owned(place))
