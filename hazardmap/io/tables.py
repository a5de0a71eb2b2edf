"""Tables: columns found in any case, cells kept exactly, errors that give the line.

Not pandas, which guesses types (the id 007 becomes 7) and forgets the line of a row.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from hazardmap.arrays import Flags, Floats
from hazardmap.errors import InputError, raise_all
from hazardmap.io.formats import read_raw_tables, subject, without_collection
from hazardmap.io.raw_table import RawTable
from hazardmap.io.units import conversion
from hazardmap.phrases import header_key, listed, nearest
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource


class Table:
    """The rows of a source's files, one after another."""

    def __init__(self, raws: Sequence[RawTable], source: str, notes: Notes) -> None:
        self.raws = tuple(raws)
        self.source = source
        self.notes = notes
        self.columns = list(dict.fromkeys(name for raw in raws for name in raw.columns))

    def __len__(self) -> int:
        return sum(map(len, self.raws))

    def find(self, *names: str, ignoring: str = "") -> str | None:
        """The column of the first name that has one, whatever its case, spaces and underscores.

        Failing that, one that has the name once the pattern `ignoring` is cut from its header.
        The pattern must match only units that the caller converts.
        """
        for name in names:
            alike = [column for column in self.columns if header_key(column) == header_key(name)]
            if not alike:
                continue
            column = name if name in alike else alike[0]
            if any(column in raw.repeated for raw in self.raws) or (
                name not in alike and len(alike) > 1
            ):
                cause = f"More than one column is called {name!r}"
                raise InputError(self.source, cause, "Rename or remove all but one")
            return column
        if not ignoring:
            return None
        bare = {header_key(re.sub(ignoring, "", column)): column for column in self.columns[::-1]}
        return next((bare[key] for key in map(header_key, names) if key in bare), None)

    def require(self, *names: str) -> str:
        """As `find`, for a column that must be there."""
        if (column := self.find(*names)) is not None:
            return column
        wanted = " or ".join(map(repr, names[:4]))
        cause = f"There is no column {wanted}; the columns are {listed(self.columns, 20) or 'none'}"
        if "\ufffd" in "".join(self.columns):
            remedy = "The headers are not UTF-8: set `encoding`, such as 'cp1252' or 'gbk'"
        elif self.columns:
            remedy = f"Check the header; the nearest is {nearest(names[0], self.columns)!r}"
        else:
            remedy = "Add the column"
        raise InputError(self.source, cause, remedy)

    def text(self, column: str) -> list[str]:
        """A column's cells without outer spaces; an empty or null cell is ''."""
        column = self.require(column)
        return list(chain.from_iterable(raw.text(column) for raw in self.raws))

    def numbers(self, column: str, allow_empty: bool = False, unit: str = "") -> Floats:
        """A column's finite numbers, with NaN for empty cells and 'NA' if those are allowed.

        With a `unit`, such as 'mw', they are converted from any other that the table states.
        """
        column = self.require(column)
        return np.concatenate(
            [
                self._numbers(raw, column, allow_empty) * self._factor(raw, column, unit)
                for raw in self.raws
            ]
        )

    def place(self, row: int) -> str:
        """Where a row stands in the user's file, such as 'towers.csv, line 12'."""
        return self.places([row])

    def places(self, rows: Iterable[int]) -> str:
        """Where several rows stand, such as 'towers.csv, lines 3, 8'."""
        chosen, start, found = np.fromiter(rows, np.int64), 0, []
        for raw in self.raws:
            own = chosen[(chosen >= start) & (chosen < start + len(raw))] - start
            found += [raw.place(*own)] if len(own) else []
            start += len(raw)
        return "; ".join(found[:3]) + ("; and other files" if len(found) > 3 else "")

    def keep(self, wanted: Flags) -> "Table":
        """Only the rows that are wanted, each still knowing its place."""
        parts = np.split(wanted, np.cumsum([len(raw) for raw in self.raws])[:-1])
        raws = [raw.keep(part) for raw, part in zip(self.raws, parts, strict=True)]
        return Table(raws, self.source, self.notes)

    def _factor(self, raw: RawTable, column: str, wanted: str) -> float:
        stated = raw.unit_of(column)
        if not (wanted and stated) or (factor := conversion(stated, wanted)) == 1:
            return 1
        if factor is None:
            cause = f"The column {column} is in {stated}, which cannot be turned into {wanted}"
            raise InputError(raw.source, cause, "Check that it is the right column, and its unit")
        self.notes.assume(f"{raw.source}: {column} is in {stated}, and is turned into {wanted}.")
        # Only .xlsx tells that a cell which holds 0.85 shows 85%.
        if wanted == "fraction" and 0 < np.fmax.reduce(raw.numbers(column).values, initial=0) < 2:
            self.notes.warn(
                f"{raw.source}: every value of {column} is read as under 2%. If they are shares "
                "that a spreadsheet shows as percentages, take the % out of the header."
            )
        return factor

    def _numbers(self, raw: RawTable, column: str, allow_empty: bool) -> Floats:
        numbers = raw.numbers(column)
        raw.settle(column, numbers, self.notes)
        errors = []
        if rows := numbers.unreadable:
            cause = f"{raw.text(column)[rows[0]][:60]!r} in the column {column} is not a number"
            errors.append(InputError(raw.place(*rows), cause, "Write the number alone"))
        empty = np.setdiff1d(np.flatnonzero(np.isnan(numbers.values)), rows)
        if len(empty) and not allow_empty:
            cause = f"The column {column} has no value"
            errors.append(InputError(raw.place(*empty), cause, "Fill it in, or remove the row"))
        raise_all(errors)
        return numbers.values


@without_collection()
def read_table(layer: DataSource, context: Context) -> Table:
    """The rows of a CSV or a workbook, or the attributes of any vector file. There are some."""
    table = join_raw_tables(read_raw_tables(layer, context, spatial=False), layer, context)
    context.notes.describe(
        subject(layer), file=table.source, rows=f"{len(table):,}", columns=listed(table.columns, 12)
    )
    return table


def join_raw_tables(raws: Sequence[RawTable], layer: DataSource, context: Context) -> Table:
    """The raw tables of a source as one table, which must not be empty."""
    source = raws[0].source if len(raws) == 1 else layer.label
    if not any(map(len, raws)):
        remedy = "Check that this is the right data, and that a table has rows below its header"
        raise InputError(source, "It has no rows", remedy)
    return Table(raws, source, context.notes)
