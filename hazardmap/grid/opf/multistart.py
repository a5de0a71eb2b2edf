"""The least of an AC network's local optima, found by solving it from many starts.

The starts are drawn with a fixed seed, so the result depends on the network alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, diags_array

from hazardmap.arrays import Floats, Indices
from hazardmap.grid.highs import incidence
from hazardmap.grid.opf.ac_equations import FAIRNESS, AcEquations, AcPoint, admittances, flat_point
from hazardmap.grid.opf.interior_point import InteriorPointSolver
from hazardmap.grid.opf.ipopt import IpoptSolver
from hazardmap.grid.opf.network import PerUnitNetwork
from hazardmap.grid.outage import SolveStatus
from hazardmap.grid.power_flow import factorise

SOLVER_NOISE = 1e-4
"""Two solves of one optimum can differ by this much, in per unit."""

_NOISE_PER_BUS = 2e-7  # an interior point stops just short of each limit
_CAUTIOUS_GAP, _SCATTERED_GAP = 0.1, 0.01
# Small networks get the most pairs of scattered starts, and one of this size or more gets one.
_MOST_PAIRS, _BUSES_FOR_ONE_PAIR = 3, 4000
# Where the starts disagree, the search goes on for so many times as long.
_WIDER = 6
# On more buses than this, one start of Ipopt can take minutes. It is then only a last resort.
_MOST_BUSES_FOR_IPOPT = 2000
# How firmly a bus keeps to the value wanted for it, as an admittance.
_VOLTAGE_PULL, _ANGLE_PULL = 1.0, 1e-3


class Optimum(NamedTuple):
    point: AcPoint
    solver: InteriorPointSolver | IpoptSolver
    solve_status: SolveStatus


def least_shed(equations: AcEquations, ranks: Indices, start: AcPoint) -> Optimum | None:
    """The best optimum found. Limits are relaxed only if no start leads to any."""
    network = equations.network
    search, flat = _Search(network), eased(network, flat_point(network, cut=0.5))
    _search_quickly(search, InteriorPointSolver(equations, ranks), start, flat)
    if search.is_worth_ipopt and not search.has_second_opinion:
        _search_safely(search, IpoptSolver(network), start, flat, "solved")
    if search.best is None and (network.buses.shunt.any() or len(network.dc_lines.closed)):
        relaxed = IpoptSolver(network.with_idle_dc_lines(), shunts_may_switch=True)
        _search_safely(search, relaxed, start, flat, "shunts off")
    return search.best


def fairest_shed(network: PerUnitNetwork, optimum: Optimum) -> Floats | None:
    """The optimum's total, split by the second stage; None if that does not converge near it."""
    least = optimum.point.shed(network).sum()
    # Fairness is worth no more than this, so a greater change is another local optimum.
    most_change = FAIRNESS * least + SOLVER_NOISE + _NOISE_PER_BUS * len(network)
    solvers = [optimum.solver]
    if isinstance(optimum.solver, InteriorPointSolver):
        solvers.append(IpoptSolver(network))
    for solver in solvers:
        if found := solver.fairest(optimum.point):
            fair = found.shed(network)
            if fair.any() and abs(fair.sum() - least) <= most_change:
                return fair * least / fair.sum()
    return None


class _Search:
    """The optima found so far."""

    def __init__(self, network: PerUnitNetwork) -> None:
        self.network = network
        self.best: Optimum | None = None
        self._totals: list[float] = []
        self._least = np.inf
        self._forced = max(network.demand.sum() - network.supply.sum(), 0)

    def add(
        self,
        solver: InteriorPointSolver | IpoptSolver,
        point: AcPoint | None,
        solve_status: SolveStatus = "solved",
    ) -> None:
        if point is not None:
            self._totals.append(total := point.shed(self.network).sum())
            if total < self._least - SOLVER_NOISE:
                self.best, self._least = Optimum(point, solver, solve_status), total

    @property
    def is_unbeatable(self) -> bool:
        """Whether the best sheds only what the generators cannot supply."""
        return self._least <= self._forced + SOLVER_NOISE

    @property
    def is_worth_ipopt(self) -> bool:
        """Whether there is nothing yet, or something better may be found at a bearable cost."""
        is_small = len(self.network) <= _MOST_BUSES_FOR_IPOPT
        return self.best is None or (is_small and not self.is_unbeatable)

    @property
    def has_second_opinion(self) -> bool:
        return len(self._totals) > 1

    @property
    def is_rugged(self) -> bool:
        """Whether there are known to be several optima."""
        noise = 3 * SOLVER_NOISE + _NOISE_PER_BUS * len(self.network)
        return max(self._totals, default=0) > self._least + noise


