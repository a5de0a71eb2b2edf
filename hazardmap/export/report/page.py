"""Put the report together from the blocks of each analysis."""

from collections.abc import Iterator, Sequence
from itertools import count, islice
from pathlib import Path
from typing import Any

from hazardmap.export.pages import write_page
from hazardmap.export.report.layout import column_count, lay_out
from hazardmap.export.report.maps import MapPanel, map_panel
from hazardmap.export.report.panels import ChartPanel, chart_panels
from hazardmap.export.report.tables import setting_rows, table
from hazardmap.results.analysis import StudyResult
from hazardmap.results.report import Bars, Block, Curves, Figure, Heading, Listing, MapView
from hazardmap.runtime.cache import Cache


def report_charts(result: StudyResult, cache: Cache) -> list[ChartPanel]:
    """In the order of the page."""
    charts = [(panel, width) for panel, width in _panels(result) if not isinstance(panel, MapView)]
    return chart_panels(charts, cache)


def report_maps(result: StudyResult) -> list[MapPanel | None]:
    """In the order of the page."""
    return [map_panel(one, width) for one, width in _panels(result) if isinstance(one, MapView)]


def write_report(
    result: StudyResult,
    path: Path,
    charts: Sequence[ChartPanel],
    maps: Sequence[MapPanel | None],
    has_map: bool,
) -> None:
    """The findings of all analyses come first, then a section for each."""
    next_chart, next_map, numbers = iter(charts), iter(maps), count(1)
    drawn = (
        next(next_map if isinstance(one, MapView) else next_chart) for one, _ in _panels(result)
    )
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
    values = {"study": result, "sections": sections, "settings": [*setting_rows(result.settings)]}
    write_page("report/report.html", path, has_map=has_map, **values)


def _panels(result: StudyResult) -> Iterator[tuple[Bars | Curves | MapView, int]]:
    for analysis in result.analyses:
        for block in analysis.report:
            if isinstance(block, Figure):
                yield from lay_out(block)


def _prepared(block: Block, drawn: Iterator[object], numbers: Iterator[int]) -> tuple[str, Any]:
    """The name of the template's macro for a block, and what to give it."""
    if isinstance(block, Listing):
        return "table", table(block)
    if not isinstance(block, Figure):
        return "heading" if isinstance(block, Heading) else "paragraph", block
    panels = [panel for panel in islice(drawn, len(block.panels)) if panel]
    return "figure", {
        "number": next(numbers) if panels else None,
        "caption": block.caption,
        "widths": [width for _, width in lay_out(block)[: column_count(block)]],
        "panels": panels,
    }
