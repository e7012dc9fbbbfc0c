"""Where tasks run: in this process, on local Dask workers, or on an existing Dask scheduler."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from importlib import metadata
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any

from polyeit.imaging.machine import cores
from polyeit.imaging.progress import progress, say
from polyeit.imaging.settings.offline import ClusterOptions
from polyeit.numerics.common import InputError

if TYPE_CHECKING:
    from distributed import Client, Future

Function = Callable[[Any], Any]

_PATIENCE = 10
"""Seconds to wait for a scheduler to answer."""

_GRACE = 60
"""Seconds to wait for another worker once the last has gone. Restarting one takes a few."""

_MOST_THREADS = 8

_LOCAL_CONFIG = {
    "distributed.worker.profile.enabled": False,
    # Dask's default returns every large array to the system, and faulting it back in is slow.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 256_000_000,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32_000_000,
}


class Workers(ExitStack):
    """Runs rounds of tasks, which must be safe to repeat. Dask starts at the first, if at all."""

    def __init__(self, options: ClusterOptions) -> None:
        super().__init__()
        self.options = options
        self.warnings: list[str] = []
        self._client: Client | None = None

    def run(self, function: Function, items: Sequence[Any], costs: Sequence[float]) -> None:
        """Call the function on every item. Relative `costs` keep the time left honest."""
        on_dask = items and (self.options.workers or self.options.address)
        with progress(None, sum(costs), "Collocation") as bar:
            done = self._on_dask(function, items) if on_dask else map(function, items)
            for _, cost in zip(done, costs, strict=True):
                bar.update(cost)

    def _on_dask(self, function: Function, items: Sequence[Any]) -> Iterator[Any]:
        # Dask is slow to import, which a run with nothing to solve is spared.
        from distributed import KilledWorker

        address = self.options.address
        client = self._client = self._client or (
            self._connect(address) if address else self._start()
        )
        futures = [
            client.submit(function, item, pure=False, priority=-rank)
            for rank, item in enumerate(items)
        ]
        try:
            if address:
                # An adaptive cluster starts workers only once it has tasks.
                self._await_workers(client)
            for future in futures:
                yield self._result(client, future)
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
        say(f"The scheduler's last worker has gone; waiting {_GRACE} s for another.")
        deadline = monotonic() + _GRACE
        while not client.nthreads():
            if monotonic() > deadline:
                raise RuntimeError(
                    "The scheduler has lost all its workers; batch jobs may have reached their "
                    "time limit. Start workers and run the same command again; finished chunks "
                    "are kept."
                )
            sleep(0.2)

    def _await_workers(self, client: "Client") -> None:
        if not client.nthreads():
            say("The scheduler has no workers yet; waiting for the first.")
            client.wait_for_workers(1)
        # A library's function is sent by name. One of ours would go as this Python's bytecode.
        for worker, found in client.run(metadata.version, "polyeit", on_error="return").items():
            self._compare_version(f"The worker {worker}", found)

    def _connect(self, address: str) -> "Client":
        from distributed import Client

        try:
            client = self.enter_context(Client(address, timeout=_PATIENCE, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Start one with "
                "`dask scheduler`, or unset cluster.address to work on this machine."
            ) from error
        try:
            found = client.run_on_scheduler(metadata.version, "polyeit")
        except ImportError as error:
            found = error
        self._compare_version("The scheduler", found)
        return client

    def _compare_version(self, process: str, found: str | Exception) -> None:
        ours = metadata.version("polyeit")
        if isinstance(found, Exception):
            raise InputError(f"{process} has no polyeit. Install {ours} there.")
        warning = f"This is polyeit {ours}, but part of the cluster has {found}. Install the same."
        if found != ours and warning not in self.warnings:
            self.warnings.append(warning)
            say(f"warning: {warning}", problem=True)

    def _start(self) -> "Client":
        import dask
        from distributed import Client, LocalCluster

        self.enter_context(dask.config.set(_LOCAL_CONFIG))
        cluster = LocalCluster(
            n_workers=self.options.workers,
            threads_per_worker=1,
            memory_limit=0,
            host="127.0.0.1",
            # Without both of these, an HTTP server listens on port 8787.
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
        return self.enter_context(Client(self.enter_context(cluster), set_as_default=False))


def on_threads(function: Function, items: Sequence[Any], title: str = "Loading") -> Iterator[Any]:
    """`map` for work that mostly reads and writes. It drops its queue on an error or Ctrl-C."""
    pool = ThreadPoolExecutor(min(cores(), _MOST_THREADS))
    try:
        yield from progress(pool.map(function, items), len(items), title)
    finally:
        pool.shutdown(cancel_futures=True)
