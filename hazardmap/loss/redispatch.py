"""One small linear program for the least DC shed in many related states of a grid.

The intact grid is factorised once. A branch is opened by a transfer between its ends that cancels
its flow, so a state only changes bounds, and the simplex goes on from the state before. A rating
enters once it is broken, and a generator or load once its reduced cost shows that moving it would
help. What comes out breaks no rating and is optimal by duality.
"""

from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from hazardmap.arrays import Flags, Floats, Indices, add_up
from hazardmap.grid.highs import Options, new_highs, reaches_optimum, set_options
from hazardmap.grid.opf.dc_opf import DcDispatch
from hazardmap.grid.opf.network import TOLERANCE, PerUnitNetwork
from hazardmap.grid.power_flow import DcPowerFlow, susceptance

ACCURACY = 1e-5
"""How far, in per unit, a shed may lie above the program's optimum."""
# Prefers small moves, which overload few other branches.
_MOVE_COST = 1e-6
# Each row may be missed at this price, so that a program with few columns still has a solution.
_MISS_COST = 1e3
_NEGLIGIBLE = 1e-9
_AT_ONCE = 8
_MOST_ROUNDS = 200
_OPTIONS: Options = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": _NEGLIGIBLE,
}
_CAREFUL: Options = {"simplex_scale_strategy": 2, "dual_feasibility_tolerance": 1e-7}


