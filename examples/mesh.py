"""Image a sheet with a hole from a mesh of the wrong shape, and correct that shape."""

import numpy as np
from skfem import MeshTri

import polyeit

ticks = np.linspace(-10, 10, 31)  # cm
square = MeshTri.init_tensor(ticks, ticks).remove_elements(lambda p: np.abs(p).max(axis=0) < 2)
rim = [point for t in (-6, 0, 6) for point in ((t, -10), (10, t), (-t, 10), (-10, -t))]
centres = np.array([*rim, (2, 0), (0, 2), (-2, 0), (0, -2)])  # four electrodes are in the hole


def sheet(stretch):
    """The settings of the sheet, stretched by these factors along x and y."""
    mesh, places = square.scaled(stretch), centres * stretch
    return {"boundary.mesh": mesh, "electrodes.centres": places, "electrodes.width": 1.5}


def conductivity(x, y):
    return 0.3 + 0.5 * np.exp(-((x - 6) ** 2 + (y - 4) ** 2) / 8)


data = polyeit.simulate(conductivity, overrides=sheet([1.1, 0.9]), noise=3e-4)
fitted = polyeit.reconstruct(data, overrides=sheet([1, 1]))
held = polyeit.reconstruct(data, overrides=sheet([1, 1]) | {"prior.shape": 0})
pictures = {"Simulated": data.truth, "Square, held": held, "Square, fitted": fitted}
polyeit.plot(pictures).savefig("mesh.png")
