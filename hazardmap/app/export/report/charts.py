"""Bars and curves as SVG. Titles and legends are left to the page, where text can wrap."""

import io
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from html import escape, unescape
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from hazardmap.app.export.report.sizes import (
    FONT_SIZE,
    MOST_BARS,
    fitted,
    floats,
    label_room,
    lane_count,
    series_look,
    text_width,
)
from hazardmap.app.export.wording import coded_numbers, number
from hazardmap.results.report import Bars, Curves, Series

INK, QUIET, RULE = "#1d2630", "#5b6673", "#dde2e7"
_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",
    "font.size": FONT_SIZE,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": QUIET,
    "axes.labelcolor": QUIET,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "xtick.color": QUIET,
    "ytick.color": QUIET,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.major.pad": 5,
    "ytick.major.pad": 5,
}
_settings_in_use = threading.Lock()
_AXIS_MARGIN = 38
_ROW, _GROUPED_BAR = 18, 9
_MOST_MARKERS = 120


@contextmanager
def own_settings() -> Iterator[None]:
    """Matplotlib's defaults and ours, in place of the caller's for as long as we draw."""
    settings: dict[Any, Any] = {**dict(dict.items(matplotlib.rcParamsDefault)), **_SETTINGS}
    del settings["backend"]
    with _settings_in_use, matplotlib.rc_context(settings):
        yield


class Canvas:
    """One pair of axes, measured in the page's pixels."""

    def __init__(self, width: float, height: float, margins: tuple[float, float, float, float]):
        left, bottom, right, top = margins
        self._figure = Figure(figsize=(width / 72, height / 72), frameon=False)
        box = (
            left / width,
            bottom / height,
            1 - (left + right) / width,
            1 - (bottom + top) / height,
        )
        self.axes: Any = self._figure.add_axes(box, facecolor="none")
        self._texts: list[str] = []

    def stand_in(self, text: str) -> str:
        """A token to draw in place of a text, since Matplotlib's font lacks most scripts."""
        self._texts.append(text)
        return f"@{len(self._texts) - 1}@"

    def svg(self, name: str) -> str:
        """`name` keeps this chart's ids apart from those of others on the page."""
        written = io.StringIO()
        with matplotlib.rc_context({"svg.hashsalt": name}):
            FigureCanvasSVG(self._figure).print_svg(written)
        text = written.getvalue()
        view = re.findall(r'viewBox="[^"]*"', text)[0]
        body = re.sub(r'<g id="[^"]*"', "<g", text[text.index('<g id="figure_1"') :])
        body = re.sub(r"font-family: [^;\"]*;? ?|\n *", " ", body)
        body = re.sub(r"@(\d+)@", lambda found: escape(self._texts[int(found[1])]), body)
        body = re.sub(r"(<text [^>]*)>([^<]+)", _with_length, body)
        return f'<svg class="chart" {view}>{body}'


def draw_charts(charts: Sequence[tuple[Bars | Curves, int]]) -> list[str]:
    """Each chart at its width in pixels."""
    with own_settings():
        return [
            (_bars(chart, width) if isinstance(chart, Bars) else _curves(chart, width)).svg(str(at))
            for at, (chart, width) in enumerate(charts)
        ]


def _with_length(element: re.Match[str]) -> str:
    """Hold a text to the width that was kept for it, whatever font the browser has."""
    tag, text = element.groups()
    length = text_width(unescape(text))
    return f'{tag} textLength="{length:.1f}" lengthAdjust="spacingAndGlyphs">{text}'


