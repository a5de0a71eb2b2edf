"""Timing tools that all benchmarks share."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
WORK = Path(os.environ.get("HAZARDMAP_BENCHMARK_DIR", ROOT / "benchmarks" / "work"))
HAZARDMAP = (sys.executable, "-m", "hazardmap")


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_mb: float
    """Of the command and all its child processes together."""


@dataclass(frozen=True)
class Row:
    """One line of the results."""

    work: str
    measured: str
    target: str
    met: bool | None
    remark: str = ""


def california_study() -> str:
    """The text of the California study, fit to be saved in any folder."""
    text = (SHARED / "studies/california.toml").read_text("utf-8")
    return text.replace("../data", (SHARED / "data").as_posix())


def run_command(command: Sequence[object], cache: Path | None = None) -> Usage:
    """Time a whole command, start-up included, with an empty cache unless one is given."""
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile() as log:
        environment = {**os.environ, "HAZARDMAP_CACHE_DIR": str(cache or empty)}
        if hasattr(os, "sync"):
            os.sync()  # or this command would wait for the disk to take the last one's files
        start = time.perf_counter()
        process = psutil.Popen(list(map(str, command)), env=environment, stdout=log, stderr=log)
        sizes = [0]
        ended = threading.Event()
        watcher = threading.Thread(target=_watch_memory, args=(process, sizes, ended))
        watcher.start()
        status = process.wait()
        seconds = time.perf_counter() - start
        ended.set()
        watcher.join()
        if status:
            log.seek(0)
            print(log.read().decode(errors="replace"), file=sys.stderr)
            raise subprocess.CalledProcessError(status, list(map(str, command)))
    return Usage(seconds, max(sizes) / 1e6)


def run_function(function: Callable[[], object]) -> float:
    """The seconds that a call takes in this process."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def speed_row(
    work: str,
    peer: str,
    peer_s: float,
    ours_s: float,
    warm_s: float,
    target: float,
    remark: str = "",
) -> Row:
    """Our speed as a multiple of a peer's. `warm_s` is our time without start-up."""
    measured = (
        f"{peer_s / ours_s:,.1f}× ({ours_s:.2f} s against {peer_s:,.1f} s); "
        f"{peer_s / warm_s:,.1f}× without start-up"
    )
    return Row(
        f"{work}, beside {peer}", measured, f"{target:g}×", peer_s / ours_s >= target, remark
    )


def _watch_memory(process: psutil.Process, sizes: list[int], ended: threading.Event) -> None:
    while not ended.wait(0.1):
        with suppress(psutil.Error):
            # Until it starts its own program, a new child shows its parent's memory as its own.
            children = process.children(recursive=True)
            family = [process, *(one for one in children if one.cmdline() != process.cmdline())]
            sizes.append(sum(member.memory_info().rss for member in family))
