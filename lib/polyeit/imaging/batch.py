"""`polyeit reconstruct`: image the files, one on each core, and let none stop the others."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from threading import Thread
from typing import Any, NamedTuple

import psutil

from polyeit.imaging.api import Reconstructor, source_of
from polyeit.imaging.machine import cores
from polyeit.imaging.owned_files import tidy
from polyeit.imaging.pipeline import check_samples
from polyeit.imaging.progress import say
from polyeit.imaging.readers.read import split_selector
from polyeit.imaging.reports.comparison import write_comparison
from polyeit.imaging.result_folder import FILES, REPORT, folder_for
from polyeit.imaging.settings.keys import Settings
from polyeit.numerics.common import InputError

# Memory that is set aside for each process: more than one image usually takes.
_PLANE_BYTES, _SOLID_BYTES = 1e9, 3e9


class Method(NamedTuple):
    """The arguments of a Reconstructor, which a worker can be sent."""

    params: str | None
    overrides: tuple[str, ...]
    surrogate: str | None
    reference: Path | None


def reconstruct_files(files: Sequence[Path], out: Path, method: Method, samples: int) -> int:
    """The exit status: 2 if any file was at fault."""
    check_samples(samples)
    _loaded.cache_clear()
    settings, status = _loaded(method).settings, 0
    jobs, series = _folders(files, out, settings), []
    outcomes = _spread(partial(_image, method, samples), jobs, _workers(settings, len(jobs)))
    for found, (folder, file) in zip(outcomes, jobs.items(), strict=True):
        if isinstance(found, InputError):
            say(f"polyeit: {found}", problem=True)
            status = 2
            continue
        for note in found["notes"]:
            say(f"{file.name}: {note}")
        for warning in found["warnings"]:
            say(f"warning: {file.name}: {warning}", problem=True)
        say(f"{file.name}: misfit {found['misfit']:.2%}; see {folder / REPORT}")
        series += [folder] * (found["frames"] > 1)
    if page := write_comparison(out, series):
        say(f"The recordings are compared in {page}")
    return status


@cache
def _loaded(method: Method) -> Reconstructor:
    """Once in each process; a forked worker inherits it."""
    return Reconstructor(**method._asdict())


def _image(method: Method, samples: int, file: Path, folder: Path) -> dict[str, Any] | InputError:
    try:
        return _loaded(method)(file, samples=samples, out=folder).attrs
    except InputError as fault:
        return InputError(str(fault))


def _folders(files: Sequence[Path], out: Path, settings: Settings) -> dict[Path, Path]:
    """The file for each folder, which is named by its stem unless another file has that."""
    taken: dict[Path, str] = {}
    jobs = {}
    for file in files:
        path, variable = split_selector(file)
        name = path.resolve().name if path.is_dir() else path.stem
        _, origin = source_of(file, settings)
        folder = folder_for(out, f"{name}-{variable}" if variable else name, origin, taken)
        taken[folder], jobs[folder] = origin, file
    return jobs


def _workers(settings: Settings, files: int) -> int:
    each = _SOLID_BYTES if settings.is_solid else _PLANE_BYTES
    return min(files, cores(), int(psutil.virtual_memory().available / each))


def _spread(image: partial[Any], jobs: dict[Path, Path], workers: int) -> Iterator[Any]:
    """The outcomes, in the files' order."""
    if workers < 2:
        yield from map(image, jobs.values(), jobs)
        return
    # Forking saves each worker the imports, but is not safe on macOS.
    start = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, start, _end_with_parent)
    try:
        yield from pool.map(image, jobs.values(), jobs)
    except BrokenExecutor:
        raise OSError(
            "a worker was stopped, perhaps for want of memory; give fewer files"
        ) from None
    finally:
        # After an interrupt or an error, the pool would wait for the files in hand.
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown(cancel_futures=True)
        for folder in jobs:
            tidy(folder, FILES)


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends them
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    Thread(target=watch, daemon=True).start()
