"""A Matplotlib figure that becomes inline SVG, with no trace left on the caller's settings."""

import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import matplotlib
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from hazardmap.export.report.layout import FONT_SIZE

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
        return f'<svg class="chart" {view}>{body}'
