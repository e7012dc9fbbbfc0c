"""The few names that every layer uses."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict
from pydantic_core import to_jsonable_python

Array = NDArray[Any]

Report = Callable[[float], object]
"""Is told, as a long computation goes on, what share of it is done."""


class InputError(ValueError):
    """A fault in the user's files or settings. The message names the cause and the remedy."""


class WrongElectrodeCount(InputError):
    """The data have another number of electrodes than was expected."""


class ImpossibleGeometry(InputError):
    """The settings describe electrodes that do not fit on the body."""


class Finding(NamedTuple):
    """A reason to doubt an image. A series reports each kind once, however many frames have it."""

    kind: str
    text: str


class Section(BaseModel):
    """A frozen group of settings that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def runs(count: int, length: int) -> list[slice]:
    """Slices of this length that cover a count. The last may be shorter."""
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def without_folders(value: Any) -> Any:
    """Nested settings with each absolute path cut down to its name, since results are shared."""
    if isinstance(value, dict):
        return {key: without_folders(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_folders(item) for item in value]
    return Path(value).name if isinstance(value, str) and Path(value).is_absolute() else value


def jsonable(value: Any) -> Any:
    """NumPy values as Python's, paths as text, and null for numbers that JSON cannot hold."""
    return to_jsonable_python(value, inf_nan_mode="null", fallback=lambda array: array.tolist())
