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
# Electrical impedance tomography drives currents through electrodes on a body and infers the
# conductivity inside from the potentials. The potentials depend even more on what is rarely known
# well: the outline, the places of the electrodes, and their contacts. Here all four become
# functions of one vector $y \in [-1/2, 1/2]^N$, so that a single fit can find them together. This
# stage builds that map and the finite element solver, and checks both before anything rests on
# them.

# %% tags=["parameters"]
params = "quick"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %%
from dataclasses import asdict

import numpy as np

from polyeit.numerics.forward.elements import finite_elements
from polyeit_studies import solver_checks as checks
from polyeit_studies.figures import geometry as figures
from polyeit_studies.study import open_study, say, table

study = open_study(params, out, overrides)
settings, setup, section = study.settings, study.setup, study.setup.section
random = study.rng("geometry").uniform(-0.5, 0.5, (20, setup.size))
corners = checks.extreme_points(setup)

sizes = {name: group.stop - group.start for name, group in setup.groups.items()}
study.record("geometry", parameters=setup.size, groups=sizes)
table([{"Coordinates of y": "in this study"} | sizes | {"N": setup.size}])

# %% [markdown]
# ## Outline and electrodes
#
# The outline is star-shaped. Its radius blends control radii with periodic quadratic B-splines
# $\psi_i$:
#
# $$r(\varphi) = \sum_i \left(\frac{\rho_- + \rho_+}{2} + (\rho_+ - \rho_-)\, y_i\right)
# \psi_i(\varphi).$$
#
# The splines are never negative and sum to one. So the radius stays between $\rho_-$ and $\rho_+$
# for every $y$ in the cube, and $y = 0$ is a disk.

# %% tags=["shown"]
y = random[0]  # a point of the cube
low, high = section.radius
control = (low + high) / 2 + (high - low) * y[setup.groups["shape"]]

angles = np.linspace(0, 2 * np.pi, 721)
splines = section.shape_basis(angles)  # (angles, splines)
radius = splines @ control

# %%
study.show(
    figures.outline_figure(angles, splines, control, radius),
    "geometry-outline",
    f"The {section.splines} splines (left), and the radius at a random $y$ (right), between "
    f"{low:g} and {high:g} cm.",
)

# %% [markdown]
# Electrode $m$ starts within $\alpha$ of its nominal angle $\theta_m$, at
# $\theta_m + 2 \alpha y_m$, and follows the outline for a fixed arc length, as a real one would.
# The first electrode is pinned: turning the whole body changes no measurement, so nothing else
# could fix its rotation. As in the paper it keeps its coordinate, which has no effect.
#
# ## Conductivity and contacts
#
# The conductivity $\sigma$ is constant on cells of similar area. They are cut from the unit
# disk, ring $k$ into $8k$ sectors, and carried to the body along rays by
#
# $$\Phi(t, \varphi) = (t\, r(\varphi),\ \varphi), \qquad 0 \le t \le 1.$$
#
# Each cell's conductivity, and each electrode's contact impedance $z$, sweeps its range
# geometrically (a solid repeats the cells in each of its layers, and its electrodes may also rise):
#
# $$\sigma_i = \sqrt{\sigma_- \sigma_+}\, \left(\frac{\sigma_+}{\sigma_-}\right)^{y_i}, \qquad
# z_m = \sqrt{z_- z_+}\, \left(\frac{z_+}{z_-}\right)^{y_m}.$$

# %%
shown = {
    "y = 0": 0 * y,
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
    f"on each electrode gives its contact impedance. The electrodes are {section.width:g} cm wide, "
    f"and may shift by {section.max_shift:.3g} radians either way.",
)

# %% [markdown]
# ## The complete electrode model
#
# Currents $I_m$ that sum to zero enter through the electrodes $E_m$. The potential $u$ in the body
# $\Omega$ and the electrode potentials $U_m$ satisfy, for all test pairs $(v, V)$,
#
# $$\int_\Omega \sigma\, \nabla u \cdot \nabla v\, dx + \sum_m \frac{1}{z_m} \int_{E_m}
# (u - U_m)(v - V_m)\, ds = \sum_m I_m V_m.$$
#
# So $U = R I$, and the resistance matrix $R(y)$ holds everything that can be measured. One mesh
# serves every $y$: it is scaled along rays, and never remade. So $R$ is smooth in $y$, which a
# polynomial surrogate needs.

# %% tags=["shown"]
model = finite_elements(setup)
working, fine = model.resistance(0 * y), model.fine_resistance(0 * y)
mesh_error = np.linalg.norm(working - fine) / np.linalg.norm(fine)

# %%
unknowns = checks.unknowns(model)
study.record("geometry", unknowns=unknowns, mesh_error=mesh_error)
study.show(
    figures.mesh_figure(settings, model, corners["zigzag"]),
    "geometry-mesh",
    f"The mesh is graded toward the electrodes, where the current crowds. It has {unknowns:,} "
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

# %% tags=["shown"]
refinements = checks.refine(setup)
results = checks.every_check(model, refinements, [*random, *np.sign(random) / 2, *corners.values()])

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
