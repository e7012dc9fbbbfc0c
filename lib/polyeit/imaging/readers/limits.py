"""Limits on input, set well above real use, and the guards that enforce them."""

import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from polyeit.numerics.common import InputError, WrongElectrodeCount

ELECTRODES = range(8, 65)
SMALLEST_FRAME = 20
MAX_READINGS = 25_000
MAX_FRAMES = 1_000_000
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 2_000_000
MAX_STREAMED_BYTES = 2_000_000_000
MAX_LOADED_BYTES = 250_000_000
MAX_VARIABLES = 100_000
MAX_HELD_VALUES = 4_000_000  # larger tables are streamed, so cannot hold one frame a column


def within(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(f"it is past the limit of {limit:,} {what}")


def check_file(path: Path, limit: int) -> None:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("expected a file, not a folder, pipe or device")
    within(status.st_size, limit, "bytes")


def first_bytes(path: Path) -> bytes:
    """Enough to tell a file's format."""
    with path.open("rb") as file:
        return file.read(1024)


def check_electrodes(count: int, expected: int | None) -> None:
    if expected not in (None, count):
        raise WrongElectrodeCount(f"it has {count} electrodes, but electrodes.count is {expected}")
    if count not in ELECTRODES:
        raise InputError(f"it has {count} electrodes; expected {ELECTRODES[0]} to {ELECTRODES[-1]}")


@contextmanager
def naming(source: Path | str) -> Iterator[None]:
    """Start the message of every fault with the file that has it."""
    try:
        yield
    except (InputError, OSError) as fault:
        kind = type(fault) if isinstance(fault, InputError) else InputError
        raise kind(f"{source}: {getattr(fault, 'strerror', None) or fault}") from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Blame the file for whatever a parser raises: damage surfaces as any kind of exception."""
    try:
        yield
    except InputError:
        raise
    except Exception as fault:
        raise InputError(f"it is damaged, cut short or not {kind} ({fault!s:.200})") from fault


def check_archive(path: Path) -> None:
    check_file(path, MAX_LOADED_BYTES)
    with parsing("an npz or xlsx file"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        within(len(members), MAX_VARIABLES, "members")
        within(sum(member.file_size for member in members), MAX_LOADED_BYTES, "bytes unpacked")
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in members):
            raise ValueError("unusual compression")  # which zipfile would unpack without bound
