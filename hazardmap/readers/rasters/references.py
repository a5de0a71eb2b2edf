"""The other files that GDAL opens along with a raster, and with any driver: all must be local."""

import os
import zipfile
from collections import defaultdict
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.readers.rasters import vrt
from hazardmap.readers.rasters.gdal import open_dataset, reading
from hazardmap.readers.text import read_bytes

_SIDE_CARS = (".aux.xml", ".msk", ".ovr")
_SNIFF_BYTES = 2048


def files_behind(path: Path, depth: int = 0, seen: set[Path] | None = None) -> list[Path]:
    """The file itself, then every side-car and VRT source that its cells depend on."""
    seen = set() if seen is None else seen
    limits.NESTING.enforce(depth, path, "Check whether the VRT refers to itself")
    if path.resolve() in seen:
        return []
    files = [path, *_side_cars(path)]
    if b"<VRTDataset" in head(path):  # GDAL goes by the content, whatever the suffix
        for source in vrt.sources(path):
            if source.in_archive:
                _check_member(source.file, source.in_archive, path)
            is_plain = source.is_raw or source.in_archive
            files += [source.file] if is_plain else files_behind(source.file, depth + 1, seen)
    elif depth:
        with reading(str(path)):
            open_dataset(str(path)).close()
    seen.add(path.resolve())
    return files


def head(path: Path) -> bytes:
    """The first bytes of a file, which tell its format."""
    return b"" if path.is_dir() else read_bytes(path, path, _SNIFF_BYTES)


def _side_cars(path: Path) -> list[Path]:
    found = []
    with suppress(OSError):
        beside = _side_cars_in(path.parent, path.parent.stat().st_mtime_ns)
        found = [file for suffix in _SIDE_CARS for file in beside[path.name.lower() + suffix]]
    for side_car in found:
        if side_car.suffix.lower() == ".xml":
            refers = head(side_car) and b"overview_file" in side_car.read_bytes().lower()
        else:
            refers = not head(side_car).startswith((b"II", b"MM", b"EHFA"))
        if refers:
            raise InputError(
                side_car, "This side-car file may refer to other data", "Remove it or rename it"
            )
    return [*found, *(more for side_car in found for more in _side_cars(side_car))]


@lru_cache(maxsize=8)
def _side_cars_in(folder: Path, _changed: int) -> dict[str, list[Path]]:
    """By name in lower case, since GDAL finds them in any case."""
    found = defaultdict(list)
    for name in sorted(os.listdir(folder)):
        if name.lower().endswith(_SIDE_CARS):
            found[name.lower()].append(folder / name)
    return found


def _check_member(archive: Path, name: str, path: Path) -> None:
    """What is in an archive cannot be followed further, so it must need nothing else."""
    members = []
    with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(archive) as opened:
        members = opened.namelist()
    with reading(str(path)), open_dataset(name) as dataset:
        if dataset.driver == "VRT" or any(m.lower().endswith(_SIDE_CARS) for m in members):
            cause = f"The archive {archive.name} holds a VRT or side-car files"
            raise InputError(path, cause, "Name the archive in place of the VRT")