class Redispatch:
    """Moves away from one dispatch of the intact grid.

    The moves are: each source and DC line up, the same down, each load shed, and the transfer
    across each branch. Each takes power from one bus, or from outside, to another.
    """

    def __init__(self, intact: PerUnitNetwork, start: DcDispatch) -> None:
        branches, dc_lines, count = intact.branches, intact.dc_lines, len(intact)
        self._intact = intact
        stiffness = susceptance(branches.impedance.imag, branches.tap) * branches.closed
        _, slack = np.unique(intact.islands, return_index=True)
        self._flow = DcPowerFlow(
            count, branches.from_bus, branches.to_bus, stiffness, branches.shift, slack
        )
        self._sources = np.flatnonzero(intact.supply > intact.buses.min_p)
        self._loads = np.flatnonzero(intact.demand)
        self._start = np.append(start.output[self._sources], start.transfer)
        self._injection = add_up(self._sources, start.output[self._sources], count)
        self._injection += intact.dc_line_injection(start.transfer) - intact.demand
        self._flows = self._flow.flows(self._injection.copy())
        into = np.append(self._sources, dc_lines.to_bus)
        out_of = np.append(np.full(len(self._sources), count), dc_lines.from_bus)
        self._to = np.concatenate([into, out_of, self._loads, branches.from_bus])
        outside = np.full(len(self._loads), count)
        self._from = np.concatenate([out_of, into, outside, branches.to_bus])
        self._shed = slice(2 * len(into), 2 * len(into) + len(self._loads))
        self._priced = self._shed.stop
        self._cost = np.zeros(len(self._to))
        self._cost[: self._shed.start], self._cost[self._shed] = _MOVE_COST, 1
        self._duals: Floats | None = None
        self.clear()

    @property
    def size(self) -> int:
        """The program's rows and columns."""
        return len(self._columns) + len(self._by_bus)

    def clear(self) -> None:
        """Start again from an empty program."""
        self._highs: Any = new_highs(_OPTIONS)
        self._columns, self._places = np.empty(0, np.intp), np.empty(0, np.int32)
        self._has_column = np.zeros(len(self._to), bool)
        self._by_bus = np.empty((0, len(self._intact) + 1))
        self._branch_of_row = np.empty(0, np.intp)
        self._is_open = np.empty(0, bool)
        self._has_row = np.zeros(len(self._flows), bool)
        islands = self._intact.islands
        served = np.unique(islands[self._intact.live])
        lack = -add_up(islands, self._injection)[served]
        self._add_rows(islands == served[:, None], np.full(len(served), -1), lack, lack)

    def least_shed(
        self, network: PerUnitNetwork, alike: PerUnitNetwork, floor: float
    ) -> float | None:
        """In per unit, given that it is `floor` or more. None where the program cannot tell.

        `alike` is the same state at any level of load, whose islands are these too.
        """
        opened = np.flatnonzero(self._intact.branches.closed & ~network.branches.closed)
        low, high = self._bounds(network, alike.live, _closing_loops(opened, alike))
        self._watch(opened[~self._has_row[opened]])
        self._add_columns(np.flatnonzero((low != 0) & ~self._has_column))
        self._switch(network)
        limits = np.where(network.branches.closed, network.branches.rating, 0)
        for _ in range(_MOST_ROUNDS):
            own = self._columns
            self._highs.changeColsBounds(len(own), self._places, low[own], high[own])
            if not self._run():
                break
            solution = self._highs.getSolution()
            values = np.array(solution.col_value)
            moves = values[self._places]
            missed = values.sum(where=self._is_miss(len(values))) > TOLERANCE / 10
            shed = float(moves[self._cost[own] == 1].sum())
            self._duals = None
            if missed or shed > floor + ACCURACY:
                self._duals = np.array(solution.row_dual)
                if len(helpful := self._helpful(self._duals, high)):
                    self._add_columns(helpful)
                    continue
                if missed:
                    break
            excess = abs(self._flows_after(moves)) - limits
            over = np.flatnonzero(excess > TOLERANCE)
            if not len(over):
                return shed
            if self._has_row[over].any():
                break
            self._watch(over[np.argsort(-excess[over], kind="stable")[: 2 * _AT_ONCE]])
        self.clear()
        self._duals = None
        return None

    def most_relief(self) -> dict[int, float]:
        """After `least_shed`, the most that closing each open branch could take off the shed.

        Closing lets the branch's flow move from 0 up to its rating, at no better than its price.
        That holds while no bus gains a source, and only if the last solution needed its prices.
        """
        if self._duals is None:
            return {}
        branches, prices = self._branch_of_row[self._is_open], abs(self._duals[self._is_open])
        ratings = np.where(prices > 0, self._intact.branches.rating[branches], 0)
        return dict(zip(branches.tolist(), (prices * ratings).tolist(), strict=True))

    def _run(self) -> bool:
        if reaches_optimum(self._highs):
            return True
        self._highs.clearSolver()  # once more from nothing, with HiGHS's own safeguards
        set_options(self._highs, _CAREFUL)
        is_solved = reaches_optimum(self._highs)
        set_options(self._highs, _OPTIONS)
        return is_solved

    def _bounds(
        self, network: PerUnitNetwork, live: Flags, transfers: Indices
    ) -> tuple[Floats, Floats]:
        dc_lines, sources = network.dc_lines, self._sources
        running = np.append(live[sources], dc_lines.within(live))
        least = np.append(network.buses.min_p[sources], dc_lines.min_p) * running - self._start
        most = np.append(network.supply[sources], dc_lines.max_p) * running - self._start
        demand = network.demand[self._loads]
        free = np.zeros(len(self._flows))
        free[transfers] = np.inf
        moves = np.maximum([least, -most, most, -least], 0)
        return (
            np.concatenate([moves[0], moves[1], demand * ~live[self._loads], -free]),
            np.concatenate([moves[2], moves[3], demand, free]),
        )

    def _is_miss(self, count: int) -> Flags:
        is_miss = np.ones(count, bool)
        is_miss[self._places] = False
        return is_miss

    def _helpful(self, duals: Floats, high: Floats) -> Indices:
        """The best of the moves that are left out, unless together they could gain nothing."""
        binding, moves = np.flatnonzero(duals), slice(self._priced)
        price = duals[binding] @ self._by_bus[binding]
        rate = price[self._to[moves]] - price[self._from[moves]] - self._cost[moves]
        useful = np.flatnonzero((rate > 0) & (high[moves] > 0) & ~self._has_column[moves])
        rate = rate[useful]
        gain = rate * high[useful]
        if gain.sum() <= ACCURACY:
            return useful[:0]
        count = max(_AT_ONCE, len(self._columns) // 4)
        return useful[np.union1d(np.argsort(-rate)[:count], np.argsort(-gain)[:count])]

    def _flows_after(self, moves: Floats) -> Floats:
        own, count = self._columns, len(self._intact) + 1
        moved = add_up(self._to[own], moves, count) - add_up(self._from[own], moves, count)
        flows = self._flow.flows(self._injection + moved[:-1])
        is_transfer = own >= self._priced
        flows[own[is_transfer] - self._priced] -= moves[is_transfer]
        return flows

    def _switch(self, network: PerUnitNetwork) -> None:
        branch = self._branch_of_row
        is_open = (branch >= 0) & ~network.branches.closed[branch]
        for row in np.flatnonzero(is_open != self._is_open).tolist():
            rating = 0 if is_open[row] else network.branches.rating[branch[row]]
            flow = self._flows[branch[row]]
            self._highs.changeRowBounds(row, -rating - flow, rating - flow)
        self._is_open = is_open

    def _watch(self, branches: Indices) -> None:
        if len(branches):
            rating, flows = self._intact.branches.rating[branches], self._flows[branches]
            self._add_rows(self._flow.ptdf(branches), branches, -rating - flows, rating - flows)
            self._has_row[branches] = True

    def _add_rows(
        self, by_bus: Floats | Flags, branches: Indices, low: Floats, high: Floats
    ) -> None:
        first, count = len(self._by_bus), len(by_bus)
        self._by_bus = np.vstack([self._by_bus, np.column_stack([by_bus, np.zeros(count)])])
        self._branch_of_row = np.append(self._branch_of_row, branches)
        self._is_open = np.append(self._is_open, np.zeros(count, bool))
        starts, columns, values = _packed(self._entries(slice(first, None), self._columns))
        self._highs.addRows(count, low, high, len(values), starts, self._places[columns], values)
        each, rows = np.ones(2 * count), np.arange(first, first + count).repeat(2)
        misses = len(each), np.arange(len(each)), rows, np.tile([1.0, -1.0], count)
        self._highs.addCols(len(each), _MISS_COST * each, 0 * each, np.inf * each, *misses)

    def _add_columns(self, moves: Indices) -> None:
        if not len(moves):
            return
        places = self._highs.getNumCol() + np.arange(len(moves), dtype=np.int32)
        starts, rows, values = _packed(self._entries(slice(None), moves).T)
        idle = np.zeros(len(moves))
        entries = len(values), starts, rows, values
        self._highs.addCols(len(moves), self._cost[moves], idle, idle, *entries)
        self._columns = np.append(self._columns, moves)
        self._places = np.append(self._places, places)
        self._has_column[moves] = True

    def _entries(self, rows: slice, moves: Indices) -> Floats:
        by_bus, branch = self._by_bus[rows], self._branch_of_row[rows, None]
        is_own = (branch >= 0) & (branch == moves - self._priced)
        return by_bus[:, self._to[moves]] - by_bus[:, self._from[moves]] - is_own


def _closing_loops(opened: Indices, network: PerUnitNetwork) -> Indices:
    """The open branches that need a transfer.

    The first to join two islands needs none, as their angles are free. Left in, it would be
    a column of rounding errors with no bound.
    """
    ends = (
        network.islands[end[opened]] for end in (network.branches.from_bus, network.branches.to_bus)
    )
    islands, needed = DisjointSet(), []
    for start, end in zip(*(own.tolist() for own in ends), strict=True):
        islands.add(start)
        islands.add(end)
        needed.append(not islands.merge(start, end))
    return opened[np.array(needed, bool)]


def _packed(matrix: Floats) -> tuple[Indices, Indices, Floats]:
    row, column = np.nonzero(abs(matrix) > _NEGLIGIBLE)
    return np.searchsorted(row, np.arange(len(matrix))), column, matrix[row, column]
