"""Build surrogates along six directions, and ask which of those the readings respond to."""

import numpy as np

import polyeit

model = polyeit.Model(overrides={"conductivity.rings": 4, "boundary.splines": 8})
cells, shape = model.groups["conductivity"], model.groups["shape"]

# Four Karhunen–Loève modes of the conductivity, the body's size, and one contact.
modes, sizes, _ = np.linalg.svd(model.prior_factor[cells], full_matrices=False)
directions = np.zeros((model.size, 6))
directions[cells, :4] = np.sqrt(12) * (modes * sizes)[:, :4]
directions[shape, 4] = 1
directions[model.groups["contacts"].start, 5] = 1

for order in (1, 2, 3):  # each reuses the solves of the last
    surrogate = polyeit.collocate(model, directions=directions, order=order, out="grid.zarr")
    print(f"order {order}: {surrogate.nodes} nodes, error {surrogate.error:.3%}")

indices = surrogate.sobol({"conductivity": slice(0, 4), "size": [4], "contact": [5]})
print(indices.to_dataframe().round(4))

patterns = polyeit.simulate(0.3, currents="adjacent")
mean, std = surrogate.mean(patterns)[0], np.sqrt(surrogate.variance(patterns)[0])
print(f"The first reading is {mean:.2f} ± {std:.2f} V.")
