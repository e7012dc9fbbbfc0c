"""Stored names are frozen, and stored settings keep their meaning."""

from dataclasses import fields as dataclass_fields
from dataclasses import replace

import pytest

from polyeit.imaging import schema
from polyeit.imaging.schema import same_settings, settings_record, stated_settings
from polyeit.imaging.settings.loader import fields, load_settings
from polyeit.numerics.geometry.setup import Setup


def released(**changes):
    """A record of the releases that listed every setting, and not which were stated."""
    settings = {"cluster": {"workers": 2, "address": "tcp://host:1", "store": "s3://bucket"}}
    values = schema.RELEASED_DEFAULTS | {"prior.leaks": False, "boundary.height": None}
    for key, value in (values | changes).items():
        section, _, name = key.rpartition(".")
        (settings.setdefault(section, {}) if section else settings)[name] = value
    return {"settings": settings}


def today(**told):
    settings = load_settings(None, told)
    return settings_record(settings.model_dump(mode="json"), settings.stated)


@pytest.mark.parametrize("form", [schema.PLANE, schema.SOLID, schema.MESH])
def test_every_field_of_a_body_is_stored(form):
    assert sorted(form.fields.values()) == sorted(f.name for f in dataclass_fields(form.kind))


def test_a_stored_name_need_not_be_the_fields(monkeypatch):
    names = {"girth" if name == "radius" else name: of for name, of in schema.PLANE.fields.items()}
    monkeypatch.setattr(schema, "PLANE", form := schema.PLANE._replace(fields=names))
    body = replace(Setup(), radius=(3.0, 4.0), max_shift=0.0)
    stored = schema.body_record(body)
    assert (stored["girth"], stored["max_shift"]) == ((3, 4), 0) and "belt" not in stored
    assert schema.body_from(form, stored) == body


def test_a_released_setting_still_exists_or_is_listed_as_removed():
    assert schema.RELEASED_DEFAULTS.keys() - schema.REMOVED <= dict(fields()).keys()


@pytest.mark.parametrize(
    ("changes", "stated"),
    [
        ({}, set()),
        ({"prior.leaks": True}, set()),
        ({"seed": 1, "electrodes.belt": True}, {"seed", "electrodes.belt"}),
        ({"conductivity.range": [1, 10]}, {"conductivity.range", "contact.range"}),
        ({"boundary.circumference": 9.4}, {"boundary.circumference", "boundary.radius"}),
        ({"boundary.mesh": "a.msh", "fit.corrections": 6}, {"boundary.mesh"}),
        ({"boundary.mesh": "a.msh"}, {"boundary.mesh", "fit.corrections"}),
    ],
)
def test_in_an_older_record_a_default_is_unstated_unless_the_body_needs_it(changes, stated):
    values = schema.RELEASED_DEFAULTS | changes
    assert stated_settings(released(**changes)) == {key: values[key] for key in stated}


@pytest.mark.parametrize("told", [{"conductivity.range": [1, 10]}, {"boundary.circumference": 90}])
def test_an_older_record_keeps_its_body_where_a_default_has_changed(told):
    old = released(**told)
    body = load_settings(base=stated_settings(old)).setup
    assert (body.radius, body.contact) == ((15, 20), (0.05, 1))
    assert same_settings(old, today(**stated_settings(old)))
    assert not same_settings(old, today(**told))


def test_a_record_keeps_what_was_stated_and_nothing_of_this_machine(tmp_path):
    told = {"seed": 0, "data.patterns": tmp_path / "a.dat", "cluster.store": "s3://bucket"}
    record = today(**told)
    assert record["stated"] == ["data.patterns", "seed"]
    assert stated_settings(record) == {"seed": 0, "data.patterns": "a.dat"}
    assert "bucket" not in str(record)


def test_settings_are_compared_by_what_they_mean():
    def changed(record, section, name, value, stated=False):
        settings = record["settings"] | {section: record["settings"][section] | {name: value}}
        return {"settings": settings, "stated": [f"{section}.{name}"] * stated}

    old, new = released(**{"prior.leaks": True}), today()
    for same in (
        new,
        today(**{"seed": 0, "electrodes.belt": False, "cluster.workers": 1}),
        changed(new, "fit", "added_later", 1),
        today(**{"boundary.height": "plane", "boundary.radius": [15, 20]}),
    ):
        assert same_settings(old, same) and same_settings(same, old)
    for other in (
        today(seed=1),
        today(**{"boundary.height": 30}),
        changed(new, "fit", "added_later", 1, stated=True),
    ):
        assert not same_settings(old, other) and not same_settings(other, old)
