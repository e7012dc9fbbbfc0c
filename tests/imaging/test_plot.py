"""`polyeit.plot` draws from a Dataset alone, and leaves matplotlib as it found it."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import polyeit
from polyeit.imaging.reports.figures import fit_figure, image_figure
from tests.imaging.meshed import meshed
from tests.meshes import SHEET_CENTRES, sheet

ROOT = Path(__file__).parents[2]
EXPLORER = ROOT / "notebooks" / "explorer.py"
RELEASE = ROOT / "tests" / "release" / "a883182.tar.xz"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    shutil.unpack_archive(RELEASE, folder, filter="data")
    return {
        name: xr.open_zarr(folder / "results" / name / "result.zarr", chunks=None)
        for name in ("bump", "series")
    }


@pytest.mark.parametrize("direction", ["clockwise", "counterclockwise"])
def test_cells_and_electrodes_are_drawn_where_the_result_has_them(direction):
    turn = np.linspace(0, 2 * np.pi, 30)
    truth = polyeit.simulate(
        lambda x, y: 1 + x / 40,
        overrides={"electrodes.first_centre": 70, "electrodes.direction": direction},
        outline=np.c_[20 * np.cos(turn), 15 * np.sin(turn)],
    ).truth
    cells, electrodes, _ = polyeit.plot(truth).axes[0].collections
    assert np.array_equal(cells.get_array(), truth.conductivity)
    for path, centre in zip(cells.get_paths(), np.c_[truth.x, truth.y], strict=True):
        assert path.contains_point(centre)
    arcs = np.array(electrodes.get_segments()).reshape(16, -1, 2, 2) @ [1, 1j]
    assert arcs[:, 3, 0] == pytest.approx(
        (truth.electrode_x + 1j * truth.electrode_y).values, abs=0.01
    )
    assert np.abs(np.diff(arcs)).sum(axis=(1, 2)) == pytest.approx(2, 1e-2)


def test_released_results_are_drawn_by_variable_and_frame(stored):
    series = stored["series"]
    for variable in ("conductivity", "log_std", "label", "change", "log_change"):
        for frame, index in ((1, 0), (None, 1)):
            drawn = polyeit.plot(series, variable, frame=frame).axes[0].collections[0]
            assert np.array_equal(drawn.get_array(), series[variable][index])
    assert polyeit.plot(stored["bump"], "conductivity_mean")._repr_png_().startswith(b"\x89PNG")


def test_a_phase_is_drawn_about_its_own_median(stored):
    bump = stored["bump"].load()
    image = bump.assign(phase=0.3 + bump.x / 100, phase_std=bump.log_std / 10)
    assert np.mean(polyeit.plot(image, "phase").axes[0].collections[0].get_clim()) == pytest.approx(
        float(image.phase.median())
    )
    assert "Phase" in [ax.get_title() for ax in image_figure(image).axes]


def test_the_callers_axes_share_one_scale(stored):
    figure = Figure()
    axes = figure.subplots(1, 2)
    assert polyeit.plot({"$a": stored["bump"], "b": stored["series"]}, ax=axes) is figure
    assert [ax.get_title() for ax in axes] == ["$a", "b"] and len(figure.axes) == 3
    assert axes[0].collections[0].norm is axes[1].collections[0].norm
    ax = Figure().subplots()
    polyeit.plot(stored["bump"], ax=ax, limits=(0.1, 2), colorbar=False)
    assert ax.collections[0].get_clim() == (0.1, 2) and ax.figure.axes == [ax]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"variable": "phase"}, "it has .*conductivity"),
        ({"frame": 0}, "numbered from 1"),
        ({"z": 1}, "is plane"),
        ({"limits": (0, 1)}, "a low and a high"),
        ({"cmap": "reddish"}, "colour map or its name"),
        ({"result": "result.zarr"}, "opened with xarray"),
    ],
)
def test_a_bad_request_names_its_cause(stored, options, cause):
    with pytest.raises(polyeit.InputError, match=cause):
        polyeit.plot(**{"result": stored["series"]} | options)


def test_the_caller_chooses_the_colours_and_may_drop_the_numbers(stored):
    cells, _ = polyeit.plot(stored["bump"], cmap="magma", numbers=False).axes[0].collections
    assert cells.get_cmap().name == "magma"
    labels = polyeit.plot(stored["series"], "label", cmap="gray").axes[0].collections[0]
    assert labels.to_rgba(np.arange(3))[:, 0] == pytest.approx([0, 0.5, 1])


def test_numbers_that_would_touch_are_left_out_at_the_size_that_is_drawn():
    truth = polyeit.simulate(0.3, overrides={"electrodes.count": 32}, mesh="paper").truth
    figure = polyeit.plot(truth, colorbar=False)
    numbers, shown = figure.axes[0].collections[-1], []
    for inches in (1.6, 4):
        figure.set_size_inches(inches, inches)
        figure.draw_without_rendering()
        shown.append(numbers.get_facecolor()[:, 3] > 0)
    assert shown[0][0] and 8 <= shown[0].sum() < 28 and shown[1].all()


def test_a_dead_electrode_is_crossed_out_and_gets_no_contact():
    small = {"conductivity.rings": 3, "fit.probes": 0}
    data = polyeit.simulate(0.3, overrides=small, currents="adjacent", seed=0)
    voltages = np.where(np.abs(data.measures[:, 4]) > 0.5, 0, data.voltages)
    found = polyeit.reconstruct(data.with_voltages(voltages), overrides=small)

    def crosses(image):
        lines = polyeit.plot(image).axes[0].lines
        return [line.get_xydata() for line in lines if line.get_marker() == "x"]

    place = [found.electrode_x.values[4], found.electrode_y.values[4]]
    assert np.ravel(crosses(found)) == pytest.approx(place)
    assert not crosses(found.assign(measured=found.measured.fillna(0)))  # a series' sound frame
    contacts = fit_figure(found).axes[2].lines[-1].get_ydata()
    assert np.flatnonzero(np.isnan(contacts)).tolist() == [4]


@pytest.mark.parametrize("source", ["given", "assumed"])
def test_residuals_are_drawn_in_units_of_the_noise(stored, source):
    image = stored["bump"].load().assign_attrs(conductivity_scale="absolute")
    size = np.abs(image.predicted)
    noise = 1e-3 + 0 * size if source == "given" else 0.002 * np.hypot(size, size.median())
    image = image.assign(measured=image.predicted + 2 * noise)
    image = image.assign_attrs(noise={"source": source, "median_volts": float(noise.median())})
    assert fit_figure(image).axes[1].lines[0].get_ydata() == pytest.approx(2, rel=1e-3)


def test_nothing_changes_the_callers_matplotlib(tmp_path):
    code = """if True:
        import sys, matplotlib, polyeit
        before = [*dict.items(matplotlib.rcParams)]
        small = {"electrodes.count": 8, "conductivity.rings": 2, "fit.probes": 0}
        data = polyeit.simulate(0.3, overrides=small)
        polyeit.plot(polyeit.reconstruct(data, overrides=small, out="out")).savefig("a.png")
        assert [*dict.items(matplotlib.rcParams)] == before
        assert "matplotlib.pyplot" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_a_solid_is_cut_where_it_is_asked_or_where_it_shows_most():
    solid = {"boundary.height": 12, "electrodes.z": [9, 3], "conductivity.layers": 6}
    truth = polyeit.simulate(
        lambda x, y, z: 0.3 + np.exp(-((x - 5) ** 2 + y**2 + (z - 9) ** 2) / 8),
        overrides=solid | {"electrodes.count": 8, "conductivity.rings": 3},
        mesh="paper",
    ).truth
    for z, middle, electrodes in ((2.5, 3, slice(1, None, 2)), (None, 9, slice(0, None, 2))):
        ax = polyeit.plot(truth, z=z, ax=Figure().subplots()).axes[0]
        cells, _, numbers = ax.collections
        assert np.array_equal(cells.get_array(), truth.conductivity[truth.z == middle])
        assert np.array_equal(numbers.get_offsets()[:, 0], truth.electrode_x[electrodes])
        assert ax.get_title() == f"z = {middle - 1} to {middle + 1} cm"
    *slices, view, _ = polyeit.plot(truth).axes
    assert len(slices) == 6 and view.get_ylabel() == "z (cm)"
    with pytest.raises(polyeit.InputError, match="from 0 to 12 cm"):
        polyeit.plot(truth, z=13)


