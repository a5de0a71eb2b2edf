"""How often each asset falls. Arrays hold the towers, then the sites; NaN is unknown."""

from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Flags, Floats
from hazardmap.errors import InputError
from hazardmap.grid.assets.assets import Assets, Kind
from hazardmap.grid.ranking import STEEP_DEG, known_mean
from hazardmap.loss.settings import Settings
from hazardmap.phrases import amount, these
from hazardmap.results.analysis import RankedHazard
from hazardmap.runtime.notes import Notes


@dataclass(frozen=True, eq=False)
class Rates:
    falls_per_year: Floats
    guessed: Flags
    """The unknown rates that can be guessed: of steep assets, or of all where there is no DEM."""
    guess: float
    """The mean rate of such assets where it is known."""


def read_column(settings: Settings, assets: Assets) -> Floats | None:
    """The user's column of rates or vulnerabilities, if the study names one."""
    key = "vulnerability" if settings.tower_rate is None else "tower_rate"
    if not isinstance(column := getattr(settings, key), str):
        return None
    kinds: dict[Kind, int] = {"tower": len(assets.towers), "site": len(assets.sites)}
    having = [kind for kind in kinds if any(one.table.find(column) for one in assets.origins[kind])]
    if assets.origins["tower"] and "tower" not in having:
        assets.origins["tower"][0].table.require(column)
    values, lowest = (
        np.concatenate(
            [
                assets.numbers(kind, column, combine) if kind in having else np.full(count, np.nan)
                for kind, count in kinds.items()
            ]
        )
        for combine in (np.fmax, np.fmin)
    )
    if np.isnan(values).all():
        cause = f"No tower or site has a value in a column {column!r}"
        raise InputError(settings.source(key), cause, "Give grid.towers, and fill that column")
    is_chance = key == "vulnerability"
    if (wrong := (lowest < 0) | (is_chance & (values > 1))).any():
        cause = f"The column {column} is out of range for {these(assets.ids[wrong], 'asset')}"
        wanted = "chances from 0 to 1" if is_chance else "falls a year of 0 or more"
        raise InputError(settings.source(key), cause, f"Give {wanted}, and leave unknowns empty")
    return values


def find_rates(
    settings: Settings,
    column: Floats | None,
    assets: Assets,
    ranked: RankedHazard | None,
    notes: Notes,
) -> Rates:
    """By the one key that sets the scale."""
    if settings.tower_rate is not None and column is not None:
        rates = column
    else:
        assert ranked  # the other keys need [landslide]
        if settings.falls_per_year is not None:
            rates = _shared_out(settings, ranked, notes)
        else:
            rates = _from_inventory(settings, column, ranked)
    check_rates(rates, settings, assets)
    alike = ranked.by_asset("steepness_deg") >= STEEP_DEG if ranked else np.ones(len(rates), bool)
    return Rates(rates, alike & np.isnan(rates), known_mean(rates[alike]))


def check_rates(rates: Floats, settings: Settings, assets: Assets) -> None:
    """An asset falls at most once in an event."""
    if (often := rates > settings.events_per_year * (1 + 1e-12)).any():
        raise InputError(
            settings.source("events_per_year"),
            f"{these(assets.ids[often], 'asset')} would fall up to {amount(rates[often].max())} "
            f"times a year, and there are only {settings.events_per_year:g} events to fell them",
            "Raise events_per_year above that, or lower the rates",
        )


def _shared_out(settings: Settings, ranked: RankedHazard, notes: Notes) -> Floats:
    shares, hazard = ranked.by_asset("hit_chance"), ranked.by_asset("hazard")
    if ranked.inside_share is None:
        if (density := ranked.landslide_rate(hazard)) is None:
            notes.warn(
                "The hazard map has no validation, so falls_per_year is shared out in proportion "
                "to the hazard index, which is no rate. Which towers matter most is a guess."
            )
        shares = hazard.clip(0) if density is None else density
    shares = _where_known(shares, ranked)
    if not (total := np.nansum(shares[: len(ranked.towers)])) > 0:
        raise InputError(
            settings.source("falls_per_year"),
            "No tower has both evidence and a hazard above 0, so none can take these falls",
            "Check that the DEM and the inventory cover the towers, or give tower_rate",
        )
    return shares * (settings.falls_per_year or 0) / total


def _from_inventory(settings: Settings, column: Floats | None, ranked: RankedHazard) -> Floats:
    if ranked.inside_share is None:
        raise InputError(
            settings.source("inventory_years"),
            "This needs the chance of a hit, and the landslide map gives none",
            'Give landslide polygons with method = "auto", or use falls_per_year',
        )
    inside = _where_known(ranked.by_asset("hit_chance"), ranked) * ranked.inside_share
    events = settings.events_per_year * (settings.inventory_years or 0)
    in_one_event = 1 - (1 - inside) ** (1 / events)
    vulnerability = float(settings.vulnerability) if column is None else column
    rates = settings.events_per_year * vulnerability * in_one_event
    return np.where(in_one_event == 0, 0, rates)


def _where_known(values: Floats, ranked: RankedHazard) -> Floats:
    unknown = ranked.no_evidence | np.isnan(ranked.by_asset("hazard"))
    return np.where(unknown, np.nan, np.where(ranked.never_exposed, 0, values))
