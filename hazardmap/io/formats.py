"""From a data source to its raw tables: which files, by which reader, and which rows."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from hazardmap import limits
from hazardmap.errors import InputError, try_each
from hazardmap.io.archives import display_name, is_unpacked
from hazardmap.io.attributes import with_packed_attributes
from hazardmap.io.delimited import read_delimited
from hazardmap.io.files import choose_layer, find_files, side_cars
from hazardmap.io.json_tables import is_geodata, json_values, read_json_table
from hazardmap.io.raw_table import RawTable
from hazardmap.io.text import read_bytes, read_text
from hazardmap.phrases import counted, header_key, listed
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_JSON = (".json", ".jsonl", ".ndjson")
_OSM = (".osm", ".pbf")
_PARQUET = (".parquet", ".geoparquet")
_GEODATA = (
    *(".gpkg", ".shp", ".geojson", ".geojsonl", ".geojsons", ".topojson", ".fgb", ".kml", ".gdb"),
    *(".gpx", ".tab", ".mif", ".gml", ".dxf", ".sqlite", ".sqlite3", ".spatialite"),
)
# Too common as something else to be taken from a folder.
_ONLY_BY_NAME = (".xml", ".db")
_NOT_READ = (
    ".vrt",
    ".dwg",
    ".dgn",
    ".mdb",
    ".accdb",
    ".qgz",
    ".qgs",
    ".lyr",
    ".lyrx",
    ".tif",
    ".tiff",
)
# Taken from a folder or an archive only if nothing else is there: they are often a shapefile's
# attributes, a readme or metadata.
_LAST_RESORTS = (".json", ".dbf", ".txt", ".dat")
# Beside these, a file of another format is mostly the same data over again.
_FIRST_CHOICES = (
    *(".gpkg", ".shp", ".geojson", ".geojsonl", ".geojsons", ".fgb", ".kml", ".gdb", ".gpx"),
    *(".csv", ".tsv", ".xlsx", ".xlsm"),
)
SUFFIXES = (
    *_GEODATA,
    ".csv",
    ".tsv",
    *_WORKBOOKS,
    *_JSON,
    *_OSM,
    *_PARQUET,
    ".dbf",
    ".txt",
    ".dat",
)


@contextmanager
def without_collection() -> Iterator[None]:
    """Rows and shapes hold no cycles, and searching them for some takes a fifth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def read_raw_tables(layer: DataSource, context: Context, spatial: bool) -> list[RawTable]:
    """The rows of each file that meet the source's `where`; `spatial` asks for geometries too."""
    if layer.is_database:
        from hazardmap.io.postgis import read_postgis

        raws = [read_postgis(layer, context.notes, spatial)]
    elif layer.data is None:
        files = _choose_files(layer, context)
        found = try_each(lambda file: _read_file(*file, layer, context, spatial), files)
        raws = [raw for own in found for raw in own]
    else:
        from hazardmap.io.frames import read_frame

        raws = [read_frame(layer, spatial)]
    limits.FEATURES.enforce(sum(map(len, raws)), layer.label, "Split the study")
    raws = _with_common_headers([with_packed_attributes(raw, layer) for raw in raws])
    return meeting_where(raws, layer, context)


def _choose_files(layer: DataSource, context: Context) -> list[tuple[Path, str | None]]:
    """Each file with the layer that is wanted of it. An archive's members count as its layers."""
    found = find_files(layer, context, SUFFIXES)
    named = tuple(Path(written).suffix.lower() for written in layer.path)
    minor = tuple(suffix for suffix in _LAST_RESORTS if suffix not in named)
    paths = [path for path in found if path.suffix.lower() not in minor] or found
    paths = [path for path in paths if path.suffix.lower() in (*_FIRST_CHOICES, *named)] or paths
    read = {part for path in paths for part in (path, *side_cars(path).values())}
    if others := [path.name for path in found if path not in read]:
        context.notes.assume(f"{layer.label}: {listed(others)} not read; name one to have it read.")
    chosen: list[tuple[Path, str | None]] = []
    for archive, group in groupby(paths, key=lambda path: _whole_archive(path, named)):
        files = list(group)
        if archive and len(files) > 1:
            members = {path.stem: path for path in files}
            if len(members) < len(files):
                members = {display_name(path).partition("/")[2]: path for path in files}
            chosen.append((members[choose_layer(members, layer.layer, archive, "layer")], None))
        else:
            chosen += [(path, layer.layer) for path in files]
    return chosen


