"""Meshes as users have them: files that meshio reads, EIDORS models and libraries' objects."""

import io
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from polyeit.imaging.readers.limits import MAX_LOADED_BYTES, check_file, naming, parsing, within
from polyeit.imaging.readers.matfile import load_mat
from polyeit.imaging.readers.read import split_selector
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.box import act5_box
from polyeit.numerics.geometry.simplices import SimplexMesh

MAX_ELEMENTS = 500_000

_ELECTRODE = re.compile(r"(?:electrode|elec|el|e)[\W_]*(\d+)", re.IGNORECASE)
_BOX = re.compile(r"act5-box-([\d.]+)x([\d.]+)x([\d.]+)")
_SIMPLICES = ("vertex", "line", "triangle", "tetra")


@dataclass(frozen=True, eq=False)
class GivenMesh:
    """A mesh in its own unit, not yet checked. Nodes are counted from 0.

    marks: by electrode number, its faces (n, d) or its nodes (n, 1).
    """

    name: str
    nodes: Array = field(repr=False)
    elements: Array = field(repr=False)
    marks: dict[int, Array] = field(repr=False)


def read_mesh(given: Any) -> GivenMesh | SimplexMesh | None:
    """From a file's name, or a scikit-fem, meshio or pyEIT mesh. A store's own is ready."""
    if given is None or isinstance(given, GivenMesh | SimplexMesh):
        return given
    text = isinstance(given, str | Path)
    name = Path(given).name if text else f"a {type(given).__name__} object"
    with naming(given if text else name), parsing("a mesh"):
        nodes, elements, marks = _from_file(given) if text else _from_object(given)
        within(len(elements), MAX_ELEMENTS, "elements")
        nodes = np.array(nodes, float)
        if nodes.ndim != 2 or nodes.shape[1] not in (2, 3) or not np.isfinite(nodes).all():
            raise InputError("its nodes should each have two or three finite coordinates")
        if np.ndim(elements) != 2 or np.shape(elements)[1] not in (3, 4) or not len(elements):
            raise InputError("its elements should be linear triangles or tetrahedra")
        first = min(marks, default=1)
        if first > 1 or sorted(marks) != list(range(first, first + len(marks))):
            raise InputError(f"its electrodes are numbered {sorted(marks)}; expected 1, 2, 3, …")
        marks = {k + 1 - first: _indices(marks[k], len(nodes)) for k in sorted(marks)}
        return GivenMesh(name, nodes, _indices(elements, len(nodes)), marks)


def _indices(given: Any, nodes: int) -> Array:
    if not np.isin(given, np.arange(nodes)).all():
        raise InputError("it is damaged: it refers to nodes that it does not have")
    return np.array(given, np.int64)


_Parts = tuple[Any, Any, dict[int, Array]]


def _from_file(given: str | Path) -> _Parts:
    if box := _BOX.fullmatch(str(given)):
        made = act5_box(tuple(map(float, box.groups())))
        marks = {k: made.faces[made.face_electrode == k] for k in range(1, made.electrodes + 1)}
        return made.nodes, made.elements, marks
    path, variable = split_selector(Path(given).expanduser())
    if not path.exists():
        raise InputError("there is no such file")
    check_file(path, MAX_LOADED_BYTES)
    if path.suffix.lower() == ".mat":
        return _from_eidors(load_mat(path), variable)
    # meshio prints what it tries, and ends the process if nothing suits.
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        try:
            with warnings.catch_warnings(action="ignore"):
                return _from_meshio(meshio.read(path))
        except SystemExit:
            raise ValueError(f"meshio cannot read it as {path.suffix}") from None


