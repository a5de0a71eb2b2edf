"""Excel workbooks."""

import re
import warnings
import zipfile
from bisect import bisect
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from openpyxl import load_workbook
from openpyxl.utils import column_index_from_string

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.io.archives import check_zip
from hazardmap.io.files import choose_layer
from hazardmap.io.header import SAMPLE_ROWS, build_raw_table
from hazardmap.io.raw_table import RawTable, number_text
from hazardmap.runtime.notes import Notes

_LAST_ROW = 1_048_576
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')


def read_workbook(path: Path, source: str, wanted: str | None, notes: Notes) -> RawTable:
    """The one sheet that holds a table, or the one that is wanted."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_zip(archive, source)
            size = sum(member.file_size for member in archive.infolist())
        limits.TEXT_BYTES.enforce(size, source, "Save the sheet as CSV")
        # openpyxl warns of every style and extension that it does not keep.
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            source, numbered = _read_rows(file, source, wanted, notes)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise.
        cause = f"It cannot be read as a workbook ({type(error).__name__})"
        remedy = "Save it again as .xlsx with no password, or as CSV"
        raise InputError(source, cause, remedy) from None
    rows, lines = list(numbered.values()), np.array(list(numbered), dtype=np.int64)
    return build_raw_table(rows, lines, source, "row", True, notes)


def _read_rows(
    file: IO[bytes], source: str, wanted: str | None, notes: Notes
) -> tuple[str, dict[int, list[str]]]:
    with closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
        used = {sheet.title: sheet for sheet in book.worksheets if any(_rows(sheet, source))}
        if not used:
            return source, {}
        tables = [name for name, sheet in used.items() if _shows_a_table(sheet, source)]
        name = choose_layer(used if wanted or not tables else tables, wanted, source, "sheet")
        if len(used) > 1:
            if not wanted:
                notes.assume(f"{source}: only the sheet {name!r} shows a table, so it is read.")
            source = f"{source}, sheet {name}"
        rows = dict(_rows(used[name], source))
        width = max(map(len, rows.values()))
        limits.TEXT_BYTES.enforce(8 * width * len(rows), source, "Remove unused columns")
        rows = {number: row + [""] * (width - len(row)) for number, row in rows.items()}
        if _fill_merged(used[name], rows):
            notes.assume(f"{source}: a cell that is merged over several rows holds for each.")
        return source, rows


def _shows_a_table(sheet: Any, source: str) -> bool:
    """Not hidden, and more than a column of notes."""
    rows = islice(_rows(sheet, source), SAMPLE_ROWS)
    return sheet.sheet_state == "visible" and any(sum(map(bool, row)) > 1 for _, row in rows)


def _fill_merged(sheet: Any, rows: dict[int, list[str]]) -> bool:
    """Logs merge the date over a day's rows. openpyxl does not tell of that while it streams."""
    with sheet._get_source() as xml:
        ranges = _MERGED.findall(xml.read())
    numbers, filled = list(rows), False
    for letters, top, bottom in ranges:
        column, first = column_index_from_string(letters.decode()) - 1, rows.get(int(top), [])
        if any(first[column : column + 1]):
            for number in numbers[bisect(numbers, int(top)) : bisect(numbers, int(bottom))]:
                rows[number][column], filled = first[column], True
    return filled


def _rows(sheet: Any, source: str) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # Some programs declare a range that leaves rows out.
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:
            raise InputError(source, "A sheet has more rows than Excel allows", "Save it as CSV")
        row = ["" if cell.value is None else _text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            yield number, row


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and re.fullmatch("0{2,}", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # The sheet shows 007.
    if isinstance(value, float):
        return number_text(value)
    if isinstance(value, datetime):
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return str(value.date() if value.time() == time() else value)
    return value.isoformat() if isinstance(value, date | time) else str(value)
