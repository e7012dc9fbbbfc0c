"""A study's reports: each executed notebook set as a short paper, and the index.

nbconvert would save only the walk over the cells. Its pages load MathJax from the network, pass
raw HTML through and have no captions, so it too would need our template and our `prose`.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from markupsafe import Markup
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from polyeit_studies.running.pages import render
from polyeit_studies.running.parts import title_of
from polyeit_studies.running.prose import plain, prose
from polyeit_studies.running.summary import INDEX

_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[A-Za-z]")


def notebook_page(
    cells: Sequence[Any], stage: str, stages: dict[str, Path], summary: dict[str, Any]
) -> str:
    """The report of a notebook, up to the cell that stopped it.

    Code is folded away, unless its cell has the tag "shown".
    """
    blocks: list[dict[str, Any]] = []
    for block in _blocks(cells):
        last: dict[str, Any] = blocks[-1] if blocks else {"kind": None}
        if block["kind"] == "caption" and last["kind"] == "figure":
            last |= {"caption": block["content"], "alt": block["alt"]}
        elif block["kind"] == "warning" and last["kind"] == "figure":
            last["warnings"].append(block["content"])
        elif block["kind"] == last["kind"] and block["kind"] in ("code", "shown", "stream"):
            last["content"] += block["content"]
        else:
            blocks.append(block)
    links, place = _links(stages, summary), list(stages).index(stage)
    earlier = [links[name] for name in list(stages)[:place] if name in summary["timings"]]
    return render(
        "notebook.html",
        previous=earlier[-1] if earlier else None,
        next=[*links.values(), None][place + 1],
        title=title_of(stages[stage]),
        study=summary["settings"]["name"],
        status=summary["status"][stage],
        blocks=blocks,
    )


def index_page(stages: dict[str, Path], summary: dict[str, Any]) -> str:
    """Warnings, any claims of the paper, the lead pictures, and then the list of reports."""
    return render(
        INDEX,
        title=f"The {summary['settings']['name']} study",
        stages=_links(stages, summary),
        summary=summary,
        prose=prose,
        plain=plain,
    )


def _links(stages: dict[str, Path], summary: dict[str, Any]) -> dict[str, tuple[str, str]]:
    """Each stage's title, and the address of its report or else of its row in the index.

    A page is written before the later stages run, and they may never get a report.
    """
    return {
        stage: (
            title_of(path),
            quote(f"{path.stem}.html")
            if stage in summary["timings"]
            else f"{INDEX}#{quote(stage)}",
        )
        for stage, path in stages.items()
    }


def _blocks(cells: Sequence[Any]) -> Iterator[dict[str, Any]]:
    for cell in cells:
        if cell["metadata"].get("papermill", {}).get("start_time", "unknown") is None:
            return
        if cell["cell_type"] == "markdown":
            yield {"kind": "html", "content": prose(cell["source"])}
        elif cell["cell_type"] == "code":
            code = highlight(cell["source"], PythonLexer(), HtmlFormatter(nowrap=True))
            kind = "shown" if "shown" in cell["metadata"].get("tags", ()) else "code"
            yield {"kind": kind, "content": Markup(code + "\n")}
            yield from map(_output, cell["outputs"])


def _output(output: Any) -> dict[str, Any]:
    if output["output_type"] == "stream":
        return {"kind": "stream", "content": _COLOUR_CODE.sub("", output["text"])}
    if output["output_type"] == "error":
        trace = _COLOUR_CODE.sub("", "\n".join(output["traceback"]))
        return {"kind": "error", "content": output["evalue"] or output["ename"], "trace": trace}
    data = output["data"]
    if "image/png" in data:
        alt = data.get("text/plain", "")
        return {"kind": "figure", "content": data["image/png"], "alt": alt, "warnings": []}
    if html := data.get("text/html"):
        kind = "warning" if html.lstrip().startswith('<p class="warning">') else "html"
        return {"kind": kind, "content": Markup(html)}
    if markdown := data.get("text/markdown") or data.get("text/latex"):
        if output["metadata"].get("caption"):
            return {"kind": "caption", "content": prose(markdown, True), "alt": plain(markdown)}
        return {"kind": "html", "content": prose(markdown)}
    return {"kind": "stream", "content": data.get("text/plain", "") + "\n"}