def _bars(chart: Bars, width: int) -> Canvas:
    labels = [fitted(label, label_room(width)) for label in chart.labels[:MOST_BARS]]
    lanes = lane_count(chart)
    row = _ROW if lanes == 1 else lanes * _GROUPED_BAR + 8
    shape = (len(chart.series), len(labels))
    values = np.reshape([floats(one.y)[:MOST_BARS] for one in chart.series], shape)
    sums = np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
    texts, codes = coded_numbers(sums)
    totals = [texts[code] for code in codes] if lanes == 1 else []
    left, right = (max(map(text_width, side), default=0) + 8 for side in (labels, totals))
    height = row * max(1, len(labels)) + _AXIS_MARGIN + 2
    canvas = Canvas(width, height, (left, _AXIS_MARGIN, right, 2))
    axes, rows, plot = canvas.axes, np.arange(len(labels)), width - left - right
    starts = _stack_starts(values) if chart.stacked else np.zeros_like(values)
    thickness = 0.72 / lanes
    for place, series in enumerate(chart.series):
        middles = rows + (place % lanes - (lanes - 1) / 2) * thickness
        colour = series_look(place, series)[0]
        if series.low is not None and series.high is not None:
            colour += "90"  # paler, so that the whiskers show
            low, high = (
                starts[place] + floats(end)[:MOST_BARS] for end in (series.low, series.high)
            )
            # Named, because importing pandapower changes the default to round.
            axes.hlines(middles, low, high, color=INK, linewidth=1, capstyle="butt")
        _add_bars(axes, middles, thickness, starts[place], values[place], colour)
    if any(labels):
        _write_column(axes, -6 / plot, [canvas.stand_in(label) for label in labels], INK)
    _write_column(axes, 1 + right / plot, totals, QUIET)
    axes.axvline(0, color=QUIET, linewidth=0.6)
    axes.autoscale_view()
    if not np.nan_to_num(values).any():
        axes.set_xlim(0, max(1, axes.get_xlim()[1]))
    axes.set(ylim=(max(1, len(labels)) - 0.5, -0.5))
    axes.yaxis.set_visible(False)
    axes.xaxis.grid(True)
    _number_axis(axes.xaxis, plot // 45)
    _caption_below(canvas, chart.axis, width)
    return canvas


def _write_column(axes: Any, right_edge: float, texts: Sequence[str], colour: str) -> None:
    """Plain texts, which are drawn much faster than the labels of ticks."""
    placing = {"transform": axes.get_yaxis_transform(), "va": "center_baseline", "ha": "right"}
    for row, text in enumerate(texts):
        axes.text(right_edge, row, text, color=colour, **placing)


def _stack_starts(values: NDArray[Any]) -> NDArray[Any]:
    """Positive parts pile up to the right of 0, and negative ones to its left."""
    known = np.nan_to_num(values)
    right, left = known.clip(min=0), known.clip(max=0)
    return np.where(known >= 0, right.cumsum(axis=0) - right, left.cumsum(axis=0) - left)


def _add_bars(
    axes: Any, middles: NDArray[Any], thickness: float, starts: Any, lengths: Any, colour: str
) -> None:
    half = thickness / 2
    boxes = [
        [(x, y - half), (x + length, y - half), (x + length, y + half), (x, y + half)]
        for y, x, length in zip(middles, starts, lengths, strict=True)
        if not np.isnan(length)
    ]
    bars = PolyCollection(boxes, facecolors=colour, linewidths=0)
    bars.sticky_edges.x.append(0)
    axes.add_collection(bars)


def _curves(chart: Curves, width: int) -> Canvas:
    height = min(260, round(width * (0.85 if chart.diagonal else 0.66)))
    canvas = Canvas(width, height, (50, _AXIS_MARGIN, 14, 24))
    axes = canvas.axes
    for place, series in enumerate(chart.series):
        _add_curve(axes, chart, series, *series_look(place, series))
    if chart.log_y and any((floats(series.y) > 0).any() for series in chart.series):
        axes.set_yscale("log", nonpositive="mask")
    guide = {"color": QUIET, "linewidth": 0.8, "linestyle": (0, (4, 3))}
    for caption, level in chart.guides.items():
        if np.isfinite(level):
            axes.axhline(level, **guide)
            label = {"ha": "right", "va": "bottom", "color": QUIET, "size": FONT_SIZE - 1}
            axes.text(
                1, level, canvas.stand_in(caption), transform=axes.get_yaxis_transform(), **label
            )
    axes.margins(x=0.02 if chart.markers else 0, y=0.08)
    if chart.diagonal:
        axes.axline((0, 0), slope=1, **guide)
        axes.margins(0.01)
    axes.yaxis.grid(True)
    whole = all(one.x is None or not (floats(one.x) % 1).any() for one in chart.series)
    _number_axis(axes.xaxis, width // 65, whole and not chart.diagonal)
    _number_axis(axes.yaxis, 6)
    _caption_below(canvas, chart.x_axis, width)
    above = canvas.stand_in(fitted(chart.y_axis, width))
    axes.figure.text(0, 1 - 12 / height, above, color=QUIET)
    return canvas


def _add_curve(axes: Any, chart: Curves, series: Series, colour: str, dashed: bool) -> None:
    y = floats(series.y)
    x = np.arange(1, len(y) + 1) if series.x is None else floats(series.x)
    if series.low is not None and series.high is not None:
        band = {"color": colour, "alpha": 0.18, "linewidth": 0}
        axes.fill_between(x, floats(series.low), floats(series.high), **band)
    marked = len(y) == 1 or (chart.markers and len(y) <= _MOST_MARKERS)
    axes.plot(
        x,
        y,
        color=colour,
        linewidth=1.6,
        linestyle="--" if dashed else "-",
        marker="o" if marked else "",
        markersize=3,
    )


def _number_axis(axis: Any, ticks: float, whole: bool = False) -> None:
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=8))
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(max(2, int(ticks)), steps=[1, 2, 5, 10], integer=whole))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))


def _tick(value: float) -> str:
    for size, letter in ((1e9, "bn"), (1e6, "M")):
        if size <= abs(value) < 1000 * size:
            return f"{number(value / size, digits=5)}{letter}"
    text = number(value, digits=5)
    return text.replace(",", "") if abs(value) < 10_000 else text  # it may be a year


def _caption_below(canvas: Canvas, caption: str, width: int) -> None:
    """Under the middle of the axes, or as near to that as its length allows."""
    text, box = fitted(caption, width), canvas.axes.get_position()
    middle = min((box.x0 + box.x1) / 2, 1 - text_width(text) / width / 2)
    canvas.axes.figure.text(middle, box.y0 * 0.15, canvas.stand_in(text), color=QUIET, ha="center")
