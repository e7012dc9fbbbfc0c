"""The posterior as drawn by the sampler, beside Laplace's approximation, and its coverage."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from polyeit.imaging.reports.plot import plot
from polyeit.imaging.reports.section import draw_rim, rim_of
from polyeit.imaging.reports.style import BLUE, GREY, INK, styled, subplots
from polyeit.numerics.common import Array
from polyeit_studies.figures.comparisons import limits_of
from polyeit_studies.scores import held

_INTERVALS = {
    "contact_impedance": "contact (kΩ·cm²)",
    "radius": "radius (cm)",
    "electrode_angle": "angle (degrees)",
}


@styled()
def posterior_figure(sampled: xr.Dataset, heading: str) -> Figure:
    """The peak, the mean and the spread, and below them three single draws."""
    figure, axes = subplots(2, 3, 2.75)
    mean, limits = sampled.assign(conductivity=sampled.conductivity_mean), limits_of([sampled])
    z = float(sampled.electrode_z.max()) if "z" in sampled else None
    best = {"Estimate": sampled, "Mean": mean}
    plot(best, ax=axes[0, :2], z=z, limits=limits, colorbar=False)
    plot({"Posterior's spread": sampled}, "posterior_log_std", ax=axes[0, 2], z=z)
    draws = {}
    for chain in range(3):
        one = sampled.isel(chain=chain, draw=-1)
        rim = one.radius_draws / one.radius
        draws[f"A draw of chain {chain + 1}"] = one.assign(
            conductivity=one.conductivity_draws,
            boundary_x=rim * one.boundary_x,
            boundary_y=rim * one.boundary_y,
        )
    plot(draws, ax=axes[1], z=z, limits=limits, numbers=False)
    for ax in axes.flat:
        ax.label_outer()
    for ax in axes[1]:
        ax.collections[1].remove()  # A result holds no draws of the electrodes.
    figure.suptitle(heading, parse_math=False)
    return figure


@styled()
def size_figure(
    laplace: xr.Dataset, sampled: xr.Dataset, heading: str, truth: xr.Dataset | None
) -> Figure:
    """Sampled outlines, and their lengths beside Laplace's interval and any true length."""
    figure, (outlines, lengths) = subplots(1, 2, 3.8)
    radii = sampled.radius_draws.values.reshape(-1, sampled.sizes["point"])
    radii = radii[:: -(-len(radii) // 40)]
    rims = np.c_[radii, radii[:, 0]] * np.exp(1j * np.angle(rim_of(sampled)))
    outlines.plot(rims.real.T, rims.imag.T, color=BLUE, linewidth=0.5, alpha=0.4)
    draw_rim(outlines, sampled, reach=np.abs(rims).max() / 1.1, numbers=False)
    outlines.set_title("Sampled outlines")
    # An outline that is held has one length, which rounding could not split into bins.
    lengths.hist(np.ravel(sampled.circumference_draws).round(3), 30, color=BLUE, alpha=0.7)
    ends = float(laplace.circumference_low), float(laplace.circumference_high)
    lengths.axvspan(*ends, color=GREY, alpha=0.2, lw=0, zorder=0, label="Laplace's 90%")
    if truth is not None:
        lengths.axvline(float(truth.circumference), color=INK, linestyle="--", label="true")
    lengths.set(xlabel="circumference (cm)", ylabel="draws", title="Their lengths")
    lengths.margins(y=0.2)
    lengths.legend(loc="upper right")
    figure.suptitle(heading, parse_math=False)
    return figure


@styled()
def agreement_figure(laplace: xr.Dataset, sampled: xr.Dataset, heading: str) -> Figure:
    figure, axes = subplots(1, 4, 2.9)
    pairs = {"ln σ, posterior alone": (laplace.posterior_log_std, sampled.posterior_log_std)}
    for name, title in _INTERVALS.items():
        first, second = ((r[f"{name}_high"] - r[f"{name}_low"]) / 2 for r in (laplace, sampled))
        pairs[title] = first, second
    for ax, (title, pair) in zip(axes, pairs.items(), strict=True):
        ax.axline((0, 0), slope=1, color=GREY, linewidth=0.6)
        ax.plot(*pair, ".", markersize=3)
        limits = (0, max(1.08 * np.max(pair), 1e-3))
        ax.set(xlim=limits, ylim=limits, aspect="equal", title=title, xlabel="Laplace")
    axes[0].set_ylabel("sampled")
    figure.suptitle(heading, parse_math=False)
    return figure


@styled()
def coverage_figure(standard_errors: list[dict[str, Array]]) -> Figure:
    figure, ax = subplots(height=3.8, width=6.6)
    ax.axline((0, 0), slope=1, color=INK, linewidth=0.6, linestyle="--")
    levels = np.arange(1, 20) / 20
    shares = [held(standard_errors, level) for level in levels]
    for kind in shares[0]:
        ax.plot(levels, [share[kind] for share in shares], label=kind)
    ax.set(xlabel="probability of the interval", ylabel="truths inside it", aspect="equal")
    ax.set(xlim=(0, 1), ylim=(0, 1), title="Simulated data")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside right center")
    return figure
