"""A study's `summary.json`: what it was told, and what each stage found."""

import json
import platform
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from polyeit.imaging.origins import checksum, commit
from polyeit.imaging.owned_files import (
    CHANGED,
    OTHER_SETTINGS,
    changed,
    owned,
    set_aside,
    write_owned,
)
from polyeit.imaging.schema import STUDY_FORMAT, same_settings, settings_record
from polyeit.imaging.settings.keys import Settings
from polyeit.numerics.common import jsonable
from polyeit_studies.running.contents import stage_files, stages

SUMMARY, INDEX = "summary.json", "index.html"
_DIGESTS = ("mesh_digest", "readings_digest")
_PACKAGES = ("polyeit", "numpy", "scipy", "scikit-fem", "xarray", "zarr", "distributed")


def read_summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / SUMMARY).read_bytes())


def has_settings(folder: Path, settings: Settings) -> bool:
    """Whether the folder's summary is that of a study with these settings, mesh and readings."""
    earlier, record = _study_summary(folder), _record(settings)
    with suppress(AttributeError, TypeError):  # it may have been edited by hand
        same_files = all(earlier.get(key) in (None, record.get(key)) for key in _DIGESTS)
        return bool(earlier) and same_files and same_settings(earlier, record)
    return False


def start_summary(
    folder: Path,
    settings: Settings,
    every: Collection[str] = (),
    chosen: Collection[str] = (),
    made_from: dict[str, Any] | None = None,
) -> None:
    """Keep what was recorded with the same settings, and set any other work aside.

    every: all the stages, if they are not the bundled ones. chosen: those about to run, whose
    edited files are set aside now, so that they stay together. made_from: an `inputs_record`.
    """
    earlier = _study_summary(folder)
    summary: dict[str, Any] = {"timings": {}, "status": {}, "warnings": [], "shown": {}}
    if has_settings(folder, settings):
        summary |= earlier
        files = [*stage_files(folder, chosen, _without(summary, chosen)), folder / INDEX]
        files = [path for path in [*files, folder / SUMMARY] if path.name in owned(path.parent)]
        set_aside(folder, changed(files), CHANGED)
    else:
        # A report.html is an image's, whose other files then go with its summary.
        own = owned(folder)
        names = own if "report.html" in own else [name for name in own if name in (INDEX, SUMMARY)]
        files = [*(folder / name for name in names), *stage_files(folder, every or stages())]
        # The summary leaves last, so that it still speaks for whatever a kill leaves behind.
        files = sorted(dict.fromkeys(files), key=lambda path: path == folder / SUMMARY)
        set_aside(folder, files, OTHER_SETTINGS)
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    head = {"format_version": STUDY_FORMAT, **_record(settings), "seed": settings.seed}
    head |= {"commit": commit(), **(made_from or {})}
    # A stage that does not run again stays as its earlier parts made it.
    if made_from and (parts := summary.get("inputs", {}).get("parts")):
        head["inputs"] = head["inputs"] | {"parts": parts}
    _write(folder, head | summary | head | {"versions": versions})


def _without(summary: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """The summary less what these stages found and showed, and how long they took."""

    def others(entries: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in entries.items() if key not in names}

    return others(summary) | {key: others(summary[key]) for key in ("shown", "timings")}


def _study_summary(folder: Path) -> dict[str, Any]:
    """Empty if there is none, or if the file is an image's summary or cannot be read."""
    with suppress(OSError, ValueError):
        match summary := read_summary(folder):
            case {"settings": dict(), "status": dict(), "timings": dict(), "shown": dict()}:
                return summary
    return {}


def _record(settings: Settings) -> dict[str, Any]:
    # The settings give only the names of these files, whose contents may have changed.
    digests = {"mesh_digest": settings.mesh.digest} if settings.mesh else {}
    if files := settings.tank.files:
        listed = str([(file.name, checksum(file)) for file in files])
        digests["readings_digest"] = sha256(listed.encode()).hexdigest()[:16]
    return settings_record(settings.model_dump(mode="json"), settings.stated) | digests


@contextmanager
def updated_summary(folder: Path) -> Iterator[dict[str, Any]]:
    """The summary, to be changed in place and then saved."""
    summary = read_summary(folder)
    yield summary
    warnings = (text for shown in summary["shown"].values() for text in shown.get("warnings", ()))
    _write(folder, summary | {"warnings": list(dict.fromkeys(warnings))})


def _write(folder: Path, summary: dict[str, Any]) -> None:
    write_owned(folder / SUMMARY, json.dumps(jsonable(summary), indent=2, ensure_ascii=False))
