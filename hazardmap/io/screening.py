"""What must be known of a vector file before GDAL opens it.

GDAL picks its driver by content, and some content makes it open other files or the network.
It also reads a file that is cut short as if the rest were empty.
"""

import html
import re
import sqlite3
import struct
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

from hazardmap.errors import InputError
from hazardmap.io.archives import is_unpacked
from hazardmap.io.files import side_cars
from hazardmap.io.json_tables import incomplete, json_values
from hazardmap.io.text import UNDECODED, read_bytes, read_text
from hazardmap.runtime.context import Context
from hazardmap.runtime.folders import new_folder

_GEOMETRY = ("coordinates", "geometries")
DATABASES = (".gpkg", ".sqlite", ".sqlite3", ".db", ".spatialite")
_SIGNATURES = dict.fromkeys(DATABASES, b"SQLite format 3") | {
    ".fgb": b"fgb",
    ".shp": b"\0\0\x27\x0a",
}
# Indexes, which stay within the database. Other virtual tables and these functions reach outside.
_INNER_MODULES = r"rtree|fts\d|Virtual(SpatialIndex|Elementary|KNN2?|Network|Routing)\b"
_REACHING = re.compile(
    r"(?is)^\W*CREATE(\s|/\*.*?\*/|--[^\n]*)+VIRTUAL\b"
    rf"(?!.*\bUSING\W+(?:{_INNER_MODULES})[^()]*(\([^()]*\))?\s*$)"
    r"|\b(ogr_geocode\w*|ogr_datasource\w*|gdal_get\w*|load_extension|\w{1,9}FromFile)\W*\("
)
_REFERRING = re.compile(rb"<OGR\w+DataSource|<WFS_Capabilities|gdal_streamed_alg", re.IGNORECASE)
_COPY_AGAIN = "Copy or export the file again"
# A .dbf names its code page in one byte. These two say no more than 'that of the computer'.
_VAGUE_CODE_PAGES = (0, 0x57)


