"""Values as people read them, the same on the map and in the report."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

UNKNOWN = "unknown"
_DIGITS, _MOST_DECIMALS = 3, 4
_DEGREE_COLUMNS = ("lon", "lat")


def number(value: float, digits: int = _DIGITS) -> str:
    """A few significant digits, and all those before the point: '0.0123', '45.7', '12,346'."""
    if math.isnan(value):
        return UNKNOWN
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        # Four digits go without a comma, since they may be a year.
        return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"  # adding 0 turns -0 into 0


def column_numbers(values: Sequence[float]) -> list[str]:
    """With the same decimals all down a column, unless its values are too unlike for that."""
    sizes = [abs(value) for value in values if math.isfinite(value) and value]
    if not sizes or all(size % 1 == 0 for size in sizes):
        return [number(value) for value in values]
    decimals = max(0, _DIGITS - 1 - math.floor(math.log10(max(sizes))))
    if not 0 < decimals <= _MOST_DECIMALS or min(sizes) < 10 ** (1 - decimals):
        return [number(value) for value in values]
    return [
        f"{value:.{decimals}f}" if value and math.isfinite(value) else number(value)
        for value in values
    ]


def distance(metres: float) -> str:
    """'250 m' or '12 km'."""
    return f"{number(metres / 1000)} km" if metres >= 1000 else f"{number(metres)} m"


def is_quantity(column: "pd.Series[Any]") -> bool:
    """Whether a column holds amounts, as against names, which may be numbers too."""
    return column.dtype.kind in "iuf" and column.name != "id"


def as_floats(column: "pd.Series[Any]") -> NDArray[np.float64]:
    """A numeric column of any type, with NaN where it is missing."""
    return column.to_numpy(dtype=float, na_value=np.nan)


def coded_texts(column: "pd.Series[Any]") -> tuple[list[str], NDArray[np.intp]]:
    """The distinct texts that a column is shown as, and which of them each row has."""
    codes, values = pd.factorize(column, use_na_sentinel=True)
    if column.name in _DEGREE_COLUMNS and is_quantity(column):
        texts = [f"{value:.5f}" for value in values.tolist()]
    elif is_quantity(column):
        texts = column_numbers(values.tolist())
    else:
        texts = [text(value) for value in values.tolist()]
    if (codes < 0).any():
        texts.append(UNKNOWN)  # the last entry, which is where the code -1 points
    merged, distinct = pd.factorize(np.array(texts, dtype=object))
    return distinct.tolist(), merged[codes]


def text(value: object) -> str:
    """Any one value."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return number(value) if isinstance(value, float) else str(value)
