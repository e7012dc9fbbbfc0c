"""What a result may claim of the conductivity's scale and of the body's size."""

from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from polyeit.imaging.variables import VARIABLES, Values
from polyeit.numerics.common import Finding

Scale = Literal["absolute", "sheet", "relative", "unknown"]
"""In mS/cm; in mS/cm if the body is 1 cm deep; up to one factor; or not known at all."""

_OF_THE_MATERIALS = ("conductivity", "contact", "log_std", "posterior_log_std", "change", "phase")
_SIZE_INTERVALS = [f"{n}_{end}" for n in ("circumference", "radius") for end in ("low", "high")]
_LENGTHS = ("cm", "cm^2", "cm^3")


class Claims(NamedTuple):
    """nominal_size: whether nothing was said of the size, which readings hardly show."""

    conductivity_scale: Scale
    nominal_size: bool

    def bears(self, finding: Finding) -> bool:
        """Whether a warning is about something that the result claims."""
        return finding.kind != "level" or self.conductivity_scale in ("absolute", "sheet")

    def limit(self, values: Values) -> Values:
        """The values, with NaN for those that would only repeat an assumption."""
        unknown = [name for name in values if self.nominal_size and name in _SIZE_INTERVALS]
        if self.conductivity_scale == "unknown":
            assumed = (*_OF_THE_MATERIALS, "parameters")
            unknown += [n for n in values if n.startswith(assumed) and n != "phase_change"]
        return values | {name: np.full_like(values[name], np.nan) for name in unknown}

    def label(self, dataset: xr.Dataset) -> xr.Dataset:
        """The dataset, with units and names that say what is nominal or relative."""
        for name, variable in dataset.data_vars.items():
            _, units, meaning = VARIABLES[str(name)]
            if self.nominal_size and units in _LENGTHS:
                variable.attrs["long_name"] = f"{meaning}, at the nominal size"
            elif self.conductivity_scale == "sheet" and units == "mS/cm":
                variable.attrs["long_name"] = f"{meaning}, of a sheet 1 cm deep"
            elif self.conductivity_scale == "relative" and units in ("mS/cm", "kohm cm^2"):
                variable.attrs.update(units="1", long_name=f"{meaning}, up to an unknown factor")
        return dataset


def claims_of(result: xr.Dataset) -> Claims:
    """Those of a result. A simulation's truth, or a result of version 0.3, records none."""
    given = result.attrs
    return Claims(given.get("conductivity_scale", "absolute"), given.get("nominal_size", False))
