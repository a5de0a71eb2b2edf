"""Each line's own probabilities, risk and level."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.grid import ranking
from hazardmap.grid.assets.assets import Assets
from hazardmap.grid.assets.carried import with_carried
from hazardmap.grid.grid import Grid
from hazardmap.grid.ids import id_order
from hazardmap.grid.tables import positions_of
from hazardmap.io.crs import WGS84
from hazardmap.multihazard.equations import level, loss_score, shrunk_rates
from hazardmap.multihazard.line_list import LineList, LineTrips
from hazardmap.multihazard.preparation import ByLine, Prepared
from hazardmap.multihazard.settings import Hazard
from hazardmap.results.analysis import AnalysisResult, RankedHazard, ranked_hazard
from hazardmap.runtime.context import Context


@dataclass(frozen=True, eq=False)
class LineRisk:
    """The ranked lines, and what they lack."""

    table: GeoDataFrame
    prior_years: dict[str, float]
    """For each hazard, the years of record that the mean of all lines counts as."""
    unrated_hazards: list[str]
    """Nothing is known of these by line, so they are in no line's risk."""
    demand_mw: float
    """If it is NaN, lines go by their weighted probability alone."""
    no_evidence_towers: int
    """Of those by whose landslide hazard trips were spread."""


def assess_lines(
    prepared: Prepared, stakes: Floats, earlier: Mapping[str, AnalysisResult], context: Context
) -> LineRisk | None:
    """None if nothing is known by line. `stakes` is α · w for each hazard."""
    known, hazards = prepared.by_line, prepared.settings.hazards
    count = len(known.lines.ids)
    rates, record, prior_years = np.full((count, len(hazards)), np.nan), {}, {}
    unplaced = known.trips.unplaced if known.trips else np.zeros(len(hazards))
    if known.trips and known.trips.line:
        since = known.lines.filled(known.since)
        rates, trips, years, priors = _logged_rates(known.trips, since, len(hazards))
        record = {"trips": trips.astype(int), "years": years.astype(int)}
        prior_years = {
            name: prior for name, prior in zip(hazards, priors, strict=True) if prior > 0
        }
    probability = pd.DataFrame(
        {
            name: _probabilities(name, hazard, rates[:, at], unplaced[at], known, earlier, context)
            for at, (name, hazard) in enumerate(hazards.items())
        }
    )
    rated = probability.notna().any().to_numpy()
    if not rated.any():
        return None
    curtailment = known.grid.curtailment
    demand_mw = prepared.settings.demand_mw or (curtailment and curtailment.demand_mw) or np.nan
    table = _rank_lines(
        known.lines, probability.loc[:, rated], stakes[rated], demand_mw, known.grid
    )
    table = with_carried(table.assign(**record), known.grid.assets.carried("line"))
    table = table.sort_values("rank", kind="stable", ignore_index=True)
    unseen = 0
    if any(hazard.exposure == "landslide" for hazard in hazards.values()):
        ranked = ranked_hazard(earlier)
        unseen = int(ranked.no_evidence[: len(ranked.towers)].sum())
    return LineRisk(table, prior_years, probability.columns[~rated].tolist(), demand_mw, unseen)


def _logged_rates(
    trips: LineTrips, since: Floats, hazards: int
) -> tuple[Floats, Floats, Floats, list[float]]:
    """Shrunk trips a year by line and hazard; each line's trips and years; the means' weights.

    A hazard that has no trip on any line has unknown rates: the log may just not record it.
    """
    counts = np.zeros((len(since), hazards))
    np.add.at(counts, (trips.line, trips.hazard), 1)
    first = np.nan_to_num(since, nan=-np.inf)
    np.minimum.at(first, trips.line, trips.year)  # a line that tripped was in service
    years = (np.array(trips.years) >= np.floor(first)[:, None]).sum(axis=1).astype(float)
    if not years.any():
        return np.full_like(counts, np.nan), counts.sum(axis=1), years, [np.nan] * hazards
    rates, weights = zip(*(shrunk_rates(own, years) for own in counts.T), strict=True)
    seen = np.where(counts.any(axis=0), 1, np.nan)
    return np.column_stack(rates) * seen, counts.sum(axis=1), years, list(seen * weights)


