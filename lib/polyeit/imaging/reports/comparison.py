"""The page that sets the tidal images of several recordings side by side, on one colour scale."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import xarray as xr
from zarr.storage import LocalStore

from polyeit.imaging.changes import is_chest, names_sides
from polyeit.imaging.frames import one_frame
from polyeit.imaging.owned_files import write_owned
from polyeit.imaging.reports.figures import series_figure
from polyeit.imaging.reports.pages import embedded, render
from polyeit.imaging.reports.scales import scale_for
from polyeit.imaging.reports.style import styled
from polyeit.imaging.result_folder import REPORT, STORE

COMPARISON = "comparison.html"


@styled()
def write_comparison(out: Path, folders: Sequence[Path]) -> Path | None:
    """Compare the results in these subfolders of `out`, if two or more are chests or breathe."""
    images = {}
    for folder in folders:
        result = xr.open_zarr(LocalStore(folder / STORE), consolidated=True, chunks=None)
        if "tidal" in result or ("frame" in result.dims and is_chest(result)):
            images[folder.name] = one_frame(result)
    if len(images) < 2:
        return None
    breathing = {name: image for name, image in images.items() if "tidal" in image}
    scale = scale_for("tidal", [image["tidal"].values for image in breathing.values()])
    page = render(
        "comparison.html",
        title="Recordings compared",
        summaries={name: image.attrs for name, image in images.items()},
        links={name: f"./{quote(name, errors='surrogateescape')}/{REPORT}" for name in images},
        pictures={
            name: embedded(series_figure(image, scale).png()) for name, image in breathing.items()
        },
        chest=all(map(is_chest, images.values())),
        sided=all(map(names_sides, images.values())),
    )
    write_owned(out / COMPARISON, page)
    return out / COMPARISON
