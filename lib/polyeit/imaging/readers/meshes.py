"""Meshes as users have them: files that meshio reads, EIDORS models and libraries' objects."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from polyeit.imaging.readers.limits import MAX_LOADED_BYTES, check_file, naming, parsing, within
from polyeit.imaging.readers.matfile import load_mat
from polyeit.imaging.readers.mesh_files import SAVE_ALL, read_file
from polyeit.imaging.readers.read import split_selector
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.box import act5_box
from polyeit.numerics.geometry.simplices import SimplexMesh, first_at_place, plane_axes

MAX_ELEMENTS = 500_000

_ELECTRODE = re.compile(r"(?:electrode|elec|el|e)[\W_]*(\d+)", re.IGNORECASE)
_NUMBERS = re.compile(r"(?:electrode|elec)s?[\W_]*(?:ids?|no|nr|numbers?|index|tags?)?", re.I)
# As EIDORS, OOEIT, MATLAB's own tools and pyEIT name them.
_MAT_NODES = "nodes?|g|p|pts|points|vertices|vtx|coord(inate)?s"
_MAT_ELEMENTS = "elem(ent)?s?|h|t|tris?|triangles|tets?|tetra(hedra)?|simp|connectivitylist"
_MAT_MARKS = r"(?:electrodes?|elfaces)[({](\d+)[)}](?:\.(nodes|faces))?"
_BOX = re.compile(r"act5-box-([\d.]+)x([\d.]+)x([\d.]+)")
_SIMPLICES = ("vertex", "line", "triangle", "tetra")


@dataclass(frozen=True, eq=False)
class GivenMesh:
    """A mesh in its own unit, not yet checked. Nodes are counted from 0.

    marks: by electrode number, its faces (n, d) or its nodes (n, 1).
    unmarked: why it may have no marks. merged: how many nodes repeated another's place.
    """

    name: str
    nodes: Array = field(repr=False)
    elements: Array = field(repr=False)
    marks: dict[int, Array] = field(repr=False)
    unmarked: str = ""
    merged: int = 0


class _Parts(NamedTuple):
    nodes: Any
    elements: Any
    marks: dict[int, Array]
    unmarked: str = ""


def read_mesh(given: Any) -> GivenMesh | SimplexMesh | None:
    """From a file's name, or a scikit-fem, meshio or pyEIT mesh. A store's own is ready."""
    if given is None or isinstance(given, GivenMesh | SimplexMesh):
        return given
    text = isinstance(given, str | Path)
    name = Path(given).name if text else f"a {type(given).__name__} object"
    with naming(given if text else name), parsing("a mesh"):
        nodes, elements, marks, unmarked = _from_file(given) if text else _from_object(given)
        within(len(elements), MAX_ELEMENTS, "elements")
        nodes = np.array(nodes, float)
        if nodes.ndim != 2 or nodes.shape[1] not in (2, 3) or not np.isfinite(nodes).all():
            raise InputError("its nodes should each have two or three finite coordinates")
        if np.ndim(elements) != 2 or np.shape(elements)[1] not in (3, 4) or not len(elements):
            raise InputError("its elements should be linear triangles or tetrahedra")
        first = min(marks, default=1)
        if first > 1 or sorted(marks) != list(range(first, first + len(marks))):
            raise InputError(f"its electrodes are numbered {sorted(marks)}; expected 1, 2, 3, …")
        elements = _indices(elements, len(nodes))
        kept = first_at_place(nodes, elements)
        marks = {k + 1 - first: kept[_indices(marks[k], len(nodes))] for k in sorted(marks)}
        merged = int(np.sum(kept != np.arange(len(nodes))))
        return GivenMesh(name, nodes, kept[elements], marks, unmarked, merged)


def _indices(given: Any, nodes: int) -> Array:
    if not np.isin(given, np.arange(nodes)).all():
        raise InputError("it is damaged: it refers to nodes that it does not have")
    return np.array(given, np.int64)


def _from_file(given: str | Path) -> _Parts:
    if box := _BOX.fullmatch(str(given)):
        made = act5_box(tuple(map(float, box.groups())))
        marks = {k: made.faces[made.face_electrode == k] for k in range(1, made.electrodes + 1)}
        return _Parts(made.nodes, made.elements, marks)
    path, variable = split_selector(Path(given).expanduser())
    if not path.exists():
        raise InputError("there is no such file")
    check_file(path, MAX_LOADED_BYTES)
    if path.suffix.lower() == ".mat":
        return _from_mat(load_mat(path), variable)
    return _from_meshio(read_file(path))


def _from_object(mesh: Any) -> _Parts:
    """Libraries are told by their attributes, so that none need be installed."""
    if hasattr(mesh, "cell_sets"):
        return _from_meshio(mesh)
    if hasattr(mesh, "el_pos"):
        return _Parts(mesh.node, mesh.element, dict(enumerate(np.reshape(mesh.el_pos, (-1, 1, 1)))))
    if not hasattr(mesh, "boundaries"):
        raise InputError("expected a file, or a mesh of scikit-fem, meshio or pyEIT")
    if len(mesh.t) != len(mesh.p) + 1 or (mesh.p.shape[1] != mesh.t.max() + 1 and not mesh.affine):
        raise InputError("its elements should be linear triangles or tetrahedra")
    named = {name: mesh.facets.T[facets] for name, facets in (mesh.boundaries or {}).items()}
    return _Parts(mesh.p.T, mesh.t.T, _numbered(named), _only(named))


def _from_meshio(mesh: Any) -> _Parts:
    dimension = max((block.dim for block in mesh.cells), default=0)
    kinds = sorted({block.type for block in mesh.cells if block.dim == dimension})
    physical = mesh.cell_data.get("gmsh:physical")
    if physical and (dimension < 2 or (dimension == 2 and not _is_plane(mesh))):
        raise InputError(
            "it has a boundary but no body, since Gmsh saves only physical groups; add a "
            "Physical Surface for a plane body or a Physical Volume for a solid, and mesh it"
        )
    if dimension < 2 or kinds != [_SIMPLICES[dimension]]:
        raise InputError(
            f"its elements are of the kind {' and '.join(kinds) or 'none'}; expected linear "
            "triangles alone, or linear tetrahedra alone"
        )
    named = {name: np.reshape(nodes, (-1, 1)) for name, nodes in mesh.point_sets.items()}
    for name, (nodes,) in _tagged(mesh.point_data, getattr(mesh, "point_tags", {})):
        named.setdefault(name, np.flatnonzero(nodes)[:, None])
    groups = dict(_cell_groups(mesh))
    for name in filter(_ELECTRODE.fullmatch, groups):
        pairs = zip(mesh.cells, groups[name], strict=False)
        parts = [part for c, k in pairs if k is not None and np.size(k) and len(part := c.data[k])]
        # Abaqus gives a set of nodes and the set of the elements behind them the same name.
        faces = [part for part in parts if part.shape[1] == dimension]
        if faces or name not in named:
            named[name] = np.vstack(faces or parts[:1]) if parts else np.zeros((0, 1))
    marks, unmarked = _numbered(named), _only([*named, *groups])
    if physical and marks and not np.concatenate(physical).any():
        marks, unmarked = {}, f"its groups are empty, because {SAVE_ALL}"
    elif physical and not mesh.field_data:
        unmarked = "its groups have numbers but no names, which Netgen keeps only in a .vol file"
    return _Parts(mesh.points, mesh.get_cells_type(kinds[0]), marks, unmarked)


def _is_plane(mesh: Any) -> bool:
    used = np.concatenate([block.data.ravel() for block in mesh.cells if block.dim == 2])
    return len(plane_axes(mesh.points[used])) == 2


def _cell_groups(mesh: Any) -> Iterator[tuple[str, list[Array]]]:
    """Each name with what it selects of every block of cells."""
    dimensions = [block.dim for block in mesh.cells]
    direct = {name.strip(): blocks for name, blocks in mesh.cell_sets.items()}
    if physical := mesh.cell_data.get("gmsh:physical"):
        for name, (tag, own) in mesh.field_data.items():
            pairs = zip(physical, dimensions, strict=True)
            direct.setdefault(name.strip(), [(tags == tag) & (d == own) for tags, d in pairs])
    if not any(map(_ELECTRODE.fullmatch, direct)):
        yield from _tagged(mesh.cell_data, getattr(mesh, "cell_tags", {}))
    yield from direct.items()


def _tagged(
    arrays: dict[str, Any], families: dict[int, list[str]]
) -> Iterator[tuple[str, list[Array]]]:
    """Groups that an array of numbers marks. families: MED's names for its tags."""
    for key, given in arrays.items():
        blocks = [np.ravel(b) for b in (given if isinstance(given, list) else [given])]
        names: dict[str, list[int]] = {}
        if key in ("cell_tags", "point_tags"):
            for tag, own in families.items():
                for name in own:
                    names.setdefault(name.strip(), []).append(tag)
        elif _NUMBERS.fullmatch(key.strip()):
            tags, counts = np.unique(np.concatenate(blocks).astype(int), return_counts=True)
            # Where -1 stands for none, 0 is the first electrode, unless it is far commoner.
            zero = tags[0] < 0 and counts[tags == 0].sum() <= 3 * counts[tags > 0].max(initial=0)
            names = {f"electrode {tag}": [tag] for tag in tags if tag > 0 or (tag == 0 and zero)}
        for name, selected in names.items():
            yield name, [np.isin(block, selected) for block in blocks]


