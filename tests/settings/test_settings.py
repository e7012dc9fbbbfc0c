import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyeit.imaging.settings.bundled import PARAMS
from polyeit.imaging.settings.loader import fields, load_settings
from polyeit.numerics.common import InputError
from polyeit.numerics.geometry.setup import Setup

CLEAN = """# In kΩ·cm², roughly.
name: café
electrodes:
  width: 2.5
  direction: clockwise
contact:
  range: [0.0001, 0.3]
"""


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "mine.yaml").write_bytes(text.encode(encoding, "replace"))
        return load_settings(tmp_path / "mine.yaml")

    return from_text


@pytest.mark.parametrize("path", sorted(PARAMS.glob("*.yaml")), ids=lambda path: path.stem)
def test_bundled_settings_load_by_name(path):
    loaded = load_settings(path.stem)
    assert loaded.name == path.stem
    assert loaded.setup.electrodes == loaded.electrodes.count


def test_the_physical_defaults_are_the_papers():
    assert load_settings().setup == load_settings("paper").setup == Setup()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace("\n", "\r"), "utf-8"),
        (CLEAN.replace("  ", "\xa0\xa0"), "utf-8"),
        (CLEAN.replace("  ", "\t"), "utf-8"),
        (CLEAN.replace("  ", "\t", 1), "utf-8"),
        (CLEAN.replace("\n", " \t\n"), "utf-8"),
        (CLEAN.replace("0.0001", "1e-4"), "utf-8"),
        (CLEAN.replace("2.5", "'2.5'"), "utf-8"),
        (CLEAN.replace("width", "Width").replace("clockwise", "CLOCKWISE"), "utf-8"),
        (CLEAN.replace("contact:\n  range", "contact.range"), "utf-8"),
        (f"---\n{CLEAN}\nboundary:\n\n...\n", "utf-8"),
    ],
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(load, text, encoding):
    loaded = load(text, encoding)
    assert loaded == load(CLEAN)
    assert (loaded.name, loaded.contact.range) == ("café", (1e-4, 0.3))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("electrodes: {widht: 2}", "did you mean electrodes.width?"),
        ("boundary: {rings: 2}", "did you mean conductivity.rings?"),
        ("electrodes: 16", "electrodes is a section"),
        ("electrodes: {count: many}", "electrodes.count is many"),
        ("electrodes: {count: 65}", "64"),
        ("electrodes:\n  width: 2,5", "decimal comma"),
        ("electrodes: {width: 2,5}", "decimal comma"),
        ("electrodes: {width: .nan}", "electrodes.width"),
        ("electrodes: {count: 16, width: 6}", "overlap"),
        ("electrodes: {count: 16, max_shift: 0.2}", "must be below 0.13"),
        ("electrodes: {angles: [0, 90, 45, 135, 180, 225, 270, 315]}", "go round once"),
        ("electrodes: {angles: [0, 0.8, 1.6, 2.4, 3.1, 3.9, 4.7, 5.5]}", "degrees"),
        ("boundary: {radius: [20, 15]}", "reversed; write [15, 20]"),
        ("contact: {range: 15}", "two numbers"),
        ("contact: {range: [0,1, 1]}", "decimal comma"),
        ("contact: {range: [0,1; 1]}", "decimal comma"),
        ("seed: 1\nSeed: 2", "line 2: Seed is set twice"),
        ("electrodes.width: 1\nelectrodes: {width: 2}", "set twice"),
        ("seed: 1\n---\nseed: 2", "several YAML documents"),
        ("seed: &a 1\nname: *a", "aliases"),
        ("name: ../up", "cannot be the name of a folder"),
        ("just words", "holds no settings"),
        ("#" * 1_000_001, "too large"),
    ],
    ids=lambda value: value[:40],
)
def test_a_fault_gets_one_line_with_the_cause(load, text, cause):
    with pytest.raises(InputError) as raised:
        load(text)
    (message,) = str(raised.value).splitlines()
    assert cause in message


def test_overrides_win_and_yamls_guesses_do_not_apply():
    loaded = load_settings("kit4", ["seed=010", "name=no", "electrodes.max_shift=null"])
    assert (loaded.seed, loaded.name, loaded.electrodes.max_shift) == (10, "no", None)
    assert loaded.electrodes.width == 2.5
    assert load_settings(None, {"boundary.radius": np.array([9, 11])}).setup.mean_radius == 10


@settings(max_examples=200)
@given(st.sampled_from([key for key, _ in fields()]), st.text("0123456789.,-e[]{}: '\"\tnul&*!"))
def test_any_override_gives_settings_or_an_input_error(key, value):
    try:
        assert load_settings(None, [f"{key}={value}"]).setup.size > 0
    except InputError as refusal:
        assert any(word in str(refusal) for word in key.split("."))


@given(st.floats(0.1, 4), st.sampled_from(["{}", "{:e}", " {} ", "'{}'", "{:.3E}"]))
def test_a_sound_override_is_taken_however_it_is_written(width, form):
    loaded = load_settings(None, [f"electrodes.width={form.format(width)}"])
    assert loaded.setup.width == pytest.approx(width, rel=1e-3)


@given(st.integers(8, 40), st.floats(-360, 360), st.sampled_from([-1, 1]))
def test_electrodes_are_laid_where_the_user_has_them(count, first, way):
    angles = first + way * 360 * np.arange(count) / count
    direction = "clockwise" if way < 0 else "counterclockwise"
    by_rule = {"count": count, "first_centre": first, "direction": direction}
    for electrodes in (by_rule, {"angles": angles % 360}):
        loaded = load_settings(None, {"electrodes": electrodes})
        centres = loaded.frame(loaded.setup.body().electrode_centres)
        np.testing.assert_allclose(centres, 17.5 * np.exp(1j * np.radians(angles)), atol=1e-9)
