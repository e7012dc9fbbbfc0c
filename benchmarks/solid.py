"""Solid bodies, on `params/solid.yaml`: 32 electrodes in two belts."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import qdldl
from scipy import sparse
from scipy.io import savemat
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay, KDTree
from skfem import MeshLine, MeshTri

from benchmarks import timing
from benchmarks.timing import in_yardsticks
from polyeit import Measurement, Reconstructor, Surrogate, simulate
from polyeit.imaging.imagers import imager_for
from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.common import Array
from polyeit.numerics.forward.diagonalised import OFFSETS, Planes
from polyeit.numerics.forward.resistance import relative_error
from polyeit.numerics.forward.solid import SolidModel
from polyeit.numerics.inverse.priors.gaussian import draw, prior_factor
from polyeit_studies.exact.cylinder import cylinder_resistance

SETTINGS = load_settings("solid")
SETUP = SETTINGS.setup
_LINEARISE = """
import sys
from benchmarks.solid import SETUP, SolidModel, bodies, in_yardsticks
model = SolidModel(SETUP, float(sys.argv[1]))
open(sys.argv[2], "w").write(str(in_yardsticks(model.linearise, bodies(3))))
"""


def bodies(count: int) -> Array:
    """Halved draws from the prior."""
    return draw(prior_factor(SETUP, SETTINGS.prior), count, np.random.default_rng(0)) / 2


def image(scratch: Path) -> dict[str, float]:
    """The meshes' errors on a cylinder, and the wait for a whole image of an oval."""
    y = bodies(1)[0]
    y[SETUP.groups["conductivity"]] = y[SETUP.groups["shape"]] = y[SETUP.groups["heights"]] = 0.1
    model, exact, made = SolidModel(SETUP), cylinder_resistance(SETUP.body(y), 10, 120), _oval()
    currents = made.currents[:: SETUP.electrodes].T
    arrays = {"CurrentPattern": currents, "MeasPattern": made.measures[: SETUP.electrodes].T}
    savemat(scratch / "oval.mat", arrays | {"Uel": made.voltages.reshape(currents.shape[::-1]).T})
    run = timing.polyeit(
        "reconstruct", scratch / "oval.mat", "--params", "solid", "--out", scratch / "oval"
    )
    return {
        "working mesh against the series": relative_error(model.resistance(y), exact),
        "fine mesh against the series": relative_error(model.fine_resistance(y), exact),
        "an image with error bars and its report (Y)": run.yardsticks,
        "its peak memory (GB)": run.peak / 1e9,
    }


def offline(scratch: Path) -> dict[str, float]:
    store = scratch / "solid-surrogate.zarr"
    run = timing.polyeit("collocate", "solid", "--out", store)
    return {
        "offline stage, two workers (Y)": run.yardsticks,
        "peak memory of all processes (GB)": run.peak / 1e9,
    } | online(store)


def online(store: Path, frames: int = 24) -> dict[str, float]:
    surrogate, model, made = Surrogate.open(store), SolidModel(SETUP), _oval()
    errors = [
        relative_error(surrogate.expansion.resistance(y), model.resistance(y)) for y in bodies(20)
    ]
    figures = {"error on halved draws, median": np.median(errors), "and largest": max(errors)}

    uncorrected = load_settings("solid", ["fit.corrections=0"])
    for name, imager in (
        ("on the surrogate", imager_for(uncorrected, surrogate)),
        ("on finite elements", imager_for(uncorrected)),
        ("on the surrogate, corrected", imager_for(SETTINGS, surrogate)),
        ("on finite elements, corrected", imager_for(SETTINGS)),
    ):
        readings = imager.readings(made)
        imager.fit(readings)
        figures[f"a fit {name} (Y)"] = in_yardsticks(imager.fit, [readings])

    # A spot goes a quarter of the way round, under noise of 0.1%.
    centres, z = SETUP.section.cells.centres(SETUP.body().outline), SETUP.layer_centres[:, None]
    ys = np.zeros((frames, SETUP.size))
    for y, spot in zip(ys, 7 * 1j ** np.linspace(0, 1, frames), strict=True):
        squares = np.abs(centres - spot) ** 2 + (z - 18) ** 2
        y[SETUP.groups["conductivity"]] = 0.3 * np.exp(-squares / 18).ravel()
    voltages = np.array([model.resistance(y) for y in ys]) @ imager.matrix(made).T
    voltages += 1e-3 * np.ptp(voltages) * np.random.default_rng(1).standard_normal(voltages.shape)
    quick = Reconstructor(surrogate=store, overrides=["fit.corrections=0", "fit.probes=0"])
    quick(made)
    one, many = (
        in_yardsticks(quick, [Measurement(made.currents, made.measures, part)])
        for part in (voltages[0], voltages)
    )
    return figures | {"a further frame of a series (Y)": (many - one) / (frames - 1)}


