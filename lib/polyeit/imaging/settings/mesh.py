"""From a given mesh and its settings to a sound mesh with electrodes, or to the reason why not."""

from functools import lru_cache

import numpy as np
from scipy.spatial.distance import pdist

from polyeit.imaging.readers.limits import ELECTRODES, naming
from polyeit.imaging.readers.meshes import GivenMesh
from polyeit.imaging.settings.points import CENTIMETRES, USUAL_EXTENT, Centres
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.cutting import (
    FARTHEST,
    INSIDE,
    marked,
    nearest_on_surface,
    with_electrodes,
)
from polyeit.numerics.geometry.domain import Range
from polyeit.numerics.geometry.meshed import Meshed
from polyeit.numerics.geometry.simplices import SimplexMesh, plane_axes, row_classes, sound_elements

_CELLS = {2: 1000, 3: 1500}  # by dimension. A solid's are then 0.6 correlation lengths wide.

MESH_CORRECTIONS = 6
"""The most corrections of a fit, if unset. The ACT5 box, on a mesh that errs by 26%, takes four."""

ONLY_OUTLINES = [
    *(f"boundary.{key}" for key in ("outline", "radius", "height", "splines")),
    *(f"boundary.circumference{key}" for key in ("", "_tolerance")),
    *(f"electrodes.{key}" for key in ("z", "belt", "first_centre", "direction", "angles")),
    *("conductivity.rings", "conductivity.layers", "prior.width"),
]
ONLY_MESHES = ["boundary.mesh_unit", "boundary.stretches", "conductivity.cells"]


@lru_cache(maxsize=4)
def meshed(
    mesh: SimplexMesh,
    cells: int | None,
    ranges: tuple[Range, Range],
    shift: float | None,
    stretches: bool,
) -> Meshed:
    """One body for equal settings, since it keeps its cells and fields once they are made."""
    shift = Meshed.max_shift if shift is None else shift
    return Meshed(mesh, cells or _CELLS[mesh.dimension], *ranges, shift, stretches)


@lru_cache(maxsize=4)
def prepared(
    given: GivenMesh,
    unit: str | None,
    centres: Centres,
    centres_unit: str | None,
    sizes: tuple[tuple[str, float], ...],
) -> SimplexMesh:
    """The mesh in cm. centres: replace its marks. sizes: the stated "width" and "height"."""
    with naming(given.name):
        axes = _axes(given)
        mesh, renumbered = _bare(given, axes, CENTIMETRES[unit or "cm"])
        unit = unit or _only_plausible_unit(given)
        count = len(centres or given.marks)
        if not count:
            raise InputError(
                f"it marks no electrodes{f' ({given.unmarked})' * bool(given.unmarked)}; name "
                "parts of its boundary `electrode 1` and so on, or give electrodes.centres"
            )
        if count not in ELECTRODES:
            raise InputError(
                f"it has {count} electrodes; expected {ELECTRODES[0]} to {ELECTRODES[-1]}"
            )
        size = dict(sizes)
        units = [centres_unit] if centres_unit else sorted({"cm", unit})
        listed = _along(centres, axes)
        narrowest = min(size.values(), default=0)
        points = dict(enumerate(_in_cm(mesh, listed, units, narrowest), 1)) if centres else {}
        for number, mark in ({} if centres else given.marks).items():
            if mark.size == 1:
                points[number] = CENTIMETRES[unit] * given.nodes[mark.item(), axes]
            else:
                mesh = marked(mesh, number, _under(mesh, renumbered[mark], number))
        if not points:
            return mesh
        if "width" not in size:
            raise InputError(
                "its electrodes are points; give their size as electrodes.width, and in a solid "
                "as electrodes.height too unless they are square"
            )
        sides = [size["width"], size.get("height", size["width"])]
        return with_electrodes(mesh, points, np.array(sides[: mesh.dimension - 1]))


def _only_plausible_unit(given: GivenMesh) -> str:
    """Readings do not show the size, so a wrong unit would pass unnoticed."""
    extent = np.ptp(given.nodes[np.unique(given.elements)], axis=0).max()
    if not USUAL_EXTENT[0] <= extent <= USUAL_EXTENT[1]:
        raise InputError(
            f"it is {extent:.3g} units across, which is unusual for cm; set boundary.mesh_unit to "
            "mm, cm or m"
        )
    return "cm"


def _axes(given: GivenMesh) -> list[int]:
    """The columns of the nodes that the body extends along."""
    dimension = given.elements.shape[1] - 1
    axes = plane_axes(given.nodes[np.unique(given.elements)])
    if len(axes) < dimension:
        raise InputError("its elements are quadrilaterals; expected triangles or tetrahedra")
    if len(axes) > dimension:
        raise InputError(
            "its triangles do not lie in a plane of constant z, y or x; a solid needs tetrahedra, "
            "and not just its surface"
        )
    return axes


def _along(centres: Centres, axes: list[int]) -> Array:
    points = np.array(centres, ndmin=2)
    if centres and points.shape[1] < len(axes):
        raise InputError("each of electrodes.centres should have x, y and z")
    return points[:, axes] if points.shape[1] == 3 else points


def _bare(given: GivenMesh, axes: list[int], scale: float) -> tuple[SimplexMesh, Array]:
    """Without electrodes or unused nodes; and each given node's new number, or one past them."""
    used, elements = np.unique(given.elements, return_inverse=True)
    nodes = np.ascontiguousarray(scale * given.nodes[used][:, axes])
    elements, faces = sound_elements(nodes, elements.reshape(given.elements.shape))
    renumbered = np.full(len(given.nodes), len(used))
    renumbered[used] = np.arange(len(used))
    return SimplexMesh(nodes, elements, faces, np.zeros(len(faces), int)), renumbered


def _under(mesh: SimplexMesh, mark: Array, number: int) -> Array:
    """A mask of the boundary's faces that are listed, or whose nodes all are."""
    if not mark.size:
        raise InputError(f"its group for electrode {number} is empty")
    on_surface = np.isin(mark, mesh.faces).all()
    under = np.asarray(np.isin(mesh.faces, mark).all(axis=1))
    if mark.shape[1] == mesh.dimension and under.any():
        own, listed = np.split(row_classes(np.vstack([mesh.faces[under], mark])), [under.sum()])
        under[under], on_surface = np.isin(own, listed), np.isin(listed, own).all()
    if not on_surface or mark.shape[1] > mesh.dimension:
        raise InputError(f"electrode {number} lies off the surface, wholly or in part; {INSIDE}")
    if not under.any():
        raise InputError(f"electrode {number} covers no whole face of the surface")
    return under


def _in_cm(mesh: SimplexMesh, points: Array, units: list[str], size: float) -> Array:
    """The centres in the one unit that puts electrodes of this size on the surface, and apart."""
    misses = {}
    for unit in units:
        scaled = CENTIMETRES[unit] * points
        misses[unit] = np.linalg.norm(nearest_on_surface(mesh, scaled)[0] - scaled, axis=1).max()
    near = [unit for unit in units if misses[unit] <= FARTHEST * mesh.radius]
    fitting = [unit for unit in near if CENTIMETRES[unit] * pdist(points).min() > size]
    if len(fitting) > 1:
        raise InputError(
            f"electrodes.centres lie on it both in {' and in '.join(fitting)}; set "
            "electrodes.centres_unit"
        )
    return CENTIMETRES[min(fitting or units, key=misses.__getitem__)] * points
