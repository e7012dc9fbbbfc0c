"""The `data:` section of the settings: what a file cannot say for itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from polyeit.numerics.common import Array, InputError, Section

Transfer = Callable[[int], Array | None]


def same_frequency(hertz: float, wanted: float) -> bool:
    return abs(hertz - wanted) <= 0.005 * abs(wanted)  # a meter's scatter; sweeps step by far more


class DataOptions(Section):
    """Whatever is left unset is taken from the file or inferred, and reported in the notes."""

    drive_skip: int | None = Field(
        default=None,
        ge=0,
        le=62,
        description="For a file of voltages alone, the number of electrodes between source and "
        "sink, where 0 is adjacent. It is inferred if not given, as are the next three.",
    )
    measure_skip: int | None = Field(
        default=None,
        ge=0,
        le=62,
        description="For such a file, the number of electrodes between the two of a measuring "
        "pair.",
    )
    order: Literal["from_first", "from_drive"] | None = Field(
        default=None,
        description="For such a file, whether the pairs are counted from electrode 1 or from the "
        "source.",
    )
    backward: bool | None = Field(
        default=None,
        description="For such a file, whether each drive's readings are listed from last to first.",
    )
    columns: tuple[Annotated[str, Field(max_length=100)], ...] = Field(
        default=(),
        max_length=25_000,
        description="The meaning of each column of a table, in place of its header. A short list "
        "repeats, as in `[real, imag]`.",
    )
    gain: float | None = Field(
        default=None, gt=0, description="The amplifier's gain. Every reading is divided by it."
    )
    current: float | None = Field(
        default=None,
        gt=0,
        description="The current's amplitude in mA, for files that give none. The default is 1.",
    )
    current_unit: Literal["A", "mA", "uA"] | None = Field(
        default=None,
        description="The unit of the file's currents. It overrides what the file says.",
    )
    voltage_unit: Literal["V", "mV", "uV", "ohm"] | None = Field(
        default=None,
        description="The unit of the file's readings. It overrides what the file says.",
    )
    variable: str | None = Field(
        default=None, description="The MAT or npz variable, or the sheet, that holds the voltages."
    )
    frequency: float | None = Field(
        default=None, gt=0, description="The frequency to read, in Hz, if a file has several."
    )
    frame_rate: float | None = Field(
        default=None,
        ge=1e-6,
        le=1e6,
        description="The number of frames a second. It overrides the file's rate and times.",
    )
    average: bool = Field(
        default=False,
        description="If true, the frames are repeats of a still body, and their mean is imaged.",
    )
    patterns: Path | None = Field(
        default=None,
        description="The file with an ACT3 measurement's current patterns. The default is "
        "ssout1.dat, beside the measurement.",
    )
    exclude: tuple[Annotated[int, Field(ge=1)], ...] = Field(
        default=(), description="The electrodes whose readings are left out, numbered from 1."
    )
    drive_clearance: int = Field(
        default=0,
        ge=0,
        le=8,
        description="Readings nearer than this many electrodes to a current are left out: 1 drops "
        "those on the driven electrodes, 2 those beside them too.",
    )


@dataclass(frozen=True, eq=False)
class Request:
    """All that a reader is told.

    electrodes: the count that the user gave, if any.
    transfer: for a count of electrodes, the expected body's transfer matrix, or None for a disk.
        It may raise InputError for a count that the settings rule out.
    keep_complex: whether complex readings stay so; otherwise their real part is read.
    remarks: the lines of a folder's notes, which count as titles of each file.
    like: the electrodes (readings, 4) of a frame from the same rig, such as the reference.
    listed: the length of electrodes.centres, which may hold electrodes that are not in use.
    centres_unit: that of a file's coordinates, if it states none.
    located: gives `transfer` afresh, for the `centres` and `numbers` that a file turns out to have.
    """

    options: DataOptions = field(default_factory=DataOptions)
    electrodes: int | None = None
    transfer: Transfer = lambda electrodes: None
    keep_complex: bool = False
    remarks: tuple[str, ...] = ()
    like: Array | None = None
    listed: int = 0
    centres_unit: str | None = None
    located: Callable[[Array | None, Array | None], Transfer] | None = None

    def setting(self, **options: Any) -> "Request":
        return replace(self, options=self.options.model_copy(update=options))

    def frequency_among(self, hertz: Iterable[float], where: str) -> float:
        """The only frequency, or the one that the user chose: several are never merged."""
        found = sorted(set(hertz))
        wanted = self.options.frequency or found[0]
        near = [value for value in found if same_frequency(value, wanted)]
        if not near or (near != found and not self.options.frequency):
            listing = ", ".join(f"{value:g}" for value in found[:12]) + ", …" * (len(found) > 12)
            raise InputError(f"{where} gives {listing} Hz; choose one in data.frequency")
        return min(near, key=lambda value: abs(value - wanted))
