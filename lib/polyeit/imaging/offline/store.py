"""Reading a Zarr store, in which a missing or damaged chunk never passes for data."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import fsspec
import google_crc32c
import numpy as np
import zarr

from polyeit.imaging.schema import body_from, body_record, format_of, stored_format
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.geometry.mesh import Mesh
from polyeit.numerics.geometry.prism import Prism
from polyeit.numerics.geometry.simplices import SimplexMesh

Location = str | Path
"""A path, or an fsspec URL."""

_ALL = slice(None)


class DamagedStore(InputError):
    """A chunk or an array that is missing, or that fails its checksum."""


@dataclass(frozen=True)
class Recipe:
    """All that the solves depend on. `mesh` is a digest of the mesh itself.

    prior: a digest of the prior whose modes the nodes follow, unless they lie on the grid.
    """

    setup: Domain
    spread: float
    mesh: str
    prior: str | None = None

    @classmethod
    def of(
        cls,
        setup: Domain,
        spread: float,
        mesh: Mesh | Prism | SimplexMesh,
        factor: Array | None = None,
    ) -> "Recipe":
        if isinstance(mesh, Mesh):
            nodes = np.rint(mesh.nodes.view(float) * 1e8).astype(int)
            return cls(setup, spread, _digest([nodes.tolist(), mesh.triangles.tolist()]))
        # A factor is unique only up to a rotation, but the variance of a sum is unique.
        sums = np.cos(np.outer([0, 1, 2], np.sqrt(np.arange(setup.size))))
        prior = None if factor is None else _rounded(np.linalg.norm(sums @ factor, axis=1))
        return cls(setup, spread, _rounded(_landmarks(setup, mesh)), prior)

    @classmethod
    def from_attributes(cls, attributes: dict[str, Any]) -> "Recipe":
        stored = attributes["recipe"]
        setup = dict(stored["setup"])
        if "mesh" in setup:
            setup["mesh"] = SimplexMesh.from_text(attributes["mesh"])
        body = body_from(stored_format(stored), setup)
        return cls(body, stored["spread"], stored["mesh"], stored.get("prior"))

    def as_attributes(self) -> dict[str, Any]:
        """What a store records. A given mesh is kept whole, so that its file is not needed."""
        mesh = getattr(self.setup, "mesh", None)
        return {
            "format_version": format_of(self.setup).version,
            "recipe": self.as_json(),
            "fingerprint": self.fingerprint,
        } | ({"mesh": mesh.as_text()} if mesh else {})

    def as_json(self) -> dict[str, Any]:
        stored = {"setup": body_record(self.setup), "spread": self.spread, "mesh": self.mesh}
        return stored | ({"prior": self.prior} if self.prior else {})

    @property
    def fingerprint(self) -> str:
        # Whole numbers are read back as floats, so that 2 and 2.0 are one setting.
        text = json.dumps([format_of(self.setup).version, self.as_json()])
        return _digest(json.loads(text, parse_int=float))

    def differences(self, other: "Recipe") -> list[str]:
        """The names of the settings that differ. The mesh is named only if it alone does."""
        mine, theirs = (body_record(r.setup) | {"spread": r.spread} for r in (self, other))
        differing = [name for name in mine | theirs if mine.get(name) != theirs.get(name)]
        return differing or ["mesh" if self.mesh != other.mesh else "prior"]


class Store:
    """`content` is "collocation" or "surrogate". It pickles, and holds nothing open."""

    def __init__(self, location: Location, content: str) -> None:
        text = str(location).removeprefix("file://")
        self.location: Location = text.rstrip("/") if "://" in text else Path(text).absolute()
        self.content = content

    def __str__(self) -> str:
        return str(self.location)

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
        known = stored_format(attributes.get("recipe")).version
        if (version := attributes.get("format_version")) != known:
            raise InputError(
                f"{self} has format version {version}, but this polyeit reads version "
                f"{known} for its kind of body. Use the polyeit that wrote it, or build it anew "
                "elsewhere."
            )
        with suppress(AttributeError, KeyError, TypeError, ValueError, BadZipFile, ZlibError):
            if Recipe.from_attributes(attributes).fingerprint == attributes["fingerprint"]:
                return attributes
        raise InputError(f"{self} is damaged: its settings do not match their fingerprint.")

    def recipe(self) -> Recipe:
        return Recipe.from_attributes(self.attributes())

    def finished_recipe(self) -> Recipe:
        if not self.attributes().get("finished"):
            raise InputError(f"{self} is unfinished. Run its study again to complete it.")
        return self.recipe()

    def read(self, name: str, where: slice = _ALL) -> Array:
        """One whole chunk, read-only. By default the array must have just the one."""
        try:
            if group := name.rpartition("/")[0]:
                self._group("r", group)
            return self._chunk(self._array(name, "r"), where)
        except FileNotFoundError as error:
            raise self._damaged(name, "is missing") from error
        except Exception as error:
            raise self._damaged(name, f"cannot be read ({error})") from error

    def _chunk(self, array: zarr.Array, where: slice) -> Array:
        # Zarr would fill in a missing chunk, and decodes on one thread however many ask.
        start, stop = (0, array.shape[0]) if where == _ALL else (where.start, where.stop)
        offset, key = start % array.chunks[0], _key(array, where)
        whole = min(start + array.chunks[0], array.shape[0]) if where != _ALL else array.chunks[0]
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
            f"{self} is damaged: a chunk of `{name}` {fault}. Run its study again to repair it."
        )


def _key(array: zarr.Array, where: slice) -> str:
    """The name of the chunk in which a run of the first dimension starts."""
    index = (where.start or 0) // array.chunks[0]
    return f"{array.path}/{array.metadata.encode_chunk_key((index, *[0] * (array.ndim - 1)))}"


def _landmarks(setup: Domain, mesh: Prism | SimplexMesh) -> Array:
    """Numbers that would show it if another machine divided or moved this body in another way."""
    if isinstance(mesh, SimplexMesh):
        return setup.cell_sizes(np.full(setup.size, 0.01))
    return np.concatenate([mesh.outward.knots, mesh.around.knots, mesh.upward.knots, *mesh.pieces])


def _rounded(numbers: Array) -> str:
    return _digest([f"{number:.6g}" for number in numbers])


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
