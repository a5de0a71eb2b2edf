"""The voltages that a layer gives its assets."""

import re

from hazardmap.io.numbers import MISSING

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


def is_unknown(cell: str) -> bool:
    """Whether the cell is empty, or holds a code for an unknown voltage."""
    return cell.lower() in MISSING or bool(_UNKNOWN.fullmatch(cell))
