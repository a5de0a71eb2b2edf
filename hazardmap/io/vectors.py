"""Features from any vector file, or from a table with coordinates."""

from collections import Counter
from dataclasses import replace

import numpy as np
import shapely
from pyproj import CRS

from hazardmap.arrays import Flags, Geometries
from hazardmap.errors import InputError, try_each
from hazardmap.io.coordinates import locate
from hazardmap.io.crs import WGS84, crs_label, datum_doubt, extent_text, parse_crs, to_lonlat
from hazardmap.io.extents import lonlat_bounds
from hazardmap.io.features import KINDS, Features, clean, from_wkb, reproject
from hazardmap.io.formats import read_raw_tables, subject, without_collection
from hazardmap.io.placeholders import are_placeholders
from hazardmap.io.raw_table import RawTable
from hazardmap.io.tables import Table, join_raw_tables
from hazardmap.phrases import counted, listed
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_FAR_FROM_ORIGIN = 5


@without_collection()
def read_features(layer: DataSource, context: Context) -> Features:
    """All the source's features, at least one. Files in different CRSs are joined in WGS 84."""
    notes = context.notes
    table = join_raw_tables(read_raw_tables(layer, context, spatial=True), layer, context)
    given = parse_crs(layer.crs, layer.source("crs") or table.source) if layer.crs else None
    parts = try_each(lambda raw: _place(raw, layer, given, notes), filter(len, table.raws))
    crs = parts[0][1] if all(own == parts[0][1] for _, own in parts) else WGS84
    geometries = np.concatenate([reproject(part, own, crs) for part, own in parts])
    geometries, counts = clean(geometries, table)
    present = _with_position(geometries, table)
    features = Features(
        geometries[present],
        crs,
        table.keep(present),
        np.flatnonzero(present) + 1,
        table.require(layer.id) if layer.id else None,
        subject(layer),
        len(present),
    )
    _describe(features, [own for _, own in parts], counts, notes)
    return features


def _with_position(geometries: Geometries, table: Table) -> Flags:
    present = ~shapely.is_missing(geometries)
    if not present.any():
        raise InputError(table.source, "No row has a position", "Check that it is the right file")
    if len(rows := np.flatnonzero(~present)):
        left_out = counted(len(rows), "row")
        table.notes.warn(f"{table.places(rows)}: {left_out} with no usable position left out.")
    reach = np.abs(shapely.bounds(geometries)).max(axis=1)
    if len(rows := np.flatnonzero(reach == 0)) and np.nanmedian(reach) > _FAR_FROM_ORIGIN:
        table.notes.warn(f"{table.places(rows)}: at 0, 0, which often stands for an unknown place.")
    return present


def _place(
    raw: RawTable, layer: DataSource, given: CRS | None, notes: Notes
) -> tuple[Geometries, CRS]:
    """The geometries of one raw table, and their CRS."""
    crs = _stated_crs(raw, given, notes)
    if raw.wkb is None:
        geometries, crs = _from_columns(raw, layer, crs, notes)
    elif (layer.x or layer.y) and not any(raw.wkb):
        geometries, crs = _from_columns(raw, layer, given or crs, notes)
    else:
        geometries = _without_placeholders(from_wkb(raw.wkb), raw, crs, notes)
        if layer.x or layer.y:
            notes.assume(f"{raw.source}: its own geometry is used, not the columns `x` and `y`.")
    if crs is None:
        hint = " (a shapefile keeps it in the .prj)" if layer.data is None else ""
        raise _no_crs(raw, layer, geometries, f"It has no CRS{hint}")
    geometries = _on_earth(geometries, crs, raw)
    for x, y in shapely.get_coordinates(geometries[~shapely.is_missing(geometries)][:1])[:1]:
        if doubt := datum_doubt(crs, x, y):
            remedy = "Give the EPSG code, or a PROJ string with +towgs84, as `crs`."
            notes.warn(f"{raw.source}: {doubt} {remedy}")
    return geometries, crs


def _without_placeholders(
    geometries: Geometries, raw: RawTable, crs: CRS | None, notes: Notes
) -> Geometries:
    west, south, east, north = shapely.bounds(geometries).T
    in_degrees = crs is None or crs.is_geographic
    coded = are_placeholders(west, south, in_degrees) & (west == east) & (south == north)
    if len(rows := np.flatnonzero(coded)):
        notes.warn(
            f"{raw.place(*rows)}: {west[rows[0]]:.10g}, {south[rows[0]]:.10g} is taken as a code "
            "for an unknown position."
        )
        geometries[rows] = None
    return geometries


