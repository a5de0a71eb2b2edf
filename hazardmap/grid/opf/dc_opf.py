"""DC optimal power flow for the least load shed.

An LODF screen, or else one power flow, proves most outages without optimising. The rest are a
linear program whose variables are moves away from a dispatch that serves all load. It takes in a
branch's rating, as a row of PTDFs, only once that is broken. Leaving out ratings can only lower
the optimum, so a solution that breaks none of those left out is the optimum of the whole program.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import piqp
from scipy.sparse import block_array, csc_matrix, diags, diags_array, eye_array

from hazardmap.arrays import Floats, Indices, add_up
from hazardmap.grid.highs import Options, incidence, new_highs, reaches_optimum
from hazardmap.grid.opf.network import TOLERANCE, PerUnitCase, PerUnitNetwork, share_out
from hazardmap.grid.outage import OpfSolution, Outage, SolveStatus
from hazardmap.grid.power_flow import DcPowerFlow, SingularGridError, susceptance

_Range = tuple[Floats, Floats]

# A rating is used up in bands, each a share of it with a weight; shedding costs more than any.
_BANDS = ((0.4, 0.0), (0.4, 1.0), (0.2, 100.0))
_SHED_COST = 1e5

_ROWS_AT_ONCE = 12
# Steers the search to small moves, which overload few other branches. The last solve is without it.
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

# A branch with less of a detour than this is a bridge, or too stiff for its factors to be exact.
_LEAST_DETOUR = 1e-4


@dataclass(frozen=True, eq=False)
class DcDispatch:
    output: Floats
    """By bus, negative load included."""
    transfer: Floats
    """By DC line."""


class DcOpf:
    """Each solution depends on the case and the outage alone."""

    def __init__(self, case: PerUnitCase, start: DcDispatch) -> None:
        self._case, self._start = case, start

    def solve_each(self, outages: Sequence[Outage], split: bool) -> Iterator[OpfSolution]:
        """The solution for each outage in turn."""
        singles = [outage for outage in outages if outage.is_one_branch]
        harmless = self._lodf_screen(singles)
        for outage in outages:
            if outage in harmless and self._intact is not None:
                yield self._intact[2]
            else:
                yield self.solve(outage, split)

    def solve(self, outage: Outage, split: bool) -> OpfSolution:
        """A proof by one power flow if there is one, else the optimum of the program."""
        network = self._case.after(outage)
        try:
            flow = self._flow_after(network)
        except SingularGridError:
            return OpfSolution(network.demand, "failed")
        start = _rebalanced_dispatch(network, self._start)
        if proof := _prove(network, flow, start):
            return proof[1]
        dark = network.demand * ~network.live
        relaxations: dict[SolveStatus, PerUnitNetwork] = {
            "solved": network,
            "DC lines off": network.with_idle_dc_lines(),
        }
        for solve_status, allowed in relaxations.items():
            lp = _DcLp(allowed, flow, start)
            shed = lp.least_shed()
            if shed is None:
                continue
            if shed.sum() < TOLERANCE:
                return OpfSolution(dark, solve_status)
            if not split:
                return OpfSolution(dark + shed, solve_status, is_split=False)
            if (fair := lp.fairest(shed)) is None:
                return OpfSolution(dark + shed, solve_status, is_fair=False)
            return OpfSolution(dark + fair * shed.sum() / fair.sum(), solve_status)
        return OpfSolution(network.demand, "failed")

    def bottlenecks(self) -> Indices:
        """The branches whose ratings make the intact case shed, the most telling first."""
        network = self._case.intact
        if self._intact_flow is None or self._intact is not None:
            return np.empty(0, np.intp)
        start = _rebalanced_dispatch(network, self._start)
        lp = _DcLp(network.with_idle_dc_lines(), self._intact_flow, start)
        return np.empty(0, np.intp) if lp.least_shed() is None else lp.bottlenecks()

    @cached_property
    def _intact_flow(self) -> DcPowerFlow | None:
        try:
            return _factorise(self._case.intact)
        except SingularGridError:
            return None

    @cached_property
    def _intact(self) -> tuple[DcPowerFlow, Floats, OpfSolution] | None:
        network, flow = self._case.intact, self._intact_flow
        proof = flow and _prove(network, flow, _rebalanced_dispatch(network, self._start))
        return (flow, *proof) if flow and proof else None

    def _flow_after(self, network: PerUnitNetwork) -> DcPowerFlow:
        """If only bridges are lost, the intact factors serve: balanced islands exchange nothing."""
        intact = self._case.intact
        lost = np.count_nonzero(intact.branches.closed) - np.count_nonzero(network.branches.closed)
        if self._intact_flow and network.islands.max() - intact.islands.max() == lost:
            return self._intact_flow
        return _factorise(network)

    def _lodf_screen(self, outages: list[Outage]) -> set[Outage]:
        """The single branches whose flow the rest can take over, by their LODFs."""
        if not outages or self._intact is None:
            return set()
        flow, before, _ = self._intact
        lost = np.array([min(outage.branches) for outage in outages])
        own = np.arange(len(lost)), lost
        after = flow.branch_ptdf(lost)
        detour = 1 - after[own]
        after *= (before[lost] / np.where(abs(detour) > _LEAST_DETOUR, detour, np.inf))[:, None]
        after += before
        after[own] = 0
        safe = (abs(detour) > _LEAST_DETOUR) & (abs(after) <= _ratings(self._case.intact)).all(1)
        return {outage for outage, is_safe in zip(outages, safe, strict=True) if is_safe}


def light_dispatch(network: PerUnitNetwork) -> DcDispatch:
    """A dispatch that leaves room on the branches. It is only a start: nothing relies on it."""
    output, transfer = np.zeros(len(network)), np.zeros(len(network.dc_lines.closed))
    if network.live.any():
        found = _least_stress(network.part(network.live))
        if found is not None:
            output[network.live], transfer[network.dc_lines.within(network.live)] = found
    return DcDispatch(output, transfer)


class _DcLp:
    """One outage's linear program."""

    def __init__(self, network: PerUnitNetwork, flow: DcPowerFlow, start: DcDispatch) -> None:
        self._network, self._flow = network, flow
        live, dc_lines = network.live, network.dc_lines
        self._sources = np.flatnonzero(live & (network.supply > network.buses.min_p))
        self._dc_lines = np.flatnonzero(network.dc_lines.within(live))
        self._loads = np.flatnonzero(live & (network.demand > 0))
        self._start = (
            start.output + network.dc_line_injection(start.transfer) - network.demand * live
        )
        self._start_flows = flow.flows(self._start)
        self._unwatched = np.where(live[network.branches.from_bus], network.branches.rating, np.inf)
        self._down, self._up = (
            np.concatenate(
                [
                    (by_bus - start.output)[self._sources],
                    (by_dc_line - start.transfer)[self._dc_lines],
                ]
            )
            for by_bus, by_dc_line in (
                (network.buses.min_p, dc_lines.min_p),
                (network.supply, dc_lines.max_p),
            )
        )
        self._watched = np.empty(0, np.intp)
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
                fair = _minimise_squares(
                    weights, (lower, upper), self._rows[:, tied], limits, None, accuracy
                )
                if fair is not None:
                    break
            else:
                return None
            found[tied] = fair
            if not self._watch_overloads(found):
                return self._shed(found)

    def bottlenecks(self) -> Indices:
        """After `least_shed`, the branches whose ratings have a price, by price times rating."""
        prices = np.abs(self._highs.getSolution().row_dual)[len(self._rows) - len(self._watched) :]
        worth = (prices * self._network.branches.rating[self._watched]).round(6)
        order = np.lexsort((self._watched, -worth))
        return self._watched[order[prices[order] > 10 * _MOVE_COST]]

    def _watch(self, branches: Indices) -> None:
        """Add the ratings of these branches."""
        self._watched = np.r_[self._watched, branches]
        rating, flows = self._unwatched[branches], self._start_flows[branches]
        self._add_rows(self._flow.ptdf(branches), -rating - flows, rating - flows)
        self._unwatched[branches] = np.inf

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
        injection = self._start + network.dc_line_injection(
            add_up(self._dc_lines, moved, len(network.dc_lines.closed))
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
        dc_lines = self._network.dc_lines.take(self._dc_lines)
        across = by_bus[:, dc_lines.to_bus] - by_bus[:, dc_lines.from_bus]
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


def _prove(
    network: PerUnitNetwork, flow: DcPowerFlow, dispatch: DcDispatch
) -> tuple[Floats, OpfSolution] | None:
    """The flows and the solution, if the dispatch breaks no rating and sheds only what it must.

    An island with every source at its limit must shed the rest, and the same share of every
    load is the fairest way to.
    """
    islands, demand = network.islands, network.demand * network.live
    injection = dispatch.output + network.dc_line_injection(dispatch.transfer) - demand
    lack = -add_up(islands, injection)
    shed = network.demand - demand
    if abs(lack).max() > TOLERANCE / 100:
        if network.dc_lines.closed.any():
            return None
        short = demand * (lack.clip(0) / add_up(islands, demand).clip(1e-30))[islands]
        shed, injection = shed + short, injection + short
    flows = flow.flows(injection)
    return (flows, OpfSolution(shed, "proved")) if (abs(flows) <= _ratings(network)).all() else None


def _rebalanced_dispatch(network: PerUnitNetwork, start: DcDispatch) -> DcDispatch:
    """`start` within the limits of `network`, each island as near to balance as they allow."""
    dc_lines, live = network.dc_lines, network.live
    transfer = start.transfer.clip(dc_lines.min_p, dc_lines.max_p) * network.dc_lines.within(live)
    need = network.demand * live - network.dc_line_injection(transfer)
    limits = network.buses.min_p * live, network.supply * live
    return DcDispatch(share_out(start.output, *limits, need, network.islands), transfer)


def _ratings(network: PerUnitNetwork) -> Floats:
    branches = network.branches
    return np.where(network.live[branches.from_bus], branches.rating + TOLERANCE / 10, np.inf)


def _factorise(network: PerUnitNetwork) -> DcPowerFlow:
    branches = network.branches
    stiffness = susceptance(branches.impedance.imag, branches.tap) * branches.closed
    _, slack = np.unique(network.islands, return_index=True)
    return DcPowerFlow(
        len(network), branches.from_bus, branches.to_bus, stiffness, branches.shift, slack
    )


def _least_stress(network: PerUnitNetwork) -> tuple[Floats, Floats] | None:
    """The variables are outputs, transfers, shed, the flows in each band, and angles."""
    branches, dc_lines, count = network.branches, network.dc_lines, len(network)
    sources = np.flatnonzero(network.supply > network.buses.min_p)
    loads = np.flatnonzero(network.demand)
    ends = incidence(branches.from_bus, branches.to_bus, count).T
    reactance = diags_array(1 / susceptance(branches.impedance.imag, branches.tap))
    at_bus = eye_array(count, format="csc")
    sent = incidence(dc_lines.from_bus, dc_lines.to_bus, count).T
    rows = block_array(
        [
            [at_bus[:, sources], -sent, at_bus[:, loads], *[-ends] * len(_BANDS), None],
            [None, None, None, *[-reactance] * len(_BANDS), ends.T],
        ]
    )
    rating, free = branches.rating, np.full(count, np.inf)
    low, high = network.buses.min_p[sources], network.supply[sources]
    columns: list[Any] = [  # lower, upper, weight, cost
        (low, high, 0.01 / (high - low), 0),
        (dc_lines.min_p, dc_lines.max_p, 1e-6, 0),
        (0, network.demand[loads], 0, _SHED_COST),
        *((-s * rating, s * rating, 1e-6 + weight / (s * rating) ** 2, 0) for s, weight in _BANDS),
        (-free, free, 1e-6, 0),
    ]
    lower, upper, weights, costs = np.hstack([np.broadcast_arrays(*kind) for kind in columns])
    wanted = np.concatenate([network.demand, branches.shift])
    found = _minimise_squares(weights, (lower, upper), rows, (wanted, wanted), costs, 1e-5)
    if found is None:
        return None
    output = add_up(sources, found[: len(sources)], count)
    return output, found[len(sources) :][: len(dc_lines.closed)]


def _minimise_squares(
    weights: Floats,
    bounds: _Range,
    rows: Any,
    limits: _Range,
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
