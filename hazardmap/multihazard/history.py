"""A utility's record: yearly rates, the log of trips, and the calendar of guarded supply."""

import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from hazardmap.arrays import Floats, Indices, Times
from hazardmap.errors import InputError
from hazardmap.io.dates import parse_times
from hazardmap.io.tables import Table, read_table
from hazardmap.multihazard.equations import PERIOD_FACTORS, posterior_period_factor
from hazardmap.multihazard.settings import Settings, TripLog
from hazardmap.phrases import amount, counted, header_key, listed, nearest
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

OTHER = -1
_HEADERS = {
    "date": "date, trip date, outage date, event date, start date, date time, date/time, "
    "timestamp, outage start, trip time, start time, start, time",
    "line": "line, line id, line name, circuit, circuit id, circuit name, branch, feeder",
    "cause": "cause, trip cause, outage cause, cause category, cause code, reason, hazard",
}
# So many trips that a whole quarter without one is unlikely to be chance.
_BUSY_YEAR, _QUARTER_DAYS = 20, 91
# A year is thin with less than this share of the usual number of trips.
_THIN_SHARE = 0.1
# Thin years undo a probability if they change it by more than this share.
_UNDOING_CHANGE = 0.2


@dataclass(frozen=True, eq=False)
class History:
    years: list[int]
    rates: Floats
    """A row for each year and a column for each hazard; NaN for a hazard that it lacks."""


def read_history(layer: DataSource, settings: Settings, context: Context) -> History:
    """A table with a row for each year. It may lack the hazards whose probability is given."""
    table = read_table(layer, context)
    year_column = table.require("year")
    years = table.numbers(year_column)
    if len(odd := np.flatnonzero((years % 1 != 0) | (years < 1) | (years > 9999))):
        raise InputError(table.places(odd), f"{years[odd[0]]:g} is not a year", "Correct it")
    if twice := [year for year, count in Counter(years.tolist()).items() if count > 1]:
        rows = np.flatnonzero(years == twice[0])
        raise InputError(table.places(rows), f"The year {twice[0]:g} is repeated", "Keep one row")
    columns = [
        table.require(name) if hazard.probability is None else table.find(name)
        for name, hazard in settings.hazards.items()
    ]
    if unused := [name for name in table.columns if name not in (year_column, *columns)]:
        context.notes.warn(f"{table.source}: no hazard is called {listed(unused)}; left out.")
    unknown = np.full(len(table), np.nan)
    rates = np.column_stack([shares(table, name) if name else unknown for name in columns])
    order = np.argsort(years)
    history = History(years[order].astype(int).tolist(), rates[order])
    if gaps := missing_years(history.years):
        context.notes.assume(f"{table.source} has no row for {listed(gaps)}, which is left out.")
    return history


def missing_years(years: list[int]) -> list[int]:
    """The years between the first and the last that are not among them."""
    return sorted(set(range(min(years), max(years))) - set(years))


def calendar_years(table: Table, column: str, allow_empty: bool = False) -> Floats:
    """A column of years with their century."""
    years = table.numbers(column, allow_empty)
    if len(odd := np.flatnonzero((years < 1000) | (years >= 3000))):
        cause = f"{years[odd[0]]:.12g} in the column {column} is not a year"
        raise InputError(table.places(odd), cause, "Write the year alone, such as 2019")
    return years


def shares(table: Table, column: str, allow_empty: bool = False) -> Floats:
    """A column of numbers from 0 to 1."""
    values = table.numbers(column, allow_empty, unit="fraction")
    if len(odd := np.flatnonzero((values < 0) | (values > 1))):
        cause = f"{values[odd[0]]:g} in the column {column} is not between 0 and 1"
        raise InputError(table.places(odd), cause, "Give a share, not a count or a percentage")
    return values


@dataclass(frozen=True, eq=False)
class Trips:
    source: str
    day: Times
    line: list[str] | None
    """None where the log has no such column."""
    hazard: Indices
    """The position among the study's hazards, or `OTHER`."""
    years: list[int]
    """Those that the log is known to cover."""

    @property
    def year(self) -> NDArray[np.int64]:
        """Of each trip."""
        return years_of(self.day)


