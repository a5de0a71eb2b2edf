"""Files of many storms, such as HURDAT2 and IBTrACS, as tables."""

import re

from hazardmap.phrases import folded
from hazardmap.readers.archives import display_name
from hazardmap.readers.delimited import parse_delimited
from hazardmap.readers.files import find_files
from hazardmap.readers.filters import matching_rows
from hazardmap.readers.sources import SUFFIXES
from hazardmap.readers.tables import Table, join_sheets, read_table
from hazardmap.readers.text import read_text
from hazardmap.runtime.context import Context
from hazardmap.weather.settings import TrackLayer

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", "")
_HURDAT_STORM = re.compile(r"^ *([A-Z]{2}\d{6}) *,([^,\n]*), *\d+ *,[ ,]*$", re.MULTILINE)
_HURDAT_HEADER = "sid,name,date,time,record,status,lat,lon,wind_kt"
_HURDAT_FIELDS = 7
_TOP_LINES = 20
_LARGE_TEXT = 5_000_000


def read_archive(layer: TrackLayer, context: Context) -> tuple[Table, str]:
    """The table, with at least the rows of the storm that is named, and the text at its top."""
    paths = find_files(layer, context, SUFFIXES)
    if len(paths) > 1 or paths[0].suffix.lower() not in _TEXT_SUFFIXES:
        return read_table(layer, context), ""
    source = display_name(paths[0], layer.folder)
    text = read_text(paths[0], layer.encoding, source=source, lenient=True)
    if _HURDAT_STORM.match(text.lstrip()):
        text = _flattened_hurdat(text)
    if layer.name and len(text) > _LARGE_TEXT:
        text = _lines_with(layer.name, text)
    sheet = parse_delimited(text, source, context.notes)
    if layer.where:
        sheet = sheet.keep(matching_rows(sheet, layer.where, list(sheet.columns), context.notes))
    top = "\n".join(text[:50_000].split("\n")[:_TOP_LINES])
    return join_sheets([sheet], layer, context), top


def _flattened_hurdat(text: str) -> str:
    """HURDAT2 has no header, and names each storm on a line above its fixes.

    Every line keeps its number, for messages.
    """
    lines, storm = [], ""
    for line in text.split("\n"):
        if heading := _HURDAT_STORM.match(line):
            lines.append("" if storm else _HURDAT_HEADER)
            storm = f"{heading[1]},{heading[2].strip()}"
        elif line.strip():
            lines.append(",".join([storm, *line.split(",")[:_HURDAT_FIELDS]]))
        else:
            lines.append("")
    return "\n".join(lines)


def _lines_with(name: str, text: str) -> str:
    """Blank out other storms: as cells, the whole of IBTrACS would take gigabytes."""
    lines, wanted = text.split("\n"), folded(name)
    rest = (line if wanted in line.casefold() else "" for line in lines[_TOP_LINES:])
    return "\n".join([*lines[:_TOP_LINES], *rest])
