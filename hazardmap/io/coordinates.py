"""Geometries from the columns of a table: pairs of coordinates, or a shape in each cell."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import filterfalse, islice

import numpy as np
import shapely
from pyproj import CRS

from hazardmap.arrays import Floats, Geometries, Names
from hazardmap.errors import InputError
from hazardmap.io.numbers import plain_numbers
from hazardmap.io.raw_table import RawTable
from hazardmap.io.shape_cells import is_unknown, read_shapes, shape_column
from hazardmap.io.tables import Table
from hazardmap.io.units import conversion
from hazardmap.phrases import listed
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

# \udcb0 and \udcba are the degree sign and its look-alike in a file of unknown Windows code page.
_SIGNS = str.maketrans(
    dict.fromkeys("°º˚度\udcb0\udcba", "°")
    | dict.fromkeys("′’‘´`分\udc92", "'")
    | dict.fromkeys("″”“秒\udc94", '"')
    | dict.fromkeys(",．", ".")
    | dict.fromkeys("−–－", "-")
)
_PART = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([-+]?) ?{_PART}"
    rf"(?:(?: ?[°D:] ?|[ -]){_PART}(?:(?: ?['M:] ?|[ -]){_PART} ?\"?| ?')?| ?°)? ?([NSEW]?)"
)
_PACKED = re.compile(r"^(\d\d(?=.*[NS])|[01]\d\d(?=.*[EW]))([0-5]\d)([0-5]\d(?:\.\d+)?)([NSEW])$")
"""274236N and 0851912E, as in aviation's lists of obstacles."""
# In 27d42m36s the last letter is seconds; in 27d42m36S, south.
_SECONDS = re.compile(r"(m ?[\d.,]+ ?)s|(M ?[\d.,]+ ?)S")
_DEGREES = re.compile(r"(deg(rees?)?|d|°)$")
_FRACTIONS = {60: "m|mins?|minutes?", 3600: "s|secs?|seconds?"}
_HEMISPHERE = re.compile(r"(lat|long?)?(ns|ew|we)|.*hemi?(sphere)?|(lat|lon).*(dir(ection)?|ref)")
_WORDS = {"north": "N", "south": "S", "east": "E", "west": "W"}
_AROUND = r"(?:gps|decimal|dec|wgs84|point|utm|coord(?:inate)?s?|deg(?:rees?)?|dd?|dms|m|ft|[en])"
_LON = "long?|lng|longitud(?:e|ine)?|l(?:ä|ae)ngengrad|долгота|经度|經度|経度"
_LAT = "lat|latitud(?:e|ine)?|breitengrad|широта|纬度|緯度"
_X = "x|eastings?|east|rechtswert|ostwert|utme"
_Y = "y|northings?|north|hochwert|nordwert|utmn"
_MOST_ZONES_APART = 3
_PAIR_HEADER = re.compile(
    "lat.*l(on|ng)|l(on|ng).*lat|^xy$|^yx$|east.*north|north.*east|[ck]oord|location|posi[tcz]"
    "|gps|point|geo|ubicaci|standort|координат|坐标|座標"
)
_WITH_HEIGHT = re.compile(r"^(-?\d+\.\d+[, ]+-?\d+\.\d+)[, ]+-?[\d.]+$")
_X_FIRST = re.compile(r"\[|c\(|[-\d.]+,[-\d.]+,[-\d.]+( |$)")
"""As GeoJSON, R and KML write a position."""
_VERTEX = re.compile(r"-?\d+\.\d+, ?-?\d+\.\d+(,-?[\d.]+)?")
_BETWEEN = (
    r"[;/|]",
    r",\s+",
    r"(?<=\d)\s+(?=[-+\d])",
    ",",
    r"(?<=[NSEW])\s*(?=[-\d])",
    r"\s+(?=[NSEW])",
    r"\s+",
)


