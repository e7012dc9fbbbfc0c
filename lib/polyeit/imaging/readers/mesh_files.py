"""Mesh files through meshio, with the names of their groups.

meshio drops or misplaces the names of some formats. It gets a plainer copy of those files, and the
names are put back as sets of cells and points.
"""

import io
import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np

from polyeit.imaging.readers.limits import MAX_LOADED_BYTES, check_file, within
from polyeit.imaging.readers.text import lines
from polyeit.numerics.common import Array, InputError

SAVE_ALL = (
    "Gmsh's Mesh.SaveAll was set when it was saved; put the body in a physical group too, and "
    "save it again with Mesh.SaveAll = 0"
)
_EXPORT = "if it is sound, export it as Gmsh's .msh or as .vtu, with linear elements"

# Abaqus has a type of element for each kind of physics, and meshio knows only some.
_ABAQUS_TYPES = {"C3D4": r"[DQ]?C3D4[A-Z]*", "CPS3": r"(DC2D|CP[ES])3[A-Z]*", "S3": "DS3|S?F?M3D3"}
_ABAQUS_SIDES = {3: [[0, 1], [1, 2], [2, 0]], 4: [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]}
_NETGEN_SECTIONS = r"dimension|geomtype|points|(surface|volume)elements\w*|edgesegments(gi2)?"


def read_file(path: Path) -> meshio.Mesh:
    return _READERS.get(path.suffix.lower(), _read)(path)


def _read(path: Path) -> meshio.Mesh:
    # meshio prints what it tries, and ends the process if nothing suits.
    with redirect_stdout(said := io.StringIO()), redirect_stderr(io.StringIO()):
        try:
            with warnings.catch_warnings(action="ignore"):
                return meshio.read(path)
        except (Exception, SystemExit) as fault:
            if "Incompatible cell data 'gmsh:physical'" in str(fault):
                raise InputError(f"meshio cannot read it, because {SAVE_ALL}") from None
            cause = said.getvalue() if isinstance(fault, SystemExit) else str(fault)
            cause = " ".join(cause.split())[:200] or "it may be damaged or cut short"
            raise InputError(f"meshio cannot read it ({cause}); {_EXPORT}") from None


def _read_copy(text: str, suffix: str) -> meshio.Mesh:
    with TemporaryDirectory() as scratch:
        (copy := Path(scratch, f"mesh{suffix}")).write_text(text, "ascii", "replace")
        return _read(copy)


def _add(mesh: meshio.Mesh, name: str, picked: Iterable[Array]) -> None:
    """Add to a set of cells. picked: indices into each block."""
    sets = mesh.cell_sets.setdefault(name, [np.zeros(0, int)] * len(mesh.cells))
    for k, indices in enumerate(picked):
        sets[k] = np.union1d(sets[k], indices).astype(int)


def _su2(path: Path) -> meshio.Mesh:
    names: list[str] = []

    def numbered(marker: re.Match[str]) -> str:
        names.append(marker[1].strip())
        return f"MARKER_TAG= {len(names)}"

    mesh = _read_copy(re.sub(r"(?m)^ *MARKER_TAG *=(.*)", numbered, "".join(lines(path))), ".su2")
    for tag, name in enumerate(names, 1):
        _add(mesh, name, (np.flatnonzero(tags == tag) for tags in mesh.cell_data["su2:tag"]))
    return mesh


def _netgen(path: Path) -> meshio.Mesh:
    """Each release of Netgen adds sections, and meshio stops at any that it does not know."""
    text = re.sub(r"(?m)^#.*\n", "", "".join(lines(path)).partition("\nendmesh")[0])
    parts = re.split(r"(?m)^([a-z]\w*) *\n", text)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    kept = (f"{k}\n{body}\n" for k, body in sections.items() if re.fullmatch(_NETGEN_SECTIONS, k))
    mesh = _read_copy(f"mesh3d\n{''.join(kept)}endmesh\n", ".vol")
    wall = max((block.dim for block in mesh.cells), default=0) - 1
    for tag, name in re.findall(r"(?m)^ *(\d+)[ \t]+(\S.*)", sections.get("bcnames", "")):
        blocks = zip(mesh.cell_data["netgen:index"], mesh.cells, strict=True)
        _add(mesh, name, (np.flatnonzero((t == int(tag)) & (c.dim == wall)) for t, c in blocks))
    return mesh


