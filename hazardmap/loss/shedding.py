"""The load shed with some sections out: beyond the intact case's, and averaged over the year."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from hazardmap.arrays import Floats, Indices, add_up
from hazardmap.grid.opf.dc_opf import DcDispatch, DcOpf
from hazardmap.grid.opf.network import PerUnitCase, PerUnitNetwork
from hazardmap.grid.outage import Outage
from hazardmap.grid.power_flow import SingularGridError
from hazardmap.io.cases.case import Case
from hazardmap.loss.load import LoadLevels, at_level
from hazardmap.loss.redispatch import ACCURACY, Redispatch

State = frozenset[int]
"""The sections that are out."""

# Past this size, a program that is built anew for the next event is quicker.
_LARGEST_PROGRAM = 200


@dataclass(frozen=True, eq=False)
class LoadedGrid:
    """All that the shed in a state depends on."""

    case: Case
    load: LoadLevels
    starts: Sequence[DcDispatch]
    """A dispatch at each level to start from."""
    outages: Sequence[Outage]
    """Of each section."""

    def outage_of(self, state: State) -> Outage:
        """All that these sections take out."""
        return reduce(operator.or_, (self.outages[section] for section in state), Outage())


class StateShed(NamedTuple):
    mw: float
    floors: dict[int, float]
    """The least that would still be shed with each section back."""


class _Level:
    """The grid at one level of load."""

    def __init__(self, case: Case, start: DcDispatch) -> None:
        self.case, self._start = PerUnitCase(case), start
        self.unsolved = 0
        try:
            self.program: Redispatch | None = Redispatch(self.case.intact, start)
        except SingularGridError:
            self.program = None

    @cached_property
    def intact_mw(self) -> float:
        return self.shed(Outage(), self.case.intact)[0]

    def shed(self, outage: Outage, alike: PerUnitNetwork) -> tuple[float, bool]:
        """All the MW shed, and whether that is only the load that is cut off from any source."""
        network, live = self.case.after(outage), alike.live
        cut_off = float(network.demand[~live].sum())
        lack = add_up(alike.groups, network.demand - network.supply * live)
        floor = float(lack.clip(0).sum())
        shed = self.program.least_shed(network, alike, floor) if self.program else None
        if shed is None:
            solution = self._plain.solve(outage, split=False)
            self.unsolved += solution.solve_status == "failed"
            shed = cut_off if solution.solve_status == "failed" else float(solution.shed.sum())
        is_all = shed <= cut_off + ACCURACY
        return (cut_off if is_all else shed) * self.case.base_mva, is_all

    @cached_property
    def _plain(self) -> DcOpf:
        return DcOpf(self.case, self._start)


class Shedder:
    """Solves each state once, unless it is among those that are `known` from before."""

    def __init__(self, grid: LoadedGrid, known: Mapping[State, StateShed] | None = None) -> None:
        self._grid, self._known = grid, dict(known or {})
        self.solved: dict[State, StateShed] = {}
        self._levels: dict[int, _Level] = {}
        self._year = list(zip(grid.load.hours.tolist(), grid.load.levels.tolist(), strict=True))
        self.tie_mw = 10 * ACCURACY * self._level(0).case.base_mva
        """Sheds that differ by less are the same."""

    @property
    def unsolved(self) -> int:
        """How often no dispatch was found, so that only the load cut off was counted."""
        return sum(level.unsolved for level in self._levels.values())

    @cached_property
    def intact_mw(self) -> Floats:
        """What the intact case sheds at each level."""
        shed = np.zeros(len(self._year))
        for at in range(len(shed)):
            shed[at] = self._level(at).intact_mw
            if not shed[at]:
                break
        return shed

    def shed(self, state: State) -> StateShed:
        """With these sections out."""
        if (known := self._known.get(state)) is None:
            known = self._known[state] = self.solved[state] = self._solve(state)
        return known

    def next_event(self) -> None:
        """The states to come have little in common with those before."""
        for level in self._levels.values():
            if level.program and level.program.size > _LARGEST_PROGRAM:
                level.program.clear()

    def _level(self, at: int) -> _Level:
        if at not in self._levels:
            case = at_level(self._grid.case, self._year[at][1])
            self._levels[at] = _Level(case, self._grid.starts[at])
        return self._levels[at]

    def _solve(self, state: State) -> StateShed:
        """A dispatch that serves all load within reach does so too when both are scaled down."""
        outage, intact = self._grid.outage_of(state), self.intact_mw.tolist()
        top = self._level(0).case.after(outage)
        cut_off, still_cut_off = self._cut_off(state, top)
        mean, floors, is_all = 0.0, dict.fromkeys(state, 0.0), False
        for at, (hours, share) in enumerate(self._year):
            mw, relief = cut_off * share, {}
            if not is_all:
                mw, is_all = self._level(at).shed(outage, top)
                relief = self._relief(state, top, at)
            noise = self.tie_mw if intact[at] else 0
            if mw - intact[at] > noise:
                mean += hours * (mw - intact[at])
                for section, least in still_cut_off.items():
                    least = max(least * share, mw - relief.get(section, math.inf))
                    floors[section] += hours * max(0, least - intact[at] - noise)
        return StateShed(mean, floors if mean else {})

    def _cut_off(self, state: State, network: PerUnitNetwork) -> tuple[float, dict[int, float]]:
        """The MW of the case's load with no source, and the least of it with each section back.

        A repaired section can bring a source only to the islands at its branches' ends.
        """
        groups, to_mw = network.groups, self._level(0).case.base_mva / self._year[0][1]
        by_group = add_up(groups, network.demand * ~network.live) * to_mw
        total = float(by_group.sum())
        regained = (by_group[list(set(groups[self._ends(one)].tolist()))].sum() for one in state)
        return total, {one: total - float(mw) for one, mw in zip(state, regained, strict=True)}

    def _relief(self, state: State, network: PerUnitNetwork, at: int) -> dict[int, float]:
        """The most MW that each section could restore, for those that end at live buses only."""
        level = self._level(at)
        if not (by_branch := level.program.most_relief() if level.program else {}):
            return {}
        # The margin covers the program's accuracy.
        return {
            section: self.tie_mw + level.case.base_mva * sum(by_branch.get(b, 0) for b in branches)
            for section in state
            if (branches := self._grid.outages[section].branches)
            and network.live[self._ends(section)].all()
        }

    def _ends(self, section: int) -> Indices:
        branches, own = self._grid.case.branches, list(self._grid.outages[section].branches)
        return np.append(branches.from_bus[own], branches.to_bus[own])
