# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [pairs]
# ---

# %% [markdown]
# # The sparse grid
#
# The rule is Smolyak's of order two, built on nested Clenshaw–Curtis rules. None of its nodes
# leaves $y = 0$ in more than two coordinates. With the spread $s$, a coordinate that moves alone
# takes the values $\pm s/2$ and $\pm s/\sqrt{8}$, and two that move together take $\pm s/2$ each.
# That makes
#
# $$1 + 4N + 2N(N - 1)$$
#
# nodes, on which every polynomial of total degree five is integrated exactly.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import spsolve

from polyeit.numerics.forward import plain
from polyeit.numerics.forward.elements import finite_elements
from polyeit_studies.figures import surrogate as figures
from polyeit_studies.study import open_study, say

study = open_study(params, out, overrides)
setup, spread = study.setup, study.settings.surrogate.spread

# %%
study.show(
    figures.grid_figure(spread),
    "collocation-grid",
    f"The nodes in the plane of any two coordinates, for $s = {spread:g}$. The grey square spans "
    f"the settings' ranges. In this study $N$ is {setup.size:,}.",
)

# %% [markdown]
# ## Most nodes need no solve
#
# A cell or a contact touches only a few unknowns. Changing it adds $tK$ to the system matrix $A$,
# where $K$ is its own small matrix and $t$ its relative change. Let $X$ hold the potentials that
# the currents drive at those unknowns, and let $H$ be the block of $A^{-1}$ on them. Woodbury's
# identity gives the new resistance matrix exactly:
#
# $$R(t) = R - X^T (I + tKH)^{-1}\, tK\, X.$$
#
# A pair of cells or contacts is the same update twice. So one factorisation at $y = 0$, and one for
# each geometry that differs from it in a single coordinate, serve nearly the whole grid. Only nodes
# that move the outline or the electrodes, and nothing else, take a solve of their own.

# %% tags=["shown"]
y = 0.5 * (np.arange(setup.size) == len(setup.cells) - 1)  # the last cell, at its greatest
mesh = finite_elements(setup).mesh
A, changed = (plain.assemble(setup.body(at), mesh)[:-1, :-1] for at in (0 * y, y))  # grounded
touched, electrodes = np.unique((changed - A).nonzero()), np.arange(1 - setup.electrodes, 0)


def inverse(matrix, rows, columns):
    return spsolve(matrix, eye_array(matrix.shape[0], format="csc")[:, columns].toarray())[rows]


R, X, H = (
    inverse(A, electrodes, electrodes),
    inverse(A, touched, electrodes),
    inverse(A, touched, touched),
)
tK = (changed - A)[touched][:, touched].toarray()
update = -X.T @ np.linalg.solve(np.eye(len(H)) + tK @ H, tK @ X)

# %%
direct = inverse(changed, electrodes, electrodes) - R
say(
    f"That cell touches {len(touched)} of the {A.shape[0]:,} unknowns. It changes $R$ by up to "
    f"{abs(direct).max():.2g} kΩ·cm, and the update is within {abs(update - direct).max():.0e} of "
    "a new solve."
)
