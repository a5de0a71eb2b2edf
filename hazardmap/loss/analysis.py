"""The `[loss]` analysis, from its inputs to its numbers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.grid.grid import Grid
from hazardmap.grid.monte_carlo import Estimate, estimate, interval_columns
from hazardmap.grid.tables import positions_of
from hazardmap.inputs import SharedInputs
from hazardmap.io.cases.case import Case
from hazardmap.loss import breakdown, sampling
from hazardmap.loss.draws import Draws, alone_mwh
from hazardmap.loss.events import Triggers
from hazardmap.loss.load import LoadLevels, read_load
from hazardmap.loss.rates import Rates, check_rates, find_rates, read_column
from hazardmap.loss.recovery import MEASURES, Crews
from hazardmap.loss.sections import Sections, find_sections
from hazardmap.loss.settings import Settings
from hazardmap.loss.simulation import Simulation
from hazardmap.results.analysis import AnalysisResult, RankedHazard
from hazardmap.runtime.context import Context

AS_GIVEN = "as given"


@dataclass(frozen=True, eq=False)
class Prepared:
    settings: Settings
    grid: Grid
    case: Case
    load: LoadLevels
    sections: Sections
    column: Floats | None
    """The user's rates or vulnerabilities."""


@dataclass(frozen=True, eq=False)
class Loss:
    """Energy is in MWh a year. Arrays by asset hold the towers, then the sites."""

    prepared: Prepared
    ranked: RankedHazard | None
    rates: Rates
    total: Estimate
    with_guessed_rates: Estimate | None
    gains: Floats
    """NaN where the rate or the link is unknown."""
    for_gains: Draws
    for_loss: Draws
    variants: dict[str, Draws]
    """Under other assumptions, by what they change. The first changes nothing."""
    sensitivity: pd.DataFrame
    measures: pd.DataFrame
    exceedance: pd.DataFrame
    lines: dict[str, Floats]
    by_bus: Floats
    unplaced: float
    in_ac: pd.DataFrame
    intact_mw: Floats

    @property
    def one_at_a_time(self) -> float:
        """The loss if no two assets were ever down together."""
        return float(self.for_loss.triggers.rates @ self.for_loss.alone_mwh)


def prepare(settings: Settings, inputs: SharedInputs, context: Context) -> Prepared:
    """Read the grid, the load and any column of rates."""
    grid, notes = inputs.grid("dc"), context.notes
    if grid.case is None or not grid.case.demand_mw:
        raise InputError(
            settings.source(),
            "This needs a power flow case with load, to see what several outages cut together",
            "Give grid.case; a table of MW for single outages is not enough",
        )
    sections = find_sections(grid)
    if not sections.outages:
        raise InputError(
            settings.source(),
            "No tower, substation or plant is linked to the case",
            "Give them in [grid], or give grid.buses with the buses' positions",
        )
    load = notes.attempt(read_load, settings, grid.case, context)
    column = read_column(settings, grid.assets)
    if settings.tower_rate is not None and column is not None:
        check_rates(column, settings, grid.assets)
    if load is None:
        notes.raise_errors()
    assert load
    if grid.settings.curtailment:
        notes.warn("[loss] solves its outages on grid.case, and does not use grid.curtailment.")
    return Prepared(settings, grid, grid.case, load, sections, column)


