"""Workbooks. openpyxl reads .xlsx, as it knows how a cell is shown; calamine reads the rest."""

import re
import warnings
import zipfile
from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from openpyxl import load_workbook
from openpyxl.utils import column_index_from_string

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.io.archives import check_zip
from hazardmap.io.files import choose_layer
from hazardmap.io.header import SAMPLE_ROWS, build_raw_table
from hazardmap.io.numbers import StoredNumber
from hazardmap.io.raw_table import RawTable, number_text
from hazardmap.io.text import read_bytes
from hazardmap.runtime.notes import Notes

_LAST_ROW = 1_048_576
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')

Rows = dict[int, list[str]]
Merged = list[tuple[int, int, int]]
"""For each range of merged cells: its column, from 0, and its first and last row."""


class _Fraction(StoredNumber):
    """The text of a cell that holds 0.85 and shows 85%."""


class _Sheet(NamedTuple):
    rows: Callable[[], Iterator[tuple[int, list[str]]]]
    merged: Callable[[], Merged]
    is_visible: bool


def read_workbook(path: Path, source: str, wanted: str | None, notes: Notes) -> RawTable:
    """The one sheet that holds a table, or the one that is wanted."""
    try:
        read = _read_rows if "xl/workbook.xml" in _members(path, source) else _read_other_rows
        # openpyxl warns of every style and extension that it does not keep.
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            source, numbered = read(file, source, wanted, notes)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Whatever the XML and zip readers raise, or a panic of Rust.
        cause = f"It cannot be read as a workbook ({type(error).__name__})"
        remedy = "Save it again as .xlsx with no password, or as CSV"
        raise InputError(source, cause, remedy) from None
    rows, lines = list(numbered.values()), np.array(list(numbered), dtype=np.int64)
    raw = build_raw_table(rows, lines, source, "row", True, notes)
    # The % in the header of such cells tells how they are shown, and must not be applied again.
    fractions = (name for name, cells in raw.columns.items() if _Fraction in map(type, cells))
    return replace(raw, units=raw.units | dict.fromkeys(fractions, "fraction"))


def _members(path: Path, source: str) -> list[str]:
    """The parts of a workbook that is a zip file, which must not be too large."""
    if read_bytes(path, source, first=2) != b"PK":
        return []
    with zipfile.ZipFile(path) as archive:
        check_zip(archive, source)
        size = sum(member.file_size for member in archive.infolist())
        limits.TEXT_BYTES.enforce(size, source, "Save the sheet as CSV")
        return archive.namelist()


def _read_rows(file: IO[bytes], source: str, wanted: str | None, notes: Notes) -> tuple[str, Rows]:
    with closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
        sheets = {
            sheet.title: _Sheet(
                partial(_rows, sheet, source),
                partial(_merged, sheet),
                sheet.sheet_state == "visible",
            )
            for sheet in book.worksheets
        }
        return _chosen_rows(sheets, source, wanted, notes)


def _read_other_rows(
    file: IO[bytes], source: str, wanted: str | None, notes: Notes
) -> tuple[str, Rows]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    def rows(name: str) -> Iterator[tuple[int, list[str]]]:
        cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        numbered = enumerate((_trimmed(list(map(_value_text, row))) for row in cells), 1)
        return ((number, row) for number, row in numbered if row)

    def merged(name: str) -> Merged:
        ranges = book.get_sheet_by_name(name).merged_cell_ranges or []
        return [(left, top + 1, bottom + 1) for (top, left), (bottom, _) in ranges]

    with closing(CalamineWorkbook.from_filelike(file)) as book:
        sheets = {
            one.name: _Sheet(
                partial(rows, one.name),
                partial(merged, one.name),
                one.visible == SheetVisibleEnum.Visible,
            )
            for one in book.sheets_metadata
            if one.typ == SheetTypeEnum.WorkSheet
        }
        return _chosen_rows(sheets, source, wanted, notes)


def _chosen_rows(
    sheets: dict[str, _Sheet], source: str, wanted: str | None, notes: Notes
) -> tuple[str, Rows]:
    used = {name: sheet for name, sheet in sheets.items() if any(sheet.rows())}
    if not used:
        return source, {}
    tables = [name for name, sheet in used.items() if _shows_a_table(sheet)]
    name = choose_layer(used if wanted or not tables else tables, wanted, source, "sheet")
    if len(used) > 1:
        if not wanted:
            notes.assume(f"{source}: only the sheet {name!r} shows a table, so it is read.")
        source = f"{source}, sheet {name}"
    rows = dict(used[name].rows())
    width = max(map(len, rows.values()))
    limits.TEXT_BYTES.enforce(8 * width * len(rows), source, "Remove unused columns")
    rows = {number: row + [""] * (width - len(row)) for number, row in rows.items()}
    if _fill_merged(used[name].merged(), rows):
        notes.assume(f"{source}: a cell that is merged over several rows holds for each.")
    return source, rows


def _shows_a_table(sheet: _Sheet) -> bool:
    """Not hidden, and more than a column of notes."""
    rows = islice(sheet.rows(), SAMPLE_ROWS)
    return sheet.is_visible and any(sum(map(bool, row)) > 1 for _, row in rows)


def _merged(sheet: Any) -> Merged:
    """openpyxl does not tell of merged cells while it streams."""
    with sheet._get_source() as xml:
        ranges = _MERGED.findall(xml.read())
    return [
        (column_index_from_string(letters.decode()) - 1, int(top), int(bottom))
        for letters, top, bottom in ranges
    ]


def _fill_merged(ranges: Merged, rows: Rows) -> bool:
    """Logs merge the date over a day's rows."""
    numbers, filled = list(rows), False
    for column, top, bottom in ranges:
        first = rows.get(top, [])
        if any(first[column : column + 1]):
            for number in numbers[bisect(numbers, top) : bisect(numbers, bottom)]:
                rows[number][column], filled = first[column], True
    return filled


def _rows(sheet: Any, source: str) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # Some programs declare a range that leaves rows out.
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:
            raise InputError(source, "A sheet has more rows than Excel allows", "Save it as CSV")
        if row := _trimmed(["" if cell.value is None else _text(cell) for cell in cells]):
            yield number, row


def _trimmed(row: list[str]) -> list[str]:
    while row and not row[-1]:
        row.pop()
    return row


def _text(cell: Any) -> str:
    value = cell.value
    shown_as = (cell.number_format or "") if type(value) in (int, float) else ""
    if type(value) is int and re.fullmatch("0{2,}", shown_as):
        return str(value).zfill(len(shown_as))  # The sheet shows 007.
    if "%" in shown_as and "%" in re.sub(r'"[^"]*"|\\.', "", shown_as):  # A quoted % is only text.
        return _Fraction(_value_text(value))
    return _value_text(value)


def _value_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return StoredNumber(number_text(value))
    if isinstance(value, datetime):
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return str(value.date() if value.time() == time() else value)
    return value.isoformat() if isinstance(value, date | time) else str(value)
