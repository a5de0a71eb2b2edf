"""The other files that a raster draws on. All must be local, and none may hold code."""

import re
from pathlib import Path
from xml.etree import ElementTree

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.readers.rasters.gdal import open_dataset, reading

_REMOTE = re.compile(r"://|[/\\]vsi(?!zip|gzip|tar)\w+[/?\\]", re.IGNORECASE)
_LOCAL_ARCHIVE = re.compile(r"/vsi(?:zip|gzip|tar)/(.+?\.(?:zip|gz|tar|tgz))(?:/|$)", re.IGNORECASE)
_SUBDATASET = re.compile(r'(?:NETCDF|GPKG):"?(.+?)"?:[^:]+$', re.IGNORECASE)
_SOURCES = ("sourcefilename", "sourcedataset")
_PROSE = ("description", "srs", "sourcesrs", "targetsrs", "category")
# These make GDAL open a file that is named elsewhere than in a source.
_INDIRECT = re.compile(r"dempath|geoloctransformer|overview_file|.*filename.*")
_SIDE_CARS = (".aux.xml", ".msk", ".ovr", ".hdr")
_SNIFF_BYTES = 2048


def files_behind(path: Path, depth: int = 0, seen: set[Path] | None = None) -> list[Path]:
    """The file itself, then every side-car and VRT source that its cells depend on."""
    seen = set() if seen is None else seen
    limits.NESTING.enforce(depth, path, "Check whether the VRT refers to itself")
    if path.resolve() in seen:
        return []
    files = [path, *_side_cars(path)]
    if is_vrt(path):
        for source, is_raw in _sources(path):
            files += [source] if is_raw else files_behind(source, depth + 1, seen)
    elif depth:
        with reading(str(path)):
            open_dataset(str(path)).close()  # GDAL itself would open it with any driver
    seen.add(path.resolve())
    return files


def is_vrt(path: Path) -> bool:
    """GDAL goes by the content, whatever the suffix."""
    return b"<VRTDataset" in _head(path)


def vrt_extents(path: Path, band: int) -> list[tuple[float, ...]]:
    """Column, row, width and height of each source of a mosaic; empty if any has no extent."""
    bands = _parse(path).findall("VRTRasterBand")[band - 1 : band]
    sources = [child for found in bands for child in found if child.tag.endswith("Source")]
    try:
        return [
            tuple(float(extent.attrib[key]) for key in ("xOff", "yOff", "xSize", "ySize"))
            for extent in (source.findall("DstRect")[0] for source in sources)
        ]
    except (IndexError, KeyError, ValueError):
        return []


def _side_cars(path: Path) -> list[Path]:
    names = (path.name + suffix for ending in _SIDE_CARS for suffix in (ending, ending.upper()))
    found = [side_car for side_car in map(path.with_name, names) if side_car.is_file()]
    for side_car in found:
        if side_car.suffix.lower() == ".xml":
            refers = b"overview_file" in side_car.read_bytes().lower()
        else:
            is_image = side_car.suffix.lower() != ".hdr"
            refers = is_image and not _head(side_car).startswith((b"II", b"MM", b"EHFA"))
        if refers:
            raise InputError(
                side_car, "This side-car file may refer to other data", "Remove it or rename it"
            )
    return found


def _sources(path: Path) -> list[tuple[Path, bool]]:
    """Each source, and whether it is read as plain bytes."""
    sources = []
    for parent in _parse(path).iter():
        _refuse_indirect(parent, path)
        is_raw = _attribute(parent, "subclass").lower() == "vrtrawrasterband"
        for element in parent:
            if _name(element) in _SOURCES:
                source, is_packed = _local_file(element, path)
                sources.append((source, is_raw or is_packed))
    return sources


def _refuse_indirect(element: ElementTree.Element, path: Path) -> None:
    name = _name(element)
    attributes = {key.lower(): value for key, value in element.items()}
    if {"pixelfunctioncode", "pixelfunctionlanguage"} & {name, *attributes}:
        raise InputError(
            path, "The VRT holds code, which is never run", "Save its result as a GeoTIFF"
        )
    text = (element.text or "").strip()
    if name not in (*_PROSE, "mdi") and _REMOTE.search(text):
        raise InputError(
            path,
            f"The VRT refers to {text[:200]}, which is not on this machine",
            "Download the rasters and name the files",
        )
    names = [*attributes, attributes.get("key", ""), attributes.get("name", "")]
    names += [] if name in _SOURCES else [name]
    for found in map(str.lower, names):
        if _INDIRECT.fullmatch(found) or found in _SOURCES:
            raise InputError(
                path, f"The VRT refers to other data through {found}", "Save it as a GeoTIFF"
            )


def _local_file(element: ElementTree.Element, path: Path) -> tuple[Path, bool]:
    """The file on disk behind a source, and whether the source is only a part of it."""
    text = (element.text or "").strip()
    archive = _LOCAL_ARCHIVE.match(text)
    if archive and not text.lower().removesuffix(".gz").endswith((".hgt", ".tif", ".tiff")):
        raise InputError(path, f"The VRT reads {text[:200]} from an archive", "Unpack it first")
    outer = archive or _SUBDATASET.match(text)
    source = Path(outer[1] if outer else text)
    if _attribute(element, "relativetovrt").strip() not in ("", "0"):
        source = path.resolve().parent / source
    if "<" in text or len(text) > 1000 or not source.exists():
        raise InputError(
            path, f"Its source {text[:200]} is missing", "Put the file back, or build the VRT again"
        )
    if archive:
        _check_member(text, path)
    return source, bool(archive)


def _check_member(name: str, path: Path) -> None:
    with reading(str(path)), open_dataset(name) as member:
        if member.driver == "VRT":
            raise InputError(path, f"{name} is a VRT inside an archive", "Unpack it first")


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


def _head(path: Path) -> bytes:
    if path.is_dir():
        return b""
    try:
        with path.open("rb") as file:
            return file.read(_SNIFF_BYTES)
    except OSError as error:
        cause = f"The file cannot be read ({error.strerror})"
        raise InputError(path, cause, "Check that it is there, and its permissions") from None
