"""Taking a store for one run, without harm to whatever is already in its place."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from glob import escape
from itertools import count
from pathlib import Path

import fsspec

from polyeit.imaging import owned_files
from polyeit.imaging.offline.recipe import Recipe
from polyeit.imaging.offline.writing import WritableStore
from polyeit.imaging.progress import say
from polyeit.numerics.common import InputError

_HALF_WRITTEN = f"*.{'[0-9a-f]' * 32}.partial"


def locked(store: WritableStore) -> AbstractContextManager[None]:
    """Keep other runs out. A URL needs no lock: runs that may share it write the same bytes."""
    if isinstance(store.location, Path):
        return owned_files.locked(store.location, beside=True)
    return nullcontext()


@contextmanager
def claimed(store: WritableStore, recipe: Recipe) -> Iterator[None]:
    """Hold a store for this recipe."""
    with locked(store):
        if not _vacant(store) and (found := _owner(store)).fingerprint != recipe.fingerprint:
            _set_aside(store, found, recipe)
        if isinstance(store.location, Path) and not store.location.exists():
            _bring_back(store.location, store.content, recipe)
        if _vacant(store):
            store.create(recipe)
        _sweep(store)
        yield
        _sweep(store)


def _sweep(store: WritableStore) -> None:
    """Delete the half-written chunks that killed processes left."""
    if isinstance(store.location, Path):
        for unfinished in store.location.rglob(_HALF_WRITTEN):
            unfinished.unlink(missing_ok=True)


def _vacant(store: WritableStore) -> bool:
    """Whether nothing is there, or only the first file of a store, half written."""
    try:
        if isinstance(store.location, Path):
            names = list(store.location.iterdir())
        else:
            files, path = fsspec.url_to_fs(store.location)
            names = files.ls(path, detail=False, refresh=True)
    except FileNotFoundError:
        return True
    except NotADirectoryError:
        return False
    except Exception as error:
        raise InputError(f"Cannot reach {store}: {error}") from error
    return all(Path(name).match(_HALF_WRITTEN) for name in names)


def _owner(store: WritableStore) -> Recipe:
    try:
        return store.recipe()
    except InputError as error:
        raise InputError(f"{error} It was left alone: move it, or use another folder.") from error


def _set_aside(store: WritableStore, found: Recipe, wanted: Recipe) -> None:
    cause = f"{store} was made with other settings ({wanted.differences(found)})."
    if not isinstance(store.location, Path):
        raise InputError(f"{cause} Delete it, or give another place as cluster.store or out.")
    names = (_aside(store.location, found, copy) for copy in count())
    kept = store.location.rename(next(name for name in names if not name.exists()))
    say(f"{cause} It is kept as {kept.name}, which you may delete.")


def _bring_back(path: Path, content: str, recipe: Recipe) -> None:
    for earlier in sorted(
        path.parent.glob(f"{escape(path.stem)}-{'[0-9a-f]' * 8}{escape(path.suffix)}")
    ):
        with suppress(InputError):
            if WritableStore(earlier, content).recipe().fingerprint == recipe.fingerprint:
                earlier.rename(path)
                say(f"{earlier} was made with these settings, and is {path.name} again.")
                return


def _aside(path: Path, recipe: Recipe, copy: int = 0) -> Path:
    return path.with_stem(f"{path.stem}-{recipe.fingerprint[:8]}" + (f"-{copy}" if copy else ""))
