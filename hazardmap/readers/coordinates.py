"""Geometries from the columns of a table: pairs of coordinates, or WKT."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from hazardmap import limits
from hazardmap.arrays import Geometries
from hazardmap.errors import InputError
from hazardmap.phrases import listed
from hazardmap.readers.degrees import read_degrees
from hazardmap.readers.numbers import MISSING
from hazardmap.readers.sheet import Sheet
from hazardmap.readers.tables import Table
from hazardmap.study.base import Layer

_AROUND = r"(?:gps|decimal|dec|wgs84|point|utm|coord(?:inate)?s?|deg(?:rees?)?|dd?|dms|m|ft|[en])"
_LON = "long?|lng|longitud(?:e|ine)?|l(?:ä|ae)ngengrad|долгота|经度|經度|経度"
_LAT = "lat|latitud(?:e|ine)?|breitengrad|широта|纬度|緯度"
_X = "x|eastings?|east|rechtswert|ostwert|utme"
_Y = "y|northings?|north|hochwert|nordwert|utmn"
_MOST_ZONES_APART = 3
_WKT = ("wkt", "geometry", "geom", "the_geom", "wkt_geom", "geometry_wkt", "shape")


@dataclass(frozen=True)
class Located:
    """The geometries of a table's rows, None where a row has no position."""

    geometries: Geometries
    columns: str
    are_degrees: bool = False
    """The headers say longitude and latitude."""
    crs: str | None = None


def locate(table: Table, layer: Layer, crs: CRS | None) -> Located:
    """The geometries of a table of one sheet."""
    (sheet,) = table.sheets
    if not (layer.x or layer.y) and (column := _wkt_column(table)):
        return _from_wkt(sheet, column)
    x, y = _coordinate_columns(table, layer, crs)
    are_degrees = bool(_headed(_LON, [x]) and _headed(_LAT, [y]))
    if crs is None or crs.is_geographic:
        xs = read_degrees(sheet, x, "EW", table.notes)
        ys = read_degrees(sheet, y, "NS", table.notes)
    else:
        xs, ys = table.numbers(x, allow_empty=True), table.numbers(y, allow_empty=True)
        _check_zones(table, crs)
    points = shapely.points(xs, ys)
    points[np.isnan(xs) | np.isnan(ys)] = None
    return Located(points, f"{x}, {y}", are_degrees)


def _coordinate_columns(table: Table, layer: Layer, crs: CRS | None) -> tuple[str, str]:
    pairs = [(_LON, _LAT), (_X, _Y)]
    if crs is not None and crs.is_projected:
        pairs = [*reversed(pairs), ("e", "n")]
    unlike = []
    for x_words, y_words in pairs:
        xs = [table.require(layer.x)] if layer.x else _headed(x_words, table.columns)
        ys = [table.require(layer.y)] if layer.y else _headed(y_words, table.columns)
        xs, ys = _without_minutes(xs), _without_minutes(ys)
        if len(xs) == len(ys) == 1:
            pair = table.require(xs[0]), table.require(ys[0])
            if layer.x or layer.y or _rest(x_words, xs[0]) == _rest(y_words, ys[0]):
                return pair
            unlike.append(pair)
        elif xs and ys and not unlike:
            cause = f"Several columns could be the coordinates: {listed(xs + ys, 8)}"
            raise InputError(table.source, cause, "Say which with `x` and `y`")
    if unlike:
        return unlike[0]
    remedy = "Head them lon and lat, or name them with `x` and `y`"
    if "\ufffd" in "".join(table.columns):
        remedy += ". The headers are not UTF-8: set `encoding`"
    cause = f"No coordinates were found among the columns {listed(table.columns, 20)}"
    raise InputError(table.source, cause, remedy)


def _rest(words: str, header: str) -> list[str]:
    """What else a header says: tower_lon and tower_lat are a pair, long_span and lat_load not."""
    if _headed(words, [header], loosely=False):
        return []
    return [part for part in re.split(r"[\W_]+", header.lower()) if not re.fullmatch(words, part)]


