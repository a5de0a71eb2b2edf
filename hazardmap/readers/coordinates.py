"""Geometries from the columns of a table: pairs of coordinates, or WKT."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.phrases import listed
from hazardmap.readers.angles import parse_degrees
from hazardmap.readers.numbers import MISSING, plain_numbers
from hazardmap.readers.sheet import Sheet
from hazardmap.readers.tables import Table
from hazardmap.study.base import Layer

_AROUND = r"(?:gps|decimal|dec|wgs84|point|utm|coord(?:inate)?s?|deg(?:rees?)?|dd|dms|m|ft|[en])"
_LON = "long?|lng|longitud(?:e|ine)?|l(?:ä|ae)ngengrad|долгота|经度|經度|経度"
_LAT = "lat|latitud(?:e|ine)?|breitengrad|широта|纬度|緯度"
_X = "x|eastings?|east|rechtswert|ostwert|utme"
_Y = "y|northings?|north|hochwert|nordwert|utmn"
_WKT = ("wkt", "geometry", "geom", "the_geom", "wkt_geom", "geometry_wkt", "shape")


@dataclass(frozen=True)
class Located:
    """The geometries of a table's rows, None where a row has no position."""

    geometries: NDArray[np.object_]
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
        xs, ys = _degrees(sheet, x, "EW"), _degrees(sheet, y, "NS")
    else:
        xs, ys = table.numbers(x, allow_empty=True), table.numbers(y, allow_empty=True)
    points = shapely.points(xs, ys)
    points[np.isnan(xs) | np.isnan(ys)] = None
    return Located(points, f"{x}, {y}", are_degrees)


def _coordinate_columns(table: Table, layer: Layer, crs: CRS | None) -> tuple[str, str]:
    pairs = [(_LON, _LAT), (_X, _Y)]
    for x_words, y_words in reversed(pairs) if crs is not None and crs.is_projected else pairs:
        xs = [table.require(layer.x)] if layer.x else _headed(x_words, table.columns)
        ys = [table.require(layer.y)] if layer.y else _headed(y_words, table.columns)
        if len(xs) == len(ys) == 1:
            return table.require(xs[0]), table.require(ys[0])
        if xs and ys:
            cause = f"Several columns could be the coordinates: {listed(xs + ys, 8)}"
            raise InputError(table.source, cause, "Say which with `x` and `y`")
    remedy = "Head them lon and lat, or name them with `x` and `y`"
    if "\ufffd" in "".join(table.columns):
        remedy += ". The headers are not UTF-8: set `encoding`"
    cause = f"No coordinates were found among the columns {listed(table.columns, 20)}"
    raise InputError(table.source, cause, remedy)


def _headed(words: str, columns: list[str]) -> list[str]:
    """The columns with one of these headers; failing that, with a unit or other words added."""
    bare = {name: re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name[:99].lower()) for name in columns}
    for form in (words, f"{_AROUND}?(?:{words}){_AROUND}{{0,2}}"):
        if found := [name for name in columns if re.fullmatch(form, bare[name])]:
            return found
    parts = {name: re.split(r"[\W_]+", name.lower()) for name in columns}
    return [name for name in columns if any(re.fullmatch(words, part) for part in parts[name])]


def _degrees(sheet: Sheet, column: str, hemispheres: str) -> NDArray[np.float64]:
    """No angle reaches 1,000, so a comma or a dot in one is always the decimal mark."""
    if isinstance(sheet.columns[column], np.ndarray):
        return sheet.numbers(column).values
    cells = sheet.stripped(column)
    if (values := plain_numbers(cells)) is not None:
        return values
    parsed = [
        np.nan if cell.lower() in MISSING else parse_degrees(cell, hemispheres) for cell in cells
    ]
    if rows := [row for row, value in enumerate(parsed) if value is None]:
        cell = cells[rows[0]][:60]
        swapped = parse_degrees(cell, "NS" if hemispheres == "EW" else "EW") is not None
        example = f"Write it as 27.71 or 27°42'36\"{hemispheres[0]}"
        remedy = "The two columns may be swapped: set `x` and `y`" if swapped else example
        kind = "longitude" if hemispheres == "EW" else "latitude"
        cause = f"{cell!r} in the column {column} is not a {kind}"
        raise InputError(sheet.place(*rows), cause, remedy)
    return np.array(parsed, dtype=np.float64)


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


def _parse_wkt(cells: list[str]) -> NDArray[np.object_]:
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
