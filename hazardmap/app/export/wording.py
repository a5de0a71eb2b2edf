"""Values as people read them, the same on the map and in the report."""

import math
import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardmap.arrays import Floats, Indices

UNKNOWN = "unknown"
_DIGITS, _MOST_DECIMALS = 3, 4
_DEGREE_COLUMNS = ("lon", "lat")
# Not the stop in a name such as "01. Data" or "Mt. Hood".
_SENTENCE_END = re.compile(r"(?<=\.)(?<!\d\.)(?<![A-Z][a-z]\.) ")


def number(value: float, digits: int = _DIGITS) -> str:
    """A few significant digits, and all those before the point: '0.0123', '45.7', '12,346'."""
    if math.isnan(value):
        return UNKNOWN
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"  # adding 0 turns -0 into 0


def coded_numbers(values: NDArray[Any]) -> tuple[list[str], Indices]:
    """As `coded_texts`. Rounding comes first, which leaves few values to be written out."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    decimals = _common_decimals(sizes)
    with np.errstate(all="ignore"):
        own = (_DIGITS - 1 - np.floor(np.log10(np.abs(values)))).clip(min=0)
        scale = 10.0 ** (decimals or own)
        rounded = np.round(values * scale) / scale
    distinct, codes = np.unique(
        np.where(np.isfinite(rounded), rounded, values), return_inverse=True
    )
    texts = [
        f"{value:.{decimals}f}" if decimals and value and math.isfinite(value) else number(value)
        for value in distinct.tolist()
    ]
    return texts, codes


def _common_decimals(sizes: NDArray[Any]) -> int | None:
    """The same decimals all down a column, unless its values are whole or too unlike."""
    if not (sizes % 1).any():
        return None
    decimals = _DIGITS - 1 - math.floor(math.log10(sizes.max()))
    suits = 0 < decimals <= _MOST_DECIMALS and sizes.min() >= 10.0 ** (1 - decimals)
    return decimals if suits else None


def distance(metres: float) -> str:
    """'250 m' or '12 km'."""
    return f"{number(metres / 1000)} km" if metres >= 1000 else f"{number(metres)} m"


def headline(alarm: str) -> tuple[str, str]:
    """The first sentence, and the rest."""
    first, *rest = _SENTENCE_END.split(alarm)
    return first, " ".join(rest)


def is_quantity(column: "pd.Series[Any]") -> bool:
    """Whether a column holds amounts, as against names, which may be numbers too."""
    return column.dtype.kind in "iuf" and column.name != "id"


def as_floats(column: "pd.Series[Any]") -> Floats:
    """A numeric column of any type, with NaN where it is missing."""
    return column.to_numpy(dtype=float, na_value=np.nan)


def coded_texts(column: "pd.Series[Any]", verbatim: bool = False) -> tuple[list[str], Indices]:
    """The distinct texts that a column is shown as, and which of them each row has."""
    is_amount = is_quantity(column) and not verbatim
    if is_amount and column.name not in _DEGREE_COLUMNS:
        return coded_numbers(as_floats(column))
    codes, values = pd.factorize(column)
    write = "{:.5f}".format if is_amount else partial(_text, verbatim=verbatim)
    texts = [write(value) for value in values.tolist()]
    if (codes < 0).any():
        return [*texts, UNKNOWN], np.where(codes < 0, len(texts), codes)
    return texts, codes


def _text(value: object, verbatim: bool) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.15g}" if verbatim else number(value)
    return str(value)
