"""The ranked tables of towers, lines and substations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from numpy.typing import NDArray

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.grid.grid import Grid
from hazardmap.grid.outage import Shed
from hazardmap.grid.ranking import HAZARD_CLASSES, LEAST_COVERAGE, Thresholds, hazard_classes
from hazardmap.grid.tables import positions_of
from hazardmap.landslide.bootstrap import COLUMNS, TOP, Intervals, bootstrap_intervals, refit_shifts
from hazardmap.landslide.exposure import (
    DECIMALS,
    Places,
    disc_hazard,
    disc_parts,
    part_columns,
)
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.risk import KINDS, Ranker, Standing
from hazardmap.phrases import listed, megawatts
from hazardmap.raster.zonal import zonal_means
from hazardmap.runtime.context import Context

Sheds = Sequence[Shed | None]


_POINT_COLUMNS = (
    "rank id line kind lon lat hazard hazard_class coverage curtailed_mw risk status assumed"
)
_LINE_COLUMNS = (
    "rank id towers hazardous_towers total_hazard hazard max_tower_hazard assessed_share "
    "curtailed_mw risk status assumed"
)
FLAT_DEG = 2
_WHOLE_NUMBERS = ("rank", "rank_best", "rank_worst", "hazardous_towers")


@dataclass(frozen=True)
class RankedAssets:
    """Tables in the order of rank, with the index of the grid's own."""

    towers: GeoDataFrame
    lines: GeoDataFrame
    sites: GeoDataFrame
    buses: pd.DataFrame
    has_consequences: bool
    resampled: bool
    on_flat_ground: list[str]
    """Those of the top exposed towers and sites around which there is hardly any slope."""
    unsolved: int
    """How many assets a refit made exposed, though their outage was not solved."""


def rank_assets(hazard: HazardMap, grid: Grid, context: Context) -> RankedAssets:
    """Hazard, consequence, risk and rank of every asset, and how firm they are."""
    assets, radius_m = grid.assets, hazard.radius_m
    lon, lat = np.vstack([positions_of(assets.towers), positions_of(assets.sites)]).T.copy()
    points = _point_columns(hazard, (lon, lat), radius_m, context)
    towers, sites = points[: len(assets.towers)], points[len(assets.towers) :]
    own = (towers["hazard"].to_numpy(), sites["hazard"].to_numpy())
    ranker = Ranker.solving(grid, *own, hazard.thresholds.assets)
    standings = ranker.rank(*own)
    moves = refit_shifts(hazard, (lon, lat), points["hazard"].to_numpy(), context)
    spread = bootstrap_intervals(ranker, *own, moves, context) if moves is not None else {}
    described = {
        "towers": {"line": assets.towers["line"], **towers, "assumed": assets.towers["assumed"]},
        "lines": _line_columns(ranker, towers) | {"assumed": assets.lines["assumed"]},
        "sites": {"kind": assets.sites["kind"], **sites},
    }
    tables = {}
    for kind in KINDS:
        outcome = _outcome(standings[kind], ranker, kind, grid, spread.get(kind))
        tables[kind] = _table(getattr(assets, kind), described[kind], outcome, ranker.by_id[kind])
    unsolved = sum(each.unsolved for each in spread.values())
    return RankedAssets(
        **tables,
        buses=_bus_table(ranker.sheds, tables, grid),
        has_consequences=ranker.has_consequences,
        resampled=bool(spread),
        on_flat_ground=_on_flat_ground(
            [tables["towers"], tables["sites"]], hazard, radius_m, context
        ),
        unsolved=unsolved,
    )


def _point_columns(
    hazard: HazardMap, at: Places, radius_m: float, context: Context
) -> pd.DataFrame:
    zonal = disc_hazard(hazard.raster, at, radius_m, context)
    assessed = zonal.coverage >= LEAST_COVERAGE
    mean = np.where(assessed, zonal.mean, np.nan)
    columns = {
        "lon": at[0],
        "lat": at[1],
        "hazard": mean,
        "hazard_class": _class_names(mean, hazard.thresholds.assets),
        "coverage": zonal.coverage,
    }
    for name, values in disc_parts(hazard.field, at, radius_m, context).items():
        columns[name] = np.where(assessed, values, np.nan)
    return pd.DataFrame(columns)


def _on_flat_ground(
    tables: list[GeoDataFrame], hazard: HazardMap, radius_m: float, context: Context
) -> list[str]:
    tops = [table.head(TOP) for table in tables]
    exposed = [top[top["hazard"] >= hazard.thresholds.assets[0]] for top in tops]
    if not (ids := [name for top in exposed for name in top["id"]]):
        return []
    lon, lat = np.vstack([positions_of(top) for top in exposed]).T
    slopes = zonal_means(hazard.terrain.slope_file, lon, lat, radius_m, context).mean
    return list(compress(ids, slopes < FLAT_DEG))


