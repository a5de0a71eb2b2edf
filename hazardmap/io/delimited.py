"""CSV and other delimited text."""

import csv
import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardmap.errors import InputError
from hazardmap.io.header import SAMPLE_ROWS, build_raw_table, find_header
from hazardmap.io.numbers import is_number
from hazardmap.io.raw_table import RawTable
from hazardmap.io.text import read_text
from hazardmap.runtime.notes import Notes

Dialect = dict[str, Any]

# In a tie the first wins: commas also stand in text and numbers, the others seldom do.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=([\t;|,:])"?[;,]*(?=\n)', re.IGNORECASE)
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table|head|meta)\b", re.IGNORECASE)
_LONGEST_CELL = 2**31 - 1
_LIMIT_IN_USE = threading.Lock()


def read_delimited(path: Path, source: str, encoding: str | None, notes: Notes) -> RawTable:
    """The table in a text file, whatever its delimiter."""
    text = read_text(path, encoding, source=source, lenient=True, notes=notes)
    if _MARKUP.match(text):
        cause = "It holds a web page or other XML, not a table"
        raise InputError(source, cause, "Open it in Excel, and save it as .xlsx or CSV")
    return parse_delimited(text, source, notes)


@contextmanager
def _long_cells() -> Iterator[None]:
    """One polygon as WKT can pass the usual limit, which belongs to the whole process."""
    with _LIMIT_IN_USE:
        before = csv.field_size_limit(_LONGEST_CELL)
        try:
            yield
        finally:
            csv.field_size_limit(before)


@_long_cells()
def parse_delimited(text: str, source: str, notes: Notes) -> RawTable:
    """The table in a text with plain line ends."""
    if declared := _DECLARED.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        text = _unwrapped(text)
        delimiter = _find_delimiter(text[:1_000_000])
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    rows, lines = _split(text, _dialect(text, delimiter), source)
    return build_raw_table(rows, lines, source, "line", delimiter == ",", notes)


def _reader(text: str, dialect: Dialect, strict: bool = False) -> Any:
    return csv.reader(io.StringIO(text), skipinitialspace=True, strict=strict, **dialect)


def _unwrapped(text: str) -> str:
    """Excel, given a table with another delimiter than its own, saves each line as one cell."""
    if not re.match(r'"(?:[^"\n,]|"")*+,(?:[^"\n]|"")*+"\n', text):
        return text
    lines = text.split("\n")
    if not all(re.fullmatch(r'"(?:[^"]|"")*+"|', line) for line in lines):
        return text
    return "\n".join(line[1:-1].replace('""', '"') for line in lines)


def _dialect(text: str, delimiter: str) -> Dialect:
    """Quotes are double, and doubled within a cell, unless the text shows otherwise."""
    usual: Dialect = {"delimiter": delimiter}
    edge = f"\n{re.escape(delimiter)}"

    def opening(mark: str) -> str:
        return f"{mark}(?:(?<![^{edge}].)|(?<=[{edge}] .))"

    # A lone ' before a cell only keeps a spreadsheet from changing it.
    single = re.search(opening("'") + rf"(?![=+@])(?:\\'|[^'\n]|'')*+'(?![^{edge}])", text)
    if not (single or '\\"' in text):
        return usual
    if (not single or re.search(opening('"'), text)) and _is_even(text, usual):
        return usual
    escaped = usual | {"escapechar": "\\"}
    others = [usual | {"quotechar": "'"}, escaped | {"quotechar": "'"}] if single else []
    others += [escaped] if '\\"' in text else []
    return next((dialect for dialect in others if _is_even(text, dialect)), usual)


def _is_even(text: str, dialect: Dialect) -> bool:
    """Whether every quote closes, and each row from the header on has the header's cells."""
    try:
        rows = list(_reader(text, dialect, strict=True))
    except csv.Error:
        return False
    return len({len(row) for row in rows[find_header(rows) or 0 :] if any(row)}) == 1


def _find_delimiter(text: str) -> str:
    scores = {delimiter: _fit(text, delimiter) for delimiter in _DELIMITERS if delimiter in text}
    if scores and max(scores.values()):
        return max(scores, key=scores.__getitem__)
    rows = [line.split() for line in text.split("\n")[:SAMPLE_ROWS] if line.strip()]
    spaced = len(rows) > 1 and len(rows[0]) > 2 and all(len(row) == len(rows[0]) for row in rows)
    return " " if spaced and sum(map(is_number, rows[-1])) >= 2 else ","


def _fit(text: str, delimiter: str) -> float:
    """How many rows this delimiter parts into the columns of a header."""
    text = "\n".join(text.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS])
    rows = list(islice(_reader(text, _dialect(text, delimiter)), SAMPLE_ROWS))
    top = find_header(rows)
    if top is None or (width := len(rows[top])) < 2:
        return 0
    return sum(1 if len(row) == width else 0.5 for row in rows[top:] if len(row) > 1)


def _split(text: str, dialect: Dialect, source: str) -> tuple[list[list[str]], NDArray[np.int64]]:
    """The rows, and the line on which each starts."""
    count = text.count("\n") + (not text.endswith("\n"))
    with suppress(csv.Error):
        # Loose quoting does no harm while every row keeps to its own line.
        rows = list(_reader(text + "\n" * (not text.endswith("\n")), dialect))
        if len(rows) == count and not (rows[-1] and rows[-1][-1].endswith("\n")):
            return rows, np.arange(1, count + 1)
    reader = _reader(text, dialect, strict=True)
    rows, starts = [], [1]
    try:
        for row in reader:
            rows.append(row)
            starts.append(reader.line_num + 1)
    except csv.Error:
        cause = "A quotation mark opens a cell, but none closes it"
        remedy = 'Remove the mark or close the cell; within a quoted cell, write " as ""'
        raise InputError(f"{source}, line {starts[-1]}", cause, remedy) from None
    return rows, np.array(starts[:-1], dtype=np.int64)
