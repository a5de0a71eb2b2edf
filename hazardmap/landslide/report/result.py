"""Put the analysis's result together."""

from hazardmap.landslide.analysis import LandslideRisk
from hazardmap.landslide.model_file import model_document
from hazardmap.landslide.report.asset_section import asset_section
from hazardmap.landslide.report.diagnostics import warn_of_map, warn_of_ranking
from hazardmap.landslide.report.factor_maps import factor_maps
from hazardmap.landslide.report.findings import findings, top_listings
from hazardmap.landslide.report.layers import map_layers
from hazardmap.landslide.report.map_section import (
    factor_section,
    overview_section,
    validation_section,
)
from hazardmap.landslide.report.summary import intensity_table, summary
from hazardmap.results.analysis import AnalysisResult, RankedHazard
from hazardmap.runtime.context import Context


def present(found: LandslideRisk, context: Context) -> AnalysisResult:
    """Warn of what is weak, and describe the map and the ranking."""
    prepared, hazard, assets = found.prepared, found.hazard, found.assets
    warn_of_map(hazard, prepared.settings, context.notes)
    warn_of_ranking(assets, hazard, context.notes)
    grid, pairs, intensities = prepared.grid, hazard.thresholds, intensity_table(hazard)
    layers = map_layers(hazard, prepared.inventory, assets)
    saved = prepared.saved or hazard.saved
    report = [
        *overview_section(hazard, layers),
        *asset_section(assets, grid.assets.line_towers, pairs.assets, hazard.model.method),
        *validation_section(hazard),
        *factor_section(hazard, layers, factor_maps(hazard, context), intensities),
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
        documents={"model": model_document(saved)} if saved.model.method.load else {},
        rasters=[layers.relief, layers.slope, layers.hazard, layers.classes],
        vectors=[layers.landslides, *layers.assets],
        report=report,
        hazard=RankedHazard(
            hazard.raster,
            hazard.radius_m,
            pairs.assets,
            assets.towers,
            assets.lines,
            assets.sites,
            [layers.relief],
        ),
    )
