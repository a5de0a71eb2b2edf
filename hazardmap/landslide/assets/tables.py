"""The ranked tables of towers, lines and substations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.grid.grid import Grid
from hazardmap.grid.ranking import HAZARD_CLASSES, LEAST_COVERAGE, Floats, hazard_classes
from hazardmap.landslide.assets.buses import bus_table, bus_texts
from hazardmap.landslide.assets.exposure import DECIMALS, Places, disc_hazard, disc_parts
from hazardmap.landslide.assets.probes import shifts
from hazardmap.landslide.assets.ranks import KINDS, Ranker, Standing
from hazardmap.landslide.assets.stability import COLUMNS, Stability, stability
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.models.learning import refit
from hazardmap.landslide.overlap import places
from hazardmap.runtime.context import Context

_POINT_COLUMNS = (
    "rank id line kind lon lat hazard hazard_class coverage curtailed_mw risk status assumed"
)
_LINE_COLUMNS = (
    "rank id towers hazardous_towers total_hazard hazard max_tower_hazard assessed_share "
    "curtailed_mw risk status assumed"
)
_WHOLE_NUMBERS = ("rank", "rank_best", "rank_worst")


@dataclass(frozen=True)
class RankedAssets:
    """Tables in the order of rank, with the index of the grid's own."""

    towers: GeoDataFrame
    lines: GeoDataFrame
    sites: GeoDataFrame
    buses: pd.DataFrame
    has_consequences: bool
    resampled: bool
    unsolved: int
    """How many assets a refit made exposed, though their outage was not solved."""


def rank_assets(hazard: HazardMap, grid: Grid, radius_m: float, context: Context) -> RankedAssets:
    """Hazard, consequence, risk and rank of every asset, and how firm they are."""
    assets = grid.assets
    lon, lat = np.concatenate([places(assets.towers), places(assets.sites)], axis=1)
    points = _point_columns(hazard, (lon, lat), radius_m, context)
    towers, sites = points[: len(assets.towers)], points[len(assets.towers) :]
    own = (towers["hazard"].to_numpy(), sites["hazard"].to_numpy())
    ranker = Ranker.solving(grid, *own, hazard.thresholds.assets)
    standings = ranker.rank(*own)
    moves = _refit_shifts(hazard, (lon, lat), points["hazard"].to_numpy(), radius_m, context)
    firmness = stability(ranker, *own, moves, context) if moves is not None else {}
    described = {
        "towers": {"line": assets.towers["line"], **towers, "assumed": assets.towers["assumed"]},
        "lines": _line_columns(ranker, towers) | {"assumed": assets.lines["assumed"]},
        "sites": {"kind": assets.sites["kind"], **sites},
    }
    tables = {}
    for kind in KINDS:
        outcome = _outcome(standings[kind], ranker, kind, grid, firmness.get(kind))
        tables[kind] = _table(getattr(assets, kind), described[kind], outcome, ranker.by_id[kind])
    unsolved = sum(each.unsolved for each in firmness.values())
    return RankedAssets(
        **tables,
        buses=bus_table(ranker.sheds, tables, grid),
        has_consequences=ranker.has_consequences,
        resampled=bool(firmness),
        unsolved=unsolved,
    )


def _point_columns(
    hazard: HazardMap, at: Places, radius_m: float, context: Context
) -> pd.DataFrame:
    discs = disc_hazard(hazard.raster, at, radius_m, context)
    assessed = discs.coverage >= LEAST_COVERAGE
    mean = np.where(assessed, discs.mean, np.nan)
    columns = {
        "lon": at[0],
        "lat": at[1],
        "hazard": mean,
        "hazard_class": np.array(HAZARD_CLASSES, object)[
            hazard_classes(mean, hazard.thresholds.assets)
        ],
        "coverage": discs.coverage,
    }
    for name, values in disc_parts(hazard.field, at, radius_m, context).items():
        columns[name] = np.where(assessed, values, np.nan)
    return pd.DataFrame(columns)


def _refit_shifts(
    hazard: HazardMap, at: Places, own: Floats, radius_m: float, context: Context
) -> Any:
    """How each refit moves each asset's hazard; None with too few blocks to resample."""
    learned, assessed = hazard.learned, ~np.isnan(own)
    if not (learned and learned.validation and assessed.any()):
        return None
    known = (at[0][assessed], at[1][assessed])

    def compute() -> dict[str, Any]:
        others = refit(hazard.survey, learned, context)
        return {
            "shifts": shifts(hazard.field.stack, hazard.model, others, known, radius_m, context)
        }

    found = context.cache.arrays("refits", (learned.fingerprint, known, radius_m), compute)[
        "shifts"
    ]
    moves = np.zeros((len(found), len(own)), np.float32)
    moves[:, assessed] = found
    return moves


def _line_columns(ranker: Ranker, towers: pd.DataFrame) -> dict[str, Any]:
    lines = ranker.line_hazard(towers["hazard"].to_numpy())
    worst = np.where(np.isnan(lines.total), np.nan, lines.highest)
    columns = {
        "towers": lines.towers,
        "hazardous_towers": pd.array(lines.hazardous_towers, "Int64"),
        "total_hazard": lines.total,
        "hazard": lines.relative,
        "max_tower_hazard": lines.highest,
        "assessed_share": lines.assessed_share,
        "hazard_class": np.array(HAZARD_CLASSES, object)[hazard_classes(worst, ranker.thresholds)],
    }
    columns["hazardous_towers"][lines.assessed_share == 0] = pd.NA
    shares = np.nan_to_num(towers["extrapolated_share"].to_numpy()[ranker.station_towers])
    assessed = np.where(lines.assessed_share > 0, lines.assessed_share * lines.towers, np.nan)
    mean_share = np.bincount(ranker.station_lines, shares, len(worst)) / assessed
    columns["extrapolated_share"] = mean_share.round(DECIMALS)
    # The parts of R are those of its towers.
    counted = towers["hazard"].to_numpy()[ranker.station_towers] > ranker.thresholds[1]
    for name in towers.columns:
        if name.startswith(("hazard_from_", "hazard_landform", "hazard_base")):
            parts = towers[name].to_numpy()[ranker.station_towers[counted]]
            total = np.bincount(ranker.station_lines[counted], parts, len(worst))
            columns[f"total_{name}"] = np.where(np.isnan(worst), np.nan, total.round(DECIMALS))
    return columns


def _outcome(
    standing: Standing, ranker: Ranker, kind: str, grid: Grid, firmness: Stability | None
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
        "buses_losing_load": bus_texts(sheds, grid),
        **(firmness.columns if firmness else unknown),
    }


def _table(
    assets: GeoDataFrame, described: Mapping[str, Any], outcome: Mapping[str, Any], by_id: Any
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
