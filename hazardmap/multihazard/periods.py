"""Period factors from a calendar of guarded supply and the days of the trips."""

import numpy as np

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.io.dates import parse_times
from hazardmap.io.tables import read_table
from hazardmap.multihazard.scores import PERIOD_FACTORS, posterior_period_factor
from hazardmap.multihazard.settings import Settings
from hazardmap.multihazard.trip_log import Trips, year_bounds, years_of
from hazardmap.phrases import header_key, listed
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource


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
