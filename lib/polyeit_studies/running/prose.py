"""Markdown as HTML that needs no network: formulas become inline SVG."""

import re
from functools import cache
from typing import Any

import ziamath
from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.amsmath import amsmath_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin

# In CSS pixels; the mathematics font then matches the text in height.
_FONT_SIZE = 17.5
_FORMULA = re.compile(r'<svg role="img" aria-label="([^"]*)".*?</svg>', re.DOTALL)
# Glyphs drawn in place, since symbols' ids would clash between the formulas of a page.
ziamath.config.svg2 = False
ziamath.config.precision = 2


def prose(markdown: str, inline: bool = False) -> Markup:
    """Raw HTML is shown as text, and a picture's address is never loaded."""
    return Markup(_MARKDOWN.renderInline(markdown) if inline else _MARKDOWN.render(markdown))


def plain(markdown: str) -> str:
    """Its words alone, with each formula as it was typed."""
    return Markup(_FORMULA.sub(r"\1", _MARKDOWN.renderInline(markdown))).striptags()


@cache
def _formula(tex: str, inline: bool) -> Markup:
    # The typesetter would space a sign after a bracket as if it were a subtraction.
    source = re.sub(r"([\[(])\s*-", r"\1{-}", " ".join(tex.split()))
    try:
        drawn = ziamath.Latex(source, size=_FONT_SIZE, inline=inline)
        svg = drawn.svg()
    except Exception:  # The typesetter's errors share no base class.
        return Markup('<code class="tex">{}</code>').format(tex)
    _, top, _, height = map(float, re.findall(r'viewBox="([^"]*)"', svg)[0].split())
    # The baseline is at y = 0, so whatever lies below it must hang below the line of text.
    head = Markup('<svg role="img" aria-label="{}" style="vertical-align:{:.1f}px"')
    body = re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg.removeprefix("<svg"))
    return head.format(tex, -(top + height)) + Markup(body)


def _dollars(tex: str, options: dict[str, Any]) -> str:
    return str(_formula(tex, not options["display_mode"]))


_MARKDOWN = (
    MarkdownIt("commonmark", {"html": False})
    .enable("table")
    .disable("image")
    .use(dollarmath_plugin, allow_labels=False, double_inline=True, renderer=_dollars)
    .use(amsmath_plugin, renderer=lambda tex: str(_formula(tex, False)))
)
