"""A storm's track: straight from a study's keys, or recorded in a table of times and places."""

from dataclasses import dataclass

import numpy as np
import shapely

from hazardmap.arrays import Flags, Floats, Geometries, Indices
from hazardmap.errors import InputError
from hazardmap.io.coordinates import locate
from hazardmap.io.crs import WGS84, parse_crs
from hazardmap.io.features import from_wkb
from hazardmap.io.formats import subject
from hazardmap.io.raw_table import RawTable
from hazardmap.io.tables import Table
from hazardmap.phrases import counted, header_key
from hazardmap.raster.geodesy import chord_m, convert, nearest_turn
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.weather.archive import read_archive
from hazardmap.weather.choice import choose_storm
from hazardmap.weather.settings import Course, TrackSource
from hazardmap.weather.track import Track, straight_track

_SAME_FIX_M = 100_000
"""Tables that drop the minutes have a landfall in the same hour as a regular fix."""
_FASTEST_KMH = 200
_MISSING_CODES = (999, 999.9, 999.99, 9999, 9999.9, 32767, 32768, 65535, 99999, 999999)
"""Beside any negative number, or with either sign in a position."""
_MISSING_LATITUDES = (99, 99.9, 99.99)
_FAR_FROM_ORIGIN_DEG = 10


@dataclass(frozen=True, eq=False)
class Recording:
    """A track, and the rows of the table that it came from."""

    track: Track
    table: Table
    hours: Floats
    """Of all the fixes, even where `track` is cut short."""
    fix_of_row: Indices

    def values(self, column: str, zero_is_missing: bool = False) -> Floats:
        """A column's mean at each fix; NaN for empty cells and codes such as -999."""
        values = self.table.numbers(column, allow_empty=True)
        known = (values > 0 if zero_is_missing else values >= 0) & ~_is_code(values)
        fix, count = self.fix_of_row[known], len(self.hours)
        rows = np.bincount(fix, minlength=count)
        return np.bincount(fix, values[known], count) / np.where(rows, rows, np.nan)

    def unit_cell(self, column: str) -> str:
        """What the file gives as a column's unit, as in a row of units."""
        units = (pair for raw in self.table.raws if len(raw) for pair in raw.units.items())
        return next((unit for name, unit in units if header_key(name) == header_key(column)), "")


def load_track(course: Course, context: Context) -> Track:
    """The track of a course that has passed `require_course`."""
    if course.track:
        return read_recording(course.track, course.duration_h, context).track
    assert course.start
    assert course.duration_h
    heading, speed = course.heading_deg or 0, course.speed_kmh or 0
    return straight_track(course.start.lon, course.start.lat, heading, speed, course.duration_h)


def read_recording(layer: TrackSource, duration_h: float | None, context: Context) -> Recording:
    """The storm that `layer` names, in order of time, for at most `duration_h`."""
    notes = context.notes
    table, hours, began = choose_storm(read_archive(layer, context), layer)
    positions = _positions(table, layer)
    kept = _between_positions(table, hours, positions)
    start_h = hours[kept].min()
    table, hours, positions = table.keep(kept), hours[kept] - start_h, positions[kept]
    if began is not None:
        began += np.timedelta64(round(start_h * 3600), "s")
    if (np.diff(hours) < 0).any():
        notes.assume(f"{table.source}: the fixes are not in order of time, and were sorted.")
    fix_hours, first, fix = np.unique(hours, return_index=True, return_inverse=True)
    if len(fix_hours) < 2:
        cause = "A track needs positions at two times or more, and this has one time"
        raise InputError(table.places(range(len(table))), cause, "Add rows, or check the times")
    track = Track(fix_hours, _merged(_completed(positions, hours), first, fix, table, notes), began)
    if (speeds := track.speeds_kmh()).max() > _FASTEST_KMH:
        leg = int(speeds.argmax())
        notes.warn(
            f"{table.places(first[leg : leg + 2])}: the centre moves at {speeds[leg]:,.0f} km/h. "
            "Check these times and positions."
        )
    start, end = track.labels(fix_hours[[0, -1]])
    notes.describe(
        subject(layer), file=table.source, fixes=f"{len(fix_hours):,}", times=f"{start} to {end}"
    )
    return Recording(track.until(duration_h or np.inf), table, fix_hours, fix)


def _is_code(values: Floats, codes: tuple[float, ...] = _MISSING_CODES) -> Flags:
    return np.isin(np.abs(values).round(2), codes)


