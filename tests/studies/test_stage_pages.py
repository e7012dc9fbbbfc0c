import re
from html import unescape
from html.parser import HTMLParser

import jupytext
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from nbformat.v4 import new_code_cell, new_output

from polyeit.imaging.reports.style import subplots
from polyeit_studies import study as notebook
from polyeit_studies.datasets import SETS
from polyeit_studies.running.contents import stages
from polyeit_studies.running.parts import parts_of
from polyeit_studies.running.prose import prose
from polyeit_studies.running.stage_pages import index_page, notebook_page
from polyeit_studies.running.summary import read_summary, updated_summary

AWKWARD = "<script>a</script> $x$ *b* ![c](http://localhost/c.png) `d` & [e](f)"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


NOTEBOOKS = {part.stem: part for stage in stages().values() for part in parts_of(stage)}


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_each_notebook_has_the_parameters_and_formulas_that_can_be_drawn(name):
    cells = (whole := jupytext.read(NOTEBOOKS[name])).cells
    assert all(cell.source for cell in cells)
    (parameters,) = (cell for cell in cells if "parameters" in cell.metadata.get("tags", ()))
    assert re.findall(r"^(\w+)", parameters.source, re.MULTILINE) == ["params", "out", "overrides"]
    needs = whole.metadata.get("polyeit", {}).get("needs", ())
    bodies = {"plane", "solid", "mesh", "outline", "pairs", "directions"}
    assert set(needs) <= {
        *SETS,
        *bodies,
        "stand-ins",
        "sampling",
        "paper",
        "tank",
        "kit4-data",
        "design",
    }
    html = "".join(prose(cell.source) for cell in cells if cell.cell_type == "markdown")
    assert html.startswith("<h1>")
    assert 'class="tex"' not in html
    assert "$" not in Page(html).text


def test_formulas_are_drawn_and_nothing_is_loaded():
    html = prose(f"$a_1^2$ and\n\n$$\\int_0^1 f$$\n\n{AWKWARD}")
    page = Page(html)
    assert page.tags.count("svg") == 3
    assert "path" in page.tags
    assert not {"script", "img", "link", "use"} & set(page.tags)


@given(st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1) | st.just(AWKWARD))
def test_literal_text_stays_text(text):
    html = prose(notebook.literal(text))
    assert Page(html).tags == ["p"]
    assert unescape(str(html)) == f"<p>{text}</p>\n"


@pytest.fixture
def outputs(monkeypatch):
    shown = []
    monkeypatch.setattr(
        notebook,
        "_display",
        lambda data, **metadata: shown.append(new_output("display_data", data, metadata=metadata)),
    )
    return shown


def test_a_pyplot_figure_is_shown_once_with_its_warnings(tmp_path, outputs):
    figure = pyplot.figure(figsize=(1, 1))
    study = notebook.open_study("quick", tmp_path)
    study.show(figure, "mine", "Mine.", warnings=(AWKWARD, f"See {tmp_path}/a.csv"))
    assert not pyplot.fignum_exists(figure.number)
    assert (tmp_path / "figures" / "mine.png").read_bytes().startswith(b"\x89PNG")
    texts = [AWKWARD, "See ./a.csv"]
    assert read_summary(tmp_path)["shown"]["by hand"]["pictures"]["mine"]["warnings"] == texts
    assert outputs[1].metadata.caption
    pages = [Page(output.data["text/html"]) for output in outputs[2:]]
    assert [(page.tags, page.text) for page in pages] == [(["p"], text) for text in texts]


def test_what_a_notebook_shows_reaches_its_report_and_the_index(tmp_path, monkeypatch, outputs):
    study = notebook.open_study("quick", tmp_path, ["name=<i>"])
    monkeypatch.setenv(notebook.STAGE_VARIABLE, "geometry")
    figure, _ = subplots(height=1, width=1)
    study.show(figure, "minor", "A detail.")
    study.show(figure, "main #1", "The *headline*.", lead=True)
    study.warn(AWKWARD)
    study.record("geometry", values=np.array([1.5, np.nan]))
    notebook.table([{"Name": AWKWARD, "Count": 12345, "Error": 0.012345}])
    with updated_summary(tmp_path) as summary:
        summary["status"]["geometry"], summary["timings"]["geometry"] = "done", 1.0

    summary = read_summary(tmp_path)
    assert summary["geometry"] == {"values": [1.5, None]}
    assert summary["warnings"] == [AWKWARD]
    cells = [new_code_cell("show()", outputs=outputs)]
    report = Page(notebook_page(cells, "geometry", stages(), summary))
    index = Page(index_page(stages(), summary))
    assert report.tags.count("figcaption") == 2
    assert f"{AWKWARD}12,3450.0123" in report.text
    links = {source for source in report.sources if not source.startswith("data:image/png")}
    assert links == {"index.html", "index.html#collocation", "https://arxiv.org/abs/1604.00353"}
    assert [source for source in index.sources if "png" in source] == ["figures/main%20%231.png"]
    assert (tmp_path / "figures" / "main #1.png").read_bytes().startswith(b"\x89PNG")
    assert index.text.index(AWKWARD) < index.text.index("The headline.")
    assert not {"script", "i"} & {*report.tags, *index.tags}


def test_a_report_links_its_neighbours_only_once_they_have_reports():
    summary = {"settings": {"name": "a"}, "status": {"projection": "done"}}

    def neighbours(*finished):
        timings = {"timings": dict.fromkeys(finished, 1)}
        page = notebook_page([], "projection", stages(), summary | timings)
        return dict(re.findall(r'rel="(\w+)" href="([^"]*)"', page))

    assert neighbours("geometry") == {"prev": "01_geometry.html", "next": "index.html#simulated"}
    assert neighbours("geometry", "collocation", "simulated") == {
        "prev": "02_collocation.html",
        "next": "04_simulated.html",
    }


def test_other_settings_start_a_new_summary(tmp_path):
    notebook.open_study("quick", tmp_path).record("geometry", answer=1)
    notebook.open_study("quick", tmp_path, ["cluster.workers=1"])
    assert read_summary(tmp_path)["geometry"] == {"answer": 1}
    other = notebook.open_study("quick", tmp_path, ["seed=1"])
    assert "geometry" in read_summary(tmp_path)
    other.record("tank", answer=2)
    assert "geometry" not in read_summary(tmp_path)
