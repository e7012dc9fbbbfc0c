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
# # Why two million nodes take seconds
#
# The paper's grid has every coordinate as a direction, with $y = s\,u$ for the spread $s$. A node
# moves at most two coordinates, and nearly all of those are cells or contacts.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
from polyeit_studies.study import open_study, say

study = open_study(params, out, overrides)

# %% [markdown]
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

# %% [markdown]
# A chain of resistors with its end grounded shows the identity at work. One link conducts three
# times as well, and the first ten junctions are the electrodes.

# %% tags=["shown"]
import numpy as np

links = np.eye(200) - np.eye(200, k=1)  # each row takes the potentials to the drop along one link
inverse, touched = np.linalg.inv(links.T @ links), [4, 5]
tK = 2 * np.outer(links[4], links[4])

R, X, H = inverse[:10, :10], inverse[touched, :10], inverse[np.ix_(touched, touched)]
small = tK[np.ix_(touched, touched)]
updated = R - X.T @ np.linalg.solve(np.eye(2) + small @ H, small @ X)
direct = np.linalg.inv(links.T @ links + tK)[:10, :10]

# %%
say(
    f"The update solves a system of 2 unknowns in place of 200. It changes $R$ by up to "
    f"{abs(direct - R).max():.2g}, and is within {abs(updated - direct).max():.0e} of a new solve."
)
