"""From the files of a track archive, in any format, to one table of fixes."""

import re
from dataclasses import replace
from pathlib import Path

from hazardmap.io.archives import display_name
from hazardmap.io.delimited import parse_delimited
from hazardmap.io.files import find_files
from hazardmap.io.formats import SUFFIXES, meeting_where, read_raw_tables, without_collection
from hazardmap.io.raw_table import RawTable
from hazardmap.io.tables import Table, join_raw_tables
from hazardmap.io.text import read_text
from hazardmap.phrases import folded, header_key
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.weather.agencies import one_atcf_track, read_agency_text
from hazardmap.weather.netcdf import read_netcdf
from hazardmap.weather.published import with_usual_columns
from hazardmap.weather.settings import TrackSource

_TEXT = (".csv", ".tsv", ".txt", ".dat", "")
_NETCDF = (".nc", ".nc4")
_TOP_LINES = 20
_NEIGHBOURS = 4
_LARGE_TEXT = 5_000_000
# For tables that state no units: the columns that give the publisher away, and its units.
_PUBLISHED_UNITS = {
    ("sid", "isotime"): {r"\w+wind(\(wmo\))?": "kt", r"\w+(roci|rmw|r\d\d\w+)": "nmi"},
    ("disturbanceid", "tm"): {"maxwind(spd|gust)": "m/s", r"mnradius\w+": "km"},
    ("dtg", "stormnum"): {"intensity": "kt"},
}


@without_collection()
def read_archive(layer: TrackSource, context: Context) -> Table:
    """The table, with at least the rows of the storm that is named."""
    in_files = layer.data is None and not layer.is_database
    paths = find_files(layer, context, (*SUFFIXES, *_NETCDF)) if in_files else []
    raws = [raw for path in paths if (raw := _read_file(path, layer, context.notes)) is not None]
    if not raws or len(raws) < sum(path.suffix.lower() in (*_TEXT, *_NETCDF) for path in paths):
        raws = read_raw_tables(layer, context, spatial=True)
    else:
        raws = meeting_where(raws, layer, context)
    raws = [_with_nhc_id(_without_units(one_atcf_track(raw, context.notes))) for raw in raws]
    return join_raw_tables(list(map(with_usual_columns, raws)), layer, context)


def published_unit(table: Table, column: str) -> str | None:
    """The unit in which IBTrACS, Australia's BoM or the NHC give a column of theirs."""
    headers = set(map(header_key, table.columns))
    known = (units for marks, units in _PUBLISHED_UNITS.items() if headers.issuperset(marks))
    fitting = (
        unit for names, unit in next(known, {}).items() if re.fullmatch(names, header_key(column))
    )
    return next(fitting, None)


def _read_file(path: Path, layer: TrackSource, notes: Notes) -> RawTable | None:
    """None for what the usual readers take."""
    source, suffix = display_name(path, layer.folder), path.suffix.lower()
    if suffix in _NETCDF:
        return read_netcdf(path, source, layer)
    if suffix not in _TEXT:
        return None
    text = read_text(path, layer.encoding, source=source, lenient=True, notes=notes)
    if (raw := read_agency_text(text, source, notes)) is not None:
        return raw
    if layer.name and len(text) > _LARGE_TEXT:
        return parse_delimited(_lines_with(layer.name, text), source, notes)
    return None


def _lines_with(name: str, text: str) -> str:
    """Blank out other storms: as cells, the whole of IBTrACS would take gigabytes.

    Lines that start alike may share the storm's id, and those nearby may misspell its name.
    """
    lines, wanted = text.split("\n"), folded(name)
    named = [at for at, line in enumerate(lines) if wanted in line.casefold()]
    starts = {re.split("[,;\t]", lines[at], maxsplit=1)[0] for at in named}
    ids = tuple(start for start in starts if len(start) > len("2030-01-01"))
    near = {at + step for at in named for step in range(-_NEIGHBOURS, _NEIGHBOURS + 1)}
    near.update(range(_TOP_LINES))
    return "\n".join(
        line if at in near or line.startswith(ids) else "" for at, line in enumerate(lines)
    )


def _without_units(raw: RawTable) -> RawTable:
    """A first row without a single digit is no fix, however few units it names."""
    if len(raw) < 2 or raw.wkb is not None:
        return raw
    first = {name: str(cells[0]).strip() for name, cells in raw.columns.items()}
    if re.search(r"\d", "".join(first.values()).replace("-1", "")):
        return raw
    return replace(raw.keep(raw.lines != raw.lines[0]), units=first)


def _with_nhc_id(raw: RawTable) -> RawTable:
    """In the NHC's layers a storm changes its name as it grows, and only its number stays."""
    columns = {header_key(name): name for name in raw.columns}
    if not (len(raw) and {"basin", "stormnum", "dtg"} <= set(columns)):
        return raw
    basins, numbers, times = (raw.stripped(columns[key]) for key in ("basin", "stormnum", "dtg"))
    years = {time[:4] for time in times}
    is_one_storm = len(set(zip(basins, numbers, strict=True))) == 1 and len(years) <= 2
    ids = [
        f"{basin.upper()}{number:0>2}{min(years) if is_one_storm else time[:4]}"
        for basin, number, time in zip(basins, numbers, times, strict=True)
    ]
    return replace(raw, columns={"atcf_id": ids, **raw.columns})