def _without_minutes(columns: list[str]) -> list[str]:
    """Of lat_d and lat_m, the second holds minutes, though x_m holds metres."""
    return [name for name in columns if not re.search(r"(?i)(lat|long?)[\W_]*m$", name)] or columns


def _headed(words: str, columns: list[str], loosely: bool = True) -> list[str]:
    """The columns with one of these headers; failing that, with a unit or other words added."""
    bare = {name: re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name[:99].lower()) for name in columns}
    for form in (words, f"{_AROUND}?(?:{words}){_AROUND}{{0,2}}"):
        if found := [name for name in columns if re.fullmatch(form, bare[name])]:
            return found
    if not loosely:
        return []
    parts = {name: re.split(r"[\W_]+", name.lower()) for name in columns}
    return [name for name in columns if any(re.fullmatch(words, part) for part in parts[name])]


def _check_zones(table: Table, crs: CRS) -> None:
    """The tower schedule of a long line may give each row in its own UTM zone."""
    column = table.find("utm zone", "utm_zone", "utmzone", "zone")
    if column and (own := re.search(r"UTM zone (\d+)", crs.name)):
        zones = [
            re.fullmatch(r"(\d\d?) ?[A-Z]?", cell) for cell in table.sheets[0].stripped(column)
        ]
        apart = np.array([abs(int(zone[1]) - int(own[1])) if zone else 0 for zone in zones])
        # Numbers far from the CRS's own are zones of another kind, such as of wind.
        if 0 < apart.max() <= _MOST_ZONES_APART:
            table.notes.warn(
                f"{table.places(np.flatnonzero(apart))}: the column {column} names another zone, "
                f"but every row is read in {crs.name}. Convert such rows, or give lon and lat."
            )


def _wkt_column(table: Table) -> str | None:
    (sheet,) = table.sheets
    start = re.compile(r"(?i)(SRID=\d+;)?(MULTI)?(POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION)")
    for column in filter(None, map(table.find, _WKT)):
        if any(start.match(cell) for cell in sheet.stripped(column)[:100]):
            return column
    for column, cells in sheet.columns.items():
        first = cells[0].strip() if isinstance(cells, list) and cells else ""
        if start.match(first) and first.endswith(")") and _parse_wkt([first])[0] is not None:
            return column
    return None


def _from_wkt(sheet: Sheet, column: str) -> Located:
    cells = sheet.text(column)
    codes = {match[1] for cell in cells if (match := re.match(r"(?i)SRID=(\d+);", cell))}
    if len(codes) > 1:
        cause = f"The column {column} mixes the SRIDs {listed(sorted(codes))}"
        raise InputError(sheet.source, cause, "Export it in one CRS")
    geometries = _parse_wkt(cells)
    unread = np.flatnonzero(shapely.is_missing(geometries)).tolist()
    if rows := [row for row in unread if cells[row].lower() not in MISSING]:
        cause = f"{cells[rows[0]][:60]!r} in the column {column} is not a geometry"
        remedy = "Write it as WKT, such as POINT (85.32 27.71); Excel cuts off long cells"
        raise InputError(sheet.place(*rows), cause, remedy)
    return Located(geometries, column, crs=f"EPSG:{codes.pop()}" if codes else None)


def _parse_wkt(cells: list[str]) -> Geometries:
    """None for what is no geometry; also for curves, and for nesting that would overflow GEOS."""
    plain = [
        None
        if cell.upper().count("COLLECTION") > limits.NESTING.most
        or re.search("(?i)CURVE|CIRCULAR|SURFACE", cell)
        else re.sub(r"(?i)^SRID=\d+;", "", cell)
        for cell in cells
    ]
    with warnings.catch_warnings(action="ignore"):
        return shapely.from_wkt(np.array(plain, dtype=object), on_invalid="fix")
