"""HTML from the templates beside this file, which extend the page of polyeit's own reports."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import ChoiceLoader, FileSystemLoader, PackageLoader

from polyeit.imaging.reports.pages import TEMPLATES

_OWN = FileSystemLoader(Path(__file__).with_name("templates"))
_TEMPLATES = TEMPLATES.overlay(
    loader=ChoiceLoader([_OWN, PackageLoader("polyeit.imaging.reports")])
)


def render(template_name: str, /, **context: Any) -> str:
    """Whatever is passed in stays text unless it is Markup."""
    return _TEMPLATES.get_template(template_name).render(context)


def warnings_of(results: Mapping[Any, Any]) -> list[str]:
    """For `Study.show`: each warning of these results once, after the cases that raised it."""
    cases: dict[str, list[str]] = {}
    for name, result in results.items():
        for text in result.attrs["warnings"]:
            cases.setdefault(text, []).append(str(name))
    return [f"{'; '.join(names)}: {text}" for text, names in cases.items()]
