"""Read and check all that `[multihazard]` names."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from hazardmap import limits
from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.grid.grid import Grid
from hazardmap.grid.outage import Outage
from hazardmap.inputs import SharedInputs
from hazardmap.multihazard.equations import PERIOD_FACTORS
from hazardmap.multihazard.history import (
    History,
    Trips,
    calendar_years,
    check_thin_years,
    period_factors,
    read_history,
    read_trips,
    shares,
    yearly_rates,
)
from hazardmap.multihazard.line_list import LineList, LineTrips, read_by_line, trips_by_line
from hazardmap.multihazard.settings import Hazard, Settings
from hazardmap.multihazard.weighing import Weighing, weigh
from hazardmap.phrases import counted, listed
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource

if TYPE_CHECKING:
    from hazardmap.raster.mosaic import Mosaic


@dataclass
class ByLine:
    """What is known line by line. The mappings go by hazard, then by position in `lines`."""

    grid: Grid
    lines: LineList
    trips: LineTrips | None = None
    since: dict[int, float] = field(default_factory=dict)
    probabilities: dict[str, dict[int, float]] = field(default_factory=dict)
    rasters: "dict[str, Mosaic]" = field(default_factory=dict)
    chances: dict[str, dict[Outage, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Prepared:
    settings: Settings
    history: History | None
    probability: Floats
    period_factor: Floats
    weighing: Weighing
    by_line: ByLine


def prepare(settings: Settings, inputs: SharedInputs, context: Context) -> Prepared:
    """The probabilities, period factors and weights, and the tables that go by line."""
    notes, hazards = context.notes, settings.hazards
    grid = notes.attempt(inputs.grid)
    trips = notes.attempt(read_trips, settings.log, settings, context) if settings.log else None
    history = yearly_rates(trips, len(hazards), settings.natural_share) if trips else None
    if settings.history:
        history = notes.attempt(read_history, settings.history, settings, context)
    elif trips and history:
        check_thin_years(trips, history.rates, settings, notes)
    weighing = None
    if history or not (settings.history or settings.log):
        weighing = notes.attempt(weigh, settings, history.rates if history else None, notes)
    periods = notes.attempt(_period_factors, settings, trips, context)
    by_line = _read_by_line(settings, grid, trips, context) if grid else None
    notes.raise_errors()
    # Each failure above has left an error.
    assert weighing is not None
    assert by_line is not None
    assert periods is not None
    notes.size(counted(len(hazards), "hazard"))
    if trips:
        notes.size(counted(len(trips.day), "logged trip"))
    given = np.array([hazard.probability for hazard in hazards.values()], float)
    probability = np.where(np.isnan(given), history.rates.mean(axis=0), given) if history else given
    return Prepared(settings, history, probability, periods, weighing, by_line)


def _period_factors(settings: Settings, trips: Trips | None, context: Context) -> Floats:
    factors: Floats = np.ones(len(settings.hazards))
    if trips and settings.calendar:
        factors = period_factors(trips, settings.calendar, settings, context)
    elif silent := [name for name, hazard in settings.hazards.items() if not hazard.period]:
        context.notes.assume(f"With no `period` or `calendar`, {listed(silent)} count as general.")
    given = [hazard.period for hazard in settings.hazards.values()]
    return np.array([PERIOD_FACTORS[own] if own else factors[at] for at, own in enumerate(given)])


def _read_by_line(settings: Settings, grid: Grid, trips: Trips | None, context: Context) -> ByLine:
    notes, lines = context.notes, LineList.of(grid)
    known = ByLine(grid, lines)
    if trips:
        known.trips = trips_by_line(trips, len(settings.hazards), lines, notes)
        for at, hazard in enumerate(settings.hazards.values()):
            if hazard.exposure and hazard.trips_per_year is None and at not in trips.hazard:
                cause = "The log has no trip by this hazard to spread"
                notes.error(InputError(hazard.source("exposure"), cause, "Give trips_per_year"))
    if settings.line_since:
        with notes.collecting():
            known.since = read_by_line(settings.line_since, "since", calendar_years, lines, context)
    for name, hazard in settings.hazards.items():
        with notes.collecting():
            _read_hazard(name, hazard, known, context)
    if pairs := sum(map(len, known.chances.values())) * settings.draws:
        with notes.collecting():
            limits.LINE_DRAWS.enforce(pairs, settings.source("draws"), "Lower `draws`")
        notes.size(counted(settings.draws * len(known.chances), "simulated event"))
    if (strangers := lines.ids[lines.in_grid :]) and lines.in_grid:
        notes.warn(
            f"The grid has no line called {listed(strangers, 20)}. Each is listed as a line of "
            "its own; check the spelling."
        )
    elif strangers and known.trips:
        notes.assume(
            "With no lines in [grid], only lines that the files name are rated. Those that never "
            "tripped are missing from the mean that rates are drawn toward, which is then high."
        )
    return known


def _read_hazard(name: str, hazard: Hazard, known: ByLine, context: Context) -> None:
    if layer := hazard.line_probability:
        known.probabilities[name] = read_by_line(layer, name, shares, known.lines, context)
    if hazard.exposure and known.grid.assets.line_towers.empty:
        cause = "Exposure is taken at the towers of lines, and the study has none"
        raise InputError(hazard.source("exposure"), cause, "Give grid.lines, or bus positions")
    if isinstance(hazard.exposure, DataSource):
        from hazardmap.raster.mosaic import open_raster

        known.rasters[name] = open_raster(hazard.exposure, context)
    if hazard.trip_chance is not None:
        known.chances[name] = _chances(name, hazard, known, context)


def _chances(name: str, hazard: Hazard, known: ByLine, context: Context) -> dict[Outage, float]:
    """By the outage of each line, so that pieces of one circuit trip as one."""
    grid, lines, source = known.grid, known.lines, hazard.source("trip_chance")
    if not (grid.curtailment and grid.curtailment.demand_mw):
        cause = "Simulating the loss needs a power flow case with load"
        raise InputError(source, cause, "Add grid.case, or give load_loss")
    if isinstance(hazard.trip_chance, DataSource):
        given = read_by_line(hazard.trip_chance, name, shares, lines, context)
    else:
        given = dict.fromkeys(range(lines.in_grid), hazard.trip_chance or 0.0)
    if missing := [lines.ids[line] for line in range(lines.in_grid) if line not in given]:
        cause = f"There is no chance for {counted(len(missing), 'line')}: {listed(missing)}"
        raise InputError(source, cause, "Give one for each line, 0 where the hazard cannot trip it")
    chances: dict[Outage, float] = {}
    unlinked = []
    for line, chance in sorted(given.items()):
        if outage := grid.line_outages.get(lines.ids[line]):
            chances[outage] = max(chance, chances.get(outage, 0))
        elif chance:
            unlinked.append(lines.ids[line])
    if not chances:
        raise InputError(source, "No line is linked to the case", "Link them, or give load_loss")
    if unlinked:
        context.notes.warn(
            f"The simulated loss by {name} leaves out {counted(len(unlinked), 'line')} with no "
            f"branch in the case, and may be too low: {listed(unlinked)}."
        )
    return chances
