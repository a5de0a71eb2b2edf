"""A whole geometry in one cell: WKT, WKB in hexadecimal, or GeoJSON."""

import json
import re
import warnings
from itertools import filterfalse, islice

import numpy as np
import shapely

from hazardmap import limits
from hazardmap.arrays import Geometries
from hazardmap.errors import InputError
from hazardmap.io.attributes import parse_object
from hazardmap.io.numbers import MISSING
from hazardmap.io.raw_table import RawTable
from hazardmap.io.tables import Table
from hazardmap.phrases import listed

_HEADERS = ("wkt", "geometry", "geom", "the_geom", "wkt_geom", "geometry_wkt", "shape")
_WKT = re.compile(r"(?i)(SRID=\d+;)?(MULTI)?(POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION)")
_WKB = re.compile(r"(?i)(?:\\x|0x)?(0[01](?:[0-9a-f]{2}){20,})")
_GEOJSON = re.compile(r"""(?s)\{.*["'](coordinates|geometries)["']""")
_UNKNOWN = MISSING | {
    "?",
    "unknown",
    "unk",
    "tbd",
    "tbc",
    "n.a.",
    "nd",
    "n.d.",
    "no data",
    "nodata",
}


def is_unknown(cell: str) -> bool:
    """Whether a cell says that the position is not known."""
    return cell.lower() in _UNKNOWN


def shape_column(table: Table) -> str | None:
    """The column of geometries in a table of one raw table, if there is one."""
    (raw,) = table.raws
    for column in filter(None, map(table.find, _HEADERS)):
        cells = islice(filterfalse(is_unknown, raw.stripped(column)), 100)
        if any(_WKT.match(cell) or _WKB.fullmatch(cell) or _GEOJSON.match(cell) for cell in cells):
            return column
    for column, own in raw.columns.items():
        first = next(filter(None, own), "").strip() if isinstance(own, list) else ""
        if first and _parse([first])[0] is not None:
            return column
    return None


def read_shapes(raw: RawTable, column: str) -> tuple[Geometries, str | None]:
    """The geometries, None where one is unknown; and the CRS, if they state it."""
    cells = raw.text(column)
    geometries = _parse(cells)
    codes = {int(match[1]) for cell in cells if (match := re.match(r"(?i)SRID=(\d+);", cell))}
    codes = (codes | set(shapely.get_srid(geometries).tolist())) - {0, -1}
    if len(codes) > 1:
        cause = f"The column {column} mixes the SRIDs {listed(sorted(codes))}"
        raise InputError(raw.source, cause, "Export it in one CRS")
    unread = np.flatnonzero(shapely.is_missing(geometries)).tolist()
    if rows := [row for row in unread if not is_unknown(cells[row])]:
        cause = f"{cells[rows[0]][:60]!r} in the column {column} is not a geometry"
        remedy = "Write it as WKT, such as POINT (85.32 27.71); Excel cuts off long cells"
        raise InputError(raw.place(*rows), cause, remedy)
    return geometries, f"EPSG:{codes.pop()}" if codes else None


def _parse(cells: list[str]) -> Geometries:
    """None for what is no geometry; also for curves, and for nesting that would overflow GEOS."""
    plain = [
        re.sub(r"(?i)^SRID=\d+;", "", cell)
        if cell.isascii()
        and cell.upper().count("COLLECTION") <= limits.NESTING.most
        and not re.search("(?i)CURVE|CIRCULAR|SURFACE", cell)
        else None
        for cell in cells
    ]
    with warnings.catch_warnings(action="ignore"):
        shapes = shapely.from_wkt(np.array(plain, dtype=object), on_invalid="fix")
        for row in np.flatnonzero(shapely.is_missing(shapes)):
            shapes[row] = _parse_other(plain[row] or "")
    return shapes


def _parse_other(cell: str) -> shapely.Geometry | None:
    try:
        if wkb := _WKB.fullmatch(cell):
            return shapely.from_wkb(wkb[1], on_invalid="fix")
        if _GEOJSON.match(cell):
            return shapely.from_geojson(json.dumps(parse_object(cell)), on_invalid="ignore")
    except (NotImplementedError, TypeError, ValueError, shapely.errors.GEOSException):
        pass
    return None
