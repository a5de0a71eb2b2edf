"""Read a TOML file as editors on any system save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hazardmap import limits
from hazardmap.addresses import without_passwords
from hazardmap.errors import InputError
from hazardmap.io.text import read_text

_FLATTEN = "Write the tables and lists as `hazardmap init` shows them"


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables."""
    if not path.is_file():
        cause = "This is a folder, not a study file" if path.is_dir() else "There is no such file"
        raise InputError(path, cause, "Name a study file; `hazardmap init DIR` writes one")
    limits.STUDY_BYTES.enforce(path.stat().st_size, path, "Name the study's .toml file")
    return parse_toml(read_text(path), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """The tables in `text`, which came from `path`."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # The parser's time grows with the square of a dotted key's length.
    dotted = re.finditer(r"^[ \t\[]*+((?:[\w\"' -]++\.)++)", text, re.MULTILINE)
    limits.NESTING.enforce(max((key[1].count(".") for key in dotted), default=0), path, _FLATTEN)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(path, "Lists or tables are nested too deeply", _FLATTEN) from None
    except ValueError as error:
        raise _syntax_error(path, text, str(error)) from None
    limits.NESTING.enforce(_depth(tables), path, _FLATTEN)
    return tables


def _syntax_error(path: Path, text: str, message: str) -> InputError:
    place = re.search(r" \(at line (\d+), column \d+\)", message)
    lines = text.split("\n")
    number = min(int(place[1]), len(lines)) if place else len(text.rstrip().split("\n"))
    line = without_passwords(lines[number - 1].strip())
    if re.search(r'"[^"]*\\', line):
        remedy = r"A backslash between double quotes starts an escape: use single quotes, 'D:\dem'"
    elif re.search("[“”‘’]", line):
        remedy = "Replace the curly quotes with straight ones"
    elif "\xa0" in lines[number - 1]:
        remedy = "It holds a non-breaking space, as text copied from a page may: type it anew"
    elif re.search(r"=\s*\d+,\d", line):
        remedy = "Write numbers with a decimal point, and with no commas"
    else:
        remedy = 'Write `key = value`, each key once, with text in "quotes"'
    cause = f"This is not TOML ({message.partition(' (at ')[0][:100]}): {line[:100]}"
    return InputError(f"{path}, line {number}", cause, remedy)


def _depth(value: object) -> int:
    depth, level = 0, [value]
    while level := [item for item in level if isinstance(item, dict | list)]:
        depth += 1
        level = [inner for item in level for inner in _members(item)]
    return depth


def _members(container: Any) -> Any:
    return container.values() if isinstance(container, dict) else container
