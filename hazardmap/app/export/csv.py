"""CSV files that Excel and QGIS both open correctly."""

import csv
import io
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

# Apostrophes ahead of a formula get one more, so that taking one off always restores the text.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# Nine digits place a longitude to a decimetre. A float32 holds only seven.
_DIGITS, _SINGLE_DIGITS = 9, 7
_FIELD_TYPES = {"i": "Integer64", "u": "Integer64", "f": "Real"}


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Write lists, arrays or series of equal length. None and NaN become empty cells."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, columns))
    writer.writerows(zip(*map(_cells, columns.values()), strict=True))
    content = text.getvalue()
    # Excel needs the byte-order mark to see UTF-8; ASCII is spared it, as it trips up scripts.
    path.write_bytes(content.encode("ascii" if content.isascii() else "utf-8-sig", "replace"))


def write_column_types(path: Path, columns: Mapping[str, Any]) -> None:
    """The side-car of a CSV that keeps QGIS from reading the id `007` as 7, or numbers as text."""
    types = (_FIELD_TYPES.get(values.dtype.kind, "String") for values in columns.values())
    path.with_suffix(".csvt").write_bytes(",".join(f'"{name}"' for name in types).encode() + b"\n")


def _cells(values: Any) -> list[str]:
    digits = _SINGLE_DIGITS if str(getattr(values, "dtype", "")).lower() == "float32" else _DIGITS
    plain = _plain(values)
    kinds = set(map(type, plain))
    if kinds == {float}:
        usual, most = f"%.{digits}g", 10**digits
        return [usual % one if 0 < one < most else _number(one, digits) for one in plain]
    if kinds == {str} and not any(map(_FORMULA.match, plain)):
        return plain
    if kinds - {type(None)} not in ({str}, {float}, {int}, {bool}):
        return [_cell(value, digits) for value in plain]
    # Most columns repeat a few values. Mixed ones cannot go this way, since 1 equals True.
    written = {value: _cell(value, digits) for value in set(plain)}
    return list(map(written.__getitem__, plain))


def _plain(values: Any) -> Any:
    """Python's own values, with None for the missing values that only pandas knows."""
    if hasattr(values, "isna"):
        return values.to_numpy(dtype=object, na_value=None).tolist()
    return values.tolist() if hasattr(values, "tolist") else values


def _cell(value: object, digits: int) -> str:
    if isinstance(value, str):
        return _inert(value)
    if isinstance(value, float):
        return _number(value, digits)
    if value is None:
        return ""
    if isinstance(value, int):
        return str(value).lower()  # booleans too
    return _cell(value.item(), digits) if hasattr(value, "item") else _inert(str(value))


def _number(value: float, digits: int) -> str:
    if math.isnan(value):
        return ""
    if 10**digits <= abs(value) < 1e15:
        return f"{value:.0f}"
    text = f"{value + 0.0:.{digits}g}"  # adding 0 turns -0 into 0
    return _inert(text) if math.isinf(value) else text


def _inert(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
