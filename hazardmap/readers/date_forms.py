"""What one cell that holds a date can mean."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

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
