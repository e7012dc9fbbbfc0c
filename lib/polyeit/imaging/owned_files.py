"""Writing into a folder that may hold the user's own files.

A hidden list in each folder names the entries that polyeit made, each after its checksum. An entry
that is not listed is never touched. One that differs from its checksum has been changed by the
user, so it is set aside and not deleted.
"""

import errno
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from polyeit.imaging.progress import say
from polyeit.numerics.common import InputError

_LIST = ".polyeit-files"
_LOCK = ".polyeit-lock"
_PARTIAL, _READY, _EARLIER = ".polyeit-partial", ".polyeit-ready", ".earlier"
_OTHER_WORK = ".other-work"  # marks new entries whose forerunners are to be set aside
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)

CHANGED = "edited, or from an earlier release"
OTHER_SETTINGS = "made with other settings or inputs"


class DiskFull(OSError):
    def __str__(self) -> str:
        return (
            f"cannot write {self.filename}: {self.strerror}. Make room and run the same command "
            "again; whatever was complete there is still whole"
        )


def refuse_foreign(folder: Path, *names: str) -> None:
    """Raise InputError if one of these entries exists and polyeit did not make it."""
    listed = owned(folder)
    for name in names:
        if os.path.lexists(folder / name) and name not in listed:
            raise InputError(
                f"{folder / name} is in the way and polyeit did not write it; "
                "move it, or choose another --out"
            )


def write_owned(path: Path, content: str | bytes) -> None:
    """Claim a file and replace it in one step, so that no reader meets half of it."""
    folder, name = path.parent, path.name
    refuse_foreign(folder, name)
    with _naming_full_disk(path):
        _make(folder)
        with _staged(path) as partial:
            partial.write_bytes(
                content.encode(errors="replace") if isinstance(content, str) else content
            )
            set_aside(folder, changed([path]), CHANGED)
            _claim(folder, {name: partial})
        _settle(folder, [name])


@contextmanager
def _staged(path: Path) -> Iterator[Path]:
    """Yield a hidden file to write, which then takes this one's place."""
    for left in path.parent.glob(".polyeit-*-*"):
        process = left.name.split("-")[1]
        if process.isdecimal() and not psutil.pid_exists(int(process)):
            left.unlink(missing_ok=True)  # half written by a run that was killed
    partial = path.with_name(f".polyeit-{os.getpid()}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def replacing(
    folder: Path, names: Sequence[str], repeats: Callable[[Path], bool] = lambda _: True
) -> Iterator[Path]:
    """Yield a hidden folder. Once it is filled, its entries replace all of these names together.

    Until then the earlier entries are untouched, whatever stops the run. The exchange is a few
    renames, which never mix old and new entries. The last name leaves first and arrives last.

    The earlier entries are set aside together if any has been changed, or unless `repeats` finds
    that the hidden folder holds the same work done again.
    """
    refuse_foreign(folder, *names)
    new, partial = not folder.exists(), folder / _PARTIAL
    with _naming_full_disk(folder), locked(folder):
        try:
            _complete_exchange(folder, names)
            (partial / _EARLIER).mkdir(parents=True)
            yield partial
            refuse_foreign(folder, *names)
            if not repeats(partial):
                (partial / _OTHER_WORK).touch()
            _claim(folder, {name: partial / name for name in names if (partial / name).exists()})
            partial.rename(folder / _READY)
            _complete_exchange(folder, names)
        except BaseException:
            _complete_exchange(folder, names)
            if new and {path.name for path in folder.iterdir()} <= {_LOCK}:
                shutil.rmtree(folder, ignore_errors=True)
            raise


def tidy(folder: Path, names: Sequence[str]) -> None:
    """Clear up after a `replacing` whose process was ended, unless another run is there now."""
    if (folder / _PARTIAL).exists() or (folder / _READY).exists():
        with suppress(InputError, OSError), locked(folder):
            _complete_exchange(folder, names)


def latest(folder: Path, name: str) -> Path:
    """Where the newest complete version of an entry is, even if a kill cut its exchange short."""
    return folder / _READY / name if (folder / _READY / name).exists() else folder / name


def _complete_exchange(folder: Path, names: Sequence[str]) -> None:
    """Move finished entries into place and delete unfinished ones. It is safe to repeat."""
    partial, ready = folder / _PARTIAL, folder / _READY
    if (earlier := ready / _EARLIER).exists():
        for name in reversed(names):
            if os.path.lexists(folder / name):
                (folder / name).rename(earlier / name)
        shown = sorted(earlier.glob("[!.]*"))
        edited = [path for path in shown if not _matches(path, folder)]
        if edited or (shown and (ready / _OTHER_WORK).exists()):
            place = earlier.rename(_vacant_place(folder))
            _announce(
                [p.name for p in edited or shown], CHANGED if edited else OTHER_SETTINGS, place
            )
        else:
            earlier.rename(partial)
    if ready.exists():
        for name in names:
            if (ready / name).exists():
                (ready / name).rename(folder / name)
        _settle(folder, names)
    for left in (ready, partial):
        shutil.rmtree(left, ignore_errors=True)


