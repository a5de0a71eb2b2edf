"""Run one task over many items: on local threads, on local processes, or on a Dask cluster."""

import ctypes
import os
import pickle
import signal
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from hazardmap.errors import HazardmapError
from hazardmap.runtime.interpreter import executable_is_python

Item = TypeVar("Item")
Result = TypeVar("Result")
# The workers already fill the cores; BLAS threads on top of them only contend.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Left to itself, glibc keeps ever larger freed arrays, and a worker grows by hundreds of MB.
_LEAN_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2 << 20), "MALLOC_TRIM_THRESHOLD_": str(8 << 20)}
_TASKS_KEPT = 4
_unpacked = threading.local()


class Progress:
    """Reports nothing. Subclasses show what they are told."""

    def say(self, text: str) -> None:
        """A line about what happens next."""

    @contextmanager
    def step(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """A step of `total` units, or of unknown length. Call the yielded function to advance."""
        yield lambda done: None


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """Local workers. Results come in the order of the items, and only a few wait in memory.

    A task is any picklable callable. It stays alive between items, so it may keep a solver
    model or, per thread, an open file. Its results must not depend on what it saw before.
    """

    def __init__(self, count: int | None = None, progress: Progress | None = None) -> None:
        self.count = count or available_cores()
        self.progress = progress or Progress()
        self._pool: Any = None

    def on_threads(
        self, task: Callable[[Item], Result], items: Sequence[Item], label: str | None = None
    ) -> Iterator[Result]:
        """For work that releases the GIL, such as raster blocks."""
        if self.count == 1 or len(items) <= 1:
            yield from self._tracked(map(task, items), len(items), label)
            return
        pool = ThreadPoolExecutor(self.count)
        try:
            yield from self._in_order(lambda item: pool.submit(task, item), items, label)
        finally:
            pool.shutdown(cancel_futures=True)

    def on_processes(
        self, task: Callable[[Item], Result], items: Sequence[Item], label: str | None = None
    ) -> Iterator[Result]:
        """For work that holds the GIL or is not thread-safe, such as batches of outages.

        Inside a program that embeds Python, the items are worked through here, one by one.
        """
        if self.count == 1 or len(items) <= 1 or not executable_is_python():
            yield from self._tracked(map(task, items), len(items), label)
            return
        # loky, unlike multiprocessing, does not import the caller's script in each worker.
        import loky

        _give_back_free_memory()
        if self._pool is None:
            self._pool = loky.ProcessPoolExecutor(
                self.count,
                initializer=_follow_parent,
                initargs=(os.getpid(),),
                env=_ONE_THREAD | _LEAN_HEAP,
            )
        submit = partial(self._pool.submit, _run_and_free, pack(task))
        try:
            yield from self._in_order(submit, items, label)
        except loky.BrokenProcessPool as error:
            self.close()
            raise HazardmapError(
                "A worker process died, most likely for lack of memory. "
                "Run again with fewer --workers; finished outages are kept in the cache."
            ) from error

    def close(self) -> None:
        """Stop the workers at once, busy or not."""
        if self._pool is not None:
            pool, self._pool = self._pool, None
            pool.shutdown(kill_workers=True)

    def _in_order(
        self, submit: Callable[[Item], Any], items: Sequence[Item], label: str | None
    ) -> Iterator[Any]:
        def results() -> Iterator[Any]:
            waiting: deque[Any] = deque()
            for item in items:
                waiting.append(submit(item))
                if len(waiting) >= 3 * self.count:
                    yield self._result(waiting.popleft())
            while waiting:
                yield self._result(waiting.popleft())

        return self._tracked(results(), len(items), label)

    def _result(self, future: Any) -> Any:
        return future.result()

    def _tracked(
        self, results: Iterator[Result], total: int, label: str | None
    ) -> Iterator[Result]:
        if label is None:
            yield from results
            return
        with self.progress.step(label, total) as advance:
            for result in results:
                advance(1)
                yield result


def pack(task: Callable[..., object]) -> tuple[str, bytes]:
    """A task under a name of its own, ready to be sent to our own workers."""
    return uuid.uuid4().hex, pickle.dumps(task, protocol=pickle.HIGHEST_PROTOCOL)


def run_packed(packed: tuple[str, bytes], item: object) -> object:
    """Run a packed task in a worker, unpacking it only the first time."""
    name, payload = packed
    tasks: dict[str, Callable[[object], object]] = vars(_unpacked).setdefault("tasks", {})
    if name not in tasks:
        if len(tasks) >= _TASKS_KEPT:
            del tasks[next(iter(tasks))]
        tasks[name] = pickle.loads(payload)
    return tasks[name](item)


def _run_and_free(packed: tuple[str, bytes], item: object) -> object:
    result = run_packed(packed, item)
    _give_back_free_memory()
    return result


def _give_back_free_memory() -> None:
    """glibc keeps what was freed, hundreds of MB, which our other processes now need."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        _wait_for_end(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end(parent: int) -> None:
    if os.name == "posix":
        while os.getppid() == parent:
            time.sleep(0.5)
        return
    import psutil

    # Windows keeps the parent's id after its death, and may put a launcher in between.
    with suppress(psutil.NoSuchProcess):
        psutil.Process(parent).wait()
