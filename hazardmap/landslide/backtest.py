"""Would the ranking have caught the utility's own failures, had they not yet happened?"""

from itertools import compress

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats, Indices
from hazardmap.grid.ranking import FLAT_DEG, LEAST_COVERAGE
from hazardmap.grid.tables import geo_table
from hazardmap.landslide.exposure import DECIMALS, Places, disc_hazard
from hazardmap.landslide.failures import Failures
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.holdout import Holdout
from hazardmap.landslide.probes import probe_means
from hazardmap.landslide.risk import Ranker
from hazardmap.landslide.sites import Sites, site_measures
from hazardmap.runtime.context import Context

HELD_OUT_M = 1000
"""Landslides this near a failure's disc are left out of the fit that judges it."""
_MOST_FITS = 10


def backtest(
    failures: Failures,
    hazard: HazardMap,
    ranker: Ranker,
    sites: Sites,
    own: Floats,
    context: Context,
) -> GeoDataFrame:
    """Where each failure stands by hazard among the towers and sites, whose hazard is `own`."""
    is_asset, loose = failures.asset >= 0, failures.asset < 0
    extra = (failures.lon[loose], failures.lat[loose])
    lon, lat = (np.append(at, more) for at, more in zip(sites.places, extra, strict=True))
    at_places = disc_hazard(hazard.raster, extra, hazard.radius_m, context)
    values = np.append(own, np.where(at_places.coverage >= LEAST_COVERAGE, at_places.mean, np.nan))
    steepness = site_measures(hazard.prepared.surface, extra, context)["steepness_deg"]
    flat = np.append(ranker.never_exposed, (steepness < FLAT_DEG) & hazard.prepared.flat_is_safe)
    position = np.where(is_asset, failures.asset, len(own) + np.cumsum(loose) - 1)
    # Many failures share a few fits, each of which leaves out all of its own.
    group = np.arange(len(position)) % _MOST_FITS
    shifts = _held_out_shifts(failures, group, hazard, (lon, lat), context)
    found = np.full((3, len(position)), np.nan)
    for number, at in enumerate(position):
        moved = (values + shifts[group[number]]).round(DECIMALS)
        order = np.where(flat & ~np.isnan(moved), moved - 1e6, moved)
        others = np.delete(order[: len(own)], [at] if at < len(own) else [])
        if not np.isnan(order[at]):
            ahead = np.sum(others > order[at]) + np.sum(others == order[at]) / 2
            found[:, number] = moved[at], 1 + ahead, (ahead + 0.5) / (1 + np.sum(~np.isnan(others)))
    table = geo_table(
        shapely.points(failures.lon, failures.lat),
        id=failures.ids,
        hazard=found[0],
        hazard_rank=pd.array(np.ceil(found[1]), "Int64"),
        share_ahead=found[2].round(DECIMALS),
        lon=failures.lon,
        lat=failures.lat,
    )
    return table.sort_values("share_ahead", kind="stable").reset_index(drop=True)


def _held_out_shifts(
    failures: Failures, group: Indices, hazard: HazardMap, places: Places, context: Context
) -> Floats:
    """For each group, how each place's hazard moves; NaN if nothing is left to fit."""
    shifts = np.zeros((group.max() + 1, len(places[0])))
    if not hazard.fitted:
        return shifts
    fitter, reach_m = hazard.fitted.fitter, HELD_OUT_M + hazard.radius_m
    holdout = Holdout(hazard.training, hazard.prepared.inventory, hazard.stack.geobox)
    selections = [
        holdout.without_places(failures.lon[group == n], failures.lat[group == n], reach_m)
        for n in range(len(shifts))
    ]
    possible = np.array([fitter.can_fit(each) for each in selections])
    shifts[~possible] = np.nan
    if possible.any():
        models = [
            f.model
            for f in fitter.fit_each(
                [*compress(selections, possible)], "backtest", context, rough=True
            )
        ]
        shifts[possible] = probe_means(
            hazard.stack, models, places, hazard.radius_m, context, hazard.model
        )
    return shifts