def _line_columns(ranker: Ranker, towers: pd.DataFrame) -> dict[str, Any]:
    hazard = towers["hazard"].to_numpy()
    lines = ranker.line_hazard(hazard)

    def total(column: str, chosen: Flags) -> Floats:
        values = np.where(chosen, towers[column], 0)[ranker.tower_on_line]
        return np.bincount(ranker.line_of_tower, values, len(lines.total)).astype(np.float64)

    unknown, blank = np.isnan(lines.total), np.where(lines.assessed_share > 0, 0, np.nan)
    extrapolated = total("extrapolated_share", ~np.isnan(hazard))
    columns = {
        "towers": lines.towers,
        "hazardous_towers": lines.hazardous_towers + blank,
        "total_hazard": lines.total,
        "hazard": lines.relative,
        "max_tower_hazard": lines.highest,
        "assessed_share": lines.assessed_share,
        "hazard_class": _class_names(np.where(unknown, np.nan, lines.highest), ranker.thresholds),
        "extrapolated_share": extrapolated / (lines.assessed_share * lines.towers + blank),
    }
    for name in part_columns(towers.columns):
        parts = total(name, hazard > ranker.thresholds[1])
        columns[f"total_{name}"] = np.where(unknown, np.nan, parts.round(DECIMALS))
    return columns


def _class_names(hazard: Floats, thresholds: Thresholds) -> NDArray[Any]:
    return np.array(HAZARD_CLASSES, object)[hazard_classes(hazard, thresholds)]


def _outcome(
    standing: Standing, ranker: Ranker, kind: str, grid: Grid, spread: Intervals | None
) -> dict[str, Any]:
    known = zip(ranker.sheds[kind], standing.exposed.tolist(), strict=True)
    sheds = [shed if exposed else None for shed, exposed in known]
    unsolved = np.where(np.isnan(standing.hazard), "not assessed", "safe").tolist()
    unknown = dict.fromkeys(COLUMNS, np.full(len(sheds), np.nan))
    return {
        "rank": standing.rank,
        "curtailed_mw": np.where(standing.exposed, ranker.curtailed_mw[kind], np.nan),
        "risk": standing.risk,
        "status": [shed.status if shed else why for shed, why in zip(sheds, unsolved, strict=True)],
        "solved_by": [shed.solved_by if shed else "" for shed in sheds],
        "buses_losing_load": _bus_texts(sheds, grid),
        **(spread.columns if spread else unknown),
    }


def _table(
    assets: GeoDataFrame, described: Mapping[str, Any], outcome: Mapping[str, Any], by_id: Indices
) -> GeoDataFrame:
    columns = {"id": assets["id"], **described, **outcome}
    table = pd.DataFrame({name: _column(name, columns[name]) for name in _in_order(list(columns))})
    order = by_id[np.argsort(outcome["rank"][by_id], kind="stable")]
    return GeoDataFrame(table, geometry=assets.geometry.values, crs=assets.crs).iloc[order]


def _column(name: str, values: Any) -> Any:
    if name in _WHOLE_NUMBERS:
        return pd.array(values, "Int64")
    if isinstance(values, list):
        return np.array(values, object)
    return values.to_numpy() if isinstance(values, pd.Series) else values


def _in_order(names: list[str]) -> list[str]:
    """The columns that say what and how bad come first, then those that say why."""
    leading = _POINT_COLUMNS if "lon" in names else _LINE_COLUMNS
    first = [name for name in leading.split() if name in names]
    return first + [name for name in names if name not in first]


def _bus_texts(sheds: Sheds, grid: Grid) -> list[str]:
    """For each asset, the few buses that lose most."""
    distinct = {id(shed): shed for shed in sheds}  # towers share their line's
    texts = {
        key: listed(f"{bus} ({megawatts(mw)})" for bus, mw in _losses(shed, grid))
        for key, shed in distinct.items()
    }
    return [texts[id(shed)] for shed in sheds]


def _bus_table(
    sheds: Mapping[str, Sheds], tables: Mapping[str, pd.DataFrame], grid: Grid
) -> pd.DataFrame:
    """A row for each asset and bus, in the order of rank.

    A tower with one line is left out: it has that line's rows.
    """
    towers, carried = tables["towers"], grid.assets.towers["lines"].tolist()
    shared = towers.iloc[[at for at, row in enumerate(towers.index) if len(carried[row]) > 1]]
    chosen = {
        "lines": tables["lines"].assign(kind="line"),
        "towers": shared.assign(kind="tower"),
        "sites": tables["sites"],
    }
    rows = [
        (kind, name, bus, mw)
        for key, table in chosen.items()
        for row, kind, name in table.loc[table["curtailed_mw"] > 0, ["kind", "id"]].itertuples()
        for bus, mw in _losses(sheds[key][row], grid)
    ]
    return pd.DataFrame(rows, columns=["kind", "id", "bus", "curtailed_mw"])


def _losses(shed: Shed | None, grid: Grid) -> list[tuple[str, float]]:
    if not (shed and grid.case):
        return []
    largest_first = sorted(shed.by_bus.items(), key=lambda item: (-round(item[1], 3), item[0]))
    return [(str(grid.case.buses.id[bus]), mw) for bus, mw in largest_first]