def _only(names: Iterable[str]) -> str:
    found = [name[:40] for name in dict.fromkeys(names) if name and not name.startswith("gmsh:")]
    return f"it has only the names {', '.join(found[:8] + ['…'] * (len(found) > 8))}" * bool(found)


def _numbered(named: dict[str, Array]) -> dict[int, Array]:
    """The marks whose names are electrodes', by their numbers."""
    marks: dict[int, Array] = {}
    for name, mark in named.items():
        found = _ELECTRODE.fullmatch(name.strip())
        if found and marks.setdefault(int(found[1]), mark) is not mark:
            raise InputError(f"it marks electrode {found[1]} under two names")
    return marks


def _from_mat(arrays: dict[str, Array], variable: str | None) -> _Parts:
    """The model that is named, or else the only one that has electrodes. Each is a struct."""
    fields: dict[str, dict[str, Array]] = {}
    for path, values in arrays.items():
        for kind, form in (("nodes", _MAT_NODES), ("elements", _MAT_ELEMENTS)):
            found = re.fullmatch(rf"(?i)(.*\.|)(?:{form})", path)
            if found and values.ndim == 2 and min(values.shape) > 1:
                fields.setdefault(found[1], {}).setdefault(kind, values)
    models = {
        model: {
            int(found[1]): (found[2], values)
            # An empty field still counts as an electrode, but yields to one that is filled.
            for path, values in sorted(arrays.items(), key=lambda item: item[1].size > 0)
            if (found := re.fullmatch(f"(?i){re.escape(model)}{_MAT_MARKS}", path))
        }
        for model, own in fields.items()
        if len(own) == 2 and model.startswith(f"{variable}." if variable else "")
    }
    has = _only(re.split(r"[.({]", path)[0] for path in arrays)
    if not (models := {model: marks for model, marks in models.items() if marks} or models):
        raise InputError(
            f"it holds no mesh{f' named {variable}' * bool(variable)}: {has or 'it is empty'}; "
            "expected an EIDORS model, or arrays named nodes and elems"
        )
    if len(models) > 1:
        names = ", ".join(model.rstrip(".") for model in models)
        raise InputError(f"it holds several models ({names}); choose one, as in FILE.mat:NAME")
    ((model, given),) = models.items()
    nodes, elements = fields[model]["nodes"], fields[model]["elements"]
    if nodes.shape[0] <= 3 < nodes.shape[1]:  # by columns, with each element's region below it
        nodes, elements = nodes.T, elements[: len(nodes) + 1].T
    # Python counts from 0, and then has no use for the number of nodes.
    first = 0.0 if elements.min() == 0 and elements.max() < len(nodes) else 1.0
    marks = {}
    for number, (kind, mark) in given.items():
        is_faces = kind != "nodes" and mark.shape[-1] == elements.shape[1] - 1
        marks[number] = (np.atleast_2d(mark) if is_faces else mark.reshape(-1, 1)) - first
    return _Parts(nodes, elements - first, marks, has)
