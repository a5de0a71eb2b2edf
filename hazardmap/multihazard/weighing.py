"""The weights that a study's inputs allow, and the one that it uses."""

import math
from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.multihazard import equations
from hazardmap.multihazard.settings import Settings
from hazardmap.runtime.notes import Notes

_JUDGEMENTS, _YEARS = "`judgements`", "two or more years of every hazard in `history` or `log`"
# In the order in which one is chosen where the study names none.
_NEEDS = {
    "ahp-entropy": f"{_JUDGEMENTS}, and {_YEARS}",
    "improved-ahp": "`criteria`",
    "ahp": _JUDGEMENTS,
    "entropy": f"{_YEARS}, with rates that change",
    "pca": f"{_YEARS}, with rates that change",
}
# 0.13 for 1/8 is the worst of the usual roundings.
_ROUNDING = 0.045
_INCONSISTENT = 0.1


@dataclass(frozen=True)
class Weighing:
    method: str
    by_method: dict[str, Floats]
    details: dict[str, object]
    """Figures on the way to the weights, for the summary."""


def weigh(settings: Settings, rates: Floats | None, notes: Notes) -> Weighing:
    """Weigh the hazards in every way that the inputs allow."""
    names = list(settings.hazards)
    found, details = _all_weights(settings, rates)
    if len(names) == 1:
        found = {settings.weights or "ahp": np.ones(1)}
    fullest = next((one for one in _NEEDS if one in found), "ahp")
    method: str = settings.weights or fullest
    if method not in found:
        other = f", or choose {' or '.join(map(repr, found))}" if found else ""
        cause = f"Weighing by {method!r} needs {_NEEDS[method]}"
        raise InputError(settings.source("weights"), cause, f"Give that{other}")
    if settings.weights is None and len(names) > 1:
        notes.assume(f"The hazards are weighed by {method!r}, since `weights` is not set.")
    for at in np.flatnonzero(found[method] == 0).tolist():
        name, given = names[at], settings.hazards[names[at]].probability
        can_strike = given if given is not None else rates is not None and rates[:, at].any()
        # A study that chose these weights knows what they do.
        (notes.alarm if can_strike and settings.weights is None else notes.warn)(
            f"The rate of {name} never changes, so {method!r} gives it no weight and its risk is "
            "left out. Use 'ahp' or 'ahp-entropy' to count it."
        )
    return Weighing(method, {one: found[one] for one in _NEEDS if one in found}, details)


def _all_weights(
    settings: Settings, rates: Floats | None
) -> tuple[dict[str, Floats], dict[str, object]]:
    names, criteria = list(settings.hazards), settings.criteria.values()
    found: dict[str, Floats] = {}
    details: dict[str, object] = {}
    if settings.judgements is not None:
        matrix = _matrix(settings.judgements, names, settings.source("judgements"))
        found["ahp"], details["eigenvalue"], ratio = equations.ahp(matrix)
        details["consistency_ratio"] = ratio
        if ratio >= _INCONSISTENT:
            raise _inconsistent(matrix, found["ahp"], ratio, names, settings.source("judgements"))
    if criteria:
        importance = np.array([criterion.importance for criterion in criteria])
        orders = np.array([[criterion.hazards[name] for name in names] for criterion in criteria])
        found["improved-ahp"] = equations.improved_ahp(importance, orders)
        own = equations.from_order(importance).tolist()
        details["criteria"] = dict(zip(settings.criteria, own, strict=True))
    if rates is not None and len(rates) > 1 and not np.isnan(rates).any():
        entropies = equations.entropies(rates)
        details["entropies"] = dict(zip(names, entropies.tolist(), strict=True))
        if equations.varying(rates).any():
            found |= {"entropy": equations.entropy(entropies), "pca": equations.pca(rates)}
        if "ahp" in found:
            found["ahp-entropy"] = equations.scaled(equations.ahp_entropy(found["ahp"], entropies))
    return found, details


def _matrix(rows: list[list[float | str]], names: list[str], source: str) -> Floats:
    size, remedy = len(names), f"Give a row and a column for each of {', '.join(names)}"
    if size > len(equations.RANDOM_INDEX):
        cause = f"The AHP's consistency is defined for up to {len(equations.RANDOM_INDEX)} hazards"
        raise InputError(source, cause, "Use `criteria` in place of `judgements`")
    if len(rows) != size:
        raise InputError(source, f"There are {len(rows)} rows for {size} hazards", remedy)
    for number, row in enumerate(rows):
        if len(row) != size:
            cause = f"Row {number + 1} ({names[number]}) has {len(row)} entries for {size} hazards"
            raise InputError(source, cause, remedy)
    matrix = np.array([[_number(entry) for entry in row] for row in rows])
    for i, j in np.argwhere(~((matrix >= (1 - _ROUNDING) / 9) & (matrix <= 9))):
        cause = f"{_entry(names, i, j)} is {rows[i][j]!r}"
        raise InputError(source, cause, 'Give a number from 1 to 9, or a fraction such as "1/3"')
    for i, j in np.argwhere(np.abs(matrix * matrix.T - 1) > _ROUNDING):
        if i == j:
            raise InputError(source, f"{_entry(names, i, j)} is {rows[i][j]}", "Make it 1")
        cause = (
            f"{_entry(names, i, j)} is {rows[i][j]}, but row {j + 1}, column {i + 1} is "
            f"{rows[j][i]}: the matrix is not reciprocal"
        )
        raise InputError(source, cause, "Make one the inverse of the other")
    # Of each pair the larger is exact, and the other may be rounded.
    return np.where(matrix > matrix.T, matrix, np.where(matrix < matrix.T, 1 / matrix.T, 1))


def _number(entry: float | str) -> float:
    above, slash, below = str(entry).partition("/")
    try:
        return float(above) / (float(below) if slash else 1)
    except (ValueError, ZeroDivisionError):
        return math.nan


def _inconsistent(
    matrix: Floats, by_ahp: Floats, ratio: float, names: list[str], source: str
) -> InputError:
    implied = by_ahp[:, None] / by_ahp
    i, j = np.unravel_index(np.triu(np.abs(np.log(matrix / implied))).argmax(), matrix.shape)
    cause = (
        f"The judgements are inconsistent: CR is {ratio:.3f}, and must be under {_INCONSISTENT}. "
        f"{_entry(names, int(i), int(j))} fits worst: it is {matrix[i, j]:.3g}, where the whole "
        f"matrix suggests {implied[i, j]:.3g}"
    )
    return InputError(source, cause, "Reconsider that judgement")


def _entry(names: list[str], row: int, column: int) -> str:
    return f"Row {row + 1}, column {column + 1} ({names[row]} against {names[column]})"
