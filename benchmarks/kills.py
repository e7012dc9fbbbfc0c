"""Stop `polyeit` at random moments, and check that nothing complete is lost.

`python -m benchmarks.kills [COUNT]` shares the kills among a single image, a series, the two
offline stages and a study that runs them as notebooks.
Each is a Ctrl-C, a SIGTERM or a SIGKILL. After it, whatever was complete must be
unchanged or wholly replaced, anything else must be hidden or say that it is unfinished, and the
same command must then give what an undisturbed run gives.
"""

import json
import multiprocessing
import os
import shutil
import signal
import sys
import time
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import meshio
import numpy as np
import psutil
import xarray as xr

import polyeit
from polyeit import cli

SMALL = ["conductivity.rings=3", "boundary.splines=4", "electrodes.count=8", "cluster.workers=1"]
FLAGS = [word for setting in SMALL for word in ("--set", setting)]
SIGNALS = (signal.SIGKILL, signal.SIGINT, signal.SIGTERM)
_HIDDEN_FOR_GOOD = (".polyeit-files", ".polyeit-source", ".polyeit-lock", ".zarr.lock")


# Runs are forked from a server that has done the imports, which would take most of their time.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    ["dask.base", "distributed", "polyeit.imaging.batch", "polyeit.imaging.reports.report"]
)


class Job:
    """Work that writes into `out`, timed from the moment that `begun` first holds."""

    out: Path

    def work(self) -> int:
        raise NotImplementedError

    def begun(self) -> bool:
        return True

    def run(self, delay: float | None = None, number: int = signal.SIGKILL) -> tuple[float, str]:
        """The seconds of work, and what it printed. With a delay, it is then signalled."""
        log, ready = self.out.with_name("log"), _PROCESSES.Event()
        process = _PROCESSES.Process(target=self._as_a_command, args=(log, ready))
        process.start()
        while not (ready.is_set() and self.begun()) and process.is_alive():
            time.sleep(0.005)
        began = time.perf_counter()
        process.join(delay)
        if process.is_alive():
            with suppress(psutil.NoSuchProcess):
                _signal(psutil.Process(process.pid), number)
        process.join()
        self.stopped = process.exitcode != 0
        if delay is None and self.stopped:
            raise RuntimeError(f"an undisturbed run failed: {log.read_text()[-1500:]}")
        return time.perf_counter() - began, log.read_text()

    def _as_a_command(self, log: Path, ready: Any) -> None:
        os.setsid()
        os.environ["TMPDIR"] = str(log.parent)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with log.open("w") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
        try:
            ready.set()
            sys.exit(self.work())
        except KeyboardInterrupt:
            sys.exit(1)

    def leftovers(self) -> list[str]:
        paths = [*self.out.rglob(".*"), *self.out.rglob("*.partial")]
        return [
            f"{path.name} is left" for path in paths if not path.name.endswith(_HIDDEN_FOR_GOOD)
        ]


def _command(*arguments: object) -> int:
    sys.argv = ["polyeit", *map(str, arguments), *FLAGS]
    return cli.main()


def _signal(process: psutil.Process, number: int) -> None:
    """Ctrl-C reaches the process group. SIGKILL takes the workers too, as a power cut would."""
    family = process.children(recursive=True) if number == signal.SIGKILL else []
    with suppress(ProcessLookupError, PermissionError):
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    for member in family:
        with suppress(psutil.NoSuchProcess):
            member.kill()


class Imaging(Job):
    """`polyeit reconstruct`, into a folder that holds the result of other readings."""

    def __init__(self, scratch: Path, frames: int) -> None:
        self.out, self._earlier = scratch / "out", scratch / "earlier"
        self.source, self.folder = scratch / "body.npz", self.out / "body"
        write_readings(self.source, frames, 0.2)
        self.run()
        self._old = self._contents()
        self.out.rename(self._earlier)
        write_readings(self.source, frames, 0.6)
        self.prepare()
        self.seconds, _ = self.run()
        self._new = self._contents()

    def work(self) -> int:
        return _command("reconstruct", self.source, "--out", self.out)

    def begun(self) -> bool:
        return (self.folder / ".polyeit-partial").exists()

    def prepare(self) -> None:
        shutil.rmtree(self.out, ignore_errors=True)
        shutil.copytree(self._earlier, self.out)

    def faults(self, finished: bool) -> list[str]:
        found = self._contents()
        differing = [
            [name for name in whole if not _same(found.get(name), whole[name])]
            for whole in ([self._new] if finished else [self._old, self._new])
        ]
        return [f"the result differs in {min(differing, key=len)}"] if all(differing) else []

    def _contents(self) -> dict[str, object]:
        """All that does not vary from run to run."""
        summary = json.loads((self.folder / "summary.json").read_text())
        store = xr.open_zarr(self.folder / "result.zarr", chunks=None)
        return {
            "names": sorted(path.name for path in self.folder.glob("[!.]*")),
            "summary": np.array([summary["misfit"], store.misfit.values.flat[-1], store.complete]),
            "report": "</html>" in (self.folder / "report.html").read_text(),
            "grid": meshio.read(self.folder / "result.vtu").cell_data["conductivity"][0],
            **{p.name: np.loadtxt(p, delimiter=",", skiprows=1) for p in self.folder.glob("*.csv")},
            **{str(name): values.values for name, values in store.items()},
        }