def _positions(table: Table, layer: TrackSource) -> Floats:
    """Rows of longitude and latitude, with NaN where the file has none or a code for none."""
    positions = np.concatenate([_lonlat(raw, layer, table.notes) for raw in table.raws if len(raw)])
    lon, lat = positions.T
    positions[_is_code(positions).any(axis=1) | _is_code(lat, _MISSING_LATITUDES)] = np.nan
    reach = np.hypot(lon, lat)
    if (reach[reach > 0] > _FAR_FROM_ORIGIN_DEG).all() and (reach > 0).sum() > 1:
        positions[reach == 0] = np.nan
    if (rows := np.flatnonzero((abs(lon) > 360) | (abs(lat) > 90))).size:
        cause = f"Longitude {lon[rows[0]]:g}, latitude {lat[rows[0]]:g} is no place on Earth"
        remedy = "Correct or remove the row, or set `x`, `y` or `crs`"
        raise InputError(table.places(rows), cause, remedy)
    return positions


def _lonlat(raw: RawTable, layer: TrackSource, notes: Notes) -> Floats:
    """A layer's own points come before its columns, which are often rounded."""
    crs = parse_crs(layer.crs, layer.source("crs")) if layer.crs else None
    points = None if raw.wkb is None or layer.x or layer.y else from_wkb(raw.wkb)
    if points is not None and (shapely.get_num_coordinates(points).max() == 1):
        points = shapely.centroid(points)
        points[shapely.is_empty(points)] = None
        stated = raw.crs
    else:
        table = Table([raw], raw.source, notes)
        located = locate(table, layer, crs)
        if located.are_degrees and crs and crs.is_projected and _fit_degrees(located.geometries):
            notes.warn(f"{raw.source}: {located.columns} hold degrees, so {crs.name} is not used.")
            located, crs = locate(table, layer, None), None
        points, stated = located.geometries, None if located.are_degrees else raw.crs
    if stated and not (crs and raw.crs_is_default):
        crs = parse_crs(stated, raw.source)
    x, y = shapely.get_x(points), shapely.get_y(points)
    return np.column_stack(convert(x, y, crs or WGS84, WGS84))


def _fit_degrees(points: Geometries) -> bool:
    """Codes for an unknown position do not count."""
    xy = shapely.get_coordinates(points)
    is_code = _is_code(xy).any(axis=1) | _is_code(xy[:, 1], _MISSING_LATITUDES)
    return bool((np.abs(xy[~is_code]) <= (360, 90)).all())


def _between_positions(table: Table, hours: Floats, positions: Floats) -> Flags:
    """The rows from the first known position to the last."""
    missing = np.isnan(positions).any(axis=1)
    if not missing.any():
        return np.ones(len(hours), bool)
    places, known = table.places(np.flatnonzero(missing)), np.unique(hours[~missing])
    if len(known) < 2:
        raise InputError(places, "The position is missing", "Fill it in, or set `x` and `y`")
    table.notes.warn(
        f"{places}: the position is missing, or a code for unknown. The centre moves evenly "
        "between the known positions, and the track ends where they do."
    )
    return (hours >= known[0]) & (hours <= known[-1])


def _completed(positions: Floats, hours: Floats) -> Floats:
    missing = np.isnan(positions).any(axis=1)
    if missing.any():
        known, first = np.unique(hours[~missing], return_index=True)
        positions[missing] = Track(known, positions[~missing][first]).at(hours[missing])
    return positions


def _merged(positions: Floats, first: Indices, fix: Indices, table: Table, notes: Notes) -> Floats:
    """One position for each time: the mean of the rows that share it."""
    lon, lat = positions.T
    apart_m = chord_m(positions, positions[first[fix]])
    if apart_m.max() > _SAME_FIX_M:
        raise InputError(
            table.places(np.flatnonzero(fix == fix[apart_m.argmax()])),
            f"At one time the centre is in places {apart_m.max() / 1000:,.0f} km apart",
            "Correct the time, or choose one storm with `name`, `year` or `where`",
        )
    counts = np.bincount(fix)
    if counts.max() > 1:
        notes.warn(
            f"{table.places(np.flatnonzero(counts[fix] > 1))}: "
            f"{counted(int(np.sum(counts > 1)), 'time')} given more than once. "
            "The mean of such rows is used."
        )
    lon = nearest_turn(lon, lon[first[fix]], 360)
    return np.column_stack([np.bincount(fix, lon) / counts, np.bincount(fix, lat) / counts])
