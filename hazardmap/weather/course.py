"""A storm's track: straight from a study's keys, or recorded in a table of times and places."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np
import shapely
from numpy.typing import NDArray

from hazardmap.arrays import Floats, Indices, Times
from hazardmap.errors import InputError
from hazardmap.io.archives import display_name
from hazardmap.io.coordinates import locate
from hazardmap.io.crs import WGS84, parse_crs
from hazardmap.io.dates import parse_times
from hazardmap.io.delimited import parse_delimited
from hazardmap.io.files import find_files
from hazardmap.io.formats import SUFFIXES, subject
from hazardmap.io.tables import Table, join_raw_tables, read_table
from hazardmap.io.text import read_text
from hazardmap.io.where import matching_rows
from hazardmap.phrases import counted, folded, header_key, listed, nearest
from hazardmap.raster.geodesy import chord_m, convert, nearest_turn
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.weather.settings import Course, TrackSource
from hazardmap.weather.track import Track, straight_track

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", "")
_HURDAT_STORM = re.compile(r"^ *([A-Z]{2}\d{6}) *,([^,\n]*), *\d+ *,[ ,]*$", re.MULTILINE)
_HURDAT_HEADER = "sid,name,date,time,record,status,lat,lon,wind_kt"
_HURDAT_FIELDS = 7
_TOP_LINES = 20
_LARGE_TEXT = 5_000_000
_NAMES = ("name", "storm", "storm_name")
_IDS = ("sid", "storm_id", "atcf_id", "usa_atcf_id")
_TIMES = ("iso_time", "datetime", "timestamp", "time_utc", "time", "date")
_ELAPSED = ("time_h", "hours", "elapsed_h", "hour")
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::\d\d)?Z?|(\d{0,2}?)(\d{1,2})Z?")
_NEXT_STORM_H = 30 * 24
"""A name that comes back after this long is another storm's."""
_SAME_FIX_M = 100_000
"""Tables that drop the minutes have a landfall in the same hour as a regular fix."""
_FASTEST_KMH = 200
_MISSING_CODES = (999, 9999)
"""Beside any negative number."""


@dataclass(frozen=True, eq=False)
class Recording:
    """A track, and the rows of the table that it came from."""

    track: Track
    table: Table
    hours: Floats
    """Of all the fixes, even where `track` is cut short."""
    fix_of_row: Indices
    top: str
    """The file's first lines."""

    def values(self, column: str, zero_is_missing: bool = False) -> Floats:
        """A column's mean at each fix; NaN for empty cells and codes such as -999."""
        values = self.table.numbers(column, allow_empty=True)
        known = (values > 0 if zero_is_missing else values >= 0) & ~np.isin(values, _MISSING_CODES)
        fix, count = self.fix_of_row[known], len(self.hours)
        rows = np.bincount(fix, minlength=count)
        return np.bincount(fix, values[known], count) / np.where(rows, rows, np.nan)

    def unit_cell(self, column: str) -> str:
        """What stands under a column's header, where a row of units would."""
        rows = [re.split("[,;\t]", line.replace('"', "")) for line in self.top.split("\n")]
        for header, below in pairwise(rows):
            for name, cell in zip(header, below, strict=False):
                if header_key(name) == header_key(column):
                    return cell.strip()
        return ""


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
    table, top = _read_archive(layer, context)
    table, hours, began = _choose_storm(table, layer)
    if (np.diff(hours) < 0).any():
        notes.assume(f"{table.source}: the fixes are not in order of time, and were sorted.")
    fix_hours, first, fix = np.unique(hours, return_index=True, return_inverse=True)
    if len(fix_hours) < 2:
        cause = "A track needs positions at two times or more, and this has one time"
        raise InputError(table.places(range(len(table))), cause, "Add rows, or check the times")
    track = Track(fix_hours, _merged(_positions(table, layer), first, fix, table, notes), began)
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
    return Recording(track.until(duration_h or np.inf), table, fix_hours, fix, top)


