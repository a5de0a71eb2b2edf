"""The ranked tables of towers, lines and substations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from numpy.typing import NDArray

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.grid.assets.assets import Kind
from hazardmap.grid.grid import Grid
from hazardmap.grid.outage import Shed
from hazardmap.grid.ranking import (
    HAZARD_CLASSES,
    LEAST_COVERAGE,
    NO_EVIDENCE,
    Thresholds,
    hazard_classes,
)
from hazardmap.landslide.backtest import backtest
from hazardmap.landslide.bootstrap import COLUMNS, Intervals, bootstrap_intervals, refit_shifts
from hazardmap.landslide.columns import LINE_COLUMNS, POINT_COLUMNS, SITE_COLUMNS, users_columns
from hazardmap.landslide.exposure import (
    DECIMALS,
    Places,
    disc_hazard,
    disc_parts,
    part_columns,
)
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.risk import Ranker, Standing
from hazardmap.landslide.sites import Sites, asset_places, measure_sites
from hazardmap.landslide.survey import survey_list
from hazardmap.phrases import listed, megawatts
from hazardmap.runtime.context import Context

Sheds = Sequence[Shed | None]


_NOUNS: dict[str, Kind] = {"towers": "tower", "lines": "line", "sites": "site"}
_WHOLE_NUMBERS = ("rank", "rank_best", "rank_worst", "hazardous_towers", "no_evidence_towers")


@dataclass(frozen=True)
class RankedAssets:
    """Tables in the order of rank. The first three have the index of the grid's own."""

    towers: GeoDataFrame
    lines: GeoDataFrame
    sites: GeoDataFrame
    buses: pd.DataFrame
    survey: GeoDataFrame
    """The towers and sites with no evidence."""
    failures: GeoDataFrame | None
    counted_hazard: Floats
    """Of the towers and then the sites, in the grid's order; 0 for one that is never exposed."""
    never_exposed: Flags
    places: Places
    """Where each of these is measured, which for a polygon need not be its middle."""
    carried: Mapping[str, Sequence[str]]
    """The user's own columns in each of the first three."""
    has_consequences: bool
    resampled: bool
    unsolved: int
    """How many assets a refit made exposed, though their outage was not solved."""


def rank_assets(hazard: HazardMap, grid: Grid, context: Context) -> RankedAssets:
    """Hazard, consequence, risk and rank of every asset, and how firm they are."""
    assets, sites = grid.assets, measure_sites(hazard, grid, context)
    points = _point_columns(hazard, grid, sites, context)
    own, never_exposed = points["hazard"].to_numpy(), sites.flat & hazard.prepared.flat_is_safe
    ranker = Ranker.solving(grid, own, hazard.thresholds.assets, never_exposed, sites.unsearched)
    standings = ranker.rank(own)
    no_evidence = np.concatenate([standings[kind].no_evidence for kind in ("towers", "sites")])
    points["hazard_class"] = _class_names(ranker.counted(own), no_evidence, ranker.thresholds)
    moves = refit_shifts(hazard, sites.places, own, context)
    spread = bootstrap_intervals(ranker, own, moves, context) if moves is not None else {}
    towers, others = points[: len(assets.towers)], points[len(assets.towers) :]
    described = {
        "towers": {"line": assets.towers["line"], **towers, "assumed": assets.towers["assumed"]},
        "lines": _line_columns(ranker, standings, points) | {"assumed": assets.lines["assumed"]},
        "sites": {"kind": assets.sites["kind"], **others},
    }
    tables, carried = {}, {}
    for kind, noun in _NOUNS.items():
        columns = described[kind] | _outcome(standings[kind], ranker, kind, grid, spread.get(kind))
        users = users_columns(assets.carried(noun), columns)
        tables[kind] = _table(getattr(assets, kind), columns | users, ranker.by_id[kind])
        carried[kind] = list(users)
    failures = hazard.prepared.failures
    return RankedAssets(
        **tables,
        buses=_bus_table(ranker.sheds, tables, grid),
        survey=survey_list(grid, points["steepness_deg"].to_numpy(), no_evidence),
        failures=backtest(failures, hazard, ranker, sites, own, context) if failures else None,
        counted_hazard=ranker.counted(own),
        never_exposed=never_exposed,
        places=sites.places,
        carried=carried,
        has_consequences=ranker.has_consequences,
        resampled=bool(spread),
        unsolved=sum(each.unsolved for each in spread.values()),
    )


