"""Meshes from every source give one body, and a faulty one gives one message."""

from types import SimpleNamespace

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from skfem import MeshQuad, MeshTet, MeshTri2
from skfem.io.meshio import to_meshio

import polyeit
from polyeit.cli import main
from polyeit.imaging.readers import meshes
from polyeit.imaging.settings.loader import load_settings
from tests.meshes import SHEET_CENTRES, cylinder, disk, sheet

DISK = disk(3)
NODES, TRIANGLES = DISK.p.T, DISK.t.T
MARKS = [DISK.facets.T[faces] for faces in DISK.boundaries.values()]
ON_SHEET = {"electrodes.centres": SHEET_CENTRES, "electrodes.width": 1.5}


def loaded(mesh, others=()):
    return load_settings(None, {"boundary.mesh": mesh} | dict(others))


def readings(mesh, others=()):
    def conductivity(x, y, z=0):
        return 0.3 + x / 100 + y / 200

    overrides = {"boundary.mesh": mesh, "conductivity.cells": 10} | dict(others)
    return polyeit.simulate(conductivity, overrides=overrides, noise=0, mesh="paper").voltages


def marked(nodes=NODES, elements=TRIANGLES, marks=MARKS, none=0):
    """As meshio holds a mesh, with the electrodes' numbers as cell data."""
    numbers = np.repeat(1 + np.arange(len(marks)), [len(mark) for mark in marks])
    cells = [("triangle", elements), ("line", np.vstack(marks))]
    return meshio.Mesh(nodes, cells, cell_data={"electrode": [[none] * len(elements), numbers]})


def gmsh(path):
    mesh = marked(np.pad(NODES, ((0, 0), (0, 1))))
    tags = [numbers.astype(int) + 1 for numbers in mesh.cell_data.pop("electrode")]
    mesh.cell_data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh.field_data = {f"Electrode_{k}": [k + 1, 1] for k in range(1, 9)} | {"water": [1, 2]}
    mesh.write(path, "gmsh22", binary=False)
    return path


def eidors(path, marks=MARKS, scale=1):
    electrodes = np.array([(np.unique(mark) + 1,) for mark in marks], [("nodes", object)])
    model = {"nodes": scale * NODES, "elems": TRIANGLES + 1, "electrode": electrodes}
    savemat(path, {"fmdl": model})
    return path


def test_every_source_and_spelling_gives_the_same_readings(tmp_path):
    mixed = np.where(np.arange(len(TRIANGLES))[:, None] % 2, TRIANGLES, TRIANGLES[:, ::-1])
    raised = np.pad(NODES, ((0, 0), (0, 1)), constant_values=7)
    marked(raised).write(tmp_path / "disk.vtu")
    unused = marked(np.vstack([[99, 99], NODES]), TRIANGLES + 1, [mark + 1 for mark in MARKS])
    expected = readings(DISK)
    for source in (
        marked(),
        marked(elements=mixed),
        marked(none=-1),
        marked(elements=np.vstack([TRIANGLES, TRIANGLES[:3]])),
        unused,
        tmp_path / "disk.vtu",
        gmsh(tmp_path / "disk.msh"),
        eidors(tmp_path / "disk.mat"),
        f"{tmp_path / 'disk.mat'}:fmdl",
    ):
        assert readings(source) == pytest.approx(expected)
    in_mm = eidors(tmp_path / "mm.mat", scale=10)
    assert readings(in_mm, {"boundary.mesh_unit": "mm"}) == pytest.approx(expected)


def test_a_settings_file_finds_its_mesh_and_centres_beside_it(tmp_path):
    to_meshio(sheet()).write(tmp_path / "sheet.vtk")
    rows = [f"{k},{10 * y},{10 * x}" for k, (x, y) in enumerate(SHEET_CENTRES)]
    (tmp_path / "centres.csv").write_text("\n".join(["electrode,y (mm),x (mm)", *rows]))
    text = "boundary: {mesh: sheet.vtk}\nelectrodes: {centres: centres.csv, width: 1.5}"
    (tmp_path / "own.yaml").write_text(text)
    setup = load_settings(tmp_path / "own.yaml").setup
    assert setup.electrode_points() == pytest.approx(np.array(SHEET_CENTRES), abs=0.03)


def test_electrodes_of_one_node_need_a_size(tmp_path):
    nodes = [int(np.bincount(mark.ravel()).argmax()) for mark in MARKS]
    pyeit = SimpleNamespace(node=np.pad(NODES, ((0, 0), (0, 1))), element=TRIANGLES, el_pos=nodes)
    for source in (pyeit, eidors(tmp_path / "points.mat", nodes)):
        with pytest.raises(polyeit.InputError, match=r"electrodes\.width"):
            loaded(source)
        setup = loaded(source, {"electrodes.width": 1}).setup
        assert setup.electrode_areas == pytest.approx(1, rel=0.03)
        assert setup.electrode_points() == pytest.approx(NODES[nodes], abs=0.05)