def parse_degrees(cell: str, hemispheres: str) -> float | None:
    """Decimal degrees from 27,71, 27.7N or 0°30'00"S; `hemispheres` is 'NS' or 'EW'."""
    cell = _SECONDS.sub(r'\1\2"', cell)
    text = " ".join(cell.removeprefix("'").translate(_SIGNS).upper().split()).replace("''", '"')
    text = _PACKED.sub(r"\1 \2 \3\4", text)
    match = _ANGLE.fullmatch(text) if len(text) < 80 else None
    if match is None:
        return _scientific(text)
    before, sign, *written, after = match.groups()
    parts = [part for part in written if part]
    letter = before + after
    if len(letter) > 1 or letter not in hemispheres or (sign == "-" and letter in ("N", "E")):
        return None
    if any("." in part for part in parts[:-1]) or any(float(part) > 60 for part in parts[1:]):
        return None
    degrees = sum(float(part) / 60**order for order, part in enumerate(parts))
    return -degrees if sign == "-" or letter in ("S", "W") else degrees


def read_degrees(raw: RawTable, column: str, hemispheres: str, notes: Notes) -> Floats:
    """Signed decimal degrees; `hemispheres` is 'NS' or 'EW'."""
    degrees = _parsed(raw, column, hemispheres)
    if scale := re.search(r"(?i)[(\[]0\.(0*)1 ?(deg|°)", column):
        degrees = degrees / 10 ** (len(scale[1]) + 1)
        notes.assume(f"{raw.source}: {column} is turned into degrees.")
    if (np.nan_to_num(degrees) % 1 == 0).all():
        for per_degree, name in _fraction_columns(raw, column).items():
            fraction = np.nan_to_num(_parsed(raw, name, hemispheres)) / per_degree
            degrees = degrees + np.copysign(fraction, degrees)
            notes.assume(f"{raw.source}: {name} is added to the whole degrees of {column}.")
    negative = hemispheres.strip("NE")
    if found := _hemisphere_column(raw, hemispheres):
        name, letters = found
        notes.assume(f"{raw.source}: {name} gives the hemisphere of {column}.")
        return np.where(letters == negative, -np.abs(degrees), degrees)
    words = re.split(r"[\W_]+", f"{column} {raw.units.get(column, '')}")
    said = set(map(_letter, words)) & set(hemispheres)
    explains_sign = re.search(r"(?i)negativ|minus|-ve\b", column)
    if said == {negative} and not explains_sign and not (degrees < 0).any():
        notes.assume(f"{raw.source}: {column} is taken as degrees {negative}, by its header.")
        return -degrees
    return degrees


@dataclass(frozen=True)
class Located:
    """The geometries of a table's rows, None where a row has no position."""

    geometries: Geometries
    columns: str
    are_degrees: bool = False
    """The headers say longitude and latitude."""
    crs: str | None = None


def locate(table: Table, layer: DataSource, crs: CRS | None) -> Located:
    """The geometries of a table of one raw table."""
    (raw,) = table.raws
    if not (layer.x or layer.y) and (column := shape_column(table)):
        geometries, code = read_shapes(raw, column)
        return Located(geometries, column, crs=code)
    if column := _pair_column(table, layer, crs):
        return _from_pairs(raw, column, layer, table.notes)
    x, y = _coordinate_columns(table, layer, crs)
    are_degrees = bool(_headed(_LON, [x]) and _headed(_LAT, [y]))
    if crs is None or crs.is_geographic:
        xs = read_degrees(raw, x, "EW", table.notes)
        ys = read_degrees(raw, y, "NS", table.notes)
    else:
        xs, ys = _lengths(table, x, crs), _lengths(table, y, crs)
        _check_zones(table, crs)
    points = shapely.points(xs, ys)
    points[np.isnan(xs) | np.isnan(ys)] = None
    return Located(points, f"{x}, {y}", are_degrees)


def _lengths(table: Table, column: str, crs: CRS) -> Floats:
    """In the CRS's unit. A foot is taken as the CRS's own foot."""
    (raw,) = table.raws
    try:
        values = table.numbers(column, allow_empty=True)
    except InputError:
        known = ~np.array(list(map(is_unknown, raw.stripped(column))), dtype=bool)
        values = np.full(len(raw), np.nan)
        values[known] = table.keep(known).numbers(column, allow_empty=True)
    stated = raw.unit_of(column)
    factor = (conversion(stated, "m") or 0) / crs.axis_info[0].unit_conversion_factor
    if not factor or abs(factor - 1) < 1e-4:
        return values
    own = crs.axis_info[0].unit_name
    table.notes.assume(f"{raw.source}: {column} is in {stated}, and is turned into {own}.")
    return values * factor


