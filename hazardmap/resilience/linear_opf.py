"""The load shed in any state of the network, by a linearised optimal power flow.

The flows P = g ΔV - b Δθ and Q = -b ΔV - g Δθ stand here solved for the differences,
ΔV = r P + x Q and Δθ = x P - r Q. That keeps very short lines well scaled, and the first of the
two is also the equation of a feeder's line.

A state falls into islands that share nothing. Each island is solved once, whatever state it turns
up in again and on whichever worker, and one with no source or no load needs no solve at all.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.errors import HazardmapError
from hazardmap.grid.highs import Options, incidence, new_highs, reaches_optimum, set_options
from hazardmap.grid.islands import label_islands
from hazardmap.grid.repair import OFF_CENTRE, best_repair
from hazardmap.resilience.network import CoupledNetwork, around_zero
from hazardmap.runtime.shared_memo import SharedMemo

TIE_WEIGHT = 1e-5
"""How much more, or less, a MW in a feeder counts than one in the transmission grid."""
_OPTIONS: Options = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
_CAREFUL: Options = {"presolve": "on", "simplex_scale_strategy": 2}
_INFEASIBLE = (
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kUnboundedOrInfeasible,
)
# Voltages and angles are multiplied by this, which brings their coefficients near 1.
_SCALE = 100.0
_REMEMBERED_BYTES = 200_000_000
# Two repairs are equally good when they agree to this many units of the rounding.
_TIE_UNITS = 100
State = frozenset[int]
"""The edges that are out."""


class LinearOpf:
    """One HiGHS model, edited for each state.

    Columns: P and Q of each edge, Q and P of each node's sources, the served load, voltages,
    angles, and P and Q of each link. Rows: ΔV, Δθ, both balances, and the ratings' corners.
    """

    def __init__(self, network: CoupledNetwork) -> None:
        self._network = network
        nodes, edges = network.nodes, network.edges
        self.closed = np.ones(len(edges.ends), bool)
        self._meshed = int((edges.feeder < 0).sum())
        self._size = np.hypot(nodes.load_mw, nodes.load_mvar)
        self._loads = np.flatnonzero(self._size)
        self._mw_share = nodes.demand_mw[self._loads] / self._size[self._loads, None]
        first_load = 2 * len(edges.ends) + 2 * len(self._size)
        self._served = slice(first_load, first_load + len(self._loads))
        self._highs = new_highs(_OPTIONS)
        self._pass_model()

    def solve(self, closed: Flags, nodes: Flags) -> Floats | None:
        """MW shed at these nodes, in transmission and in distribution; None if infeasible."""
        self._switch(closed)
        if not self._run():
            return None
        served = np.array(self._highs.getSolution().col_value[self._served])
        return ((self._size[self._loads] - served) * nodes[self._loads]) @ self._mw_share

    def _run(self) -> bool:
        highs = self._highs
        if reaches_optimum(highs):
            return True
        # Trust no failure of a warm start: begin anew, with the solver's own safeguards.
        highs.clearSolver()
        set_options(highs, _CAREFUL)
        optimal, status = reaches_optimum(highs), highs.getModelStatus()
        set_options(highs, _OPTIONS)
        if not optimal and status not in _INFEASIBLE:
            raise HazardmapError(
                f"The solver gave up on the load shed ({highs.modelStatusToString(status)}). "
                "Check the cases for extreme impedances and limits."
            )
        return optimal

    def _switch(self, closed: Flags) -> None:
        edges, count = self._network.edges, len(closed)
        changed = np.flatnonzero(closed != self.closed)
        self.closed = closed.copy()
        rating = np.where(closed[changed], edges.rating_mva[changed], 0)
        rating = np.concatenate([rating, rating])
        columns = np.concatenate([changed, count + changed])
        self._highs.changeColsBounds(len(columns), columns, -rating, rating)
        for edge in changed.tolist():
            slack = 0 if closed[edge] else np.inf
            self._highs.changeRowBounds(edge, -slack, slack)
            if edge < self._meshed:
                shift = _SCALE * edges.shift_rad[edge]
                self._highs.changeRowBounds(count + edge, shift - slack, shift + slack)
        if edges.charging_mvar[changed].any():
            buses = np.unique(edges.ends[changed])
            self._highs.changeColsBounds(
                len(buses), 2 * count + buses, *self._mvar_range()[buses].T.copy()
            )

    def _mvar_range(self) -> Floats:
        edges, limits = self._network.edges, self._network.nodes.mvar_range.copy()
        half = edges.charging_mvar * self.closed / 2
        for side, part in enumerate((half.clip(max=0), half.clip(0))):
            limits[:, side] += np.bincount(edges.ends.ravel(), part.repeat(2), len(limits))
        return limits

    def _pass_model(self) -> None:
        network = self._network
        nodes, edges, transfers = network.nodes, network.edges, network.transfers
        flow = around_zero(-edges.rating_mva, edges.rating_mva)
        served = around_zero(self._size, self._size)[self._loads]
        angle = np.tile([-1, 1], ((~nodes.in_feeder).sum(), 1)) * network.angle_limit_rad
        sources = self._mvar_range(), nodes.mw_range
        scaled = _SCALE * nodes.voltage_range, _SCALE * angle
        bounds = np.vstack(
            [flow, flow, *sources, served, *scaled, transfers.mw_range, transfers.mvar_range]
        )
        favour = TIE_WEIGHT if network.feeders_first else -TIE_WEIGHT
        costs = np.zeros(len(bounds))
        costs[self._served] = -self._mw_share @ [1, 1 + favour]
        self._highs.addVars(len(bounds), *bounds.T.copy())
        self._highs.changeColsCost(len(costs), np.arange(len(costs)), costs)

        rated = np.flatnonzero(np.isfinite(edges.rating_mva))
        shift = _SCALE * edges.shift_rad[: self._meshed]
        fixed = np.concatenate([np.zeros(len(edges.ends)), shift, np.zeros(2 * len(self._size))])
        corner = np.tile(np.sqrt(2) * edges.rating_mva[rated], 2)
        low, high = np.concatenate([fixed, -corner]), np.concatenate([fixed, corner])
        rows = self._matrix(rated, len(angle))
        self._highs.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)
        self._start_from_power_flow(len(nodes.load_mw) + len(angle), len(fixed))

    def _start_from_power_flow(self, voltages_and_angles: int, equations: int) -> None:
        """Flows, voltages and angles begin in the basis, which spares a pivot for each.

        They are not quite a basis, since each island's level is free, but HiGHS mends that.
        """
        columns = np.zeros(self._highs.getNumCol(), bool)
        columns[: 2 * len(self.closed)] = True
        columns[self._served.stop :][:voltages_and_angles] = True
        rows = np.arange(self._highs.getNumRow()) >= equations
        status = (highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic)
        basis = highspy.HighsBasis()
        basis.col_status = [status[basic] for basic in columns.tolist()]
        basis.row_status = [status[basic] for basic in rows.tolist()]
        basis.alien = True
        self._highs.setBasis(basis)

    def _matrix(self, rated: Indices, angles: int) -> csr_array:
        nodes, edges, transfers = self._network.nodes, self._network.edges, self._network.transfers
        count, meshed = len(self._size), slice(self._meshed)
        r, x = (
            diags_array(_SCALE * part, format="csr") for part in (edges.resistance, edges.reactance)
        )
        (start, end), one = edges.ends.T, eye_array(count, format="csc")
        across, tapped = incidence(start, end, count), incidence(start, end, count, edges.tap)
        out, sent = -across.T, -incidence(transfers.ends[:, 0], transfers.ends[:, 1], count).T
        mw, mvar = (
            -one[:, self._loads] * (part[self._loads] / self._size[self._loads])
            for part in (nodes.load_mw, nodes.load_mvar)
        )
        limited = eye_array(len(edges.ends), format="csr")[rated]
        _: Any = None
        matrix = block_array(
            [
                [-r, -x, _, _, _, tapped, _, _, _],
                [-x[meshed], r[meshed], _, _, _, _, across[meshed, :angles], _, _],
                [out, _, _, one, mw, _, _, sent, _],
                [_, out, one, _, mvar, _, _, _, sent],
                [limited, limited, _, _, _, _, _, _, _],
                [limited, -limited, _, _, _, _, _, _, _],
            ],
            format="csr",
        )
        matrix.eliminate_zeros()
        return matrix


class SystemShed(NamedTuple):
    """The load shed in each system."""

    transmission_mw: float
    distribution_mw: float
    collapsed: float
    """How many islands have no operating point within the limits, and so lose all their load."""

    @property
    def total_mw(self) -> float:
        return self.transmission_mw + self.distribution_mw


class _Islands(NamedTuple):
    of_node: Indices
    demand_mw: Floats
    supply_mw: Floats
    shed: Floats
    """A row for each island, as in `SystemShed`."""


class ShedSolver:
    """Answers do not depend on the order of the questions. A `shared_memo` serves one network."""

    def __init__(self, network: CoupledNetwork, shared_memo: SharedMemo | None = None) -> None:
        self.solves = 0
        """How many islands have gone to this solver."""
        self._shared_memo = shared_memo
        self._network, self._opf = network, LinearOpf(network)
        nodes = network.nodes
        self._load = nodes.demand_mw
        supply = nodes.mw_range[:, 1] - nodes.load_mw.clip(max=0)
        self._supply = supply.clip(max=self._load.sum())  # some generators have no limit
        # Far above the solver's noise, yet six digits of the smaller system's demand.
        smallest = min([10.0, *(mw for mw in network.demand_mw if mw > 0)])
        self._unit_mw = 10.0 ** (np.floor(np.log10(smallest)) - 5)
        entries = _REMEMBERED_BYTES // (500 + len(network.edges.ends) // 4)
        self._solved = lru_cache(entries)(self._look_up)
        self._islands = lru_cache(64)(self._split)

    def shed(self, out: State) -> SystemShed:
        """With these edges out."""
        return SystemShed(*self._islands(out).shed.sum(axis=0).tolist())

    def best_repair(self, waiting: list[int]) -> int:
        """With just these out, the first of those that leave the least shed once back."""
        out = frozenset(waiting)
        now = self.shed(out).total_mw

        def gain(place: int) -> float:
            return now - self.shed(out - {waiting[place]}).total_mw

        hopes = self._most_gain(out, waiting) + 4 * self._unit_mw
        return waiting[best_repair(hopes.tolist(), gain, _TIE_UNITS * self._unit_mw)]

    def _most_gain(self, out: State, edges: list[int]) -> Floats:
        """A line changes only the islands at its ends, which still shed what they cannot make."""
        islands = self._islands(out)
        first, second = islands.of_node[self._network.edges.ends[edges]].T
        shed, lack = (
            values[first] + values[second] * (first != second)
            for values in (islands.shed[:, :2].sum(axis=1), islands.demand_mw - islands.supply_mw)
        )
        return shed - lack.clip(0)

    def _split(self, out: State) -> _Islands:
        edges, transfers = self._network.edges, self._network.transfers
        closed = np.ones(len(edges.ends), bool)
        closed[list(out)] = False
        of_node = label_islands(
            len(self._supply), *np.vstack([edges.ends[closed], transfers.ends]).T
        )
        sums = np.array([np.bincount(of_node, part) for part in (*self._load.T, self._supply)])
        demand, supply = sums[0] + sums[1], sums[2]
        shed = np.column_stack([sums[0], sums[1], np.zeros(len(demand))])
        for island in np.flatnonzero((demand > 0) & (supply > 0)).tolist():
            inside = of_node == island
            key = np.packbits(np.concatenate([inside, closed & inside[edges.ends[:, 0]]]))
            shed[island] = self._solved(key.tobytes())
        return _Islands(of_node, demand, supply, shed)

    def _look_up(self, key: bytes) -> Sequence[float]:
        solve = partial(self._solve, key)
        return self._shared_memo.once(key, solve) if self._shared_memo else solve()

    def _solve(self, key: bytes) -> SystemShed:
        self.solves += 1
        flags: Flags = np.unpackbits(np.frombuffer(key, np.uint8)).view(bool)
        count, ends = len(self._supply), self._network.edges.ends
        inside, closed = flags[:count], flags[count : count + len(ends)]
        # The rest of the model may stay as it is, unless it is what has no solution.
        rest = self._opf.closed & ~inside[ends].any(axis=1)
        shed = self._opf.solve(closed | rest, inside)
        if shed is None and rest.any():
            shed = self._opf.solve(closed, inside)
        if shed is None:
            return SystemShed(self._load[inside, 0].sum(), self._load[inside, 1].sum(), collapsed=1)
        rounded = np.floor(shed.clip(0) / self._unit_mw + OFF_CENTRE) * self._unit_mw
        return SystemShed(rounded[0], rounded[1], collapsed=0)
