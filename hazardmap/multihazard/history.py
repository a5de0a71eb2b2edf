"""Yearly rates of trips, by hazard."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.io.tables import Table, read_table
from hazardmap.multihazard.settings import Settings
from hazardmap.phrases import listed
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource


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
    values = table.numbers(column, allow_empty)
    if len(odd := np.flatnonzero((values < 0) | (values > 1))):
        cause = f"{values[odd[0]]:g} in the column {column} is not between 0 and 1"
        raise InputError(table.places(odd), cause, "Give a share, not a count or a percentage")
    return values
