"""Where tasks run: on an existing Dask scheduler, on local Dask workers, or on threads."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import metadata
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any

from polyeit.imaging.offline.locking import Say
from polyeit.imaging.progress import progress
from polyeit.imaging.settings.offline import ClusterOptions
from polyeit.numerics.common import InputError

if TYPE_CHECKING:
    from distributed import Client, Future

Task = Callable[[Any], Any]

_PATIENCE = 10
"""Seconds to wait for a scheduler to answer."""

_GRACE = 60
"""Seconds to wait for another worker once the last has gone. Restarting one takes a few."""

_MOST_THREADS = 8

_ADVICE = "To make it quicker, give it more workers or fewer cells. It resumes if it is stopped."

_LOCAL_CONFIG = {
    "distributed.worker.profile.enabled": False,
    # Dask's default returns every large array to the system, and faulting it back in is slow.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 256_000_000,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32_000_000,
}


@dataclass
class Workers:
    """Runs tasks, which must be safe to repeat, behind a progress bar."""

    options: ClusterOptions
    say: Say
    warn: Say
    _started: bool = field(default=False, init=False)

    def compute(
        self, task: Task, items: Sequence[Any], title: str, costs: Sequence[float] = ()
    ) -> Iterator[Any]:
        """Yield task(item) in order, from Dask. Relative `costs` keep the time left honest."""
        from distributed import KilledWorker

        costs = costs or [1] * len(items)
        with progress(None, sum(costs), title, _ADVICE) as bar, self._client(len(items)) as client:
            futures = [
                client.submit(task, item, pure=False, priority=-rank)
                for rank, item in enumerate(items)
            ]
            try:
                for cost in costs:
                    yield self._result(client, futures.pop(0))
                    bar.update(cost)
            except KilledWorker as error:
                raise RuntimeError(
                    "Workers died again and again on one chunk, most likely for want of memory. "
                    "Run the same command with fewer workers; finished chunks are kept."
                ) from error
            except CancelledError as error:
                raise RuntimeError(
                    "The Dask scheduler went away or cancelled the work. Run the same command "
                    "again; finished chunks are kept."
                ) from error

    def stream(self, task: Task, items: Sequence[Any], title: str) -> Iterator[Any]:
        """`compute` for tasks that mostly read and write: locally, threads do them sooner.

        Threads also stand in for a scheduler with no workers, whose last ones may have gone.
        """
        if self.options.address:
            with self._connect(self.options.address) as client:
                staffed = bool(client.nthreads())
            if staffed:
                yield from self.compute(task, items, title)
                return
        with threads(self.options.workers) as pool:
            yield from progress(pool.map(task, items), len(items), title)

    def _result(self, client: "Client", future: "Future") -> Any:
        while True:
            try:
                return future.result(timeout=_PATIENCE / 2)
            except TimeoutError:
                if future.status == "error":
                    return future.result()
            self._require_worker(client)

    def _require_worker(self, client: "Client") -> None:
        """Dask itself would keep the tasks for ever, for workers that may never come."""
        if client.nthreads():
            return
        self.say(f"The scheduler's last worker has gone; waiting {_GRACE} s for another.")
        deadline = monotonic() + _GRACE
        while not client.nthreads():
            if monotonic() > deadline:
                raise RuntimeError(
                    "The scheduler has lost all its workers; batch jobs may have reached their "
                    "time limit. Start workers and run the same command again; finished chunks "
                    "are kept."
                )
            sleep(0.2)

    def _connect(self, address: str) -> "Client":
        from distributed import Client

        try:
            return Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Start one with "
                "`dask scheduler`, or unset cluster.address to work on this machine."
            ) from error

    @contextmanager
    def _client(self, tasks: int) -> Iterator["Client"]:
        # Dask is slow to import, which a run with nothing to solve is spared.
        import dask
        from distributed import Client, LocalCluster

        if address := self.options.address:
            with self._connect(address) as client:
                if self._started:
                    self._require_worker(client)
                else:
                    if not client.nthreads():
                        self.say("The scheduler has no workers yet; waiting for the first.")
                        client.wait_for_workers(1)
                    self._compare_versions(client)
                    self._started = True
                yield client
            return
        with (
            dask.config.set(_LOCAL_CONFIG),
            LocalCluster(
                n_workers=min(self.options.workers or _cores(), tasks),
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                # Without both of these, an HTTP server listens on port 8787.
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client

    def _compare_versions(self, client: "Client") -> None:
        def installed() -> str | None:
            """Nested, so that it reaches a worker by value and runs there without polyeit."""
            return next((found.version for found in metadata.distributions(name="polyeit")), None)

        versions, ours = client.run(installed), metadata.version("polyeit")
        for worker, version in versions.items():
            if version is None:
                raise InputError(f"The worker {worker} has no polyeit. Install {ours} there.")
        if others := sorted(set(versions.values()) - {ours}):
            self.warn(
                f"This is polyeit {ours}, but some workers have {' and '.join(others)}. "
                "Install the same version on every worker."
            )


@contextmanager
def threads(count: int | None) -> Iterator[ThreadPoolExecutor]:
    """A pool, by default of one thread a core, that drops its queue on an error or Ctrl-C."""
    pool = ThreadPoolExecutor(min(count or _cores(), _MOST_THREADS))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
