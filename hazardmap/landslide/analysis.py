"""The landslide analysis: a hazard map, and the assets ranked on it."""

from collections.abc import Mapping
from dataclasses import dataclass

from hazardmap.landslide.hazard_map import HazardMap, make_hazard_map
from hazardmap.landslide.preparation import Prepared, prepare
from hazardmap.landslide.ranking import RankedAssets, rank_assets
from hazardmap.results.analysis import AnalysisResult
from hazardmap.runtime.context import Context

__all__ = ["prepare", "run"]


@dataclass(frozen=True)
class LandslideRisk:
    prepared: Prepared
    hazard: HazardMap
    assets: RankedAssets


def run(
    prepared: Prepared, context: Context, earlier: Mapping[str, AnalysisResult]
) -> LandslideRisk:
    """Map the hazard, and rank the assets."""
    hazard = make_hazard_map(prepared, context)
    return LandslideRisk(prepared, hazard, rank_assets(hazard, prepared.grid, context))
