"""Which of a case's sets of ratings counts, and limits that only stand in for real ones."""

from collections.abc import Mapping

import numpy as np

from hazardmap.arrays import Flags, Floats
from hazardmap.errors import InputError
from hazardmap.io.cases.case import Case
from hazardmap.phrases import counted, listed, these
from hazardmap.runtime.notes import Notes

PLACEHOLDER_MW = 9_900
"""No generator is so large. PSS/E and UCTE write 9,999 where they are told nothing."""
_PLACEHOLDERS = (9_900, 9_990, 9_999, 99_990, 99_999, 999_999)
_LETTERS = ("A", "B", "C")


def rating_number(rating: int | str | None, source: str) -> int | None:
    """The number of a set. A, B and C are the first three of PSS/E's twelve."""
    if rating is None:
        return None
    word = str(rating).upper().removeprefix("RATE").strip(" _")
    numbers = {name: n for n in range(1, 13) for name in (str(n), _set_name(n))}
    if word not in numbers:
        cause = f"There is no set of ratings {rating!r}"
        raise InputError(source, cause, "Set `rating` to A, B, C, or a number from 1 to 12")
    return numbers[word]


def chosen_ratings(
    sets: Mapping[int, Floats], counts: Flags, wanted: int | None, source: str, notes: Notes
) -> Floats:
    """Each branch's MVA, infinite for no limit. `counts` marks those that should have one."""
    number, none = wanted or 1, np.zeros(len(counts))
    rated = {n: counts & (mva > 0) & (mva < np.inf) for n, mva in sets.items()}
    others = [_set_name(n) for n in sets if n != number and rated[n].any()]
    own, first = sets.get(number, none), sets.get(1, none)
    if number not in rated or not rated[number].any():
        if number != 1:
            remedy = (
                f"Set `rating` to one of {listed(others, 12)}" if others else "Leave `rating` out"
            )
            raise InputError(
                source, f"No branch has a rating in the set {_set_name(number)}", remedy
            )
        if others:
            notes.warn(
                f"{source}: the ratings of set A are empty, so no branch overloads. Set `rating` "
                f"to a set that has values: {listed(others, 12)}."
            )
    if (lacking := (own <= 0) & (first > 0)).any():
        own = np.where(lacking, first, own)
        notes.assume(
            f"{source}: set A stands in for {counted(int(lacking.sum()), 'branch')} with no rating "
            f"in set {_set_name(number)}."
        )
    ratings = np.where(own > 0, own, np.inf)
    limited = int(np.sum(counts & np.isfinite(ratings)))
    said = f"set {_set_name(number)}, on {limited:,} of {counted(int(counts.sum()), 'branch')}"
    notes.describe(source, ratings=said + (f"; it also has {listed(others, 12)}" if others else ""))
    return ratings


def warn_of_placeholders(case: Case, source: str, notes: Notes) -> None:
    """Rows of nines make a grid look stronger than it is."""
    branches, generators = case.branches, case.generators
    with np.errstate(all="ignore"):
        kv = case.buses.base_kv[np.column_stack([branches.from_bus, branches.to_bus])]
        kiloamperes = branches.rating_mva[:, None] / kv / 3**0.5
        values = np.column_stack([branches.rating_mva, kiloamperes, 1000 * kiloamperes])
        nines = (np.abs(values[..., None] - _PLACEHOLDERS) < 0.01).any(axis=(1, 2))
    if (nines := nines & branches.in_service & ~branches.is_switch).any():
        notes.warn(
            f"{source}: a rating such as 9,999 MVA or amperes is a placeholder, in "
            f"{these(branches.id[nines], 'branch')}. Outages may seem to cut less than they would."
        )
    most = generators.max_mw
    huge = generators.in_service & np.isin(np.floor(most), (*_PLACEHOLDERS, 10_000, 100_000))
    if huge.any():
        notes.warn(
            f"{source}: a capacity such as {most[huge][0]:,g} MW is a placeholder, in "
            f"{these(generators.id[huge], 'generator')}. Each can then supply any island alone, "
            "so outages may seem to cut less than they would. Give the real capacities."
        )


def _set_name(number: int) -> str:
    return _LETTERS[number - 1] if number <= len(_LETTERS) else str(number)
