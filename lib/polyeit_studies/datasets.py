"""The public data sets: where they are kept, how to get them and whom to credit."""

import os
import time
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from importlib.metadata import version
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import yaml
from platformdirs import user_cache_path

from polyeit.imaging.readers.limits import naming
from polyeit.numerics.common import InputError

_RETRIES, _LONGEST_WAIT = 3, 90


@dataclass(frozen=True)
class DataSet:
    credit: str
    files: list[str]
    extras: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)
    subfolder: str | None = None


_TABLE = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())
SETS = {name: DataSet(**entry) for name, entry in _TABLE.items()}


class Case(NamedTuple):
    name: str
    path: Path


def data_folder() -> Path:
    return Path(os.environ.get("POLYEIT_DATA") or user_cache_path("polyeit")).expanduser()


def folder_of(name: str) -> Path:
    return data_folder() / (SETS[name].subfolder or name)


def kit4_cases() -> list[Case]:
    """Every datamat_*.mat in the data folder, in order of name."""
    files = sorted(folder_of("kit4").glob("datamat_*.mat"))
    return [Case(file.stem.removeprefix("datamat_"), file) for file in files]


def missing(name: str) -> list[str]:
    return [file for file in SETS[name].files if not any(folder_of(name).glob(file))]


def how_to_get(name: str) -> str:
    if SETS[name].sources:
        return f"run `polyeit fetch {name}`"
    return f"copy its {', '.join(SETS[name].files)} into {folder_of(name).name}/ of the data folder"


def fetch(*names: str) -> None:
    """Download these sets, or all that have a source. One that fails does not stop the others."""
    if unknown := [name for name in names if name not in SETS]:
        raise InputError(f"there is no data set {unknown[0]!r}; choose from {', '.join(SETS)}")
    faults = []
    for name in names or [name for name in SETS if SETS[name].sources]:
        folder = folder_of(name)
        try:
            with naming(f"cannot fetch {name} into {folder}"):
                _fetch(name, folder)
            print(f"{name} is in {folder}\nPlease credit: {SETS[name].credit}", flush=True)
        except InputError as fault:
            faults.append(str(fault))
    if faults:
        raise InputError("\n".join(faults))


def _fetch(name: str, folder: Path) -> None:
    """Add the files that are missing. Each arrives by a rename, so none is seen half written."""
    wanted = SETS[name]
    files = wanted.files + wanted.extras
    if not wanted.sources:
        raise InputError(f"it has no download; {how_to_get(name)}. Source: {wanted.credit}")
    if all((folder / file).is_file() for file in files):
        return
    folder.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(
        dir=folder if folder.is_dir() else folder.parent, prefix="."
    ) as scratch:
        (staged := Path(scratch, "staged")).mkdir()
        for address, checksum in wanted.sources.items():
            for file, content in _members(_download(address, checksum, scratch), files):
                (staged / file).write_bytes(content)
        folder.mkdir(exist_ok=True)
        for path in staged.iterdir():
            if not os.path.lexists(folder / path.name):
                path.rename(folder / path.name)
    if lost := missing(name):
        raise InputError(f"{', '.join(lost)} was not in {' or '.join(wanted.sources)}")


def _download(address: str, checksum: str, scratch: str) -> Path:
    import pooch  # Slow to import, and only this command needs it.

    # Zenodo has refused the default name of requests.
    headers = {"User-Agent": f"polyeit/{version('polyeit')}"}

    def patiently(*arguments: Any) -> None:
        """Pooch retries within seconds, which a server may say is too soon."""
        try:
            pooch.HTTPDownloader(progressbar=True, timeout=60, headers=headers)(*arguments)
        except OSError as fault:
            wait = getattr(getattr(fault, "response", None), "headers", {}).get("Retry-After", "")
            time.sleep(min(int(wait), _LONGEST_WAIT) if wait.isdecimal() else 0)
            raise

    base, file = address.rsplit("/", 1)
    source = pooch.create(scratch, base, registry={file: checksum}, retry_if_failed=_RETRIES)
    try:
        return Path(source.fetch(file, downloader=patiently))
    except OSError as fault:
        raise InputError(f"{address} failed ({fault}); try again, or unpack it by hand") from None
    except ValueError:
        raise InputError(f"{address} arrived with the wrong checksum; try again") from None


def _members(path: Path, files: list[str]) -> Iterator[tuple[str, bytes]]:
    """The wanted files, in whatever folder and case an archive has them."""
    if path.suffix != ".zip":
        yield path.name, path.read_bytes()
        return
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = PureWindowsPath(member.filename).name.lower()  # splits at either slash
            for file in files:
                if fnmatchcase(name, file.lower()) and not member.is_dir():
                    yield name if "*" in file else file, archive.read(member)
