"""Which rows of a layer of lines are cables in the ground or under water."""

import re
import unicodedata

import numpy as np

from hazardmap.arrays import Flags
from hazardmap.io.numbers import NO, YES
from hazardmap.io.tables import Table
from hazardmap.io.where import matching_rows
from hazardmap.phrases import counted, listed
from hazardmap.runtime.notes import Notes

# All patterns meet text in lower case, without accents, and with spaces between its words.
_BURIED = re.compile(
    r"under ?(ground|water|sea)|buried|sub ?(marin|sea|terran|acuatic)|sou[st] ?(t?err|marin)"
    r"|enterr|soterr|interrat|sotterran|sottomarin|(erd|see|jord|sj[oø]|maa|meri) ?ka+[bp]el"
    r"|unterirdisch|ondergronds|podzem|podziem|yeralt|подзем|подвод|кабельн|地中|地下|海底|지중|해저"
)
# With any other word these may be a conductor or a street, so they must be all that a cell says.
_CABLE = re.compile(
    r"((minor|power|line|e?[hlm]v|hv[ad]c|[ad]c|xlpe|\d*kv|\d+) )*"
    r"(cables?|kabel\w*|kabl\w+|cavo|ugc?|u g|кл|tunnel|电缆|電纜|ケーブル)"
    r"( (line|route|section|circuit|primary|secondary|transmission|cable|[ad]c|\d*kv|\d+))*"
)
_OVERHEAD = re.compile(
    r"over ?(head|ground)|above ?ground|\baer(ial|ien|e[oa]|o\b)|freileit|oberirdisch|bovengronds"
    r"|luft ?(le[di]|linje|kabel)|napowietrz|nadzem|воздуш|架空|가공|\b(oh|ohl|o h|вл)\b"
)
_IN_PART = re.compile(r"\b(part(ly|ial\w*|iel\w*)|teil\w*|mix(ed|te|t[oa])|mist[oa]|hybrid|both)\b")
_NOT_THE_ROUTE = re.compile(r"\b(not?|non|nicht|poles?|towers?|foundations?|station|earthing)\b")
_KIND_COLUMN = re.compile(
    r"((line|asset|circuit|feature|ouvrage|leitungs|construction|install\w*|route) ?)?"
    r"(typ[eo]?|tipo|kind|class|category|art|soort)( ?(de |of )?(line|ligne|linea|linha|ouv\w*))?"
    r"|power|location|placement|position|construction|install\w*|laying|lage|verlegeart|bauweise"
    r"|pose|nature|tendido|oh ?ug|ug ?oh|тип|种类|类型|種別|区分"
)
_INITIALS = {"o": "overhead", "u": "underground"}
_MOST_KINDS = 40
_OWN_RULE = "Set `buried` of grid.lines to a condition, or to false, if that is wrong."

_BELOW, _PERHAPS_BELOW, _ABOVE = 1, 2, 4


def buried_rows(table: Table, rule: str | bool | None, notes: Notes) -> Flags:
    """The rows that meet the study's `rule`; without one, those that their own cells call buried.

    A row that is said to be both overhead and buried counts as overhead, which can fail.
    """
    if isinstance(rule, bool):
        return np.full(len(table), rule)
    if rule:
        return np.concatenate(
            [matching_rows(raw, rule, table.columns, notes) for raw in table.raws]
        )
    signs, telling = np.zeros(len(table), int), []
    for column in table.columns:
        cells = [cell for raw in table.raws for cell in raw.stripped(column)]
        if sign_of := _signs(column, set(cells), table.source, notes):
            signs |= [sign_of.get(cell, 0) for cell in cells]
            telling += [f"{column} = {cell}" for cell in sorted(sign_of) if sign_of[cell] < _ABOVE]
    if len(both := np.flatnonzero((signs & _BELOW > 0) & (signs & _ABOVE > 0))):
        notes.warn(
            f"{table.places(both)}: {counted(len(both), 'route')} said to be buried in part, "
            "taken as overhead all along. Split each where it goes underground."
        )
    buried = (signs > 0) & (signs < _ABOVE)
    if buried.any():
        notes.assume(f"{table.source}: routes with {listed(telling)} are buried. {_OWN_RULE}")
    return buried


def _signs(column: str, cells: set[str], source: str, notes: Notes) -> dict[str, int]:
    """What each cell of a column says, for those that say anything."""
    header = _words(column)
    is_kind = bool(_KIND_COLUMN.fullmatch(header))
    if len(cells) > _MOST_KINDS and not is_kind:
        return {}
    if flags := _flags(header, cells):
        return flags
    # U alone may be 'unknown', unless the header spells the two out.
    spelt = _INITIALS if re.fullmatch("oh ?ug|ug ?oh", header) else {}
    signs = {cell: sign for cell in cells if (sign := _sign(spelt.get(cell.lower(), _words(cell))))}
    if is_kind:
        return signs
    # Under any other header, only a column that sorts rows into the two kinds is believed.
    signs = {cell: sign for cell, sign in signs.items() if len(_words(cell).split()) <= 3}
    if _ABOVE in signs.values() and min(signs.values()) < _ABOVE and 2 * len(signs) >= len(cells):
        return signs
    if said := sorted(cell for cell, sign in signs.items() if sign == _BELOW):
        notes.warn(
            f"{source}: the column {column} holds {said[0]!r}, but such routes are taken as "
            f"overhead. {_OWN_RULE}"
        )
    return {}


def _flags(header: str, cells: set[str]) -> dict[str, int]:
    """For a column such as `underground`, `is_cable` or `overhead` that holds yes and no."""
    word = re.sub("^is ?", "", header)
    yes, no = ({cell for cell in cells if cell.lower() in words} for words in (YES, NO))
    # `cables` in OpenStreetMap counts conductors, and `underground km` is a length.
    if " " in word or word == "cables" or cells - yes - no - {""}:
        return {}
    if (sign := _sign(word)) == _ABOVE:
        return dict.fromkeys(yes, _ABOVE) | dict.fromkeys(no if yes else (), _PERHAPS_BELOW)
    return dict.fromkeys(yes, sign) if sign else {}


def _sign(words: str) -> int:
    if _NOT_THE_ROUTE.search(words):
        return 0
    below = _BELOW if _BURIED.search(words) else _PERHAPS_BELOW if _CABLE.fullmatch(words) else 0
    if _IN_PART.search(words) and (below or " " not in words):
        return _BELOW | _ABOVE
    return below | (_ABOVE if _OVERHEAD.search(words) else 0)


def _words(text: str) -> str:
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFC", plain)).strip()
