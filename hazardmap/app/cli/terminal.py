"""Text and progress bars on the terminal. Printing never ends a run."""

import io
import math
import os
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from hazardmap.runtime.workers import Progress

# Control codes in a user's names could move the cursor, recolour the screen or reverse a line.
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_LOG_EVERY_S = 10


def set_encoding() -> None:
    """UTF-8 for pipes and files, unless another is asked for. What a code page lacks is escaped."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_settled = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if is_settled else "utf-8", errors="backslashreplace")


def plain(text: str) -> str:
    """The text with its control codes spelled out."""
    return _CONTROL.sub(lambda code: ascii(code[0])[1:-1], text)


def show(text: str = "") -> None:
    """Print a result."""
    _print(text, sys.stdout)


def tell(text: str = "") -> None:
    """Print progress, a warning or an error."""
    _print(text, sys.stderr)


def tell_all(heading: str, items: Sequence[str]) -> None:
    """Print a list under a heading, unless it is empty."""
    if items:
        tell(f"\n{heading}")
        for item in items:
            tell(wrapped(item, "  - ", sys.stderr))


def wrapped(text: str, lead: str, stream: TextIO) -> str:
    """A paragraph that fits the window. In a log it stays one line, to be searched."""
    if not stream.isatty():
        return lead + text
    return textwrap.fill(
        text,
        min(shutil.get_terminal_size().columns - 1, 100),
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


class TerminalProgress(Progress):
    """Bars on a terminal; in a log, a line now and then for steps that take long."""

    def __init__(self) -> None:
        self._bars: Any = None

    def say(self, text: str) -> None:
        tell(text)

    @contextmanager
    def step(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        if not sys.stderr.isatty():
            yield _logger(label, total)
            return
        if self._bars is None:
            self._bars = _new_bars()
        bars = self._bars
        task = bars.add_task(plain(label), total=total)
        bars.start()
        try:
            yield lambda done: bars.advance(task, done)
        finally:
            bars.remove_task(task)
            if not bars.tasks:
                bars.stop()
                self._bars = None


def _new_bars() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        speed_estimate_period=math.inf,  # outages differ too much for a recent rate to tell
    )


def _logger(label: str, total: int | None) -> Callable[[int], None]:
    began = last = time.monotonic()
    reached = 0

    def advance(done: int) -> None:
        nonlocal last, reached
        reached += done
        now = time.monotonic()
        if total and 0 < reached < total and now - last >= _LOG_EVERY_S:
            last, left = now, _duration((now - began) * (total - reached) / reached)
            tell(f"{label}: {reached:,} of {total:,} ({reached / total:.0%}), about {left} left")

    return advance


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


def _print(text: str, stream: TextIO) -> None:
    try:
        print(plain(text), file=stream, flush=True)
    except OSError:
        # A closed pipe would fail again when Python flushes it on the way out.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
