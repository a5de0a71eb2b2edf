"""A storm's track from a table of times and positions."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from hazardmap.arrays import Floats, Indices
from hazardmap.errors import InputError
from hazardmap.phrases import counted, header_key
from hazardmap.readers.coordinates import locate
from hazardmap.readers.crs import WGS84, parse_crs
from hazardmap.readers.sources import subject
from hazardmap.readers.tables import Table
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.terrain.earth import chord_m, convert, nearest_turn
from hazardmap.weather.archive import read_archive
from hazardmap.weather.fixes import choose_storm
from hazardmap.weather.settings import TrackLayer
from hazardmap.weather.track import Track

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


def read_recording(layer: TrackLayer, duration_h: float | None, context: Context) -> Recording:
    """The storm that `layer` names, in order of time, for at most `duration_h`."""
    notes = context.notes
    table, top = read_archive(layer, context)
    table, hours, began = choose_storm(table, layer)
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


def _positions(table: Table, layer: TrackLayer) -> Floats:
    crs = parse_crs(layer.crs, layer.source("crs")) if layer.crs else None
    sheets = (Table([one], one.source, table.notes) for one in table.sheets if len(one))
    points = np.concatenate([locate(sheet, layer, crs).geometries for sheet in sheets])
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