def test_a_plane_mesh_is_drawn_with_its_hole_and_both_shapes():
    sheet = meshed(2)
    ax = polyeit.plot(sheet).axes[0]
    cells, _, numbers = ax.collections
    assert np.array_equal(cells.get_array(), sheet.conductivity)
    assert not any(path.contains_point((18, 9)) for path in cells.get_paths())
    assert [text.get_text() for text in ax.get_legend().texts] == ["fitted shape", "given shape"]
    assert [np.nanmax(line.get_xdata()) for line in ax.lines] == pytest.approx([26, 27.6])
    # Electrode 1 is on the left wall, and 5 on the left of the hole, so its number is to its right.
    sides = [np.sign(numbers.get_paths()[k].vertices[:, 0].mean()) for k in (0, 4)]
    assert sides == [-1, 1]


def test_numbers_that_would_collide_in_a_small_hole_stand_outside_it():
    told = {"boundary.mesh": sheet(), "electrodes.centres": SHEET_CENTRES, "electrodes.width": 1.5}
    truth = polyeit.simulate(0.3, overrides=told, mesh="paper").truth
    numbers = polyeit.plot(truth).axes[0].collections[-1].get_paths()
    offsets = np.array([number.vertices.mean(axis=0) for number in numbers])
    assert np.all(np.sum(offsets * SHEET_CENTRES, axis=1) > 0)