def _read_archive(layer: TrackSource, context: Context) -> tuple[Table, str]:
    """The table, with at least the rows of the storm that is named, and the text at its top."""
    paths = find_files(layer, context, SUFFIXES) if layer.data is None else []
    if len(paths) != 1 or paths[0].suffix.lower() not in _TEXT_SUFFIXES:
        return read_table(layer, context), ""
    source = display_name(paths[0], layer.folder)
    text = read_text(paths[0], layer.encoding, source=source, lenient=True)
    if _HURDAT_STORM.match(text.lstrip()):
        text = _flattened_hurdat(text)
    if layer.name and len(text) > _LARGE_TEXT:
        text = _lines_with(layer.name, text)
    raw = parse_delimited(text, source, context.notes)
    if layer.where:
        raw = raw.keep(matching_rows(raw, layer.where, list(raw.columns), context.notes))
    top = "\n".join(text[:50_000].split("\n")[:_TOP_LINES])
    return join_raw_tables([raw], layer, context), top


def _flattened_hurdat(text: str) -> str:
    """HURDAT2 has no header, and names each storm on a line above its fixes.

    Every line keeps its number, for messages.
    """
    lines, storm = [], ""
    for line in text.split("\n"):
        if heading := _HURDAT_STORM.match(line):
            lines.append("" if storm else _HURDAT_HEADER)
            storm = f"{heading[1]},{heading[2].strip()}"
        elif line.strip():
            lines.append(",".join([storm, *line.split(",")[:_HURDAT_FIELDS]]))
        else:
            lines.append("")
    return "\n".join(lines)


def _lines_with(name: str, text: str) -> str:
    """Blank out other storms: as cells, the whole of IBTrACS would take gigabytes."""
    lines, wanted = text.split("\n"), folded(name)
    rest = (line if wanted in line.casefold() else "" for line in lines[_TOP_LINES:])
    return "\n".join([*lines[:_TOP_LINES], *rest])


def _choose_storm(table: Table, layer: TrackSource) -> tuple[Table, Floats, np.datetime64 | None]:
    """The storm's rows, their hours from the first, and the time of that if it is known."""
    name_column = table.find(*_NAMES)
    id_column = table.require(layer.id) if layer.id else table.find(*_IDS) or _hurdat_id(table)
    if layer.name:
        table = _named(table, layer.name, [one for one in (name_column, id_column) if one])
    if column := table.find("track_type"):
        main = np.array(["spur" not in cell.lower() for cell in table.text(column)])
        table = table.keep(main) if main.any() else table
    hours, times = _hours(table, layer)
    column = id_column or name_column
    labels = table.text(column) if column else [""] * len(table)
    storms = _storms(labels, hours)
    years = [_season(table, times, rows[0]) for rows in storms]
    found = [
        f"{labels[rows[0]]} {year or ''}".strip() for rows, year in zip(storms, years, strict=True)
    ]
    chosen = [at for at, year in enumerate(years) if layer.year in (None, year)]
    if not chosen:
        cause = f"No storm here is of the year {layer.year}; there are: {listed(found, 12)}"
        raise InputError(table.source, cause, f"Correct `year` in {layer.key or 'the track'}")
    if len(chosen) > 1:
        cause = f"{len(chosen):,} storms fit: {listed((found[at] for at in chosen), 12)}"
        remedy = "Choose one with `name`, which may be an id, and `year`; or correct a stray date"
        raise InputError(table.source, cause, remedy)
    rows = storms[chosen[0]]
    wanted = np.isin(np.arange(len(table)), rows)
    began = None if times is None else times[rows[0]]
    return table.keep(wanted), hours[wanted] - hours[rows[0]], began


def _hurdat_id(table: Table) -> str | None:
    """A column called 'id' more often numbers the rows."""
    column = table.find("id")
    return column if column and re.fullmatch(r"[A-Z]{2}\d{6}", table.text(column)[0]) else None


def _named(table: Table, name: str, columns: list[str]) -> Table:
    columns = columns or [table.require(*_NAMES)]
    cells = np.array([table.text(column) for column in columns], object)
    wanted = np.array([_folded(name) in map(_folded, row) for row in cells.T])
    if not wanted.any():
        closest = nearest(name, set(cells.ravel()))
        cause = f"No storm is called {name!r} in the column {' or '.join(columns)}"
        raise InputError(table.source, cause, f"Correct `name`; the nearest is {closest!r}")
    # A name that stands once, between two rows of this storm, is likely this storm's, misspelt.
    _, name_of, uses = np.unique(cells[0], return_inverse=True, return_counts=True)
    between = np.append(False, wanted[:-1]) & np.append(wanted[1:], False)
    if len(strays := np.flatnonzero(between & ~wanted & (uses[name_of] == 1))):
        table.notes.warn(
            f"{table.places(strays)}: {cells[0][strays[0]]!r} stands among the rows of {name}, and "
            "is left out. Correct it if it is the same storm."
        )
    return table.keep(wanted)


