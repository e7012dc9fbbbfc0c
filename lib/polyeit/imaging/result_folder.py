"""A result on disk: tables, a summary, a store, a grid for ParaView and a report."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from hashlib import sha256
from json import dumps, loads
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore

from polyeit.imaging.changes import is_chest
from polyeit.imaging.frames import BLOCK, one_frame
from polyeit.imaging.owned_files import latest, replacing
from polyeit.imaging.pixels import write_pixels
from polyeit.imaging.schema import same_settings
from polyeit.imaging.vtu import write_vtu
from polyeit.numerics.common import InputError

STORE, GRID, SUMMARY, REPORT = "result.zarr", "result.vtu", "summary.json", "report.html"
PIXELS = "pixels.npy"
_TABLES = {
    "conductivity.csv": "x y z area volume conductivity log_std label change label_probability "
    "phase phase_std tidal posterior_log_std",
    "electrodes.csv": "electrode electrode_x electrode_y electrode_z contact_impedance",
    "boundary.csv": "boundary_x boundary_y boundary_z",
}
_ORIGIN = ".polyeit-source"  # a digest of each origin of the work, a line each
FILES = (_ORIGIN, *_TABLES, STORE, GRID, PIXELS, REPORT, SUMMARY)
_MOST_HELD = 32_000_000  # bytes of a stored series that are returned in memory


@contextmanager
def writing(folder: Path, attributes: dict[str, Any], *origins: str) -> Iterator["_Writer"]:
    """Hold a folder while a result is made. An earlier one stays until the new one is whole.

    attributes: those of the store while it is unfinished.
    origins: the input's absolute path, and whatever else tells this work from another.
    """
    with replacing(folder, FILES, partial(_same_work, folder)) as hidden:
        (hidden / _ORIGIN).write_text("\n".join(map(_digest, origins)))
        yield _Writer(hidden, attributes)


def write_result(folder: Path, result: xr.Dataset) -> None:
    """Write all but the report."""
    with writing(folder, result.attrs, result.source) as writer:
        writer.finish(result)


def stored_series(folder: Path) -> xr.Dataset:
    """The series just written. A short one is loaded; a long one is read as it is asked for."""
    store = _Unchanged((folder / STORE).resolve(), read_only=True)
    series = xr.open_zarr(store, consolidated=True, chunks=None)
    return series.load() if series.nbytes <= _MOST_HELD else series


def folder_for(out: Path, name: str, origin: str, taken: dict[Path, str]) -> Path:
    """`out/name`, or `out/name-2` and so on if that holds, or is `taken` for, another origin."""
    name = name.replace("/", "_").replace("\\", "_").strip(". ")[:120] or "result"
    folder, number = out / name, 1
    while (
        taken.get(folder, origin) != origin
        or _digest_in(folder) not in (None, _digest(origin))
        or str(folder.resolve()) == origin  # the input may itself be a folder of this name
    ):
        number += 1
        folder = out / f"{name}-{number}"
    return folder


def _same_work(earlier: Path, later: Path) -> bool:
    """Whether two folders hold results of the same files, settings, model and number of draws."""

    def work(folder: Path) -> tuple[Any, Any]:
        summary = loads((folder / SUMMARY).read_bytes())
        draws = summary.get("sampling", {}).get("draws")
        return summary, ((folder / _ORIGIN).read_text(), summary["model"], draws)

    # The earlier folder may hold no result, or a study's summary, or a file of the user's.
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        (first, how), (second, again) = work(earlier), work(later)
        return how == again and same_settings(first, second)
    return False


def _digest_in(folder: Path) -> str | None:
    with suppress(OSError, ValueError):
        return latest(folder, _ORIGIN).read_text().partition("\n")[0]
    # The first two releases wrote the path itself into the summary.
    with suppress(OSError, ValueError, AttributeError):
        return _digest(str(loads((folder / SUMMARY).read_bytes()).get("source")))
    return None


def _digest(origin: str) -> str:
    return sha256(origin.encode(errors="backslashreplace")).hexdigest()


class _Unchanged(LocalStore):
    """Refuses to read once the store has been replaced, which would give another run's values."""

    def __init__(self, root: Path, *, read_only: bool) -> None:
        super().__init__(root, read_only=read_only)
        self._opened = self._written()

    def _written(self) -> int | None:
        with suppress(OSError):
            return (self.root / "zarr.json").stat().st_mtime_ns
        return None

    def _checked(self, found: Any) -> Any:
        if self._written() != self._opened:
            raise InputError(
                f"{self.root} was replaced or removed after this series was returned; "
                "give each call its own out folder, or call .load() on the series first"
            )
        return found

    async def get(self, *arguments: Any, **options: Any) -> Any:
        return self._checked(await super().get(*arguments, **options))

    async def get_partial_values(self, *arguments: Any, **options: Any) -> Any:
        return self._checked(await super().get_partial_values(*arguments, **options))

    def get_sync(self, *arguments: Any, **options: Any) -> Any:
        return self._checked(super().get_sync(*arguments, **options))


