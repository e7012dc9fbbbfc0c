"""What a result or a study was made from: polyeit's commit, and the checksums of its inputs."""

import hashlib
import os
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from polyeit.imaging.owned_files import owned
from polyeit.imaging.readers.read import split_selector
from polyeit.imaging.settings.bundled import NOTEBOOKS
from polyeit.numerics.measurement.recording import Recording


@cache
def commit(root: Path = NOTEBOOKS.parent) -> dict[str, Any] | None:
    """The `hash` of polyeit's checkout, and whether its code has `changed` since. Else None."""
    if not (root / ".git").exists():
        return None  # git would report any other repository that holds the installed package
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch"]
    command += ["--no-ahead-behind", "--untracked-files=normal", "--", "lib", "notebooks", "params"]
    own = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    try:
        found = subprocess.run(command, cwd=root, env=own, capture_output=True, timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return None
    lines = found.stdout.decode(errors="replace").splitlines()
    if found.returncode or not lines or not (name := lines[0].split()[-1]).isalnum():
        return None
    return {"hash": name, "changed": any(not line.startswith("#") for line in lines)}


def file_record(path: Path, name: str) -> dict[str, Any]:
    """name: what the record calls the file, which is never an absolute path."""
    return {"path": name.encode(errors="backslashreplace").decode(), "sha256": checksum(path)}


def checksum(path: Path) -> str | None:
    """The SHA-256 of a file, or of the lines that `sha256sum` prints for a folder's files.

    It is None if there is nothing to read. Whatever needs the file will say so.
    """
    path = split_selector(path)[0]
    with suppress(OSError):
        if path.is_file():
            return _of_file(path)
        if path.is_dir():
            lines = "".join(f"{_of_file(file)}  {file.name}\n" for file in _files(path))
            return hashlib.sha256(os.fsencode(lines)).hexdigest()
    return None


def checksum_of_readings(recording: Recording) -> str:
    """For readings that came from no file: of their currents, measures and frames."""
    digest = hashlib.sha256()
    for arrays in ((recording.first.currents, recording.first.measures), recording.frames()):
        for array in arrays:
            digest.update(np.asarray(array).tobytes())
    return digest.hexdigest()


def _files(folder: Path) -> Iterator[Path]:
    """Those that a reader may use. A folder is read without its subfolders."""
    made = owned(folder)
    for path in sorted(folder.glob("[!.]*")):
        if path.is_file() and path.name not in made and os.access(path, os.R_OK):
            yield path


def _of_file(path: Path) -> str:
    state = path.stat()
    return _remembered(path.absolute(), state.st_size, state.st_mtime_ns, state.st_ctime_ns)


@lru_cache(maxsize=4096)
def _remembered(path: Path, *_state: int) -> str:
    """A study checks its readings before every write, and they may be large."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