def _line_exposure(assets: Assets, at_towers: Floats, count: int) -> Floats:
    """Length × the mean of the towers' values, negative ones as 0; NaN where too few have one."""
    line_towers = assets.line_towers.assign(value=at_towers[assets.line_towers["tower"]].clip(0))
    by_line = line_towers.groupby("line")["value"]
    known = by_line.mean()[by_line.count() >= ranking.LEAST_COVERAGE * by_line.size()]
    return (known * assets.lines["length_km"]).reindex(range(count)).to_numpy(float)


def _landslide_exposure(ranked: RankedHazard) -> Floats:
    """A tower with no evidence is not known to be safer than the mean steep asset that has some."""
    hazard, unseen = ranked.by_asset("hazard"), ranked.no_evidence
    steep = ranked.by_asset("steepness_deg") >= ranking.STEEP_DEG
    like_others = np.maximum(hazard, ranking.known_mean(hazard[steep & ~unseen]))
    return np.where(unseen, like_others, hazard)[: len(ranked.towers)]


def _spread_rates(exposure: Floats, logged: Floats, trips_per_year: float) -> Floats:
    """Share trips among the lines by exposure. A line of unknown exposure keeps its logged rate."""
    known = ~np.isnan(exposure)
    return np.where(known, trips_per_year * exposure / exposure[known].sum(), logged)


def _rank_lines(
    lines: LineList, probability: pd.DataFrame, stakes: Floats, demand_mw: float, grid: Grid
) -> GeoDataFrame:
    """`probability` has a column for each hazard, and `stakes` is α · w for each."""
    terms = probability.to_numpy() * stakes
    threat = terms.sum(axis=1)
    sheds = grid.consequences(pd.DataFrame({"id": lines.ids}), split=False)
    curtailed_mw = np.array([shed.curtailed_mw for shed in sheds])
    score = loss_score(curtailed_mw / demand_mw)
    risk = threat * score
    leading = probability.columns.to_numpy(object)[np.nan_to_num(terms).argmax(axis=1)]
    geometries = np.full(len(lines.ids), None)
    geometries[: len(grid.assets.lines)] = grid.assets.lines.geometry.to_numpy()
    rank = ranking.ranks(risk.round(12), threat.round(12), id_order(lines.ids))
    columns = {
        "rank": pd.array(rank, dtype="Int64"),
        "id": lines.ids,
        "risk": risk,
        "level": [level(one) for one in risk],
        "leading_hazard": np.where(threat > 0, leading, np.array(None)),
        "weighted_probability": threat,
        "curtailed_mw": curtailed_mw,
        "loss_score": score,
        "status": np.where(np.isnan(threat), "not assessed", [shed.status for shed in sheds]),
    }
    table = pd.concat([pd.DataFrame(columns), probability.add_prefix("probability_")], axis=1)
    return GeoDataFrame(table, geometry=geometries, crs=WGS84)


def _probabilities(
    name: str,
    hazard: Hazard,
    logged: Floats,
    unplaced: float,
    known: ByLine,
    earlier: Mapping[str, AnalysisResult],
    context: Context,
) -> Floats:
    """That each line trips within a year."""
    rates, assets = logged, known.grid.assets
    if hazard.exposure:
        if name in known.rasters:
            from hazardmap.raster.zonal import zonal_means

            lon, lat = positions_of(assets.towers).T
            at_towers = zonal_means(known.rasters[name], lon, lat, 0, context).mean
        else:
            at_towers = _landslide_exposure(ranked_hazard(earlier))
        exposure = _line_exposure(assets, at_towers, len(logged))
        if not np.nansum(exposure) > 0:
            cause = "The raster has no value above 0 at any line's towers"
            raise InputError(hazard.source("exposure"), cause, "Check its extent, CRS and band")
        total = hazard.trips_per_year
        if total is None:
            total = float(np.nansum(logged[~np.isnan(exposure)])) + unplaced
        rates = _spread_rates(exposure, logged, total)
    given = known.lines.filled(known.probabilities.get(name, {}))
    return np.where(np.isnan(given), -np.expm1(-rates), given)
