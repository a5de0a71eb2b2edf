"""Put the report together from the blocks of each analysis."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from hazardmap.export.pages import write_page
from hazardmap.export.report.layout import column_count, lay_out
from hazardmap.export.report.maps import map_panel
from hazardmap.export.report.panels import ChartPanel, chart_panels
from hazardmap.export.report.tables import setting_rows, table
from hazardmap.results.analysis import StudyResult
from hazardmap.results.report import Block, Figure, Heading, Listing, MapView
from hazardmap.runtime.cache import Cache


def write_report(result: StudyResult, path: Path, cache: Cache, has_map: bool) -> None:
    """The findings of all analyses come first, then a section for each."""
    blocks = [block for analysis in result.analyses for block in analysis.report]
    charts = [
        (panel, width)
        for figure in blocks
        if isinstance(figure, Figure)
        for panel, width in lay_out(figure)
        if not isinstance(panel, MapView)
    ]
    drawn, numbers = iter(chart_panels(charts, cache)), count(1)
    sections = [
        {
            "name": analysis.name,
            "title": analysis.title,
            "findings": analysis.findings,
            "top": [table(listing) for listing in analysis.top],
            "blocks": [_prepared(block, drawn, numbers) for block in analysis.report],
        }
        for analysis in result.analyses
    ]
    settings = list(setting_rows(result.settings))
    write_page(
        "report/report.html",
        path,
        study=result,
        sections=sections,
        settings=settings,
        has_map=has_map,
    )


def _prepared(
    block: Block, charts: Iterator[ChartPanel], numbers: Iterator[int]
) -> tuple[str, Any]:
    """The name of the template's macro for a block, and what to give it."""
    if isinstance(block, Listing):
        return "table", table(block)
    if not isinstance(block, Figure):
        return "heading" if isinstance(block, Heading) else "paragraph", block
    slots, columns = lay_out(block), column_count(block)
    drawn = [
        map_panel(panel, width) if isinstance(panel, MapView) else next(charts)
        for panel, width in slots
    ]
    panels = [panel for panel in drawn if panel]
    return "figure", {
        "number": next(numbers) if panels else None,
        "caption": block.caption,
        "widths": [width for _, width in slots[:columns]],
        "panels": panels,
    }
