"""pyEIT's linear difference images of the real tanks, scored as polyeit's are.

Run `python -m benchmarks.peer_scores`. pyEIT is given the empty tank as a reference, a disk with
evenly spaced electrodes, and Kotre's regularisation, which was not tuned.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import polyeit
from benchmarks import tank_scores
from polyeit.numerics.forward.resistance import reading_matrix
from polyeit.numerics.measurement.patterns import dipoles
from polyeit_studies import scores
from polyeit_studies.datasets import folder_of, kit4_cases


@cache
def _solver() -> tuple[Any, Any, np.ndarray]:
    """pyEIT's solver and mesh, and the matrix that takes R to its adjacent readings."""
    from pyeit import mesh
    from pyeit.eit import protocol
    from pyeit.eit.jac import JAC

    disk, patterns = mesh.create(16, h0=0.06), protocol.create(16)
    solver = JAC(disk, patterns)
    solver.setup(p=0.5, lamb=0.01, method="kotre", perm=1, jac_normalized=True)
    drives = zip(patterns.ex_mat, patterns.meas_mat, strict=True)
    quads = np.array([[*drive, *pair] for drive, pairs in drives for pair in pairs])
    return solver, disk, reading_matrix(*dipoles(quads, 16))


def difference(file: Path | str, reference: Path | str, first: complex, clockwise: bool) -> Any:
    """The image, named as in a result. first: the centre of electrode 1, as x + iy in cm."""
    solver, disk, adjacent = _solver()

    def readings(path: Path | str) -> np.ndarray:
        read = polyeit.read(path)
        read = read.select(np.isfinite(read.voltages))
        matrix = reading_matrix(read.currents, read.measures)
        return np.abs(adjacent @ np.linalg.lstsq(matrix, read.voltages, rcond=1e-9)[0])

    change = solver.solve(readings(file), readings(reference), normalize=True).real
    nodes = disk.node[:, :2] @ [1, 1j]
    nodes /= nodes[disk.el_pos[0]]
    nodes = first * (nodes.conj() if (nodes[disk.el_pos[1]].imag < 0) != clockwise else nodes)
    a, b, c = nodes[disk.element].T
    centres, electrodes = (a + b + c) / 3, nodes[disk.el_pos]
    # A linear image has no true scale, so its peak is made a factor of three.
    change *= np.log(3) / np.abs(change).max()
    cells = {
        "x": centres.real,
        "y": centres.imag,
        "area": np.abs(((b - a).conj() * (c - a)).imag) / 2,
    }
    cells |= {"conductivity": np.exp(change), "log_change": change}
    pads = {"electrode_x": electrodes.real, "electrode_y": electrodes.imag}
    return xr.Dataset(
        {name: ("cell", values) for name, values in cells.items()}
        | {name: ("electrode", values) for name, values in pads.items()}
    )


def main() -> None:
    cases = {case.name: case.path for case in kit4_cases()}
    empty = cases.pop("1_0")
    images = {name: difference(path, empty, 14j, True) for name, path in cases.items()}
    print("KIT4:", *scores.kit4({"pyEIT": images}))

    ring = f"{folder_of('ring')}/ottawa_2dphantom_data_2008.mat:phantomdata_"
    for case in (21, 22, 24, 25):
        image = difference(f"{ring}{case}", f"{ring}20", 4.7, False)
        print(f"ring, case {case}:", tank_scores.ring(image, case).scores)

    pail = f"{folder_of('pail')}/avgdata_ph1t1.mat:vv"
    for name, balls in {"1": [(0, 0)], "2": [(0, 7)], "3": [(0, 7), (7, 0)]}.items():
        image = difference(f"{pail}Avg{name}", f"{pail}Ref", 15, False)
        print(f"pail with one ring, frame {name}:", tank_scores.pail(image, balls).scores)


if __name__ == "__main__":
    main()
