"""Keeping this machine's paths and addresses out of a study's reports, which are shared."""

import json
import os
import re
import sys
from pathlib import Path
from tempfile import gettempdir
from typing import Any

from polyeit.imaging.settings.bundled import NOTEBOOKS
from polyeit.imaging.settings.loader import given_settings
from polyeit_studies.datasets import data_folder
from polyeit_studies.running.inputs import inputs_record, is_bundled
from polyeit_studies.running.plan import Plan

# A path starts a word, or follows a traceback's colour code, which ends in "m".
_STARTS, _ENDS = r"(?:(?<![\w./<])|(?<=\dm))", r"(?![\w-])"
_DASK_ADDRESS = r"\b(?:tcp|tls|ucx|wss?)://[\w.:\[\]-]*\w"


def shared_parameters(study: Plan) -> dict[str, Any]:
    """The study's parameters as seen from its own folder, without the cluster's settings."""
    made_from = inputs_record(study)
    overrides = []
    for text in study.overrides:
        given = given_settings(None, text)
        if not any(key in study.files or key.startswith("cluster.") for key in given):
            overrides.append(text)
            continue
        for key in (key for key in given if key in made_from["overrides"]):
            value = made_from["overrides"][key]
            overrides.append(
                _override(key, value[0] if key in study.files and key != "tank.data" else value)
            )
    return {"params": made_from["inputs"]["params"][0]["path"], "out": ".", "overrides": overrides}


def _override(key: str, value: Any) -> str:
    is_plain = isinstance(value, str) and re.fullmatch(r"[\w./-]*[./][\w ./-]*\w", value)
    return f"{key}={value if is_plain else json.dumps(value, ensure_ascii=False)}"


def shared(study: Plan, value: Any) -> Any:
    """A text, or a notebook's output, with paths relative to the study and no address."""
    libraries = (*sys.path, str(NOTEBOOKS), str(NOTEBOOKS.parent / "lib"), gettempdir())
    names = {path: "…" for path in libraries if Path(path).is_absolute()}
    names |= _inputs(study)
    names[str(data_folder().absolute())] = "$POLYEIT_DATA"
    if store := study.settings.cluster.store:
        place = store.removeprefix("file://").rstrip("/")
        names[place if "://" in place else str(Path(place).absolute())] = "cluster.store"
    if address := study.settings.cluster.address:
        names[address] = "cluster.address"
    names[str(study.folder)] = "."
    names.pop("/", None)
    return _throughout(value, names)


def _throughout(value: Any, names: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {k: v if k == "image/png" else _throughout(v, names) for k, v in value.items()}
    if isinstance(value, list):
        return [_throughout(item, names) for item in value]
    if isinstance(value, str):
        return re.sub(_DASK_ADDRESS, "(an address)", _replaced(value, names))
    return value


def _replaced(text: str, names: dict[str, str]) -> str:
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = f"{_STARTS}(?:{longest_first}){_ENDS}"
    return re.sub(pattern, lambda found: names[found[0]], text) if names else text


def _inputs(study: Plan) -> dict[str, str]:
    """The absolute paths of the inputs' folders, each as it is seen from the study's folder."""
    folders = {path.parent for paths in study.files.values() for path in paths}
    return {
        str(spelling): os.path.relpath(folder.resolve(), study.folder)
        for folder in folders
        if not is_bundled(folder)
        for spelling in (folder.absolute(), folder.resolve())
    }
