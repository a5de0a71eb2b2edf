"""The lines that hazards can trip, and what tables and logs say of each."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.grid.grid import Grid
from hazardmap.grid.names import CaseIndex, line_index
from hazardmap.io.tables import Table, read_table
from hazardmap.multihazard.history import OTHER, Trips
from hazardmap.phrases import counted, listed
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_IDS = ("line", "id", "name", "branch")
_NO_LINE = ("", "-", "--", "?", "n/a", "#n/a", "na", "none", "null", "unknown")


@dataclass
class LineList:
    """The grid's lines, in the order of its table, then those that only other files name."""

    ids: list[str]
    in_grid: int
    _index: CaseIndex
    _by_key: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, grid: Grid) -> "LineList":
        """The lines of the layer; without one, the case's branches that are lines in service."""
        ids = grid.assets.lines["id"].tolist()
        of_branch: dict[str, int] = {}
        if grid.case and not grid.settings.lines:
            branches = grid.case.branches
            is_line = branches.in_service & branches.is_line
            for line, outage in enumerate(grid.assets.lines["outage"]):
                for branch in outage.branches if outage else ():  # It may go by its towers' name.
                    is_line[branch], of_branch[_key(branches.id[branch])] = False, line
            ids = list(dict.fromkeys([*ids, *branches.id[is_line].tolist()]))
        keys = list(map(_key, ids))
        times = Counter(keys)
        by_key = {key: position for position, key in enumerate(keys) if times[key] == 1}
        index = line_index({name: grid.line_outages.get(name) for name in ids}, grid.case)
        return cls(ids, len(ids), index, of_branch | by_key)

    def fit(self, cells: Iterable[str], source: str, notes: Notes) -> None:
        """Settle whether the numbers in a column are the case's indices or its names."""
        self._index = self._index.fitted(cells, source, notes)

    def position(self, name: str) -> int:
        """Of a line, whatever its case and spacing. One that is not known is added."""
        if (found := self._find(name)) is None:
            found = self._by_key[_key(name)] = len(self.ids)
            self.ids.append(name)
        return found

    def positions(self, cell: str) -> set[int]:
        """Of the lines that one cell of a log names."""
        return set(map(self.position, self._names(cell)))

    def knows_any(self, cells: Iterable[str]) -> bool:
        """Whether these cells name a line that is listed already."""
        return any(self._find(name) is not None for cell in cells for name in self._names(cell))

    def _names(self, cell: str) -> list[str]:
        if self._find(cell) is not None:
            return [cell]
        return [] if _key(cell) in _NO_LINE else self._index.split(cell)

    def _find(self, name: str) -> int | None:
        found = self._index.find(name)
        return self._by_key.get(_key(name)) if found is None else found

    def filled(self, values: dict[int, float]) -> Floats:
        """A value for every line; NaN where there is none."""
        filled = np.full(len(self.ids), np.nan)
        filled[list(values)] = list(values.values())
        return filled


def read_by_line(
    layer: DataSource,
    column: str,
    numbers: Callable[[Table, str, bool], Floats],
    lines: LineList,
    context: Context,
) -> dict[int, float]:
    """The layer's `field`, by default `column`, for each line that has a value."""
    table = read_table(layer, context)
    ids = table.text(table.require(*([layer.id] if layer.id else _IDS)))
    values = numbers(table, layer.field or column, True)
    lines.fit(ids, table.source, context.notes)
    found: dict[int, float] = {}
    for row in sorted(np.flatnonzero(~np.isnan(values)).tolist(), key=ids.__getitem__):
        if not ids[row]:
            raise InputError(table.place(row), "The row names no line", "Give its id")
        if found.setdefault(lines.position(ids[row]), values[row]) != values[row]:
            cause = f"The line {ids[row]!r} has another value in another row"
            raise InputError(table.place(row), cause, "Keep one")
    return found


@dataclass(frozen=True, eq=False)
class LineTrips:
    """The log's trips by hazards, once for each line that they name."""

    line: list[int]
    hazard: list[int]
    year: list[int]
    years: list[int]
    unplaced: Floats
    """For each hazard, the trips a year that name no line."""


def trips_by_line(trips: Trips, hazards: int, lines: LineList, notes: Notes) -> LineTrips:
    """Find the line of each trip."""
    cells = trips.line or [""] * len(trips.day)
    names = sorted(set(cells) - {""})
    lines.fit(names, trips.source, notes)
    if names and lines.in_grid and not lines.knows_any(names):
        # Else every line of the grid would pass for one that never tripped.
        notes.warn(
            f"{trips.source} rates no line: it has {listed(names)}, where the grid has "
            f"{listed(lines.ids)}. Name lines in the log by the `id` of grid.lines, or "
            "as FROM-TO-CIRCUIT."
        )
        names = []
    found = {cell: lines.positions(cell) for cell in names}
    natural = np.flatnonzero(trips.hazard != OTHER).tolist()
    nameless = [row for row in natural if not found.get(cells[row])]
    if nameless and (names or (trips.line and not any(cells))):
        notes.warn(
            f"{trips.source}: no line is named for {counted(len(nameless), 'trip')}. Such trips "
            "count for the grid and for `exposure`, but in no line's record."
        )
    pairs = [(row, line) for row in natural for line in sorted(found.get(cells[row], ()))]
    rows = [row for row, _ in pairs]
    line, hazard, year = [line for _, line in pairs], trips.hazard[rows], trips.year[rows]
    unplaced = np.bincount(trips.hazard[nameless], minlength=hazards) / len(trips.years)
    return LineTrips(line, hazard.tolist(), year.tolist(), trips.years, unplaced)


def _key(name: str) -> str:
    """A name whatever its case, dashes and spaces, but for a space that parts two numbers."""
    plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return re.sub(r"(?<!\d) | (?!\d)", "", re.sub("[\u2010-\u2015\u2212]", "-", plain))
