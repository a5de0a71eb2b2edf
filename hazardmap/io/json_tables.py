"""Tables in JSON: records, also one to a line or within a wrapper, and pandas' other layouts."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.io.attributes import columns_of, flattened
from hazardmap.io.files import choose_layer
from hazardmap.io.raw_table import RawTable
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_GAP = re.compile(r"[\s\x1e]*")
_GEODATA = re.compile(r'"features"\s*:\s*\[|"type"\s*:\s*"(Feature|Topology)"')
_BARE_GEOMETRY = re.compile(r'\s*\{[^{\[]*"(coordinates|geometries)"\s*:\s*\[')
_NEXT_PAGE = ("next", "next_page", "nextPage", "@odata.nextLink", "nextPageToken", "has_more")
_TOTALS = ("total", "total_count", "totalCount", "nhits", "@odata.count")
_WRAPPER_PARTS = {"meta", "metadata", "schema", "fields", "links", "errors", "warnings"}


def is_geodata(text: str) -> bool:
    """Whether JSON is GeoJSON, Esri's JSON or TopoJSON, which GDAL reads."""
    if re.match(r"\s*\[", text):
        return False
    return bool(_GEODATA.search(text) or (_BARE_GEOMETRY.match(text) and '"type"' in text))


def json_values(text: str, source: str, **hooks: Any) -> Iterator[Any]:
    """The one value of a JSON text, or each of a sequence."""
    decoder, end = json.JSONDecoder(strict=False, **hooks), 0
    try:
        while (gap := _GAP.match(text, end)) and gap.end() < len(text):
            value, end = decoder.raw_decode(text, gap.end())
            yield value
    except (ValueError, RecursionError) as error:
        line = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        cause = f"It is not valid JSON: {getattr(error, 'msg', 'a value is too large')}"
        raise InputError(f"{source}{line}", cause, "Mend it, or export it again") from None


def incomplete(source: str, sign: str) -> InputError:
    """The error for a download that says of itself that it is only a part."""
    cause = f"The download is incomplete: {sign[:200]}"
    return InputError(source, cause, "Download it again, whole or in smaller parts")


def read_json_table(
    values: list[Any], source: str, wanted: str | None, layer: DataSource, notes: Notes
) -> RawTable:
    """The table among the values of a JSON file; `wanted` is its key, if there are several."""
    top = values[0] if len(values) == 1 else values
    try:
        tables = dict(_tables(top, "", 0))
        if not tables:
            remedy = 'Give GeoJSON, or a list of records such as [{"id": 1, "date": ...}, ...]'
            raise InputError(source, "This JSON is not GeoJSON, and holds no table", remedy)
        rows = tables[choose_layer(tables, wanted if len(tables) > 1 else None, source, "table")]
        limits.FEATURES.enforce(len(rows), source, "Keep only the rows that you need")
        columns = columns_of([flattened(row) for row in rows], layer)
    except RecursionError:
        raise InputError(source, "It is nested too deeply", "Export it as CSV") from None
    if isinstance(top, dict) and (key := next(filter(top.get, _NEXT_PAGE), None)):
        notes.warn(f"{source}: its {key!r} marks it as one page of several. Check that none lacks.")
    elif (total := _stated_total(top)) > len(rows) and len(tables) == 1:
        notes.warn(
            f"{source}: it holds {len(rows):,} of the {total:,} records that the server found. "
            "Unless the other pages are given too, the download is incomplete."
        )
    return RawTable(source, "record", np.arange(1, len(rows) + 1), columns)


def _stated_total(top: Any) -> int:
    wrappers = [top, top.get("result"), top.get("meta")] if isinstance(top, dict) else []
    totals = (one.get(key) for one in wrappers if isinstance(one, dict) for key in _TOTALS)
    return next((total for total in totals if type(total) is int), 0)


def _tables(value: Any, name: str, depth: int) -> Iterator[tuple[str, list[dict[Any, Any]]]]:
    if records := _records(value):
        yield name, records
    elif isinstance(value, dict) and depth < limits.NESTING.most:
        for key, member in value.items():
            if key not in _WRAPPER_PARTS:
                yield from _tables(member, f"{name}.{key}" if name else key, depth + 1)


def _records(value: Any) -> list[dict[Any, Any]] | None:
    if isinstance(value, list):
        if _all(value, dict):
            return value
        return _headed(value[0], value[1:]) if value else None
    if not isinstance(value, dict):
        return None
    if "columns" in value:
        return _headed(value["columns"], value.get("data", value.get("rows")))
    members = list(value.values())
    if _all(members, list) and all(map(_are_plain, members)) and len(set(map(len, members))) == 1:
        return _headed(list(value), list(map(list, zip(*members, strict=True))))
    if _all(members, dict) and all(_are_plain(member.values()) for member in members):
        return _keyed(value)
    return None


def _keyed(table: dict[str, dict[str, Any]]) -> list[dict[Any, Any]]:
    """Records by their id; or, as pandas writes them, columns by row number."""
    inner = list(dict.fromkeys(key for member in table.values() for key in member))
    if all(key.isdigit() for key in inner):
        return [{name: cells.get(row) for name, cells in table.items()} for row in inner]
    return [{"id": key, **record} for key, record in table.items()]


def _headed(header: Any, rows: Any) -> list[dict[Any, Any]] | None:
    if not (_all(header, str) and _all(rows, list)) or any(len(row) != len(header) for row in rows):
        return None
    return [dict(zip(header, row, strict=True)) for row in rows]


def _all(items: Any, kind: type) -> bool:
    return isinstance(items, list) and bool(items) and all(isinstance(one, kind) for one in items)


def _are_plain(items: Any) -> bool:
    return not any(isinstance(item, dict | list) for item in items)
