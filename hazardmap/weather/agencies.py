"""The text formats in which agencies publish storm tracks: HURDAT2, ATCF, and JMA's and CMA's."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from hazardmap.errors import InputError
from hazardmap.io.raw_table import Cells, RawTable
from hazardmap.phrases import listed
from hazardmap.runtime.notes import Notes

Row = dict[str, str]

_HURDAT_STORM = re.compile(r" *([A-Z]{2}\d{6}) *,([^,\n]*), *(\d+) *(?:,[ ,]*)?$", re.MULTILINE)
_ATCF_FIX = re.compile(r"[A-Z]{2} *, *\d+ *, *\d{10} *,[^,\n]*, *\w* *, *-?\d* *, *\d+[NS] *,")
_RESAVED = str.maketrans(";\t", ",,", '"')
"""What a spreadsheet makes of commas."""
_ATCF_FIELDS = 28
_ATCF_SAME_FIX = ("sid", "tech", "issued", "iso_time", "lat", "lon", "wind_kt")
_FIRST_JMA_YEAR = 1951
_SOUTHERN_SEASON_MONTH = 7


@dataclass(frozen=True)
class _Format:
    name: str
    start: re.Pattern[str]
    fix: Callable[[str], Row]
    heading: Callable[[str], Row | None] = lambda _: None
    """The storm that a line announces, with the `count` of lines that follow."""


def read_agency_text(text: str, source: str, notes: Notes) -> RawTable | None:
    """The fixes as a table with the usual column names; None for any other text."""
    top = text[:2000].lstrip()
    tops = (top, top.translate(_RESAVED))
    form = next((one for one in _FORMATS if any(map(one.start.match, tops))), None)
    if form is None:
        return None
    text = text if form.start.match(top) else text.translate(_RESAVED)
    rows = dict(_fixes(text, form, source, notes))
    if form.name == "ATCF":
        rows = _atcf_storms(rows)
    names = next(iter(rows.values()), {})
    columns: dict[str, Cells] = {name: [row[name] for row in rows.values()] for name in names}
    return RawTable(source, "line", np.array(list(rows), np.int64), columns)


def one_atcf_track(raw: RawTable, notes: Notes) -> RawTable:
    """Of an ATCF deck's many tracks, the observed one. A single forecast is taken as it is."""
    if not {"tech", "tau", "issued"} <= set(raw.columns):
        return raw
    tech, tau, issued = (np.array(raw.stripped(name)) for name in ("tech", "tau", "issued"))
    if len(set(tech)) <= 1 and (len(set(issued)) <= 1 or (tau == "0").all()):
        return raw
    for name in ("BEST", "CARQ"):
        if (observed := (tech == name) & (tau == "0")).any():
            notes.assume(f"{raw.source}: the {name} positions are used, and no forecast.")
            return raw.keep(observed)
    raise InputError(
        raw.source,
        f"It holds several forecasts, by {listed(dict.fromkeys(tech.tolist()))}",
        f"Choose one, as in where = \"tech = '{tech[-1]}' AND issued = '{issued[-1]}'\"",
    )


def _fixes(text: str, form: _Format, source: str, notes: Notes) -> Iterator[tuple[int, Row]]:
    storm: Row = {}
    due = 0
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip(" \t,\x1a"):
            continue
        try:
            if heading := form.heading(line):
                storm, due = heading, int(heading.pop("count"))
                continue
            fix = form.fix(line)
        except (ValueError, IndexError, OverflowError):
            cause = f"{line.strip()[:60]!r} is not a line of the {form.name} format"
            remedy = "Correct or remove it. If the file is cut short, fetch it again"
            raise InputError(f"{source}, line {number}", cause, remedy) from None
        due -= 1
        yield number, storm | fix
    if due > 0:
        notes.warn(
            f"{source} ends before its last storm, {storm['name']}, does: {due:,} of the lines "
            "that it announces are missing. It may be cut short."
        )


def _hurdat_heading(line: str) -> Row | None:
    found = _HURDAT_STORM.match(line)
    return found and {"sid": found[1], "name": found[2].strip(), "count": found[3]}


def _hurdat_fix(line: str) -> Row:
    cells = [cell.strip() for cell in line.split(",")]
    names = ("date", "time", "record", "status", "lat", "lon", "wind_kt")
    return dict(zip(names, cells[:7], strict=True)) | {"r34_nmi": _largest(cells[8:12])}