def test_a_solid_mesh_is_cut_in_its_own_axes_and_its_view_has_a_boxs_twelve_edges():
    box = meshed(3)
    for z, middle, electrodes in ((5, 5.75, 0), (11.2, 11.75, 4), (17, 16.25, 0)):
        ax = polyeit.plot(box, z=z).axes[0]
        cells, _, numbers = ax.collections
        assert np.array_equal(cells.get_array(), box.conductivity[np.isclose(box.z, middle)])
        assert (ax.get_title(), len(numbers.get_paths())) == (f"z = {z} cm", electrodes)
    view = polyeit.plot(box).axes[-2]
    fitted, given = (np.nansum(np.hypot(*np.diff(line.get_data()))) for line in view.lines)
    assert fitted == pytest.approx(4 * (16 + 12 + 24 * np.hypot(0.3, 0.3)))
    assert given == pytest.approx(1.2 * fitted)
    assert [text.get_text() for text in view.texts] == ["2", "3", "5"]
    with pytest.raises(polyeit.InputError, match="from 5 to 17 cm"):
        polyeit.plot(box, z=1)


def examples(word):
    """The README's and the manual's blocks of Python that hold the word."""
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    pages.remove(ROOT / "docs" / "tutorial.md")  # tests/test_manual.py follows it
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    found = [block for block in re.findall(r"```python\n(.*?)```", text, re.S) if word in block]
    assert found
    return found


def test_the_examples_take_a_made_up_body_to_a_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code in examples("data = polyeit.simulate("):
        exec(code, {})
        (picture,) = tmp_path.glob("*.png")
        picture.unlink()


@pytest.mark.parametrize("name", ["bump", "series"])
def test_the_manuals_way_to_netcdf_loses_nothing(stored, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(examples("to_netcdf")[0], names := {"image": stored[name]})
    xr.testing.assert_identical(names["again"], stored[name])
    assert polyeit.plot(names["again"]).axes


def test_the_explorer_makes_the_papers_point_with_public_names():
    assert not re.search(r"from polyeit|import polyeit\.", EXPLORER.read_text(encoding="utf-8"))
    names = runpy.run_path(str(EXPLORER))
    truth, ours, disk = names["experiment"](10, 1, 1, 6, 4, 0.05).values()
    errors = [np.std(np.log(each.conductivity / truth.conductivity)) for each in (ours, disk)]
    assert errors[0] < 0.4 * errors[1]
    start = {name: slider.value for name, slider in names["sliders"].items()}
    assert np.log(names["experiment"](**start)["Assuming a disk"].conductivity).std() > 0.3
    assert "Assuming a disk" in names["doubts"].value
    before = names["picture"].value
    names["sliders"]["squeeze"].value = -15
    assert bytes(names["picture"].value) != bytes(before)
