"""A second name for a netCDF-4 file, which GDAL on Windows opens only by a path in ASCII."""

import atexit
import ctypes
import os
import shutil
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from hazardmap.runtime.folders import private_folder, remove_folder

_IS_NEEDED = sys.platform == "win32"
_HDF5 = b"\x89HDF"


def name_for_gdal(name: str) -> str:
    """The name itself, or that of a link or a copy that lasts as long as the process."""
    if not _IS_NEEDED or name.isascii():
        return name
    with suppress(OSError), open(name, "rb") as file:
        if file.read(len(_HDF5)) == _HDF5:
            states = (part.stat() for part in _parts(name).values())
            return _alias(name, tuple((state.st_size, state.st_mtime_ns) for state in states))
    return name


def _parts(name: str) -> dict[str, Path]:
    parts = {ending: Path(name + ending) for ending in ("", ".aux.xml")}
    return {ending: part for ending, part in parts.items() if part.exists()}


@cache
def _alias(name: str, _state: object) -> str:
    folder = private_folder()
    atexit.register(remove_folder, folder)
    for ending, part in _parts(name).items():
        try:
            os.link(part, folder / f"raster.nc{ending}")
        except OSError:  # on another drive
            shutil.copyfile(part, folder / f"raster.nc{ending}")
    return os.path.join(_short_name(folder.parent), folder.name, "raster.nc")


def _short_name(folder: Path) -> str:
    """The temporary files lie in the user's own folder, whose name may not be ASCII either."""
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(2**15)
        if ctypes.windll.kernel32.GetShortPathNameW(str(folder), short, len(short)):
            return short.value
    return str(folder)
