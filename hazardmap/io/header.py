"""Finding the table among the rows of a text file or a worksheet."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, compress, islice
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.io.numbers import NumberStyle, decimal_marks, is_number
from hazardmap.io.raw_table import Cells, RawTable, unguarded
from hazardmap.io.text import UNDECODED
from hazardmap.io.units import is_row_of_units
from hazardmap.phrases import counted, header_key
from hazardmap.runtime.notes import Notes

Rows = Sequence[list[str]]

SAMPLE_ROWS = 200
_USUAL_HEADER = re.compile(
    "id|name|kind|bus|line|date|time|year|cause|wkt|x|y|lon|lng|long|longitude|lat|latitude"
    "|easting|northing"
)
_TOTAL = re.compile("(grand total|totals?|sum|summe|gesamt|合计|合計|总计):?")


def find_header(rows: Rows) -> int | None:
    """The position of the header, below any titles and notes."""
    sample = list(islice(((at, row) for at, row in enumerate(rows) if _filled(row)), SAMPLE_ROWS))
    comments = {at for at, row in sample if _is_comment(row)}
    sample = [(at, row) for at, row in sample if at not in comments] or sample
    if not sample:
        return None
    at, first = sample[0]
    if at - 1 in comments and len(rows[at - 1]) == len(first) and is_number(first[-1].strip()):
        return at - 1  # NumPy writes the header as a comment.
    usual = Counter(_filled(row) for _, row in reversed(sample)).most_common(1)[0][0]
    below_words = False
    for at, row in sample:
        has_numbers = any(is_number(cell.strip()) for cell in row)
        if below_words and has_numbers:
            continue  # Data, which may hold such words as 'line' and 'Y'.
        below_words |= _filled(row) >= usual and not has_numbers
        keys = {header_key(cell) for cell in row}
        known = sum(bool(_USUAL_HEADER.fullmatch(key)) for key in keys)
        if known >= 2 and _filled(_with_upper_row(rows, at)) > usual / 2:
            return at
    # A header may leave its first column unnamed, as pandas and R do.
    wide = (
        at
        for at, row in sample
        if _filled(row) + (not row[0].strip()) >= usual and _filled(row) >= min(usual, 2)
    )
    return next(wide)


def build_raw_table(
    rows: Rows, lines: NDArray[np.int64], source: str, unit: str, dot_is_decimal: bool, notes: Notes
) -> RawTable:
    """The header and the rows below it. `lines` gives the place of each row in the file."""
    limits.FEATURES.enforce(len(rows), source, "Keep only the rows that you need")
    top = find_header(rows)
    if top is None:
        raise InputError(source, "It is empty", "Give a table with a header row")
    header, body = _with_upper_row(rows, top), rows[top + 1 :]
    if any(map(_filled, rows[:top])):
        notes.assume(f"{source}: {unit} {lines[top]} is the header; what is above it is skipped.")
    lines = lines[top + 1 :]
    wanted = [row != rows[top] and bool("".join(row).strip()) for row in body]
    units: dict[str, str] = {}
    for at, what in _not_data(body, wanted):
        wanted[at] = False
        if what == "units":
            units = dict(zip(map(_name, header), map(str.strip, body[at]), strict=False))
        notes.assume(f"{source}: {unit} {lines[at]} holds {what}, and is not a row of data.")
    body = list(compress(body, wanted))
    places = RawTable(source, unit, lines[np.array(wanted, dtype=bool)], {})
    if set(map(len, body)) - {len(header)}:
        body = _evened(body, len(header), places, notes)
    columns, repeated = _columns(header, body)
    marks = decimal_marks(islice(chain.from_iterable(body), 2_000))
    style = NumberStyle(dot_is_decimal, marks)
    return RawTable(source, unit, places.lines, columns, style, repeated, units=units)


def _with_upper_row(rows: Rows, at: int) -> list[str]:
    """In a header of two rows, Excel saves a cell that spans both in the upper one."""
    above = rows[at - 1] if at else []
    if len(above) != len(rows[at]) or _filled(above) < 2 or any(map(is_number, above)):
        return rows[at]
    return [own if own.strip() else upper for own, upper in zip(rows[at], above, strict=True)]


def _filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def _is_comment(row: list[str]) -> bool:
    """But '#' alone heads a column of row numbers, and '#12' may be an id."""
    return row[0].startswith(("# ", "##", "//")) and not any(map(is_number, row[1:]))


def _not_data(body: Rows, wanted: list[bool]) -> Iterator[tuple[int, str]]:
    """A row of units below the header, and one of totals at the foot."""
    filled = list(compress(range(len(body)), wanted))
    if len(filled) < 2:
        return
    if is_row_of_units(body[filled[0]], body[filled[1]]):
        yield filled[0], "units"
    last = [cell.strip().lower() for cell in body[filled[-1]]]
    words = [cell for cell in last if cell and not is_number(cell)]
    if len(words) == 1 and _TOTAL.fullmatch(words[0]) and not any(last[: last.index(words[0])]):
        yield filled[-1], "totals"


def _evened(body: list[list[str]], width: int, places: RawTable, notes: Notes) -> list[list[str]]:
    if long := [at for at, row in enumerate(body) if _filled(row[width:])]:
        cause = f"A row has {counted(len(body[long[0]]), 'cell')}, but the header has only {width}"
        remedy = "Put quotes round any text or number that holds the delimiter, or add the header"
        raise InputError(places.place(*long), cause, remedy)
    if short := [at for at, row in enumerate(body) if len(row) < width]:
        limits.TEXT_BYTES.enforce(8 * width * len(short), places.source, "Remove unused columns")
        notes.warn(
            f"{places.place(*short)}: fewer cells than the header has. "
            "Those at the end are taken as empty."
        )
    return [row + [""] * (width - len(row)) for row in body]


def _name(written: str) -> str:
    name = unguarded(" ".join(written.strip().splitlines())).removeprefix("# ")
    return UNDECODED.sub("\ufffd", name)


def _columns(header: list[str], body: Rows) -> tuple[dict[str, Cells], frozenset[str]]:
    columns: dict[str, Cells] = {}
    repeated = set()
    for position, written in enumerate(header):
        cells = list(map(itemgetter(position), body))
        name = _name(written)
        if name or any(cells):
            name = name or f"column {position + 1}"
            if columns.setdefault(name, cells) != cells:
                repeated.add(name)
    return columns, frozenset(repeated)
