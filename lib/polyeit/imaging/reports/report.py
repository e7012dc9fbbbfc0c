"""The `report.html` of one result: warnings, what changed, the picture, the fit and the set-up."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from polyeit.imaging.calibration import OWN_MEAN
from polyeit.imaging.changes import breaths_of, is_chest, names_sides
from polyeit.imaging.drawing import pole_of
from polyeit.imaging.frames import one_frame
from polyeit.imaging.owned_files import write_owned
from polyeit.imaging.reports import figures
from polyeit.imaging.reports.animation import animation, played
from polyeit.imaging.reports.pages import embedded, render
from polyeit.imaging.reports.section import dead_electrodes, layer_edges, rim_of
from polyeit.imaging.reports.style import styled
from polyeit.imaging.result_folder import FILES, REPORT


@styled()
def write_report(folder: Path, result: xr.Dataset) -> None:
    last = one_frame(result)
    drawn = {"image": figures.image_figure(last), "fit": figures.fit_figure(last)}
    # A chest is seen at one height only, where its electrodes say most.
    if "z" in last and not is_chest(result):
        drawn["solid"] = figures.solid_figure(last)
    pictures, frames = {}, np.arange(0)
    if "frame" in result.dims:
        breaths = breaths_of(result) if "tidal" in result else None
        frames = played(result, breaths)
        pictures["film"] = embedded(animation(result, frames), "gif")
        drawn["curve"] = figures.curve_figure(result, breaths, frames)
        drawn["misfit"] = figures.misfit_figure(result)
        drawn["series"] = figures.series_figure(last)
    page = render(
        "result.html",
        title=Path(result.source).name,
        summary=result.attrs,
        pictures=pictures | {name: embedded(each.png()) for name, each in drawn.items()},
        shown=len(frames),
        crowded="curve" in drawn and len(drawn["curve"].axes) > 1,
        has_reference="log_change" in result,
        panels=figures.image_variables(last),
        meshed="element_nodes" in result,
        own_mean=OWN_MEAN in result.notes,
        layered=len(layer_edges(last)) > 2,
        chest=is_chest(result),
        sided=names_sides(result),
        assumed=_assumed(last),
        dead=dead_electrodes(last),
        files=[n for n in FILES if n != REPORT and n[0] != "." and (folder / n).is_file()],
    )
    write_owned(folder / REPORT, page)


def _assumed(image: xr.Dataset) -> list[tuple[str, str, str]]:
    """What, its value, and the settings that change it. A file never implies a geometry."""
    settings: dict[str, Any] = image.attrs["settings"]
    rows = _given_mesh(image) if "element_nodes" in image else _given_outline(image)
    rows += [
        ("Conductivity", _span(settings["conductivity"]["range"], "mS/cm"), "conductivity.range"),
        ("Contacts", _span(settings["contact"]["range"], "kΩ·cm²"), "contact.range"),
        ("Prior", settings["prior"]["kind"], "prior.kind"),
    ]
    if tape := settings["boundary"]["circumference"]:
        rows.append(("Circumference", f"measured as {tape:g} cm", "boundary.circumference"))
    return rows


def _given_mesh(image: xr.Dataset) -> list[tuple[str, str, str]]:
    given = image["given_node_position"].values
    extent = " × ".join(f"{side:.3g}" for side in np.ptp(given, axis=0))
    kind = "tetrahedra" if "z" in image else "triangles"
    held = np.array_equal(given, image["node_position"].values)
    plane = [("Thickness", f"{image.settings['electrodes']['height']:g} cm", "electrodes.height")]
    return [
        ("Mesh", f"{image.sizes['element']:,} {kind}, {extent} cm", "boundary.mesh, .mesh_unit"),
        ("Shape", "held as given" if held else "near the given one", "prior.shape"),
        *([] if "z" in image else plane),
        ("Electrodes", str(image.sizes["electrode"]), "boundary.mesh, electrodes.centres"),
    ]


def _given_outline(image: xr.Dataset) -> list[tuple[str, str, str]]:
    boundary, electrodes = image.settings["boundary"], image.settings["electrodes"]
    rim = rim_of(image) - pole_of(image)
    way = "clockwise" if np.angle(rim[1] / rim[0]) < 0 else "counter-clockwise"
    spacing = "as given" if electrodes["angles"] else "even"
    spacing += " along the outline" if electrodes["belt"] else " in angle"
    stated = [*(electrodes["angles"] or ()), electrodes["first_centre"]][0]
    first = image["electrode_angle"].values[0] if stated is None else stated
    height = f"{boundary['height']:g} cm" if "z" in image else "none, as the model is plane"
    size = f"{electrodes['width']:g} cm wide and {electrodes['height']:g} cm high"
    return [
        (
            "Outline",
            "near the given one" if boundary["outline"] else "near a circle",
            "boundary.outline",
        ),
        ("Radius", _span(boundary["radius"], "cm"), "boundary.radius"),
        ("Height", height, "boundary.height"),
        ("Electrodes", f"{image.sizes['electrode']}, {size}", "electrodes.width, .height"),
        ("Numbering", f"{way} from {first:.0f}°", "electrodes.direction, .first_centre"),
        ("Spacing", f"about {spacing}", "electrodes.angles, .belt, .max_shift"),
    ]


def _span(limits: tuple[float, float], unit: str) -> str:
    low, high = limits
    return f"{low:g} {unit}, fixed" if low == high else f"{low:.4g} to {high:.4g} {unit}"
