"""The load that the loss of an asset cuts: from the user's table, else from the case."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from hazardmap.errors import InputError
from hazardmap.grid.ids import IdIndex
from hazardmap.grid.names import case_indexes, fitted_by_kind, line_index
from hazardmap.grid.outage import Outage, Shed
from hazardmap.io.cases.case import Case
from hazardmap.io.tables import Table
from hazardmap.phrases import counted, folded, listed, megawatts, these
from hazardmap.runtime.notes import Notes

MwTable = dict[tuple[str, str], Shed]
"""By kind and id."""

_ASSET_KINDS = ("line", "substation", "plant")
_CASE_KINDS = ("branch", "bus")

_UNLINKED = Shed(math.nan, "unlinked")
_LARGEST_LINE = "table_largest_line"
_ROUNDING_MW = 0.5

_Solve = Callable[[Sequence[Outage]], list[Shed]]


@dataclass(frozen=True)
class PendingShed:
    """What is known of one loss before anything is solved."""

    outage: Outage | None = None
    """What is left to solve."""
    given: Shed | None = None
    """The answer if nothing is; else the least that the answer can be."""


class Consequences:
    """Knows, for any lines or site, whether the table answers or the case must."""

    def __init__(
        self,
        case: Case | None,
        line_outages: Mapping[str, Outage | None],
        table: MwTable,
        notes: Notes,
    ) -> None:
        self._line_outages, self._table, self._notes = line_outages, table, notes
        self._solved: dict[Outage, Shed] = {}
        if case and table:
            for position, name in enumerate(case.branches.id.tolist()):
                if shed := table.get(("branch", name)):
                    self._solved[Outage.of_branch(position)] = shed
            for position, name in enumerate(case.buses.id.tolist()):
                if shed := table.get(("bus", name)):
                    self._solved[Outage.of_bus(position)] = shed

    def of_site(
        self, kind: str, name: str, members: Sequence[str], outage: Outage | None
    ) -> PendingShed:
        """The loss of a substation or a plant."""
        given = [self._table[key] for n in (name, *members) if (key := (kind, n)) in self._table]
        return PendingShed(given=_largest(given)) if given else self._of_outage(outage)

    def of_lines(self, ids: frozenset[str]) -> PendingShed:
        """The loss of these lines at once."""
        given = [self._table[key] for n in sorted(ids) if (key := ("line", n)) in self._table]
        outages = {self._line_outages.get(name) for name in ids}
        known = [outage for outage in outages if outage]
        linked = len(known) == len(outages)
        if given and (len(ids) == 1 or (linked and len(outages) == 1)):
            return PendingShed(given=_largest(given))
        floor = _largest(given) if given else None
        if floor and floor.curtailed_mw > 0:
            floor = replace(floor, status="relaxed", solved_by=_LARGEST_LINE)
        else:
            floor = None
        if known and linked:
            return self._of_outage(reduce(operator.or_, known), floor)
        return PendingShed(given=floor)

    def settle(self, losses: Sequence[PendingShed], solve: _Solve) -> list[Shed]:
        """The load shed after each loss."""
        solved = iter(solve([loss.outage for loss in losses if loss.outage]))
        sheds = []
        for loss in losses:
            found = [next(solved)] if loss.outage else []
            sheds.append(_largest([*found, loss.given] if loss.given else found or [_UNLINKED]))
        if any(shed.solved_by == _LARGEST_LINE for shed in sheds):
            self._notes.warn(
                "The curtailment table gives lines one by one. Where several are lost at once, "
                "as on a shared tower, the largest of their values is taken and marked "
                "`relaxed`: the true loss may be greater."
            )
        return sheds

    def _of_outage(self, outage: Outage | None, floor: Shed | None = None) -> PendingShed:
        if outage is not None and outage in self._solved:
            return PendingShed(given=self._solved[outage])
        return PendingShed(outage, floor)


def parse_mw_table(
    table: Table,
    ids: Mapping[str, Sequence[str]],
    case: Case | None,
    lines: Mapping[str, Outage | None],
    notes: Notes,
) -> MwTable:
    """The rows that name one of the `ids` of their kind. An empty value says nothing."""
    kinds = [folded(kind) for kind in table.text(table.require("kind"))]
    names = table.text(table.require("id"))
    values = table.numbers(table.require("curtailed_mw"), allow_empty=True, unit="mw").tolist()
    statuses, methods = _optional(table, "status"), _optional(table, "solved_by")
    indexes = {kind: IdIndex(known) for kind, known in ids.items()}
    if case:
        own = {**case_indexes(case), "line": line_index(lines, case)}
        indexes |= fitted_by_kind(own, kinds, names, table.source, notes)
    sheds: MwTable = {}
    unknown = set()
    for row, (kind, name, value) in enumerate(zip(kinds, names, values, strict=True)):
        if kind not in ids:
            raise _wrong_kind(kind, table.place(row))
        if value < 0 or math.isinf(value):
            remedy = "Give the MW lost as 0 or more, or leave the cell empty"
            raise InputError(table.place(row), f"curtailed_mw is {value:g}", remedy)
        if (position := indexes[kind].find(name)) is None:
            unknown.add(f"{kind} {name}")
        elif shed := _shed(value, statuses[row], methods[row]):
            earlier = sheds.setdefault((kind, ids[kind][position]), shed)
            if earlier is not shed and not np.array_equal(
                earlier.curtailed_mw, shed.curtailed_mw, equal_nan=True
            ):
                cause = (
                    f"The {kind} {name!r} has {value:g} MW here and {earlier.curtailed_mw:g} above"
                )
                raise InputError(table.place(row), cause, "Keep one row for it")
    if unknown:
        notes.warn(
            f"{table.source}: nothing in the grid matches {counted(len(unknown), 'row')}: "
            f"{listed(sorted(unknown))}."
        )
    whole_mw = case.demand_mw if case else math.inf
    if beyond := [
        " ".join(key) for key, shed in sheds.items() if shed.curtailed_mw > whole_mw + _ROUNDING_MW
    ]:
        notes.warn(
            f"{table.source}: the MW of {these(beyond, 'outage')} exceed the whole load of the "
            f"case, {megawatts(whole_mw)}. Check the units, since they may be kW."
        )
    notes.describe(table.source, outages_given=f"{len(sheds):,}")
    return sheds


def _optional(table: Table, name: str) -> list[str]:
    column = table.find(name)
    return [folded(text) for text in table.text(column)] if column else [""] * len(table)


def _shed(value: float, status: str, solved_by: str) -> Shed | None:
    if status == "failed":
        return Shed(math.nan, "failed", "table")
    if math.isnan(value):
        return None
    if status == "relaxed":
        return Shed(value, "relaxed", solved_by or "table")
    return Shed(value + 0.0, "ok", "table")


def _wrong_kind(kind: str, place: str) -> InputError:
    kinds = ", ".join(_ASSET_KINDS)
    if kind in _CASE_KINDS:
        cause = f"The kind {kind!r} names part of a case, and the study has none"
        return InputError(place, cause, f"Add grid.case, or use one of {kinds}")
    remedy = f"Use one of {kinds}; beside a case also {' or '.join(_CASE_KINDS)}"
    return InputError(place, f"The kind {kind!r} is unknown", remedy)


def _largest(sheds: Sequence[Shed]) -> Shed:
    return max(sheds, key=lambda shed: -1 if math.isnan(shed.curtailed_mw) else shed.curtailed_mw)
