# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Projection
#
# The last notebook solved the model at the nodes of a sparse grid. This one turns those solves into
# a polynomial. For $u$ uniform on $[-1/2, 1/2]$, the Legendre polynomials $1$,
# $L(u) = \sqrt{12}\, u$ and so on are orthonormal, and so are their products over several
# directions. The paper keeps the constant, linear and bilinear ones:
#
# $$V(u) \approx c_0 + \sum_i c_i\, L(u_i) + \sum_{j < i} c_{ij}\, L(u_i)\, L(u_j).$$
#
# The best coefficients in the mean square are *projections*. Each is the mean over the cube of $V$
# times its own polynomial, such as $c_i = \int V(u)\, L(u_i)\, du$. A *cubature* approximates such
# an integral by a weighted sum over nodes.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
import time

from polyeit_studies import surrogate_checks as checks
from polyeit_studies.figures import surrogate as figures
from polyeit_studies.study import open_study, say, table

study = open_study(params, out, overrides)

# %% [markdown]
# ## A cubature by hand
#
# Here are the small model and the three directions of the last notebook again.

# %% tags=["shown"]
from collections import defaultdict
from itertools import combinations_with_replacement, product
from math import comb

import numpy as np

import polyeit

small = polyeit.Model(overrides={"conductivity.rings": 4, "boundary.splines": 8})
patterns = polyeit.simulate(0.3)  # readings of a disk of 0.3 mS/cm; only their patterns are used

d = 3
directions = np.zeros((small.size, d))  # y = directions @ u
directions[:24, 0] = 1  # the conductivity of the two inner rings
directions[small.groups["shape"].start, 1] = 1  # one spline
directions[small.groups["electrodes"].start + 1, 2] = 1  # the second electrode

# %% [markdown]
# The weights of a rule in one direction are those that integrate its interpolating polynomial
# exactly. Smolyak's cubature of order $K$ combines the tensor products $Q_l$ of those rules, where
# $|l|$ is the sum of the levels:
#
# $$Q = \sum_{|l| \le K} (-1)^{K - |l|} \binom{d - 1}{K - |l|}\, Q_l.$$


# %% tags=["shown"]
def rule(level):
    """The points of a Clenshaw–Curtis rule, each with its weight."""
    points = (np.cos(np.linspace(0, np.pi, 2**level + 1)) / 2).round(14) if level else np.zeros(1)
    means = [0 if k % 2 else 0.5**k / (k + 1) for k in range(len(points))]  # of each power of u
    weights = np.linalg.solve(np.vander(points, increasing=True).T, means)
    return list(zip(points, weights, strict=True))


def cubature(d, order):
    """The nodes (count, d) and their weights (count,)."""
    weights = defaultdict(float)
    for total in range(order + 1):
        sign = (-1) ** (order - total) * comb(d - 1, order - total)
        for raised in combinations_with_replacement(range(d), total):
            for terms in product(*(rule(raised.count(axis)) for axis in range(d))):
                node, factors = zip(*terms, strict=True)
                weights[node] += sign * np.prod(factors)
    return np.array(list(weights)), np.array(list(weights.values()))


u, w = cubature(d, order=2)

# %%
powers = np.array(list(product(range(8), repeat=d)))
means = np.prod(np.where(powers % 2, 0, 0.5**powers / (powers + 1)), axis=1)
inexact = np.abs(w @ np.prod(u[:, None] ** powers, axis=2) - means) > 1e-12
degree = int(powers[inexact].sum(axis=1).min()) - 1
say(
    f"The {len(w)} weights lie between {w.min():.2f} and {w.max():.2f}. Tried on every monomial, "
    f"they integrate all those of total degree up to **{degree}** exactly."
)

# %% [markdown]
# The coefficients are then one product of matrices.


# %% tags=["shown"]
def basis(u):
    """The constant, linear and bilinear polynomials (count, terms) at points (count, d)."""
    L, (i, j) = np.sqrt(12) * u, np.tril_indices(u.shape[1], -1)
    return np.hstack([np.ones((len(u), 1)), L, L[:, i] * L[:, j]])


values = small.predict(u @ directions.T, patterns)  # (nodes, readings)
c = basis(u).T @ (w[:, None] * values)  # (terms, readings)

# %% [markdown]
# Because the basis is orthonormal, $c_0$ is the mean of the readings, and the squares of the other
# coefficients sum to their variance. The library's series on the same nodes has the same mean. It
# also keeps the powers of each $u_i$ up to the fourth, which the nodes on the axes determine, so
# its variance is a little larger and its error smaller.

