"""How bodies and settings are stored, and how those of earlier releases are read.

The names and values here are frozen, because users' stores, results and studies hold them. When
the code changes, this module translates.
"""

from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

from polyeit.numerics.common import InputError, without_folders
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.geometry.meshed import Meshed
from polyeit.numerics.geometry.setup import Setup
from polyeit.numerics.geometry.solid import Solid

Record = Mapping[str, Any]
"""A summary or a store's attributes, with the entries that `settings_record` gives."""

STORE_FORMAT = 4
"""The format version of new stores of solves and surrogates, for every kind of body."""

STUDY_FORMAT = 1
"""The format version of a study's summary.json."""


class BodyFormat(NamedTuple):
    """How one kind of body is stored.

    version: the format version of its results, and of its stores before version 4.
    fields: for each stored name, the attribute of `kind` that it holds, or of its `section`.
    omitted: values that are left out of a recipe. A new field needs one, so that the fingerprints
    of older stores stay as they are.
    """

    version: int
    kind: type[Domain]
    fields: dict[str, str]
    omitted: dict[str, Any]


_SHARED = {"max_shift": "max_shift", "conductivity": "conductivity", "contact": "contact"}
_OUTLINE = _SHARED | {
    "radius": "radius",
    "splines": "splines",
    "starts": "starts",
    "width": "width",
    "rings": "rings",
    "belt": "belt",
    "profile": "profile",
}
_PRISM = {name: f"section.{attribute}" for name, attribute in _OUTLINE.items()} | {
    "height": "height",
    "electrode_height": "electrode_height",
    "z": "z",
    "max_rise": "max_rise",
    "layers": "layers",
}
_MESH = _SHARED | {"mesh": "mesh", "cell_count": "cell_count", "stretches": "stretches"}

PLANE = BodyFormat(1, Setup, _OUTLINE, {"belt": False, "profile": None})
SOLID = BodyFormat(2, Solid, _PRISM, PLANE.omitted)
MESH = BodyFormat(3, Meshed, _MESH, {"stretches": False})

REMOVED = {"prior.leaks"}
"""Settings that a record may hold, and that no longer exist."""

RELEASED_DEFAULTS: dict[str, Any] = {
    "name": "study",
    "seed": 0,
    "boundary.radius": [15, 20],
    "boundary.mesh_unit": "cm",
    "boundary.stretches": False,
    "boundary.splines": 16,
    "electrodes.count": 16,
    "electrodes.width": 2,
    "electrodes.height": 1,
    "electrodes.belt": False,
    "conductivity.complex": False,
    "conductivity.range": [0.1, 1],
    "conductivity.rings": 15,
    "contact.range": [0.05, 1],
    "surrogate.kind": "centred",
    "surrogate.spread": 0.2,
    "surrogate.reduced": True,
    "data.columns": [],
    "data.average": False,
    "data.exclude": [],
    "data.drive_clearance": 0,
    "prior.kind": "smooth",
    "prior.edge_cost": 50,
    "prior.conductivity": 0.15,
    "prior.focus": True,
    "prior.level": 0.25,
    "prior.contacts": 0.25,
    "prior.shape": 0.25,
    "prior.electrodes": 0.25,
    "prior.phase": 0.5,
    "prior.tilt": 0,
    "prior.width": 0.2,
    "fit.corrections": 2,
    "fit.probes": 6,
    "fit.share_geometry": True,
    "fit.even_reference": False,
    "fit.max_evaluations": 200,
    "simulated.noise": 0.001,
    "simulated.seed": 0,
    "public_data": [],
    "uncertainty.truths": 40,
    "uncertainty.samples": 2000,
}
"""The defaults, other than null, of the releases that did not record which keys were stated."""

_RELEASED_MESH_DEFAULTS = {"fit.corrections": 6}

