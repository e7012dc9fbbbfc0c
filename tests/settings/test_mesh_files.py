"""Mesh files as generators write them give the right electrodes, or say what to export."""

import meshio
import numpy as np
import pytest
from scipy.io import savemat
from skfem import MeshTet

import polyeit
from polyeit.imaging.settings.loader import load_settings
from tests.meshes import SHEET_CENTRES, cylinder, disk, sheet

DISK, SOLID = disk(3), cylinder(2)


def loaded(mesh, others=()):
    return load_settings(None, {"boundary.mesh": mesh} | dict(others))


def parts(mesh):
    return mesh.p.T, mesh.t.T, [mesh.facets.T[faces] for faces in mesh.boundaries.values()]


def assert_same(source, mesh):
    found, expected = loaded(source).setup, loaded(mesh).setup
    assert found.electrode_points() == pytest.approx(expected.electrode_points())
    assert found.electrode_areas == pytest.approx(expected.electrode_areas)
    assert len(found.mesh.faces) == len(expected.mesh.faces)


def rows(array, mark=" ", before=""):
    return "".join(before + mark.join(map(str, row)) + "\n" for row in np.asarray(array).tolist())


def tagged(mesh, key, tags=range(9)):
    """With tags[0] on the body, and tags[k] on electrode k."""
    nodes, elements, marks = parts(mesh)
    body, wall = ("tetra", "triangle") if mesh is SOLID else ("triangle", "line")
    numbers = [np.full(len(elements), tags[0]), np.repeat(tags[1:], list(map(len, marks)))]
    cells = [(body, elements), (wall, np.vstack(marks))]
    return meshio.Mesh(np.pad(nodes, ((0, 0), (0, 3 - mesh.dim()))), cells, {}, {key: numbers})


def abaqus(style):
    nodes, elements, marks = parts(SOLID)
    count = iter(range(1, 10**6))

    def block(head, cells):
        return f"*Element, {head}\n" + rows([(next(count), *(c + 1)) for c in cells], ", ")

    text = "** A cylinder\n*NODE\n" + "".join(
        f"{k}, {rows([p], ', ')}" for k, p in enumerate(nodes, 1)
    )
    text += block("type=DC3D4E" if style == "electric" else "type=C3D4", elements)
    for k, mark in enumerate(marks, 1):
        under = np.isin(elements, mark)
        if style == "blocks":
            text += block(f"type=S3, elset=electrode{k}", mark[:1])
            text += block(f"type=S3, ELSET=electrode{k}", mark[1:])
        elif style == "surfaces":
            sides = {1: 3, 2: 2, 3: 0, 4: 1}  # the corner that each side lacks
            listing = ""
            for side, corner in sides.items():
                if (own := np.flatnonzero((under.sum(axis=1) == 3) & ~under[:, corner])).size:
                    text += f"*Elset, elset=_{k}_S{side}, internal\n" + rows([own + 1], ", ")
                    listing += f"_{k}_S{side}, S{side}\n"
            text += f"*Surface, type=ELEMENT, name=Electrode-{k}\n{listing}"
        else:
            for half in np.array_split(np.unique(mark) + 1, 2):
                text += f'*Nset, nset="Electrode {k}"\n' + rows([half], ", ")
            behind = np.flatnonzero(under.sum(axis=1) == 3) + 1
            text += f'*Elset, elset="Electrode {k}"\n' + rows([behind], ", ")
    return text


@pytest.mark.parametrize("style", ["blocks", "sets", "surfaces", "electric"])
def test_abaqus(tmp_path, style):
    (tmp_path / "part.inp").write_text(abaqus(style))
    (tmp_path / "job.inp").write_text("*Heading\n*Include, input=part.inp\n")
    assert_same(tmp_path / "part.inp", SOLID)
    assert_same(tmp_path / "job.inp", SOLID)


def test_su2(tmp_path):
    nodes, elements, marks = parts(DISK)
    text = f"NDIME= 2\nNELEM= {len(elements)}\n{rows(elements, before='5 ')}"
    text += f"NPOIN= {len(nodes)}\n{rows(nodes)}NMARK= 8\n"
    for k in range(8, 0, -1):
        text += f"MARKER_TAG= electrode_{k}\nMARKER_ELEMS= {len(marks[k - 1])}\n"
        text += rows(marks[k - 1], before="3 ")
    (tmp_path / "disk.su2").write_text(text)
    assert_same(tmp_path / "disk.su2", DISK)