# %% tags=["shown"]
library = polyeit.collocate(small, directions=directions, order=2)
assert np.allclose(c[0], library.mean(patterns))
share = np.sum(c[1:] ** 2) / library.variance(patterns).sum()

fresh = np.random.default_rng(1).uniform(-0.5, 0.5, (30, d))
exact = small.predict(fresh @ directions.T, patterns)
series = {
    "By hand": basis(fresh) @ c,
    "The library's": polyeit.Model(surrogate=library).predict(fresh @ directions.T, patterns),
}
errors = {name: np.linalg.norm(v - exact) / np.linalg.norm(exact) for name, v in series.items()}

# %%
table({"Series": name, "Error at fresh points": f"{error:.2%}"} for name, error in errors.items())
say(f"The series by hand has {share:.1%} of the variance of the library's.")

# %% [markdown]
# A fit needs the series' derivative too. With these two methods, the series can stand wherever the
# next notebook uses a `Model`, with $u$ in place of $y$.


# %% tags=["shown"]
class Series:
    def __init__(self, c):
        self.c = c

    def predict(self, u, patterns=None):
        return basis(u[None])[0] @ self.c

    def jacobian(self, u, patterns=None):
        # The series is linear in each coordinate alone, so a difference of any length is exact.
        return ((basis(u + np.eye(len(u))) - basis(u[None])) @ self.c).T


slope = small.jacobian(np.zeros(small.size), patterns) @ directions
assert np.linalg.norm(Series(c).jacobian(np.zeros(d)) - slope) < 0.1 * np.linalg.norm(slope)

# %% [markdown]
# ## At full size
#
# `project` is the second half of `collocate`. It reads the last notebook's store once, and writes
# the surrogate into another. It expands the resistance matrix $R$ itself, so that one surrogate
# serves any current patterns.

# %%
start = time.perf_counter()

# %% tags=["shown"]
import polyeit
from polyeit_studies.study import open_study

study = open_study(params, out, overrides)
surrogate = polyeit.project(study.current_store("collocation"), out=study.store("surrogate.zarr"))

# %%
seconds, kind = time.perf_counter() - start, "paper" if study.job.is_papers else "centred"
study.record("projection", seconds=seconds, error=surrogate.error, exact_degree=degree)
say(f"The *{kind}* surrogate, from {surrogate.nodes:,} nodes, was ready in {seconds:.1f} s.")

# %% [markdown]
# The setting `surrogate.kind` chooses between two. The *paper* kind is the series above, with every
# coordinate as a direction. It is fitted over a cube in which a typical conductivity is a random
# checkerboard, so it is biased at $y = 0$ and on smooth bodies. The *centred* kind, which is
# polyeit's default, is a quadratic for the matrix logarithm of $R$, along the few directions in
# which a smooth body can vary. It is exact at $y = 0$, and `docs/surrogates.md` derives it.
#
# We compare the surrogate with finite elements on the same mesh, at points that are not nodes. The
# prior, which the next notebook defines, supplies smooth bodies. Halved draws stand for mild ones.

# %%
points = checks.trial_points(study.settings, study.rng("projection"))
found = checks.errors_by_title({kind: surrogate}, points)
medians = {title: {name: np.median(e) for name, e in row.items()} for title, row in found.items()}
study.record("projection", median_errors=medians)
study.show(
    figures.errors_figure({title: row[kind] for title, row in found.items()}),
    "projection-errors",
    "The surrogate's error in the Frobenius norm, with a dot for each draw and the median.",
)
table({"Draws": title, "Median error": f"{row[kind]:.2%}"} for title, row in medians.items())
if (error := (medians.get("This study's prior") or medians["The paper's prior"])[kind]) > 0.1:
    study.warn(
        f"The surrogate is off by {error:.0%} on a typical draw from the prior. Narrow the ranges "
        "of the conductivity, the contacts or the radius."
    )

# %% [markdown]
# The paper's series errs by far more than the noise of 0.1%. A fit on it still finds objects, as
# the next notebook shows, but its error bars know only of the noise. The error falls quickly as the
# cube shrinks, so check it against the noise before you trust a series of your own.
#
# ## Exercises
#
# 1. Add the squares $\sqrt{5}\, (6 u_i^2 - \frac12)$ to `basis`. How much of the gap to the
#    library's error do they close?
# 2. Print the weight of the centre for 3, 12 and 20 directions. What would it be for 1,008, and
#    what does that do to the rounding errors of the sum? Then work out from `c` what share of the
#    variance comes from the terms in each direction alone. That is its first *Sobol index*.
#    `library.sobol()` gives the same for $R$ itself, which weighs all current patterns alike.
