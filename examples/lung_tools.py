"""Hand a chest's images to eitprocessing (`pip install eitprocessing`), which counts the breaths.

Run chest.py first, or name a result of your own that has a frame rate.
"""

import numpy as np
import xarray as xr
from eitprocessing.datahandling.eitdata import EITData
from eitprocessing.features.breath_detection import BreathDetection

import polyeit

result = xr.open_zarr("chest/result.zarr")
pixels = polyeit.pixels(result, stretch=True)  # so that its layers are quarters of the chest
data = EITData(
    path=result.source,
    nframes=len(pixels),
    time=pixels.time.values,
    sample_frequency=1 / np.median(np.diff(pixels.time)),
    pixel_impedance=-pixels.values,  # impedance rises as conductivity falls
    vendor="simulated",  # its only name for images that no device's own software made
    suppress_simulated_warning=True,
)
breaths = BreathDetection().find_breaths(data.get_summed_impedance())
print(f"eitprocessing counts {len(breaths)} breaths, and polyeit {result.breathing['breaths']}.")
