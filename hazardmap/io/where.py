"""The `where` of a data source: one SQL condition, which means the same on every format.

SQLite evaluates it, on a copy in memory of the columns that it names. GDAL's own filter
differs from driver to driver, and reaches neither our tables nor a DataFrame.
"""

import re
import sqlite3
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from fnmatch import translate
from functools import lru_cache

import numpy as np

from hazardmap.arrays import Flags, Indices
from hazardmap.errors import InputError
from hazardmap.io.numbers import is_number
from hazardmap.io.raw_table import Cells, RawTable
from hazardmap.io.voltages import is_unknown, is_voltage
from hazardmap.phrases import listed, nearest
from hazardmap.runtime.notes import Notes

_TOKEN = re.compile(
    r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`|\[[^\]]*\]"""
    r"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w)|\w+|<=|>=|<>|!=|==|\|\||--|/\*|\S"
)
_KEYWORDS = re.compile(
    "AND|OR|NOT|IN|IS|NULL|LIKE|GLOB|ESCAPE|BETWEEN|TRUE|FALSE|CASE|WHEN|THEN|ELSE|END|CAST|AS"
    "|COLLATE|NOCASE|INT|INTEGER|BIGINT|REAL|FLOAT|NUMERIC|TEXT|CHARACTER"
)
_NOT_A_CONDITION = {";", "--", "/*", "SELECT", "WITH", "VALUES"}
_LINKS = {"=", "==", "<>", "!=", "<", "<=", ">", ">=", "+", "-", "*", "/", "%"}
_LINKS_AHEAD = _LINKS | {"NOT", "IN", "IS", "BETWEEN", "("}
_ORDERING = {"<", "<=", ">", ">=", "BETWEEN"}
_DATE_LITERAL = re.compile(r"'\d{4}-\d\d-\d\d")
_SORTS_AS_A_DATE = re.compile(r"\d{4}(-\d\d(?!\d)|$)|\D*$")
_MOST_IN_A_CELL = 12
_REMEDY = "Write one condition, such as kv >= 220 AND \"owner name\" = 'North'"


def matching_rows(raw: RawTable, where: str, columns: Sequence[str], notes: Notes) -> Flags:
    """Which rows meet the condition. `columns` are those of the whole source."""
    tokens = _tokens(where, raw.source)
    slots: dict[tuple[str, str], str] = {}
    words = []
    for at, token in enumerate(tokens):
        if column := _column(tokens, at, columns, raw.source):
            token = slots.setdefault((column, _usage(tokens, at)), f"c{len(slots)}")
        words.append("* 1.0 /" if token == "/" else token)  # In SQLite 1 / 2 is 0.
    row, single = _one_value_a_row(raw, [column for column, use in slots if use == "number"])
    names_a_code = any(is_unknown(token) for token in tokens if re.match(r"-|\d", token))
    typed = {}
    for (column, use), slot in slots.items():
        own = single if use == "number" else _repeated(raw, row)
        if use == "number" and is_voltage(column) and not names_a_code:
            own = _without_codes(own, column, notes)
        typed[slot] = _values(own, column, use, notes)
    wanted = np.zeros(len(raw), dtype=bool)
    try:
        wanted[row[_select(" ".join(words), typed, len(row))]] = True
    except (sqlite3.Error, ValueError, OverflowError) as error:
        names = {slot: column for (column, _), slot in slots.items()}
        reason = re.sub(r"\bc\d+\b", lambda slot: names.get(slot[0], slot[0]), str(error))
        cause = f"The condition `where` = {where!r} cannot be used: {reason}"
        raise InputError(raw.source, cause, _REMEDY) from None
    return wanted


def named_columns(where: str) -> list[str]:
    """The names in a condition that stand for columns."""
    tokens = ["LIKE" if word.upper() == "ILIKE" else word for word in _TOKEN.findall(where)]
    names = (
        token[1:-1].replace('""', '"') if token[0] in '"`[' else token
        for at, token in enumerate(tokens)
        if token[0] in '"`[' or (token.isidentifier() and _is_name(tokens, at))
    )
    return list(dict.fromkeys(names))


def _tokens(where: str, source: str) -> list[str]:
    tokens = ["LIKE" if word.upper() == "ILIKE" else word for word in _TOKEN.findall(where)]
    depths = np.cumsum([0] + [(token == "(") - (token == ")") for token in tokens])
    if _NOT_A_CONDITION & {token.upper() for token in tokens}:
        raise InputError(source, f"`where` = {where!r} is more than a condition", _REMEDY)
    if depths.min() < 0 or depths[-1] or {"'", '"', "`", "["} & set(tokens):
        raise InputError(source, f"`where` = {where!r} leaves a bracket or quote open", _REMEDY)
    return tokens


def _column(tokens: list[str], at: int, columns: Sequence[str], source: str) -> str | None:
    """The column that a token names. SQLite itself would take an unknown "name" for text."""
    token = tokens[at]
    name = token[1:-1].replace('""', '"') if token[0] in '"`[' else token
    if name == token and not (token.isidentifier() and _is_name(tokens, at)):
        return None
    alike = [column for column in columns if column.casefold() == name.casefold()]
    if alike:
        return name if name in alike else alike[0]
    if name == token and _KEYWORDS.fullmatch(token.upper()):
        return None
    cause = f"`where` names {name!r}, but the columns are {listed(columns, 20) or 'none'}"
    hint = f"Did you mean {nearest(name, columns)!r}? " if columns else ""
    raise InputError(source, cause, f"{hint}Text goes in single quotes, a column in double ones")


def _is_name(tokens: list[str], at: int) -> bool:
    """A bare word names a column, unless it is a function or a keyword; `end > 3` has one."""
    before, word, after = (token.upper() for token in ["(", *tokens, ""][at : at + 3])
    if _KEYWORDS.fullmatch(word):
        return before in ("(", "AND", "OR", "NOT") and after in _LINKS
    return after != "("


def _usage(tokens: list[str], at: int) -> str:
    """Whether the column at `at` is set against a pattern, a date, a string, a number or else."""
    ahead = next((token for token in tokens[at + 1 :] if token.upper() not in _LINKS_AHEAD), "")
    behind = tokens[at - 2] if at >= 2 and tokens[at - 1] in _LINKS else ""
    if ahead.upper() in ("LIKE", "GLOB", "||"):
        return "pattern"
    after = tokens[at + 1].upper() if at + 1 < len(tokens) else ""
    if (
        after in _ORDERING
        and re.fullmatch(r"'[1-9]\d*'", ahead)
        and is_voltage(tokens[at].strip('"'))
    ):
        return "number"  # OpenStreetMap's voltages are text, in which '20000' > '110000'.
    if (after in _ORDERING and _DATE_LITERAL.match(ahead)) or (
        _DATE_LITERAL.match(behind) and tokens[at - 1] in _ORDERING
    ):
        return "date"
    if ahead.startswith("'") or behind.startswith("'"):
        return "string"
    numeric = (re.match(r"\.?\d|(?i:true|false)$", token) for token in (ahead, behind))
    return "number" if any(numeric) else "any"


def _one_value_a_row(raw: RawTable, columns: Sequence[str]) -> tuple[Indices, RawTable]:
    """A row whose cell lists numbers, as `380000;110000` does, is tried once with each of them."""
    row, single = np.arange(len(raw)), raw
    for column in columns:
        cells = single.stripped(column)
        items = {cell: _listed_numbers(cell, is_voltage(column)) for cell in set(cells)}
        if any(own != [cell] for cell, own in items.items()):
            again = np.repeat(np.arange(len(cells)), [len(items[cell]) for cell in cells])
            row, single = row[again], _repeated(single, again)
            values = [item for cell in cells for item in items[cell]]
            single = replace(single, columns=single.columns | {column: values})
    return row, single


def _listed_numbers(cell: str, are_voltages: bool) -> list[str]:
    """Voltages are also written as `220/110 kV`."""
    if not (are_voltages or ";" in cell or "|" in cell):
        return [cell]
    text = re.sub(r"(?i)\s*kv\b", "", cell).replace("/", ";") if are_voltages else cell
    numbers = [item for item in map(str.strip, re.split("[;|]", text)) if is_number(item)]
    return numbers if 0 < len(numbers) <= _MOST_IN_A_CELL else [cell]


def _repeated(raw: RawTable, row: Indices) -> RawTable:
    if len(row) == len(raw):
        return raw
    columns: dict[str, Cells] = {
        name: [cells[at] for at in row] if isinstance(cells, list) else cells[row]
        for name, cells in raw.columns.items()
    }
    return replace(raw, lines=raw.lines[row], columns=columns, wkb=None)


def _without_codes(raw: RawTable, column: str, notes: Notes) -> RawTable:
    """A code for an unknown voltage is neither above nor below any number."""
    cells = raw.stripped(column)
    codes = set(filter(is_unknown, set(cells))) - {""}
    if not (rows := [row for row, cell in enumerate(cells) if cell in codes]):
        return raw
    notes.warn(
        f"{raw.place(*rows)}: {cells[rows[0]]!r} in the column {column} means an unknown voltage. "
        "No comparison in `where` holds for such rows."
    )
    known = ["" if cell in codes else cell for cell in cells]
    return replace(raw, columns=raw.columns | {column: known})


def _values(raw: RawTable, column: str, usage: str, notes: Notes) -> tuple[str, Iterable[object]]:
    """The SQL type and the values of a column. An empty cell is NULL."""
    cells = raw.text(column)
    as_text = "TEXT", [cell or None for cell in cells]
    if usage == "pattern":
        return as_text
    if usage == "date":
        _require_sortable_dates(raw, column, cells)
        return "TEXT COLLATE dates", as_text[1]
    flags = {"true": 1, "false": 0, "": None}
    if usage != "string" and all(cell.lower() in flags for cell in cells):
        return "NUMERIC", [flags[cell.lower()] for cell in cells]
    numbers = raw.numbers(column)
    stored_as_text = isinstance(raw.columns.get(column), list)
    if usage != "number" and stored_as_text:
        padded = any(re.match(r"0\d", cell) for cell in cells)
        if padded or numbers.unreadable or numbers.ambiguous or np.isnan(numbers.values).all():
            return as_text
    raw.settle(column, numbers, notes)
    if rows := numbers.unreadable:
        notes.warn(
            f"{raw.place(*rows)}: `where` compares {column} with a number, but it holds text "
            f"such as {cells[rows[0]][:40]!r}. The comparison does not hold for such rows."
        )
    # Whole numbers go as text, which SQLite reads exactly even past a float's 15 digits.
    pairs = zip(cells, numbers.values.tolist(), strict=True)
    return "NUMERIC", [
        cell if cell.isascii() and cell.isdigit() else value for cell, value in pairs
    ]


def _require_sortable_dates(raw: RawTable, column: str, cells: list[str]) -> None:
    """As text, 25/04/2009 comes after 2015-06-01."""
    if rows := [row for row, cell in enumerate(cells) if not _SORTS_AS_A_DATE.match(cell)]:
        cause = f"`where` cannot compare {cells[rows[0]][:40]!r} in the column {column} with a date"
        raise InputError(raw.place(*rows), cause, "Write the file's dates as 2024-01-31")


def _compare_dates(first: str, second: str) -> int:
    """Some formats put a T before the time of day, and others a space."""
    first, second = first.replace("T", " "), second.replace("T", " ")
    return (first > second) - (first < second)


def _select(
    condition: str, typed: dict[str, tuple[str, Iterable[object]]], count: int
) -> list[int]:
    declared = "".join(f", {slot} {kind}" for slot, (kind, _) in typed.items())
    rows = zip(range(count), *(values for _, values in typed.values()), strict=True)
    allowed = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)
    with closing(sqlite3.connect(":memory:")) as database:
        database.create_collation("dates", _compare_dates)
        database.execute(f"CREATE TABLE layer (position INTEGER{declared})")
        database.executemany(f"INSERT INTO layer VALUES (?{', ?' * len(typed)})", rows)
        # SQLite's own know the case of ASCII letters only.
        database.create_function("like", 2, _like, deterministic=True)
        database.create_function("lower", 1, _on_text(str.lower), deterministic=True)
        database.create_function("upper", 1, _on_text(str.upper), deterministic=True)
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 1_000_000)
        database.set_authorizer(
            lambda action, *_: sqlite3.SQLITE_OK if action in allowed else sqlite3.SQLITE_DENY
        )
        return [
            row for (row,) in database.execute(f"SELECT position FROM layer WHERE ({condition})")
        ]


def _on_text(change: Callable[[str], str]) -> Callable[[object], str | None]:
    return lambda value: None if value is None else change(str(value))


def _like(pattern: object, value: object) -> bool | None:
    if pattern is None or value is None:
        return None
    return bool(_pattern(str(pattern)).match(str(value)))


@lru_cache(maxsize=64)
def _pattern(like: str) -> re.Pattern[str]:
    wildcards = str.maketrans({"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[": "[[]"})
    return re.compile(translate(like.translate(wildcards)), re.IGNORECASE)
