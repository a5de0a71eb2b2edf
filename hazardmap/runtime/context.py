"""The services of one run, handed to every step."""

import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hazardmap.errors import InputError
from hazardmap.runtime.cache import Cache, default_cache_folder
from hazardmap.runtime.folders import close_files, made_writable, private_folder, removing
from hazardmap.runtime.host import as_guest
from hazardmap.runtime.notes import Notes
from hazardmap.runtime.workers import Progress, Workers, available_cores

if TYPE_CHECKING:
    from numpy.random import Generator

BLOCK_CELLS = 1024


@dataclass(frozen=True)
class Context:
    """Of all these, only `seed` may change a result."""

    notes: Notes
    workers: Workers
    cache: Cache
    scratch: Path
    """A folder for working files, removed when the run ends."""
    seed: int = 0
    block_cells: int = BLOCK_CELLS
    """The side of a raster block."""
    compression: str = "deflate"
    """The codec of the rasters that are written."""

    @property
    def progress(self) -> Progress:
        """Where long steps report."""
        return self.workers.progress

    def random(self, purpose: str) -> "Generator":
        """A stream of its own for each purpose, so that one draw never shifts another."""
        import numpy as np

        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])


@contextmanager
def open_context(
    *,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Progress | None = None,
    scratch_in: Path | None = None,
    block_cells: int = BLOCK_CELLS,
    compression: str = "deflate",
) -> Iterator[Context]:
    """Set up a run's services, and take them down whatever happens."""
    notes = Notes()
    with ExitStack() as stack:
        stack.enter_context(as_guest())
        scratch = stack.enter_context(removing(private_folder(scratch_in)))
        stack.callback(close_files)  # or Windows would keep the user from replacing an input
        store = (_lasting_cache(notes) if cache else None) or Cache(scratch / "cache")
        stack.callback(store.prune)
        if scheduler is None:
            pool = Workers(_worker_count(workers), progress)
            stack.callback(pool.close)
        else:
            from hazardmap.runtime.cluster import ClusterWorkers

            pool = stack.enter_context(closing(ClusterWorkers(scheduler, progress)))
            pool.require_shared(scratch, *([store.root] if store.root.exists() else []))
        yield Context(notes, pool, store, scratch, seed, block_cells, compression)


def _worker_count(asked: int | None) -> int | None:
    if asked is not None and (not hasattr(asked, "__index__") or asked < 1):
        raise InputError("workers", f"{asked!r} is no number of workers", "Give 1 or more, or None")
    # Far more workers than cores would only fill the memory.
    return asked and min(int(asked), 4 * available_cores())


def _lasting_cache(notes: Notes) -> Cache | None:
    root = default_cache_folder()
    writable = made_writable(root)
    if not writable:
        notes.warn(
            f"The cache folder {root} cannot be written, so this run keeps nothing for the next. "
            "Set HAZARDMAP_CACHE_DIR to another folder."
        )
    return Cache(root) if writable else None
