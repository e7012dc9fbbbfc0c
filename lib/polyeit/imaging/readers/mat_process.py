"""The child of `matfile`: `mat_process.py FILE ANSWER LIMIT` saves a MAT file's arrays as npz."""

import faulthandler
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from scipy.sparse import csc_array

SECONDS = 60
UNREAD = "unreadable"
"""The text that stands for an object, so that its variable can still be named."""

_OVERHEAD = 2500  # bytes charged for each array, so that a swarm of tiny ones is bounded too

Arrays = Iterator[tuple[str, Any]]
Spend = Callable[[int], None]


def library_for(path: Path) -> str:
    """HDF5 follows the header in version 7.3, whatever version that header names."""
    with path.open("rb") as file:
        return "h5py" if file.read(516)[512:] == b"\x89HDF" else "scipy.io"


def _from_scipy(value: Any, path: str, spend: Spend) -> Arrays:
    spend(_OVERHEAD + len(path))
    if hasattr(value, "toarray"):
        spend(value.dtype.itemsize * int(value.shape[0]) * int(value.shape[1]))
        getattr(value, "check_format", bool)()  # bad indices would write out of bounds
        yield path, value.toarray()
    elif type(value) is not np.ndarray:  # MATLAB's own objects, some of which SciPy leaves unnamed
        own = value["s0"].item().decode() if "s0" in (value.dtype.names or ()) else ""
        yield own or path, np.array([UNREAD])
    elif value.dtype.names or value.dtype == object:
        for index, item in enumerate(value.ravel("F"), 1):
            if not value.dtype.names:
                yield from _from_scipy(item, f"{path}{{{index}}}", spend)
            for field in value.dtype.names or ():
                owner = f"{path}({index})" if value.size > 1 else path
                yield from _from_scipy(item[field], f"{owner}.{field}", spend)
    elif value.dtype.kind in "biufcU":
        spend(value.nbytes)
        yield path, value


def _from_hdf5(node: Any, path: str, spend: Spend) -> Arrays:
    """HDF5 holds the axes reversed."""
    import h5py

    spend(_OVERHEAD + len(path))
    kind = node.attrs.get("MATLAB_class")
    if "MATLAB_object_decode" in node.attrs or kind in (b"string", b"datetime", b"duration"):
        yield path, np.array([UNREAD])  # its integers are only a handle
        return
    if isinstance(node, h5py.Dataset):
        if node.external or node.is_virtual or node.attrs.get("MATLAB_empty"):
            return
        spend(node.dtype.itemsize * max(node.size, int(np.prod(node.chunks or 1))))
        if h5py.check_ref_dtype(node.dtype):  # a cell array, or one field of a struct array
            owner, _, field = path.rpartition(".")
            for index, reference in enumerate(node[()].ravel(), 1):
                name = f"{path}{{{index}}}" if kind == b"cell" else f"{owner}({index}).{field}"
                yield from _from_hdf5(node.file[reference], name, spend)
        elif kind == b"char":
            rows = np.atleast_2d(node[()].T)
            yield path, np.array(["".join(map(chr, row)) for row in rows])
        elif node.dtype.names == ("real", "imag"):
            yield path, (node["real"] + 1j * node["imag"]).T
        elif node.dtype.kind in "biufc":
            yield path, node[()].T
        return
    members = (
        found
        for name in node
        if name[0] != "#" and isinstance(node.get(name, getlink=True), h5py.HardLink)
        for found in _from_hdf5(node[name], f"{path}.{name}".lstrip("."), spend)
    )
    if "MATLAB_sparse" not in node.attrs:
        yield from members
        return
    parts = {name.rpartition(".")[2]: values.ravel() for name, values in members}
    shape = int(node.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1
    matrix = csc_array((parts.get("data", []), parts.get("ir", []), parts["jc"]), shape)
    yield from _from_scipy(matrix * 1.0, path, spend)


def _arrays(path: Path, limit: int) -> Arrays:
    spent = 0

    def spend(size: int) -> None:
        nonlocal spent
        if (spent := spent + size) > limit:
            raise MemoryError

    if library_for(path) == "h5py":
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            yield from _from_hdf5(file, "", spend)
    else:
        from scipy.io import loadmat

        for name, value in loadmat(path, appendmat=False).items():
            yield from () if name.startswith("__") else _from_scipy(value, name, spend)


def _confine(limit: int) -> None:
    """Bound the time and the memory: SciPy unpacks a variable before its size can be known."""
    import resource

    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(SECONDS)
    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    most, hard = held + 3 * limit + 10**8, resource.getrlimit(resource.RLIMIT_AS)[1]
    resource.setrlimit(resource.RLIMIT_AS, (most if hard < 0 else min(most, hard), hard))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def main(path: Path, answer: Path, limit: int) -> NoReturn:
    """Whatever happens, a forked child must end here, and not return into its parent's code."""
    try:
        faulthandler.disable()
        warnings.simplefilter("ignore")
        if sys.platform == "linux":
            _confine(limit)
        found: dict[str, Any]
        try:
            found = {f"/{name}": values for name, values in _arrays(path, limit)}
        except MemoryError:
            found = {"fault": f"it is past the limit of {limit:,} bytes unpacked"}
        except Exception as fault:
            found = {"fault": f"it is damaged, cut short or not a MAT file ({fault!s:.200})"}
        np.savez(answer, **found)
        os._exit(0)
    finally:
        os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
