"""What a VRT refers to, found before GDAL opens it. Nothing remote and no code is accepted."""

import os
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from hazardmap import limits
from hazardmap.errors import InputError

_REMOTE = re.compile(r"://|/vsi(?!zip|gzip)\w+[/?]", re.IGNORECASE)
_IN_ARCHIVE = re.compile(r"/vsig?zip/(.+?\.(?:zip|gz))(?:/|$)", re.IGNORECASE)
_SUBDATASET = re.compile(r'(?:NETCDF|GPKG):"?(.+?)"?:[^:]+$', re.IGNORECASE)
_SOURCES = ("sourcefilename", "sourcedataset")
_CODE = {"pixelfunctioncode", "pixelfunctionlanguage"}
# These make GDAL open a file that is named elsewhere than in a source.
_INDIRECT = re.compile(r"dempath|geoloctransformer|overview_file|sourcedataset|\w*filename\w*")


class Source(NamedTuple):
    """A raster that a VRT reads."""

    file: Path
    is_raw: bool
    """Read as plain bytes."""
    in_archive: str | None
    """GDAL's name for it, if `file` is an archive."""


def sources(path: Path) -> list[Source]:
    """Every source of every band."""
    found = []
    for parent in _parse(path).iter():
        _refuse_indirect(parent, path)
        is_raw = _attribute(parent, "subclass").lower() == "vrtrawrasterband"
        found += [_source(child, path, is_raw) for child in parent if _name(child) in _SOURCES]
    return found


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


def _source(element: ElementTree.Element, path: Path, is_raw: bool) -> Source:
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
    return Source(file, is_raw, text if archive else None)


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
