"""The lines that hazards can trip, and tables that give a number for each."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hazardmap.errors import InputError
from hazardmap.grid.assets.ids import IdIndex
from hazardmap.grid.grid import Grid
from hazardmap.multihazard.scores import Floats
from hazardmap.readers.tables import Table, read_table
from hazardmap.runtime.context import Context
from hazardmap.study.base import Layer

_IDS = ("line", "id", "name", "branch")


@dataclass
class LineList:
    """The grid's lines, in the order of its table, then those that only other files name."""

    ids: list[str]
    in_grid: int
    _index: IdIndex
    _by_key: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, grid: Grid) -> "LineList":
        """The lines of the layer; without one, the case's branches that are lines in service."""
        ids = grid.assets.lines["id"].tolist()
        if grid.case and not grid.settings.lines:
            branches = grid.case.branches
            is_line = branches.in_service & ~branches.is_transformer & ~branches.is_switch
            ids = list(dict.fromkeys([*ids, *branches.id[is_line].tolist()]))
        keys = {_key(name): position for position, name in enumerate(ids)}
        return cls(ids, len(ids), IdIndex(ids), keys if len(keys) == len(ids) else {})

    def position(self, name: str) -> int:
        """Of a line, whatever its case and spacing. One that is not known is added."""
        found = self._index.find(name)
        if found is None:
            found = self._by_key.setdefault(_key(name), len(self.ids))
        if found == len(self.ids):
            self.ids.append(name)
        return found

    def positions(self, cell: str) -> set[int]:
        """Of the lines that one cell of a log names."""
        return set(map(self.position, self._index.split(cell)))

    def filled(self, values: dict[int, float]) -> Floats:
        """A value for every line; NaN where there is none."""
        filled = np.full(len(self.ids), np.nan)
        filled[list(values)] = list(values.values())
        return filled


def read_by_line(
    layer: Layer,
    column: str,
    numbers: Callable[[Table, str, bool], Floats],
    lines: LineList,
    context: Context,
) -> dict[int, float]:
    """The layer's `field`, by default `column`, for each line that has a value."""
    table = read_table(layer, context)
    ids = table.text(table.require(*([layer.id] if layer.id else _IDS)))
    values = numbers(table, layer.field or column, True)
    found: dict[int, float] = {}
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        if not ids[row]:
            raise InputError(table.place(row), "The row names no line", "Give its id")
        if found.setdefault(lines.position(ids[row]), values[row]) != values[row]:
            cause = f"The line {ids[row]!r} has another value in an earlier row"
            raise InputError(table.place(row), cause, "Keep one")
    return found


def _key(name: str) -> str:
    return " ".join(name.split()).casefold()
