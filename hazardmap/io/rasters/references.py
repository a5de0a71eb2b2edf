"""The other files that GDAL opens along with a raster, and with any driver: all must be local."""

import os
import re
import zipfile
from collections import defaultdict
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.io.files import RASTER_SIDE_CARS
from hazardmap.io.rasters.gdal import open_dataset, reading
from hazardmap.io.text import read_bytes

_REMOTE = re.compile(r"://|/vsi(?!zip|gzip)\w+[/?]", re.IGNORECASE)
_IN_ARCHIVE = re.compile(r"/vsig?zip/(.+?\.(?:zip|gz))(?:/|$)", re.IGNORECASE)
_SUBDATASET = re.compile(r'(?:NETCDF|GPKG):"?(.+?)"?:[^:]+$', re.IGNORECASE)
_SOURCES = ("sourcefilename", "sourcedataset")
_CODE = {"pixelfunctioncode", "pixelfunctionlanguage"}
# These make GDAL open a file that is named elsewhere than in a source.
_INDIRECT = re.compile(r"dempath|geoloctransformer|overview_file|sourcedataset|\w*filename\w*")
_SNIFF_BYTES = 2048


class _VrtPart(NamedTuple):
    """A raster that a VRT reads."""

    file: Path
    is_raw: bool
    """Read as plain bytes."""
    in_archive: str | None
    """GDAL's name for it, if `file` is an archive."""


def files_behind(path: Path, depth: int = 0, seen: set[Path] | None = None) -> list[Path]:
    """The file itself, then every side-car and VRT source that its cells depend on."""
    seen = set() if seen is None else seen
    limits.NESTING.enforce(depth, path, "Check whether the VRT refers to itself")
    if path.resolve() in seen:
        return []
    files = [path, *_side_cars(path)]
    if b"<VRTDataset" in head(path):  # GDAL goes by the content, whatever the suffix
        for source in _vrt_parts(path):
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


def extents(path: Path, band: int) -> list[tuple[float, ...]]:
    """Column, row, width and height of each source of a mosaic; empty if any has no extent."""
    bands = _parse(path).findall("VRTRasterBand")[band - 1 : band]
    parts = [child for found in bands for child in found if child.tag.endswith("Source")]
    try:
        return [
            tuple(float(extent.attrib[key]) for key in ("xOff", "yOff", "xSize", "ySize"))
            for extent in (part.findall("DstRect")[0] for part in parts)
        ]
    except (IndexError, KeyError, ValueError):
        return []


def _vrt_parts(path: Path) -> list[_VrtPart]:
    """Every source of every band."""
    found = []
    for parent in _parse(path).iter():
        _refuse_indirect(parent, path)
        is_raw = _attribute(parent, "subclass").lower() == "vrtrawrasterband"
        found += [_vrt_part(child, path, is_raw) for child in parent if _name(child) in _SOURCES]
    return found


def _refuse_indirect(element: ElementTree.Element, path: Path) -> None:
    # GDAL takes an attribute for an element of the same name, in any case.
    names = {*map(str.lower, element.keys()), _attribute(element, "key").lower()}
    names.add(_attribute(element, "name").lower())
    if _name(element) not in _SOURCES:
        names.add(_name(element))
    if names & _CODE:
        raise InputError(
            path, "The VRT holds code, which is never run", "Save its result as a GeoTIFF"
        )
    if indirect := sorted(filter(_INDIRECT.fullmatch, names)):
        cause = f"The VRT refers to other data through {indirect[0]}"
        raise InputError(path, cause, "Save it as a GeoTIFF")


def _vrt_part(element: ElementTree.Element, path: Path, is_raw: bool) -> _VrtPart:
    text = (element.text or "").strip()
    if _REMOTE.search(text):
        raise InputError(
            path,
            f"The VRT refers to {text[:200]}, which is not a file on this machine",
            "Download the rasters and name the files",
        )
    archive = _IN_ARCHIVE.match(text)
    outer = archive or _SUBDATASET.match(text)
    file = Path(outer[1] if outer else text)
    if _attribute(element, "relativetovrt").strip() not in ("", "0"):
        file = path.resolve().parent / file
    if not text or "<" in text or not os.path.exists(file):
        raise InputError(
            path, f"Its source {text[:200]} is missing", "Put the file back, or build the VRT again"
        )
    return _VrtPart(file, is_raw, text if archive else None)


def _parse(path: Path) -> ElementTree.Element:
    limits.TEXT_BYTES.enforce(path.stat().st_size, path, "Name the tiles in place of the VRT")
    content = path.read_bytes()
    if b"<!DOCTYPE" in content:
        raise InputError(path, "The VRT has a DOCTYPE", "Build it again with gdalbuildvrt")
    try:
        return ElementTree.fromstring(content)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(path, f"The VRT is not valid XML ({error})", "Build it again") from None


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _attribute(element: ElementTree.Element, name: str) -> str:
    return next((value for key, value in element.items() if key.lower() == name), "")


def _side_cars(path: Path) -> list[Path]:
    found = []
    with suppress(OSError):
        beside = _side_cars_in(path.parent, path.parent.stat().st_mtime_ns)
        found = [file for suffix in RASTER_SIDE_CARS for file in beside[path.name.lower() + suffix]]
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
        if name.lower().endswith(RASTER_SIDE_CARS):
            found[name.lower()].append(folder / name)
    return found


def _check_member(archive: Path, name: str, path: Path) -> None:
    """What is in an archive cannot be followed further, so it must need nothing else."""
    members = []
    with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(archive) as opened:
        members = opened.namelist()
    with reading(str(path)), open_dataset(name) as dataset:
        if dataset.driver == "VRT" or any(m.lower().endswith(RASTER_SIDE_CARS) for m in members):
            cause = f"The archive {archive.name} holds a VRT or side-car files"
            raise InputError(path, cause, "Name the archive in place of the VRT")
