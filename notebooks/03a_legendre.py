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
# # The paper's series at full size
#
# With a thousand directions the cubature's weights are large and of both signs, and would cancel
# most digits of the sum. So the library regroups it into differences from $y = 0$. Let $f_i(a)$ be
# the change in $R$ when $u_i$ alone moves to $a$. Let $f_{ij}(a, b)$ be what moving two coordinates
# adds to their separate changes. With the five-point rule $Q$, and $a, b = \pm 1/2$,
#
# $$c_0 = R(0) + \sum_i Q[f_i] + \frac{1}{36} \sum_{j < i} \sum_{a, b} f_{ij},$$
#
# $$c_i = Q[f_i L] + \frac{1}{36} \sum_{j \ne i} \sum_{a, b} L(a)\, f_{ij}, \qquad
# c_{ij} = \frac{1}{36} \sum_{a, b} L(a)\, L(b)\, f_{ij}.$$

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %% tags=["shown"]
import numpy as np

from polyeit_studies.study import open_study

study = open_study(params, out, overrides)
surrogate, groups = study.surrogate(), study.model().groups
coefficients = surrogate.coefficients.sizes["term"]

# %%
from polyeit_studies.figures import surrogate as figures
from polyeit_studies.study import say, table

study.record("projection", coefficients=coefficients)
say(f"The series has **{coefficients:,}** coefficients, each a matrix.")

# %% [markdown]
# ## What the measurements respond to
#
# The Legendre polynomials are orthonormal, so the variance of the series over the grid's cube is
# the sum of its coefficients' squared norms:
#
# $$V = \sum_i \|c_i\|^2 + \sum_{j < i} \|c_{ij}\|^2.$$

# %% tags=["shown"]
c, degree = surrogate.coefficients.coefficient.values, surrogate.coefficients.degree.values
squares, degrees = np.vecdot(c, c), degree.sum(axis=1, dtype=degree.dtype)
shares = np.cumsum(np.sort(squares[1:])[::-1])
leading = int(np.searchsorted(shares, 0.99 * shares[-1])) + 1

# %%
norms = np.sqrt(squares / squares[0])
study.record("projection", terms_for_99_percent=leading)
study.show(
    figures.decay_figure({"linear": norms[degrees == 1], "bilinear": norms[degrees == 2]}),
    "projection-decay",
    f"The coefficients by size. The largest {leading:,} of {coefficients:,} hold 99% of $V$.",
)

# %% [markdown]
# A group's Sobol index is its share of $V$: alone, from the terms in its own coordinates only, or
# in total, from every term that contains one of them.

# %% tags=["shown"]
by_group, by_coordinate = surrogate.sobol(groups), surrogate.sobol()

# %%
sobol = by_group.fillna(0).rename(first="alone").to_dataframe().to_dict("index")
study.record("projection", sobol=sobol)
study.show(
    figures.sobol_figure(by_group, by_coordinate, study.settings),
    "projection-sobol",
    "Sobol indices of the four groups (left), and of each cell on a logarithmic scale (right).",
)
table(
    {"Group": name, "Alone": f"{index['alone']:.1%}", "In total": f"{index['total']:.1%}"}
    for name, index in sobol.items()
)
say(
    f"The conductivity alone explains {sobol['conductivity']['alone']:.0%} of the variance. The "
    "shares depend on the settings' ranges, and take the cells to vary independently, so that "
    "their effects largely cancel."
)