def _point_columns(hazard: HazardMap, grid: Grid, sites: Sites, context: Context) -> pd.DataFrame:
    discs = disc_hazard(hazard.raster, sites.places, hazard.radius_m, context)
    assessed = discs.coverage >= LEAST_COVERAGE
    mean, (lon, lat) = np.where(assessed, discs.mean, np.nan), asset_places(grid)
    columns = {
        "lon": lon,
        "lat": lat,
        "hazard": mean,
        "hazard_class": "",
        "coverage": discs.coverage,
    }
    for name, values in disc_parts(hazard.field, sites.places, hazard.radius_m, context).items():
        columns[name] = np.where(assessed, values, np.nan)
    chance = hazard.calibration.chance(mean) if hazard.calibration else np.nan
    return pd.DataFrame({**columns, "hit_chance": chance, **sites.measures})


def _line_columns(
    ranker: Ranker, standings: Mapping[str, Standing], points: pd.DataFrame
) -> dict[str, Any]:
    hazard, standing = points["hazard"].to_numpy(), standings["lines"]
    lines = ranker.line_hazard(hazard)

    def total(column: str, chosen: Flags) -> Floats:
        return ranker.along_lines(np.where(chosen, points[column], 0))

    unknown, blank = np.isnan(standing.hazard), np.where(lines.assessed_share > 0, 0, np.nan)
    extrapolated = total("extrapolated_share", ~np.isnan(hazard))
    highest = np.where(unknown, np.nan, lines.highest)
    columns = {
        "towers": lines.towers,
        "hazardous_towers": lines.hazardous_towers + blank,
        "total_hazard": np.where(standing.no_evidence, 0, lines.total),
        "hazard": standing.hazard,
        "max_tower_hazard": lines.highest,
        "assessed_share": lines.assessed_share,
        "hazard_class": _class_names(
            highest, standing.no_evidence & ~lines.exposed, ranker.thresholds
        ),
        "extrapolated_share": extrapolated / (lines.assessed_share * lines.towers + blank),
    }
    for name in part_columns(points.columns):
        parts = total(name, ranker.counted(hazard) > ranker.thresholds[1])
        columns[f"total_{name}"] = np.where(unknown, np.nan, parts.round(DECIMALS))
    columns["no_evidence_towers"] = ranker.along_lines(standings["towers"].no_evidence)
    return columns


def _class_names(hazard: Floats, no_evidence: Flags, thresholds: Thresholds) -> NDArray[Any]:
    classes = np.where(no_evidence, NO_EVIDENCE, hazard_classes(hazard, thresholds))
    return np.array(HAZARD_CLASSES, object)[classes]


def _outcome(
    standing: Standing, ranker: Ranker, kind: str, grid: Grid, spread: Intervals | None
) -> dict[str, Any]:
    known = zip(ranker.sheds[kind], standing.matters.tolist(), strict=True)
    sheds = [shed if exposed else None for shed, exposed in known]
    unsolved = np.where(np.isnan(standing.hazard), "not assessed", "safe").tolist()
    status = [shed.status if shed else why for shed, why in zip(sheds, unsolved, strict=True)]
    unknown = dict.fromkeys(COLUMNS, np.full(len(sheds), np.nan))
    return {
        "rank": standing.rank,
        "curtailed_mw": np.where(standing.matters, ranker.curtailed_mw[kind], np.nan),
        "risk": standing.risk,
        "status": np.where(standing.no_evidence, "no evidence", np.array(status, object)),
        "solved_by": [shed.solved_by if shed else "" for shed in sheds],
        "buses_losing_load": _bus_texts(sheds, grid),
        **(spread.columns if spread else unknown),
    }


def _table(assets: GeoDataFrame, given: Mapping[str, Any], by_id: Indices) -> GeoDataFrame:
    columns = {"id": assets["id"], **given}
    table = pd.DataFrame({name: _column(name, columns[name]) for name in _in_order(list(columns))})
    order = by_id[np.argsort(given["rank"][by_id], kind="stable")]
    return GeoDataFrame(table, geometry=assets.geometry.values, crs=assets.crs).iloc[order]


def _column(name: str, values: Any) -> Any:
    if name in _WHOLE_NUMBERS:
        return pd.array(values, "Int64")
    if isinstance(values, list):
        return np.array(values, object)
    return values.array if isinstance(values, pd.Series) else values


def _in_order(names: list[str]) -> list[str]:
    """What and how bad come first, then why, then the site and the user's own columns."""
    leading = POINT_COLUMNS if "hit_chance" in names else LINE_COLUMNS
    first = [name for name in leading.split() if name in names]
    others = [name for name in names if name not in first]
    # Programs may count on the places of the older columns.
    end = others.index(COLUMNS[-1]) + 1
    return first + sorted(others[:end], key=SITE_COLUMNS.__contains__) + others[end:]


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
