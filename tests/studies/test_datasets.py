import hashlib
import threading
import zipfile
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from importlib.metadata import version
from types import SimpleNamespace

import pytest

from polyeit.numerics.common import InputError
from polyeit_studies import datasets

MEMBERS = {
    "data_mat_files.zip": ["a/b/datamat_2_3.mat", "datamat_1_0.mat", "__MACOSX/._datamat_1_0.mat"],
    "target_photos.zip": ["../fantom_2_3.JPG", "readme.txt"],
    "RPI_2d_chest_phantom_data.zip": [
        *(f"data\\act{case}{part}.TXT" for case in (2000, 2006) for part in "rq"),
        "ssout1.dat",
    ],
    "cg_invitro_14-10-05.zip": ["x/avgdata_ph1t1.mat", "y/avgdata_ph2t1.mat", "y/other.mat"],
    "cg_invivo_1pl.zip": ["vivo150905_t1_001.get"],
    "if-neonate-spontaneous.zip": ["P04P-1016.get", "P04P-1016.prl"],
    "if-experimental-lung-injury.zip": [
        f"{pig}-{state}.raw" for pig in (1, 2, 3) for state in ("control", "injury")
    ],
}


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A loopback server in place of every source. It answers 429 `busy` times first."""
    site = SimpleNamespace(folder=tmp_path / "site", busy=0, requests=0, waits=[], agents=set())
    site.folder.mkdir()

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            site.requests += 1
            site.agents.add(self.headers["User-Agent"])
            if site.requests > site.busy:
                return super().do_GET()
            self.send_response(429)
            self.send_header("Retry-After", "40")
            self.end_headers()

    def serve(name, checksum):
        (path := site.folder / name).write_text("new")
        if name in MEMBERS:
            with zipfile.ZipFile(path, "w") as archive:
                for member in MEMBERS[name]:
                    archive.writestr(member, "new")
        kind = checksum.rpartition(":")[0] or "sha256"
        digest = hashlib.new(kind, path.read_bytes()).hexdigest()
        return f"http://127.0.0.1:{server.server_port}/{name}", f"{kind}:{digest}"

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=site.folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for name, real in datasets.SETS.items():
            sources = dict(serve(a.rpartition("/")[2], c) for a, c in real.sources.items())
            monkeypatch.setitem(datasets.SETS, name, replace(real, sources=sources))
        monkeypatch.setattr("time.sleep", site.waits.append)
        monkeypatch.setenv("POLYEIT_DATA", str(tmp_path / "data"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield site
        server.shutdown()


def held():
    root = datasets.data_folder()
    return {str(p.relative_to(root)): p.read_text() for p in root.rglob("*") if p.is_file()}


def test_every_set_arrives_by_its_file_names_and_existing_files_are_kept(site, capsys):
    (folder := datasets.data_folder() / "kit4").mkdir(parents=True)
    (folder / "datamat_1_0.mat").write_text("mine")
    datasets.fetch()
    new = """kit4/datamat_2_3.mat kit4/fantom_2_3.jpg ring/ottawa_2dphantom_data_2008.mat
        act3/ACT2000r.txt act3/ACT2000q.txt act3/ACT2006r.txt act3/ACT2006q.txt act3/ssout1.dat
        montreal/montreal_data_1995.mat pail/avgdata_ph1t1.mat pail/avgdata_ph2t1.mat
        chests/vivo150905_t1_001.get chests/P04P-1016.get chests/P04P-1016.prl
        ventilation/1-control.RAW ventilation/1-injury.RAW ventilation/2-control.RAW
        ventilation/2-injury.RAW act5/ACT5_05282021_100_saline_opt_gr.mat
        act5/ACT5_05282021_100_1targ_opt_gr.mat"""
    assert held() == dict.fromkeys(new.split(), "new") | {"kit4/datamat_1_0.mat": "mine"}
    assert capsys.readouterr().out.count("Please credit: ") == 8
    before = site.requests
    datasets.fetch("ring", "chests", "pigs", "act5")
    assert site.requests == before


def test_downloads_say_who_asks(site):
    datasets.fetch("ring")
    assert site.agents == {f"polyeit/{version('polyeit')}"}


def test_a_busy_server_is_given_the_time_that_it_asks_for(site):
    site.busy = 2
    datasets.fetch("ring")
    assert len(held()) == 1
    assert site.waits.count(40) == 2


@pytest.mark.parametrize(
    ("spoil", "message"),
    [(lambda path: path.unlink(), "404"), (lambda path: path.write_text("x"), "wrong checksum")],
)
def test_a_failed_set_leaves_nothing_and_stops_no_other(site, spoil, message):
    spoil(site.folder / "target_photos.zip")
    with pytest.raises(InputError, match=f"kit4.*{message}"):
        datasets.fetch("kit4", "ring")
    assert [path.name for path in datasets.data_folder().iterdir()] == ["ring"]


def test_a_file_that_an_archive_lacks_is_named(site):
    datasets.SETS["pail"] = replace(datasets.SETS["pail"], files=["other.mat", "lost.mat"])
    with pytest.raises(InputError, match=r"lost\.mat was not in"):
        datasets.fetch("pail")
    assert list(held()) == ["pail/other.mat"]


@pytest.mark.parametrize(("name", "message"), [("ktc2023", "Zenodo"), ("kit5", "choose from kit4")])
def test_other_data_sets(site, name, message):
    with pytest.raises(InputError, match=message):
        datasets.fetch(name)