@settings(max_examples=8)
@given(st.floats(0.5, 3), st.floats(0.5, 3), st.floats(-0.5, 0.5))
def test_rectangles_are_cut_into_a_solid_at_their_centres_and_size(width, height, offset):
    cube = MeshTet.init_tensor(*[np.linspace(-5, 5, 4)] * 3)
    centres = [(x, y + offset, z) for x in (-5, 5) for y in (-2.5, 2.5) for z in (-2.5, 2.5)]
    sizes = {"electrodes.width": width, "electrodes.height": height}
    setup = loaded(cube, {"electrodes.centres": centres} | sizes).setup
    assert setup.mesh.volumes.min() > 0 and setup.mesh.volumes.sum() == pytest.approx(1000)
    assert setup.electrode_areas == pytest.approx(width * height, rel=0.1)
    assert setup.electrode_points() == pytest.approx(np.array(centres), abs=0.1)


def moved(node, place):
    nodes = NODES.copy()
    nodes[node] = place
    return marked(nodes)


def on_sheet(*centres, width=1.5):
    return {"electrodes.centres": [*SHEET_CENTRES[:8], *centres], "electrodes.width": width}


@pytest.mark.parametrize(
    ("mesh", "others", "message"),
    [
        (MeshQuad(), {}, "linear triangles or tetrahedra"),
        (MeshTri2.init_circle(1), {}, "linear triangles or tetrahedra"),
        (meshio.Mesh(NODES, [("triangle", TRIANGLES), ("quad", [range(4)])]), {}, "quad and tri"),
        (marked(np.c_[NODES, NODES[:, 0] ** 2]), {}, "plane of constant z"),
        (moved(TRIANGLES[0, 0], NODES[TRIANGLES[0, 1]]), {}, "flat elements"),
        (moved(0, [6.1, 0.3]), {}, "overlap each other"),
        (moved(0, np.nan), {}, "finite coordinates"),
        (marked(elements=TRIANGLES + 1), {}, "nodes that it does not have"),
        (
            marked(np.vstack([NODES, NODES + 30]), np.vstack([TRIANGLES, TRIANGLES + len(NODES)])),
            {},
            "2 pieces",
        ),
        (marked(marks=[*MARKS, MARKS[2]]), {}, "electrodes 3 and 9 overlap"),
        (marked(marks=[*MARKS, TRIANGLES[:1, :2]]), {}, "electrode 9 lies off the surface"),
        (marked(marks=MARKS[:4]), {}, "it has 4 electrodes"),
        (sheet(), {}, "marks no electrodes"),
        (sheet(), on_sheet((0.5, -10)), "electrodes 5 and 9 overlap"),
        (sheet(), on_sheet((5, 5)), "electrode 9 lies 4.24 cm off the surface"),
        (cylinder(2), ON_SHEET, "x, y and z"),
        (cylinder(2), {"prior.kind": "sharp"}, "plane models, but boundary.mesh"),
        (DISK, {"electrodes.count": 16}, "electrodes.count is 16, but the mesh has 8"),
        (DISK, {"boundary.height": 3, "electrodes.belt": True}, "height and electrodes.belt"),
        (DISK, {"conductivity.rings": 5}, "conductivity.rings cannot be used with"),
        (None, {"conductivity.cells": 50}, "conductivity.cells cannot be used without"),
        (3.5, {}, "expected a file"),
    ],
)
def test_a_faulty_mesh_is_refused_by_its_cause(mesh, others, message):
    with pytest.raises(polyeit.InputError, match=message):
        loaded(mesh, others)


def test_a_faulty_file_gets_one_line_and_status_two(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    whole = gmsh(tmp_path / "disk.msh").read_bytes()
    (tmp_path / "cut.msh").write_bytes(whole[: len(whole) // 2])
    for name in ("words.msh", "words.vtu", "words.mat", "words.docx"):
        (tmp_path / name).write_text("not a mesh")
    savemat("other.mat", {"a": np.eye(3)})
    drive = np.eye(16) - np.roll(np.eye(16), 1, axis=0)
    voltages = polyeit.simulate(0.3, currents=drive, mesh="paper").voltages.reshape(16, 16).T
    savemat("data.mat", {"CurrentPattern": drive, "MeasPattern": np.eye(16), "Uel": voltages})

    def refusal(name):
        status = main(["reconstruct", "data.mat", "--set", f"boundary.mesh={name}", "--out", "o"])
        out, error = capsys.readouterr()
        assert (status, out, error.count("\n")) == (2, "", 1)
        return error

    for name in ("cut.msh", "words.msh", "words.vtu", "words.mat", "words.docx", "other.mat", "no"):
        assert name in refusal(name)
    assert "no: there is no such file" in refusal("no")
    assert "16 electrodes, but the mesh has 8" in refusal("disk.msh")
    monkeypatch.setattr(meshes, "MAX_ELEMENTS", 100)
    assert "limit of 100 elements" in refusal("disk.msh")


@pytest.mark.parametrize(("radius", "unit", "cm"), [(0.1, "m", 10), (100, "mm", 10), (1, "cm", 1)])
def test_a_mesh_of_an_unusual_extent_needs_its_unit(radius, unit, cm):
    with pytest.raises(polyeit.InputError, match=r"boundary\.mesh_unit"):
        loaded(disk(3, radius=radius))
    told = loaded(disk(3, radius=radius), {"boundary.mesh_unit": unit})
    assert told.mesh.nodes.max() == pytest.approx(cm) and not told.warnings


def test_doubtful_settings_get_a_warning():
    assert not loaded(DISK).warnings and not loaded(sheet(), ON_SHEET).warnings
    assert "electrodes.width" in loaded(DISK, {"electrodes.width": 3}).warnings[0]
