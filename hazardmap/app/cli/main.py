"""The process around a command: its start, its errors and its exit status."""

import gc
import os
import signal
import sys

from hazardmap.app.cli import events, terminal
from hazardmap.app.cli.commands import app
from hazardmap.errors import HazardmapError, InputError


def main() -> None:
    """Exit with 0 when done, 2 for bad input and 1 for anything else."""
    # The workers fill the cores, and starting BLAS's own threads slows every import of NumPy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and little garbage: searching it as often as usual costs a second.
    gc.set_threshold(100_000, 20, 100)
    # Until it has freed one this large, glibc fetches each block of a raster anew from the system.
    bytes(31 * 2**20)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    terminal.set_encoding()
    try:
        status = app(_arguments(), prog_name="hazardmap")
    except InputError as error:
        status = _fail(error, 2)
    except (HazardmapError, OSError) as error:
        status = _fail(error, 1)
    except MemoryError:
        status = _fail("Out of memory. Try fewer --workers, a smaller area or larger cells.", 1)
    except SystemExit as stop:
        # Typer ends with 130 on Ctrl-C.
        status = _fail("Stopped. No result is half written.", 1) if stop.code == 130 else stop.code
    gc.freeze()  # spares the last search, at exit
    sys.exit(status)


def _arguments() -> list[str]:
    """Left to itself on Windows, Typer would turn one glob into many arguments, quoted or not."""
    given = sys.argv[1:]
    return [os.path.expanduser(one) for one in given] if os.name == "nt" else given


def _fail(failure: Exception | str, status: int) -> int:
    events.emit_failure(failure)
    terminal.tell(f"Error: {failure}" if status == 2 else str(failure))
    return status
