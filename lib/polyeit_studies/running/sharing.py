"""Keeping this machine's paths and addresses out of a study's reports, which are shared."""

import os
import re
import sys
from pathlib import Path
from tempfile import gettempdir
from typing import Any

from polyeit.imaging.settings.bundled import NOTEBOOKS
from polyeit_studies.datasets import data_folder
from polyeit_studies.running.plan import Plan

# A path starts a word, or follows a traceback's colour code, which ends in "m".
_STARTS, _ENDS = r"(?:(?<![\w./<])|(?<=\dm))", r"(?![\w-])"
_DASK_ADDRESS = r"\b(?:tcp|tls|ucx|wss?)://[\w.:\[\]-]*\w"


def shared_parameters(study: Plan) -> dict[str, Any]:
    """The study's parameters as seen from its own folder, without the cluster's settings."""
    relative = _inputs(study)
    overrides = [text for text in study.overrides if not re.match(r"(?i)\s*cluster\b", text)]
    return {
        "params": relative.get(str(study.params), str(study.params)),
        "out": ".",
        "overrides": [_replaced(text, relative) for text in overrides],
    }


def shared(study: Plan, value: Any) -> Any:
    """A text, or a notebook's output, with paths relative to the study and no address."""
    libraries = (*sys.path, str(NOTEBOOKS), str(NOTEBOOKS.parent / "lib"), gettempdir())
    names = {path: "…" for path in libraries if Path(path).is_absolute()}
    names[str(data_folder().absolute())] = "$POLYEIT_DATA"
    if store := study.settings.cluster.store:
        place = store.removeprefix("file://").rstrip("/")
        names[place if "://" in place else str(Path(place).absolute())] = "cluster.store"
    if address := study.settings.cluster.address:
        names[address] = "cluster.address"
    names |= {given: path for given, path in _inputs(study).items() if Path(given).is_absolute()}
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
    """Each file that the parameters name, as it was given and as seen from the study's folder."""
    words = []
    for override in study.overrides:
        value = override.partition("=")[2].strip(" '\"")
        # A value may be one file, a variable in a file, or a section that names files.
        words += [value, value.rpartition(":")[0], *re.findall(r"[^\s'\"{},:]+", value)]
    given = [str(study.params), *(word for word in words if "." in word or "/" in word)]
    files = filter(os.path.isfile, given)
    return {file: os.path.relpath(Path(file).resolve(), study.folder) for file in files}
