"""The user's own columns, which go along with the assets into the results."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from hazardmap.arrays import Floats, Indices
from hazardmap.errors import InputError
from hazardmap.grid.ids import SEPARATOR, in_id_order
from hazardmap.io.tables import Table
from hazardmap.io.voltages import VOLTAGE_COLUMNS, is_unknown
from hazardmap.phrases import header_key

Frame = TypeVar("Frame", bound=pd.DataFrame)

_NAME_COLUMNS = (
    *("name", "line_name", "tower_name", "substation_name", "plant_name", "asset_name"),
    *("nom", "nombre", "nome", "naam", "名称"),
)
# A table of text has no types: there 007, +49 and a serial number of 16 digits are no numbers.
_CODE = re.compile(r"0\d|\+|\d{16}|\d+[eE]\d+$")
_UNTYPED = ("line", "row")


@dataclass(frozen=True, eq=False)
class Origin:
    """A table of the user's, the asset that each of its rows went into, and the columns to keep."""

    table: Table
    asset_of_row: Indices
    keep: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class _Column:
    asset_of_row: Indices
    text: list[str]
    numbers: Floats | None
    """None for a column of text."""


def carried_columns(origins: Sequence[Origin], ids: pd.Series) -> pd.DataFrame:
    """`name`, `voltage` and the columns to keep, on the index of the assets' `ids`."""
    found: dict[str, list[_Column]] = {"name": [], "voltage": []}
    asked = set()
    for origin in origins:
        own = _unasked(origin)
        for name in origin.keep:
            label = next((one for one in found if header_key(one) == header_key(name)), name)
            own[label] = _read(origin, origin.table.require(name), label)
            found.setdefault(label, [])
            asked.add(label)
        for label, column in own.items():
            found[label].append(column)
    table = pd.DataFrame(index=ids.index)
    for label, columns in found.items():
        values = _joined(columns, len(ids), label).set_axis(ids.index)
        if label in asked or _adds_to(values, ids):
            table[label] = values
    return table


def with_carried(table: Frame, carried: pd.DataFrame) -> Frame:
    """The user's columns after ours, by index. One that is named like ours gets `user_` first."""
    taken = {"fid", "geom", "geometry", *(str(name).casefold() for name in table.columns)}
    names = {name: f"user_{name}" for name in carried.columns if name.casefold() in taken}
    return table.assign(**carried.rename(columns=names).reindex(table.index))


def carried_together(carried: pd.DataFrame, groups: Sequence[Sequence[int]]) -> pd.DataFrame:
    """A row for each group of assets, which are joined as the pieces of one asset are."""
    group = np.repeat(np.arange(len(groups)), [len(own) for own in groups])
    rows = carried.reindex([asset for own in groups for asset in own])
    columns = {}
    for label, values in rows.items():
        text = values.astype(str).where(values.notna(), "").tolist()
        numbers = None if values.dtype == object else values.to_numpy(float, na_value=np.nan)
        columns[label] = _joined([_Column(group, text, numbers)], len(groups), str(label))
    return pd.DataFrame(columns, index=range(len(groups)))


def _unasked(origin: Origin) -> dict[str, _Column]:
    """A column that nobody asked for is no reason to refuse a layer."""
    columns = {}
    for label, names in (("name", _NAME_COLUMNS), ("voltage", VOLTAGE_COLUMNS)):
        with suppress(InputError):
            if column := origin.table.find(*names):
                columns[label] = _read(origin, column, label)
    return columns


def _read(origin: Origin, column: str, label: str) -> _Column:
    text = origin.table.text(column)
    numbers = None if label == "name" else _numbers(origin.table, column)
    if label == "voltage":
        unknown = set(filter(is_unknown, set(text)))
        text = ["" if cell in unknown else cell for cell in text]
    if numbers is not None:
        numbers = np.where(list(map(bool, text)), numbers, np.nan)
    return _Column(origin.asset_of_row, text, numbers)


def _numbers(table: Table, column: str) -> Floats | None:
    parts = []
    for raw in table.raws:
        cells, numbers = set(raw.text(column)), raw.numbers(column)
        is_text = isinstance(raw.columns.get(column), list) and raw.unit not in _UNTYPED
        if is_text or numbers.unreadable or numbers.ambiguous or any(map(_CODE.match, cells)):
            return None
        parts.append(numbers.values)
    return np.concatenate(parts)


def _joined(columns: Sequence[_Column], count: int, label: str) -> pd.Series:
    """Rows of one asset that differ are listed as text, but for the voltage: the highest counts."""
    if all(column.numbers is not None for column in columns):
        least, most = np.full((2, count), np.nan)
        for column in columns:
            np.fmin.at(least, column.asset_of_row, np.asarray(column.numbers))
            np.fmax.at(most, column.asset_of_row, np.asarray(column.numbers))
        if label == "voltage" or np.array_equal(least, most, equal_nan=True):
            whole = not np.any(most % 1 > 0) and not np.any(np.abs(most) > 1e15)
            return pd.Series(most, dtype="Int64" if whole else float)
    cells: list[tuple[str, ...]] = [()] * count
    for column in columns:
        for asset, cell in zip(column.asset_of_row.tolist(), column.text, strict=True):
            if cell and cell not in cells[asset]:
                cells[asset] += (cell,)
    listed = [SEPARATOR.join(in_id_order(own) if len(own) > 1 else own) for own in cells]
    return pd.Series([cell or None for cell in listed], dtype=object)


def _adds_to(values: pd.Series, ids: pd.Series) -> bool:
    given = values.notna()
    return bool((values[given].astype(str) != ids[given]).any())
