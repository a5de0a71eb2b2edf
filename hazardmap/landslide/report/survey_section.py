"""The list of sites to survey, alone or as a part of the report."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from geopandas import GeoDataFrame

from hazardmap.grid.ranking import STEEP_DEG
from hazardmap.landslide.analysis import SurveyOnly
from hazardmap.landslide.report.layers import SURVEY_COLUMNS, survey_layers, terrain_layers
from hazardmap.landslide.report.names import Names, names_of
from hazardmap.landslide.report.sheets import Sheets, sheet_section, survey_sheets
from hazardmap.phrases import counted
from hazardmap.results.analysis import AnalysisResult
from hazardmap.results.report import Block, Figure, Heading, Listing, MapView, Paragraph
from hazardmap.runtime.context import Context

_ROWS = 10


def present_survey(found: SurveyOnly, context: Context) -> AnalysisResult:
    """The result of a study with no inventory."""
    survey, on_dem = found.survey, int(np.sum(~np.isnan(found.steepness_deg)))
    findings = [
        "There is no inventory, so there is no hazard map, and no asset is known to be safe.",
        f"Of {counted(on_dem, 'asset')} on the DEM, {len(survey):,} stand on or below ground of "
        f"{STEEP_DEG}° or more."
        + (" survey.csv lists them, so that a crew knows where to look." if len(survey) else ""),
    ]
    relief, slope = terrain_layers(found.terrain)
    names, slope = names_of(found.grid.assets, survey), replace(slope, visible=True)
    sheets = survey_sheets(survey, names, found.surface, found.grid, None, context)
    layers = survey_layers(survey, found.grid, names, sheets, lead=True)
    view = MapView("Slope", [relief, slope], layers)
    return AnalysisResult(
        name="landslide",
        title="Sites to survey for landslides",
        findings=findings,
        top=survey_listing(survey, names, sheets, 5),
        summary={"assets_on_dem": on_dem, "assets_to_survey": len(survey)},
        tables={"survey": survey},
        rasters=[relief, slope],
        vectors=layers,
        report=[
            Figure("The slope, and the sites to survey.", [view], 1),
            *survey_section(survey, names, sheets),
            *sheet_section(sheets),
        ],
    )


def survey_section(survey: GeoDataFrame, names: Names, sheets: Sheets) -> Iterator[Block]:
    """Nothing where every steep site has evidence."""
    if len(survey):
        yield Heading("Where nobody is known to have looked")
        yield Paragraph(
            f"With no evidence either way, the risk of {counted(len(survey), 'steep site')} is "
            "unknown. Steepness is the slope at the site, or the angle to the ground above it, or "
            "to that just below it, whichever is greatest. The list goes by steepness times the "
            "load at stake. It says where to look, and is no ranking of hazard."
        )
        yield from survey_listing(survey, names, sheets, _ROWS)


def survey_listing(survey: GeoDataFrame, names: Names, sheets: Sheets, most: int) -> list[Listing]:
    """The first rows, if there are any."""
    rows = survey.head(most).round({"steepness_deg": 1}).assign(name=names.survey.head(most))
    wanted = {"rank": "", "id": "", "kind": "", "name": "Name or line"} | SURVEY_COLUMNS
    del wanted["line"]
    columns = {key: text for key, text in wanted.items() if any(map(str, rows[key].dropna()))}
    return [Listing("Survey first", rows, columns, sheets.of("survey", most))] if len(rows) else []
