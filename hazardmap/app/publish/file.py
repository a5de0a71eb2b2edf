"""One output file, which appears whole or not at all."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hazardmap.app.publish.guards import explaining_full_disk, refuse_input, refuse_open, unwritable
from hazardmap.runtime.folders import new_folder, removing, require_writable

RASTER_SIDE_CARS = (".aux.xml", ".ovr")
"""These go with an old raster: GDAL would take its statistics, CRS and overviews for the new."""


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
        yield draft
        refuse_input(target, inputs)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.suffix.lower() in (".tif", ".tiff"):
            for ending in RASTER_SIDE_CARS:
                Path(f"{target}{ending}").unlink(missing_ok=True)
            if (side_car := Path(f"{draft}.aux.xml")).exists():
                side_car.replace(f"{target}.aux.xml")
        draft.replace(target)
