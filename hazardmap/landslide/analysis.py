"""The landslide analysis of Ghorani et al. (2021): a hazard map, and the assets ranked on it."""

from collections.abc import Mapping

from hazardmap.landslide.assets.tables import rank_assets
from hazardmap.landslide.doubts import doubt_map, doubt_ranking
from hazardmap.landslide.hazard_map import make_hazard_map
from hazardmap.landslide.models.saved import SavedModel, model_document
from hazardmap.landslide.preparation import Prepared, prepare
from hazardmap.landslide.report import map_section
from hazardmap.landslide.report.asset_section import asset_section
from hazardmap.landslide.report.factor_maps import factor_maps
from hazardmap.landslide.report.findings import findings, top_listings
from hazardmap.landslide.report.layers import map_layers
from hazardmap.landslide.report.summary import intensity_table, summary
from hazardmap.results.analysis import AnalysisResult, RankedHazard
from hazardmap.runtime.context import Context

__all__ = ["prepare", "run"]


def run(
    prepared: Prepared, context: Context, earlier: Mapping[str, AnalysisResult]
) -> AnalysisResult:
    """Map the hazard, rank the assets, and describe both."""
    settings, grid = prepared.settings, prepared.grid
    hazard = make_hazard_map(prepared, context)
    doubt_map(hazard, settings, context.notes)
    assets = rank_assets(hazard, grid, settings.radius_m, context)
    doubt_ranking(assets, hazard, context.notes)

    pairs, intensities = hazard.thresholds, intensity_table(hazard)
    layers = map_layers(hazard, prepared.inventory, assets)
    cell_size_m = float(f"{prepared.surface.geobox.cell_size_m:.6g}")
    saved = prepared.saved or SavedModel(
        hazard.model, pairs.cells, pairs.assets, settings.radius_m, cell_size_m
    )
    report = [
        *map_section.overview_section(hazard, layers),
        *asset_section(assets, grid.assets.line_towers, pairs.assets, prepared.method),
        *map_section.validation_section(hazard),
        *map_section.factor_section(hazard, layers, factor_maps(hazard, context), intensities),
    ]
    return AnalysisResult(
        name="landslide",
        title="Landslide risk",
        findings=findings(hazard, assets),
        top=top_listings(assets),
        summary=summary(hazard, prepared.inventory, assets),
        tables={
            "intensity": intensities,
            "towers": assets.towers,
            "lines": assets.lines,
            "substations": assets.sites,
            "buses": assets.buses,
        },
        documents={"model": model_document(saved)},
        rasters=[layers.relief, layers.slope, layers.hazard, layers.classes],
        vectors=[layers.landslides, *layers.assets],
        report=report,
        hazard=RankedHazard(
            hazard.raster,
            settings.radius_m,
            pairs.assets,
            assets.towers,
            assets.lines,
            assets.sites,
            [layers.relief],
        ),
    )
