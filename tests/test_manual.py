"""The manual works as it is written."""

import json
import re
from pathlib import Path

import numpy as np
import xarray as xr

from docs.pictures import follow_tutorial
from docs.score_tables import gathered, renewed

ROOT = Path(__file__).parents[1]


def test_the_tutorial_finds_its_tank_and_prints_what_it_shows(tmp_path):
    def but_decimals(page):
        return re.sub(r"\.\d+", "", page)

    shown = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    followed = follow_tutorial(tmp_path)
    assert but_decimals(followed) == but_decimals(shown), "run: python docs/pictures.py"
    assert "The tank measures 31 by 25 cm." in followed
    image = xr.open_zarr(tmp_path / "images/readings/result.zarr", chunks=None)
    for pick, true in ((np.argmax, 7 + 3j), (np.argmin, -6 - 4j)):
        cell = image.isel(cell=pick(image.conductivity.values))
        assert abs(cell.x + 1j * cell.y - true) < 1.5


def test_a_table_of_scores_averages_its_families_and_spares_the_others():
    page = "<!-- scores: geometry -->\nold\n<!-- end -->\n<!-- scores: act3 -->\nkept\n<!-- end -->"
    board = {"discs, unknown": {"electrodes": 0.01}, "bumps, unknown": {"electrodes": 0.03}}
    page = renewed(page, board | {"discs, known": {"electrodes": 1}})
    assert "| Plane | 0.020 |" in page
    assert "old" not in page and "kept" in page


def test_the_tables_of_chests_and_of_parts_come_from_their_runs(tmp_path):
    chest = {"breaths": 7, "per_minute": None, "correlation with the mean reading": -0.5}
    runs = {
        "benchmarks": {"ventilation": {f"1-injury: {name}": v for name, v in chest.items()}},
        "without-focus": {"all with a CRPS": {"error": 0.25, "CRPS": 0.125}},
    }
    for name, figures in runs.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(figures))
    page = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")
    page = renewed(page, gathered(tmp_path / "scoreboard.json"))
    assert "| Pig 1 after it: 58 | 7 |  |  | 0.50 |" in page
    assert "| `focus` | 0.250 | 0.125 |" in page


def test_every_link_leads_to_a_file_and_a_heading():
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("[!.]*/README.md")]:
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#(.*?))?\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []
