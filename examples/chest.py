"""Simulate a chest that takes five breaths, image it, and read off where the air went."""

import numpy as np

import polyeit

coarse = {"conductivity.rings": 6, "fit.corrections": 0, "fit.probes": 0}  # quick, but less exact
rightward = {"electrodes.direction": "counterclockwise"}  # how the numbers run from the sternum
settings = {"params": "chest", "overrides": coarse | rightward}


def chest(air):
    """The readings with this much air in the lungs. The right one, at −x, takes twice as much."""

    def conductivity(x, y, z):  # in mS/cm; x, y and z are in cm
        right, left = (np.exp(-((x - centre) ** 2 + y**2) / 24) for centre in (-7, 7))
        return 2 * np.exp(-air * (0.3 * right + 0.15 * left))

    return polyeit.simulate(conductivity, currents="adjacent", noise=0, mesh="paper", **settings)


empty, full = chest(0), chest(1)
times = np.arange(0, 24, 0.2)  # seconds
air = np.cos(np.pi * times / 4) ** 2  # a breath every 4 seconds
frames = empty.voltages + np.outer(air, full.voltages - empty.voltages)
frames *= np.random.default_rng(0).normal(1, 1e-4, frames.shape)
# As with most devices for chests, the channels' gains are taken to be unknown.
data = polyeit.Measurement(empty.currents, empty.measures, frames, times=times, calibrated=False)

result = polyeit.reconstruct(data, out="chest", **settings)
found = result.breathing
print(f"{found['breaths']} breaths, {found['per_minute']:.0f} a minute")
print(f"The right lung takes {found['shares']['right']:.0%} of the air; it was simulated at 67%.")
print(f"The pixels have the shape {polyeit.pixels(result).shape}. Open chest/report.html.")
