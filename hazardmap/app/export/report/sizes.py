"""How much of the page each panel and each label gets, in the page's pixels."""

import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hazardmap.app.export.wording import as_floats
from hazardmap.arrays import Floats
from hazardmap.results.report import Bars, Curves, Figure, MapView, Series
from hazardmap.results.styles import SERIES_COLOURS

MOST_BARS = 40
FONT_SIZE = 11
# In ems, near to those of the usual sans-serif fonts.
_LETTER_WIDTHS = {
    **dict.fromkeys("ijlI.,:;'|!/ ", 0.29),
    **dict.fromkeys("frt()[]-", 0.35),
    **dict.fromkeys("mwMW%@…—", 0.88),
}
_PAGE_WIDTH, _GAP = 760, 24
_LEAST_PLOT, _LONGEST_LABEL = 170, 300


def series_look(place: int, series: Series) -> tuple[str, bool]:
    """A series's colour, and whether it is dashed because the colours have run out."""
    rounds, colour = divmod(place, len(SERIES_COLOURS))
    return (series.colour, False) if series.colour else (SERIES_COLOURS[colour], rounds > 0)


def floats(values: ArrayLike) -> Floats:
    """With NaN for whatever cannot be drawn."""
    numbers = as_floats(pd.Series(values))
    return np.where(np.isfinite(numbers), numbers, np.nan)


def column_count(figure: Figure) -> int:
    """No more than there are panels."""
    return max(1, min(figure.columns, len(figure.panels)))


def lay_out(figure: Figure) -> list[tuple[Bars | Curves | MapView, int]]:
    """Each panel with its width. Bars in one row that have the same labels show them once."""
    columns = column_count(figure)
    room = _PAGE_WIDTH - _GAP * (columns - 1)
    bars = [panel for panel in figure.panels if isinstance(panel, Bars)]
    rows = {(tuple(map(str, one.labels)), lane_count(one)) for one in bars}
    if len(rows) != 1 or not 1 < columns == len(bars) == len(figure.panels):
        return [(panel, room // columns) for panel in figure.panels]
    first, *others = bars
    longest = max((text_width(str(label)) for label in list(first.labels)[:MOST_BARS]), default=0)
    labels = round(min(longest, _LONGEST_LABEL, max(room / 4, room - _LEAST_PLOT * columns)))
    width = (room - labels) // columns
    bare = [replace(one, labels=[""] * len(one.labels)) for one in others]
    return [(first, width + labels), *((one, width) for one in bare)]


def lane_count(chart: Bars) -> int:
    """The bars that lie side by side at each label."""
    return 1 if chart.stacked else max(1, len(chart.series))


def label_room(width: int) -> float:
    """The most that the labels of bars may take of a panel."""
    return min(_LONGEST_LABEL, max(0.42 * width, width - _LEAST_PLOT)) + 1


def text_width(text: str) -> float:
    """The width that a text is given. The reader's font, which is not known, is fitted to it."""
    return FONT_SIZE * sum(map(_letter_width, text))


def fitted(text: str, room: float) -> str:
    """Cut in the middle if need be, since ids often differ only at their end."""
    if text_width(text) <= room:
        return text
    most = min(len(text) // 2, int(room))
    shorter = (f"{text[:keep]}…{text[-keep:]}" for keep in range(most, 0, -1))
    return next((one for one in shorter if text_width(one) <= room), "…")


def _letter_width(letter: str) -> float:
    if unicodedata.category(letter) in ("Mn", "Cf"):
        return 0
    if unicodedata.east_asian_width(letter) in "WF":
        return 1
    return _LETTER_WIDTHS.get(letter, 0.69 if letter.isupper() else 0.57)
