"""The pictures of the geometry stage."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from polyeit.imaging.reports.plot import plot
from polyeit.imaging.reports.scales import colour_bar
from polyeit.imaging.reports.section import draw_rim, electrodes_of
from polyeit.imaging.reports.style import BLUE, GREY, INK, RED, styled, subplots
from polyeit.imaging.settings.keys import Settings
from polyeit.imaging.simulation import truth_at
from polyeit.numerics.common import Array
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.solid import SolidModel
from polyeit.numerics.geometry.outline import boundary_points, plane
from polyeit_studies.solver_checks import Refinement


@styled()
def outline_figure(angles: Array, splines: Array, control: Array, radius: Array) -> Figure:
    """The splines (angles, count), and the radius that they make of the control radii."""
    figure, (basis, outline) = subplots(1, 2, height=2.7)
    degrees, count = np.degrees(angles), len(control)
    basis.plot(degrees, splines, color=GREY, linewidth=0.7)
    basis.plot(degrees, splines[:, count // 2], color=BLUE, label="one spline")
    basis.plot(degrees, splines.sum(axis=1), color=INK, label="their sum")
    outline.plot(degrees, radius, color=BLUE, label="radius")
    peaks = 360 * np.arange(count) / count
    outline.plot(peaks, control, "o", color=RED, label="control radii", clip_on=False)
    for ax, label in ((basis, "spline ψ"), (outline, "r (cm)")):
        ax.set(xlabel="angle φ (degrees)", ylabel=label, xlim=(0, 360), xticks=range(0, 361, 90))
        ax.margins(y=0.25)
        ax.legend(ncols=2, loc="upper right", borderaxespad=0)
    basis.set_ylim(0)
    return figure


@styled()
def bodies_figure(settings: Settings, points: dict[str, Array]) -> Figure:
    """The bodies at six points y, on one scale, with a dot for each contact."""
    figure, axes = subplots(2, 3, height=2.75)
    setup, slack = settings.setup, np.array([1 / 1.001, 1.001])
    bodies = {title: truth_at(y, settings) for title, y in points.items()}
    z = getattr(setup, "z", [None])[0]
    plot(bodies, ax=axes, z=z, limits=tuple(slack * setup.conductivity), colorbar=False)
    colours = {"norm": LogNorm(*slack * setup.contact), "cmap": "summer_r", "zorder": 4}
    for ax, body in zip(axes.flat, bodies.values(), strict=True):
        ax.collections[0].set(edgecolor="white", linewidth=0.15)
        dots = ax.scatter(*plane(electrodes_of(body)).T, 14, body.contact_impedance, **colours)
        ax.label_outer()
    colour_bar(ax.collections[0], axes[0])
    colour_bar(dots, axes[1], "contact impedance (kΩ·cm²)")
    return figure


@styled()
def mesh_figure(settings: Settings, model: FiniteElementModel | SolidModel, y: Array) -> Figure:
    """The mesh at y = 0 and at y, and a close view of one electrode."""
    if isinstance(model, SolidModel):
        return _prism_figure(settings, model)
    figure, axes = subplots(1, 3, height=3.1)
    setup, mesh = model.setup, model.mesh
    points = {"y = 0": 0 * y, "A corner of the cube": y, "Electrode 2, enlarged": y}
    for ax, (title, point) in zip(axes, points.items(), strict=True):
        corners = settings.frame(mesh.place(setup.body(point)))[mesh.triangles[:, [0, 1, 2, 0]]]
        ax.add_collection(LineCollection(list(plane(corners)), colors=BLUE, linewidths=0.25))
        body = truth_at(point, settings)
        draw_rim(ax, body, reach=settings.boundary.radius[1])
        ax.set_title(title)
    centre, side = electrodes_of(body)[1], 2.2 * settings.electrodes.width
    left, bottom = plane(centre * (1 - 0.2 * side / abs(centre))) - side / 2
    axes[1].add_patch(Rectangle((left, bottom), side, side, fill=False, color=RED, zorder=5))
    ax.set(xlim=(left, left + side), ylim=(bottom, bottom + side))
    for number in list(ax.texts):
        number.remove()
    return figure


@styled()
def convergence_figure(refinements: dict[str, Refinement]) -> Figure:
    figure, ax = subplots(height=3.3, width=6)
    for name, found in refinements.items():
        if len(found.errors) > 1:
            label = f"{name} elements, order {found.rate:.1f}"
            ax.loglog(found.unknowns, found.errors, "o-", label=label)
        else:
            ax.loglog(found.unknowns, found.errors, "D", ms=6, label=f"the {name} mesh")
    ax.set(xlabel="unknowns", ylabel="relative error of R")
    ax.legend(loc="lower left")
    return figure


def _prism_figure(settings: Settings, model: SolidModel) -> Figure:
    """The mesh at y = 0 from above, and its wall unrolled."""
    figure, (top, wall) = subplots(1, 2, height=3.1, width_ratios=[1, 2.2])
    body, mesh = model.setup.body(), model.mesh
    rim = settings.frame(boundary_points(body.outline, mesh.around.knots))
    for lines in (np.outer(mesh.outward.knots, rim), np.outer(rim, mesh.outward.knots)):
        top.plot(lines.real, lines.imag, color=BLUE, linewidth=0.25)
    top.set(title="From above", aspect="equal", xlabel="x (cm)", ylabel="y (cm)")
    wall.vlines(np.degrees(mesh.around.knots), 0, body.height, color=BLUE, linewidth=0.25)
    wall.hlines(mesh.upward.knots, 0, 360, color=BLUE, linewidth=0.25)
    (starts, stops), tall = np.degrees(body.ends).reshape(-1, 2).T, body.electrode_height
    wall.bar(starts, tall, stops - starts, body.z - tall / 2, align="edge", color=INK)
    wall.set(title="The wall, unrolled", xlabel="angle φ (degrees)", ylabel="z (cm)", ylim=0)
    return figure