def test_netgen_with_new_sections_and_two_faces_to_a_name(tmp_path):
    nodes, elements, marks = parts(SOLID)
    halves = [half for mark in marks for half in np.array_split(mark, 2)]
    text = "mesh3d\ndimension\n3\ngeomtype\n0\n\n# surfnr\nfacedescriptors\n1\n1 1 0 1 1\n\n"
    text += f"surfaceelements\n{sum(map(len, marks))}\n"
    text += "".join(rows(half + 1, before=f"1 {k} 1 0 3 ") for k, half in enumerate(halves, 1))
    text += f"volumeelements\n{len(elements)}\n{rows(elements + 1, before='1 4 ')}"
    text += f"points\n{len(nodes)}\n{rows(nodes)}bcnames\n16\n"
    text += "".join(f"{k + 1}\telectrode{k // 2 + 1}\n" for k in range(16))
    (tmp_path / "solid.vol").write_text(text + "\nendmesh\n\npoints\n")
    assert_same(tmp_path / "solid.vol", SOLID)


def test_med_families(tmp_path):
    mesh = tagged(SOLID, "cell_tags", [-20, *range(-8, 0)])
    mesh.cell_tags = {-20: ["water"]} | {k - 9: ["wall", f"electrode {k}"] for k in range(1, 9)}
    mesh.write(tmp_path / "solid.med")
    assert_same(tmp_path / "solid.med", SOLID)


@pytest.mark.parametrize(
    ("key", "first"), [("Electrode", 0), ("ELECTRODE_ID", 0), ("electrode", -1)]
)
def test_an_array_of_numbers(key, first):
    assert_same(tagged(DISK, key, range(first, first + 9)), DISK)


def test_a_plane_in_x_and_z():
    mesh = tagged(DISK, "electrode")
    mesh.points = mesh.points[:, [0, 2, 1]]
    assert_same(mesh, DISK)


def test_plain_arrays_in_a_mat_file(tmp_path):
    nodes, elements, marks = parts(DISK)
    for first, arrays in (
        (1, {"g": nodes, "H": elements + 1}),
        (0, {"points": nodes, "triangles": elements}),
        (1, {"p": nodes.T, "t": np.vstack([elements.T + 1, np.ones(len(elements))])}),
    ):
        faces = np.empty(8, object)
        faces[:] = [mark + first for mark in marks]
        savemat(tmp_path / "plain.mat", arrays | {"elfaces": faces})
        assert_same(tmp_path / "plain.mat", DISK)
    savemat(tmp_path / "other.mat", {"xy": nodes, "topology": elements})
    with pytest.raises(polyeit.InputError, match=r"names xy, topology;.* nodes and elems"):
        loaded(tmp_path / "other.mat")


def test_nodes_that_coincide_are_merged():
    mesh = tagged(DISK, "electrode")
    nodes, elements = mesh.points, mesh.cells[0].data
    slit = (np.abs(nodes[:, 1]) < 1e-9) & (np.abs(nodes[:, 0]) < 7)
    above = nodes[elements].mean(axis=1)[:, 1:2] > 0
    mesh.cells[0].data = elements + len(nodes) * (slit[elements] & above)
    mesh.points = np.vstack([nodes, nodes + 1e-7 * np.array([1, 1, 0])])
    assert_same(mesh, DISK)
    assert f"{slit.sum()} of the mesh's nodes" in loaded(mesh).notes[-1]
    assert not any("merged" in note for note in loaded(DISK).notes)
    mesh.points[len(nodes) :, 0] += 0.2
    with pytest.raises(polyeit.InputError, match="seam near"):
        loaded(mesh)
    mesh.points[len(nodes) :, 1] += 0.01
    assert len(loaded(mesh).mesh.faces) > len(loaded(DISK).mesh.faces)


def gmsh(mesh, path, named=True):
    mesh.cell_data["gmsh:geometrical"] = mesh.cell_data["gmsh:physical"]
    wall = mesh.cells[-1].dim
    mesh.field_data = {f"electrode {k}": [k, wall] for k in range(1, 9) if named}
    mesh.write(path, "gmsh22", binary=False)
    return path


