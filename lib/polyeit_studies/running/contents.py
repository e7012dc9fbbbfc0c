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
    """The reports, pictures, tables and cases that polyeit wrote, less any that `summary` lists.

    names: the stages that may have a folder of cases.
    """
    summary = summary or {"timings": {}, "shown": {}}
    reports = [
        folder / name
        for name in owned(folder)
        if (report := _REPORT.fullmatch(name)) and report[1] not in summary["timings"]
    ]
    shown = {path for of in summary["shown"].values() for path in _shown_files(folder, of)}
    written = (
        folder / kind / name for kind in ("figures", "tables") for name in owned(folder / kind)
    )
    figures = [path for path in written if path not in shown]
    unlisted = [path for path in folder.glob("*") if path.name in {*names} - {*summary}]
    return [*reports, *figures, *(path for cases in sorted(unlisted) for path in _cases(cases))]


def _shown_files(folder: Path, shown: dict[str, Any]) -> Iterator[Path]:
    for name in shown.get("pictures", ()):
        yield from (folder / f"figures/{name}.{kind}" for kind in ("png", "pdf"))
    yield from (folder / f"tables/{name}.csv" for name in shown.get("tables", ()))


def _cases(folder: Path) -> Iterator[Path]:
    for place in () if folder.is_symlink() else (Path(found[0]) for found in os.walk(folder)):
        # A result with a report is not a study's, but one that the user asked for.
        if not (place / "report.html").exists():
            yield from (place / name for name in owned(place))