def _whole_archive(path: Path, named: tuple[str, ...]) -> str | None:
    """The archive of a member that the study did not pick out itself."""
    archive = display_name(path).partition("/")[0]
    picked = path.suffix.lower() in named or archive.lower().endswith(".kmz")
    return archive if is_unpacked(path) and not picked else None


def _read_file(
    path: Path, wanted: str | None, layer: DataSource, context: Context, spatial: bool
) -> list[RawTable]:
    source, notes = display_name(path, layer.folder), context.notes
    suffix = _true_suffix(path, source)
    if suffix in _JSON and (raw := _read_json(path, source, wanted, layer, notes)) is not None:
        return [raw]
    if suffix in (*_GEODATA, *_ONLY_BY_NAME, *_JSON, ".dbf"):
        from hazardmap.io.ogr import read_geodata

        return read_geodata(path, source, wanted, layer, context, spatial)
    if suffix in _WORKBOOKS:
        from hazardmap.io.workbook import read_workbook

        return [read_workbook(path, source, wanted, notes)]
    if suffix in _OSM:
        from hazardmap.io.osm import read_osm

        return [read_osm(path, source, wanted, layer, notes)]
    if suffix in _PARQUET:
        from hazardmap.io.parquet import read_parquet

        return [read_parquet(path, source, spatial)]
    if suffix in _NOT_READ:
        remedy = "Export the layer as a GeoPackage, or a table as CSV or .xlsx"
        raise InputError(source, f"A {suffix} file is not read as features or as a table", remedy)
    raw = read_delimited(path, source, layer.encoding, notes)
    if projection := side_cars(path).get(".prj"):
        raw = replace(raw, crs=read_text(projection, source=f"{source} (its .prj)"))
    return [raw]


def _true_suffix(path: Path, source: str) -> str:
    """Some suffixes stand for several formats, and many programs export text as .xls."""
    suffix = path.suffix.lower()
    if suffix not in (".tab", ".xls", ".xml"):
        return suffix
    head = read_bytes(path, source, first=1000).lower()
    if suffix == ".xml":
        return ".osm" if b"<osm" in head else suffix
    return suffix if head.lstrip().startswith((b"!table", b"\xd0\xcf", b"pk")) else ".txt"


def _read_json(
    path: Path, source: str, wanted: str | None, layer: DataSource, notes: Notes
) -> RawTable | None:
    """None for GeoJSON and its kin."""
    from hazardmap.io.osm import is_overpass, read_overpass

    text = read_text(path, layer.encoding, source=source, notes=notes)
    if is_geodata(text):
        return None
    values = list(json_values(text, source))
    if len(values) == 1 and is_overpass(values[0]):
        return read_overpass(values[0], source, wanted, layer, notes)
    return read_json_table(values, source, wanted, layer, notes)


def _with_common_headers(raws: list[RawTable]) -> list[RawTable]:
    """'NAME' in one file and 'Name' in the next are one column."""
    spellings: dict[str, str] = {}
    result = []
    for raw in raws:
        names, taken = {name: name for name in raw.columns}, set(raw.columns)
        for name in raw.columns:
            first = spellings.setdefault(header_key(name), name)
            if first not in taken:
                names[name] = first
                taken.add(first)
        columns = {names[name]: cells for name, cells in raw.columns.items()}
        repeated = frozenset(names[name] for name in raw.repeated)
        units = {names.get(name, name): unit for name, unit in raw.units.items()}
        result.append(replace(raw, columns=columns, repeated=repeated, units=units))
    return result


def meeting_where(raws: list[RawTable], layer: DataSource, context: Context) -> list[RawTable]:
    """The rows that meet the source's `where`, which must leave some."""
    if not (where := layer.where or "").strip():
        return raws
    from hazardmap.io.where import matching_rows

    columns = list(dict.fromkeys(name for raw in raws for name in raw.columns))
    kept = [raw.keep(matching_rows(raw, where, columns, context.notes)) for raw in raws]
    before, after = sum(map(len, raws)), sum(map(len, kept))
    if before and not after:
        named = [name for name in columns if name.casefold() in where.casefold()]
        column = max(named, key=len, default="")
        values = dict.fromkeys(cell for raw in raws for cell in raw.stripped(column))
        hint = f"; {column} holds {listed(map(repr, values), 8)}" if column else ""
        cause = f"`where` = {where!r} leaves nothing of {counted(before, 'row')}"
        raise InputError(layer.label, cause, f"Check the condition's spelling and case{hint}")
    context.notes.describe(subject(layer), filter=f"{where} keeps {after:,} of {before:,}")
    return kept


def subject(layer: DataSource) -> str:
    """What a source is called where `check` lists what was understood."""
    return layer.key or layer.label