def _from_columns(
    raw: RawTable, layer: DataSource, crs: CRS | None, notes: Notes
) -> tuple[Geometries, CRS]:
    located = locate(Table([raw], raw.source, notes), layer, crs)
    geometries, columns = located.geometries, located.columns
    notes.describe(subject(layer), coordinates=columns)
    if located.crs:
        crs = _stated_crs(replace(raw, crs=located.crs), crs, notes)
    geometries = _without_placeholders(geometries, raw, crs, notes)
    if located.are_degrees:
        if crs is not None and crs.is_projected and not _beyond_degrees(geometries).any():
            notes.warn(f"{raw.source}: {columns} hold degrees, so {crs.name} is not used.")
            crs = None
    elif crs is None:
        x, y = np.abs(shapely.get_coordinates(geometries)).T
        if layer.x and len(x) and ((x <= 90) & (y > 90) & (y <= 360)).all():
            cause = f"The columns {columns} look like latitude, then longitude"
            remedy = "Swap them with `x` and `y`; or if they are not degrees, set `crs`"
            raise InputError(raw.source, cause, remedy)
        if _beyond_degrees(geometries).any():
            raise _no_crs(raw, layer, geometries, f"The CRS of {columns} is not known")
        notes.assume(f"{raw.source}: {columns} taken as degrees of WGS 84.")
    return geometries, crs or WGS84


def _stated_crs(raw: RawTable, given: CRS | None, notes: Notes) -> CRS | None:
    if not raw.crs or (given is not None and raw.crs_is_default):
        return given
    try:
        own = parse_crs(raw.crs, raw.source)
    except InputError:
        if given is None:
            raise
        return given
    if given is not None and not own.equals(given, ignore_axis_order=True):
        if datum_doubt(own) and not datum_doubt(given):
            notes.assume(f"{raw.source}: its own datum has no known shift, so `crs` is used.")
            return given
        notes.warn(
            f"{raw.source}: the file declares {crs_label(own)}, which is used. "
            f"`crs` ({given.name}) holds only for files that declare none."
        )
    return own


def _no_crs(raw: RawTable, layer: DataSource, geometries: Geometries, cause: str) -> InputError:
    vertices = shapely.get_coordinates(geometries)
    if len(vertices):
        cause += f". Its first position is {vertices[0, 0]:.10g}, {vertices[0, 1]:.10g}"
    example = "EPSG:32643" if _beyond_degrees(geometries).any() else "EPSG:4326"
    if layer.data is None:
        remedy = f'Set `crs`, as in {{ path = "...", crs = "{example}" }}'
    elif raw.wkb is None:
        remedy = f'Set `crs`, as in {{"path": frame, "crs": "{example}"}}'
    else:
        remedy = f'Give it one, as in frame.set_crs("{example}")'
    return InputError(raw.source, cause, remedy)


def _beyond_degrees(geometries: Geometries) -> Flags:
    bounds = np.abs(shapely.bounds(geometries))
    return ((bounds > (360, 90.000001, 360, 90.000001)) & (bounds < 1e30)).any(axis=1)


def _on_earth(geometries: Geometries, crs: CRS, raw: RawTable) -> Geometries:
    """Refuse what the CRS cannot hold, and bring longitudes of 0 to 360 round to ±180."""
    vertices, owners = shapely.get_coordinates(geometries, return_index=True)
    x, y = vertices.T
    in_degrees = crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("degree")
    lon, lat = (x, y) if in_degrees else to_lonlat(x, y, crs)
    off = ~((np.abs(lon) <= 360) & (np.abs(lat) <= 90.000001)) & (np.abs(vertices) < 1e30).all(1)
    if off.any():
        first_x, first_y = vertices[off][0]
        cause = f"x = {first_x:.10g}, y = {first_y:.10g} is no place on Earth in {crs_label(crs)}"
        if in_degrees and (np.abs(vertices[off]) <= (90, 360)).all():
            remedy = "Longitude and latitude seem to be swapped: set `x` and `y`, or mend the file"
        else:
            remedy = "Mend the coordinates, or their CRS with `crs` if the file declares none"
        raise InputError(raw.place(*np.unique(owners[off])), cause, remedy)
    if in_degrees and (x > 180).any():
        past = shapely.bounds(geometries)[:, 0] > 180
        geometries[past] = shapely.transform(geometries[past], lambda xy: xy - (360, 0))
    return geometries


def _describe(features: Features, crss: list[CRS], counts: dict[str, int], notes: Notes) -> None:
    kinds = Counter(shapely.get_dimensions(features.geometries).tolist())
    notes.describe(
        features.subject,
        file=features.source,
        features=", ".join(counted(kinds[kind], KINDS[kind]) for kind in sorted(kinds)),
        CRS=listed(dict.fromkeys(map(crs_label, crss))),
        extent=extent_text(lonlat_bounds(features)),
    )
    if counts:
        done = ", ".join(f"{count:,} {name}" for name, count in counts.items())
        notes.describe(features.subject, shapes=done)
