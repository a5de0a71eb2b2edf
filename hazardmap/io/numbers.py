"""Numbers as people write them: with decimal commas, and with digits in groups."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hazardmap.arrays import Floats

MISSING = frozenset({"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "<null>", "none"})
"""What stands for an unknown value, in lower case."""
YES = frozenset({"1", "true", "t", "yes", "y", "ja", "oui", "si", "sí", "sim", "是"})
NO = frozenset({"0", "false", "f", "no", "n", "nein", "non", "não", "否"})
"""Not -1, which Access writes for yes and a classifier for no."""

_CURRENCY = re.compile(r"[A-Z]{0,2}\$|[€£¥￥₹₩₺₱]")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{2,3}})*[{groups}]\d{{3}}|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, groups in ((".", ", '’"), (",", ". '’"))
}
_UNGROUPED = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


class StoredNumber(str):
    """The text of a cell that is stored as a number, so that its dot is the decimal mark."""

    __slots__ = ()


@dataclass(frozen=True)
class NumberStyle:
    """What is known of a file's numbers, for a column that leaves the decimal mark open."""

    dot_is_decimal: bool = True
    """True where the format settles 1.234, as commas between the cells do."""
    marks: frozenset[str] = frozenset()
    """The decimal marks that other cells of the file show beyond doubt."""


@dataclass
class Numbers:
    """A column as numbers: NaN where a cell is missing, unreadable or ambiguous."""

    values: Floats
    unreadable: list[int] = field(default_factory=list)
    ambiguous: list[int] = field(default_factory=list)
    inferred: int | None = None
    """A row whose value rests on how other cells are written."""


def parse_numbers(cells: Sequence[str], style: NumberStyle, stored: Sequence[str] = ()) -> Numbers:
    """Read stripped cells. 1.234 and 1,234 are read only where other cells show the way.

    `stored` are the same cells as their reader gave them, of which some may be a `StoredNumber`.
    """
    if (values := plain_numbers(cells)) is not None and _is_settled(cells, style):
        return Numbers(values)
    cells = _without_currency(cells)
    result = Numbers(np.full(len(cells), np.nan))
    shown: set[str] = set()
    undecided = {}
    for row, cell in enumerate(cells):
        readings = _readings(cell)
        if len(set(readings.values())) > 1:
            if stored and isinstance(stored[row], StoredNumber):
                result.values[row] = readings["."]
            else:
                undecided[row] = readings
        elif readings:
            result.values[row] = next(iter(readings.values()))
            shown.update(readings if len(readings) == 1 else ())
        elif cell.lower() not in MISSING:
            result.unreadable.append(row)
    for row, readings in undecided.items():
        own = "." if "." in cells[row] else ","
        marks = shown or ({"."} if own == "." and style.dot_is_decimal else style.marks)
        if len(marks) != 1:
            result.ambiguous.append(row)
            continue
        (mark,) = marks
        result.values[row] = readings[mark]
        obvious = mark == own and (shown or (own == "." and style.dot_is_decimal))
        if not obvious and result.inferred is None:
            result.inferred = row
    return result


def plain_numbers(cells: Sequence[str]) -> Floats | None:
    """The usual column, quickly: every cell a number, with no groups and one decimal mark."""
    joined = "".join(cells)
    if "_" in joined or ("," in joined and "." in joined):
        return None
    dotted = (cell.replace(",", ".") for cell in cells) if "," in joined else cells
    try:
        values = np.fromiter(map(float, dotted), np.float64, len(cells))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_readings(cell))


def decimal_marks(cells: Iterable[str]) -> frozenset[str]:
    """The decimal marks of those cells that can be read in only one way."""
    readings = (_readings(cell.strip()) for cell in cells if "." in cell or "," in cell)
    return frozenset(mark for found in readings if len(found) == 1 for mark in found)


def _without_currency(cells: Sequence[str]) -> Sequence[str]:
    """Excel saves a cost as it shows it. Several currencies in one column stay unreadable."""
    signs = {sign for cell in cells for sign in _CURRENCY.findall(cell)}
    if len(signs) != 1:
        return cells
    (sign,) = signs
    # In the accounting format, '$ -' is 0 and not unknown: it stays unreadable.
    return [
        cell.removeprefix(sign).removesuffix(sign).strip() if re.search(r"\d", cell) else cell
        for cell in cells
    ]


def _is_settled(cells: Sequence[str], style: NumberStyle) -> bool:
    for cell in cells:
        if "." in cell and style.dot_is_decimal:
            return True
        if ("." in cell or "," in cell) and not _EITHER_WAY.fullmatch(cell):
            return True
    return not any("." in cell or "," in cell for cell in cells)


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that fits it."""
    if not cell.isascii():
        if any(unicodedata.category(character) == "No" for character in cell):
            return {}  # Normalising would turn 10² into 102.
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    values = {
        mark: float(cell.translate(_UNGROUPED[mark]))
        for mark, form in _FORMS.items()
        if form.fullmatch(cell)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}
