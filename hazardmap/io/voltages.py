"""Voltages as layers write them: in volts or kV, several to a cell, or as a code for unknown."""

import re
from collections.abc import Iterable, Sequence

from hazardmap.io.numbers import MISSING
from hazardmap.phrases import header_key

VOLTAGE_COLUMNS = (
    *("voltage", "voltage_kv", "kv", "voltage (kv)", "nominal_voltage", "operating_voltage"),
    *("kv_nom", "v_nom", "base_kv", "capacity_kv", "spannung", "voltaje", "tension_kv"),
)

# HIFLD writes -999999 and NOT AVAILABLE; others 0, -1, or nothing but nines.
_UNKNOWN = re.compile(
    r"-\s*\d[\d.,]*|0+(?:[.,]0*)?|9{3,}8?(?:[.,][09]*)?|not (?:available|known|applicable)"
    r"|unk(?:nown)?|undetermined|no ?data|tbd|\?+",
    re.IGNORECASE,
)
_HIGHEST_KV = 1200


def is_voltage(column: str) -> bool:
    """Whether this is the header of a column of voltages."""
    return header_key(column) in map(header_key, VOLTAGE_COLUMNS)


def is_unknown(cell: str) -> bool:
    """Whether the cell is empty, or holds a code for an unknown voltage."""
    return cell.lower() in MISSING or bool(_UNKNOWN.fullmatch(cell))


def kilovolts(cells: Iterable[str]) -> frozenset[float] | None:
    """All the levels in these cells; None if unknown. OpenStreetMap gives volts, others kV."""
    levels = []
    for cell in cells:
        known = " ".join(item for item in cell.split(";") if not is_unknown(item.strip()))
        levels += in_kilovolts(list(map(float, re.findall(r"\d{1,9}(?:\.\d+)?", known))))
    return frozenset(filter(None, levels)) or None


def in_kilovolts(levels: Sequence[float]) -> list[float]:
    """The levels of one cell share a unit, so the 415 of 33000;415 is in volts."""
    per_kv = 1000 if max(levels, default=0) > _HIGHEST_KV else 1
    return [level / per_kv for level in levels]
