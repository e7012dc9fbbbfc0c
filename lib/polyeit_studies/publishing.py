"""The record of the reproduction that is kept in git: `python -m polyeit_studies.publishing`.

`write` renews results/ from the paper study, and `check` compares a study with a record.
"""

import io
import json
import sys
from argparse import ArgumentParser
from base64 import b64decode, b64encode
from collections import Counter
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from PIL import Image

from polyeit_studies.claims import NOT_RUN, claims
from polyeit_studies.running import comparison
from polyeit_studies.running.contents import stages
from polyeit_studies.running.pages import render
from polyeit_studies.running.summary import read_summary

RECORD = "paper-summary.json"
REFERENCE = ("geometry", "collocation", "projection", "simulated", "tank")
PICTURES = {
    "simulated": "simulated",
    "geometry-bodies": "geometry",
    "simulated-electrodes": "simulated",
    "tank-1": "tank",
    "beyond-kit4": "beyond",
    "beyond-convergence": "beyond",
    "beyond-decay": "beyond",
    "beyond-approximation-error": "beyond",
}
"""Each picture that is kept, with its stage."""


def readme(summary: dict[str, Any]) -> str:
    rows = claims(summary)
    evidence = {stage: f"reference/{stages()[stage].stem}.ipynb" for stage in REFERENCE}
    shown = {
        name: summary["shown"][stage]["pictures"].get(name) for name, stage in PICTURES.items()
    }
    return render(
        "results.md",
        claims=rows,
        counts=Counter(row.verdict for row in rows),
        evidence=evidence | {"beyond": "#beyond-the-paper"},
        captions={name: picture["caption"] for name, picture in shown.items() if picture},
        summary=summary,
        tolerances=comparison,
    )


def changes(recorded: dict[str, Any], summary: dict[str, Any]) -> list[str]:
    """The numbers that differ, and the verdicts. A claim that lacked its data is passed over."""
    if unfinished := [
        s for s in recorded["status"] if summary["status"].get(s) not in ("done", "left out")
    ]:
        return [f"the stage {stage} did not finish" for stage in unfinished]
    pairs = zip(claims(recorded), claims(summary), strict=True)
    verdicts = [
        f"{old.claim} was {old.verdict}, and is {new.verdict}"
        for old, new in pairs
        if old.verdict != new.verdict and NOT_RUN not in (old.verdict, new.verdict)
    ]
    return comparison.differences(recorded, summary) + verdicts


def reference_notebook(study: Path, stage: str) -> nbformat.NotebookNode:
    """The stage's numbered notebook as it was executed, without its lettered parts."""
    source = jupytext.read(stages()[stage], fmt="py:percent")
    executed = nbformat.read(study / f"{stages()[stage].stem}.ipynb", 4)
    executed.cells, executed.metadata = executed.cells[: len(source.cells) + 1], source.metadata
    del executed.metadata["jupytext"]
    for number, cell in enumerate(executed.cells):
        cell.id, cell.metadata = f"cell-{number}", {"tags": cell.metadata.get("tags", [])}
        if "injected-parameters" in cell.metadata["tags"]:
            cell.source = '# Parameters\nparams = "paper"'
        for data in (output.get("data", {}) for output in cell.get("outputs", ())):
            if "image/png" in data:
                data["image/png"] = b64encode(_small(b64decode(data["image/png"]))).decode()
    return executed


def write(study: Path, results: Path) -> None:
    for folder in ("reference", "figures"):
        (results / folder).mkdir(exist_ok=True)
    for stage in REFERENCE:
        nbformat.write(
            reference_notebook(study, stage), results / f"reference/{stages()[stage].stem}.ipynb"
        )
    for name in PICTURES:
        if (picture := study / f"figures/{name}.png").exists():
            (results / "figures" / picture.name).write_bytes(_small(picture.read_bytes()))
    (results / RECORD).write_bytes((study / "summary.json").read_bytes())


def _small(png: bytes) -> bytes:
    """In 256 colours, which takes a third of the room."""
    smaller = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(
        smaller, "png", optimize=True
    )
    return smaller.getvalue()


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("write", "check"))
    parser.add_argument("study", type=Path, help="the folder of a finished paper study")
    parser.add_argument("record", type=Path, help=f"a {RECORD}")
    parser.add_argument("--all", action="store_true", help="write even what has not changed")
    given = parser.parse_args()
    summary, results = read_summary(given.study), given.record.parent
    renew = given.action == "write" and (given.all or not given.record.exists())
    found = [] if renew else changes(json.loads(given.record.read_bytes()), summary)
    print(*found or ["The study agrees with the record."], sep="\n")
    if given.action == "check":
        return int(bool(found))
    # Times differ in every run, and would leave the checkout changed for nothing.
    if renew or found:
        write(given.study, results)
    text = readme(json.loads((results / RECORD).read_bytes()))
    (results / "README.md").write_text(text, encoding="utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main())
