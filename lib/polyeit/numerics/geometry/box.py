"""The ACT5 tank (Hamilton et al., Physiol. Meas. 43, 124001, 2022), meshed at any size.

It is a box of 17 × 25.5 × 17 cm about the origin. Its 32 electrodes are 8 cm square, and tile all
six faces with gaps of 0.5 cm.
"""

import numpy as np
from skfem import MeshTet

from polyeit.numerics.common import Array
from polyeit.numerics.geometry.simplices import SimplexMesh, sound_elements

TRUE_SIZE = (17.0, 25.5, 17.0)
_PITCH, _WIDTH = 8.5, 8.0


def true_centres() -> Array:
    """Of the electrodes (32, 3): one end, three rings about the y axis, and the other end."""
    end = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
    ring = [(1, 2), (-1, 2), (-2, 1), (-2, -1), (-1, -2), (1, -2), (2, -1), (2, 1)]
    layers = {-3: end, -2: ring, 0: ring, 2: ring, 3: end}
    return _PITCH / 2 * np.array([(x, y, z) for y, layer in layers.items() for x, z in layer])


def act5_box(size: tuple[float, ...] = TRUE_SIZE, divisions: int = 5) -> SimplexMesh:
    """The tank stretched to this size in cm, with so many elements along an electrode's side."""
    # Closer toward an electrode's rim, where the current crowds.
    even = np.linspace(-1, 1, divisions + 1)
    across = _WIDTH / 4 * (even + np.sin(np.pi / 2 * even))
    lines = []
    for length in TRUE_SIZE:
        middles = np.arange(_PITCH - length, length, 2 * _PITCH) / 2
        lines.append(np.r_[-length / 2, np.add.outer(middles, across).ravel(), length / 2])
    grid = MeshTet.init_tensor(*lines)
    elements, faces = sound_elements(grid.p.T, grid.t.T)
    offsets = np.abs(grid.p.T[faces].mean(axis=1)[:, None] - true_centres())
    under = offsets.max(axis=2) < _WIDTH / 2
    numbers = under @ np.arange(1, under.shape[1] + 1)
    return SimplexMesh(grid.p.T * size / TRUE_SIZE, elements, faces, numbers)
