"""JSON, or one JSON value a line, as named arrays. Records give an array for each key."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from polyeit.imaging.readers.cells import Sheet, text_sheet
from polyeit.imaging.readers.limits import MAX_LOADED_BYTES, check_file, parsing
from polyeit.imaging.readers.options import Request
from polyeit.numerics.common import Array


def recognises(start: bytes) -> bool:
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return re.match(rb'\s*(\{\s*"|\[\s*([\[{]|\n))', text) is not None


def read(path: Path, request: Request) -> dict[str, Array] | Sheet:
    """A list that is not JSON, such as NumPy prints, is a table."""
    check_file(path, MAX_LOADED_BYTES)
    data = path.read_bytes()
    text = data.decode(json.detect_encoding(data), "replace")
    with parsing("JSON with lists of equal length"):
        try:
            value = json.loads(text)
        except json.JSONDecodeError as fault:
            if "{" not in text:
                return text_sheet(path)
            if fault.msg != "Extra data":
                raise
            value = [json.loads(line) for line in text.splitlines() if line.strip()]
        return dict(_flattened(value, ""))


def _flattened(value: Any, name: str) -> Iterator[tuple[str, Array]]:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        keys = dict.fromkeys(key for item in value for key in item)
        value = {key: [item.get(key) for item in value] for key in keys}
        for key, items in value.items():  # a setting may be repeated in every record
            if not isinstance(items[0], list | dict) and items.count(items[0]) == len(items):
                value[key] = items[0]
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(item, f"{name}.{key}" if name else key)
    else:
        array = np.array(value)
        yield name or "values", array.astype(float) if array.dtype == object else array
