"""Checks of the geometry and the solver. Each measures one quantity and holds it to a limit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from polyeit.numerics.common import Array
from polyeit.numerics.forward import plain, solid
from polyeit.numerics.forward.elements import Elements, finite_elements
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.resistance import mean_free_basis, relative_error
from polyeit.numerics.forward.solid import SolidModel
from polyeit.numerics.geometry.body import Body, InvalidGeometry
from polyeit.numerics.geometry.mesh import RESOLUTIONS, Mesh, Resolution, build_mesh, signed_areas
from polyeit.numerics.geometry.outline import FULL_TURN, advance, boundary_points, splines
from polyeit.numerics.geometry.outlined import Outlined
from polyeit.numerics.geometry.prism import FINE, WORKING, build_prism
from polyeit.numerics.geometry.setup import Range, Setup, even_starts
from polyeit.numerics.geometry.solid import Solid
from polyeit_studies.exact.cylinder import cylinder_resistance
from polyeit_studies.exact.disk import disk_resistance

Solver = Callable[[Body, Mesh], Array]


class CheckFailed(RuntimeError):
    """The geometry or the solver is wrong, so nothing that follows could be trusted."""


@dataclass(frozen=True)
class Check:
    """`found` must stay below `limit`, or above it if the limit is a floor. NaN never passes."""

    name: str
    quantity: str
    found: float
    limit: float
    floor: bool = False
    advice: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.found > self.limit if self.floor else self.found < self.limit)

    @property
    def demand(self) -> str:
        return f"{'above' if self.floor else 'below'} {self.limit:g}"


def require(checks: Iterable[Check]) -> None:
    failures = [
        f"{check.name}: {check.quantity} is {check.found:.3g}, but must be {check.demand}"
        + (check.advice and f" ({check.advice})")
        for check in checks
        if not check.passed
    ]
    if failures:
        raise CheckFailed("; ".join(failures))


def extreme_points(setup: Outlined) -> dict[str, Array]:
    """Corners of the cube that strain the geometry most, by name."""
    zigzag = np.where(np.arange(setup.size) % 2, 0.5, -0.5)
    crowded = zigzag.copy()
    crowded[setup.groups["shape"]] = -0.5
    half = np.full(setup.size, 0.5)
    return {
        "smallest": -half,
        "largest": half,
        "zigzag": zigzag,
        "opposite zigzag": -zigzag,
        "crowded": crowded,
    }


def unknowns(model: FiniteElementModel | SolidModel) -> int:
    return model.mesh.unknowns if isinstance(model, SolidModel) else plain.unknowns(model.mesh)


def every_check(
    model: FiniteElementModel | SolidModel,
    refinements: dict[str, "Refinement"],
    points: Sequence[Array],
) -> list[Check]:
    """Of the geometry at these points y, of the solver at the first, and of the convergence."""
    setup, convergence = model.setup, convergence_checks(refinements)
    if isinstance(model, SolidModel):
        return [*_outline_checks(setup.section, [setup.body(y) for y in points]), *convergence]
    solver = solver_checks(setup.body(points[0]), model.mesh)
    return geometry_checks(model.setup, model.mesh, points) + solver + convergence


def geometry_checks(setup: Setup, mesh: Mesh, points: Sequence[Array]) -> list[Check]:
    bodies = [setup.body(y) for y in points]
    apart, unfolded = electrodes_apart(bodies), no_inverted_triangle(bodies, mesh)
    return [*_outline_checks(setup, bodies), apart, unfolded]


def _outline_checks(setup: Setup, bodies: Sequence[Body]) -> list[Check]:
    weights = partition_of_unity(splines(FULL_TURN, setup.splines))
    profile = setup.body().outline.radius(FULL_TURN) / setup.mean_radius
    return [weights, radius_bounds(bodies, setup.radius, profile), electrode_widths(bodies)]


def solver_checks(body: Body, mesh: Mesh) -> list[Check]:
    fields = plain.fields(plain.assemble(body, mesh), len(body.starts))
    return [reciprocity(fields), current_conservation(body, mesh, fields)]


def partition_of_unity(values: Array) -> Check:
    """values: (angles, splines). They must be weights: none negative, and summing to one."""
    defect = np.abs([values.sum(axis=1) - 1, values.min(axis=1).clip(max=0)]).max()
    return Check("Partition of unity", "the splines' largest defect", defect, 1e-12)


def radius_bounds(bodies: Sequence[Body], bounds: Range, profile: Array | float = 1) -> Check:
    """profile: the expected outline, in mean radii, which the splines scale."""
    radii = np.array([body.outline.radius(FULL_TURN) for body in bodies]) / profile
    excess = np.abs(radii / radii.clip(*bounds) - 1).max()
    return Check("Radius bounds", "the largest relative excess", excess, 1e-12)


def electrodes_apart(bodies: Sequence[Body]) -> Check:
    gaps = [
        np.append(body.starts[1:], body.starts[0] + 2 * np.pi) - _stops(body) for body in bodies
    ]
    return Check("No overlap", "the smallest gap in radians", np.min(gaps), 0, floor=True)


def electrode_widths(bodies: Sequence[Body]) -> Check:
    """Widths are measured again along a fine polygon, not by the rule that placed the ends."""
    errors = []
    for body in bodies:
        points = boundary_points(body.outline, np.linspace(body.starts, _stops(body), 200))
        errors.append(np.abs(np.diff(points, axis=0)).sum(axis=0) / body.width - 1)
    return Check("Fixed width", "the largest relative error", np.abs(errors).max(), 1e-2)


def no_inverted_triangle(bodies: Sequence[Body], mesh: Mesh) -> Check:
    unit = signed_areas(mesh.nodes[mesh.triangles])
    try:
        swelling = np.array([signed_areas(mesh.place(b)[mesh.triangles]) / unit for b in bodies])
        least = (swelling.min(axis=1) / swelling.mean(axis=1)).min()
    except InvalidGeometry:
        least = 0.0
    advice = "the outline bends too sharply: narrow the radius range, or use fewer splines"
    return Check("No inverted triangle", "the least relative area", least, 0, True, advice)


def reciprocity(fields: Array) -> Check:
    """fields: (unknowns, M − 1), as `plain.fields` gives them, before R is packed as symmetric."""
    electrodes = fields.shape[1] + 1
    matrix = mean_free_basis(electrodes).T @ fields[-electrodes:]
    return Check("Reciprocity", "the asymmetry of R", relative_error(matrix.T, matrix), 1e-8)


def current_conservation(body: Body, mesh: Mesh, fields: Array) -> Check:
    """Ohm's law across each contact must give back the current fed in. For linear elements."""
    electrodes = len(body.starts)
    edges, electrode = mesh.contact_edges
    lengths = np.abs(np.diff(mesh.place(body)[edges]))
    drops = fields[-electrodes:][electrode] - fields[edges].mean(axis=1)
    crossing = np.zeros((electrodes, electrodes - 1))
    np.add.at(crossing, electrode, lengths * drops / body.contacts[electrode, None])
    error = relative_error(crossing, mean_free_basis(electrodes))
    return Check("Current conservation", "the error of the contact currents", error, 1e-6)


