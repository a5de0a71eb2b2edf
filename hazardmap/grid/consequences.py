"""The load that the loss of an asset cuts: from the user's table, else from the case."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from hazardmap.grid.mw_table import MwTable
from hazardmap.grid.outage import Outage, Shed
from hazardmap.readers.cases.case import Case
from hazardmap.runtime.notes import Notes

UNLINKED = Shed(math.nan, "unlinked")
_LARGEST_LINE = "table_largest_line"

Solver = Callable[[Sequence[Outage]], list[Shed]]


@dataclass(frozen=True)
class Loss:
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

    def of_site(self, kind: str, name: str, members: Sequence[str], outage: Outage | None) -> Loss:
        """The loss of a substation or a plant."""
        given = [self._table[key] for n in (name, *members) if (key := (kind, n)) in self._table]
        return Loss(given=_largest(given)) if given else self._of_outage(outage)

    def of_lines(self, ids: frozenset[str]) -> Loss:
        """The loss of these lines at once."""
        given = [self._table[key] for n in sorted(ids) if (key := ("line", n)) in self._table]
        outages = {self._line_outages.get(name) for name in ids}
        known = [outage for outage in outages if outage]
        linked = len(known) == len(outages)
        if given and (len(ids) == 1 or (linked and len(outages) == 1)):
            return Loss(given=_largest(given))
        floor = _largest(given) if given else None
        if floor and floor.curtailed_mw > 0:
            floor = replace(floor, status="relaxed", solved_by=_LARGEST_LINE)
        else:
            floor = None
        if known and linked:
            return self._of_outage(reduce(operator.or_, known), floor)
        return Loss(given=floor)

    def settle(self, losses: Sequence[Loss], solve: Solver) -> list[Shed]:
        """The load shed after each loss."""
        solved = iter(solve([loss.outage for loss in losses if loss.outage]))
        sheds = []
        for loss in losses:
            found = [next(solved)] if loss.outage else []
            sheds.append(_largest([*found, loss.given] if loss.given else found or [UNLINKED]))
        if any(shed.solved_by == _LARGEST_LINE for shed in sheds):
            self._notes.warn(
                "The curtailment table gives lines one by one. Where several are lost at once, "
                "as on a shared tower, the largest of their values is taken and marked "
                "`relaxed`: the true loss may be greater."
            )
        return sheds

    def _of_outage(self, outage: Outage | None, floor: Shed | None = None) -> Loss:
        if outage is not None and outage in self._solved:
            return Loss(given=self._solved[outage])
        return Loss(outage, floor)


def _largest(sheds: Sequence[Shed]) -> Shed:
    return max(sheds, key=lambda shed: -1 if math.isnan(shed.curtailed_mw) else shed.curtailed_mw)