def _atcf_fix(line: str) -> Row:
    cells = [cell.strip() for cell in line.upper().split(",")]
    basin, number, issued, minutes, tech, tau, lat, lon = cells[:8]
    cells += [""] * _ATCF_FIELDS
    # Only in a best track does the fourth field hold minutes.
    later = timedelta(hours=int(tau or 0), minutes=int(minutes or 0) if tech == "BEST" else 0)
    is_placed = int(lat[:-1] or 0) or int(lon[:-1] or 0)
    return {
        "sid": f"{basin}{int(number):02}",
        "name": cells[27],
        "tech": tech,
        "tau": str(int(tau or 0)),
        "issued": issued,
        "iso_time": str(_hour(issued) + later),
        "lat": _tenths(lat[:-1]) + lat[-1] if is_placed else "",
        "lon": _tenths(lon[:-1]) + lon[-1] if is_placed else "",
        "status": cells[10],
        "wind_kt": _unless_zero(cells[8]),
        "r34_nmi": _largest(cells[13:17]) if cells[11] in ("34", "35") else "",
        "roci_nmi": cells[18],
    }


def _atcf_storms(rows: dict[int, Row]) -> dict[int, Row]:
    """With the season in each id, and each fix once: a deck repeats it for each wind radius."""
    latest: dict[str, tuple[datetime, int]] = {}
    first_lines: dict[tuple[str, ...], int] = {}
    for number, row in rows.items():
        time = _hour(row["issued"])
        before, season = latest.get(row["sid"], (datetime.min, 0))
        if abs(time - before).days > 30:
            season = time.year + (row["sid"][:2] == "SH" and time.month >= _SOUTHERN_SEASON_MONTH)
        latest[row["sid"]] = time, season
        row.update(sid=f"{row['sid']}{season}", season=str(season))
        first_lines.setdefault(tuple(row[name] for name in _ATCF_SAME_FIX), number)
    return {number: rows[number] for number in first_lines.values()}


def _asian_heading(line: str) -> Row | None:
    """JMA and CMA both start it with 66666, the international number and the count of lines."""
    words = line.split()
    if words[0] != "66666":
        return None
    name = " ".join(word for word in words[3:] if not word.isdecimal())
    # CMA gives 0000 for the number of most storms, and tells them apart by the next two.
    sid = words[1] if int(words[1]) else words[4] if int(words[4]) else f"no. {words[3]}"
    second_centre = "".join(re.findall(r"\(-\)\d+", name))
    return {"sid": sid + second_centre, "name": name, "count": words[2]}


def _jma_fix(line: str) -> Row:
    time, _, grade, lat, lon, _, *rest = line.replace("#", "").split()
    wind, _, _, gale, *_ = [*rest, "", "", "", ""]
    century = 19 if 1900 + int(time[:2]) >= _FIRST_JMA_YEAR else 20
    return {
        **_asian_fix(f"{century}{time}", grade, lat, lon),
        "wind_kt": _unless_zero(wind),
        "r30_nmi": _unless_zero(gale[1:]),  # The first digit is a direction.
    }


def _cma_fix(line: str) -> Row:
    time, grade, lat, lon, _, wind, *_ = line.split()
    return {**_asian_fix(time, grade, lat, lon), "wind_ms": _unless_zero(wind)}


def _asian_fix(time: str, grade: str, lat: str, lon: str) -> Row:
    return {"iso_time": str(_hour(time)), "grade": grade, "lat": _tenths(lat), "lon": _tenths(lon)}


def _hour(digits: str) -> datetime:
    if len(digits) not in (10, 12):
        raise ValueError(digits)
    month, day, hour, minute = (int(digits[at : at + 2] or 0) for at in (4, 6, 8, 10))
    return datetime(int(digits[:4]), month, day, hour, minute)


def _tenths(digits: str) -> str:
    return str(int(digits) / 10)


def _unless_zero(digits: str) -> str:
    """These agencies write 0 where they made no estimate."""
    return str(int(digits or 0) or "")


def _largest(quadrants: list[str]) -> str:
    return str(max((int(cell) for cell in quadrants if cell.isdecimal()), default=""))


_FORMATS = (
    _Format("HURDAT2", _HURDAT_STORM, _hurdat_fix, _hurdat_heading),
    _Format("ATCF", _ATCF_FIX, _atcf_fix),
    _Format("JMA", re.compile(r"66666\s.*\n\s*\d{8}\s+002\s"), _jma_fix, _asian_heading),
    _Format("CMA", re.compile(r"66666\s.*\n\s*\d{10,12}\s"), _cma_fix, _asian_heading),
)