@contextmanager
def _naming_full_disk(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise DiskFull(error.errno, os.strerror(error.errno), str(path)) from None


def owned(folder: Path) -> list[str]:
    """The entries of this folder that polyeit made."""
    return sorted({name for name, _ in _listed(folder)})


def changed(paths: Iterable[Path]) -> list[Path]:
    """Those of these entries that exist, and are not known to be as polyeit wrote them."""
    return [path for path in paths if os.path.lexists(path) and not _matches(path, path.parent)]


def set_aside(folder: Path, paths: Sequence[Path], cause: str) -> None:
    """Move these entries, from any depth, into one new subfolder of `folder`, and say where."""
    if not (present := [path for path in paths if os.path.lexists(path)]):
        return
    place, names = _vacant_place(folder), [path.relative_to(folder) for path in present]
    with _naming_full_disk(place):
        for path, name in zip(present, names, strict=True):
            (place / name).parent.mkdir(parents=True, exist_ok=True)
            path.rename(place / name)
    _announce([str(name) for name in names], cause, place)
    _release(present)


def discard(folder: Path, paths: Sequence[Path]) -> None:
    """Delete these entries of polyeit's. Any that was changed is set aside in `folder` instead."""
    set_aside(folder, changed(paths), CHANGED)
    for path in paths:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
    _release(paths)


def _vacant_place(folder: Path) -> Path:
    places = (folder / f"earlier-{number}" for number in count(1))
    return next(place for place in places if not os.path.lexists(place))


def _announce(names: Sequence[str], cause: str, place: Path) -> None:
    shown = [name for name in names if not Path(name).name.startswith(".")] or names
    listed = ", ".join(shown[:3]) + (f" and {len(shown) - 3} more" if shown[3:] else "")
    say(f"Set aside in {place}, as {cause}: {listed}.")


def _release(gone: Sequence[Path]) -> None:
    """Take these entries off their lists, and delete the folders that hold nothing else."""
    for folder in sorted({path.parent for path in gone}, reverse=True):  # subfolders come first
        _settle(folder, [path.name for path in gone if path.parent == folder])
        if folder.is_dir() and {path.name for path in folder.iterdir()} <= {_LIST, _LOCK}:
            shutil.rmtree(folder)


def _listed(folder: Path) -> list[tuple[str, str]]:
    """Names with their checksums, oldest first. Earlier releases listed no checksum."""
    entries, listing = [], folder / _LIST
    for line in listing.read_text().splitlines() if listing.is_file() else ():
        checksum, quote, rest = line.partition('"')
        with suppress(ValueError):  # a full disk may have cut the line short
            entries.append((json.loads(quote + rest), checksum.strip()))
    return entries


def _lines(entries: Iterable[tuple[str, str]]) -> str:
    return "".join(f"\n{checksum} {json.dumps(name)}" for name, checksum in entries)


def _claim(folder: Path, new: dict[str, Path]) -> None:
    """List what is about to take these names. Until `_settle`, the old checksums hold too."""
    lines = _lines((name, _checksum(path)) for name, path in new.items())
    with (folder / _LIST).open("a") as listing:
        listing.write(lines)


def _settle(folder: Path, names: Sequence[str]) -> None:
    """List each of these entries with only its newest checksum, or not at all if it is gone."""
    entries = _listed(folder)
    kept = [(name, checksum) for name, checksum in entries if name not in names]
    newest = dict(entries)
    kept += [(n, newest[n]) for n in names if n in newest and os.path.lexists(folder / n)]
    # The longer list is still true, so a full disk is no reason to stop.
    with suppress(OSError), _staged(folder / _LIST) as partial:
        partial.write_text(_lines(kept))


def _matches(path: Path, folder: Path) -> bool:
    """Whether this entry has a checksum that the folder's list gives for its name."""
    try:
        return (path.name, _checksum(path)) in _listed(folder)
    except OSError:
        return False


def _checksum(entry: Path) -> str:
    """Of a file's bytes, or of the names and bytes of all that a folder holds."""
    digest = hashlib.sha256()
    for path in (entry, *sorted(entry.rglob("*"))) if not entry.is_symlink() else ():
        digest.update(os.fsencode(path.relative_to(entry)) + b"\0")
        if path.is_file():
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:32]


@contextmanager
def locked(folder: Path, *, beside: bool = False) -> Iterator[None]:
    """Keep other runs out of the folder. The system lifts the lock if this process dies.

    beside: put the lock next to the folder, which then need not exist and may be renamed.
    """
    path = folder.with_name(f".{folder.name}.lock") if beside else folder / _LOCK
    _make(path.parent)
    try:
        lock = FileLock(path).acquire(blocking=False)
    except Timeout:
        remedy = "wait for it" if beside else "wait for it, or choose another --out"
        raise InputError(f"another polyeit run is using {folder}; {remedy}") from None
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise
        if error.errno in _NO_LOCKS:
            raise InputError(
                f"cannot lock {folder}: {error.strerror}; choose a folder on a disk that has locks"
            ) from None
        raise InputError(f"cannot write to {path.parent}: {error.strerror}") from None
    with lock:
        yield


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
