"""The rows of one file, sheet or layer, as they were stored."""

import re
from dataclasses import dataclass, field, replace
from itertools import chain, compress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hazardmap.arrays import Flags, Geometries
from hazardmap.errors import InputError
from hazardmap.io.numbers import Numbers, NumberStyle, parse_numbers
from hazardmap.io.text import UNDECODED, encoding_error
from hazardmap.io.units import stated_unit
from hazardmap.phrases import listed
from hazardmap.runtime.notes import Notes

Cells = list[str] | NDArray[Any]
"""Text, or the numbers of a typed column."""

# Our own guard against formulas, and the trick that makes Excel keep the zeros of 007.
_GUARDED = re.compile(r"""'('*[=+\-@\t\r].*)|="(\d+)\"""", re.DOTALL)


@dataclass(frozen=True)
class RawTable:
    """Columns of equal length, with where each row stands in the user's file."""

    source: str
    unit: str
    """What `lines` counts: line, row, feature or index label."""
    lines: NDArray[Any]
    columns: dict[str, Cells]
    style: NumberStyle = field(default_factory=NumberStyle)
    repeated: frozenset[str] = frozenset()
    """Headers that stand over several columns which differ."""
    wkb: Geometries | None = None
    crs: str | None = None
    crs_is_default: bool = False
    """The format implies `crs`, and the file itself does not state it."""
    units: dict[str, str] = field(default_factory=dict)
    """By column, where the file has a row of units."""

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, *rows: int) -> str:
        """Such as 'towers.csv, lines 3, 8'."""
        unit = self.unit if len(rows) == 1 else f"{self.unit}s"
        return f"{self.source}, {unit} {listed(self.lines[list(rows)])}"

    def keep(self, wanted: Flags) -> Self:
        """Only the rows that are wanted."""
        if wanted.all():
            return self
        flags = wanted.tolist()
        columns: dict[str, Cells] = {
            name: list(compress(cells, flags)) if isinstance(cells, list) else cells[wanted]
            for name, cells in self.columns.items()
        }
        wkb = None if self.wkb is None else self.wkb[wanted]
        return replace(self, lines=self.lines[wanted], columns=columns, wkb=wkb)

    def stripped(self, column: str) -> list[str]:
        """A column as text, which may be `UNDECODED`; empty where this table lacks it."""
        cells = self.columns.get(column)
        if cells is None:
            return [""] * len(self)
        if isinstance(cells, list):
            return list(map(str.strip, cells))
        if cells.dtype.kind != "f":
            return list(map(str, cells.tolist()))
        return [number_text(value) for value in (cells if cells.itemsize < 8 else cells.tolist())]

    def text(self, column: str) -> list[str]:
        """A column as the text that its writer meant."""
        cells = self.stripped(column)
        joined = "".join(cells)
        if not joined.isascii() and UNDECODED.search(joined):
            row = next(row for row, cell in enumerate(cells) if UNDECODED.search(cell))
            raise encoding_error(self.place(row), cells[row], self._all_text())
        return list(map(unguarded, cells)) if "'" in joined or '="' in joined else cells

    def _all_text(self) -> str:
        lists = (cells for cells in self.columns.values() if isinstance(cells, list))
        return "\n".join(chain.from_iterable(lists))

    def unit_of(self, column: str) -> str:
        """What the row of units or else the header states; '' if neither does."""
        return stated_unit(self.units.get(column, ""), column)

    def numbers(self, column: str) -> Numbers:
        """A column as numbers, with the rows that are none."""
        cells = self.columns.get(column)
        if not isinstance(cells, np.ndarray):
            return parse_numbers(self.text(column), self.style, cells or ())
        infinite = np.isinf(cells)
        values = np.where(infinite, np.nan, cells.astype(np.float64))
        return Numbers(values, np.flatnonzero(infinite).tolist())

    def settle(self, column: str, numbers: Numbers, notes: Notes) -> None:
        """Refuse numbers that can be read in two ways, and note those read by example."""
        if rows := numbers.ambiguous:
            cell = self.text(column)[rows[0]]
            whole, decimal = re.sub("[.,]", "", cell), cell.replace(",", ".")
            cause = f"{cell!r} in the column {column} could be {decimal} or {whole}"
            remedy = f"Write {cell}0 for the first or {whole} for the second"
            raise InputError(self.place(*rows), cause, remedy)
        if (row := numbers.inferred) is not None:
            notes.assume(
                f"{self.place(row)}: {self.text(column)[row]!r} in the column {column} is read as "
                f"{number_text(numbers.values[row])}, going by the other numbers in the file."
            )


def number_text(value: float) -> str:
    """7.0 is '7': formats with no integers, or none that can be missing, store ids so."""
    if value != value:
        return ""
    return str(int(value)) if abs(value) < 1e18 and value == int(value) else str(value)


def unguarded(cell: str) -> str:
    """The cell without what was added to keep a spreadsheet from changing it."""
    match = _GUARDED.fullmatch(cell)
    return match[1] or match[2] if match else cell
