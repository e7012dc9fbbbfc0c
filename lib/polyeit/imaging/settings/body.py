"""The keys that describe the body: its outline, electrodes, conductivity and contacts."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from polyeit.imaging.readers.limits import ELECTRODES
from polyeit.imaging.readers.meshes import read_mesh
from polyeit.imaging.settings.points import (
    MOST_POINTS,
    Centres,
    Points,
    centres_from,
    outline_from,
    star_shaped,
)
from polyeit.imaging.settings.solid import MOST_LAYERS
from polyeit.numerics.common import InputError, Section
from polyeit.numerics.geometry.body import Frame
from polyeit.numerics.geometry.outline import SplineOutline, circumference
from polyeit.numerics.geometry.setup import even_starts
from polyeit.numerics.geometry.tracing import centred, traced

FEWEST_ELECTRODES, MOST_ELECTRODES = ELECTRODES[0], ELECTRODES[-1]
# The mesh cannot resolve an electrode or a gap that spans a smaller angle, in radians.
SMALLEST_ARC = 1e-3
MOST_CELLS = 5000  # the prior's covariance is a dense matrix over them
_LEEWAY = 0.15  # of the radius that an outline or a tape gives; the paper allows as much
_USERS_OWN = Frame()


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the range is reversed; write [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _both_ends(given: Any) -> Any:
    return (given, given) if isinstance(given, str | int | float) else given


def _listed(given: Any) -> Any:
    return (given,) if isinstance(given, str | int | float) else given


Size = Annotated[float, Field(ge=1e-9, le=1e9)]
Impedance = Annotated[float, Field(ge=1e-12, le=1e9)]
Range = Annotated[tuple[Size, Size], AfterValidator(_ordered)]


class Boundary(Section):
    radius: Annotated[Range, BeforeValidator(_both_ends)] = Field(
        (15.0, 20.0),
        description="The least and the greatest radius, in cm. One value fixes the outline. With "
        "an `outline`, it is the range of the mean radius. If it is not given, it is within 15% of "
        "what the `outline` or the `circumference` implies.",
    )
    outline: Annotated[
        Points | None, BeforeValidator(outline_from), AfterValidator(star_shaped)
    ] = Field(
        None,
        min_length=3,
        max_length=MOST_POINTS,
        description="The expected outline, as a list of x, y in cm or a file of them. It is "
        "scaled only if `radius` or `circumference` rules out its size. The default is a "
        "circle.",
    )
    height: Size | Literal["plane"] | None = Field(
        None,
        description="The body's height in cm, which makes it a solid prism on the outline; or "
        "`plane`. Unset, the model is plane, but readings that a solid explains far better get no "
        "absolute image.",
    )
    mesh: Annotated[Any, BeforeValidator(read_mesh), PlainSerializer(lambda m: m and m.name)] = (
        Field(
            None,
            description="The body's expected shape, as a mesh of triangles or tetrahedra: a file "
            "that meshio reads, an EIDORS model, or in Python a scikit-fem, meshio or pyEIT mesh.",
        )
    )
    mesh_unit: Literal["cm", "mm", "m"] | None = Field(
        None,
        description="The unit of the mesh's coordinates. Unset, it is cm, if that makes the mesh 3 "
        "to 150 cm across. Results are in cm, in its own axes.",
    )
    stretches: bool | None = Field(
        None,
        description="Whether a plane mesh's proportions may be wrong, as a solid's always may. "
        "Otherwise its wall bends but hardly stretches. Unset, the readings decide.",
    )
    splines: int = Field(
        16, ge=4, le=64, description="The number of quadratic B-splines that make up the outline."
    )
    circumference: Size | None = Field(
        None,
        description="The outline's length by tape, in cm. The fit takes it as one more reading.",
    )
    circumference_tolerance: Size | None = Field(
        None, description="The standard deviation of that length, in cm. The default is 0.5% of it."
    )

    @model_validator(mode="after")
    def _centre_the_radius(self) -> Self:
        """Make `radius` the range that is used, so that stored settings give the same body."""
        if not (self.outline or (self.circumference and "radius" not in self.model_fields_set)):
            return self
        expected = self.shape() if self.outline else self._taped_circle()
        mean, (low, high) = float(expected.control.mean()), self.radius
        if "radius" not in self.model_fields_set:
            taped = (self.circumference or 0) / float(circumference(expected))
            mean *= taped if taped and abs(taped - 1) > _LEEWAY else 1
            low, high = (1 - _LEEWAY) * mean, (1 + _LEEWAY) * mean
        elif low <= mean <= high and abs(low + high - 2 * mean) > 1e-9:
            reach = min(high - low, mean) / 2
            low, high = mean - reach, mean + reach
        object.__setattr__(self, "radius", (low, high))
        return self

    def _taped_circle(self) -> SplineOutline:
        return SplineOutline(np.full(self.splines, (self.circumference or 0) / (2 * np.pi)))

    @property
    def depth(self) -> float | None:
        """The height of a prism in cm, or None for a plane body."""
        return None if isinstance(self.height, str) else self.height

    @property
    def is_sized(self) -> bool:
        """Whether anything was said of the body's size."""
        return bool(
            self.mesh or self.outline or self.circumference or "radius" in self.model_fields_set
        )

    def shape(self, frame: Frame = _USERS_OWN) -> SplineOutline:
        """The `outline` about its centre, in the plane that this frame turns to the user's."""
        return traced(replace(frame, origin=0).back(centred(np.array(self.outline) @ [1, 1j])))


