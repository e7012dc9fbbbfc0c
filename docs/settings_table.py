"""The manual's table of settings. `python docs/settings_table.py` renews it."""

import json
from itertools import groupby
from pathlib import Path

from pydantic.fields import FieldInfo

from polyeit.imaging.settings.loader import choices, fields

_MARK = "<!-- The rest of this page is generated. -->"
_BOUNDS = {
    "ge": "≥ {:,}",
    "gt": "> {:,}",
    "le": "≤ {:,}",
    "lt": "< {:,}",
    "min_length": "length ≥ {}",
    "max_length": "length ≤ {}",
}


def with_current_table(page: str) -> str:
    lines = [page[: page.index(_MARK)] + _MARK]
    for section, members in groupby(fields(), lambda item: item[0].rpartition(".")[0]):
        lines += ["", f"### {section or 'Top level'}", ""]
        lines += ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
        lines += [_row(key, field) for key, field in members]
    return "\n".join(lines) + "\n"


def _row(key: str, field: FieldInfo) -> str:
    default = json.dumps(field.default).replace('"', "")
    allowed = [f"`{choice}`" for choice in choices(field.annotation)] + [
        form.format(getattr(rule, bound))
        for rule in field.metadata
        for bound, form in _BOUNDS.items()
        if hasattr(rule, bound)
    ]
    meaning = (field.description or "").replace("|", r"\|")
    return f"| `{key}` | `{default}` | {', '.join(allowed)} | {meaning} |"


if __name__ == "__main__":
    path = Path(__file__).with_name("settings.md")
    path.write_text(with_current_table(path.read_text(encoding="utf-8")), encoding="utf-8")
