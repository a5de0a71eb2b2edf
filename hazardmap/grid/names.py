"""The buses and branches of a case, by any of the names that people have for them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from functools import cached_property
from typing import Self

from hazardmap.grid.ids import IdIndex, loosely
from hazardmap.grid.outage import Outage
from hazardmap.io.cases.case import Case
from hazardmap.phrases import listed
from hazardmap.runtime.notes import Notes

_Find = Callable[[str], int | None]
_DASH = re.compile(r"\s*[-_\u2010-\u2015\u2212]\s*")
_NUMBERS = re.compile(r"[\d\s.'_\u2010-\u2015\u2212-]+")


class CaseIndex(IdIndex):
    """Positions by id, else by name. Numbers are ids, unless `fitted` finds them to be names."""

    def __init__(self, ids: Iterable[str], by_id: _Find, by_name: _Find) -> None:
        super().__init__(ids)
        self._by_id, self._by_name = by_id, by_name
        self._numbers_are_names = False

    def find(self, name: str) -> int | None:
        """The position of one id or name."""
        if _NUMBERS.fullmatch(name):
            return self._by_name(name) if self._numbers_are_names else self._as_id(name)
        found = self._as_id(name)
        return self._by_name(name) if found is None else found

    def fitted(self, cells: Iterable[str], source: str, notes: Notes) -> Self:
        """The index for one column, whose numbers are all ids or all names.

        A pandapower bus that is named 1 usually has the index 0, so one cell alone cannot tell.
        """
        as_ids, as_names = copy(self), copy(self)
        as_ids._numbers_are_names, as_names._numbers_are_names = False, True
        items = {
            item
            for cell in set(cells)
            for index in (as_ids, as_names)
            for item in index.split(cell)
        }
        numbers = sorted(filter(_NUMBERS.fullmatch, items))
        ids, names = (list(map(index.find, numbers)) for index in (as_ids, as_names))
        if names.count(None) < ids.count(None):
            notes.assume(
                f"{source}: numbers such as {listed(numbers, 3)} are taken for the names in the "
                "case, since they fit those better than its indices."
            )
            return as_names
        if names.count(None) == ids.count(None) and names != ids:
            notes.warn(
                f"{source}: numbers such as {listed(numbers, 3)} fit both the case's indices and "
                "its names, which mean other elements. They are taken for indices."
            )
        return as_ids

    def _as_id(self, name: str) -> int | None:
        found = super().find(name)
        return self._by_id(name) if found is None else found


def bus_index(case: Case) -> CaseIndex:
    """Buses by number or name. A name that several share needs its voltage: `ABEL 138`."""
    return CaseIndex(case.buses.id, lambda _: None, _Aliases(lambda: _bus_names(case)).find)


def branch_index(case: Case) -> CaseIndex:
    """Branches by id, by name, or as `FROM-TO-CIRCUIT` in either order."""
    return CaseIndex(case.branches.id, *_branch_finders(case))


def case_indexes(case: Case) -> dict[str, CaseIndex]:
    """By the words of a `kind` column."""
    return {"branch": branch_index(case), "bus": bus_index(case)}


def fitted_by_kind(
    indexes: Mapping[str, CaseIndex], kinds: list[str], names: list[str], source: str, notes: Notes
) -> dict[str, CaseIndex]:
    """Each index, fitted to the rows of its kind."""
    rows = list(zip(kinds, names, strict=True))
    return {
        kind: index.fitted([name for own, name in rows if own == kind], source, notes)
        for kind, index in indexes.items()
    }


def line_index(outages: Mapping[str, Outage | None], case: Case | None) -> CaseIndex:
    """Lines by id, or by the ends or the name of a branch that is no other line's."""
    lines: dict[int | None, int | None] = {}
    for line, outage in enumerate(outages.values()):
        for branch in outage.branches if outage else ():
            lines[branch] = None if branch in lines else line
    if case is None:
        return CaseIndex(outages, lambda _: None, lambda _: None)
    by_id, by_name = _branch_finders(case)
    return CaseIndex(outages, lambda n: lines.get(by_id(n)), lambda n: lines.get(by_name(n)))


class _Aliases:
    """Positions by name, listed when first asked for. A name that several share finds none."""

    def __init__(self, pairs: Callable[[], Iterable[tuple[str, int]]]) -> None:
        self._pairs = pairs

    def find(self, name: str) -> int | None:
        return self._positions.get(_key(name))

    @cached_property
    def _positions(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for name, position in self._pairs():
            if key := _key(name):
                found[key] = position if found.get(key, position) == position else None
        return found


def _bus_names(case: Case) -> Iterator[tuple[str, int]]:
    for name, bus in case.labels.bus_names:
        yield name, bus
        yield f"{name} {case.buses.base_kv[bus]:g}", bus


def _branch_finders(case: Case) -> tuple[_Find, _Find]:
    def by_ids() -> Iterator[tuple[str, int]]:
        return _by_ends(case, ((name, bus) for bus, name in enumerate(case.bus_ids)))

    def by_names() -> list[tuple[str, int]]:
        return [*case.labels.branch_names, *_by_ends(case, case.labels.bus_names)]

    return _Aliases(by_ids).find, _Aliases(by_names).find


def _by_ends(case: Case, bus_names: Iterable[tuple[str, int]]) -> Iterator[tuple[str, int]]:
    """Where the format has no circuits, parallel branches count from 1 in the file's order."""
    name_of = {bus: name for name, bus in reversed(list(bus_names))}
    branches, circuits = case.branches, case.labels.circuits
    so_far: Counter[frozenset[int]] = Counter()
    for branch, ends in enumerate(
        zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)
    ):
        so_far[frozenset(ends)] += 1
        circuit = circuits[branch] if circuits else so_far[frozenset(ends)]
        if all(bus in name_of for bus in ends):
            for start, end in (ends, ends[::-1]):
                yield f"{name_of[start]}-{name_of[end]}-{circuit}", branch
                yield f"{name_of[start]}-{name_of[end]}", branch


def _key(name: str) -> str:
    """A name whatever its case, its spacing, its kind of dash and PSS/E's quotes."""
    parts = _DASH.split(" ".join(name.replace("'", " ").casefold().split()))
    return "-".join(map(loosely, parts))
