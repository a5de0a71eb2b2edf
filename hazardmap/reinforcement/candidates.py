"""New routes and sites, compared on the hazard map."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from hazardmap.arrays import Bytes, Floats, Indices
from hazardmap.grid import ranking
from hazardmap.grid.assets.lines import lines_from_layer
from hazardmap.grid.assets.records import read_records
from hazardmap.grid.assets.towers import spaced_towers
from hazardmap.inputs import SharedInputs
from hazardmap.io.crs import WGS84
from hazardmap.io.extents import require_overlap
from hazardmap.io.vectors import read_features
from hazardmap.raster.routes import Routes
from hazardmap.raster.zonal import zonal_means
from hazardmap.results.analysis import RankedHazard
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource

_WORST_FIRST = (
    ranking.NOT_ASSESSED,
    ranking.HAZARDOUS,
    ranking.MEDIUM,
    ranking.NO_EVIDENCE,
    ranking.SAFE,
)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Routes, then sites, with the points where each is assessed: towers, or the site's centre."""

    features: GeoDataFrame
    """`id`, `kind` and `length_km`."""
    points: Floats
    owner: Indices


def read_candidates(layer: DataSource, inputs: SharedInputs, context: Context) -> Candidates:
    """Lines are routes, which get a tower every `span_m`; points and polygons are sites."""
    grid, geobox = inputs.grid().settings, inputs.surface().geobox
    require_overlap(read_features(layer, context), geobox.bounds_lonlat, "candidates")
    records = read_records(layer, context)
    is_route = shapely.get_dimensions(records.geometries) == 1
    sites = records.centres()[~is_route]
    ids, geometries = list(compress(records.ids, ~is_route)), shapely.points(sites)
    points, owner, length_m = sites, np.arange(len(sites)), np.full(len(sites), np.nan)
    if is_route.any():
        pieces = replace(
            records,
            ids=list(compress(records.ids, is_route)),
            geometries=records.geometries[is_route],
            record_of_row=np.arange(is_route.sum()),
        )
        lines = lines_from_layer(pieces, context.notes)
        routes = Routes(lines.geometries)
        towers = spaced_towers(lines, grid.span_m, grid.source("span_m"))
        ids, geometries = lines.ids + ids, np.append(lines.geometries, geometries)
        points = np.vstack([towers.points, sites])
        owner = np.append(towers.line, len(lines.ids) + owner)
        length_m = np.append(routes.length_m, length_m)
    kind = np.where(np.isnan(length_m), "site", "route")
    columns = {"id": ids, "kind": kind, "length_km": length_m / 1000}
    return Candidates(GeoDataFrame(columns, geometry=geometries, crs=WGS84), points, owner)


def compare_candidates(
    candidates: Candidates, ranked: RankedHazard, context: Context
) -> GeoDataFrame:
    """Routes from the least exposed, then sites. One that is not known all over has no rank."""
    lon, lat = candidates.points.T
    zonal = zonal_means(ranked.raster, lon, lat, ranked.radius_m, context)
    hazard = np.where(zonal.coverage >= ranking.LEAST_COVERAGE, zonal.mean, np.nan)
    ground = zonal_means(ranked.classes, lon, lat, 0, context).mean
    classes = ranking.hazard_classes(hazard, ranked.thresholds)
    classes[(classes == ranking.SAFE) & (ground == ranking.NO_EVIDENCE)] = ranking.NO_EVIDENCE
    return compare(candidates, hazard, classes, ranked.thresholds[0])


def compare(candidates: Candidates, hazard: Floats, classes: Bytes, lower: float) -> GeoDataFrame:
    """The comparison, from the hazard and the class at each of the candidates' points."""
    features = candidates.features
    ends = np.cumsum(np.bincount(candidates.owner))[:-1]
    along = zip(np.split(hazard, ends), np.split(classes, ends), features["length_km"], strict=True)
    rows = [_figures(*own, lower) for own in along]
    table = pd.concat([features, pd.DataFrame(rows)], axis=1)
    unknown = [table[f"{name}_towers"] > 0 for name in ("unassessed", "no_evidence")]
    table["status"] = np.select(unknown, ["not assessed", "no evidence"], "ok")
    order = ["kind", "total_hazard", "summed_hazard", "length_km", "id"]
    table = table.sort_values(order, ignore_index=True)
    rank = (table.groupby("kind").cumcount() + 1).where(table["status"] == "ok")
    table.insert(0, "rank", rank.astype("Int64"))
    counts = [name for name in table if name.endswith("towers")]
    table[counts] = table[counts].where(table["kind"] == "route").astype("Int64")
    return table[[*table.columns.drop("geometry"), "geometry"]]


def worst_stretch(hazard: Floats, lower: float) -> slice | None:
    """Of the unbroken runs of towers at or above `lower`, the one with the most hazard in all."""
    edges = np.flatnonzero(np.diff(hazard >= lower, prepend=False, append=False))
    runs = [slice(start, stop) for start, stop in edges.reshape(-1, 2)]
    return max(runs, key=lambda run: hazard[run].sum(), default=None)


def _figures(hazard: Floats, classes: Bytes, length_km: float, lower: float) -> dict[str, object]:
    counts = np.bincount(classes, minlength=len(ranking.HAZARD_CLASSES))
    stretch = worst_stretch(hazard, lower) if length_km > 0 else None
    is_unknown = counts[ranking.NOT_ASSESSED] or counts[ranking.NO_EVIDENCE]
    span_km = length_km / len(hazard)
    return {
        "towers": len(hazard),
        "safe_towers": counts[ranking.SAFE],
        "medium_towers": counts[ranking.MEDIUM],
        "hazardous_towers": counts[ranking.HAZARDOUS],
        "unassessed_towers": counts[ranking.NOT_ASSESSED],
        "no_evidence_towers": counts[ranking.NO_EVIDENCE],
        # Part of a route must not pass for all of it.
        "total_hazard": np.nan if is_unknown else hazard[classes == ranking.HAZARDOUS].sum(),
        "summed_hazard": hazard.sum(),
        "max_hazard": np.fmax.reduce(hazard),
        "hazard_class": ranking.HAZARD_CLASSES[next(filter(counts.__getitem__, _WORST_FIRST))],
        "worst_from_km": stretch.start * span_km if stretch else np.nan,
        "worst_to_km": stretch.stop * span_km if stretch else np.nan,
        "worst_mean_hazard": hazard[stretch].mean() if stretch else np.nan,
    }