def _search_quickly(
    search: _Search, solver: InteriorPointSolver, start: AcPoint, flat: AcPoint
) -> None:
    network = search.network
    search.add(solver, solver.least_shed(start))
    if search.best is None:
        search.add(solver, solver.least_shed(flat, _CAUTIOUS_GAP))
    pairs = min(max(_BUSES_FOR_ONE_PAIR // len(network), 1), _MOST_PAIRS)
    starts = _scattered(network)
    for tried in range(2 * pairs * _WIDER):
        is_further = tried >= 2 * pairs
        if search.is_unbeatable or (is_further and not search.is_rugged):
            return
        point = next(starts)
        # Regions of a grid have optima of their own. Halfway, some keep their best and some change.
        if is_further and search.best and tried // 2 % 2:
            point = _halfway(search.best.point, point)
        search.add(solver, solver.least_shed(point, _SCATTERED_GAP))


def _search_safely(
    search: _Search, solver: IpoptSolver, start: AcPoint, flat: AcPoint, solve_status: SolveStatus
) -> None:
    search.add(solver, solver.least_shed(start), solve_status)
    if search.is_worth_ipopt:
        search.add(solver, solver.least_shed(flat, cautious=True), solve_status)
    for point in islice(_scattered(search.network), 2):
        if search.best and search.is_worth_ipopt:
            search.add(solver, solver.least_shed(point), solve_status)


def _scattered(network: PerUnitNetwork) -> Iterator[AcPoint]:
    """Random starts, each followed by its mirror image, which tends to find the other optimum."""
    buses, flat = network.buses, flat_point(network, cut=0.2)
    most = max(abs(buses.load).sum(), 1.0)  # in place of boundless limits
    low = np.array([buses.min_voltage.clip(0.8, buses.max_voltage), buses.min_p, buses.min_q])
    high = np.array([buses.max_voltage.clip(buses.min_voltage, 1.2), buses.max_p, buses.max_q])
    low[1:], high[1:] = low[1:].clip(-most, most), high[1:].clip(-most, most)
    draw = np.random.default_rng(0)
    while True:
        shares = draw.random(low.shape)
        for share in (shares, 1 - shares):
            voltage, p, q = low + share * (high - low)
            yield eased(network, replace(flat, voltage=voltage, p=p, q=q))


def _halfway(one: AcPoint, other: AcPoint) -> AcPoint:
    return AcPoint(**{name: (x + getattr(other, name)) / 2 for name, x in vars(one).items()})


def eased(network: PerUnitNetwork, point: AcPoint) -> AcPoint:
    """`point` with its angles and voltages moved so that little flows in any branch.

    Equal voltages at both ends of a stiff transformer would drive thousands of times its rating.
    """
    buses, branches = network.buses, network.branches
    angle = _fitted(network, point.angle, branches.shift, _ANGLE_PULL)
    voltage = np.exp(_fitted(network, np.log(point.voltage), np.log(branches.tap), _VOLTAGE_PULL))
    return replace(point, angle=angle, voltage=voltage.clip(buses.min_voltage, buses.max_voltage))


def _fitted(network: PerUnitNetwork, wanted: Floats, across: Floats, pull: float) -> Floats:
    """Values near `wanted` that differ by about `across` over each branch, by least squares."""
    branches = network.branches
    ends = incidence(branches.from_bus, branches.to_bus, len(network))
    weighted = ends.T @ diags_array(abs(admittances(branches)[1, 1]))
    matrix = weighted @ ends + diags_array(np.full(len(network), pull))
    return factorise(csc_array(matrix)).solve(weighted @ across + pull * wanted)
