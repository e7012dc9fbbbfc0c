"""A list of the electrodes' centres describes a body in the user's axes, however it is saved."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polyeit
from polyeit.imaging.drawing import drawing_of
from polyeit.imaging.schema import stated_settings
from polyeit.imaging.settings.loader import load_settings

TURNS = np.radians([5, 30, 50, 80, 110, 130, 165, 200, 230, 265, 300, 335])
OVAL = np.c_[13 * np.cos(TURNS), 10 * np.sin(TURNS)].round(3)
SMALL = {"electrodes.width": 0.5, "electrodes.height": 0.5}
# A column of radius 4 cm, with nine rings of eight.
COLUMN = np.array(
    [(4 * np.cos(t), 4 * np.sin(t), z) for z in range(45, 0, -5) for t in np.arange(8) * np.pi / 4]
)


def loaded(centres, others=()):
    return load_settings(None, {"electrodes.centres": centres} | SMALL | dict(others))


def nominal(found):
    places = found.setup.places(np.zeros(found.setup.size), found.frame)
    return np.transpose([places[f"electrode_{a}"] for a in "xyz" if f"electrode_{a}" in places])


def saved(folder, header, rows):
    lines = [header] * bool(header) + [",".join(map(str, row)) for row in rows]
    (folder / "points.csv").write_text("\n".join(lines))
    return folder / "points.csv"


@pytest.mark.parametrize("shift", [(0, 0), (1, -0.5), (40, 25)])
@pytest.mark.parametrize("way", [1, -1])
def test_the_expected_body_passes_through_the_centres(shift, way):
    found = loaded(OVAL[::way] + shift)
    assert nominal(found) == pytest.approx(OVAL[::way] + shift, abs=0.02)
    x, y = (np.array(found.boundary.outline) - shift).T
    assert np.hypot(x / 13, y / 10) == pytest.approx(1, abs=0.01)
    assert load_settings(base=found.model_dump(mode="json")).setup == found.setup


def test_electrodes_on_half_of_a_circle_give_that_circle():
    half = 9 * np.exp(1j * np.linspace(0, np.pi, 10)) + 20
    outline = np.array(loaded(np.c_[half.real, half.imag]).boundary.outline) @ [1, 1j]
    assert np.abs(outline - 20) == pytest.approx(9, abs=1e-4)


def test_an_image_is_in_the_lists_axes_and_its_settings_need_no_file(tmp_path):
    centres = OVAL[::-1] + np.array([40, 25])
    file = saved(tmp_path, "x_mm,y_mm", 10 * centres)
    told = {"electrodes.centres": file, "conductivity.rings": 6} | SMALL
    data = polyeit.simulate(
        lambda x, y: 0.3 - 0.2 * np.exp(-((x - 45) ** 2 + (y - 21) ** 2) / 8), overrides=told
    )
    result = polyeit.reconstruct(data, overrides=told, out=tmp_path / "out")
    least = result.isel(cell=int(result.conductivity.argmin("cell")))
    assert np.hypot(least.x - 45, least.y - 21) < 2
    assert np.c_[result.electrode_x, result.electrode_y] == pytest.approx(centres, abs=0.6)
    drawing = drawing_of(result)
    drawn = drawing.nodes[drawing.elements].mean(axis=1)
    assert drawn == pytest.approx(np.c_[result.x, result.y], abs=0.5)
    assert np.array([p.mean(axis=(0, 1)) for p in drawing.plates]) == pytest.approx(
        centres, abs=0.6
    )
    before = load_settings(None, told)
    file.unlink()
    again = load_settings(base=stated_settings(result.attrs))
    assert (again.setup, again.frame) == (before.setup, before.frame)


def test_only_electrodes_in_use_count(tmp_path):
    rows = [(f"1 {k}", *point) for k, point in enumerate(COLUMN / 100, 1)]
    told = {"electrodes.centres_unit": "m", "boundary.height": 50, "conductivity.rings": 4}
    whole = loaded(saved(tmp_path, "label,x,y,z", rows), told)
    with pytest.raises(polyeit.InputError, match="lists 72 electrodes"):
        _ = whole.setup
    used = whole.with_electrodes_in_use(range(17, 49, 2))
    assert nominal(used) == pytest.approx(COLUMN[16:48:2], abs=0.01)
    assert used.with_electrodes_in_use(range(17, 49, 2)) == used
    with pytest.raises(polyeit.InputError, match="electrode 73, which"):
        whole.with_electrodes_in_use(range(60, 76))


def test_a_list_may_skip_numbers(tmp_path):
    found = loaded(saved(tmp_path, "no,x,y", [(49 + 2 * k, *p) for k, p in enumerate(OVAL)]))
    assert nominal(found) == pytest.approx(OVAL, abs=0.02)
    assert found.with_electrodes_in_use(range(51, 69, 2)).electrodes.listed == tuple(
        map(tuple, OVAL[1:10])
    )


def test_a_files_centres_yield_to_the_users_geometry():
    assert nominal(load_settings(None, SMALL).with_centres(OVAL)) == pytest.approx(OVAL, abs=0.02)
    for own in ({"electrodes.first_centre": 90}, {"electrodes.centres": 2 * OVAL}):
        stated = load_settings(None, own)
        assert stated.with_centres(OVAL) is stated
    sized = load_settings(None, SMALL | {"boundary.circumference": 72.6})
    assert nominal(sized.with_centres(OVAL / 100)) == pytest.approx(OVAL, abs=0.05)


def test_a_plane_body_may_lie_at_any_height_or_in_x_and_z():
    for axis in (1, 2):
        assert loaded(np.insert(OVAL, axis, 130, axis=1)).setup == loaded(OVAL).setup


@pytest.mark.parametrize(
    ("centres", "others", "message"),
    [
        (OVAL / 100, {}, r"set electrodes\.centres_unit"),
        (OVAL, {"boundary.radius": 30}, "times as large"),
        (OVAL, {"boundary.outline": OVAL + 8}, "off the outline"),
        (OVAL, {"electrodes.count": 16}, "centres lists 12"),
        (OVAL, {"electrodes.angles": range(0, 360, 30)}, "give the angles"),
        (OVAL[[0, 2, 1, *range(3, 12)]], {}, "once round"),
        (np.c_[np.arange(9), np.zeros(9)], {}, "on a line"),
        (np.vstack([OVAL, OVAL / 2]), {}, "inside a body are not supported"),
        (COLUMN[:32], {}, r"give its height as boundary\.height"),
        (COLUMN[:32], {"boundary.height": 40}, r"above its floor as electrodes\.z"),
    ],
)
def test_faulty_centres_are_refused_by_their_cause(centres, others, message):
    with pytest.raises(polyeit.InputError, match=message):
        loaded(centres, others)


def test_the_electrodes_own_numbers_outrank_other_columns(tmp_path):
    rows = [(k, 12 - k, (k + 3) % 12, *point) for k, point in enumerate(OVAL)]
    found = loaded(saved(tmp_path, "index,electrode,channel,x,y", rows))
    assert found.electrodes.centres == pytest.approx(OVAL[::-1])
    with pytest.raises(polyeit.InputError, match="number its rows differently"):
        loaded(saved(tmp_path, "index,id,channel,x,y", rows))


def test_the_numbers_do_not_stand_in_for_a_missing_coordinate(tmp_path):
    with pytest.raises(polyeit.InputError, match="names x and y"):
        loaded(saved(tmp_path, "electrode,x", enumerate(OVAL[:, 0], 1)))


def test_a_repeated_number_is_refused(tmp_path):
    rows = [(max(k, 1), *point) for k, point in enumerate(OVAL)]
    with pytest.raises(polyeit.InputError, match="its own number"):
        loaded(saved(tmp_path, "electrode,x,y", rows))


@pytest.mark.parametrize("header", ["", "x,y"])
@pytest.mark.parametrize("size", [1, 12])
def test_whole_numbers_are_not_read_as_decimals(tmp_path, header, size):
    corners = size * np.array([(10, 10), (35, 10), (35, 27), (10, 27)])
    found = load_settings(None, {"boundary.outline": saved(tmp_path, header, corners)})
    assert np.array_equal(found.boundary.outline, corners)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Électrodes du tronc", "# surveyed by tape", "Plot 7, tree 12"]),
    label=st.sampled_from(["", "{}", "e{}"]),
    unit=st.sampled_from([None, "cm", "mm"]),
    order=st.permutations(range(len(OVAL))),
    whole=st.booleans(),
)
def test_a_list_reads_alike_however_it_is_saved(
    tmp_path_factory, encoding, marks, case, end, title, label, unit, order, whole
):
    centres, scale = OVAL.round(0 if whole else 2), 10 if unit == "mm" else 1
    rows = [["electrode"] * bool(label) + [f"x_{unit}", f"y_{unit}"]] if unit else []
    for k in order if label else range(len(OVAL)):
        cells = [f"{scale * value:g}".replace(".", marks[1]) for value in centres[k]]
        rows.append([label.format(k + 1)] * bool(label) + cells)
    text = end.join([title] * bool(title) + [marks[0].join(row) for row in rows]) + end
    (file := tmp_path_factory.mktemp("list") / "centres.txt").write_bytes(
        case(text).encode(encoding)
    )
    assert loaded(file).electrodes.centres == pytest.approx(centres)


@pytest.mark.parametrize("header", ["Northing (cm),Easting (cm)", "PosY,PosX", "N,E"])
def test_bearings_name_the_axes(tmp_path, header):
    turn = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    points = np.c_[12 * np.cos(turn), 9 * np.sin(turn)].round(4)
    np.savetxt(file := tmp_path / "a.csv", points[:, ::-1], "%g", ",", header=header, comments="")
    found = load_settings(None, {"electrodes.centres": file}).electrodes.centres
    np.testing.assert_allclose(found, points)
