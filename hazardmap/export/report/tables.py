"""Listings and settings as rows of text."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hazardmap.export.documents import plain
from hazardmap.export.wording import as_floats, coded_texts, is_quantity, number
from hazardmap.results.report import Listing

_MOST_DECIMALS = 4


@dataclass(frozen=True)
class Table:
    caption: str
    headings: list[str]
    numeric: list[bool]
    rows: list[tuple[str | None, ...]]
    """None where a value is unknown."""


def table(listing: Listing) -> Table:
    """A listing as it is printed."""
    columns = [listing.rows[name].infer_objects() for name in listing.columns]
    rows = list(zip(*map(_cells, columns), strict=True))
    return Table(
        listing.caption, list(listing.columns.values()), list(map(is_quantity, columns)), rows
    )


def setting_rows(settings: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each setting that has a value, under its dotted key."""
    for key, value in plain(settings).items():
        if isinstance(value, dict):
            yield from setting_rows(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and all(isinstance(one, dict) for one in value):
            yield from setting_rows(dict(enumerate(value, 1)), f"{prefix}{key}.")
        elif value is not None and value != []:
            yield (
                f"{prefix}{key}",
                value if isinstance(value, str) else json.dumps(value, ensure_ascii=False),
            )


def _cells(column: Any) -> list[str | None]:
    if is_quantity(column) and column.name not in ("lon", "lat"):
        texts = _aligned(as_floats(column).tolist())
    else:
        distinct, codes = coded_texts(column)
        texts = [distinct[code] for code in codes]
    return [None if missing else text for text, missing in zip(texts, column.isna(), strict=True)]


def _aligned(values: list[float]) -> list[str]:
    """With the same decimals all down the column, unless its values are too unlike for that."""
    sizes = [abs(value) for value in values if math.isfinite(value) and value]
    if not sizes or max(sizes) >= 1e15:
        return [number(value) for value in values]
    whole = all(size.is_integer() for size in sizes)
    decimals = 0 if whole else max(0, 2 - math.floor(math.log10(max(sizes))))
    if decimals > _MOST_DECIMALS or (not whole and min(sizes) < 10 ** (1 - decimals)):
        return [number(value) for value in values]
    comma = "," if max(sizes) >= 10_000 else ""
    return [f"{value + 0.0:{comma}.{decimals}f}" for value in values]
