"""The sections of a RAW file, put in the form in which powerio reads them rightly."""

import re
from collections.abc import Iterator

from hazardmap.errors import InputError

# The sections in their order, as powerio calls them, and how other programs label them.
_SECTIONS = {
    "SYSTEM-WIDE": "SYSTEM.WIDE",
    "BUS": "^BUS",
    "LOAD": "LOAD",
    "FIXED SHUNT": "FIXED",
    "GENERATOR": "^GEN|^MACHINE",
    "BRANCH": "^BRANCH|^NON.?TRANSFORMER|^LINE",
    "SYSTEM SWITCHING DEVICE": "SWITCHING",
    "TRANSFORMER": "^TRANSFORMER(?!.*CORR)",
    "AREA": "^AREA",
    "TWO-TERMINAL DC": "(TWO|2).TERM",
    "VSC DC LINE": "VSC|VOLTAGE.SOURCE",
    "IMPEDANCE CORRECTION": "CORRECTION",
    "MULTI-TERMINAL DC": "MULTI.?TERM",
    "MULTI-SECTION LINE": "MULTI.?SEC",
    "ZONE": "ZONE",
    "INTER-AREA TRANSFER": "INTER.?AREA",
    "OWNER": "OWNER",
    "FACTS DEVICE": "FACTS",
    "SWITCHED SHUNT": "SWITCHED",
    "GNE DEVICE": "GNE",
    "INDUCTION MACHINE": "INDUCTION",
    "SUBSTATION": "^SUBSTATION",
}
_END_OF_SECTION = re.compile(r"\s*0(?:[\s,]*(?:/|$)|[\s,]+(?=[A-Za-z]{3}))(.*)")
_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_APOSTROPHE = re.compile(r"(?<=[^\s,'])'(?=[^\s,/'])")
_FIELDS_TO_STATUS = 24


def with_labelled_sections(lines: list[str], version: int, source: str) -> Iterator[str]:
    """powerio knows a section by the comment before it, and silently skips one that has none."""
    later = ("SYSTEM-WIDE", "SYSTEM SWITCHING DEVICE", "SUBSTATION")
    order = [name for name in _SECTIONS if version >= 34 or name not in later]
    section = order[0]
    for at, line in enumerate(lines):
        if line.strip().upper() == "Q":
            yield "Q"
            return
        if section == "SUBSTATION":  # Its records have sections of their own.
            yield _with_paired_quotes(line, source)
        elif end := _END_OF_SECTION.fullmatch(line):
            ended, section = section, _next_section(end[1], section, order)
            if section == "SUBSTATION" and not any(map(_has_data, lines[at + 1 :])):
                section = ""
            yield f"0 / END OF {ended} DATA" + (f", BEGIN {section} DATA" if section else "")
        elif not line.lstrip().startswith("/"):
            if section == "SYSTEM-WIDE" and line.lstrip()[:1].isdigit():
                section = "BUS"
            record = _with_paired_quotes(line, source)
            yield _whole_branch(record, version) if section == "BRANCH" else record
    if section in order[: order.index("AREA")]:
        cause = f"The file ends in the middle of its {section.lower()} data"
        raise InputError(source, cause, "Copy or export it again")


def _with_paired_quotes(line: str, source: str) -> str:
    """After 'O'HARE', powerio takes the rest of a record for the name, and its fields for unset."""
    line = _APOSTROPHE.sub(" ", line)
    if "'" in _QUOTED.sub("", line).partition("/")[0]:
        cause = f"A quote is not closed in the record {line.strip()[:60]}"
        raise InputError(source, cause, "Take the apostrophe out of that name")
    return line


def _has_data(line: str) -> bool:
    return line.strip().upper() not in ("", "Q") and not _END_OF_SECTION.fullmatch(line)


def _next_section(comment: str, section: str, order: list[str]) -> str:
    ended, _, begun = re.sub("START OF", "BEGIN", comment.upper()).partition("BEGIN ")
    if named := _section_called(begun):
        return named
    section = _section_called(ended.partition("END OF ")[2]) or section
    following = order[order.index(section) + 1 :] if section in order else []
    return following[0] if following else ""


def _section_called(label: str) -> str | None:
    return next(
        (name for name, words in _SECTIONS.items() if re.search(words, label.strip())), None
    )


def _whole_branch(line: str, version: int) -> str:
    """Without the minus that marks the metered end, and with defaults left off put back."""
    line = re.sub(r"^(\s*\d+[\s,]+)-", r"\1", line)
    plain = _QUOTED.sub(lambda text: "'" * len(text[0]), line).partition("/")[0]
    fields = plain.split(",")
    if version >= 34 and 6 < len(fields) < _FIELDS_TO_STATUS and "'" in fields[6]:
        return line[: len(plain)] + "," * (_FIELDS_TO_STATUS - len(fields))
    return line


def records_of(section: str, labelled: list[str]) -> Iterator[list[str]]:
    """The fields of each line of one section, with names left empty."""
    within = False
    for line in labelled:
        if _END_OF_SECTION.fullmatch(line):
            within = f"BEGIN {section} DATA" in line
        elif within and (plain := _QUOTED.sub("''", line).partition("/")[0].strip()) not in (
            "",
            "Q",
        ):
            yield re.split(r"\s*,\s*|\s+", plain)
