"""Put the analysis's result together."""

from functools import partial

import numpy as np

from hazardmap.landslide.analysis import LandslideRisk, SurveyOnly
from hazardmap.landslide.hazard_map import HazardMap, landslide_rate
from hazardmap.landslide.model_file import model_document
from hazardmap.landslide.ranking import RankedAssets
from hazardmap.landslide.report.asset_section import asset_section
from hazardmap.landslide.report.diagnostics import warn_of_map, warn_of_ranking
from hazardmap.landslide.report.factor_maps import factor_maps
from hazardmap.landslide.report.findings import findings, top_listings
from hazardmap.landslide.report.layers import Layers, map_layers
from hazardmap.landslide.report.map_section import (
    factor_section,
    overview_section,
    validation_section,
)
from hazardmap.landslide.report.names import names_of
from hazardmap.landslide.report.sheets import sheet_section, top_sheets
from hazardmap.landslide.report.summary import intensity_table, summary
from hazardmap.landslide.report.survey_section import present_survey, survey_section
from hazardmap.landslide.report.trial_sections import backtest_section, tower_test_section
from hazardmap.results.analysis import AnalysisResult, RankedHazard
from hazardmap.runtime.context import Context


def present(found: LandslideRisk | SurveyOnly, context: Context) -> AnalysisResult:
    """Warn of what is weak, and describe the map and the ranking."""
    if isinstance(found, SurveyOnly):
        return present_survey(found, context)
    hazard, assets, prepared = found.hazard, found.assets, found.hazard.prepared
    warn_of_map(hazard, context.notes)
    warn_of_ranking(assets, hazard, context.notes)
    names = names_of(prepared.grid.assets, assets.survey)
    sheets = top_sheets(hazard, assets, names, context)
    intensities, layers = (
        intensity_table(hazard),
        map_layers(hazard, assets, names, sheets, context),
    )
    saved, line_towers = prepared.saved or hazard.saved, prepared.grid.assets.line_towers
    ranking = asset_section(assets, line_towers, hazard.thresholds.assets, hazard.model.method)
    report = [
        *overview_section(hazard, layers),
        *(ranking if prepared.is_sound else []),
        *survey_section(assets.survey, names, sheets),
        *validation_section(hazard),
        *tower_test_section(hazard),
        *backtest_section(hazard, assets),
        *factor_section(hazard, layers, factor_maps(hazard, context), intensities),
        *sheet_section(sheets),
    ]
    tables = {
        "intensity": intensities,
        "towers": assets.towers,
        "lines": assets.lines,
        "substations": assets.sites,
        "buses": assets.buses,
        "survey": assets.survey,
    }
    return AnalysisResult(
        name="landslide",
        title="Landslide risk",
        findings=[*context.notes.alarms, *findings(hazard, assets)],
        top=top_listings(hazard, assets, names, sheets),
        summary=summary(hazard, assets),
        tables=tables if assets.failures is None else tables | {"failures": assets.failures},
        documents={"model": model_document(saved)} if saved.model.method.load else {},
        rasters=layers.rasters,
        vectors=[*layers.landslides, *layers.assets, *layers.others],
        report=report,
        hazard=_for_later_analyses(hazard, assets, layers, context),
    )


def _for_later_analyses(
    hazard: HazardMap, assets: RankedAssets, layers: Layers, context: Context
) -> RankedHazard:
    towers, sites = np.split(assets.counted_hazard, [len(assets.towers)])
    return RankedHazard(
        hazard.raster,
        hazard.radius_m,
        hazard.thresholds.assets,
        assets.towers.assign(hazard=towers[assets.towers.index]),
        assets.lines,
        assets.sites.assign(hazard=sites[assets.sites.index]),
        [layers.relief],
        hazard.classes.path,
        hazard.calibration.inside_share if hazard.calibration else None,
        partial(landslide_rate, hazard, context),
        assets.never_exposed,
        hazard.prepared.is_sound,
    )
