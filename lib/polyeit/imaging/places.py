"""Where a result's cells and electrodes lie, as plain arrays."""

import numpy as np
import xarray as xr

from polyeit.numerics.common import Array


def cell_centres(result: xr.Dataset) -> Array:
    """(cells, 2), or (cells, 3) in a solid, in cm."""
    return np.column_stack([result[axis] for axis in "xyz" if axis in result])


def cell_sizes(result: xr.Dataset) -> Array:
    """Areas, or volumes in a solid."""
    return result["volume" if "z" in result else "area"].values


def electrode_centres(result: xr.Dataset) -> Array:
    """(electrodes, 2), or (electrodes, 3) in a solid, in cm."""
    return np.column_stack([result[f"electrode_{axis}"] for axis in "xyz" if axis in result])
