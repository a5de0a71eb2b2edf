"""Listings and settings as rows of text."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hazardmap.app.export.documents import plain
from hazardmap.app.export.wording import coded_texts, is_quantity
from hazardmap.results.report import Listing

_FIGURE = re.compile(r"([-+–±×%<>().,;\d ]|to|e[-+])*")
_NAMES = ("id", "line")


@dataclass(frozen=True)
class PrintedTable:
    caption: str
    headings: list[str]
    numeric: list[bool]
    rows: list[tuple[str | None, ...]]
    """None where a value is unknown."""
    links: dict[tuple[int, int], str]
    """Anchors, by row and column."""


def printed_table(listing: Listing) -> PrintedTable:
    """A listing as it is printed."""
    columns = [listing.rows[name].infer_objects() for name in listing.columns]
    rows = list(zip(*map(_cells, columns), strict=True))
    numeric = [
        _holds_figures(column) if place and column.name not in _NAMES else is_quantity(column)
        for place, column in enumerate(columns)
    ]
    links = {(row, [*listing.columns].index("id")): to for row, to in listing.sheets.items()}
    return PrintedTable(listing.caption, list(listing.columns.values()), numeric, rows, links)


def setting_rows(settings: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each setting that has a value, under its dotted key."""
    for key, value in plain(settings).items():
        if isinstance(value, dict):
            yield from setting_rows(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and all(isinstance(one, dict) for one in value):
            yield from setting_rows(dict(enumerate(value, 1)), f"{prefix}{key}.")
        elif value is not None and value != []:
            yield f"{prefix}{key}", _setting(value)


def _setting(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(
            f"[{_setting(one)}]" if isinstance(one, list) else _setting(one) for one in value
        )
    return (
        value
        if isinstance(value, str)
        else json.dumps(value, ensure_ascii=False).removesuffix(".0")
    )


def _cells(column: Any) -> list[str | None]:
    texts, codes = coded_texts(column)
    return [None if gap else texts[code] for code, gap in zip(codes, column.isna(), strict=True)]


def _holds_figures(column: Any) -> bool:
    """Numbers, or text such as '95%' and '1 to 8'."""
    return is_quantity(column) or all(_FIGURE.fullmatch(str(value)) for value in column.dropna())
