"""The DC load-shedding program, with only those ratings that turn out to matter.

Its variables are moves away from a dispatch that serves all load: up and down for each source
and DC line, and the shed at each bus. Leaving out ratings can only lower the optimum, so a
solution that breaks none of those left out is the optimum of the whole program.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import piqp
from scipy.sparse import block_array, csc_matrix, diags, diags_array, eye_array

from hazardmap.arrays import Floats, Indices, add_up
from hazardmap.grid.highs import Options, incidence, new_highs, reaches_optimum
from hazardmap.grid.opf.network import TOLERANCE, Network
from hazardmap.grid.power_flow import DcFlow, susceptance

Range = tuple[Floats, Floats]


def minimise_squares(
    weights: Floats,
    bounds: Range,
    rows: Any,
    limits: Range,
    costs: Floats | None = None,
    accuracy: float = 1e-8,
) -> Floats | None:
    """The x within `bounds`, with `rows @ x` within `limits`, of least ½ weights·x² + costs·x."""
    rows, (low, high) = csc_matrix(rows), limits
    equal = low == high
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = accuracy
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = accuracy / 10
    solver.settings.max_iter = 100
    solver.setup(
        csc_matrix(diags(weights)),
        np.zeros(len(weights)) if costs is None else costs,
        rows[equal],
        low[equal],
        rows[~equal],
        low[~equal],
        high[~equal],
        *bounds,
    )
    return solver.result.x.clip(*bounds) if solver.solve() == piqp.PIQP_SOLVED else None


# A rating is used up in bands, each a share of it with a weight; shedding costs more than any.
_BANDS = ((0.4, 0.0), (0.4, 1.0), (0.2, 100.0))
_SHED_COST = 1e5


@dataclass(frozen=True, eq=False)
class DcDispatch:
    output: Floats
    """By bus, negative load included."""
    transfer: Floats
    """By DC line."""


def light_dispatch(network: Network) -> DcDispatch:
    """A dispatch that leaves room on the lines. It is only a start: nothing relies on it."""
    output, transfer = np.zeros(len(network)), np.zeros(len(network.links.closed))
    if network.live.any():
        found = _least_stress(network.part(network.live))
        if found is not None:
            output[network.live], transfer[network.links.within(network.live)] = found
    return DcDispatch(output, transfer)


def rebalanced(network: Network, start: DcDispatch) -> DcDispatch:
    """`start` within the limits of `network`, each island as near to balance as they allow."""
    links, live = network.links, network.live
    transfer = start.transfer.clip(links.min_p, links.max_p) * network.links.within(live)
    need = network.demand * live - network.link_injection(transfer)
    limits = network.nodes.min_p * live, network.supply * live
    return DcDispatch(share_out(start.output, *limits, need, network.islands), transfer)


def share_out(output: Floats, low: Floats, high: Floats, need: Floats, islands: Indices) -> Floats:
    """Move the outputs of each island towards its need, each by the same share of its room."""
    output = output.clip(low, high)
    lack = add_up(islands, need - output)
    room = np.where((lack > 0)[islands], high, low) - output
    total = add_up(islands, room)
    share = np.divide(lack, total, out=np.zeros_like(lack), where=total != 0)
    return output + room * share.clip(max=1)[islands]


def _least_stress(network: Network) -> tuple[Floats, Floats] | None:
    """The variables are outputs, transfers, shed, the flows in each band, and angles."""
    lines, links, count = network.lines, network.links, len(network)
    sources = np.flatnonzero(network.supply > network.nodes.min_p)
    loads = np.flatnonzero(network.demand)
    ends = incidence(lines.from_bus, lines.to_bus, count).T
    reactance = diags_array(1 / susceptance(lines.impedance.imag, lines.tap))
    at_bus = eye_array(count, format="csc")
    sent = incidence(links.from_bus, links.to_bus, count).T
    rows = block_array(
        [
            [at_bus[:, sources], -sent, at_bus[:, loads], *[-ends] * len(_BANDS), None],
            [None, None, None, *[-reactance] * len(_BANDS), ends.T],
        ]
    )
    rating, free = lines.rating, np.full(count, np.inf)
    low, high = network.nodes.min_p[sources], network.supply[sources]
    columns: list[Any] = [  # lower, upper, weight, cost
        (low, high, 0.01 / (high - low), 0),
        (links.min_p, links.max_p, 1e-6, 0),
        (0, network.demand[loads], 0, _SHED_COST),
        *((-s * rating, s * rating, 1e-6 + weight / (s * rating) ** 2, 0) for s, weight in _BANDS),
        (-free, free, 1e-6, 0),
    ]
    lower, upper, weights, costs = np.hstack([np.broadcast_arrays(*kind) for kind in columns])
    wanted = np.concatenate([network.demand, lines.shift])
    found = minimise_squares(weights, (lower, upper), rows, (wanted, wanted), costs, 1e-5)
    if found is None:
        return None
    output = add_up(sources, found[: len(sources)], count)
    return output, found[len(sources) :][: len(links.closed)]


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