def growth(scratch: Path) -> dict[str, float]:
    """A solve with its Jacobian, each size in a process of its own."""
    figures = {}
    for fineness in (1, 2.3):
        run = timing.python("-c", _LINEARISE, fineness, scratch / "cost")
        size = f"{SolidModel(SETUP, fineness).mesh.unknowns:,} unknowns"
        figures[f"{size} (Y)"] = float((scratch / "cost").read_text())
        figures[f"{size}, peak memory (GB)"] = run.peak / 1e9
    return figures


def solvers() -> dict[str, float]:
    """Factorise the working mesh's stack of plane matrices, and solve for 31 currents."""
    mesh, rng = SolidModel(SETUP).mesh, np.random.default_rng(0)
    count, angles, radii = mesh.upward.size, mesh.around.size, mesh.outward.size
    apart = np.abs(np.subtract.outer(np.arange(radii), np.arange(radii)))
    row = -np.tile(apart <= OFFSETS.max(), len(OFFSETS)).astype(float)
    row[np.arange(radii), OFFSETS.max() * radii + np.arange(radii)] = 30
    beside = sum(np.roll(np.eye(angles), offset, axis=1) for offset in OFFSETS)
    plane = 31 * np.eye(angles * radii) - np.kron(beside, apart <= OFFSETS.max())
    matrix = sparse.block_diag([sparse.csc_array(plane)] * count, "csc")
    loads = rng.standard_normal((count, angles, radii, SETUP.electrodes - 1))
    columns = loads.reshape(matrix.shape[0], -1)
    symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    ways = {
        "dense blocks, as used": lambda _: Planes(np.tile(row, (count, angles, 1, 1))).solve(loads),
        "SuperLU": lambda _: splu(matrix, "MMD_AT_PLUS_A", **symmetric).solve(columns),
        "qdldl": lambda _: np.array(list(map(qdldl.Solver(matrix).solve, columns.T))).T,
    }
    for way in ways.values():
        np.testing.assert_allclose(matrix @ way(0).reshape(columns.shape), columns, atol=1e-9)
    return {f"{name} (Y)": in_yardsticks(way, range(5)) for name, way in ways.items()}


def peers() -> dict[str, float]:
    """A solve with its Jacobian, on one thread. The peers have point electrodes, linear
    tetrahedra with as many nodes as polyeit has unknowns, and derivatives by the cells alone."""
    model = SolidModel(SETUP)
    nodes, cells, electrodes = _tetrahedra(model.mesh.unknowns)
    conductivity = 0.3 * np.exp(nodes[cells, 0].mean(axis=1) / 30)
    figures = {
        "polyeit's unknowns": model.mesh.unknowns,
        "the peers' nodes": len(nodes),
        "polyeit (Y)": in_yardsticks(model.linearise, bodies(5)),
    }
    for name, prepare in (("pyGIMLi", pygimli_solver), ("pyEIT", _pyeit)):
        if find_spec(name.lower()):
            figures[f"{name} (Y)"] = in_yardsticks(
                prepare(nodes, cells, electrodes), [conductivity]
            )
    return figures


