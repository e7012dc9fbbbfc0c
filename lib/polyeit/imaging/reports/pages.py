"""HTML pages from the templates. Whatever is passed in stays text unless it is Markup."""

from base64 import b64encode
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader

TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template_name: str, /, **context: Any) -> str:
    """Fill a template. Each extends page.html, which has a `title` and a `content` block."""
    return TEMPLATES.get_template(template_name).render(context)


def embedded(picture: bytes, kind: str = "png") -> str:
    """The address of a picture that travels inside its page."""
    return f"data:image/{kind};base64,{b64encode(picture).decode()}"
