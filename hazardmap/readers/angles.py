"""Longitudes and latitudes as surveyors and forecasters write them."""

import math
import re

# \udcb0 and \udcba are the degree sign and its look-alike in a file of unknown Windows code page.
_SIGNS = str.maketrans(
    dict.fromkeys("°º˚度\udcb0\udcba", "°")
    | dict.fromkeys("′’‘´`分\udc92", "'")
    | dict.fromkeys("″”“秒\udc94", '"')
    | dict.fromkeys(",．", ".")
    | dict.fromkeys("−–－", "-")
)
_PART = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([-+]?) ?{_PART}"
    rf"(?:(?: ?[°D:] ?|[ -]){_PART}(?:(?: ?['M:] ?|[ -]){_PART} ?\"?| ?')?| ?°)? ?([NSEW]?)"
)
# In 27d42m36s the last letter is seconds; in 27d42m36S, south.
_SECONDS = re.compile(r"(m ?[\d.,]+ ?)s|(M ?[\d.,]+ ?)S")


def parse_degrees(cell: str, hemispheres: str) -> float | None:
    """Decimal degrees from 27,71, 27.7N or 0°30'00"S; `hemispheres` is 'NS' or 'EW'."""
    cell = _SECONDS.sub(r'\1\2"', cell)
    text = " ".join(cell.removeprefix("'").translate(_SIGNS).upper().split()).replace("''", '"')
    match = _ANGLE.fullmatch(text) if len(text) < 80 else None
    if match is None:
        return _scientific(text)
    before, sign, *written, after = match.groups()
    parts = [part for part in written if part]
    letter = before + after
    if len(letter) > 1 or letter not in hemispheres or (sign == "-" and letter in ("N", "E")):
        return None
    if any("." in part for part in parts[:-1]) or any(float(part) > 60 for part in parts[1:]):
        return None
    degrees = sum(float(part) / 60**order for order, part in enumerate(parts))
    return -degrees if sign == "-" or letter in ("S", "W") else degrees


def _scientific(text: str) -> float | None:
    if re.fullmatch(r"[-+]?\d+\.?\d*E[-+]?\d+", text) and math.isfinite(float(text)):
        return float(text)
    return None