def _folded(name: str) -> str:
    return folded(unicodedata.normalize("NFKC", name))


def _storms(labels: list[str], hours: Floats) -> list[Indices]:
    """The rows of each storm, in order of time."""
    label = np.unique(list(map(_folded, labels)), return_inverse=True)[1]
    order = np.lexsort((hours, label))
    another = (np.diff(label[order]) > 0) | (np.diff(hours[order]) > _NEXT_STORM_H)
    return np.split(order, np.flatnonzero(another) + 1)


def _season(table: Table, times: Times | None, row: int) -> int | None:
    if column := table.find("season"):
        return int(table.keep(np.arange(len(table)) == row).numbers(column)[0])
    return None if times is None else times[row].astype("datetime64[s]").item().year


def _hours(table: Table, layer: TrackSource) -> tuple[Floats, Times | None]:
    date, clock = table.find("date"), table.find("time", "time_utc", "hour")
    if layer.time:
        times = parse_times(table, table.require(layer.time), layer.date_order)
    elif date and clock and max(map(len, table.text(clock))) <= len("00:00:00Z"):
        days = parse_times(table, date, layer.date_order).astype("datetime64[D]")
        times = days + _clock(table, clock)
    elif all(map(table.find, ("year", "month", "day"))) and clock and not table.find("iso_time"):
        times = _days(table) + _clock(table, clock)
    elif (column := table.find(*_ELAPSED)) and not table.find(*_TIMES):
        return table.numbers(column), None
    elif column := table.find(*_TIMES):
        times = parse_times(table, column, layer.date_order)
    else:
        cause = f"No times were found among the columns {listed(table.columns, 20)}"
        remedy = "Name their column with `time`, or give year, month, day and hour, or time_h"
        raise InputError(table.source, cause, remedy)
    return (times - times.min()) / np.timedelta64(1, "h"), times


def _days(table: Table) -> Times:
    parts = np.column_stack([table.numbers(name) for name in ("year", "month", "day")])
    days = []
    for row, (year, month, day) in enumerate(parts.tolist()):
        try:
            days.append(datetime(int(year), int(month), int(day)))
        except (ValueError, OverflowError):
            cause = f"Year {year:g}, month {month:g}, day {day:g} is no date"
            raise InputError(table.place(row), cause, "Correct it") from None
    return np.array(days, "datetime64[D]")


def _clock(table: Table, column: str) -> NDArray[np.timedelta64]:
    """Times of day written as 6, 600, 0600 or 06:00."""
    cells = [re.sub(r"[.,]0+$", "", cell.upper()) for cell in table.text(column)]
    # In a column of 0, 600 and 1200, the cell 30 is half past midnight.
    whole_hours = all(len(cell.rstrip("Z")) <= 2 for cell in cells)
    minutes = np.zeros(len(cells))
    for row, cell in enumerate(cells):
        match = _CLOCK.fullmatch(cell)
        hour, minute = (int(match[at] or match[at + 2] or 0) for at in (1, 2)) if match else (99, 0)
        hour, minute = (minute, 0) if match and whole_hours else (hour, minute)
        if minute > 59 or hour * 60 + minute > 24 * 60:
            cause = f"{cell[:60]!r} in the column {column} is not a time of day"
            raise InputError(table.place(row), cause, "Write it as 18, 1830 or 18:30")
        minutes[row] = hour * 60 + minute
    if own := table.find("minute", "min"):
        minutes += table.numbers(own) * whole_hours
    return np.rint(minutes).astype("timedelta64[m]")


def _positions(table: Table, layer: TrackSource) -> Floats:
    crs = parse_crs(layer.crs, layer.source("crs")) if layer.crs else None
    raws = (Table([one], one.source, table.notes) for one in table.raws if len(one))
    points = np.concatenate([locate(raw, layer, crs).geometries for raw in raws])
    lon, lat = convert(shapely.get_x(points), shapely.get_y(points), crs or WGS84, WGS84)
    if (rows := np.flatnonzero(~((abs(lon) <= 360) & (abs(lat) <= 90)))).size:
        cause = f"Longitude {lon[rows[0]]:g}, latitude {lat[rows[0]]:g} is no place on Earth"
        cause = "The position is missing" if np.isnan(lon[rows[0]]) else cause
        remedy = "Correct or remove the row, or set `x`, `y` or `crs`"
        raise InputError(table.places(rows), cause, remedy)
    return np.column_stack([lon, lat])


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
