"""The files that a study is made from, as its summary records them."""

import os
from pathlib import Path
from typing import Any

from polyeit.imaging.origins import file_record
from polyeit.imaging.settings.bundled import PARAMS
from polyeit.imaging.settings.loader import given_settings
from polyeit_studies.running.plan import Plan


def inputs_record(study: Plan) -> dict[str, Any]:
    """The summary's `inputs`, and the `overrides` that were laid over the settings file."""
    inputs = {key: records(paths, study.folder) for key, paths in study.files.items()}
    if is_bundled((file := study.files["params"][0]).parent):
        inputs["params"] = [file_record(file, file.stem) | {"bundled": True}]
    overrides = {
        key: [entry["path"] for entry in inputs[key]] if key in inputs else value
        for key, value in given_settings(None, study.overrides).items()
        if not key.startswith("cluster.")
    }
    return {"inputs": inputs, "overrides": overrides}


def records(paths: list[Path], folder: Path) -> list[dict[str, Any]]:
    return [file_record(path, seen_from(folder, path)) for path in paths]


def seen_from(folder: Path, path: Path) -> str:
    """A link keeps its own name, which may be that of a case."""
    return os.path.relpath(path.parent.resolve() / path.name, folder)


def is_bundled(folder: Path) -> bool:
    return folder.resolve() == PARAMS