# An unstated key on the left now follows those on the right. So an older record that states one
# of those must state it too, or it would describe another body.
_FOLLOWS = {
    "contact.range": {"conductivity.range"},
    "boundary.radius": {"boundary.circumference", "boundary.outline"},
}


def format_of(body: Domain) -> BodyFormat:
    if form := _any_format(body):
        return form
    raise InputError(f"a body of the kind {type(body).__name__} has no stored format")


def result_version(body: Domain) -> int | None:
    """The format version of a body's results. A kind that no store can hold has none."""
    return form.version if (form := _any_format(body)) else None


def _any_format(body: Domain) -> BodyFormat | None:
    return next((form for form in (PLANE, SOLID, MESH) if isinstance(body, form.kind)), None)


def stored_format(recipe: Any) -> BodyFormat:
    """The format that a stored recipe is in. A faulty recipe is left for its reader to refuse."""
    match recipe:
        case {"setup": {"mesh": _}}:
            return MESH
        case {"setup": {"height": _}}:
            return SOLID
    return PLANE


def body_record(body: Domain) -> dict[str, Any]:
    """A body by its stored names, with a given mesh as its digest."""
    form = format_of(body)
    values = {name: attrgetter(attribute)(body) for name, attribute in form.fields.items()}
    return {
        name: getattr(value, "digest", value)
        for name, value in values.items()
        if (name, value) not in form.omitted.items()
    }


def body_from(form: BodyFormat, stored: Mapping[str, Any]) -> Domain:
    """The inverse of `body_record`, once any mesh has replaced its digest."""
    own: dict[str, Any] = {}
    section: dict[str, Any] = {}
    for name, value in {**form.omitted, **stored}.items():
        part, _, attribute = form.fields[name].rpartition(".")
        (section if part else own)[attribute] = tuple(value) if isinstance(value, list) else value
    if section:
        own["section"] = Setup(**section)
    return form.kind(**own)


def settings_record(settings: Mapping[str, Any], stated: Iterable[str] | None) -> dict[str, Any]:
    """The entries `settings` and `stated`, from nested settings in JSON's types.

    Records are shared, so they hold no absolute path, and do not say where the solves ran. Without
    `stated`, every key that differs from its released default counts as stated.
    """
    kept = without_folders({name: value for name, value in settings.items() if name != "cluster"})
    listed = None if stated is None else list(stated)
    return {
        "settings": kept,
        "stated": sorted(stated_settings({"settings": kept, "stated": listed})),
    }


def stated_settings(record: Record) -> dict[str, Any]:
    """The settings that the user gave, by today's dotted keys."""
    values, stated = _values(record), record.get("stated")
    if stated is None:
        meshed = _RELEASED_MESH_DEFAULTS if values.get("boundary.mesh") else {}
        defaults = RELEASED_DEFAULTS | meshed
        stated = {key for key, value in values.items() if value not in (None, defaults.get(key))}
        stated |= {key for key, leaders in _FOLLOWS.items() if leaders & stated}
    return {key: value for key, value in values.items() if key in stated}


def same_settings(first: Record, second: Record) -> bool:
    """Whether two records agree on every key that either states. The rest were polyeit's choice."""
    keys = stated_settings(first).keys() | stated_settings(second).keys()

    def meaning(record: Record) -> dict[str, Any]:
        # A release that lacked a setting behaved as that setting's first default does.
        values = RELEASED_DEFAULTS | _values(record)
        if values.get("boundary.height") == "plane":
            del values["boundary.height"]
        return {key: values.get(key) for key in keys}

    return meaning(first) == meaning(second)


def _values(record: Record) -> dict[str, Any]:
    """A record's settings by dotted key, as far as they still exist and bear on the results."""
    values = {}
    for name, entry in record.get("settings", {}).items():
        if not isinstance(entry, dict):
            values[name] = entry
        elif name != "cluster":
            values |= {f"{name}.{key}": value for key, value in entry.items()}
    return {key: value for key, value in values.items() if key not in REMOVED}
