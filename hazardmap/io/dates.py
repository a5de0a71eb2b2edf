"""Dates and times as logs and storm tracks have them.

Not dateutil or pandas, which read 01/02/2024 one way or the other without saying so.
"""

import re
import unicodedata
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from hazardmap.arrays import Times
from hazardmap.errors import InputError
from hazardmap.io.raw_table import RawTable
from hazardmap.io.tables import Table
from hazardmap.runtime.notes import Notes

Order = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[Order, ...] = ("dmy", "mdy", "ymd")

# English, German, French, Spanish, Portuguese and Italian, without accents.
_MONTHS = (
    "january januar janvier enero janeiro gennaio",
    "february februar fevrier febrero fevereiro febbraio",
    "march marz mrz mars marzo marco",
    "april avril abril aprile",
    "may mai mayo maio maggio",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_FILLER = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|at|de|um|uhr|(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri"
    r"|sat(?:ur)?|sun)(?:day)?)\b"
)
_CLOCK = re.compile(
    r"(?:(?<![\d:])(?P<hour>\d{1,2})"
    r"(?:[:h时時](?P<minute>\d\d)?(?:[:分](?P<second>\d\d)?(?:[.,]\d+)?秒?)?|(?= ?[ap]\.?m\b)))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?)?$"
)
_EXCEL_DAY_0 = datetime(1899, 12, 30)
_CENTURY_TURN = 69
"""As in POSIX: 68 is 2068, 69 is 1969."""
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Reading:
    """What one cell means under each order that fits it."""

    times: dict[Order, datetime]
    offset: timedelta | None = None
    guess: str = ""


def read_time(cell: str) -> Reading:
    """Every meaning of a cell: none if it is not a date."""
    plain = unicodedata.normalize("NFKD", cell[:100]).lower()
    text = " ".join(re.sub("[\u0300-\u036f]", "", plain).split())
    if re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", text):
        seconds = round(float(text.replace(",", ".")) * 86_400)
        time = _EXCEL_DAY_0 + timedelta(seconds=seconds)
        return Reading(dict.fromkeys(ORDERS, time), guess="as a day number of Excel")
    # 13 digits are no date written without signs, as 10, 12 and 14 may be.
    if stamp := re.fullmatch(r"(\d{13})|/date\((\d{1,13})\)/", text):
        time = datetime(1970, 1, 1) + timedelta(seconds=int(stamp[1] or stamp[2]) // 1000)
        return Reading(dict.fromkeys(ORDERS, time), guess="as milliseconds since 1970")
    text = re.sub(r"(?<=\d)t(?=\d)", " ", _spelled_out(_FILLER.sub("", text).strip()))
    clock = _CLOCK.search(text)
    since_midnight = _since_midnight(clock) if clock else timedelta()
    if since_midnight is None:
        return Reading({})
    days = _days(text[: clock.start()] if clock else text)
    times, guess = {}, ""
    for order, (year, month, day) in days.items():
        full = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= _CENTURY_TURN else 2000)
        if len(year) in (2, 4) and 1000 <= full < 3000 and len(month) <= 2 and len(day) <= 2:
            with suppress(ValueError):
                times[order] = datetime(full, int(month), int(day)) + since_midnight
                guess = "with a year from 1969 to 2068" if len(year) == 2 else guess
    return Reading(times, _offset(clock) if clock else None, guess)


def parse_times(table: Table, column: str, order: Order | None = None) -> Times:
    """A column's times to the second.

    With no `order`, each file's dates must show their own; else the user is asked to set
    `date_order`. Times stay on the clock that most of them are written in.
    """
    column = table.require(column)
    times: list[datetime] = []
    offsets: list[timedelta | None] = []
    for raw in table.raws:
        cells = raw.text(column)
        known = {cell: read_time(cell) for cell in set(cells)}
        readings = [known[cell] for cell in cells]
        dates = _Dates(raw, column, cells, readings)
        chosen = dates.settle(
            order or _stated_order(f"{column} {raw.units.get(column)}"), table.notes
        )
        times += [reading.times[chosen] for reading in readings]
        offsets += [reading.offset for reading in readings]
    return np.array(_on_one_clock(times, offsets, table), dtype="datetime64[s]")


def _stated_order(header: str) -> Order | None:
    """As in 'Date (DD/MM/YYYY)'."""
    found = re.search(r"(?i)(dd\Wmm|mm\Wdd)\Wyy", header)
    return None if not found else "dmy" if found[1][0] in "dD" else "mdy"


@dataclass(frozen=True)
class _Dates:
    """One file's column of dates."""

    raw: RawTable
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
                    f"{self.raw.place(row)}: {self.cells[row]!r} is read {guess}: "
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
                f"{self.raw.source}: dates in the column {self.column} have the "
                f"{_ORDER_NAMES[order]}, as {self.cells[row]!r} shows."
            )
        return order

    def _against(self, order: Order) -> list[int]:
        return [row for row, reading in enumerate(self.readings) if order not in reading.times]

    def _error(self, rows: list[int], fault: str, remedy: str) -> InputError:
        cause = f"{self.cells[rows[0]][:60]!r} in the column {self.column} {fault}"
        return InputError(self.raw.place(*rows), cause, remedy)


def _spelled_out(text: str) -> str:
    """20240131, 2024013114 and 2024-01-31 1430 with the separators that they lack."""
    text = re.sub(r"^((?:1[89]|2\d)\d\d)(\d\d)(\d\d)[ t]?", r"\1-\2-\3 ", text)
    clock = r"(\d(?=\.)|\d\d)(?:\.?(\d\d))?(?:\.?(\d\d))? ?(z|utc)?"
    match = re.fullmatch(rf"(\d+[-/.]\w+[-/.]\d+)[ t]{clock}", text)
    if match is None:
        return text.strip()
    return f"{match[1]} {match[2]}:{match[3] or '00'}:{match[4] or '00'}{match[5] or ''}"


def _since_midnight(clock: re.Match[str]) -> timedelta | None:
    hour, minute, second = (int(clock[name] or 0) for name in ("hour", "minute", "second"))
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    time = timedelta(hours=hour, minutes=minute, seconds=second)
    return time if minute < 60 and second <= 60 and time <= timedelta(days=1) else None


def _offset(clock: re.Match[str]) -> timedelta | None:
    if not clock["sign"]:
        return timedelta() if clock["utc"] else None
    size = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
    return size if clock["sign"] == "+" else -size


def _days(text: str) -> dict[Order, tuple[str, str, str]]:
    """Year, month and day under each order. A name or a leading year holds whatever the order."""
    parts = re.findall(r"[0-9]+|[a-z]+|[^-/.,\s年月日]", text)
    numbers = [part for part in parts if part.isascii() and part.isdigit()]
    if len(parts) != 3 or len(numbers) < 2:
        return {}
    if len(numbers) == 3:
        first, second, third = numbers
        if len(first) == 4 or "年" in text:
            return dict.fromkeys(ORDERS, (first, second, third))
        return {
            "dmy": (third, second, first),
            "mdy": (third, first, second),
            "ymd": (first, second, third),
        }
    month = _month(next(part for part in parts if part not in numbers))
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return dict.fromkeys(ORDERS, (year, month, day)) if month else {}


def _month(word: str) -> str | None:
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return str(months[0]) if len(months) == 1 else None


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
