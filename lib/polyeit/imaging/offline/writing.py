"""Writing a store. Zarr replaces each chunk in one step, and gives it a checksum.

So the chunks themselves say what work is done, and there is no record of progress to fall out of
step.
"""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from polyeit.imaging.offline.recipe import Recipe
from polyeit.imaging.offline.store import Store
from polyeit.numerics.collocation.design import WHOLE
from polyeit.numerics.common import Array, InputError


class WritableStore(Store):
    def create(self, recipe: Recipe) -> None:
        attributes = {"polyeit": self.content, **recipe.as_attributes(), "finished": False}
        with self._writing():
            zarr.open_group(self.location, mode="a", zarr_format=3, attributes=attributes)

    def annotate(self, **attributes: Any) -> None:
        with self._writing():
            self._group("r+").update_attributes(attributes)

    def seal(self, **attributes: Any) -> None:
        """`annotate`, then list the arrays at the root, where xarray looks for them first."""
        self.annotate(**attributes)
        with self._writing(), warnings.catch_warnings():
            # Zarr warns that the list is its own extension, and of stray files that it skips.
            warnings.simplefilter("ignore")
            # The list is a convenience, and a damaged array is reported where it is read.
            with suppress(KeyError, TypeError, ValueError):
                zarr.consolidate_metadata(self.location, zarr_format=3)

    def discard(self, name: str) -> None:
        """Leave no chunk of an array."""
        self.declare(name, discarded=1)

    def declare(self, name: str, chunk: int = 0, **sizes: int) -> None:
        """Make an array, unless it is there as asked. `chunk` cuts its first dimension."""
        self._declare(name, np.dtype(float), chunk, sizes)

    def _declare(self, name: str, dtype: np.dtype, chunk: int, sizes: dict[str, int]) -> None:
        shape = tuple(sizes.values())
        layout: dict[str, Any] = {
            "shape": shape,
            "chunks": (chunk or shape[0], *shape[1:]),
            "dtype": dtype,
            "fill_value": np.nan if dtype.kind == "f" else -1,
            "compressors": Crc32cCodec(),
            "dimension_names": tuple(sizes),
        }
        with self._writing(), suppress(FileNotFoundError, KeyError, TypeError, ValueError):
            if _description(self._array(name, "r")) == _description(
                zarr.create_array({}, **layout)
            ):
                return
        with self._writing():
            self._group("r+").create_array(name, overwrite=True, **layout)

    def write(self, name: str, values: Array, where: slice = WHOLE) -> None:
        """`where` must cover whole chunks, each of which is replaced atomically."""
        with self._writing():
            self._array(name, "r+").with_config({"write_empty_chunks": True})[where] = values

    def save(self, name: str, values: Array, *dimensions: str) -> None:
        """Declare and write an array of one chunk."""
        self._declare(name, values.dtype, 0, dict(zip(dimensions, values.shape, strict=True)))
        self.write(name, values)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write to {self}: {error.strerror or error}. Make room or give access, "
                "then run the same command again; finished chunks are kept."
            ) from error


def _description(array: zarr.Array) -> str:
    """Metadata as text, in which a fill value of NaN equals itself."""
    return json.dumps(array.metadata.to_dict(), default=str, sort_keys=True)
