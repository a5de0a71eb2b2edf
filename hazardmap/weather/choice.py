"""One storm out of a table of many, and the times of its rows."""

import re
import unicodedata
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from hazardmap.arrays import Flags, Floats, Indices, Times
from hazardmap.errors import InputError
from hazardmap.io.dates import parse_times
from hazardmap.io.tables import Table
from hazardmap.phrases import folded, is_alike, listed, nearest
from hazardmap.weather.settings import TrackSource

_NAMES = ("name", "storm", "storm_name")
_IDS = ("sid", "storm_id", "serial_num", "disturbance_id", "atcf_id", "usa_atcf_id")
_TIMES = ("iso_time", "datetime", "timestamp", "time_utc", "time", "dtg", "tm", "date")
_ELAPSED = ("time_h", "hours", "elapsed_h", "hour")
_REMARK = r"\(.*\)|\[.*\]|/"
"""What parts 'Date/Time (UTC)' from 'datetime'."""
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::\d\d)?Z?|(\d{0,2}?)(\d{1,2})Z?")
_NEXT_STORM_H = 30 * 24
"""A name that comes back after this long is another storm's."""
_FEW_ROWS = 3


def choose_storm(table: Table, layer: TrackSource) -> tuple[Table, Floats, np.datetime64 | None]:
    """The storm's rows, their hours from the first, and the time of that if it is known."""
    name_column = table.find(*_NAMES)
    id_column = table.require(layer.id) if layer.id else table.find(*_IDS) or _hurdat_id(table)
    columns = [name_column, id_column, *map(table.find, _IDS)]
    labelling = list(dict.fromkeys(filter(None, columns)))
    if layer.name:
        table = _named(table, layer.name, labelling, id_column)
    if column := table.find("track_type"):
        main = np.array(["spur" not in cell.lower() for cell in table.text(column)])
        table = table.keep(main) if main.any() else table
    hours, times = _hours(table, layer)
    column = id_column or name_column
    labels = table.text(column) if column else [""] * len(table)
    storms = _storms(labels, hours)
    if layer.name:  # An id may come back in another season.
        is_named = _is_named(table, layer.name, labelling)
        storms = [rows for rows in storms if is_named[rows].any()] or storms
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


def _named(table: Table, name: str, columns: list[str], id_column: str | None) -> Table:
    """The rows that bear the name, and those that share their id: a storm is named as it grows."""
    columns = columns or [table.require(*_NAMES)]
    wanted = _is_named(table, name, columns)
    if not wanted.any():
        closest = nearest(name, {cell for column in columns for cell in table.text(column)})
        cause = f"No storm is called {name!r} in the column {' or '.join(columns)}"
        raise InputError(table.source, cause, f"Correct `name`; the nearest is {closest!r}")
    ids = np.array(table.text(id_column) if id_column else [""] * len(table))
    wanted |= np.isin(ids, ids[wanted & (ids != "")])
    names = table.text(columns[0])
    strays = _strays(names, wanted)
    if id_column != columns[0]:
        strays = strays[ids[strays] == ""]
    if len(strays):
        table.notes.warn(
            f"{table.places(strays)}: {names[strays[0]]!r} stands among the rows of {name}, and "
            "is left out. Correct it if it is the same storm."
        )
    return table.keep(wanted)


def _is_named(table: Table, name: str, columns: list[str]) -> Flags:
    wanted = np.zeros(len(table), bool)
    for cells in map(table.text, columns):
        spellings = {cell for cell in set(cells) if _folded(cell) == _folded(name)}
        wanted |= np.array([cell in spellings for cell in cells])
    return wanted


def _strays(names: list[str], wanted: Flags) -> Indices:
    """Other rows whose name is likely this storm's, garbled or left empty."""
    distinct, name_of, uses = np.unique(names, return_inverse=True, return_counts=True)
    own = str(distinct[np.bincount(name_of[wanted]).argmax()])
    is_garbled = np.array(
        [
            name != own and (_letters(name) == _letters(own) or (few and is_alike(name, own)))
            for name, few in zip(distinct.tolist(), uses <= _FEW_ROWS, strict=True)
        ]
    )
    is_odd = (uses == 1) | ((distinct == "") & (own != ""))
    beside = np.append(False, wanted[:-1]) | np.append(wanted[1:], False)
    return np.flatnonzero(~wanted & (is_garbled[name_of] | (beside & is_odd[name_of])))


def _letters(name: str) -> str:
    """Without accents, marks and spaces."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name)).casefold()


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
    date = table.find("date", ignoring=_REMARK)
    clock = table.find("time", "time_utc", "hour", "hhmm", ignoring=_REMARK)
    if layer.time:
        times = parse_times(table, table.require(layer.time), layer.date_order)
    elif date and clock and max(map(len, table.text(clock))) <= len("00:00:00 UTC"):
        days = parse_times(table, date, layer.date_order).astype("datetime64[D]")
        times = days + _clock(table, clock)
    elif (
        all(map(table.find, ("year", "month", "day")))
        and clock
        and not table.find("iso_time", "dtg")
    ):
        times = _days(table) + _clock(table, clock)
    elif (column := table.find(*_ELAPSED)) and not table.find(*_TIMES):
        return table.numbers(column), None
    elif column := table.find(*_TIMES, ignoring=_REMARK):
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
    cells = [re.sub(r"[.,]0+$| ?(UTC|GMT)$", "", cell.upper()) for cell in table.text(column)]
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
