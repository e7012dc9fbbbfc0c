"""HTML from the templates beside this file, which extend the page of polyeit's own reports."""

from pathlib import Path
from typing import Any

from jinja2 import ChoiceLoader, Environment, FileSystemLoader, PackageLoader

_TEMPLATES = Environment(
    loader=ChoiceLoader(
        [
            FileSystemLoader(Path(__file__).with_name("templates")),
            PackageLoader("polyeit.imaging.reports"),
        ]
    ),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template_name: str, /, **context: Any) -> str:
    """Whatever is passed in stays text unless it is Markup."""
    return _TEMPLATES.get_template(template_name).render(context)
