"""Reading a Zarr store, in which a missing or damaged chunk never passes for data."""

from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import fsspec
import google_crc32c
import numpy as np
import zarr

from polyeit.imaging.offline.recipe import Recipe
from polyeit.imaging.schema import STORE_FORMAT
from polyeit.numerics.collocation.design import WHOLE
from polyeit.numerics.common import Array, InputError

Location = str | Path
"""A path, or an fsspec URL."""


class DamagedStore(InputError):
    """A chunk or an array that is missing, or that fails its checksum."""


class Store:
    """`content` is "collocation" or "surrogate". It pickles, and holds nothing open."""

    def __init__(self, location: Location, content: str) -> None:
        if not isinstance(location, str | PathLike) or not str(location):
            raise InputError(f"expected the path or URL of a {content} store, not {location!r:.60}")
        text = str(location).removeprefix("file://")
        self.location: Location = (
            text.rstrip("/") if "://" in text else Path(text).expanduser().absolute()
        )
        self.content = content

    def __str__(self) -> str:
        return str(self.location)

    @property
    def folder(self) -> Path | None:
        """The local folder that it lies in."""
        return self.location.parent if isinstance(self.location, Path) else None

    def attributes(self) -> dict[str, Any]:
        """The root's attributes, once they are known to be ours, intact and of this format."""
        try:
            attributes: dict[str, Any] = self._group("r").attrs.asdict()
        except FileNotFoundError as error:
            raise InputError(f"There is no {self.content} store at {self}.") from error
        except Exception as error:
            raise InputError(f"{self} cannot be read as a Zarr store: {error}") from error
        if attributes.get("polyeit") != self.content:
            raise InputError(f"{self} is not a {self.content} store written by polyeit.")
        if (version := attributes.get("format_version")) not in range(1, STORE_FORMAT + 1):
            raise InputError(
                f"{self} has format version {version}, but this polyeit reads versions 1 to "
                f"{STORE_FORMAT}. Use the polyeit that wrote it, or build it anew elsewhere."
            )
        with suppress(AttributeError, KeyError, TypeError, ValueError, BadZipFile, ZlibError):
            Recipe.from_attributes(attributes)
            return attributes
        raise InputError(f"{self} is damaged: its settings do not match their fingerprint.")

    def recipe(self) -> Recipe:
        return Recipe.from_attributes(self.attributes())

    def finished_recipe(self) -> Recipe:
        if not self.attributes().get("finished"):
            raise InputError(f"{self} is unfinished. Run its study or its command again.")
        return self.recipe()

    def read(self, name: str, where: slice = WHOLE) -> Array:
        """One whole chunk, read-only. By default the array must have just the one."""
        try:
            if group := name.rpartition("/")[0]:
                self._group("r", group)
            return self._chunk(self._array(name, "r"), where)
        except FileNotFoundError as error:
            raise self._damaged(name, "is missing") from error
        except (KeyError, TypeError, ValueError) as error:
            raise self._damaged(name, f"cannot be read ({error})") from error
        except Exception as error:
            # A disk or a network that fails says nothing of the chunk, which must not be erased.
            raise InputError(f"Cannot read `{name}` in {self}: {error}. Try again.") from error

    def holds(self, name: str, where: slice = WHOLE) -> bool:
        """Whether this part of an array is there and intact."""
        try:
            self.read(name, where)
        except DamagedStore:
            return False
        return True

    def _chunk(self, array: zarr.Array, where: slice) -> Array:
        # Zarr would fill in a missing chunk, and decodes on one thread however many ask.
        start, stop = (0, array.shape[0]) if where == WHOLE else (where.start, where.stop)
        offset, key = start % array.chunks[0], _key(array, where)
        whole = min(start + array.chunks[0], array.shape[0]) if where != WHOLE else array.chunks[0]
        if offset or stop != whole or array.shape[1:] != array.chunks[1:]:
            raise ValueError(f"the array has shape {array.shape} in chunks of {array.chunks}")
        if isinstance(self.location, Path):
            stored = np.fromfile(self.location / key, np.uint8)
        else:
            files, root = fsspec.url_to_fs(self.location)
            stored = np.frombuffer(files.cat_file(f"{root}/{key}"), np.uint8)
        stored.flags.writeable = False
        if google_crc32c.value(stored[:-4]) != int.from_bytes(stored[-4:].tobytes(), "little"):
            raise ValueError("its checksum is wrong")
        return stored[:-4].view(array.dtype.newbyteorder("<")).reshape(array.chunks)[: stop - start]

    def _group(self, mode: Any, name: str = "") -> zarr.Group:
        return zarr.open_group(
            self.location, path=name, mode=mode, zarr_format=3, use_consolidated=False
        )

    def _array(self, name: str, mode: Any) -> zarr.Array:
        return zarr.open_array(self.location, path=name, mode=mode, zarr_format=3)

    def _damaged(self, name: str, fault: str) -> DamagedStore:
        return DamagedStore(
            f"{self} is damaged: a chunk of `{name}` {fault}. Build it again to repair it."
        )


def _key(array: zarr.Array, where: slice) -> str:
    """The name of the chunk in which a run of the first dimension starts."""
    index = (where.start or 0) // array.chunks[0]
    return f"{array.path}/{array.metadata.encode_chunk_key((index, *[0] * (array.ndim - 1)))}"
