"""The tables of the yearly loss, and their map layers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats
from hazardmap.grid import ranking
from hazardmap.grid.assets.assets import Assets, Kind
from hazardmap.grid.assets.carried import with_carried
from hazardmap.grid.ids import SEPARATOR, id_order
from hazardmap.grid.tables import geo_table, in_rank_order, positions_of, ranked_points
from hazardmap.loss.analysis import Loss
from hazardmap.loss.shedding import State
from hazardmap.results.layers import VectorLayer
from hazardmap.results.styles import Graded

GAIN = "gain_mwh_per_year"
_DECIMALS = 9
_LINE_RAMP = ("#c3c9cf", "#adb5bd", "#949ea8", "#77828e")
_BUS_RAMP = ("#fdbe85", "#fd8d3c", "#e6550d", "#a63603")


@dataclass(frozen=True, eq=False)
class Tables:
    """Each in the order of rank."""

    towers: GeoDataFrame
    substations: GeoDataFrame
    lines: GeoDataFrame
    buses: GeoDataFrame
    ac_check: pd.DataFrame


def make_tables(found: Loss) -> Tables:
    """With the user's own columns after ours."""
    assets, in_ac = found.prepared.grid.assets, found.in_ac
    count = len(assets.towers)
    return Tables(
        towers=_asset_table(found, "tower", slice(count)),
        substations=_asset_table(found, "site", slice(count, None)),
        lines=_line_table(found.lines, assets),
        buses=_bus_table(found),
        ac_check=in_ac.assign(out=[_named(state, found) for state in in_ac["out"]]),
    )


def statuses(found: Loss) -> np.ndarray:
    """For the towers and then the sites, `ok` or why the asset is not in the loss."""
    why = np.full(len(found.gains), "no rate", object)
    if (ranked := found.ranked) and found.prepared.settings.tower_rate is None:
        why[np.isnan(ranked.by_asset("hazard"))] = "not assessed"
        why[ranked.no_evidence] = "no evidence"
    why[~np.isnan(found.rates.falls_per_year)] = "unlinked"
    why[~np.isnan(found.gains)] = "ok"
    return why


def map_layers(tables: Tables) -> list[VectorLayer]:
    """From the bottom of the map to its top. What never falls, or lies off the DEM, is left out."""
    towers, sites = _shown(tables.towers), _shown(tables.substations)
    highest = np.nanmax([0, *towers[GAIN].head(1), *sites[GAIN].head(1)])
    gain = Graded("Gain (MWh a year)", GAIN, breaks=_breaks_below(highest))
    popup = {"rank": "Rank", "falls_per_year": "Falls a year", GAIN: "Gain (MWh a year)"}
    popup |= {"alone_mwh": "One fall alone cuts (MWh)", "status": "Status"}
    of_lines = {"rank": "Rank", "falls_per_year": "Falls a year"}
    of_lines |= {"outages_per_year": "Outages a year", "hours_out_per_year": "Hours out a year"}
    of_lines |= {"unknown_towers": "Towers of unknown rate"}
    of_buses = {"rank": "Rank", "mwh_per_year": "MWh lost a year", "load_mw": "Load (MW)"}
    layers = [
        VectorLayer(
            "loss_lines",
            "Lines by hours out",
            tables.lines[tables.lines["falls_per_year"].notna()],
            Graded("Hours out a year", "hours_out_per_year", _LINE_RAMP),
            of_lines,
        ),
        VectorLayer(
            "loss_buses",
            "Buses that lose load",
            tables.buses[tables.buses["lon"].notna()],
            Graded("MWh lost a year", "mwh_per_year", _BUS_RAMP),
            of_buses,
            visible=sites.empty,  # which stand in the same places
            square=True,
        ),
        VectorLayer("loss_towers", "Towers by gain", towers, gain, {"line": "Line", **popup}),
        VectorLayer(
            "loss_substations", "Sites by gain", sites, gain, {"kind": "Kind", **popup}, square=True
        ),
    ]
    return [layer for layer in layers if len(layer.features)]


def _shown(table: GeoDataFrame) -> GeoDataFrame:
    """A gain below 0 is nearly always noise, and gets no colour of its own."""
    table = table[(table["falls_per_year"] != 0) & (table["status"] != "not assessed")]
    return table.assign(**{GAIN: table[GAIN].clip(0)})


def _breaks_below(highest: float) -> list[float] | None:
    """Four steps of about three times each, so that towers and sites share one legend."""
    if not highest:
        return None
    power = math.floor(math.log10(highest))
    steps = [float(f"{digit}e{at}") for at in range(power - 2, power + 1) for digit in (1, 3)]
    return [step for step in steps if step < highest][-4:]


def _asset_table(found: Loss, kind: Kind, rows: slice) -> GeoDataFrame:
    assets = found.prepared.grid.assets
    own, where = (assets.towers, "line") if kind == "tower" else (assets.sites, "kind")
    rates, gains = found.rates.falls_per_year[rows], found.gains[rows].round(_DECIMALS) + 0.0
    is_played = found.for_loss.triggers.rates[rows] > 0
    columns = {
        "id": own["id"].tolist(),
        where: own[where].tolist(),
        "falls_per_year": rates,
        GAIN: gains,
        "alone_mwh": np.where(is_played, found.for_loss.alone_mwh[rows], np.nan),
        "status": statuses(found)[rows],
    }
    if kind == "tower":
        columns["assumed"] = own["assumed"].to_numpy(bool)
    rank = ranking.ranks(gains, rates, id_order(own["id"]))
    lon, lat = positions_of(own).T
    return _ranked(geo_table(own.geometry, **columns, lon=lon, lat=lat), rank, assets.carried(kind))


def _line_table(figures: Mapping[str, Floats], assets: Assets) -> GeoDataFrame:
    ids = assets.lines["id"].tolist()
    hours, falls = figures["hours_out_per_year"], figures["falls_per_year"]
    table = geo_table(assets.lines.geometry, id=ids, **figures)
    return _ranked(table, ranking.ranks(hours, falls, id_order(ids)), assets.carried("line"))


def _ranked(table: GeoDataFrame, rank: Floats, carried: pd.DataFrame) -> GeoDataFrame:
    return with_carried(in_rank_order(table, rank), carried).reset_index(drop=True)


def _bus_table(found: Loss) -> GeoDataFrame:
    buses, positions = found.prepared.case.buses, found.prepared.grid.bus_positions
    assert positions is not None
    losing = np.flatnonzero(found.by_bus)
    ids, mwh = buses.id[losing].tolist(), found.by_bus[losing].round(_DECIMALS)
    columns = {
        "id": ids,
        "mwh_per_year": mwh,
        "share": mwh / found.total.mean,
        "load_mw": buses.load_mw[losing],
    }
    return ranked_points(positions[losing], ranking.ranks(mwh, mwh, id_order(ids)), **columns)


def _named(state: State, found: Loss) -> str:
    assets, of_asset = found.prepared.grid.assets, found.prepared.sections.of_asset
    names = []
    for section in sorted(state):
        asset = int(np.argmax(of_asset == section))
        if asset < len(assets.towers):
            names += [f"line {name}" for name in assets.towers["lines"].iloc[asset]]
        else:
            site = assets.sites.iloc[asset - len(assets.towers)]
            names.append(f"{site['kind']} {site['id']}")
    return SEPARATOR.join(dict.fromkeys(names))
