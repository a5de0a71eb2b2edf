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

# In a tie the first wins: commas also stand in text and numbers, the others seldom do.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=([\t;|,:])"?[;,]*(?=\n)', re.IGNORECASE)
_LONGEST_CELL = 2**31 - 1
_LIMIT_IN_USE = threading.Lock()


def read_delimited(path: Path, source: str, encoding: str | None, notes: Notes) -> RawTable:
    """The table in a text file, whatever its delimiter."""
    return parse_delimited(read_text(path, encoding, source=source, lenient=True), source, notes)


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
        delimiter = _find_delimiter(text[:1_000_000])
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    rows, lines = _split(text, delimiter, source)
    return build_raw_table(rows, lines, source, "line", delimiter == ",", notes)


def _reader(text: str, delimiter: str, strict: bool = False) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_delimiter(text: str) -> str:
    scores = {delimiter: _fit(text, delimiter) for delimiter in _DELIMITERS if delimiter in text}
    if scores and max(scores.values()):
        return max(scores, key=scores.__getitem__)
    rows = [line.split() for line in text.split("\n")[:SAMPLE_ROWS] if line.strip()]
    spaced = len(rows) > 1 and len(rows[0]) > 2 and all(len(row) == len(rows[0]) for row in rows)
    return " " if spaced and sum(map(is_number, rows[-1])) >= 2 else ","


def _fit(text: str, delimiter: str) -> float:
    """How many rows this delimiter parts into the columns of a header."""
    rows = list(islice(_reader(text, delimiter), SAMPLE_ROWS))
    top = find_header(rows)
    if top is None or (width := len(rows[top])) < 2:
        return 0
    return sum(1 if len(row) == width else 0.5 for row in rows[top:] if len(row) > 1)


def _split(text: str, delimiter: str, source: str) -> tuple[list[list[str]], NDArray[np.int64]]:
    """The rows, and the line on which each starts."""
    count = text.count("\n") + (not text.endswith("\n"))
    with suppress(csv.Error):
        # Loose quoting does no harm while every row keeps to its own line.
        rows = list(_reader(text + "\n" * (not text.endswith("\n")), delimiter))
        if len(rows) == count and not (rows[-1] and rows[-1][-1].endswith("\n")):
            return rows, np.arange(1, count + 1)
    reader = _reader(text, delimiter, strict=True)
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
