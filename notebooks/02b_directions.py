# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [directions]
# ---

# %% [markdown]
# # Where the nodes lie
#
# The paper's grid moves every pair of coordinates, which takes millions of nodes. Far fewer will
# do, since a smooth prior leaves the body few degrees of freedom. A few draws from that prior
# show along which of its modes the slope of $\log R$ changes. These directions $d_k$ span an active
# subspace. The nodes lie either way along each, and each node gives its Jacobian $J$ as well. The
# second derivatives then need no nodes of their own:
#
# $$d_j^\top\, \nabla^2 \log R\; d_k \approx \frac{J(d_k) - J(-d_k)}{2}\, d_j.$$

# %% tags=["parameters"]
params = "solid"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import xarray as xr

from polyeit_studies.study import open_study, say

study = open_study(params, out, overrides)

# %% tags=["shown"]
sizes = xr.open_zarr(study.current_store("collocation")).sizes
say(f"Here {sizes['direction']} directions serve for {sizes['coordinate']:,} coordinates.")