def _from_object(mesh: Any) -> _Parts:
    """Libraries are told by their attributes, so that none need be installed."""
    if hasattr(mesh, "cell_sets"):
        return _from_meshio(mesh)
    if hasattr(mesh, "el_pos"):
        return mesh.node, mesh.element, dict(enumerate(np.reshape(mesh.el_pos, (-1, 1, 1))))
    if not hasattr(mesh, "boundaries"):
        raise InputError("expected a file, or a mesh of scikit-fem, meshio or pyEIT")
    if len(mesh.t) != len(mesh.p) + 1 or (mesh.p.shape[1] != mesh.t.max() + 1 and not mesh.affine):
        raise InputError("its elements should be linear triangles or tetrahedra")
    named = {name: mesh.facets.T[facets] for name, facets in (mesh.boundaries or {}).items()}
    return mesh.p.T, mesh.t.T, _numbered(named)


def _from_meshio(mesh: Any) -> _Parts:
    dimension = max((block.dim for block in mesh.cells), default=0)
    kinds = sorted({block.type for block in mesh.cells if block.dim == dimension})
    if dimension < 2 or kinds != [_SIMPLICES[dimension]]:
        raise InputError(
            f"its elements are of the kind {' and '.join(kinds) or 'none'}; expected linear "
            "triangles alone, or linear tetrahedra alone"
        )
    # Each source gives, by name, what it selects of every block of cells.
    sets = {name: blocks for name, blocks in mesh.cell_sets.items() if _ELECTRODE.fullmatch(name)}
    if not sets and (physical := mesh.cell_data.get("gmsh:physical")):
        for name, (tag, own) in mesh.field_data.items():
            pairs = zip(physical, mesh.cells, strict=True)
            sets[name] = [(tags == tag) & (block.dim == own) for tags, block in pairs]
    if not sets and (numbers := mesh.cell_data.get("electrode")):
        for number in set(np.concatenate(numbers, axis=None).astype(int).clip(0)) - {0}:
            sets[f"electrode {number}"] = [block.ravel() == number for block in numbers]
    named = {name: np.reshape(nodes, (-1, 1)) for name, nodes in mesh.point_sets.items()}
    for name, blocks in sets.items():
        parts = [
            c.data[k]
            for c, k in zip(mesh.cells, blocks, strict=True)
            if np.size(k) and k is not None
        ]
        parts = [part for part in parts if len(part)]
        if _ELECTRODE.fullmatch(name):
            named[name] = np.vstack(parts) if parts else np.zeros((0, 1))
    return mesh.points, mesh.get_cells_type(kinds[0]), _numbered(named)


def _numbered(named: dict[str, Array]) -> dict[int, Array]:
    """The marks whose names are electrodes', by their numbers."""
    marks: dict[int, Array] = {}
    for name, mark in named.items():
        found = _ELECTRODE.fullmatch(name.strip())
        if found and marks.setdefault(int(found[1]), mark) is not mark:
            raise InputError(f"it marks electrode {found[1]} under two names")
    return marks


def _from_eidors(arrays: dict[str, Array], variable: str | None) -> _Parts:
    """The `fwd_model` that is named, or else the only one that has electrodes."""
    models = [name.removesuffix("elems") for name in arrays if re.search(r"(^|\.)elems$", name)]
    models = [model for model in models if f"{model}nodes" in arrays]
    if variable:
        models = [model for model in models if model.startswith(f"{variable}.")]
    models = [model for model in models if f"{model}electrode(1).nodes" in arrays] or models
    if not models:
        raise InputError(f"it holds no EIDORS model {variable or 'with nodes and elems'}")
    if len(models) > 1:
        names = ", ".join(model.rstrip(".") for model in models)
        raise InputError(f"it holds several models ({names}); choose one, as in FILE.mat:NAME")
    marks = {}
    for name, values in arrays.items():
        found = re.fullmatch(rf"{re.escape(models[0])}electrode\((\d+)\)\.(nodes|faces)", name)
        if found and (values.size or int(found[1]) not in marks):
            marks[int(found[1])] = (values.reshape(-1, 1) if found[2] == "nodes" else values) - 1.0
    return arrays[f"{models[0]}nodes"], arrays[f"{models[0]}elems"] - 1.0, marks