def _pyeit(nodes: Array, cells: Array, electrodes: Array):
    from pyeit.eit import protocol
    from pyeit.eit.fem import EITForward
    from pyeit.mesh import PyEITMesh

    mesh = PyEITMesh(nodes, cells, el_pos=electrodes)
    return EITForward(mesh, protocol.create(len(electrodes))).compute_jac


def pygimli_solver(nodes: Array, cells: Array, electrodes: Array):
    """With each independent adjacent reading once, as polyeit has each entry of R once."""
    import pygimli
    from pygimli.physics.ert import ERTModelling

    mesh, count = pygimli.Mesh(3), len(electrodes)
    for node in nodes:
        mesh.createNode(node)
    for number, cell in enumerate(cells):
        mesh.createCell(cell.tolist(), number)
    mesh.createNeighborInfos()
    for face in mesh.boundaries():
        face.setMarker(pygimli.core.MARKER_BOUND_HOMOGEN_NEUMANN * face.outside())
    mesh.node(0).setMarker(pygimli.core.MARKER_NODE_REFERENCEELECTRODE)
    mesh.node(1).setMarker(pygimli.core.MARKER_NODE_CALIBRATION)
    data, pairs = pygimli.DataContainerERT(), np.c_[np.arange(count), np.roll(range(count), -1)]
    for electrode in electrodes:
        mesh.node(int(electrode)).setMarker(pygimli.core.MARKER_NODE_ELECTRODE)
        data.createSensor(nodes[electrode])
    quads = [np.r_[a, b] for k, a in enumerate(pairs) for b in pairs[:k] if len({*a, *b}) == 4]
    for number, quad in enumerate(quads):
        data.createFourPointData(number, *quad.tolist())
    data["k"] = np.ones(len(quads))
    model = ERTModelling(sr=False)
    model.setData(data)
    model.setMesh(mesh, ignoreRegionManager=True)
    model._core.setThreadCount(1)

    def solve(conductivity: Array) -> None:
        assert np.isfinite(model.response(1 / conductivity)).all()
        model.createJacobian(1 / conductivity)
        assert (model.jacobian().rows(), model.jacobian().cols()) == (len(quads), len(cells))

    return solve


def _tetrahedra(count: int) -> tuple[Array, Array, Array]:
    """A cylinder with about this many nodes, its cells, and the nodes nearest the electrodes."""
    rings = [k / 12 * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, 13)]
    disk = SETUP.mean_radius * np.concatenate([[0], *rings])
    points = np.array([disk.real, disk.imag])
    plane = MeshTri(points, Delaunay(points.T).simplices.T.copy())
    mesh = (plane * MeshLine(np.linspace(0, SETUP.height, round(count / len(disk))))).to_meshtet()
    nodes, cells, centres = mesh.p.T, mesh.t.T, SETUP.body().electrode_centres
    inverted = np.linalg.det(nodes[cells[:, 1:]] - nodes[cells[:, :1]]) < 0
    cells = np.where(inverted[:, None], cells[:, [1, 0, 2, 3]], cells)
    return nodes, cells, KDTree(nodes).query(np.c_[centres.real, centres.imag, SETUP.z])[1]


def _oval() -> Measurement:
    turn = np.linspace(0, 2 * np.pi, 64, endpoint=False)

    def conductivity(x: Array, y: Array, z: Array) -> Array:
        spot = np.exp(-((x - 5) ** 2 + (y + 5) ** 2 + (z - 18) ** 2) / 18)
        return 0.3 * np.exp(spot - np.exp(-((x + 7) ** 2 + y**2 + (z - 9) ** 2) / 18))

    outline = np.c_[16.5 * np.cos(turn), 13.5 * np.sin(turn)]
    return simulate(conductivity, params="solid", outline=outline)
