"""The value of plain MATLAB arithmetic on numbers and on parts of tables.

Only what is spelt out here is understood. No result is larger than the tables that it comes from.
"""

import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hazardmap.arrays import Floats, Indices
from hazardmap.errors import InputError
from hazardmap.limits import NESTING

CONTINUED = "\v"
"""Stands for `...` and its line break: white space that still counts as a line."""

# A quote straight after a value is a transpose, not the start of a string.
_NOT_CODE = re.compile(
    r"""%.*|\#.*|\.\.\..*\n?|'(?<![\w)\]}.']')(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
)
_BRACKET = re.compile(r"[][(){}]")
_BRACKET_OR_END = re.compile(r"[][(){};,\n]")
_CLOSING = {"[": "]", "(": ")", "{": "}"}
NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_TOKEN = re.compile(
    rf"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|{NAME}|\[[^][]*\]|\.[*/^]|\S", re.ASCII
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


@dataclass(frozen=True)
class Statement:
    text: str
    line: int
    strings: Sequence[str] = ()
    """What stood between the quotes, each pair of which is empty in `text`."""


def split_statements(text: str, source: str) -> Iterator[Statement]:
    """The statements of `text`, each with the line that it starts on."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace(CONTINUED, " ")
    strings: deque[str] = deque()
    code = _NOT_CODE.sub(partial(_blank, strings), _without_block_comments(text)) + "\n"
    start, line = 0, 1
    while start < len(code):
        end = _end_of_statement(code, start, f"{source}, line {line}")
        if statement := code[start:end].strip():
            count = min(statement.count('""'), len(strings))
            yield Statement(statement, line, [strings.popleft() for _ in range(count)])
        line += code.count("\n", start, end + 1) + code.count(CONTINUED, start, end)
        start = end + 1


class NotUnderstood(Exception):
    """Text that is more than plain arithmetic; the argument says why."""


def evaluate(text: str, values: Mapping[str, Floats]) -> Floats:
    """The value of an expression, as a matrix."""
    parser = _Parser(text, values)
    with np.errstate(all="ignore"):
        value = parser.sum()
    parser.expect("")
    return value


def number(text: str, values: Mapping[str, Floats]) -> float:
    """The value of an expression that must be one number."""
    return _scalar(evaluate(text, values))


def selection(text: str, table: Floats, values: Mapping[str, Floats]) -> tuple[Indices, Indices]:
    """The cells of `table` that `(rows, columns)` picks."""
    parser = _Parser(text, values)
    with np.errstate(all="ignore"):
        cells = parser.cells(table)
    parser.expect("")
    return cells


class _Parser:
    def __init__(self, text: str, values: Mapping[str, Floats]) -> None:
        self._tokens = ["", *reversed(_TOKEN.findall(text))]
        self._values = values
        self._depth = 0

    def expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise self._unexpected()
        self._take(token)

    def sum(self) -> Floats:
        self._depth += 1
        if self._depth > NESTING.most:
            raise NotUnderstood("it is nested too deeply")
        value = self._product()
        while sign := self._take("+", "-"):
            value = _combine(sign, value, self._product())
        self._depth -= 1
        return value

    def cells(self, table: Floats) -> tuple[Indices, Indices]:
        self.expect("(")
        rows = self._indices(table.shape[0])
        self.expect(",")
        columns = self._indices(table.shape[1])
        self.expect(")")
        return rows[:, None], columns[None, :]

    def _take(self, *tokens: str) -> str:
        return self._tokens.pop() if self._tokens[-1] and self._tokens[-1] in tokens else ""

    def _unexpected(self) -> NotUnderstood:
        token = self._tokens[-1][:40]
        return NotUnderstood(f"{token!r} is not understood there" if token else "it ends early")

    def _product(self) -> Floats:
        value = self._sign() * self._power()
        while sign := self._take("*", "/", ".*", "./"):
            value = _combine(sign, value, self._sign() * self._power())
        return value

    def _sign(self) -> float:
        factor = 1.0
        while sign := self._take("+", "-"):
            factor *= -1 if sign == "-" else 1
        return factor

    def _power(self) -> Floats:
        value = self._operand()
        while sign := self._take("^", ".^"):
            value = _combine(sign, value, self._sign() * self._operand())
        return value

    def _operand(self) -> Floats:
        token = self._tokens[-1]
        if token in self._values:
            value = self._values[self._take(token)]
            return value[self.cells(value)] if self._tokens[-1] == "(" else value
        if token == "(" or token in _FUNCTIONS:
            function = _FUNCTIONS.get(self._take(*_FUNCTIONS), np.positive)
            self.expect("(")
            value = self.sum()
            self.expect(")")
            return function(value)
        if token.startswith("[") and token.endswith("]"):
            items = self._take(token)[1:-1].replace(",", " ").split()
            return np.array([[number(item, self._values) for item in items]], float)
        if token in _CONSTANTS:
            return np.array([[_CONSTANTS[self._take(token)]]])
        if re.match(r"\.?[0-9]", token):
            return np.array([[float(self._take(token).lower().replace("d", "e"))]])
        raise self._unexpected()

    def _indices(self, size: int) -> Indices:
        if self._take(":"):
            return np.arange(size)
        first = self.sum()
        if self._take(":"):
            low, high = _positions(np.array([_scalar(first), _scalar(self.sum())]), size)
            return np.arange(low, high + 1)
        chosen = _positions(first.ravel(), size)
        if len(set(chosen.tolist())) < len(chosen):
            raise NotUnderstood("it names a row or a column twice")
        return chosen


def _blank(strings: deque[str], match: re.Match[str]) -> str:
    first = match[0][0]
    if first in "'\"":
        strings.append(match[0][1:-1].replace(first * 2, first))
    return CONTINUED if first == "." else "" if first in "%#" else '""'


def _without_block_comments(text: str) -> str:
    if "%{" not in text:
        return text
    kept, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        kept.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(kept)


def _end_of_statement(code: str, position: int, place: str) -> int:
    awaited: list[str] = []
    while found := (_BRACKET if awaited else _BRACKET_OR_END).search(code, position):
        sign, position = found[0], found.end()
        if sign in _CLOSING:
            awaited.append(_CLOSING[sign])
        elif sign in ";,\n":
            return found.start()
        elif not awaited or awaited.pop() != sign:
            break
    raise InputError(
        place,
        "The brackets of the statement that starts here do not match",
        "Close each table with ]; and check that the file is not cut short",
    )


def _positions(numbers: Floats, size: int) -> Indices:
    if not np.all((numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers))):
        raise NotUnderstood("it names a row or a column that the table does not have")
    return numbers.astype(np.intp) - 1


def _scalar(value: Floats) -> float:
    if value.size != 1:
        raise NotUnderstood("it has a table where one number belongs")
    return float(value.item())


def _combine(sign: str, left: Floats, right: Floats) -> Floats:
    one_left, one_right = left.size == 1, right.size == 1
    cell_by_cell = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
    if not cell_by_cell.get(sign, one_left or one_right or left.shape == right.shape):
        raise NotUnderstood(f"its {sign} does not work cell by cell")
    return _OPERATORS[sign[-1]](left, right)
