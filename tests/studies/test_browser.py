"""Small pages in Chromium. test_quick.py opens those of a whole study."""

import numpy as np
import pytest
import xarray as xr
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output

import polyeit
from polyeit.imaging.reports.style import subplots
from polyeit_studies import study as notebook
from polyeit_studies.running.contents import stages
from polyeit_studies.running.pages import warnings_of
from polyeit_studies.running.stage_pages import index_page, notebook_page
from polyeit_studies.running.summary import read_summary
from tests.browser import CHROMIUM, VIEWS, browser

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium: apt-get install chromium")

WARNING = "<b>Doubt</b> $this$."
CLAIM = {
    "claim": "An <i>unknown</i> outline can be fitted together with the conductivity",
    "paper": "Shown in its figures, without a number",
    "ours": "The error is 0.21 times that of a fixed disk",
    "verdict": "reproduced",
    "criterion": "Below a half",
    "stage": "geometry",
}


@pytest.fixture(scope="module")
def tab():
    with browser() as opened:
        yield opened


@pytest.fixture
def pages(tmp_path, monkeypatch):
    """The index and the report of a stage whose table, formula and picture are all wide."""
    outputs = []

    def display(data, **metadata):
        outputs.append(new_output("display_data", data, metadata=metadata))

    monkeypatch.setattr(notebook, "_display", display)
    study = notebook.open_study("quick", tmp_path)
    monkeypatch.setenv(notebook.STAGE_VARIABLE, "geometry")
    doubtful = xr.Dataset(attrs={"warnings": [WARNING]})
    warnings = warnings_of({"a": doubtful, "b": doubtful})
    study.show(subplots()[0], "wide", 'The "true" $x<1$, *drawn*.', lead=True, warnings=warnings)
    notebook.table([{f"column {k}": 121 for k in range(9)}])
    study.record("reproduction", claims=[CLAIM, CLAIM | {"stage": "tank"}])
    summary = read_summary(tmp_path) | {"status": {"geometry": "done"}, "timings": {"geometry": 1}}
    formula = new_markdown_cell("$$" + "+".join("abcdefghijklmnopqrstuvwxyz") + "$$")
    cells = [formula, new_code_cell("long_name, " * 12, outputs=outputs)]
    index, report = tmp_path / "index.html", tmp_path / "01_geometry.html"
    index.write_text(index_page(stages(), summary), encoding="utf-8")
    report.write_text(notebook_page(cells, "geometry", stages(), summary), encoding="utf-8")
    return index, report


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ('<a href="gone.html">a</a>', "dead link"),
        ('<a href="#nowhere">a</a>', "dead link"),
        ('<img src="gone.png">', "no picture"),
        ("<script>missing()</script>", "missing is not defined"),
        ('<p style="width: 500px">a</p>', "screen 390: wider than the window"),
        (f'<pre style="overflow: auto">{"a" * 70}</pre>', "screen 390: cut without a sign"),
        ('<style>@media print { p { display: none } }</style><p class="warning">', "hidden"),
    ],
)
def test_a_faulty_page_is_caught(tab, tmp_path, body, fault):
    (page := tmp_path / "page.html").write_text(f"<!doctype html>{body}")
    assert fault in "\n".join(tab.faults(page))


def test_a_picture_keeps_its_warnings_and_opens_at_full_size(tab, pages):
    for page in pages:
        assert tab.faults(page) == []
        for view in VIEWS:
            tab.open(page, *view)
            beside = tab.value("document.querySelector('figure .warning').innerText")
            assert beside == f"a; b: {WARNING}"
        tab.open(page, 390)
        assert tab.value("document.images[0].alt") == 'The "true" x<1, drawn.'
        share = "document.images[0].width / document.images[0].naturalWidth"
        assert tab.value(share) < 0.5
        assert tab.value(f"document.images[0].click(); {share}") == 1
    tab.open(pages[1], 700, "print")
    assert f"a; b: {WARNING}" in tab.value("document.body.innerText")


def test_the_index_opens_with_the_claims_which_a_phone_shows_whole(tab, pages):
    tab.open(pages[0], 390)
    first = "document.querySelector('table, figure')"
    text = tab.value(f"{first}.innerText")
    assert all(CLAIM[key] in text for key in ("claim", "paper", "ours", "verdict"))
    assert CLAIM["criterion"] not in text
    assert tab.value(f"{first}.scrollWidth == {first}.clientWidth")
    assert tab.value(f"{first}.querySelector('a').href") == pages[1].as_uri()


@pytest.mark.parametrize("frames", [1, 40])
def test_the_report_of_a_chest(tab, tmp_path, frames):
    told = {"subject": "chest", "conductivity.rings": 3, "fit.probes": 0, "data.frame_rate": 4}
    empty, full = (polyeit.simulate(s, overrides=told, currents="adjacent") for s in (0.3, 0.28))
    air = np.sin(np.arange(frames) / 2.5) ** 2
    voltages = empty.voltages + np.outer(air, full.voltages - empty.voltages)
    polyeit.reconstruct(empty.with_voltages(voltages.squeeze()), overrides=told, out=tmp_path)
    assert tab.faults(tmp_path / "report.html") == []
    links = tab.value("[...document.links].map(link => link.innerText)")
    assert "result.vtu" in links and ("pixels.npy" in links) == (frames > 1)
    text = tab.value("document.body.innerText")
    assert ("leaves out pauses" in text, "no tidal image" in text) == (frames > 1, frames == 1)