class _Writer:
    """Blocks of frames are appended as they come; what has no frames is added at the end."""

    def __init__(self, folder: Path, attributes: dict[str, Any]) -> None:
        self.folder, self._attributes = folder, attributes
        self._store = LocalStore(folder / STORE)  # a bare path could be taken for a URL
        self._streamed: list[Any] = []
        self._growing: dict[str, zarr.Array[Any]] = {}

    def append(self, block: xr.Dataset) -> None:
        if self._streamed:
            # Appending through xarray would read every array's metadata again, several times.
            for name, array in self._growing.items():
                array.append(block[name].values)
            return
        self._write(block.assign_attrs(self._attributes, complete=False))
        self._streamed = list(block.variables)
        arrays = zarr.open_group(self._store).arrays()
        self._growing = {name: array for name, array in arrays if "frame" in block[name].dims}

    def whole(self) -> xr.Dataset:
        return xr.open_zarr(self._store, consolidated=False, chunks=None)

    def finish(self, result: xr.Dataset) -> None:
        """Add the rest, the tables and the summary."""
        self._write(result.drop_vars(self._streamed))
        # A plain `open_zarr` looks for gathered metadata first.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            zarr.consolidate_metadata(self._store)
        last = one_frame(result).compute()
        write_vtu(self.folder / GRID, last)
        if "frame" in result.dims and is_chest(result):
            write_pixels(self.folder / PIXELS, result)
        last = last if "boundary_x" in last else last.assign(_boundary_nodes(last))
        for name, columns in _TABLES.items():
            (self.folder / name).write_text(_table(last, columns.split()))
        summary = {key: value for key, value in result.attrs.items() if key != "complete"}
        text = dumps(summary, indent=2, ensure_ascii=False)
        (self.folder / SUMMARY).write_text(text, encoding="utf-8", errors="replace")

    def _write(self, part: xr.Dataset) -> None:
        encoding = _encoding(part)
        part.to_zarr(self._store, mode="a", consolidated=False, zarr_format=3, encoding=encoding)


def _encoding(part: xr.Dataset) -> dict[Any, Any]:
    """A chunk is a block of frames or draws, or many blocks if each has but one number."""

    def chunks(variable: xr.Variable) -> tuple[int, ...]:
        block = BLOCK if variable.ndim > 1 else 32 * BLOCK
        return tuple(
            block if axis in ("frame", "draw") else n for axis, n in variable.sizes.items()
        )

    return {
        name: {"compressors": (ZstdCodec(), Crc32cCodec()), "chunks": chunks(variable)}
        for name, variable in part.variables.items()
    }


def _boundary_nodes(image: xr.Dataset) -> dict[str, Any]:
    """A mesh has no outline, so its table lists the nodes of its boundary."""
    nodes = image["node_position"].values[np.unique(image["face_nodes"])]
    return {
        f"boundary_{axis}": ("point", along) for axis, along in zip("xyz", nodes.T, strict=False)
    }


def _table(image: xr.Dataset, columns: list[str]) -> str:
    present = [name for name in columns if name in image]
    header = ",".join(name.removeprefix("electrode_").removeprefix("boundary_") for name in present)
    text = io.StringIO()
    rows = np.column_stack([image[name].values for name in present])
    np.savetxt(text, rows, "%.10g", ",", header=header, comments="")
    return text.getvalue()
