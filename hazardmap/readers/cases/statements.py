"""Split MATLAB text into statements, without its comments and the contents of its strings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from hazardmap.errors import InputError

CONTINUED = "\v"
"""Stands for `...` and its line break: white space that still counts as a line."""

# A quote straight after a value is a transpose, not the start of a string.
_NOT_CODE = re.compile(
    r"""%.*|\#.*|\.\.\..*\n?|'(?<![\w)\]}.']')(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
)
_BRACKET = re.compile(r"[][(){}]")
_BRACKET_OR_END = re.compile(r"[][(){};,\n]")
_CLOSING = {"[": "]", "(": ")", "{": "}"}


@dataclass(frozen=True)
class Statement:
    text: str
    line: int


def split_statements(text: str, source: str) -> Iterator[Statement]:
    """The statements of `text`, each with the line that it starts on."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace(CONTINUED, " ")
    code = _NOT_CODE.sub(_blank, _without_block_comments(text)) + "\n"
    start, line = 0, 1
    while start < len(code):
        end = _end_of_statement(code, start, f"{source}, line {line}")
        if statement := code[start:end].strip():
            yield Statement(statement, line)
        line += code.count("\n", start, end + 1) + code.count(CONTINUED, start, end)
        start = end + 1


def _blank(match: re.Match[str]) -> str:
    first = match[0][0]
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
