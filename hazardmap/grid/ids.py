"""Find and sort things by the ids that users write."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from hazardmap.arrays import Indices

SEPARATOR = "; "
"""Between the ids where one cell of a result lists several."""

_DIGITS = re.compile(r"[0-9]+")
_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0*)?")


def id_order(ids: Iterable[str]) -> Indices:
    """The positions that sort ids as people would: T2 before T10."""
    keys = list(map(_sort_key, ids))
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def in_id_order(ids: Iterable[str]) -> list[str]:
    """Each id once, in that order."""
    return sorted(set(ids), key=_sort_key)


class IdIndex:
    """Positions by id. A spreadsheet's `7.0` finds `7` or `007`, unless that is ambiguous."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._exact = {str(name): position for position, name in enumerate(ids)}
        self._loose: dict[str, int | None] = {}
        for name, position in self._exact.items():
            key = loosely(name)
            self._loose[key] = None if key in self._loose else position

    def find(self, name: str) -> int | None:
        """The position of one id."""
        found = self._exact.get(name)
        return self._loose.get(loosely(name)) if found is None else found

    def split(self, cell: str) -> list[str]:
        """The ids that a cell lists. An id may itself hold commas and spaces."""
        if self.find(cell) is not None:
            return [cell]
        names = []
        for name in filter(None, (item.strip() for item in re.split(r"[;|]", cell))):
            names += self._split_further(name)
        return names

    def find_all(self, cells: Iterable[str]) -> tuple[frozenset[int], list[str]]:
        """The positions of all that the cells list, and the ids that are unknown."""
        found = {name: self.find(name) for cell in cells for name in self.split(cell)}
        known = frozenset(position for position in found.values() if position is not None)
        return known, sorted(name for name, position in found.items() if position is None)

    def _split_further(self, name: str) -> list[str]:
        if self.find(name) is None:
            for separator in (",", None):
                items = [item.strip() for item in name.strip("[]()").split(separator)]
                known = [self.find(item) is not None for item in items]
                if known and (any(known) if separator else all(known)):
                    return [item for item in items if item]
        return [name]


def loosely(name: str) -> str:
    """An id whatever its outer spaces, its extra zeros and the encoding of its accents."""
    name = name.strip()
    if not name.isascii():
        name = unicodedata.normalize("NFC", name).replace("\xa0", " ")
    number = _WHOLE_NUMBER.fullmatch(name) if len(name) < 40 else None
    return number[1] if number else name


def _sort_key(name: str) -> tuple[str, str]:
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), name), name