def _pair_column(table: Table, layer: DataSource, crs: CRS | None) -> str | None:
    """The column whose cells hold both coordinates, if there are no two columns for them."""
    (raw,) = table.raws
    if layer.x or layer.y:
        columns = list({table.require(name) for name in (layer.x, layer.y) if name})
        columns = columns if len(columns) == 1 else []
    else:
        columns = [name for name in table.columns if _PAIR_HEADER.search(_bare(name))]
    columns = [name for name in columns if _holds_pairs(raw.stripped(name))]
    if columns and not (layer.x or layer.y):
        with suppress(InputError):
            if not set(_coordinate_columns(table, layer, crs)) & set(columns):
                return None
    if len(columns) > 1:
        cause = f"Several columns could be the position: {listed(columns, 8)}"
        remedy = "Name one as `x` if its longitudes come first, or else as `y`"
        raise InputError(table.source, cause, remedy)
    return columns[0] if columns else None


def _holds_pairs(cells: list[str]) -> bool:
    known = list(islice(filterfalse(is_unknown, cells), 20))
    return 2 * sum(bool(_pairs(cell)) for cell in known) > len(known)


def _pairs(cell: str) -> list[tuple[str, str]]:
    """The pairs in '27.7, 85.3', '27°42'N 85°19'E' or '[(85.3, 27.7), (85.4, 27.8)]'."""
    groups = re.findall(r"[(\[]([^()\[\]]*)[)\]]", cell) or [cell.removeprefix("geo:")]
    if len(groups) == 1 and all(
        map(_VERTEX.fullmatch, bare := re.split(r"[;|]\s*|(?<!,)\s+", cell))
    ):
        groups = bare
    pairs = []
    for group in groups:
        plain = _WITH_HEIGHT.sub(r"\1", group.strip())
        splits = (re.split(between, plain) for between in _BETWEEN)
        parts = next(filter(_is_pair, splits), None)
        if parts is None:
            return []
        pairs.append((parts[0].strip(), parts[1].strip()))
    return pairs


def _is_pair(parts: list[str]) -> bool:
    """27,71 is one number."""
    angles = (_angle(part) is not None for part in parts)
    return len(parts) == 2 and all(angles) and not "".join(parts).isdigit()


def _angle(text: str) -> float | None:
    degrees = parse_degrees(text, "NS")
    return parse_degrees(text, "EW") if degrees is None else degrees


def _from_pairs(raw: RawTable, column: str, layer: DataSource, notes: Notes) -> Located:
    cells = raw.stripped(column)
    pairs = [[] if is_unknown(cell) else _pairs(cell) for cell in cells]
    if rows := [row for row, cell in enumerate(cells) if not (pairs[row] or is_unknown(cell))]:
        cause = f"{cells[rows[0]][:60]!r} in the column {column} is not a position"
        raise InputError(raw.place(*rows), cause, "Write it like the others, such as 27.71, 85.32")
    unlettered = [pair for own in pairs for pair in own if _lettered_order(pair) is None]
    x_first = not unlettered or _is_x_first(raw, column, unlettered, layer, notes)
    shapes = np.full(len(raw), None, dtype=object)
    for row, own in enumerate(pairs):
        places = [_in_order(pair, x_first) for pair in own]
        if len(places) > 3 and places[0] == places[-1]:
            shapes[row] = shapely.Polygon(places)
        elif places:
            shapes[row] = (
                shapely.LineString(places) if len(places) > 1 else shapely.Point(places[0])
            )
    return Located(shapes, column, are_degrees=bool(re.search(_LAT, _bare(column))))


def _lettered_order(pair: tuple[str, str]) -> bool | None:
    """Whether the longitude comes first, if a hemisphere's letter tells."""
    fits = [
        parse_degrees(x, "EW") is not None and parse_degrees(y, "NS") is not None
        for x, y in (pair, pair[::-1])
    ]
    return fits[0] if fits[0] != fits[1] else None


def _in_order(pair: tuple[str, str], x_first: bool) -> tuple[float | None, ...]:
    lettered = _lettered_order(pair)
    return tuple(map(_angle, pair if (x_first if lettered is None else lettered) else pair[::-1]))


