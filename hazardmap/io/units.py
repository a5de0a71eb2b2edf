"""The unit that a table states for a column, in a row of units or in the header."""

import re

# Each unit's kind, and its size in the first unit of that kind.
_SIZES = {
    name: (kind, size)
    for kind, sizes in {
        "length": {
            "m meter meters metre metres": 1,
            "km": 1000,
            "cm": 0.01,
            "mm": 0.001,
            "inch inches": 0.0254,
            "ft feet foot": 0.3048,
            "usft ftus": 1200 / 3937,
            "mi mile miles": 1609.344,
            "nmi nmile": 1852,
        },
        "speed": {
            "m/s m/sec mps": 1,
            "km/h km/hr kmh kmph kph": 1 / 3.6,
            "mph mi/h": 0.44704,
            "kn kt kts knot knots": 1852 / 3600,
        },
        "power": {"mw": 1, "kw": 0.001, "w": 1e-6, "gw": 1000},
        "voltage": {"kv": 1, "v volt volts": 0.001},
        "share": {"fraction": 1, "% percent": 0.01},
    }.items()
    for names, size in sizes.items()
    for name in names.split()
}
_OTHERS = re.compile(
    r"deg(rees?)?([ _]?\w+)?|dd|[°º\udcb0]\w?|mb|mbar|hpa|mva|mvar|[kmg]wh|h|hours?|min|years?"
    r"|k?m[2²]|ha|utc|yyyy[-/.\w :]*|dd[-/.]mm[-/.\w :]*|p\.?u\.?"
)
_INCHES = re.compile(r"[(\[]in\.?[)\]]$|(?<![a-z])ice.*[ _]in$")
"""Elsewhere 'in' is more often a word, as in flow_in."""
_NO_UNIT = {"", "-", "–", "text", "none", "n/a", "unit", "units", "#"}


def is_row_of_units(cells: list[str], below: list[str]) -> bool:
    """Whether a row gives the units of the numbers in the next."""
    units = [cell.strip(" []()").lower() for cell in cells]
    known = [at for at, unit in enumerate(units) if unit in _SIZES or _OTHERS.fullmatch(unit)]
    others = {unit for at, unit in enumerate(units) if at not in known}
    if not known:
        return others <= {"", "-"}
    # A column of units, as in 'kind,value,unit', has no numbers.
    if not any(re.search(r"\d", cell) for at in known for cell in below[at : at + 1]):
        return False
    # One letter is as likely a name or a class.
    clear = sum(len(cells[at].strip()) > 1 for at in known)
    if others <= _NO_UNIT:
        return clear > 0 or len(known) > 1
    return clear > 1 and not any(re.match(r"[-+]?\.?\d", unit) for unit in others)


def stated_unit(cell: str, header: str) -> str:
    """The unit in a row of units, else 'km' of 'Easting (km)' or 'x_km'; '' if we know neither."""
    last = re.search(r"[ _(\[]([^ _(\[)\]]+)[)\]]?$", header.lower())
    in_header = "inches" if _INCHES.search(header.lower()) else last[1] if last else ""
    in_row = re.sub(r"^in\.?$", "inches", cell.strip(" []()").lower())
    return next((unit for unit in (in_row, in_header) if unit in _SIZES), "")


def conversion(unit: str, wanted: str) -> float | None:
    """The factor from one unit to another; None unless both are known, and of one kind."""
    kind, size = _SIZES.get(unit, ("", 0))
    wanted_kind, wanted_size = _SIZES.get(wanted, (None, 0))
    return size / wanted_size if kind == wanted_kind else None
