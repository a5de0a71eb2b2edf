"""Dates and times as logs and storm tracks have them."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from hazardmap.arrays import Times
from hazardmap.errors import InputError
from hazardmap.readers.date_forms import ORDERS, Order, Reading, read_time
from hazardmap.readers.sheet import Sheet
from hazardmap.readers.tables import Table
from hazardmap.runtime.notes import Notes

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def parse_times(table: Table, column: str, order: Order | None = None) -> Times:
    """A column's times to the second.

    With no `order`, each file's dates must show their own; else the user is asked to set
    `date_order`. Times stay on the clock that most of them are written in.
    """
    column = table.require(column)
    times: list[datetime] = []
    offsets: list[timedelta | None] = []
    for sheet in table.sheets:
        cells = sheet.text(column)
        known = {cell: read_time(cell) for cell in set(cells)}
        readings = [known[cell] for cell in cells]
        dates = _Dates(sheet, column, cells, readings)
        chosen = dates.settle(order, table.notes)
        times += [reading.times[chosen] for reading in readings]
        offsets += [reading.offset for reading in readings]
    return np.array(_on_one_clock(times, offsets, table), dtype="datetime64[s]")


@dataclass(frozen=True)
class _Dates:
    """One file's column of dates."""

    sheet: Sheet
    column: str
    cells: list[str]
    readings: list[Reading]

    def settle(self, order: Order | None, notes: Notes) -> Order:
        """The order that fits every cell."""
        if rows := [row for row, reading in enumerate(self.readings) if not reading.times]:
            raise self._error(rows, "is not a date", "Write it as 2024-01-31 or 2024-01-31 14:30")
        if order and (rows := self._against(order)):
            remedy = "Mend it, or change `date_order`"
            raise self._error(rows, f"is not a date with the {_ORDER_NAMES[order]}", remedy)
        order = order or self._inferred(notes)
        examples = {reading.guess: row for row, reading in reversed(list(enumerate(self.readings)))}
        for guess, row in sorted(examples.items()):
            if guess:
                notes.assume(
                    f"{self.sheet.place(row)}: {self.cells[row]!r} is read {guess}: "
                    f"{self.readings[row].times[order]:%Y-%m-%d}."
                )
        return order

    def _inferred(self, notes: Notes) -> Order:
        against = {order: self._against(order) for order in ORDERS}
        fitting = [order for order in ORDERS if not against[order]]
        if not fitting:
            best = min(ORDERS, key=lambda order: len(against[order]))
            cause = f"does not have the {_ORDER_NAMES[best]}, as other dates there do"
            raise self._error(against[best], cause, "Write all dates in one order")
        for row, reading in enumerate(self.readings):
            if len(meanings := {reading.times[order] for order in fitting}) > 1:
                days = " or ".join(f"{time:%Y-%m-%d}" for time in sorted(meanings))
                choices = " or ".join(f'"{order}" ({_ORDER_NAMES[order]})' for order in fitting)
                raise self._error([row], f"could be {days}", f"Set `date_order` to {choices}")
        order = fitting[0]
        if any(len(set(reading.times.values())) > 1 for reading in self.readings):
            row = next(rows[0] for rows in against.values() if rows)
            notes.assume(
                f"{self.sheet.source}: dates in the column {self.column} have the "
                f"{_ORDER_NAMES[order]}, as {self.cells[row]!r} shows."
            )
        return order

    def _against(self, order: Order) -> list[int]:
        return [row for row, reading in enumerate(self.readings) if order not in reading.times]

    def _error(self, rows: list[int], fault: str, remedy: str) -> InputError:
        cause = f"{self.cells[rows[0]][:60]!r} in the column {self.column} {fault}"
        return InputError(self.sheet.place(*rows), cause, remedy)


def _on_one_clock(
    times: list[datetime], offsets: list[timedelta | None], table: Table
) -> list[datetime]:
    counts = Counter(offset for offset in offsets if offset is not None)
    if len(counts) < 2:
        return times
    usual = max(sorted(counts), key=counts.__getitem__)
    table.notes.assume(
        f"{table.source}: the times have several offsets, and are all given as "
        f"UTC{usual / timedelta(hours=1):+g}."
    )
    return [
        time if offset is None else time - offset + usual
        for time, offset in zip(times, offsets, strict=True)
    ]
