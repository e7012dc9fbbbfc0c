"""MAT files, read by SciPy or h5py in a child process.

Either library can crash, hang or unpack without bound on a damaged file. The child is forked where
that is safe, since a fresh interpreter spends 0.4 s on its imports.
"""

import os
import re
import subprocess
import sys
import warnings
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from polyeit.imaging.readers import mat_process
from polyeit.imaging.readers.limits import MAX_LOADED_BYTES, check_file, parsing
from polyeit.imaging.readers.options import Request
from polyeit.numerics.common import Array, InputError

_FORKS = sys.platform == "linux"
# Version 4 has no signature: a type, a shape, a flag, and a name after its length.
_VERSION_4 = re.compile(rb"(.\0\0\0|\0\0[\3\4].).{8}[\0\1]{4}(.\0\0\0|\0\0\0.)[A-Za-z]\w*\0", re.S)


def recognises(start: bytes) -> bool:
    marked = start[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")
    return marked or bool(re.match(rb"MATLAB \d\.\d MAT-file", start) or _VERSION_4.match(start))


def read(path: Path, request: Request) -> dict[str, Array]:
    return load_mat(path)


def load_mat(path: Path) -> dict[str, Array]:
    """Arrays named by their paths, such as `stim(3).meas_pattern` or `frames{2}`."""
    check_file(path, MAX_LOADED_BYTES)
    with TemporaryDirectory() as scratch, parsing("a MAT file"):
        answer = Path(scratch, "answer.npz")
        if _FORKS:
            import_module(mat_process.library_for(path))  # a forked child must not wait on imports
            with warnings.catch_warnings(action="ignore"):  # of threads, which it never needs
                child = os.fork()
            if not child:
                mat_process.main(path, answer, MAX_LOADED_BYTES)
            failed = os.waitpid(child, 0)[1]
        else:
            command = [sys.executable, "-P", mat_process.__file__, path, answer, MAX_LOADED_BYTES]
            failed = subprocess.run(
                list(map(str, command)), capture_output=True, timeout=mat_process.SECONDS
            ).returncode
        if failed:
            raise ValueError("its reader crashed or took too long")
        with np.load(answer) as arrays:
            if "fault" in arrays:
                raise InputError(str(arrays["fault"]))
            return {name[1:]: values for name, values in arrays.items()}
