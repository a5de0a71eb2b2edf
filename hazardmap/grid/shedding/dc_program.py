"""The DC load-shedding program, with only those ratings that turn out to matter.

Its variables are moves away from a dispatch that serves all load: up and down for each source
and DC line, and the shed at each bus. Leaving out ratings can only lower the optimum, so a
solution that breaks none of those left out is the optimum of the whole program.
"""

import numpy as np

from hazardmap.arrays import Floats, Indices, add_up
from hazardmap.grid.linear import Options, new_highs, reaches_optimum
from hazardmap.grid.power_flow import DcFlow
from hazardmap.grid.shedding.dc_dispatch import DcDispatch
from hazardmap.grid.shedding.network import TOLERANCE, Network
from hazardmap.grid.shedding.quadratic import minimise_squares

_ROWS_AT_ONCE = 12
# Steers the search to small moves, which overload few other lines. The last solve is without it.
_MOVE_COST = 1e-3
_TIE = 1e-7
_NEGLIGIBLE = 1e-10
_OPTIONS: Options = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "small_matrix_value": _NEGLIGIBLE,
}
# The optimal points form a thin set, which rounding can empty. Then its rows get some leeway.
_ACCURACIES = ((0.0, 1e-10), (1e-7, 1e-9), (1e-6, 1e-7))


class DcProgram:
    """One outage's program."""

    def __init__(self, network: Network, flow: DcFlow, start: DcDispatch) -> None:
        self._network, self._flow = network, flow
        live, links = network.live, network.links
        self._sources = np.flatnonzero(live & (network.supply > network.nodes.min_p))
        self._links = np.flatnonzero(network.links.within(live))
        self._loads = np.flatnonzero(live & (network.demand > 0))
        self._start = start.output + network.link_injection(start.transfer) - network.demand * live
        self._start_flows = flow.flows(self._start)
        self._unwatched = np.where(live[network.lines.from_bus], network.lines.rating, np.inf)
        self._down, self._up = (
            np.concatenate(
                [(by_bus - start.output)[self._sources], (by_link - start.transfer)[self._links]]
            )
            for by_bus, by_link in (
                (network.nodes.min_p, links.min_p),
                (network.supply, links.max_p),
            )
        )
        self._moves = len(self._up)
        self._rows = np.empty((0, self._moves + len(self._loads)))
        self._limits = np.empty((2, 0))
        self._highs = new_highs(_OPTIONS)
        upper = np.concatenate([self._up, -self._down, network.demand[self._loads]]).clip(0)
        self._highs.addVars(len(upper), np.zeros(len(upper)), upper)
        islands = np.unique(network.islands[live])
        lack = -add_up(network.islands, self._start)[islands]
        self._add_rows((network.islands == islands[:, None]).astype(float), lack, lack)

    def least_shed(self) -> Floats | None:
        """One optimal shed by bus, or None if no dispatch is feasible."""
        found = self._solve(_MOVE_COST)
        if found is not None and found[self._moves :].sum() > _NEGLIGIBLE:
            found = self._solve(0)
        return None if found is None else self._shed(found)

    def fairest(self, shed: Floats) -> Floats | None:
        """Among the optimal sheds, of which `shed` is one, that of least Σ shed² / load."""
        solution, moves = self._highs.getSolution(), self._moves
        # A point is optimal just when all that has a price stays where it is.
        prices = np.delete(solution.col_dual, np.s_[moves : 2 * moves])
        tied = abs(prices) < _TIE
        if tied[moves:].sum() <= 1:
            return shed
        found = self._solution()
        binding = np.flatnonzero(np.abs(solution.row_dual) >= _TIE)
        self._limits[:, binding] = self._rows[binding] @ found
        loads = self._network.demand[self._loads]
        lower = np.concatenate([self._down, np.zeros_like(loads)])[tied]
        upper = np.concatenate([self._up, loads])[tied]
        weights = np.concatenate([np.full(moves, _TIE), 1 / loads])[tied]
        while True:
            low, high = self._limits - self._rows[:, ~tied] @ found[~tied]
            for leeway, accuracy in _ACCURACIES:
                limits = low - leeway, high + leeway
                fair = minimise_squares(
                    weights, (lower, upper), self._rows[:, tied], limits, None, accuracy
                )
                if fair is not None:
                    break
            else:
                return None
            found[tied] = fair
            if not self._watch_overloads(found):
                return self._shed(found)

    def _watch(self, lines: Indices) -> None:
        """Add the ratings of these lines."""
        rating, flows = self._unwatched[lines], self._start_flows[lines]
        self._add_rows(self._flow.sensitivities(lines), -rating - flows, rating - flows)
        self._unwatched[lines] = np.inf

    def _solve(self, move_cost: float) -> Floats | None:
        costs = np.repeat([move_cost, 1.0], [2 * self._moves, len(self._loads)])
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        if move_cost:
            self._watch_overloads(np.zeros(self._rows.shape[1]))
        while self._run():
            found = self._solution()
            if not self._watch_overloads(found):
                return found
        return None

    def _run(self) -> bool:
        for _ in range(2):
            if reaches_optimum(self._highs):
                return True
            self._highs.clearSolver()  # once more from nothing, with HiGHS's own safeguards
            self._highs.setOptionValue("simplex_scale_strategy", 2)
        return False

    def _solution(self) -> Floats:
        values = np.array(self._highs.getSolution().col_value)
        up, down, shed = np.split(values, [self._moves, 2 * self._moves])
        return np.concatenate([up - down, shed])

    def _shed(self, found: Floats) -> Floats:
        return add_up(self._loads, found[self._moves :].clip(0), len(self._network))

    def _watch_overloads(self, found: Floats) -> bool:
        network = self._network
        output, moved, shed = np.split(found, [len(self._sources), self._moves])
        injection = self._start + network.link_injection(
            add_up(self._links, moved, len(network.links.closed))
        )
        injection[self._sources] += output
        injection[self._loads] += shed
        excess = abs(self._flow.flows(injection)) - self._unwatched
        over = np.flatnonzero(excess > TOLERANCE / 10)
        if len(over):
            at_once = max(_ROWS_AT_ONCE, len(self._rows) // 2)
            self._watch(over[np.argsort(-excess[over], kind="stable")[:at_once]])
        return bool(len(over))

    def _add_rows(self, by_bus: Floats, low: Floats, high: Floats) -> None:
        links = self._network.links.take(self._links)
        across = by_bus[:, links.to_bus] - by_bus[:, links.from_bus]
        rows = np.hstack([by_bus[:, self._sources], across, by_bus[:, self._loads]])
        rows[abs(rows) <= _NEGLIGIBLE] = 0
        self._rows = np.vstack([self._rows, rows])
        self._limits = np.hstack([self._limits, [low, high]])
        moves = rows[:, : self._moves]
        matrix = np.hstack([moves, -moves, rows[:, self._moves :]])
        row, column = np.nonzero(matrix)
        starts = np.searchsorted(row, np.arange(len(rows)))
        bounds = low.astype(np.float64), high.astype(np.float64)
        self._highs.addRows(len(rows), *bounds, len(row), starts, column, matrix[row, column])