@dataclass
class _GeoJsonScan:
    """What a GeoJSON text holds, its geometries aside."""

    source: str
    count: int = 0
    matched: object = None
    """How many features the server had, by its own word."""
    states_crs: bool = False
    exact: dict[str, dict[int, str]] = field(default_factory=dict)
    """By column and row: ids, which GDAL renumbers if they repeat, and integers that it rounds."""

    def read(self, text: str) -> None:
        """Take in one object, or a sequence of them."""
        for top in json_values(text, self.source, object_pairs_hook=self._object):
            for feature in self._features(top):
                self._add(feature)

    def _object(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, value in pairs:
            if type(value) is dict and key.lower() in ("crs", "spatialreference"):
                self.states_crs = True
                kinds = (str(kind) for name, kind in value.items() if name.lower() == "type")
                if any(kind.lower().startswith(("link", "url")) for kind in kinds):
                    remedy = 'Remove its "crs" member, and set `crs` in the study'
                    raise InputError(
                        self.source, "Its CRS is a link, which is not followed", remedy
                    )
        members = dict(pairs)
        if members.get("exceededTransferLimit") is True:
            raise incomplete(self.source, "the server marked it with exceededTransferLimit")
        if "coordinates" in members:
            members["coordinates"] = None  # Nearly all the memory is here.
        return members

    def _features(self, top: object) -> list[Any]:
        if isinstance(top, dict):
            if isinstance(top.get("features"), list):
                self.matched = top.get("numberMatched", top.get("totalFeatures"))
                return top["features"]
            if top.get("type") == "Topology":
                return []
            if any(key in top for key in ("geometry", *_GEOMETRY)):
                return [top]
        raise InputError(self.source, "This JSON is not GeoJSON", "Export it as GeoJSON or CSV")

    def _add(self, feature: object) -> None:
        if isinstance(feature, dict):
            properties = feature.get("properties")
            properties = properties if isinstance(properties, dict) else {}
            for name, value in {"id": feature.get("id"), **properties}.items():
                if type(value) is int and (name == "id" or abs(value) >= 2**53):
                    self.exact.setdefault(name, {})[self.count] = str(value)
        self.count += 1


@dataclass(frozen=True)
class Screened:
    """A file that GDAL may open, and how."""

    path: Path
    options: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    """GDAL's configuration, for what has no option."""
    raw_text: bool = False
    """We decode the text, from `encoding` if that is known."""
    encoding: str | None = None
    crs_is_default: bool = False
    count: int | None = None
    """How many features there must be."""
    exact: dict[str, dict[int, str]] = field(default_factory=dict)
    """Cells that GDAL would change, by column and row."""


def screen(path: Path, source: str, encoding: str | None, context: Context) -> Screened:
    """Refuse a file that is not what its suffix says, is cut short, or refers elsewhere."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return Screened(path)
    head = _head(path, source)
    if _REFERRING.search(head):
        cause = "It describes other data sources (a VRT or a web service), which are not followed"
        raise InputError(source, cause, "Name the data files themselves")
    if not head.startswith(_SIGNATURES.get(suffix, b"")) or not head:
        raise InputError(source, f"Its content is not that of a {suffix} file", _COPY_AGAIN)
    if suffix in (".shp", ".dbf"):
        return _screen_shapefile(path, source, encoding)
    if suffix in (".kml", ".gpx"):
        return _screen_xml(path, source, encoding, context)
    if suffix in (".gml", ".xml"):
        return _screen_gml(path, source, encoding, context)
    if suffix in (".tab", ".mif"):
        return _screen_mapinfo(path, source, encoding)
    if suffix == ".dxf":
        return _screen_dxf(path, source, encoding)
    if suffix in DATABASES:
        _screen_database(path, source)
    if suffix in _SIGNATURES:
        return Screened(path)
    return _screen_json(path, source, encoding, context)


def _head(path: Path, source: str) -> bytes:
    return read_bytes(path, source, first=4096)


def _screen_shapefile(path: Path, source: str, encoding: str | None) -> Screened:
    beside = side_cars(path)
    attributes = path if path.suffix.lower() == ".dbf" else beside.get(".dbf")
    if attributes != path:
        if ".shx" not in beside:
            remedy = "Keep the .shp, .shx, .dbf and .prj together, under one name"
            raise InputError(source, "The shapefile's .shx is missing", remedy)
        if path.stat().st_size < max(100, 2 * int.from_bytes(_head(path, source)[24:28])):
            raise InputError(source, "The file is cut short", _COPY_AGAIN)
    if attributes is None:
        return Screened(path)
    head = _head(attributes, source).ljust(32, b"\xff")
    rows, start, row_size = struct.unpack_from("<IHH", head, 4)
    if attributes.stat().st_size < start + rows * row_size:
        raise InputError(source, "Its .dbf is cut short", _COPY_AGAIN)
    if attributes != path and (shapes := (beside[".shx"].stat().st_size - 100) // 8) != rows:
        cause = f"It has {shapes:,} shapes, but its .dbf has {rows:,} rows"
        raise InputError(source, cause, "Export it again; a .dbf must not be edited on its own")
    if not encoding and ".cpg" in beside:
        encoding = _code_page(_head(beside[".cpg"], source))
    declared = not encoding and head[29] not in _VAGUE_CODE_PAGES
    return Screened(path, raw_text=not declared, encoding=encoding)


def _code_page(content: bytes) -> str | None:
    """Python's name for what a .cpg says, such as 'ANSI 1252' or '88591'."""
    name = content.decode("ascii", "ignore").strip().upper()
    if match := re.fullmatch(r"(?:ISO)?[ _-]?8859[ _-]?(\d+)", name):
        return f"iso8859-{match[1]}"
    if match := re.fullmatch(r"(?:ANSI|OEM|CP)? ?(\d+)", name):
        return "utf-8" if match[1] == "65001" else f"cp{match[1]}"
    return None if name in ("", "SYSTEM", "ANSI", "OEM") else name


def _screen_json(path: Path, source: str, encoding: str | None, context: Context) -> Screened:
    text = read_text(path, encoding, source=source, notes=context.notes)
    scan = _GeoJsonScan(source)
    scan.read(text)
    _warn_of_page(scan.count, scan.matched, source, context)
    is_utf8 = not encoding and b"\0" not in _head(path, source) and _is_utf8(path, source)
    return Screened(
        path if is_utf8 else _write(path, text, context),
        {"DATE_AS_STRING": "YES"},
        crs_is_default=not scan.states_crs,
        count=scan.count,
        exact=scan.exact,
    )


def _is_utf8(path: Path, source: str) -> bool:
    content = read_bytes(path, source)
    return content.isascii() or not UNDECODED.search(content.decode(errors="surrogateescape"))


def _warn_of_page(count: int, matched: object, source: str, context: Context) -> None:
    if str(matched).isdecimal() and count < int(str(matched)):
        context.notes.warn(
            f"{source}: it holds {count:,} of the {int(str(matched)):,} features that the server "
            "found. Unless the other pages are given too, the download is incomplete."
        )


def _screen_database(path: Path, source: str) -> None:
    try:
        # With no host, so that a Windows share passes too.
        address = f"file:///{quote(path.absolute().as_posix().removeprefix('/'))}?immutable=1"
        with closing(sqlite3.connect(address, uri=True)) as database:
            database.text_factory = lambda content: content.decode(errors="replace")
            definitions = database.execute("SELECT name, sql FROM sqlite_master").fetchall()
    except sqlite3.Error as error:
        raise InputError(source, f"It cannot be read: {error}", _COPY_AGAIN) from None
    for name, definition in definitions:
        if _REACHING.search(str(definition)):
            cause = f"Its table or view {name!r} refers to other data, which is not followed"
            raise InputError(source, cause, "Export the layer as a GeoPackage of its own")


def _screen_mapinfo(path: Path, source: str, encoding: str | None) -> Screened:
    beside, is_tab = side_cars(path), path.suffix.lower() == ".tab"
    head = read_bytes(path, source, first=1_000_000).decode("latin-1").lower()
    if not re.match(r"\W*(!table|version)\b", head):
        raise InputError(source, "Its content is not that of a MapInfo file", _COPY_AGAIN)
    is_plain = re.search(r'\btype\s+"?(native|linked|dbf)\b', head)
    if is_tab and (not is_plain or re.search(r"isseamless|create\s+view|open\s+table", head)):
        cause = "It is a view, a seamless table, a raster or a link, which is not followed"
        raise InputError(source, cause, "Save a copy as a native table, or name its parts")
    needed = (".map", ".id") if is_tab else () if re.search(r"columns\s+0", head) else (".mid",)
    # A table with no map has neither of its two files.
    if (missing := [one for one in needed if one not in beside]) and len(missing) == 1:
        remedy = "Keep the files of a MapInfo table together, under one name"
        raise InputError(source, f"Its {missing[0]} is missing", remedy)
    is_declared = re.search(r'charset\s+"?(?!neutral)\w', head)
    rows = read_bytes(beside[".mid"], source).splitlines() if ".mid" in beside else []
    count = sum(bool(row.strip(b" \x1a")) for row in rows)
    return Screened(path, raw_text=not is_declared, encoding=encoding, count=count)


def _screen_dxf(path: Path, source: str, encoding: str | None) -> Screened:
    content = read_bytes(path, source)
    if not re.match(rb"\s*(999\s*\n[^\n]*\n\s*)*0\s+SECTION|AutoCAD Binary DXF", content):
        raise InputError(source, "Its content is not that of a .dxf file", _COPY_AGAIN)
    if b"EOF" not in content[-200:]:
        raise InputError(source, "The file is cut short", _COPY_AGAIN)
    # A tower is drawn as a block, and a landslide as a closed line.
    options = {"INLINE_BLOCKS": "NO", "CLOSED_LINE_AS_POLYGON": "YES"}
    # Since 2007 the text is UTF-8, whatever code page the header names.
    if encoding or _is_utf8(path, source):
        options["ENCODING"] = (encoding or "utf-8").upper()
    return Screened(path, options)


def _screen_gml(path: Path, source: str, encoding: str | None, context: Context) -> Screened:
    text, markup = _xml_text(path, source, encoding, context)
    if "<!DOCTYPE" in markup or "opengis.net/gml" not in markup[:10_000]:
        remedy = "Export it as GML or a GeoPackage, or a table as CSV"
        raise InputError(source, "Its content is not plain GML", remedy)
    if "truncatedResponse" in markup or not _is_closed(markup):
        raise InputError(source, "The file is cut short", _COPY_AGAIN)
    counts = dict(re.findall(r'number(Matched|Returned)="(\d+)"', markup[:10_000]))
    if "Returned" in counts:
        _warn_of_page(int(counts["Returned"]), counts.get("Matched"), source, context)
    # The copy has no schema, beside it or by address. Fields are text, so the id 1.10 stays.
    text = re.sub(r"""\s[\w.-]+:(noNamespaceS|s)chemaLocation\s*=\s*("[^"]*"|'[^']*')""", "", text)
    return Screened(
        _write(path.with_suffix(".gml"), text.lstrip(), context),
        {"DOWNLOAD_SCHEMA": "NO", "WRITE_GFS": "NO", "CONSIDER_EPSG_AS_URN": "NO"},
        {"GML_FIELDTYPES": "ALWAYS_STRING", "GML_SKIP_RESOLVE_ELEMS": "ALL"},
    )


def _is_closed(markup: str) -> bool:
    root = re.search(r"<([\w:.-]+)[^>]*?(/?)>", markup)
    return bool(root and (root[2] or f"</{root[1]}" in markup[-1000:]))


def _xml_text(path: Path, source: str, encoding: str | None, context: Context) -> tuple[str, str]:
    """The text without its declaration, and the same without comments and quoted text."""
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", _head(path, source))
    encoding = encoding or (declared[1].decode() if declared else None)
    text = read_text(path, encoding, source=source, notes=context.notes)
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", text)
    return text, re.sub(r"(?s)<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)", "", text)


def _screen_xml(path: Path, source: str, encoding: str | None, context: Context) -> Screened:
    text, markup = _xml_text(path, source, encoding, context)
    if "<!ENTITY" in markup or not re.match(r"\s*(<[?!][^>]*>\s*)*<(\w+:)?(kml|gpx)\b", markup):
        raise InputError(source, f"Its content is not plain {path.suffix[1:]}", _COPY_AGAIN)
    for link in re.split(r"<(?:\w+:)?NetworkLink\b", markup)[1:]:
        href = re.search(r"href>([^<]*)", link)
        target = html.unescape(href[1].strip()) if href else ""
        # The other members of a KMZ are read in their turn.
        if not (is_unpacked(path) and ".." not in target and _is_member(path.parent, target)):
            cause = f"It has a network link to {target[:100]!r}, which is not followed"
            raise InputError(source, cause, "Save the linked places into the file itself")
    count = len(re.findall(r"<(?:\w+:)?Placemark\b", markup))
    # GDAL would make a feature of each picture's outline.
    text = re.sub(r"(?s)<((?:\w+:)?(?:Ground|Photo)Overlay)\b[^>]*(?<!/)>.*?(?:</\1>|\Z)", "", text)
    return Screened(_write(path, text, context), count=count)


def _is_member(folder: Path, target: str) -> bool:
    return any(member == folder / target for member in folder.rglob("*.[kK][mM][lL]"))


def _write(path: Path, text: str, context: Context) -> Path:
    copy = new_folder(context.scratch, "copy-") / path.name
    copy.write_bytes(text.encode())
    return copy