def read_trips(layer: TripLog, settings: Settings, context: Context) -> Trips:
    """Every row is one trip."""
    table, notes = read_table(layer, context), context.notes
    given = {"date": layer.date, "line": layer.line or layer.id, "cause": layer.cause}
    date, line, cause = (
        table.require(name) if name else table.find(*_HEADERS[key].split(", "))
        for key, name in given.items()
    )
    if date is None or cause is None:
        raise _no_columns(table, [k for k, one in (("date", date), ("cause", cause)) if not one])
    day = parse_times(table, date, settings.date_order).astype("datetime64[D]")
    years = _covered_years(day, table, settings, notes)
    notes.describe(
        layer.key, dates=date, causes=cause, lines=line or "none", years=listed(years, 40)
    )
    if line is None:
        notes.warn(f"{table.source} has no column of lines, so it rates none. Name it with `line`.")
    rows = list(zip(*map(table.text, table.columns), strict=True))
    if repeats := len(rows) - len(set(rows)):
        notes.warn(
            f"{table.source}: {counted(repeats, 'row')} the same as an earlier one. Each counts "
            "as a trip; remove those that were entered twice."
        )
    hazard = _hazards(table, cause, settings, notes)
    return Trips(table.source, day, table.text(line) if line else None, hazard, years)


def yearly_rates(trips: Trips, hazards: int, natural_share: float | None) -> History:
    """Each hazard's share of each year's trips of any cause."""
    counts = np.zeros((len(trips.years), hazards + 1))
    np.add.at(counts, (np.searchsorted(trips.years, trips.year), trips.hazard), 1)
    shares = counts[:, :hazards] / counts.sum(axis=1, keepdims=True).clip(1)
    return History(trips.years, shares * (natural_share or 1))


def check_thin_years(trips: Trips, rates: Floats, settings: Settings, notes: Notes) -> None:
    """All years weigh the same, so one mistyped date can outweigh hundreds of trips."""
    years, counts = np.unique(trips.year, return_counts=True)
    usual = float(np.median(counts))
    is_thin = counts < _THIN_SHARE * usual
    thin = dict(zip(years[is_thin].tolist(), counts[is_thin].tolist(), strict=True))
    means = rates.mean(axis=0), rates[~np.isin(trips.years, list(thin))].mean(axis=0)
    swayed = [
        f"{name} is {amount(mean)}, and would be {amount(without)}"
        for (name, hazard), mean, without in zip(settings.hazards.items(), *means, strict=True)
        if hazard.probability is None and abs(mean - without) > _UNDOING_CHANGE * without
    ]
    if swayed:
        named = listed(f"{year} ({counted(count, 'trip')})" for year, count in thin.items())
        notes.alarm(
            f"The risk under several hazards hangs on a few trips. In {trips.source} a usual year "
            f"has {amount(usual)} trips, yet {named} counts as much as any other. The probability "
            f"of {swayed[0]} without that. Correct those dates, or leave them out with `where`."
        )


def years_of(days: Times) -> NDArray[np.int64]:
    """The year of each day."""
    return days.astype("datetime64[Y]").astype(np.int64) + 1970


def year_bounds(year: int) -> Times:
    """Its first day, and that of the next year."""
    return np.array([year - 1970, year - 1969], "datetime64[Y]").astype("datetime64[D]")


def period_factors(
    trips: Trips, calendar: DataSource, settings: Settings, context: Context
) -> Floats:
    """α for each hazard. A day in several periods has the highest factor, one in none has 1."""
    table = read_table(calendar, context)
    start, end = (
        parse_times(table, table.require(*names), settings.date_order).astype("datetime64[D]")
        for names in (("start", "start date", "from"), ("end", "end date", "to"))
    )
    if len(odd := np.flatnonzero(end < start)):
        raise InputError(table.places(odd), "The period ends before it starts", "Swap the dates")
    days = np.concatenate([np.arange(*year_bounds(year)) for year in trips.years])
    factors, known = np.ones(len(days)), {header_key(k): v for k, v in PERIOD_FACTORS.items()}
    for row, name in enumerate(table.text("period")):
        if header_key(name) not in known:
            remedy = f"Use one of {', '.join(PERIOD_FACTORS)}"
            raise InputError(table.place(row), f"{name[:60]!r} is not a period", remedy)
        within = (days >= start[row]) & (days <= end[row])
        factors[within] = np.maximum(factors[within], known[header_key(name)])
    if bare := [
        y for y in trips.years if not ((years_of(start) <= y) & (y <= years_of(end))).any()
    ]:
        context.notes.warn(f"{table.source} has no period in {listed(bare)}: all days are general.")
    of_trips = factors[np.searchsorted(days, trips.day)]
    hazards = range(len(settings.hazards))
    return np.array(
        [posterior_period_factor(of_trips[trips.hazard == h], factors) for h in hazards]
    )


