"""`--events`: what a command does and finds, as one JSON object a line, for other programs."""

import json
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hazardmap import __version__
from hazardmap.errors import ManyInputErrors
from hazardmap.runtime.workers import Progress

FORMAT = 1
"""Rises only if a reader of the earlier events would go wrong. New events and keys are free."""
_PROGRESS_EVERY_S = 0.1

_stream: BinaryIO | None = None
_lock = threading.Lock()


def start() -> None:
    """Keep standard output for the events. All else, even a solver's print, goes to stderr."""
    global _stream
    sys.stdout.flush()
    _stream = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)
    emit("start", format=FORMAT, version=__version__)


def is_on() -> bool:
    return _stream is not None


def emit(event: str, **facts: object) -> None:
    """Write one event, if they were asked for. In ASCII, so that no code page can spoil it."""
    if _stream is not None:
        with _lock, suppress(OSError):
            _stream.write(f"{json.dumps({'event': event, **facts})}\n".encode())


def emit_texts(event: str, texts: Iterable[str]) -> None:
    for text in texts:
        emit(event, text=text)


def emit_notes(assumptions: Sequence[str], warnings: Sequence[str], alarms: Sequence[str]) -> None:
    """Each note once: the alarms are among the warnings."""
    emit_texts("alarm", alarms)
    emit_texts("warning", (text for text in warnings if text not in alarms))
    emit_texts("assumption", assumptions)


def emit_written(files: Iterable[Path]) -> None:
    emit("written", files=[str(path.absolute()) for path in files])


def emit_failure(failure: Exception | str) -> None:
    """One event for each fault."""
    faults = failure.errors if isinstance(failure, ManyInputErrors) else [failure]
    emit_texts("error", map(str, faults))


class EventProgress(Progress):
    """The start of each step, and its advance up to ten times a second."""

    def say(self, text: str) -> None:
        emit("message", text=text)

    @contextmanager
    def step(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        total = None if total is None else int(total)
        reached, last = 0, time.monotonic()

        def advance(done: int) -> None:
            nonlocal reached, last
            reached += int(done)
            if reached == total or time.monotonic() - last >= _PROGRESS_EVERY_S:
                last = time.monotonic()
                emit("progress", step=label, done=reached, total=total)

        emit("progress", step=label, done=0, total=total)
        yield advance
