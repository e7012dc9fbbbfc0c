"""What a study can be told, and the set-up and frame that follow from it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from polyeit.imaging.readers.limits import check_electrodes
from polyeit.imaging.readers.options import DataOptions
from polyeit.imaging.settings.body import (
    FEWEST_ELECTRODES,
    MOST_ELECTRODES,
    SMALLEST_ARC,
    Boundary,
    Conductivity,
    Contact,
    Electrodes,
)
from polyeit.imaging.settings.centres import placed, stated_values, to_stated_size
from polyeit.imaging.settings.mesh import (
    MESH_CORRECTIONS,
    ONLY_MESHES,
    ONLY_OUTLINES,
    meshed,
    prepared,
)
from polyeit.imaging.settings.offline import ClusterOptions, SurrogateOptions
from polyeit.imaging.settings.solid import check_heights, extruded
from polyeit.numerics.common import Array, ImpossibleGeometry, InputError, Section
from polyeit.numerics.forward.elements import nominal_transfer
from polyeit.numerics.geometry.belt import belt_turns
from polyeit.numerics.geometry.body import Frame
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.geometry.outline import FULL_TURN, SplineOutline, advance, speed
from polyeit.numerics.geometry.setup import Setup, smallest_gap
from polyeit.numerics.geometry.simplices import SimplexMesh
from polyeit.numerics.geometry.tracing import centre_of
from polyeit.numerics.inverse.options import FitOptions, NoiseOptions, PriorOptions

MOST_SAMPLES = 100_000


def _stated(section: Section, prefix: str = "") -> Iterator[str]:
    for name, value in section:
        if isinstance(value, Section):
            yield from _stated(value, f"{name}.")
        elif name in section.model_fields_set and value is not None:
            yield prefix + name


class Simulated(Section):
    noise: float = Field(
        0.001,
        ge=0,
        lt=1,
        description="The standard deviation of the noise that a study adds to the readings of its "
        "simulated bodies, as a fraction of their range. `noise.level` is what the fit assumes.",
    )
    seed: int = Field(
        0, ge=0, description="Another value redraws that noise, and keeps the bodies as they are."
    )


class Tank(Section):
    dataset: Literal["kit4"] | None = Field(
        None,
        description="The measurements that the tank stage images. By default it images simulated "
        "stand-ins for the paper's tanks.",
    )


class Uncertainty(Section):
    truths: int = Field(
        40,
        ge=1,
        le=10_000,
        description="The number of simulated bodies on which a study checks error bars.",
    )
    samples: int = Field(
        2000,
        ge=1,
        le=MOST_SAMPLES,
        description="The number of draws from the posterior in a study.",
    )


class Settings(Section):
    name: str = Field(
        "study",
        min_length=1,
        max_length=100,
        description="The name of the study, and of its folder in `results/`. If it is not given, "
        "it is the name of the settings file.",
    )
    seed: int = Field(0, ge=0, description="The seed of every random draw.")
    subject: Literal["chest"] | None = Field(
        None,
        description="With `chest`, +y is the patient's front. If the direction of the electrodes "
        "is given too, +x is the patient's left.",
    )
    boundary: Boundary = Boundary()
    electrodes: Electrodes = Electrodes()
    conductivity: Conductivity = Conductivity()
    contact: Contact = Contact()
    surrogate: SurrogateOptions = SurrogateOptions()
    cluster: ClusterOptions = ClusterOptions()
    data: DataOptions = DataOptions()
    prior: PriorOptions = PriorOptions()
    noise: NoiseOptions = NoiseOptions()
    fit: FitOptions = FitOptions()
    simulated: Simulated = Simulated()
    tank: Tank = Tank()
    public_data: tuple[
        Literal["ring", "act3", "ktc2023", "pail", "act5", "chests", "pigs"], ...
    ] = Field(
        (),
        description="Public data sets that a study also images, if at hand, each with its own "
        "bundled settings.",
    )
    uncertainty: Uncertainty = Uncertainty()

    @model_validator(mode="after")
    def _name_a_folder(self) -> Self:
        if not self.name.strip(". ") or re.search(r"[/\\\x00-\x1f]", self.name):
            raise ValueError(f"name: {self.name!r} cannot be the name of a folder")
        return self

    @model_validator(mode="after")
    def _scale_the_contacts(self) -> Self:
        object.__setattr__(self, "contact", self.contact.beside(self.conductivity))
        return self

    @model_validator(mode="after")
    def _keep_edges_real(self) -> Self:
        if self.conductivity.complex and self.prior.has_edges:
            raise ValueError(f"prior.kind {self.prior.kind} is for real conductivities; use smooth")
        return self

    @model_validator(mode="after")
    def _suit_the_mesh(self) -> Self:
        given = self.boundary.mesh
        unused = [key for key in (ONLY_OUTLINES if given else ONLY_MESHES) if self._changed(key)]
        if unused:
            raise ValueError(
                f"{' and '.join(unused)} cannot be used {'with' if given else 'without'} "
                "boundary.mesh; leave one or the other out"
            )
        if not self.electrodes.has_spares and (mesh := self.mesh):
            if (count := self.electrode_count_given) not in (None, mesh.electrodes):
                raise ValueError(
                    f"electrodes.count is {count}, but the mesh has {mesh.electrodes} electrodes"
                )
            counted = self.electrodes.model_copy(update={"count": mesh.electrodes})
            object.__setattr__(self, "electrodes", counted)
            if "corrections" not in self.fit.model_fields_set:
                more = self.fit.model_copy(update={"corrections": MESH_CORRECTIONS})
                object.__setattr__(self, "fit", more)
        return self

    @model_validator(mode="after")
    def _follow_the_centres(self) -> Self:
        given = self.electrodes
        if given.centres and not (self.boundary.mesh or given.has_spares):
            if (count := len(given.listed)) != self.electrode_count_given:
                raise ValueError(
                    f"electrodes.count is {given.count}, but electrodes.centres lists {count}"
                )
            boundary, electrodes = placed(self.boundary, given)
            object.__setattr__(self, "boundary", boundary)
            object.__setattr__(self, "electrodes", electrodes)
        return self

    def _changed(self, key: str) -> bool:
        """Whether a setting asks for anything but what its default does."""
        section, name = key.split(".")
        group = getattr(self, section)
        value, default = getattr(group, name), type(group).model_fields[name].default
        return value is not False and value not in (default, "cm", "plane")

    @model_validator(mode="after")
    def _be_plane_or_solid(self) -> Self:
        height, electrodes = self.boundary.depth, self.electrodes
        if electrodes.has_spares:
            return self
        if self.is_solid and self.prior.has_edges:
            raise ValueError(
                f"prior.kind {self.prior.kind} is for plane models, but "
                f"boundary.{'height' if height else 'mesh'} makes this one solid; use smooth"
            )
        if height is None:
            given = {"electrodes.z": electrodes.z, "conductivity.layers": self.conductivity.layers}
            if keys := " and ".join(key for key, value in given.items() if value):
                raise ValueError(
                    f"a plane model has no {keys}; give boundary.height for a solid, or set "
                    f"{keys} to null"
                )
            return self
        check_heights(height, electrodes.height, electrodes.z or (), sum(self.boundary.radius) / 2)
        return self

    @property
    def stated(self) -> list[str]:
        """The dotted keys that were given a value. The rest are polyeit's to choose."""
        return sorted(_stated(self))

    @property
    def mesh(self) -> SimplexMesh | None:
        """`boundary.mesh` in cm, checked and with its electrodes."""
        given, electrodes = self.boundary.mesh, self.electrodes
        if given is None or isinstance(given, SimplexMesh):
            return given
        stated = [key for key in ("width", "height") if key in electrodes.model_fields_set]
        sizes = tuple((key, getattr(electrodes, key)) for key in stated)
        self._check_in_use()
        centres = electrodes.listed, electrodes.centres_unit
        return prepared(given, self.boundary.mesh_unit, *centres, sizes)

    def _check_in_use(self) -> None:
        if self.electrodes.has_spares:
            raise InputError(
                f"electrodes.centres lists {len(self.electrodes.listed)} electrodes, and nothing "
                f"says which are in use; list only those, of which there may be {MOST_ELECTRODES}, "
                "or give readings that name their electrodes"
            )

    @property
    def is_solid(self) -> bool:
        return mesh.dimension == 3 if (mesh := self.mesh) else bool(self.boundary.depth)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the settings, which every result repeats."""
        marks = getattr(self.boundary.mesh, "marks", {}).values()
        sized = min((mark.size for mark in marks), default=0) > 1 and not self.electrodes.centres
        if sized and self._changed("electrodes.width"):
            return ["electrodes.width is not used, since the mesh marks the electrodes."]
        return []

    @property
    def is_sheet(self) -> bool:
        """Whether the body is plane and of unknown depth, so that σ is that of a 1 cm sheet."""
        return not self.is_solid and "height" not in self.electrodes.model_fields_set

    @property
    def notes(self) -> list[str]:
        """What was assumed for want of a setting."""
        low, high = self.boundary.radius
        nominal = (
            f"No size is given, so lengths are nominal: the radius is taken to be {low:g} to "
            f"{high:g} cm (boundary.radius, boundary.circumference)."
        )
        sheet = (
            "No depth is given, so the conductivity is that of a 1 cm sheet (electrodes.height)."
        )
        count = getattr(self.boundary.mesh, "merged", 0)
        merged = f"{count:,} of the mesh's nodes coincide with others, and are merged with them."
        noted = {nominal: not self.boundary.is_sized, sheet: self.is_sheet, merged: count}
        return [note for note, applies in noted.items() if applies]

    @property
    def thickness(self) -> float:
        """What currents are divided by: the electrodes' height in a plane model, 1 in a solid."""
        return 1.0 if self.is_solid else self.electrodes.height

    def transfer(self, count: int) -> Array | None:
        """What readers should expect of the body with `count` electrodes; None for a disk."""
        if self.electrodes.has_spares or not (self.boundary.depth or self.boundary.mesh):
            return None
        return nominal_transfer(self.with_electrode_count(count).setup)

    @property
    def electrode_count_given(self) -> int | None:
        """The number of electrodes, or None if it was left to the default."""
        electrodes = self.electrodes
        if "count" in electrodes.model_fields_set:
            return electrodes.count
        return None if electrodes.has_spares else len(electrodes.listed) or None

    def with_centres(self, centres: Array) -> Self:
        """These settings with the centres (electrodes, 2 or 3), in cm, that a file of readings has.

        The user's own geometry holds. A stated size alone scales the centres, if it rules them out.
        """
        own = ("centres", "angles", "first_centre", "direction")
        if (
            self.boundary.mesh
            or self.boundary.outline
            or any(getattr(self.electrodes, key) is not None for key in own)
        ):
            return self
        points = np.array(centres, float)
        if not np.isfinite(points).all():
            raise InputError("the electrodes' coordinates should all be finite numbers")
        if self.boundary.is_sized:
            points = to_stated_size(points, self.boundary)
        return self._with_electrodes(centres=points.tolist(), centres_unit="cm")

    def with_electrodes_in_use(self, numbers: Sequence[int]) -> Self:
        """These settings with only the `centres` of these electrodes, which count from 1.

        A list with just as many centres is taken to hold those in use, as stored settings do.
        """
        centres, z = self.electrodes.centres, stated_values(self.electrodes).get("z")
        if not centres or len(centres) == len(self.electrodes.listed) == len(numbers):
            return self
        if lacking := [k for k in numbers if not (0 < k <= len(centres) and centres[k - 1])]:
            raise InputError(
                f"the data use electrode {lacking[0]}, which electrodes.centres does not list"
            )
        check_electrodes(len(numbers), None)
        heights = {"z": [z[k - 1] for k in numbers]} if z and len(z) == len(centres) else {}
        kept = [centres[k - 1] for k in numbers]
        return self._with_electrodes(centres=kept, count=len(kept), **heights)

    def _with_electrodes(self, **values: Any) -> Self:
        """Validated afresh from what was stated, so that all that follows from it is renewed."""
        renewed = {
            "boundary": stated_values(self.boundary),
            "electrodes": stated_values(self.electrodes) | values,
        }
        try:
            return self.model_validate(stated_values(self) | renewed)
        except ValidationError as error:
            raise InputError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None

    def with_electrode_count(self, count: int) -> Self:
        """These settings for data from `count` electrodes."""
        if not FEWEST_ELECTRODES <= count <= MOST_ELECTRODES:
            limits = f"{FEWEST_ELECTRODES} to {MOST_ELECTRODES}"
            raise InputError(f"the data have {count} electrodes; polyeit takes {limits}")
        if self.electrode_count_given not in (None, count):
            given = self.electrode_count_given
            key = "centres lists" if self.electrodes.centres else "count is"
            raise InputError(f"the data have {count} electrodes, but electrodes.{key} {given}")
        self._check_in_use()
        return self.with_values({"electrodes.count": count})

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """These settings with other values for some dotted keys, which are not validated."""
        changed = self
        for key, value in values.items():
            section, name = key.split(".")
            group = getattr(changed, section).model_copy(update={name: value})
            changed = changed.model_copy(update={section: group})
        return changed

    @property
    def setup(self) -> Domain:
        """Raises InputError if electrodes could overlap."""
        self._check_in_use()
        if mesh := self.mesh:
            cells, shift = self.conductivity.cells, self.electrodes.max_shift
            ranges = self.conductivity.range, self.contact.range
            return meshed(mesh, cells, ranges, shift, bool(self.boundary.stretches))
        starts, profile, narrowest = self._layout()
        electrodes, (least, greatest) = self.electrodes, self.boundary.radius
        if electrodes.width / greatest < SMALLEST_ARC:
            raise InputError(
                f"electrodes.width, {electrodes.width:g} cm, is too small to mesh beside a "
                f"boundary.radius of {greatest:g} cm; check that both are in cm"
            )
        plane = Setup(
            radius=self.boundary.radius,
            splines=self.boundary.splines,
            starts=starts,
            width=self.electrodes.width,
            conductivity=self.conductivity.range,
            rings=self.conductivity.rings,
            contact=self.contact.range,
            belt=bool(self.electrodes.belt),
            profile=profile,
        )
        if (height := self.boundary.depth) is None:
            return replace(plane, max_shift=self._safe_shift(starts, narrowest))
        tall, z = electrodes.height, electrodes.z or (height / 2,)
        layers, shift = self.conductivity.layers, electrodes.max_shift
        return extruded(plane, height, tall, z, layers, shift, least * narrowest)

    @property
    def frame(self) -> Frame:
        """Lays the model's plane so that the nominal electrodes are where the user has them."""
        electrodes = self.electrodes
        centre = electrodes.angles[0] if electrodes.angles else electrodes.first_centre
        if centre is None:
            return Frame(0.0, electrodes.clockwise)
        half = electrodes.width / sum(self.boundary.radius)
        if self.boundary.outline:
            seen = self._sized_shape(Frame(np.radians(centre), electrodes.clockwise))
            half = -advance(seen, np.zeros(1), -electrodes.width / 2)[0]
        rotation = np.radians(centre) + (half if electrodes.clockwise else -half)
        origin = centre_of(np.array(self.boundary.outline) @ [1, 1j]) if electrodes.centres else 0
        return Frame(float(rotation), electrodes.clockwise, origin)

    def _sized_shape(self, frame: Frame) -> SplineOutline:
        control = self.boundary.shape(frame).control
        return SplineOutline(control * np.mean(self.boundary.radius) / control.mean())

    def _layout(self) -> tuple[tuple[float, ...], tuple[float, ...] | None, float]:
        """The set-up's starts and profile, and the least length of a radian, in mean radii."""
        electrodes = self.electrodes
        if not self.boundary.outline:
            return electrodes.starts, None, 1.0
        shape, starts = self._sized_shape(self.frame), np.array(electrodes.starts)
        profile, speeds = shape.control / shape.control.mean(), speed(shape, FULL_TURN)
        if electrodes.angles or not electrodes.belt:
            centres = starts + advance(shape, np.zeros(1), electrodes.width / 2)
            starts = advance(shape, centres, -electrodes.width / 2) * (starts > 0)
            starts = belt_turns(speeds, starts) if electrodes.belt else starts
        narrowest = speeds.mean() / shape.control.mean() if electrodes.belt else profile.min()
        # Rounded, so that machines agree on a store's fingerprint.
        return tuple(starts.round(9).tolist()), tuple(profile.round(9).tolist()), float(narrowest)

    def _safe_shift(self, starts: tuple[float, ...], narrowest: float) -> float:
        electrodes, least = self.electrodes, self.boundary.radius[0]
        gap = smallest_gap(starts, electrodes.width, least * narrowest)
        if gap < SMALLEST_ARC and "width" not in electrodes.model_fields_set:
            raise ImpossibleGeometry(
                f"{electrodes.count} electrodes of the default width, {electrodes.width:g} cm, "
                f"overlap at a radius of {least:g} cm; give their width as electrodes.width"
            )
        if gap < SMALLEST_ARC:
            raise ImpossibleGeometry(
                f"{electrodes.count} electrodes {electrodes.width:g} cm wide overlap at a radius "
                f"of {least:g} cm; reduce electrodes.width or raise boundary.radius"
            )
        if electrodes.max_shift is None:
            return min(0.1, 0.4 * gap)
        if 2 * electrodes.max_shift >= gap:
            raise ImpossibleGeometry(
                f"electrodes could overlap: electrodes.max_shift is {electrodes.max_shift:g}, but "
                f"must be below {gap / 2:.3g} radians, half the smallest gap; lower it, or set it "
                "to null"
            )
        return electrodes.max_shift
