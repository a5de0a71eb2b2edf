"""The panels of all figures, drawn and given their legends."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from markupsafe import Markup

from hazardmap.export.legends import Legend
from hazardmap.export.report.series import MOST_BARS, floats, series_look
from hazardmap.results.report import Bars, Curves, Series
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
        from hazardmap.export.report.charts import draw_charts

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
