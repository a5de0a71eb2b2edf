"""The load over a year, as a few levels."""

from dataclasses import dataclass, replace

import numpy as np

from hazardmap.arrays import Floats, add_up
from hazardmap.errors import InputError
from hazardmap.io.cases.case import Case
from hazardmap.io.tables import read_table
from hazardmap.io.units import conversion
from hazardmap.loss.settings import MOST_LOAD, Settings
from hazardmap.phrases import counted
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource

# Shares of the hours, from the highest load. Shedding grows fastest at the top.
_BAND_EDGES = (0.01, 0.05, 0.15, 0.35, 0.65)
_COLUMNS = ("load_mw", "load", "demand_mw", "demand", "mw")
_UNIT = r"(?i)[ _(\[]+([kmg]w|%|percent)[)\]]?$"


@dataclass(frozen=True, eq=False)
class LoadLevels:
    """From the highest level down."""

    hours: Floats
    """Shares of the year."""
    levels: Floats
    """Shares of the case's load."""

    @property
    def mean(self) -> float:
        return float(self.hours @ self.levels)


def at_level(case: Case, level: float) -> Case:
    """The case with every load scaled."""
    buses = case.buses
    scaled = replace(buses, load_mw=buses.load_mw * level, load_mvar=buses.load_mvar * level)
    return replace(case, buses=scaled)


def read_load(settings: Settings, case: Case, context: Context) -> LoadLevels:
    """The study's pairs, or the means of bands of its hourly table."""
    if isinstance(settings.load, DataSource):
        hours, levels = _bands(_hourly_shares(settings.load, case, context))
    else:
        hours, levels = np.array([pair for pair in settings.load if pair[0]]).T
    distinct, which = np.unique(-levels, return_inverse=True)
    shares = add_up(which, hours) / hours.sum()
    return LoadLevels(shares[distinct < 0], -distinct[distinct < 0])


def _hourly_shares(source: DataSource, case: Case, context: Context) -> Floats:
    table = read_table(source, context)
    names = (
        [source.field] if source.field else table.columns if len(table.columns) == 1 else _COLUMNS
    )
    column = table.find(*names, ignoring=_UNIT) or table.require(*names)
    stated = {raw.unit_of(column) for raw in table.raws}
    unit = next((one for one in ("mw", "fraction") if any(conversion(s, one) for s in stated)), "")
    load = table.numbers(column, allow_empty=True, unit=unit)
    if (load < 0).any() or not (load > 0).any():
        cause = f"The column {column} holds a negative load, or none above 0"
        raise InputError(table.source, cause, "Give the whole grid's load in each hour")
    # Meters drop out, and the hour that summer time skips is often there with no load.
    if len(gaps := np.flatnonzero(~(load > 0))):
        context.notes.warn(
            f"{table.places(gaps)}: {column} is empty or 0, which is taken as unknown. "
            f"The other {counted(len(load) - len(gaps), 'hour')} stand for the year."
        )
        load = np.delete(load, gaps)
    peak = f"peaks at {load.max():,.6g}, and the case has {case.demand_mw:,.6g} MW"
    if unit != "fraction" and 1 / MOST_LOAD <= load.max() / case.demand_mw <= MOST_LOAD:
        context.notes.assume(f"{table.source}: {column} is in MW. It {peak}.")
        return load / case.demand_mw
    if unit != "mw" and load.max() <= MOST_LOAD:
        context.notes.assume(f"{table.source}: {column} holds shares of the case's load.")
        return load
    remedy = "Give the MW of the grid that the case holds, or shares of the case's load"
    raise InputError(table.source, f"The column {column} {peak}", remedy)


def _bands(load: Floats) -> tuple[Floats, Floats]:
    edges = np.ceil(np.multiply(_BAND_EDGES, len(load)).round(6)).astype(int)
    bands = [band for band in np.split(np.sort(load)[::-1], edges) if len(band)]
    return np.array([len(band) for band in bands], float), np.array([one.mean() for one in bands])
