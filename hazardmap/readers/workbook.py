"""Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from openpyxl import load_workbook

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.readers.archives import check_zip
from hazardmap.readers.choice import choose_layer
from hazardmap.readers.layout import build_sheet
from hazardmap.readers.sheet import Sheet, number_text
from hazardmap.runtime.notes import Notes

_LAST_ROW = 1_048_576


def read_workbook(path: Path, source: str, wanted: str | None, notes: Notes) -> Sheet:
    """The one sheet that holds anything, or the one that is wanted."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_zip(archive, source)
            size = sum(member.file_size for member in archive.infolist())
        limits.TEXT_BYTES.enforce(size, source, "Save the sheet as CSV")
        # openpyxl warns of every style and extension that it does not keep.
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            source, numbered = _read_rows(file, source, wanted)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise.
        cause = f"It cannot be read as a workbook ({type(error).__name__})"
        remedy = "Save it again as .xlsx with no password, or as CSV"
        raise InputError(source, cause, remedy) from None
    width = max(map(len, numbered.values()), default=0)
    limits.TEXT_BYTES.enforce(8 * width * len(numbered), source, "Remove unused columns")
    rows = [row + [""] * (width - len(row)) for row in numbered.values()]
    return build_sheet(rows, np.array(list(numbered), dtype=np.int64), source, "row", True, notes)


def _read_rows(file: Any, source: str, wanted: str | None) -> tuple[str, dict[int, list[str]]]:
    with closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
        used = {sheet.title: sheet for sheet in book.worksheets if any(_rows(sheet, source))}
        if not used:
            return source, {}
        visible = [name for name, sheet in used.items() if sheet.sheet_state == "visible"]
        name = choose_layer(visible if visible and not wanted else used, wanted, source, "sheet")
        named = f"{source}, sheet {name}" if len(used) > 1 else source
        return named, dict(_rows(used[name], source))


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
