# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [outline]
# ---

# %% [markdown]
# # Geometry
#
# Electrical impedance tomography drives currents through electrodes on a body, and infers the
# conductivity inside from the potentials. Those depend even more on what is rarely known well: the
# outline, the places of the electrodes, and their contacts. The paper's idea is to make all four
# functions of one vector $y \in [-1/2, 1/2]^N$, so that a single fit can find them together.
#
# The five numbered notebooks follow the method in order. This one builds the map from $y$ to the
# readings. The second solves it at chosen points, and the third turns those solves into a
# polynomial. The last two fit that polynomial to readings. Each works a small case by hand, checks
# it against the library, and then calls the library at the study's own size. The cells with the tag
# `shown` form a script, which runs as it is. The others draw and record.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
from dataclasses import asdict

from polyeit_studies import solver_checks as checks
from polyeit_studies.figures import geometry as figures
from polyeit_studies.figures.curves import curves_figure
from polyeit_studies.study import open_study, say, table

study = open_study(params, out, overrides)

# %% [markdown]
# ## A body by hand
#
# A `polyeit.Model` is that map. Its vector $y$ has four groups of coordinates, and $y = 0$ is a
# disk of uniform conductivity with evenly spaced electrodes. Here is a small one, with a random
# $y$.

# %% tags=["shown"]
import numpy as np

import polyeit

small = polyeit.Model(overrides={"conductivity.rings": 6, "boundary.splines": 16})
y = np.random.default_rng(0).uniform(-0.5, 0.5, small.size)

# %%
table([{name: f"y[{where.start}:{where.stop}]" for name, where in small.groups.items()}])

# %% [markdown]
# The outline is star-shaped. Its radius blends control radii between $\rho_-$ and $\rho_+$, here 15
# and 20 cm, with periodic quadratic B-splines $\psi_i$:
#
# $$r(\varphi) = \sum_i \left(\frac{\rho_- + \rho_+}{2} + (\rho_+ - \rho_-)\, y_i\right)
# \psi_i(\varphi).$$
#
# The splines are never negative and sum to one, so the radius stays between $\rho_-$ and $\rho_+$.
# Each spans three sixteenths of the turn, so a coordinate bends the outline only locally.

# %% tags=["shown"]
angles = np.linspace(0, 2 * np.pi, 256, endpoint=False)
# The distance from each angle to each spline's peak, in spacings of the peaks.
apart = np.abs((angles[:, None] * 16 / (2 * np.pi) - np.arange(16) + 8) % 16 - 8)
splines = np.where(apart < 0.5, 0.75 - apart**2, np.clip(1.5 - apart, 0, None) ** 2 / 2)
control = 17.5 + 5 * y[small.groups["shape"]]
radius = splines @ control

body = small.body(y)
assert np.allclose(radius, np.hypot(body.boundary_x, body.boundary_y))

# %%
study.show(
    figures.outline_figure(angles, splines, control, radius),
    "geometry-outline",
    "The 16 splines (left), and the control radii with the radius that they make (right).",
)

# %% [markdown]
# The conductivity $\sigma$ is constant on cells of similar area. They are cut from the unit disk,
# ring $k$ into $8k$ sectors, and are stretched along rays to fill the outline. Each cell's
# conductivity, and each electrode's contact impedance $z$, sweeps its range geometrically, and so
# is always positive:
#
# $$\sigma_i = \sqrt{\sigma_- \sigma_+}\, \left(\frac{\sigma_+}{\sigma_-}\right)^{y_i}, \qquad
# z_m = \sqrt{z_- z_+}\, \left(\frac{z_+}{z_-}\right)^{y_m}.$$
#
# Electrode $m$ starts at the angle $\theta_m + 2 \alpha y_m$, within $\alpha = 0.1$ radians of its
# nominal one, and follows the outline for a fixed length. Turning the whole body changes no
# reading, so the first electrode is pinned. As in the paper it keeps a coordinate, which has no
# effect.

# %% tags=["shown"]
sigma = np.sqrt(0.1 * 1) * (1 / 0.1) ** y[small.groups["conductivity"]]  # 0.1 to 1 mS/cm
z = np.sqrt(0.05 * 1) * (1 / 0.05) ** y[small.groups["contacts"]]  # 0.05 to 1 kΩ·cm²
assert np.allclose(sigma, body.conductivity) and np.allclose(z, body.contact_impedance)

# %% [markdown]
# ## From the body to the readings
#
# Currents $I_m$ that sum to zero enter through the electrodes $E_m$. In the *complete electrode
# model*, the potential $u$ in the body $\Omega$ and the electrodes' potentials $U_m$ satisfy, for
# all test pairs $(v, V)$,
#
# $$\int_\Omega \sigma\, \nabla u \cdot \nabla v\, dx + \sum_m \frac{1}{z_m} \int_{E_m}
# (u - U_m)(v - V_m)\, ds = \sum_m I_m V_m.$$
#
# That is linear in the currents, so $U = R I$. The symmetric *resistance matrix* $R(y)$ holds all
# that can be measured, which for 16 electrodes is only 120 numbers. The paper drives 1 mA from the
# first electrode to each of the others, and reads every potential. `predict` solves that by finite
# elements on a quick mesh, and corrects the result so that at $y = 0$ it is that of a much finer
# one. We write the readings as $V(y)$. From here on, $u$ is free for another use.

# %% tags=["shown"]
currents = np.vstack([np.ones(15), -np.eye(15)])  # (electrodes, patterns), in mA
potentials = np.eye(16) - 1 / 16  # each electrode's, less the mean of all
patterns = polyeit.Measurement.from_patterns(currents, potentials, np.zeros((16, 15)))

