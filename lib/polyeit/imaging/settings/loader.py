"""From a settings file and overrides to validated settings, or to one clear message."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from polyeit.imaging.readers.read import split_selector
from polyeit.imaging.readers.text import read_text
from polyeit.imaging.settings.bundled import PARAMS
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.settings.plain_yaml import parse_yaml
from polyeit.numerics.common import InputError

LARGEST_FILE = 1_000_000

Overrides = Sequence[str] | Mapping[str, Any]
"""Either `KEY=VALUE` with the value in YAML, or Python values by their dotted keys."""


def load_settings(
    params: str | Path | None = None, overrides: Overrides = (), base: dict[str, Any] | None = None
) -> Settings:
    """The defaults, under `base`, under the file or bundled study `params`, under `overrides`."""
    given = dict(_flatten(_as_text(base or {}), "the stored settings"))
    if params is not None:
        path = _locate(params)
        given |= {"name": path.stem} | _read(path)
    if isinstance(overrides, Mapping):
        given |= _flatten(_as_text(overrides), "the overrides")
    else:
        for override in [overrides] if isinstance(overrides, str) else overrides:
            given |= _flatten(_parse_override(override), "--set")

    tree: dict[str, Any] = {}
    for key, value in given.items():
        section, _, name = key.rpartition(".")
        (tree.setdefault(section, {}) if section else tree)[name] = value
    try:
        settings = Settings.model_validate(tree)
    except ValidationError as error:
        raise InputError(_explain(error, given)) from None
    # Without a count, overlap can be judged only when the data have given one.
    if settings.electrode_count_given and not settings.electrodes.has_spares:
        _ = settings.setup
    return settings


def fields(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every setting, by its dotted key."""
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from fields(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name, field


def choices(annotation: Any) -> tuple[Any, ...]:
    """The words that a setting of this type accepts."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(choice for part in get_args(annotation) for choice in choices(part))


_FIELDS = dict(fields())
_SECTIONS = {key.partition(".")[0] for key in _FIELDS if "." in key}


def _locate(params: str | Path) -> Path:
    bundled = {path.stem: path for path in sorted(PARAMS.glob("*.yaml"))}
    if Path(params).is_file():
        return Path(params)
    if str(params).lower() in bundled:
        return bundled[str(params).lower()]
    raise InputError(f"{params} is neither a settings file nor one of {', '.join(bundled)}")


def _read(path: Path) -> dict[str, Any]:
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(f"{path} is over {LARGEST_FILE:,} bytes, too large for a settings file")
    # Editors and web pages put tabs and no-break spaces where YAML needs plain spaces.
    text = read_text(path).replace("\xa0", " ")
    indent = min(map(len, re.findall(r"^ +(?=\w)", text, re.MULTILINE)), default=2)
    tree = parse_yaml(text.expandtabs(indent), str(path))
    if not isinstance(tree, dict):
        raise InputError(f"{path} holds no settings; expected lines such as `seed: 1`")
    found: dict[str, Any] = {}
    for key, value in _flatten(tree, str(path)):
        if key in found:
            raise InputError(f"{path}: {key} is set twice; keep one")
        found[key] = value
    for key in ("boundary.outline", "boundary.mesh", "electrodes.centres"):
        if (
            isinstance(file := found.get(key), str)
            and split_selector(path.parent / file)[0].exists()
        ):
            found[key] = str(path.parent / file)
    return found


def _parse_override(override: str) -> dict[str, Any]:
    key, equals, value = override.partition("=")
    if not equals:
        raise InputError(f"--set {override}: expected KEY=VALUE, such as electrodes.count=32")
    return {key.strip().lower(): parse_yaml(value, f"--set {key}")}


def _as_text(value: Any) -> Any:
    """Python values in the form that `parse_yaml` gives, so that both meet the same rules."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        items = ((str(key).lower(), item) for key, item in value.items())
        # A mesh may be another library's object.
        return {key: item if key.endswith("mesh") else _as_text(item) for key, item in items}
    if isinstance(value, list | tuple | range):
        return [_as_text(item) for item in value]
    return None if value is None else str(value)


def _flatten(tree: dict[str, Any], source: str, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        key = prefix + name
        if key in _FIELDS:
            yield key, _spelled_as_choice(value, _FIELDS[key])
        elif isinstance(value, dict) and (value or key in _SECTIONS):
            yield from _flatten(value, source, f"{key}.")
        elif key not in _SECTIONS:
            raise InputError(f"{source}: unknown setting {key}; did you mean {_nearest(key)}?")
        elif value is not None:
            keys = ", ".join(known for known in _FIELDS if known.startswith(f"{key}."))
            raise InputError(f"{source}: {key} is a section, not a value; its keys are {keys}")


def _spelled_as_choice(value: Any, field: FieldInfo) -> Any:
    """`Counter-Clockwise` is `counterclockwise`."""

    def letters(word: Any) -> str:
        return re.sub(r"(?<=\w)[\s_-](?=\w)", "", str(word).lower())

    words = {letters(choice): choice for choice in choices(field.annotation)}
    return words.get(letters(value), value)


def _nearest(key: str) -> str:
    # A right name in the wrong section is nearer than its letters suggest.
    name = key.rpartition(".")[2]
    namesakes = [known for known in _FIELDS if known.rpartition(".")[2] == name]
    return get_close_matches(key, namesakes or [*_FIELDS, *_SECTIONS], n=1, cutoff=0)[0]


def _explain(error: ValidationError, given: dict[str, Any]) -> str:
    first = error.errors()[0]
    key = ".".join(map(str, first["loc"][:2]))
    problem = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if key not in given or key == "boundary.mesh":
        return f"{key}: {problem}" if key else problem
    value = json.dumps(given[key], ensure_ascii=False, default=str).replace('"', "")
    is_pair = isinstance(_FIELDS[key].default, tuple) and len(_FIELDS[key].default) == 2
    if is_pair and first["type"] in ("tuple_type", "too_long", "missing"):
        problem = "it should be two numbers with decimal points, such as [0.1, 1]"
    elif first["type"] == "tuple_type":
        problem = "it should be a list in square brackets"
    elif re.search(r"\d,\d", str(first["input"])):
        problem = "write decimals with a point, not a decimal comma, and no thousands separator"
    return f"{key} is {value[:80]}: {problem}"