def _is_x_first(
    raw: RawTable, column: str, pairs: list[tuple[str, str]], layer: DataSource, notes: Notes
) -> bool:
    if bool(layer.x) != bool(layer.y):
        return bool(layer.x)
    if said := re.search("(lon|lng|xy|east)|lat|yx|north", _bare(column)):
        return bool(said[1])
    first, second = np.median(np.abs([[_angle(part) or 0 for part in pair] for pair in pairs]), 0)
    if (first > 90) != (second > 90):
        return bool(first > 90)
    # People, and maps on the web, write latitude first.
    x_first = bool(first > 360) or (
        _bare(column) != "geopoint2d"  # Opendatasoft's portals, which many utilities use
        and any(map(_X_FIRST.match, raw.stripped(column)))
    )
    order, other = ("x, then y", "y") if x_first else ("latitude, then longitude", "x")
    notes.warn(
        f"{raw.source}: {column} does not say which coordinate comes first, and is read as "
        f"{order}. If it is the other way round, name it as `{other}`."
    )
    return x_first


def _scientific(text: str) -> float | None:
    if re.fullmatch(r"[-+]?\d+\.?\d*E[-+]?\d+", text) and math.isfinite(float(text)):
        return float(text)
    return None


def _parsed(raw: RawTable, column: str, hemispheres: str) -> Floats:
    """No angle reaches 1,000, so a comma or a dot in one is always the decimal mark."""
    if isinstance(raw.columns[column], np.ndarray):
        return raw.numbers(column).values
    cells = raw.stripped(column)
    if (values := plain_numbers(cells)) is not None:
        return values
    parsed = [np.nan if is_unknown(cell) else parse_degrees(cell, hemispheres) for cell in cells]
    if rows := [row for row, value in enumerate(parsed) if value is None]:
        cell = cells[rows[0]][:60]
        swapped = parse_degrees(cell, "NS" if hemispheres == "EW" else "EW") is not None
        example = f"Write it as 27.71 or 27°42'36\"{hemispheres[0]}"
        remedy = "The two columns may be swapped: set `x` and `y`" if swapped else example
        kind = "longitude" if hemispheres == "EW" else "latitude"
        cause = f"{cell!r} in the column {column} is not a {kind}"
        raise InputError(raw.place(*rows), cause, remedy)
    return np.array(parsed, dtype=np.float64)


def _fraction_columns(raw: RawTable, column: str) -> dict[int, str]:
    """Such as lat_min and lat_sec beside lat_deg, by how many of their unit make a degree."""
    stem = _DEGREES.sub("", _bare(column))
    found = {
        per_degree: name
        for per_degree, unit in _FRACTIONS.items()
        for name in raw.columns
        if re.fullmatch(f"{re.escape(stem)}(?:{unit})", _bare(name))
    }
    is_range = f"{stem}max" in map(_bare, raw.columns)
    return found if 60 in found and not is_range else {}


def _hemisphere_column(raw: RawTable, hemispheres: str) -> tuple[str, Names] | None:
    for name in raw.columns:
        if _HEMISPHERE.fullmatch(_bare(name)):
            letters = [_letter(cell) for cell in raw.stripped(name)]
            if any(letters) and set(letters) <= {"", *hemispheres}:
                return name, np.array(letters)
    return None


def _letter(word: str) -> str:
    return _WORDS.get(word.lower(), word.upper())


def _bare(header: str) -> str:
    return re.sub(r"[\W_]", "", header[:99].lower())


def _coordinate_columns(table: Table, layer: DataSource, crs: CRS | None) -> tuple[str, str]:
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
        zones = [re.fullmatch(r"(\d\d?) ?[A-Z]?", cell) for cell in table.raws[0].stripped(column)]
        apart = np.array([abs(int(zone[1]) - int(own[1])) if zone else 0 for zone in zones])
        # Numbers far from the CRS's own are zones of another kind, such as of wind.
        if 0 < apart.max() <= _MOST_ZONES_APART:
            table.notes.warn(
                f"{table.places(np.flatnonzero(apart))}: the column {column} names another zone, "
                f"but every row is read in {crs.name}. Convert such rows, or give lon and lat."
            )