U = small.predict(y, patterns).reshape(15, 16).T  # in V
assert np.allclose(currents.T @ U, U.T @ currents)  # R is symmetric, which is called reciprocity

# %% [markdown]
# ## Why the inverse problem is ill-posed
#
# A problem is *ill-posed* if the data do not settle its solution, or if a tiny error in them can
# change it greatly. Both hold here. The singular values of the Jacobian $\partial V / \partial y$
# say how far the readings move for a unit step of $y$ in each of a set of orthogonal directions.

# %% tags=["shown"]
zero = np.zeros(small.size)
J = small.jacobian(zero, patterns)
noise = 1e-3 * np.ptp(small.predict(zero, patterns))  # the paper's: 0.1% of the readings' range
singular = {name: np.linalg.svdvals(J[:, where]) for name, where in small.groups.items()}

seen = int(np.sum(singular["conductivity"] > noise))

# %%
ranked = {name: (1 + np.arange(len(s[s > 1e-9])), s[s > 1e-9]) for name, s in singular.items()}
study.show(
    curves_figure({"": ranked}, "rank", "singular value (V)", levels={"noise": noise}),
    "geometry-singular-values",
    "The singular values of the Jacobian at $y = 0$, for each group of coordinates alone, and the "
    "standard deviation of the noise.",
)
oval = np.cos(2 * np.arange(16) * np.pi / 8) / 5  # bends the wall by about a centimetre
bent = np.linalg.norm(J[:, small.groups["shape"]] @ oval)
centre = np.linalg.norm(J[:, :8].sum(axis=1)) * np.log10(2)
say(
    f"Of the {len(sigma)} ways in which the cells can change, only **{seen}** move the readings by "
    "more than the noise. The rest must come from prior knowledge, as the fourth notebook shows. "
    "The geometry is seen all too well. Bending the wall by a centimetre moves the readings by "
    f"{bent:.2f} V in norm, and doubling the conductivity of a disk 6 cm wide at the centre moves "
    f"them by {centre:.2f} V. So a fit that has the wall wrong paints false objects to make up."
)

# %% [markdown]
# ## At full size
#
# The study's own model comes from its settings. `params` names a file of them, and `overrides`
# changes single ones, as `["conductivity.rings=3"]` does.

# %% tags=["shown"]
model = polyeit.Model(params, overrides)
sizes = {name: where.stop - where.start for name, where in model.groups.items()}

# %%
settings, setup = study.settings, study.setup
random = study.rng("geometry").uniform(-0.5, 0.5, (20, model.size))
corners, elements = checks.extreme_points(setup), checks.elements_of(setup)
unknowns, mesh_error = checks.unknowns(elements), checks.mesh_error(elements)
study.record("geometry", parameters=model.size, groups=sizes, unknowns=unknowns)
study.record("geometry", mesh_error=mesh_error, bent_share=checks.bent_share(setup))
table([{"Coordinates of y": "in this study"} | sizes | {"N": model.size}])
shown = {
    "y = 0": 0 * random[0],
    "Every coordinate −½": corners["smallest"],
    "Every coordinate +½": corners["largest"],
    "Alternating ±½": corners["zigzag"],
    "A random y": random[1],
    "Another random y": random[2],
}
study.show(
    figures.bodies_figure(settings, shown),
    "geometry-bodies",
    "Bodies at the centre of the cube, at three of its corners and at two random points. The dot "
    "on each electrode gives its contact impedance.",
)

# %% [markdown]
# One mesh serves every $y$: it is stretched along rays, and never remade. So $R$ has no jumps in
# $y$, which a polynomial could not follow.

# %%
study.show(
    figures.mesh_figure(settings, elements, corners["zigzag"]),
    "geometry-mesh",
    f"The mesh, which is graded toward the electrodes. It has {unknowns:,} "
    f"unknowns. At $y = 0$ its $R$ differs by {mesh_error:.1%} from that of the fine mesh.",
)

# %% [markdown]
# ## Checks
#
# On a homogeneous disk of radius $\rho$ the same weak form can be solved with no mesh, in the
# harmonic series
#
# $$u(t \rho, \varphi) = \sum_{n = -\infty}^{\infty} a_n\, t^{|n|}
# (\cos n\varphi + \sin n\varphi).$$
#
# On a cylinder, Bessel functions take the place of the powers. The finite elements must converge to
# the series. Errors are relative, in the Frobenius norm.

# %%
refinements = checks.refine(setup)
results = checks.every_check(
    elements, refinements, [*random, *np.sign(random) / 2, *corners.values()]
)

# %%
study.record("geometry", convergence={name: asdict(found) for name, found in refinements.items()})
study.record("geometry", checks={check.name: check.found for check in results})
study.show(
    figures.convergence_figure(refinements),
    "geometry-convergence",
    "Finite elements against the series, on a round body with uneven contacts. The order is the "
    "fitted power of the mesh size.",
)
say("The geometry is checked at extreme and random points. Any failure stops the study here.")
table(
    {
        "Check": c.name,
        "Quantity": c.quantity,
        "Found": c.found,
        "Must be": c.demand,
        "Passed": c.passed,
    }
    for c in results
)
checks.require(results)

# %% [markdown]
# ## Exercises
#
# 1. Double every conductivity and halve every contact impedance. Predict from the weak form what
#    happens to the readings, and check it with `small.predict`.
# 2. Count the singular values above the noise for 8 and for 32 electrodes. You will need
#    `electrodes.count`, and an `electrodes.width` of 1 cm. Does a tenth of the noise gain more than
#    twice the electrodes?