class Electrodes(Section):
    count: int = Field(
        16,
        ge=FEWEST_ELECTRODES,
        le=MOST_ELECTRODES,
        description="The number of electrodes. If it is not given, it comes from `angles`, "
        "`centres`, the mesh or the file of readings.",
    )
    width: Size = Field(2.0, description="Each electrode's length along the outline, in cm.")
    height: Size = Field(
        1.0, description="Each electrode's height, in cm. A plane model divides the currents by it."
    )
    z: Annotated[tuple[Size, ...] | None, BeforeValidator(_listed)] = Field(
        None,
        min_length=1,
        max_length=MOST_ELECTRODES,
        description="The heights of the electrodes' centres above a solid's floor, in cm. A short "
        "list repeats, so [20, 10] is a zigzag. The default is halfway up.",
    )
    max_shift: float | None = Field(
        None,
        ge=0,
        description="How far an electrode may lie from its nominal angle, in radians. In a solid "
        "it may rise or sink as far. The default is 0.1, or less if the gaps require it.",
    )
    belt: bool | None = Field(
        None,
        description="Whether the electrodes keep their distances along the outline, as on a belt "
        "or a wall that bends. Otherwise they keep their polar angles, as in the paper. Unset, "
        "the readings decide if an `outline` is given, and otherwise they keep their angles.",
    )
    first_centre: float | None = Field(
        None,
        description="The angle of electrode 1's centre, in degrees from +x. By default that "
        "electrode's edge is on the +x axis.",
    )
    direction: Literal["counterclockwise", "clockwise"] | None = Field(
        None,
        description="The direction in which the electrodes' numbers rise. The default is that of "
        "`angles`, or else counterclockwise. A chest's sides are named only if it is known.",
    )
    angles: tuple[float, ...] | None = Field(
        None,
        min_length=FEWEST_ELECTRODES,
        max_length=MOST_ELECTRODES,
        description="The angle of every electrode's centre, in degrees from +x. Angles may repeat "
        "at different `z`. By default they are evenly spaced.",
    )
    centres: tuple[tuple[float, ...] | None, ...] | None = Field(
        None,
        min_length=FEWEST_ELECTRODES,
        max_length=MOST_POINTS,
        description="The electrodes' centres: a list or a file of x, y and perhaps z. Without a "
        "mesh they give the angles, the heights and the expected outline. On a mesh they replace "
        "its marks. Results are in their axes.",
    )
    centres_unit: Literal["cm", "mm", "m"] | None = Field(
        None,
        description="The unit of `centres`, unless their file states one. Unset, it is cm if that "
        "makes the body 3 to 150 cm across. On a mesh it is cm or the mesh's, if only one fits.",
    )

    @model_validator(mode="before")
    @classmethod
    def _read_the_centres(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("centres"), str | Path):
            try:
                centres, in_cm = centres_from(given["centres"])
            except InputError as fault:
                raise ValueError(f"centres: {fault}") from None
            return given | {"centres": centres} | ({"centres_unit": "cm"} if in_cm else {})
        return given

    @model_validator(mode="after")
    def _have_whole_centres(self) -> Self:
        if self.centres and {len(centre) for centre in self.listed} not in ({2}, {3}):
            raise ValueError("centres should all have x and y, or all have x, y and z")
        if self.centres and len(self.listed) < FEWEST_ELECTRODES:
            raise ValueError(f"centres should list at least {FEWEST_ELECTRODES} electrodes")
        return self

    @model_validator(mode="before")
    @classmethod
    def _count_the_angles(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("angles"), list | tuple):
            count = len(given["angles"])
            if FEWEST_ELECTRODES <= count <= MOST_ELECTRODES:
                return {"count": count} | given
        return given

    @model_validator(mode="after")
    def _agree_with_the_angles(self) -> Self:
        if self.angles is None:
            return self
        if self.count != len(self.angles):
            raise ValueError(f"count is {self.count}, but there are {len(self.angles)} angles")
        if np.ptp(self.angles) <= 2 * np.pi:
            raise ValueError("angles should be in degrees, but these look like radians")
        if len(set(self.z or ())) < 2 and not np.all(np.diff(self.starts) > 0):
            way = self.direction or "in one direction"
            raise ValueError(f"angles must go round once, {way}, in the electrodes' order")
        if self.first_centre is not None and (self.first_centre - self.angles[0]) % 360:
            raise ValueError("first_centre differs from the first of the angles; set it to null")
        return self

    @property
    def listed(self) -> Centres:
        """The `centres`, without the places of numbers that their list leaves out."""
        return tuple(centre for centre in self.centres or () if centre is not None)

    @property
    def has_spares(self) -> bool:
        """Whether `centres` lists more than can be in use, so that the readings must choose."""
        counted = "count" in self.model_fields_set
        return len(self.listed) > (self.count if counted else MOST_ELECTRODES)

    @property
    def clockwise(self) -> bool:
        if self.direction is None and self.angles is not None:
            steps = np.diff(self.angles) % 360
            return bool(np.sum(steps > 180) > np.count_nonzero(steps) / 2)
        return self.direction == "clockwise"

    @property
    def starts(self) -> tuple[float, ...]:
        """Nominal start angles in the model's plane, in radians."""
        if self.angles is None:
            return even_starts(self.count)
        turns = (np.array(self.angles) - self.angles[0]) * (-1 if self.clockwise else 1)
        return tuple(np.radians(turns % 360).tolist())


