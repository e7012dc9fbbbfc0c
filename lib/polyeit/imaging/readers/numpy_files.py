"""NumPy's npy files, which are streamed, and npz archives. Nothing is unpickled."""

import zipfile
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from polyeit.imaging.readers.limits import check_archive, parsing
from polyeit.imaging.readers.mat_process import UNREAD
from polyeit.imaging.readers.options import Request
from polyeit.numerics.common import Array


def recognises(start: bytes) -> bool:
    first_member = start[30 : 30 + int.from_bytes(start[26:28], "little")]
    return start[:6] == b"\x93NUMPY" or (start[:4] == b"PK\3\4" and first_member[-4:] == b".npy")


def read(path: Path, request: Request) -> dict[str, Array]:
    """The arrays by name. That of an npy file has none, and is mapped rather than loaded."""
    with path.open("rb") as file, parsing("a NumPy array of numbers"):
        if file.read(2) != b"PK":
            return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
    check_archive(path)
    with parsing("an npz file"), zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        return {name[:-4]: _member(archive, name) for name in names}


def _member(archive: zipfile.ZipFile, name: str) -> Array:
    """An object, such as a dict, is pickled, and so is passed over."""
    with archive.open(name) as file:
        old = npy.read_magic(file) == (1, 0)
        if (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)[2].hasobject:
            return np.array([UNREAD])
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