def run(prepared: Prepared, context: Context, earlier: Mapping[str, AnalysisResult]) -> Loss:
    """Draw events, first to weigh the assets and then afresh for the loss."""
    settings, assets = prepared.settings, prepared.grid.assets
    ranked = next((result.hazard for result in earlier.values() if result.hazard), None)
    rates = find_rates(settings, prepared.column, assets, ranked, context.notes)
    empty = _no_draws_yet(prepared, rates, context)
    for_gains = sampling.draw_for_gains(empty, settings.draws, context.random("loss: gains"))
    gains = for_gains.gains()
    for_loss = sampling.draw_for_loss(empty, gains, settings.draws, context.random("loss"))
    losses = for_loss.losses(empty.crews.with_measures())
    variants = {
        name: sampling.draw_variant(
            empty, triggers, gains, settings.draws, context.random(f"loss: {name}")
        )
        for name, triggers in _other_triggers(empty.triggers)
    }
    grid, states = empty.simulation.grid, breakdown.shedding_states(for_loss)
    by_bus, unplaced = breakdown.loss_by_bus(states, grid, context)
    is_known = ~np.isnan(rates.falls_per_year) & (prepared.sections.of_asset >= 0)
    return Loss(
        prepared=prepared,
        ranked=ranked,
        rates=rates,
        total=estimate(losses[:, 0]),
        with_guessed_rates=_with_guessed_rates(empty, rates, gains, settings, context),
        gains=np.where(is_known | (rates.falls_per_year == 0), gains, np.nan),
        for_gains=for_gains,
        for_loss=for_loss,
        variants=variants,
        sensitivity=_sensitivity({**variants, AS_GIVEN: for_loss}),
        measures=_measures(losses),
        exceedance=breakdown.exceedance(for_loss),
        lines=breakdown.line_outages(for_loss, rates.falls_per_year, assets),
        by_bus=by_bus,
        unplaced=unplaced,
        in_ac=breakdown.check_in_ac(states, grid, context),
        intact_mw=empty.simulation.intact_mw(),
    )


def _no_draws_yet(prepared: Prepared, rates: Rates, context: Context) -> Draws:
    settings, assets = prepared.settings, prepared.grid.assets
    counted = np.nan_to_num(rates.falls_per_year) * (prepared.sections.of_asset >= 0)
    if not counted.any():
        raise InputError(
            settings.source(),
            "No asset that is linked to the case has a known rate above 0",
            "Check the rates, and the warnings on unlinked assets that `check` gives",
        )
    lonlat = np.vstack([positions_of(assets.towers), positions_of(assets.sites)])
    triggers = Triggers(counted, lonlat, settings.events_per_year, settings.event_radius_km)
    crews = Crews(settings.crews, settings.repair_h, settings.substation_repair_h)
    simulation = Simulation(prepared.case, prepared.load, prepared.sections, context)
    return Draws(simulation, triggers, crews, alone_mwh(simulation, crews, counted))


def _other_triggers(base: Triggers) -> Iterator[tuple[str, Triggers]]:
    """Every asset keeps its rate: only how the falls come together changes."""
    yield AS_GIVEN, base
    yield "more, smaller events", replace(base, per_year=3 * base.per_year)
    if (fewer := max(base.per_year / 3, base.rates.max())) < 0.99 * base.per_year:
        yield "fewer, larger events", replace(base, per_year=float(fewer))
    if base.radius_km:
        yield "half the radius", replace(base, radius_km=base.radius_km / 2)
        yield "twice the radius", replace(base, radius_km=base.radius_km * 2)


def _sensitivity(variants: Mapping[str, Draws]) -> pd.DataFrame:
    losses = Estimate(*np.array([_loss(draws) for draws in variants.values()]).T)
    triggers = [draws.triggers for draws in variants.values()]
    columns = {
        "assumption": list(variants),
        "events_per_year": [one.per_year for one in triggers],
        "event_radius_km": [one.radius_km or np.nan for one in triggers],
    }
    return pd.DataFrame({**columns, **interval_columns("mwh_per_year", losses)})


def _loss(draws: Draws) -> Estimate:
    return estimate(draws.losses([draws.crews])[:, 0]).rounded(9, least=0)


def _measures(losses: Floats) -> pd.DataFrame:
    saved = estimate(losses[:, :1] - losses[:, 1:])
    return pd.DataFrame({"measure": MEASURES, **interval_columns("saved_mwh_per_year", saved)})


def _with_guessed_rates(
    empty: Draws, rates: Rates, gains: Floats, settings: Settings, context: Context
) -> Estimate | None:
    """The loss if the assets that have no rate fell like their kind."""
    guessed = rates.guessed & (empty.simulation.sections.of_asset >= 0)
    if not (guessed.any() and rates.guess > 0):
        return None
    triggers = replace(empty.triggers, rates=np.where(guessed, rates.guess, empty.triggers.rates))
    empty = replace(empty, alone_mwh=alone_mwh(empty.simulation, empty.crews, triggers.rates))
    stakes = np.where(guessed, rates.guess * empty.alone_mwh, gains)
    random = context.random("loss: guessed rates")
    return _loss(sampling.draw_variant(empty, triggers, stakes, settings.draws, random))
