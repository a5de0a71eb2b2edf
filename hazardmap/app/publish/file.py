"""One output file, which appears whole or not at all."""

import errno
import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from hazardmap.app.publish.guards import explaining_full_disk, refuse_input, refuse_open, unwritable
from hazardmap.io.files import RASTER_SIDE_CARS
from hazardmap.runtime.folders import new_folder, removing, require_writable

_FLUSH_EVERY_S = 0.2


@contextmanager
def draft_of(target: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """A path to write to, in a folder of its own, that becomes `target` if all goes well.

    `inputs` may grow while the block runs; none of them is ever replaced.
    """
    try:
        if target.is_dir():
            raise IsADirectoryError(errno.EISDIR, "it is a folder, and --out names a file")
        if target.exists() and not target.is_file():
            raise OSError(errno.EINVAL, "it is not a regular file")
        target.parent.mkdir(parents=True, exist_ok=True)
        require_writable(target.parent)
        work = new_folder(target.parent)
    except OSError as error:
        raise unwritable(target, error) from None
    with removing(work), explaining_full_disk(target.parent):
        refuse_input(target, inputs)
        if target.exists():
            refuse_open(target)
        draft = work / target.name
        is_raster = target.suffix.lower() in (".tif", ".tiff")
        # On Windows a second handle would keep the writer from replacing its file.
        with _flushing(draft) if is_raster and os.name == "posix" else nullcontext():
            yield draft
        refuse_input(target, inputs)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if is_raster:
            for ending in RASTER_SIDE_CARS:
                Path(f"{target}{ending}").unlink(missing_ok=True)
            if (side_car := Path(f"{draft}.aux.xml")).exists():
                side_car.replace(f"{target}.aux.xml")
        draft.replace(target)


@contextmanager
def _flushing(draft: Path) -> Iterator[None]:
    """Keep the disk at work while a file grows, which leaves little to wait for at the end."""
    done = threading.Event()

    def flush() -> None:
        while not done.wait(_FLUSH_EVERY_S):
            with suppress(FileNotFoundError), draft.open("rb") as file:
                os.fsync(file.fileno())

    with ThreadPoolExecutor(1) as pool:
        flushed = pool.submit(flush)
        try:
            yield
        finally:
            done.set()
        flushed.result()  # the system tells of a failed write only once