@pytest.mark.parametrize("body", [DISK, SOLID])
def test_gmsh_files_that_lack_something(tmp_path, body):
    path = tmp_path / "body.msh"
    with pytest.raises(polyeit.InputError, match=r"Mesh\.SaveAll"):
        loaded(gmsh(tagged(body, "gmsh:physical", [0] * 9), path))
    with pytest.raises(polyeit.InputError, match="numbers but no names"):
        loaded(gmsh(tagged(body, "gmsh:physical"), path, named=False))
    mesh = tagged(body, "gmsh:physical")
    del mesh.cells[0], mesh.cell_data["gmsh:physical"][0]
    with pytest.raises(polyeit.InputError, match="Physical Volume"):
        loaded(gmsh(mesh, path))


def test_a_sound_file_that_meshio_cannot_read(tmp_path):
    (tmp_path / "all.msh").write_text(
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n"
        "$Entities\n0 1 1 0\n1 0 0 0 1 0 0 1 1 0\n1 0 0 0 1 1 0 0 0\n$EndEntities\n"
        "$Nodes\n1 3 1 3\n2 1 0 3\n1\n2\n3\n0 0 0\n1 0 0\n0 1 0\n$EndNodes\n"
        "$Elements\n2 2 1 2\n1 1 1 1\n1 1 2\n2 1 2 1\n2 1 2 3\n$EndElements\n"
    )
    with pytest.raises(polyeit.InputError, match=r"Mesh\.SaveAll"):
        loaded(tmp_path / "all.msh")
    (tmp_path / "own.inp").write_text(abaqus("sets").replace("C3D4", "U1"))
    with pytest.raises(polyeit.InputError, match=r"meshio cannot read it \(.*U1\).*export"):
        loaded(tmp_path / "own.inp")


def test_electrodes_inside_a_body_are_named_as_such():
    inner = {"electrodes.centres": [*SHEET_CENTRES, (6, 5)], "electrodes.width": 1}
    with pytest.raises(polyeit.InputError, match="inside a body are not supported"):
        loaded(sheet(), inner)
    with pytest.raises(polyeit.InputError, match="off the surface; check"):
        loaded(sheet(), inner | {"electrodes.centres": [*SHEET_CENTRES, (16, 5)]})


def test_a_column_of_numbers_orders_the_centres(tmp_path):
    numbered = sorted((str(k), *point) for k, point in enumerate(SHEET_CENTRES, 1))
    (tmp_path / "centres.csv").write_text("electrode,x,y\n" + rows(numbered, ","))
    found = loaded(sheet(), {"electrodes.centres": tmp_path / "centres.csv", "electrodes.width": 1})
    assert found.setup.electrode_points() == pytest.approx(np.array(SHEET_CENTRES), abs=0.03)


def test_a_mesh_takes_only_the_centres_in_use():
    spare = {"electrodes.centres": SHEET_CENTRES * 5, "electrodes.width": 1}
    used = loaded(sheet(), spare).with_electrodes_in_use(range(67, 77))
    assert used.setup.electrode_points() == pytest.approx(np.array(SHEET_CENTRES[2:12]), abs=0.03)


def test_the_unit_of_centres_on_a_face_through_the_origin(tmp_path):
    block = MeshTet.init_tensor(*[np.linspace(-300, 300, 4)] * 2, np.array([-200.0, 0]))
    grid = np.array([(x, y, 0) for x in (-2, 0, 2) for y in (-2, 0, 2)], float)

    def centres(header, scale, others=()):
        (tmp_path / "centres.csv").write_text(f"{header}\n{rows(scale * grid, ',')}")
        told = {"electrodes.centres": tmp_path / "centres.csv", "electrodes.width": 0.8}
        found = loaded(block, told | {"boundary.mesh_unit": "mm"} | dict(others))
        return found.setup.electrode_points()

    for way in (
        ("x,y,z", 1),
        ("x_mm,y_mm,z_mm", 10),
        ("x,y,z", 10, {"electrodes.centres_unit": "mm"}),
    ):
        assert centres(*way) == pytest.approx(grid, abs=0.03)
    with pytest.raises(
        polyeit.InputError, match=r"both in cm and in mm; set electrodes\.centres_u"
    ):
        centres("x,y,z", 10)
