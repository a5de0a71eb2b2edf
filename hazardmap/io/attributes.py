"""Attributes that come as pairs of a key and a value: in JSON, as tags, or packed into one cell."""

import ast
import html
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from hazardmap.io.numbers import MISSING, StoredNumber
from hazardmap.io.raw_table import Cells, RawTable
from hazardmap.phrases import header_key
from hazardmap.schema.base import DataSource

Record = Mapping[str, str]

_MOST_CELLS = 20_000_000
_QUOTED = r'"((?:[^"\\]|\\.)*+)"'
_HSTORE = re.compile(rf"\s*{_QUOTED}\s*=>\s*(?:{_QUOTED}|NULL)\s*(?:,|$)", re.DOTALL)
_PAIR = re.compile(r"(?:^|[;|\n]|<br ?/?>)\s*([^\W\d][\w: ]{0,40}?) ?= ?", re.IGNORECASE)
_HTML_CELL = r"\s*<t[dh][^<>]*>((?:[^<]|</?(?:b|i|a|font|span)\b[^<>]*>)*+)</t[dh]>"
_HTML_ROW = re.compile(rf"<tr[^<>]*>{_HTML_CELL}{_HTML_CELL}\s*</tr>", re.IGNORECASE)
_GEOMETRY_KEYS = {"coordinates", "geometries"}


def columns_of(records: Sequence[Record], layer: DataSource) -> dict[str, Cells]:
    """A column for each key. Of a great many, only the commonest and those that the study names."""
    counts = Counter(chain.from_iterable(records))
    common = dict(counts.most_common(max(30, _MOST_CELLS // max(len(records), 1))))
    named = header_key(repr(layer))
    keys = [key for key in counts if key in common or header_key(key) in named]
    return {key: [record.get(key, "") for record in records] for key in keys}


def flattened(record: Mapping[Any, Any], prefix: str = "") -> dict[str, str]:
    """Text for each value; {"site": {"name": ...}} gives the key 'site.name'."""
    cells = {}
    for key, value in record.items():
        if isinstance(value, dict) and not _GEOMETRY_KEYS & value.keys():
            cells.update(flattened(value, f"{prefix}{key}."))
        else:
            cells[f"{prefix}{key}"] = cell_text(value)
    return cells


def cell_text(value: object) -> str:
    """A value of JSON or Parquet as a cell."""
    if isinstance(value, list | tuple) and all(type(item) is str for item in value):
        return ";".join(value)
    if isinstance(value, dict | list | tuple | bool):
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, float):
        return "" if value != value else StoredNumber(int(value) if value.is_integer() else value)
    return "" if value is None else value.hex() if isinstance(value, bytes) else str(value)


def with_packed_attributes(raw: RawTable, layer: DataSource) -> RawTable:
    """Adds a column for each key in a column such as `other_tags`, unless the name is taken."""
    columns = dict(raw.columns)
    for cells in raw.columns.values():
        if isinstance(cells, list) and (records := _unpacked(cells)):
            taken = set(map(header_key, columns))
            found = columns_of(records, layer)
            columns |= {key: own for key, own in found.items() if header_key(key) not in taken}
    return replace(raw, columns=columns)


def _unpacked(cells: list[str]) -> list[Record] | None:
    """The pairs of each cell, if all are written in one of the known ways."""
    first = next(filter(_is_filled, filter(None, cells)), "")
    parse = next((parse for parse in _PARSERS if first and parse(first.strip())), None)
    if parse is None:
        return None
    records: list[Record] = []
    for cell in cells:
        record = parse(cell.strip()) if _is_filled(cell) else {}
        if record is None:
            return None
        records.append(record)
    return records


def _is_filled(cell: str) -> bool:
    return cell.strip().lower() not in MISSING and cell != "{}"


def _from_hstore(cell: str) -> Record | None:
    record, end = {}, 0
    while pair := _HSTORE.match(cell, end):
        key, value = (re.sub(r"\\(.)", r"\1", part or "") for part in pair.groups())
        record[key], end = value, pair.end()
    return record if end == len(cell) else None


def parse_object(cell: str) -> Any:
    """JSON, or the same as Python prints it; None if it is neither. Nothing is run."""
    for parse in (json.loads, ast.literal_eval):
        try:
            with warnings.catch_warnings(action="ignore"):
                return parse(cell)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return None


def _from_object(cell: str) -> Record | None:
    record = parse_object(cell) if cell.startswith("{") else None
    if not isinstance(record, dict) or _GEOMETRY_KEYS & record.keys():
        return None
    return flattened(record)


def _from_html(cell: str) -> Record | None:
    """ArcGIS puts the attributes of a KML placemark into a table in its description."""
    if not cell.startswith("<"):
        return None
    rows = _HTML_ROW.findall(cell)
    return {_plain(key).rstrip(":"): _plain(value) for key, value in rows} or None


def _plain(markup: str) -> str:
    text = html.unescape(re.sub("<[^<>]*>", "", markup)).strip()
    return "" if text == "<Null>" else text


def _from_pairs(cell: str) -> Record | None:
    """power=line;voltage=220000;110000"""
    before, *parts = _PAIR.split(cell)
    pairs: Iterator[tuple[str, str]] = zip(parts[::2], map(str.strip, parts[1::2]), strict=True)
    return None if before or cell.upper().startswith("SRID=") else dict(pairs)


_PARSERS: tuple[Callable[[str], Record | None], ...] = (
    _from_hstore,
    _from_object,
    _from_html,
    _from_pairs,
)