def _no_columns(table: Table, keys: list[str]) -> InputError:
    cause = f"No column is known to hold the {' or the '.join(keys)}: {listed(table.columns, 20)}"
    example = ", ".join(f'{key} = "COLUMN"' for key in keys)
    return InputError(table.source, cause, f'Say which: log = {{ path = "...", {example} }}')


def _covered_years(day: Times, table: Table, settings: Settings, notes: Notes) -> list[int]:
    recorded = set(years_of(day).tolist())
    if odd := [year for year in settings.quiet_years if year in recorded or not 0 < year < 9999]:
        cause = f"{listed(odd)} is no year without trips in {table.source}"
        raise InputError(settings.source("quiet_years"), cause, "Take it off the list")
    years = sorted(recorded | set(settings.quiet_years))
    if gaps := missing_years(years):
        notes.warn(
            f"{table.source} has no record in {listed(gaps)}. Such a year is left out, not taken "
            "for one without trips; if it was one, list it in `quiet_years`."
        )
    first, last = year_bounds(years[0])[0], year_bounds(years[-1])[1]
    unrecorded = np.array([day.min() - first, last - day.max()]).astype(int)
    if (
        len(day) >= _BUSY_YEAR * len(years)
        and ((unrecorded > _QUARTER_DAYS) & (unrecorded < 366)).any()
    ):
        notes.warn(
            f"{table.source} runs from {day.min()} to {day.max()}, but each of its years counts as "
            "whole. If it covers only part of one, leave that year out with `where`."
        )
    return years


def _hazards(table: Table, column: str, settings: Settings, notes: Notes) -> Indices:
    named = [
        (name, at)
        for at, (own, one) in enumerate(settings.hazards.items())
        for name in (own, *one.causes)
    ]
    known: dict[str, int] = {}
    for name, hazard in [*named, *((name, OTHER) for name in settings.other_causes)]:
        if known.setdefault(_cause_key(name), hazard) != hazard:
            raise InputError(settings.source(), f"The cause {name!r} is listed twice", "Keep one")
    causes = table.text(column)
    found = {cause: known.get(_cause_key(cause)) for cause in set(causes)}
    hazards = np.array([OTHER if found[one] is None else found[one] for one in causes], np.intp)
    unknown = Counter(sorted(cause for cause in causes if found[cause] is None))
    seen = listed((f"{cause!r} ({count})" for cause, count in unknown.most_common()), 30)
    if (hazards == OTHER).all():
        cause = f"No cause is one of the study's hazards. The causes are {seen or 'other_causes'}"
        raise InputError(table.source, cause, "List what the log calls each hazard in its `causes`")
    if unknown:
        notes.warn(
            f"{table.source} has causes that the study does not know: {seen}. They count as trips "
            "of no hazard. Add each to a hazard's `causes`, or to `other_causes`."
        )
    elif (hazards != OTHER).all() and settings.natural_share is None and not settings.history:
        notes.warn(
            f"Every trip in {table.source} is from a hazard, so the probabilities add up to 1. If "
            "other trips were left out of it, set `natural_share` to these ones' share of all."
        )
    absent = ~np.isin(np.arange(len(settings.hazards)), hazards)
    for name in compress(settings.hazards, absent):
        hint = f" Is it called {nearest(name, unknown)!r} there?" if unknown else ""
        notes.warn(f"{table.source} has no trip by {name}.{hint}")
    return hazards


def _cause_key(cause: str) -> str:
    return header_key(unicodedata.normalize("NFKC", cause)).rstrip(".")