class Offline(Job):
    """One offline stage, as its notebook calls it. Every other time, it was complete before."""

    def __init__(self, scratch: Path, before: str, stage: str) -> None:
        self.out, self._seconds = scratch / "out", []
        self._starts, self._turn = [scratch / "fresh", scratch / "complete"], 0
        self.out.mkdir()
        for start, name in zip(self._starts, (before, stage), strict=True):
            self.stage = name
            self.run()
            shutil.copytree(self.out, start)
        self._right = {path.name: _arrays(path) for path in self.out.glob("*.zarr")}
        for _ in self._starts:
            self._restore()
            self._seconds.append(self.run()[0])

    def work(self) -> int:
        nodes, terms = self.out / "collocation.zarr", self.out / "surrogate.zarr"
        if self.stage == "collocation":
            polyeit.solve_nodes(polyeit.Model("quick", SMALL), out=nodes)
        elif self.stage == "projection":
            polyeit.project(nodes, out=terms)
        return 0

    def prepare(self) -> None:
        self.seconds = self._seconds[self._turn % 2]
        self._restore()

    def _restore(self) -> None:
        self._start, self._turn = self._starts[self._turn % 2], self._turn + 1
        shutil.rmtree(self.out)
        shutil.copytree(self._start, self.out)

    def faults(self, finished: bool) -> list[str]:
        found = []
        for path in (self._starts[1] if finished else self._start).glob("[!.]*"):
            if not (self.out / path.name).exists():
                found.append(f"{path.name} is lost")
            elif path.suffix == ".html" and "</html>" not in (self.out / path.name).read_text():
                found.append(f"{path.name} is cut short")
        for name, right in self._right.items():
            root = self.out / name / "zarr.json"
            if root.exists() and json.loads(root.read_text())["attributes"]["finished"]:
                held = _arrays(self.out / name)
                if not all(_same(held.get(k), right[k]) for k in right):
                    found.append(f"{name} says that it is finished, but differs")
            elif finished or (self._start / name).exists():
                found.append(f"{name} is unfinished")
        return found


class Study(Offline):
    """`polyeit run`, stopped within the notebook of one stage."""

    def work(self) -> int:
        return _command("run", "quick", "--out", self.out, "--until", self.stage)

    def begun(self) -> bool:
        with suppress(FileNotFoundError):
            status = json.loads((self.out / "summary.json").read_text())["status"]
            return status.get(self.stage) == "unfinished"
        return False


def _same(found: Any, right: Any) -> bool:
    """Arrays may differ by rounding."""
    if not isinstance(right, np.ndarray) or np.shape(found) != right.shape:
        return not isinstance(right, np.ndarray) and found == right
    largest = np.abs(np.nan_to_num(right)).max()
    return np.allclose(found, right, rtol=0, atol=1e-9 * largest, equal_nan=True)


def _arrays(store: Path) -> dict[object, np.ndarray]:
    opened = xr.open_zarr(store, chunks=None, consolidated=False)
    return {name: values.values for name, values in opened.items()}


def write_readings(path: Path, frames: int, inclusion: float) -> None:
    """A disk with one inclusion, whose contrast rises and falls over the frames."""
    still, moved = (
        polyeit.simulate(conductivity, overrides=SMALL, mesh="paper")
        for conductivity in (0.3, lambda x, y: np.where(np.hypot(x - 7, y) < 5, inclusion, 0.3))
    )
    share = np.cos(np.arange(frames) / 10)[:, None] ** 2
    voltages = still.voltages + share * (moved.voltages - still.voltages)
    patterns = {"CurrentPattern": still.currents[::8].T, "MeasPattern": still.measures[:8].T}
    np.savez(path, Uel=voltages.T, **patterns)


# Each job, and its share of the kills. A study takes far longer than the others.
JOBS: dict[str, tuple[Callable[[Path], Imaging | Offline], float]] = {
    "single image": (lambda scratch: Imaging(scratch, 1), 0.25),
    "series": (lambda scratch: Imaging(scratch, 600), 0.25),  # three blocks of frames
    "collocation": (lambda scratch: Offline(scratch, "nothing", "collocation"), 0.2),
    "projection": (lambda scratch: Offline(scratch, "collocation", "projection"), 0.25),
    "study": (lambda scratch: Study(scratch, "collocation", "projection"), 0.05),
}


def trial(job: Imaging | Offline, share: float, number: int) -> Iterator[str]:
    """Stop the job after this share of its work, run it again, and yield what is wrong."""
    job.prepare()
    _, said = job.run(share * job.seconds, number)
    stopped = job.stopped
    # Outside a study's kernel, Ctrl-C reaches Dask's workers too, and they print tracebacks.
    if "Traceback" in said and type(job) is not Offline:
        yield f"it printed a traceback: {said[-1500:]}"
    for finished in (False, True):
        try:
            if finished:
                job.run()
            faults = job.faults(finished) + (job.leftovers() if finished else [])
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            faults = [repr(error)]
        yield from (f"after the {'rerun' if finished else 'kill'}, {fault}" for fault in faults)
    job.stopped = stopped


def main() -> int:
    parser = ArgumentParser(prog="python -m benchmarks.kills", description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=200)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, help="(default: all)")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    rng, failed = np.random.default_rng(given.seed), 0
    for name in given.jobs or JOBS:
        make, part = JOBS[name]
        tally: Counter[str] = Counter()
        with TemporaryDirectory(prefix="polyeit-kills-") as scratch:
            job = make(Path(scratch))
            # A run that ends before its signal comes is checked too, but is not counted as a kill.
            while tally["kills"] < round(part * given.count):
                share, number = rng.random(), SIGNALS[tally["kills"] % len(SIGNALS)]
                faults = list(trial(job, share, number))
                tally.update(kills=job.stopped, late=not job.stopped, faults=bool(faults))
                for fault in faults:
                    print(f"{name}, {number.name} at {share:.0%}: {fault}", flush=True)
        failed += tally["faults"]
        print(
            f"{name}: {tally['kills']} kills, {tally['faults']} with a fault; "
            f"{tally['late']} more signals came too late",
            flush=True,
        )
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
