"""The multi-hazard analysis: the grid's risk, then each line's."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.grid.tables import positions_of
from hazardmap.multihazard import line_risk
from hazardmap.multihazard.losses import Loss, simulate_loss
from hazardmap.multihazard.preparation import ByLine, Prepared, prepare
from hazardmap.multihazard.report import present
from hazardmap.multihazard.scores import level, loss_score, risk_terms
from hazardmap.multihazard.settings import Hazard
from hazardmap.phrases import counted, listed
from hazardmap.results.analysis import AnalysisResult, ranked_hazard
from hazardmap.runtime.context import Context

__all__ = ["prepare", "run"]


def run(
    prepared: Prepared, context: Context, earlier: Mapping[str, AnalysisResult]
) -> AnalysisResult:
    """Score the grid under every weighing that the inputs allow, and each line under one."""
    names, weighing = list(prepared.settings.hazards), prepared.weighing
    losses = [_loss(name, prepared, context) for name in names]
    share, low, high = np.array([(loss.share, loss.low, loss.high) for loss in losses]).T
    weight = weighing.by_method[weighing.method]

    def terms(shares: Floats, weights: Floats = weight) -> Floats:
        return risk_terms(prepared.probability, shares, prepared.period_factor, weights)

    risk = terms(share)
    hazards = pd.DataFrame(
        {
            "hazard": names,
            "probability": prepared.probability,
            "loss_score": loss_score(share),
            "period_factor": prepared.period_factor,
            "weight": weight,
            "risk": risk,
            "share": risk / (risk.sum() or np.nan),
            "load_loss": share,
            "load_loss_low": low,
            "load_loss_high": high,
            "risk_low": terms(low),
            "risk_high": terms(high),
        }
    )
    rows = [
        (method, total := terms(share, own).sum(), level(total), *own)
        for method, own in weighing.by_method.items()
    ]
    methods = pd.DataFrame(
        rows, columns=["method", "risk", "level", *(f"weight_{n}" for n in names)]
    )
    lines, prior_years = _lines(prepared, prepared.period_factor * weight, earlier, context)
    return present(hazards, methods, weighing, prepared.history, lines, prior_years)


def _loss(name: str, prepared: Prepared, context: Context) -> Loss:
    settings, known = prepared.settings, prepared.by_line
    if (given := settings.hazards[name].load_loss) is not None:
        return Loss(given)
    assert known.grid.curtailment  # `prepare` refuses a simulation without a case
    return simulate_loss(name, known.chances[name], settings.draws, known.grid.curtailment, context)


def _lines(
    prepared: Prepared, stakes: Floats, earlier: Mapping[str, AnalysisResult], context: Context
) -> tuple[GeoDataFrame | None, dict[str, float]]:
    """The ranked lines, if anything is known by line, and the weight of each hazard's mean."""
    known, hazards = prepared.by_line, prepared.settings.hazards
    count = len(known.lines.ids)
    rates, record, prior_years = np.full((count, len(hazards)), np.nan), {}, {}
    unplaced = known.trips.unplaced if known.trips else np.zeros(len(hazards))
    if known.trips and known.trips.line:
        since = known.lines.filled(known.since)
        rates, trips, years, priors = line_risk.logged_rates(known.trips, since, len(hazards))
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
        return None, {}
    if not rated.all():
        context.notes.warn(
            f"Nothing is known by line of {listed(probability.columns[~rated])}, so each line's "
            "risk is that of the other hazards alone. Give `line_probability` or `exposure`."
        )
    demand_mw = _demand_mw(prepared, context)
    table = line_risk.rank_lines(
        known.lines, probability.loc[:, rated], stakes[rated], demand_mw, known.grid
    )
    if unrated := table["id"][table["rank"].isna()].tolist():
        context.notes.warn(
            f"Some hazard's probability is unknown for {counted(len(unrated), 'line')}, marked "
            f"`not assessed`: {listed(unrated)}."
        )
    return table.assign(**record).sort_values("rank", kind="stable", ignore_index=True), prior_years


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
            at_towers = ranked_hazard(earlier).tower_hazard
        exposure = line_risk.line_exposure(assets, at_towers, len(logged))
        if not np.nansum(exposure) > 0:
            cause = "The raster has no value above 0 at any line's towers"
            raise InputError(hazard.source("exposure"), cause, "Check its extent, CRS and band")
        total = hazard.trips_per_year
        if total is None:
            total = float(np.nansum(logged[~np.isnan(exposure)])) + unplaced
        rates = line_risk.spread_rates(exposure, logged, total)
    given = known.lines.filled(known.probabilities.get(name, {}))
    return np.where(np.isnan(given), -np.expm1(-rates), given)


def _demand_mw(prepared: Prepared, context: Context) -> float:
    curtailment = prepared.by_line.grid.curtailment
    demand_mw = prepared.settings.demand_mw or (curtailment.demand_mw if curtailment else 0)
    if not demand_mw:
        context.notes.warn(
            "Lines are ranked by their weighted probability alone. For their risk and level, give "
            "grid.case, or grid.lines and grid.curtailment with multihazard.demand_mw."
        )
    return demand_mw or np.nan
