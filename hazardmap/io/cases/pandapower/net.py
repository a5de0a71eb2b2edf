"""The tables in a pandapower file. The modules and classes that it names are never looked up."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hazardmap.arrays import Flags, Floats, Indices, Names
from hazardmap.errors import InputError
from hazardmap.limits import BUSES
from hazardmap.phrases import listed

_LARGEST = 1e15
_REMEDY = "Save the network with pandapower.to_json, from version 2 or later"


class Elements:
    """One table of the network."""

    def __init__(
        self, source: str, name: str, index: Sequence[object], columns: dict[str, Sequence[object]]
    ) -> None:
        self.source, self.name, self.columns = source, name, columns
        self.index = [_key(value) for value in index]
        self._rows = {key: row for row, key in enumerate(self.index)}

    def __len__(self) -> int:
        return len(self.index)

    def ids(self, pattern: str) -> Names:
        """An id for each row, with its index in place of the braces."""
        if len(self._rows) < len(self):
            cause = f"The table {self.name} has an index twice"
            raise InputError(self.source, cause, "Give each row its own index")
        return np.array([pattern.format(key) for key in self.index], np.str_)

    def numbers(self, column: str, default: float | Floats | None = None) -> Floats:
        """A column, with `default` in empty cells. With no default it must be filled."""
        values = np.array([_number(cell) for cell in self.cells(column)], float)
        empty = np.isnan(values)
        valid = (np.abs(values) < _LARGEST) | (empty & (default is not None))
        self.require(column, valid, "Give a number, in the units of pandapower 2 or later")
        return values if default is None else np.where(empty, default, values)

    def positive(self, column: str, default: float | Floats | None = None) -> Floats:
        """A column of numbers that others are divided by."""
        values = self.numbers(column, default)
        self.require(column, values > 1 / _LARGEST, "Give a positive number")
        return values

    def flags(self, column: str, default: bool = False) -> Flags:
        """A column of true and false."""
        return self.numbers(column, float(default)) != 0

    def texts(self, column: str) -> Names:
        """A column of words; empty where a cell holds none."""
        cells = self.cells(column)
        return np.array([cell[:40] if isinstance(cell, str) else "" for cell in cells], np.str_)

    def rows_in(self, other: "Elements", column: str, among: Flags | None = None) -> Indices:
        """The rows of `other` that a column refers to, for all rows or for some."""
        rows = np.array([other._rows.get(_key(cell), -1) for cell in self.cells(column)], np.intp)
        among = np.ones(len(self), bool) if among is None else among
        self.require(column, (rows >= 0) | ~among, f"Name an index of the table {other.name}")
        return rows[among]

    def require(self, column: str, valid: Flags, remedy: str) -> None:
        """Refuse the first row that is not `valid`."""
        if not valid.all():
            row = int(np.argmin(valid))
            cell = self.cells(column)[row]
            found = f"no {column}" if cell is None else f"{column} = {cell!r:.40}"
            raise InputError(self.source, f"{self.name} {self.index[row]} has {found}", remedy)

    def refuse(self, unsupported: Flags, what: str, remedy: str) -> None:
        """Refuse, by name, the rows that use something that is not supported."""
        if unsupported.any():
            rows = listed(self.index[row] for row in np.flatnonzero(unsupported))
            raise InputError(self.source, f"{what} is not supported ({self.name} {rows})", remedy)

    def names(self) -> list[str]:
        """The column `name`, which may hold numbers; empty where a row has none."""
        return ["" if cell is None else _key(cell).strip() for cell in self.cells("name")]

    def cells(self, column: str) -> Sequence[object]:
        """A column as it stands."""
        return self.columns.get(column) or [None] * len(self)


class Net:
    """A network's tables by name. One that the file lacks is empty."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        whole = _object(text, source)
        self.entries = _object(whole.get("_object", whole), source)
        self.table_names = [
            name
            for name, entry in self.entries.items()
            if isinstance(entry, dict) and entry.get("_class") == "DataFrame"
        ]
        self._tables: dict[str, Elements] = {}
        if not len(self["bus"]):
            raise InputError(source, "This is no pandapower network with buses", _REMEDY)
        BUSES.enforce(len(self["bus"]), source, "Reduce the network to the region of the study")

    def __getitem__(self, name: str) -> Elements:
        if name not in self._tables:
            self._tables[name] = self._table(name)
        return self._tables[name]

    def setting(self, name: str) -> float:
        """A positive number that holds for the whole network."""
        entry = self.entries.get(name)
        value = _number(entry.get("_object") if isinstance(entry, dict) else entry)
        if not 0 < value < _LARGEST:
            raise InputError(self.source, f"The network's {name} is no positive number", _REMEDY)
        return value

    def at_buses(self, table: Elements, column: str = "bus") -> tuple[Indices, Flags]:
        """Each element's bus, and whether both are in service."""
        bus = table.rows_in(self["bus"], column)
        return bus, table.flags("in_service", True) & self["bus"].flags("in_service", True)[bus]

    def at_step(
        self, table: Elements, flag: str, step: str, column: str, default: float | Floats
    ) -> Floats:
        """For the rows with `flag`, a column of their characteristic at their present `step`."""
        chosen = table.flags(flag) & table.flags("in_service", True)
        values = np.array(np.broadcast_to(default, len(table)), float)
        if chosen.any():
            steps = self[f"{table.name.removesuffix('3w')}_characteristic_table"]
            keys = zip(steps.numbers("id_characteristic"), steps.numbers("step"), strict=True)
            known = dict(zip(keys, steps.numbers(column, np.nan), strict=True))
            own = (table.numbers(name, np.nan) for name in ("id_characteristic_table", step))
            values[chosen] = np.array([known.get(key, np.nan) for key in zip(*own, strict=True)])[
                chosen
            ]
            remedy = f"Give its {column} at this step in {steps.name}, or set {flag} to false"
            table.require(step, ~(chosen & np.isnan(values)), remedy)
        return values

    def _table(self, name: str) -> Elements:
        if name not in self.entries:
            return Elements(self.source, name, [], {})
        entry = self.entries[name]
        split = _object(entry.get("_object") if name in self.table_names else None, self.source)
        index, columns, data = (split.get(part) for part in ("index", "columns", "data"))
        if not (
            isinstance(index, list)
            and isinstance(columns, list)
            and isinstance(data, list)
            and len(data) == len(index)
            and all(isinstance(row, list) and len(row) == len(columns) for row in data)
        ):
            raise InputError(self.source, f"The table {name} is damaged", _REMEDY)
        cells = zip(map(str, columns), zip(*data, strict=True), strict=False)
        return Elements(self.source, name, index, dict(cells))


def _object(value: object, source: str) -> dict[str, Any]:
    """A JSON object. pandapower nests them as text."""
    if isinstance(value, str):
        try:
            value = json.loads(value)
        except (ValueError, RecursionError) as error:
            reason = error if isinstance(error, json.JSONDecodeError) else "it is too large or deep"
            raise InputError(source, f"The JSON cannot be read: {reason}", _REMEDY) from None
    if not isinstance(value, dict):
        raise InputError(source, "This is not laid out as a pandapower network", _REMEDY)
    return value


def _key(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)[:100]


def _number(cell: object) -> float:
    """NaN for an empty cell, and infinity for one that holds no usable number."""
    if cell is None:
        return math.nan
    try:
        return float(cell) if isinstance(cell, int | float | str) else math.inf
    except (ValueError, OverflowError):
        return math.inf
