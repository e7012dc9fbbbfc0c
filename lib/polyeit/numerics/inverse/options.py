"""The settings of the fit."""

from typing import Literal, Self

from pydantic import Field, model_validator

from polyeit.numerics.common import Section


class PriorOptions(Section):
    """Standard deviations are in units of y, so ½ reaches the end of a setting's range."""

    kind: Literal["paper", "smooth", "sharp", "tv"] = Field(
        "smooth",
        description="`paper` is the paper's. `sharp` refits `smooth` as solids in a background, "
        "and `tv` as flat regions of any value; both label the cells.",
    )
    edge_cost: float = Field(
        50,
        gt=0,
        le=1e6,
        description="Under `tv`, this is the cost of an edge one radius long, per unit of ln σ.",
    )
    correlation_length: float | None = Field(
        None,
        gt=0,
        description="The distance over which the conductivity varies, in cm. If it is unset, it "
        "is 0.23 mean radii.",
    )
    conductivity: float = Field(
        0.15,
        gt=0,
        description="The standard deviation of the cells about their common level. A range under "
        "tenfold counts as tenfold.",
    )
    focus: bool | Literal["always"] = Field(
        True,
        description="Whether that spread gathers round inclusions, as far as a few stand out. "
        "`always` suits small objects in an even body, whose signal may be too faint "
        "to argue for it.",
    )
    level: float = Field(
        0.25, gt=0, description="The standard deviation of the overall conductivity."
    )
    contacts: float = Field(
        0.25, gt=0, description="The standard deviation of each contact, and of their common level."
    )
    shape: float = Field(
        0.25,
        ge=0,
        description="The standard deviation of the outline's radii. A value of 0 fixes the "
        "outline.",
    )
    electrodes: float = Field(
        0.25,
        ge=0,
        description="The standard deviation of each electrode's position. A value of 0 fixes them.",
    )
    phase: float = Field(
        0.5,
        gt=0,
        description="The standard deviation of phases, as a share of that of the log magnitudes.",
    )
    tilt: float = Field(
        0,
        ge=0,
        le=1,
        description="The standard deviation of the slope of a shallow tank's depth, as a share of "
        "it for each radius. An even slope is then put down to the floor, and left "
        "out of the image. A value of 0 means that it is level.",
    )
    width: float = Field(
        0.2,
        ge=0,
        le=1,
        description="How far the log of the width at which electrodes act may be from the stated "
        "one's. It bears on the size of a plane body, and a value of 0 trusts "
        "electrodes.width.",
    )

    @property
    def learns(self) -> bool:
        """Whether the readings may set the prior's scales and the errors' sizes."""
        return self.kind != "paper"

    @property
    def has_edges(self) -> bool:
        return self.kind in ("sharp", "tv")


class NoiseOptions(Section):
    level: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="The noise's standard deviation, as a fraction of the readings' range. If it "
        "is unset, it is estimated.",
    )
    volts: float | None = Field(
        None, gt=0, description="The noise's standard deviation in V, in place of `level`."
    )

    @model_validator(mode="after")
    def _say_it_once(self) -> Self:
        if self.level and self.volts:
            raise ValueError("level and volts are both given; set one of them to null")
        return self

    @property
    def is_given(self) -> bool:
        return bool(self.level or self.volts)


class FitOptions(Section):
    corrections: int = Field(
        2,
        ge=0,
        le=10,
        description="How many times a solve on the fine mesh may correct the fit. With a mesh "
        "the default is 6.",
    )
    probes: int = Field(
        6,
        ge=0,
        le=100,
        description="The most probes, which are solves that widen the error bars by the model's "
        "own error.",
    )
    share_geometry: bool | None = Field(
        None,
        description="Whether later frames keep the outline and electrodes of the reference or the "
        "first frame. Unset, they do unless the readings show that the wall has moved.",
    )
    even_reference: bool = Field(
        False,
        description="Whether the reference is known to be even, as plain water is. What its image "
        "shows is then put down to the tank, and taken out of every frame.",
    )
    max_evaluations: int = Field(
        200, ge=2, description="The most evaluations of the forward model in one fit."
    )