@dataclass(frozen=True, eq=False)
class Refinement:
    """Relative errors against the series, on meshes with so many unknowns."""

    unknowns: Array
    errors: Array
    dimensions: int = 2

    @property
    def rate(self) -> float:
        """p in error ∝ hᵖ, with the unknowns taken as h to the power −dimensions."""
        return float(
            -self.dimensions * np.polyfit(np.log(self.unknowns), np.log(self.errors), 1)[0]
        )


def refine(setup: Outlined) -> dict[str, Refinement]:
    """On a disk, or for a solid on a cylinder with one ring of 8 electrodes, whatever the study."""
    if not isinstance(setup, Solid):
        return refine_on_disk()
    section = Setup(starts=even_starts(8), width=4, rings=1)
    body = Solid(section, electrode_height=4, z=(15,) * 8).body()
    body = replace(body, contacts=np.geomspace(0.2, 1, 8))
    exact, steps = cylinder_resistance(body), (WORKING / 2, WORKING, FINE)
    sizes = np.array([build_prism(body, step).unknowns for step in steps])
    errors = np.array([relative_error(solid.solve(body, step), exact) for step in steps])
    found = {"spline": slice(3), "working": slice(1, 2), "fine": slice(2, 3)}
    return {name: Refinement(sizes[k], errors[k], 3) for name, k in found.items()}


def refine_on_disk(solve: Solver = plain.solve) -> dict[str, Refinement]:
    """Ever finer "linear" and "quadratic" meshes, and the "paper" and "fine" ones.

    The disk is the paper's at y = 0, with uneven contacts, whatever the study: the series is
    accurate there, which it need not be for very narrow electrodes or very good contacts.
    """
    setup = Setup()
    water = float(np.sqrt(np.prod(setup.conductivity)))
    body = replace(
        setup.body(),
        contacts=np.geomspace(0.2, 1, setup.electrodes),
        conductivity=lambda points: np.full(points.shape, water),
    )
    exact = disk_resistance(setup.mean_radius, water, body.starts, body.width, body.contacts)
    families = {
        "linear": [Resolution(4 * k, 0.4 / k, 2 / k**0.75, 1) for k in (1, 2, 4, 8)],
        "quadratic": [Resolution(4 * k, 0.4 / k**2, 2 / k**0.75, 2) for k in (1, 2, 4)],
    } | {name: [resolution] for name, resolution in RESOLUTIONS.items()}
    refinements = {}
    for name, resolutions in families.items():
        meshes = [build_mesh(body.ends, resolution) for resolution in resolutions]
        refinements[name] = Refinement(
            np.array([plain.unknowns(mesh) for mesh in meshes]),
            np.array([relative_error(solve(body, mesh), exact) for mesh in meshes]),
        )
    return refinements


def convergence_checks(refinements: dict[str, Refinement]) -> list[Check]:
    orders = {"linear": 1.5, "quadratic": 2.5, "spline": 1.5}
    limits = {"paper": 2e-2, "working": 2e-2, "fine": 2e-3 if "spline" in refinements else 5e-4}
    return [
        Check(f"{name.title()} elements", "the order of convergence", of.rate, orders[name], True)
        if name in orders
        else Check(
            f"{name.title()} mesh", "the error against the series", of.errors[0], limits[name]
        )
        for name, of in refinements.items()
    ]


def _stops(body: Body) -> Array:
    # Not `body.ends`, which refuses the very bodies that a check has to measure.
    return advance(body.outline, body.starts, body.width)


def elements_of(setup: Outlined) -> Elements:
    return finite_elements(setup)


def mesh_error(model: FiniteElementModel | SolidModel) -> float:
    """Of the working mesh's R against the fine mesh's, at y = 0."""
    zero = np.zeros(model.setup.size)
    return relative_error(model.resistance(zero), model.fine_resistance(zero))


def bent_share(setup: Outlined) -> float:
    """The share of the outline's angles that two neighbouring splines move."""
    y, first = np.zeros((2, setup.size)), setup.groups["shape"].start
    y[1, first : first + 2] = 0.5
    angles = np.linspace(0, 2 * np.pi, 1600, endpoint=False) + 1e-3
    before, after = (setup.body(each).outline.radius(angles) for each in y)
    return float(np.mean(np.abs(after - before) > 1e-12))