def _abaqus(path: Path) -> meshio.Mesh:
    """meshio deals the blocks' names out in turn, and keeps only the last set of each name."""
    cards = re.split(r"(?m)^(?=\*)", re.sub(r"(?m)^\*\*.*\n", "", _with_includes(path)))
    plain, blocks, surfaces, sets, node_blocks = [], [], [], dict[str, str](), 0
    for card in cards:
        head, _, body = card.partition("\n")
        keyword, *pairs = (part.strip() for part in head.split(","))
        said = {k.strip().lower(): v.strip(' "') for k, _, v in (p.partition("=") for p in pairs)}
        match keyword.lower():
            case "*node":
                node_blocks += 1
                plain.append(card)
            case "*element":
                kind = said.get("type", "").upper()
                kind = next((k for k, v in _ABAQUS_TYPES.items() if re.fullmatch(v, kind)), kind)
                blocks.append(said.get("elset", ""))
                plain.append(f"*Element, type={kind}\n{body}")
            case "*nset" | "*elset" if not re.search(r"[^-\d\s,]", body):
                kind, key = keyword[1:].lower(), f"set{len(sets)}"
                sets[key] = said.get(kind, "")
                plain.append(f"*{kind}, {kind}={key}{', generate' * ('generate' in said)}\n{body}")
            case "*surface":
                sides = re.findall(r'(?im)^ *"?(.+?)"? *, *S([1-4]) *$', body)
                surfaces += [(said.get("name", ""), part, int(side)) for part, side in sides]
    if node_blocks > 1:
        raise InputError(f"meshio cannot read its {node_blocks} blocks of nodes; {_EXPORT}")
    mesh = _read_copy("".join(plain), ".inp")
    cell_sets, point_sets, mesh.cell_sets, mesh.point_sets = mesh.cell_sets, mesh.point_sets, {}, {}
    for key, nodes in point_sets.items():
        mesh.point_sets[sets[key]] = np.union1d(mesh.point_sets.get(sets[key], nodes), nodes)
    for key, picked in cell_sets.items():
        _add(mesh, sets[key], picked)
    for k, name in enumerate(blocks):
        _add(mesh, name, (np.arange(len(c) * (j == k)) for j, c in enumerate(mesh.cells)))
    for name, part, side in surfaces:
        for block, picked in zip(list(mesh.cells), mesh.cell_sets.get(part, ()), strict=False):
            if len(picked) and block.type in ("triangle", "tetra"):
                faces = block.data[picked][:, _ABAQUS_SIDES[block.dim + 1][side - 1]]
                mesh.cells.append(meshio.CellBlock(("line", "triangle")[block.dim - 2], faces))
                for own in mesh.cell_sets.values():
                    own.append(np.zeros(0, int))
                _add(mesh, name, (np.arange(len(c) * (c is mesh.cells[-1])) for c in mesh.cells))
    return mesh


def _with_includes(path: Path) -> str:
    size = path.stat().st_size

    def included(line: re.Match[str]) -> str:
        nonlocal size
        file = path.parent / line[1].strip(' "')
        if not file.is_file():
            raise InputError(f"it includes {file.name}, which is not beside it")
        check_file(file, MAX_LOADED_BYTES)
        within(size := size + file.stat().st_size, MAX_LOADED_BYTES, "bytes")
        return "".join(lines(file))

    include = re.compile(r"(?im)^\*include *, *input *=(.*)")
    if include.search(text := include.sub(included, "".join(lines(path)))):
        raise InputError(f"the files that it includes include others; {_EXPORT}")
    return text


_READERS: dict[str, Callable[[Path], meshio.Mesh]] = {
    ".inp": _abaqus,
    ".su2": _su2,
    ".vol": _netgen,
}
