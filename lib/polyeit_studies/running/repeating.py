"""`polyeit run FOLDER/summary.json`: the same study again, from the inputs that it recorded."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from polyeit.imaging.origins import checksum
from polyeit.imaging.settings.bundled import NOTEBOOKS
from polyeit.imaging.settings.loader import given_settings
from polyeit.numerics.common import InputError
from polyeit_studies.running import runner
from polyeit_studies.running.comparison import differences
from polyeit_studies.running.contents import stages
from polyeit_studies.running.plan import Plan
from polyeit_studies.running.summary import SUMMARY, read_summary

Records = list[dict[str, Any]]


def is_summary(params: str) -> bool:
    """Settings may be written in JSON too, but have no `format_version`."""
    return Path(params).name == SUMMARY or "format_version" in _contents(Path(params))


def repeat_study(
    file: Path,
    out: str | Path | None,
    overrides: Sequence[str] = (),
    until: str | None = None,
    notebooks: Path = NOTEBOOKS,
) -> tuple[Path, list[str]]:
    """Returns the new index, and a line for each difference.

    overrides: KEY=VALUE texts. The key `params` says where the settings file is now.
    """
    earlier, folder = _repeatable(file), file.resolve().parent
    # A study that was set aside names its inputs as seen from the folder above.
    base = folder.parent if re.fullmatch(r"earlier-\d+", folder.name) else folder
    if not out or Path(out).expanduser().resolve() == folder:
        raise InputError("a repeat needs a folder of its own; give a new one as --out")
    params, told, parts = _arguments(earlier, base, overrides)
    study = Plan.checked(params, out, told)
    for key, recorded in earlier["inputs"].items():
        _refuse_changed(key, recorded, parts if key == "parts" else study.files.get(key, []))

    every = list(stages(notebooks))
    until = until or next((name for name in every[::-1] if name in earlier["status"]), None)
    index = runner.run_study(params, out, study.overrides, until, notebooks=notebooks, parts=parts)
    later = read_summary(study.folder)
    for line in _circumstances(earlier, later):
        print(line)
    unmatched = [
        f"the {stage} stage was {earlier['status'].get(stage, 'not run')}, and is {status}"
        for stage, status in later["status"].items()
        if earlier["status"].get(stage, status) != status
    ]
    return index, unmatched + differences(earlier, later)


def _contents(file: Path) -> dict[str, Any]:
    try:
        found = json.loads(file.read_bytes()) if file.suffix.lower() == ".json" else {}
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def _repeatable(file: Path) -> dict[str, Any]:
    match summary := _contents(file):
        case {"status": dict(), "overrides": dict(), "inputs": {"params": [_]} as inputs} if all(
            isinstance(records, list)
            and all(isinstance(r, dict) and r.keys() >= {"path", "sha256"} for r in records)
            for records in inputs.values()
        ):
            return summary
        case {"status": dict()}:
            raise InputError(
                f"{file} does not record the study's inputs; run it from its settings file"
            )
    fault = "is not a study's summary" if file.exists() else "does not exist"
    raise InputError(f"{file} {fault}; give the {SUMMARY} that lies beside a study's index.html")


def _arguments(
    earlier: dict[str, Any], base: Path, overrides: Sequence[str]
) -> tuple[str, list[Any], list[Path]]:
    """The settings file, the overrides and the user's parts, wherever they are now."""
    moved = [text for text in overrides if re.match(r"(?i)\s*params\s*=", text)]
    overrides = [text for text in overrides if text not in moved]
    given, inputs = given_settings(None, overrides), earlier["inputs"]
    if moved:
        params = str(Path(moved[-1].partition("=")[2].strip()).expanduser())
    elif inputs["params"][0].get("bundled"):
        params = inputs["params"][0]["path"]
    else:
        (params,) = _found("params", inputs["params"], base)

    told = {key: value for key, value in earlier["overrides"].items() if key not in inputs}
    for key in sorted(inputs.keys() - {"params", "parts", *given}):
        # A settings file that has moved says itself where its files are.
        if key in earlier["overrides"] or not moved:
            paths = _found(key, inputs[key], base)
            told[key] = paths if key == "tank.data" else paths[0]
    parts = [Path(params).with_name(Path(part["path"]).name) for part in inputs.get("parts", ())]
    return params, [told, *overrides], parts


def _found(key: str, recorded: Records, base: Path) -> list[str]:
    paths = [os.path.normpath(base / entry["path"]) for entry in recorded]
    for path, entry in zip(paths, recorded, strict=True):
        if entry["sha256"] and not checksum(Path(path)):
            raise InputError(f"cannot read the study's input {path}; {_remedy(key)}")
    return paths


def _refuse_changed(key: str, recorded: Records, paths: list[Path]) -> None:
    """Files are known by their contents, since they may have been renamed."""
    unseen = Counter(entry["sha256"] for entry in recorded)
    for path in paths:
        if not unseen[found := checksum(path)]:
            known = path.name in (Path(entry["path"]).name for entry in recorded)
            fault = "has changed since the study" if known else "is not what the study was given"
            raise InputError(
                f"{path} {fault if found else 'cannot be read'}; {_remedy(key)}. To make a new "
                "study of today's files, run the settings file"
            )
        unseen[found] -= 1
    if lost := [entry["path"] for entry in recorded if entry["sha256"] and unseen[entry["sha256"]]]:
        raise InputError(f"{key} lacks the study's input {Path(lost[0]).name}; {_remedy(key)}")


def _remedy(key: str) -> str:
    if key == "parts":
        return "put the original beside the settings file"
    return f"say where the original is with --set {key}=PATH"


def _circumstances(earlier: dict[str, Any], later: dict[str, Any]) -> Iterator[str]:
    """What may explain a difference."""

    def facts(summary: dict[str, Any]) -> dict[str, Any]:
        made = summary.get("commit")
        return {
            "The commit": made and made["hash"][:10] + " with changes" * made["changed"],
            "The surrogate": summary.get("surrogate_fingerprint"),
            **summary.get("versions", {}),
        }

    now = facts(later)
    for name, was in facts(earlier).items():
        if was and now.get(name) not in (None, was):
            yield f"{name} was {was}, and is {now[name]}."
