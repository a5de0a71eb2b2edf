"""The landslide analysis: a hazard map and the assets ranked on it, or else a list to survey."""

from collections.abc import Mapping
from dataclasses import dataclass

from geopandas import GeoDataFrame

from hazardmap.arrays import Floats
from hazardmap.grid.grid import Grid
from hazardmap.grid.ranking import STEEP_DEG
from hazardmap.landslide.hazard_map import HazardMap, make_hazard_map
from hazardmap.landslide.preparation import Prepared, Unmapped, prepare
from hazardmap.landslide.ranking import RankedAssets, rank_assets
from hazardmap.landslide.rasters.terrain import Terrain, map_terrain
from hazardmap.landslide.sites import asset_places, site_measures
from hazardmap.landslide.survey import survey_list
from hazardmap.raster.surface import Surface
from hazardmap.results.analysis import AnalysisResult
from hazardmap.runtime.context import Context

__all__ = ["prepare", "run"]


@dataclass(frozen=True)
class LandslideRisk:
    hazard: HazardMap
    assets: RankedAssets


@dataclass(frozen=True)
class SurveyOnly:
    """All that the terrain alone can say."""

    surface: Surface
    grid: Grid
    terrain: Terrain
    survey: GeoDataFrame
    steepness_deg: Floats
    """Of every tower and site; NaN off the DEM."""


def run(
    prepared: Prepared | Unmapped, context: Context, earlier: Mapping[str, AnalysisResult]
) -> LandslideRisk | SurveyOnly:
    """Map the hazard, and rank the assets."""
    if isinstance(prepared, Unmapped):
        surface, grid = prepared.surface, prepared.grid
        steepness = site_measures(surface, asset_places(grid), context)["steepness_deg"].to_numpy()
        survey = survey_list(grid, steepness, steepness >= STEEP_DEG)
        return SurveyOnly(surface, grid, map_terrain(surface, context), survey, steepness)
    hazard = make_hazard_map(prepared, context)
    return LandslideRisk(hazard, rank_assets(hazard, prepared.grid, context))
