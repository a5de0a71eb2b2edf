"""The same tasks as on local workers, sent to a Dask cluster."""

import logging
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hazardmap.errors import HazardmapError, InputError
from hazardmap.phrases import listed
from hazardmap.runtime.digest import code_digest
from hazardmap.runtime.workers import Item, Progress, Result, Workers, pack, run_packed

_CONNECT_S = 5
_WAIT_FOR_WORKERS_S = 30
_ONE_AT_A_TIME = threading.Lock()


class ClusterWorkers(Workers):
    """Workers behind a `dask.distributed` scheduler, which see the same files as we do."""

    def __init__(self, address: str, progress: Progress | None = None) -> None:
        with ExitStack() as stack:
            self._address, self._client = address, _connect(address, stack)
            stack.callback(self._client.close)
            try:
                self._wait_for_a_worker()
            except TimeoutError:
                remedy = f"Start some with: dask worker {address}"
                raise InputError(address, "The scheduler has no workers", remedy) from None
            self._opened = stack.pop_all()
        super().__init__(sum(self._client.nthreads().values()), progress)

    def require_shared(self, *folders: Path) -> None:
        """Refuse workers that run other code than we do, or do not see these folders."""
        digests = self._client.run(code_digest, on_error="return")
        if others := [worker for worker, digest in digests.items() if digest != code_digest()]:
            cause = f"hazardmap or its libraries are missing or differ on {listed(others)}"
            raise InputError(self._address, cause, "Install the same versions on every machine")
        for folder in folders:
            seen = self._client.run(os.path.isdir, folder)
            if blind := [worker for worker, sees in seen.items() if not sees]:
                remedy = "Put --out and HAZARDMAP_CACHE_DIR on a file system that all share"
                raise InputError(folder, f"This folder is not there for {listed(blind)}", remedy)

    def on_threads(
        self, task: Callable[[Item], Result], items: Sequence[Item], label: str | None = None
    ) -> Iterator[Result]:
        return self._on_cluster(run_packed, task, items, label)

    def on_processes(
        self, task: Callable[[Item], Result], items: Sequence[Item], label: str | None = None
    ) -> Iterator[Result]:
        return self._on_cluster(_run_alone, task, items, label)

    def close(self) -> None:
        self._opened.close()

    def _on_cluster(
        self,
        runner: Callable[..., object],
        task: Callable[[Item], Result],
        items: Sequence[Item],
        label: str | None,
    ) -> Iterator[Result]:
        # Submitted, not scattered: the scheduler can then make it again if a worker dies.
        packed = self._client.submit(_pair, *pack(task), pure=False)

        def submit(item: Item) -> Any:
            return self._client.submit(runner, packed, item, pure=False)

        yield from self._in_order(submit, items, label)

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        try:
            while True:
                try:
                    return future.result(timeout=_CONNECT_S)
                except TimeoutError:
                    if future.status == "error":
                        raise
                    self._wait_for_a_worker()
        except KilledWorker as error:
            raise HazardmapError(
                "One task killed several cluster workers in a row. Give the workers more memory."
            ) from error
        except (TimeoutError, ConnectionError, CancelledError, CommClosedError) as error:
            raise HazardmapError(
                f"{self._address}: The cluster lost its scheduler or all its workers. Start them "
                "and run again; finished work is kept in the cache."
            ) from error

    def _wait_for_a_worker(self) -> None:
        self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_S)


def _connect(address: str, stack: ExitStack) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler", "Dask is not installed", "Install hazardmap with its [cluster] extra"
        ) from None
    logger = logging.getLogger("distributed")
    stack.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.ERROR)
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            address,
            f"No Dask scheduler answers at this address ({error})",
            "Give the address that `dask scheduler` prints, or leave out --scheduler",
        ) from None


def _pair(name: str, payload: bytes) -> tuple[str, bytes]:
    return name, payload


def _run_alone(packed: tuple[str, bytes], item: object) -> object:
    """Ipopt crashes in parallel threads, so a worker process runs one such task at a time."""
    with _ONE_AT_A_TIME:
        return run_packed(packed, item)
