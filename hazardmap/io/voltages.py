"""Voltages as layers write them: in volts or kV, several to a cell, or as a code for unknown."""

import re
from collections.abc import Iterable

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
    known = (item for cell in cells for item in cell.split(";") if not is_unknown(item.strip()))
    values = map(float, re.findall(r"\d{1,9}(?:\.\d+)?", " ".join(known)))
    return frozenset(kv / 1000 if kv > _HIGHEST_KV else kv for kv in values if kv) or None