class Conductivity(Section):
    complex: bool | None = Field(
        None,
        description="Whether to fit the complex admittivity, or only the readings' real part. "
        "Unset, it is fitted if the readings differ in phase by more than their noise.",
    )
    range: Range = Field(
        (0.1, 1.0),
        description="The least and the greatest conductivity to expect, in mS/cm. The range "
        "centres and scales the prior, and is not a bound.",
    )
    rings: int = Field(
        15,
        ge=1,
        le=40,
        description="The number of rings of cells in the image. Ring k has 8k cells.",
    )
    layers: int | None = Field(
        None,
        ge=1,
        le=MOST_LAYERS,
        description="The number of layers of cells in a solid. With one ring of electrodes the "
        "default is 1, and otherwise each layer is about a fifth of the radius deep.",
    )
    cells: int | None = Field(
        None,
        ge=1,
        le=MOST_CELLS,
        description="About how many cells a mesh's elements are gathered into. Unset: 1,000 in the "
        "plane and 1,500 in a solid.",
    )


class Contact(Section):
    range: Annotated[tuple[Impedance, Impedance], AfterValidator(_ordered)] = Field(
        (0.05, 1.0),
        description="The least and the greatest contact impedance to expect, in kΩ·cm². If it is "
        "not given, it falls in proportion as `conductivity.range` rises.",
    )

    def beside(self, conductivity: Conductivity) -> "Contact":
        """Readings depend only on the product σz, so an unstated range keeps the default's."""
        if "range" in self.model_fields_set:
            return self
        ratio = float(np.sqrt(np.prod(Conductivity().range) / np.prod(conductivity.range)))
        low, high = (float(f"{ratio * end:.6g}") for end in Contact().range)
        return Contact.model_construct(set(), range=(low, high))
