"""The tables of a MATPOWER `.m` file, with the unit conversions that follow them.

Nothing is executed: plain arithmetic is worked out here, and code that cannot change the case, such
as code that saves or prints it, is passed over. Anything else is refused.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate

import numpy as np

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.io.cases.matlab import (
    CONTINUED,
    NAME,
    NotUnderstood,
    Statement,
    evaluate,
    number,
    selection,
    split_statements,
)
from hazardmap.io.cases.matpower import FIELDS, Matrix
from hazardmap.runtime.notes import Notes

# What MATPOWER's idx_ functions return, in their order, which is not always that of the columns.
_INDEX_FUNCTIONS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
}
_FUNCTION = re.compile(r"function\b\s*(?:(\w+)\s*=|\[\s*(\w+)\s*\]|(\[))?")
_INDEX_NAMES = re.compile(rf"\[([\w\s,~]*)\]\s*=\s*({'|'.join(_INDEX_FUNCTIONS)})(?:\(\))?")
_ASSIGNMENT = re.compile(rf"({NAME})\s*+([({{][^=]*+)?=(?!=)\s*+(.*)", re.DOTALL)
_BLOCK = re.compile(r"(if|for|parfor|while|switch|try)\b")
_ENDS = ("end", "endif", "endfunction", "endfor", "endwhile", "endswitch", "end_try_catch")
_SEVERAL_RESULTS = re.compile(r"\[([^][]*+)\]\s*+=(?!=).*", re.DOTALL)
_TARGET = re.compile(r"(?<![\w.])([\w.]++|\[[^][]*+\])\s*+[-+*/]?=(?!=)")
# A function gets copies of its arguments. Only these, and other scripts, reach the variables.
_REACHES_VARIABLES = re.compile(r"\b(eval|evalc|evalin|assignin|feval|load|run|source)\b")
_CALL = re.compile(rf"{NAME}\s*+\(\s*+[^\s)].*\)", re.DOTALL)
_COMMAND = re.compile(
    r"(addpath|cd|clc|clear|clearvars|close|diary|disp|drawnow|figure|format|grid|hold|more|pause"
    r"|save|tic|toc|warning|who|whos)\b(?!\s*+=)"
)
_WITHIN_BLOCK = re.compile(r"(else|elseif|case|otherwise|catch|break|continue)\b")


def read_m_file(text: str, source: str, notes: Notes) -> dict[str, Matrix]:
    """The fields of the case in `text` that a power flow needs."""
    script = _Script(source)
    statements = split_statements(text, source)
    for statement in statements:
        try:
            if not script.follow(statement, statements):
                break
        except NotUnderstood as reason:
            shown = " ".join(statement.text[:200].split())[:70]
            raise InputError(
                f"{source}, line {statement.line}",
                f"The statement {shown!r} cannot be applied, as {reason}",
                "Only tables and plain arithmetic are read. Load the case in MATPOWER and "
                "write it out with savecase",
            ) from None
    if script.applied:
        notes.describe(source, lines_that_change_the_tables=", ".join(map(str, script.applied)))
    return script.fields()


class _Script:
    def __init__(self, source: str) -> None:
        self.applied: list[int] = []
        self._source = source
        self._prefix = "mpc."
        self._in_function = self._may_have_ended = False
        self._bus_names: Sequence[str] = ()
        self._unknown: set[str] = set()
        self._values: dict[str, Floats] = {}
        self._lines: dict[str, list[int]] = {}

    def fields(self) -> dict[str, Matrix]:
        return {
            field: Matrix(
                self._values[name],
                self._source,
                field,
                self._lines.get(name),
                self._bus_names if field == "bus" else (),
            )
            for field in FIELDS
            if (name := self._prefix + field) in self._values
        }

    def follow(self, statement: Statement, rest: Iterator[Statement]) -> bool:
        """Take in one statement; False where the case ends."""
        text = statement.text
        if found := _FUNCTION.match(text):
            return self._open_function(found)
        if found := _INDEX_NAMES.fullmatch(text):
            self._name_columns(found[1], _INDEX_FUNCTIONS[found[2]][1])
        elif text == "define_constants":
            for names, columns in _INDEX_FUNCTIONS.values():
                self._name_columns(names, columns)
        elif (condition := self._condition(text)) is not None:
            if not condition:
                _skip_block(rest)
        elif _BLOCK.match(text):
            self._pass_over([statement, *_rest_of_block(rest)])
        elif (found := _ASSIGNMENT.fullmatch(text)) and not _is_call(text):
            self._assign_or_forget(found, statement)
        elif re.match(r"else(if)?\b", text):
            raise NotUnderstood("it has an else")
        elif text not in (*_ENDS, "return"):
            self._pass_over([statement])
        return text != "return"

    def _condition(self, text: str) -> bool | None:
        """That of an `if`, where arithmetic settles it."""
        with suppress(NotUnderstood):
            return number(text[2:], self._values) != 0 if re.match(r"if\b", text) else None
        return None

    def _is_of_case(self, name: str) -> bool:
        return f"{name}." == self._prefix or name in [self._prefix + field for field in FIELDS]

    def _pass_over(self, statements: Iterable[Statement]) -> None:
        """Code that is not worked out. The variables that it sets are unknown from here on."""
        for statement in statements:
            text = re.sub(r"^(?:(?:par)?for|else|try|otherwise)\b[\s(]*", "", statement.text)
            if _REACHES_VARIABLES.search(text):
                raise NotUnderstood("it runs other code")
            if _BLOCK.match(statement.text) or _WITHIN_BLOCK.match(statement.text):
                # A body needs no comma before it: `for k = 1:3 x(k) = 0`.
                self._forget(_assigned_names(statement.text))
                self._may_have_ended |= text.endswith("return")
            if _is_call(text):
                continue
            if found := _ASSIGNMENT.fullmatch(text) or _SEVERAL_RESULTS.fullmatch(text):
                self._forget(re.findall(NAME, found[1]))
            elif text == "return":
                self._may_have_ended = True
            elif not self._only_shows(text):
                raise NotUnderstood("it is no assignment, and may change the case")

    def _only_shows(self, text: str) -> bool:
        is_known = text in self._values or text in self._unknown or self._is_of_case(text)
        is_word = any(words.match(text) for words in (_BLOCK, _WITHIN_BLOCK, _COMMAND))
        return is_known or is_word or text in (*_ENDS, "")

    def _forget(self, names: list[str]) -> None:
        for name in names:
            if self._is_of_case(name):
                raise NotUnderstood("it changes the case by more than plain arithmetic")
            self._values.pop(name, None)
            self._unknown.add(name)

    def _assign_or_forget(self, found: re.Match[str], statement: Statement) -> None:
        name = found[1]
        if self._may_have_ended and self._is_of_case(name):
            raise NotUnderstood("the file may have returned before it")
        if name == f"{self._prefix}bus_name" and not found[2]:
            self._bus_names = statement.strings
        try:
            self._assign(name, found[2], found[3], statement)
        except (NotUnderstood, InputError):
            if self._is_of_case(name):
                raise
            self._pass_over([statement])

    def _open_function(self, header: re.Match[str]) -> bool:
        if self._in_function:
            return False
        self._in_function = True
        # Version 1 of the format returns its tables one by one, not in a struct.
        self._prefix = "" if header[3] else f"{header[1] or header[2] or 'mpc'}."
        return True

    def _name_columns(self, names: str, columns: list[int]) -> None:
        for name, column in zip(names.replace(",", " ").split(), columns, strict=False):
            self._values[name] = np.array([[float(column)]])

    def _assign(self, name: str, cells: str | None, text: str, statement: Statement) -> None:
        field = name.removeprefix(self._prefix)
        if f"{name}." == self._prefix:
            if self.fields() or not re.fullmatch(r"struct(\(\))?|\[\]", text):
                raise NotUnderstood("it replaces the whole case")
        elif "." in name and field not in FIELDS:
            return
        elif cells:
            self._assign_cells(name, cells, evaluate(text, self._values))
            self.applied.append(statement.line)
        elif text.startswith("[") and text.find("]") == len(text) - 1:
            line = statement.line + statement.text.count(CONTINUED, 0, -len(text))
            self._values[name], self._lines[name] = self._table(text[1:-1], line)
        elif (text == '""' or text.startswith("{")) and field not in FIELDS:
            self._values.pop(name, None)
        else:
            self._values[name] = evaluate(text, self._values)
            self._lines.pop(name, None)

    def _assign_cells(self, name: str, cells: str, value: Floats) -> None:
        if name not in self._values:
            raise NotUnderstood(f"{name} has no value yet")
        table = self._values[name].copy()
        chosen = selection(cells, table, self._values)
        if value.size != 1 and value.shape != table[chosen].shape:
            raise NotUnderstood("its two sides differ in size")
        table[chosen] = value
        self._values[name] = table

    def _table(self, body: str, line: int) -> tuple[Floats, list[int]]:
        rows, lines = [], []
        for text in body.replace(",", " ").split("\n"):
            for row in text.split(";"):
                if row and not row.isspace():
                    rows.append(row)
                    lines.append(line)
                line += row.count(CONTINUED)
            line += 1
        if not rows:
            return np.empty((0, 0)), lines
        with suppress(ValueError):
            return np.loadtxt(rows, comments=None, ndmin=2), lines
        width = len(rows[0].split())
        return np.array([self._row(*row, width) for row in zip(rows, lines, strict=True)]), lines

    def _row(self, text: str, line: int, width: int) -> list[float]:
        place, cells = f"{self._source}, line {line}", []
        for item in text.split():
            try:
                cells.append(number(item, self._values))
            except NotUnderstood:
                remedy = "Write a number, or arithmetic without spaces such as 50/3"
                raise InputError(place, f"{item[:40]!r} is not a number", remedy) from None
        if len(cells) != width:
            raise InputError(
                place,
                f"This row has {len(cells)} values, and the table's first has {width}",
                "Give every row the same columns, with a point as the decimal sign",
            )
        return cells


def _is_call(text: str) -> bool:
    """Whether this is a function with arguments, and nothing more."""
    depths = list(accumulate((sign == "(") - (sign == ")") for sign in text if sign in "()"))
    return bool(_CALL.fullmatch(text)) and all(depths[:-1])


def _assigned_names(text: str) -> list[str]:
    """All that stand before an = outside parentheses."""
    depths = accumulate((sign in "({") - (sign in ")}") for sign in text)
    outer = "".join(s for s, depth in zip(text, depths, strict=True) if not depth and s not in ")}")
    return re.findall(NAME, " ".join(_TARGET.findall(outer)))


def _skip_block(statements: Iterator[Statement]) -> None:
    depth = 1
    for statement in _rest_of_block(statements):
        if depth == 1 and re.match(r"else(if)?\b", statement.text):
            raise NotUnderstood("it has an else")
        depth += _deeper(statement)


def _rest_of_block(statements: Iterator[Statement]) -> Iterator[Statement]:
    depth = 1
    for statement in statements:
        depth += _deeper(statement)
        if depth == 0:
            return
        yield statement
    raise NotUnderstood("it has no end")


def _deeper(statement: Statement) -> int:
    return bool(_BLOCK.match(statement.text)) - (statement.text in _ENDS)
