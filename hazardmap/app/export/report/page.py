"""Put the report together from the blocks of each analysis."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice
from pathlib import Path
from typing import Any

from markupsafe import Markup

from hazardmap.app.export.legends import Legend
from hazardmap.app.export.pages import write_page
from hazardmap.app.export.report.maps import MapPanel, map_panel
from hazardmap.app.export.report.sheets import drawn_sheet
from hazardmap.app.export.report.sizes import MOST_BARS, column_count, floats, lay_out, series_look
from hazardmap.app.export.report.tables import printed_table, setting_rows
from hazardmap.app.export.wording import headline
from hazardmap.results.analysis import StudyResult
from hazardmap.results.report import Bars, Block, Curves, Figure, Heading, Listing, MapView, Series
from hazardmap.results.sheets import Sheet
from hazardmap.runtime.cache import Cache


@dataclass(frozen=True)
class ChartPanel:
    title: str
    svg: Markup
    legend: Legend | None
    remark: str


def chart_panels(charts: Sequence[tuple[Bars | Curves, int]], cache: Cache) -> list[ChartPanel]:
    """Drawing is the slowest part of a rerun, so unchanged charts come from the cache."""
    if not charts:
        return []
    plain = [(_with_arrays(chart), width) for chart, width in charts]

    def build(folder: Path) -> None:
        from hazardmap.app.export.report.charts import draw_charts

        (folder / "charts.json").write_text(json.dumps(draw_charts(plain)), encoding="ascii")

    folder = cache.folder("charts", plain, build)
    drawings = json.loads((folder / "charts.json").read_bytes())
    return [
        ChartPanel(chart.title, Markup(svg), _legend(chart), _remark(chart))
        for (chart, _), svg in zip(charts, drawings, strict=True)
    ]


def _with_arrays(chart: Bars | Curves) -> Bars | Curves:
    """The same chart in types that have a digest."""
    series = [_array_series(one) for one in chart.series]
    if isinstance(chart, Bars):
        return replace(chart, series=series, labels=[str(label) for label in chart.labels])
    return replace(chart, series=series)


def _array_series(series: Series) -> Series:
    x, low, high = (
        None if one is None else floats(one) for one in (series.x, series.low, series.high)
    )
    return replace(series, y=floats(series.y), x=x, low=low, high=high)


def _legend(chart: Bars | Curves) -> Legend | None:
    if len(chart.series) < 2:
        return None
    entries = [
        (series.label, *series_look(place, series)) for place, series in enumerate(chart.series)
    ]
    return {"shape": "area" if isinstance(chart, Bars) else "curve", "entries": entries}


def _remark(chart: Bars | Curves) -> str:
    if isinstance(chart, Bars) and len(chart.labels) > MOST_BARS:
        return f"The first {MOST_BARS} of {len(chart.labels):,}."
    return ""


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
    """The chief findings of all analyses come first, then a section for each."""
    next_chart, next_map, numbers = iter(charts), iter(maps), count(1)
    drawn = (
        next(next_map if isinstance(one, MapView) else next_chart) for one, _ in _panels(result)
    )
    sections = [
        {
            "name": analysis.name,
            "title": analysis.title,
            "findings": [text for text in analysis.findings[:front] if text not in result.alarms],
            "more": analysis.findings[front:],
            "top": [printed_table(listing) for listing in analysis.top],
            "blocks": [_prepared(block, drawn, numbers) for block in analysis.report],
        }
        for analysis, front in zip(result.analyses, result.at_a_glance(), strict=True)
    ]
    parts = ("blocks", "more", "top") if len(sections) > 1 else ("blocks",)
    detailed = [section for section in sections if any(section[part] for part in parts)]
    values = {"study": result, "sections": sections, "settings": [*setting_rows(result.settings)]}
    blocks = (block for analysis in result.analyses for block in analysis.report)
    write_page(
        "report/report.html",
        path,
        has_map=has_map,
        detailed=detailed,
        alarms=[headline(alarm) for alarm in result.alarms],
        warnings=[text for text in result.warnings if text not in result.alarms],
        first_sheet=next((block.anchor for block in blocks if isinstance(block, Sheet)), None),
        **values,
    )


def _panels(result: StudyResult) -> Iterator[tuple[Bars | Curves | MapView, int]]:
    for analysis in result.analyses:
        for block in analysis.report:
            if isinstance(block, Figure):
                yield from lay_out(block)


def _prepared(block: Block, drawn: Iterator[object], numbers: Iterator[int]) -> tuple[str, Any]:
    """The name of the template's macro for a block, and what to give it."""
    if isinstance(block, Listing):
        return "table", printed_table(block)
    if isinstance(block, Sheet):
        return "sheet", drawn_sheet(block)
    if not isinstance(block, Figure):
        return "heading" if isinstance(block, Heading) else "paragraph", block
    panels = [panel for panel in islice(drawn, len(block.panels)) if panel]
    return "figure", {
        "number": next(numbers) if panels else None,
        "caption": block.caption,
        "widths": [width for _, width in lay_out(block)[: column_count(block)]],
        "panels": panels,
    }
