"""What the charts and their legends must agree on."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hazardmap.arrays import Floats
from hazardmap.export.wording import as_floats
from hazardmap.results.report import Series
from hazardmap.results.styles import SERIES_COLOURS

MOST_BARS = 40


def series_look(place: int, series: Series) -> tuple[str, bool]:
    """A series's colour, and whether it is dashed because the colours have run out."""
    rounds, colour = divmod(place, len(SERIES_COLOURS))
    return (series.colour, False) if series.colour else (SERIES_COLOURS[colour], rounds > 0)


def floats(values: ArrayLike) -> Floats:
    """With NaN for whatever cannot be drawn."""
    numbers = as_floats(pd.Series(values))
    return np.where(np.isfinite(numbers), numbers, np.nan)
