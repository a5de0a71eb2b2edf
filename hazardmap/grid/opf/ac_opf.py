"""AC optimal power flow for the least load shed, with DC for islands that have no solution."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.grid.opf.ac_equations import AcEquations, AcPoint, flat_point
from hazardmap.grid.opf.ac_power_flow import AcPowerFlow, elimination_ranks
from hazardmap.grid.opf.contingency_solver import ContingencySolver, one_thread
from hazardmap.grid.opf.ipopt import IpoptSolver
from hazardmap.grid.opf.multistart import SOLVER_NOISE, eased, fairest_shed, least_shed
from hazardmap.grid.opf.network import PerUnitCase, PerUnitNetwork
from hazardmap.grid.outage import SOLVE_STATUSES, OpfSolution, Outage

_LEFT_TO_DC = SOLVE_STATUSES.index("left to DC")


class AcSolution(NamedTuple):
    shed: Floats
    """Meaningless where the island is left to DC."""
    status_codes: Indices
    """For each bus, the place in `SOLVE_STATUSES` of the way that its island was solved."""
    is_split: bool
    is_fair: Flags
    """For each bus, False where the second stage failed in its island."""


class AcOpf:
    """Each solution depends on the case and the outage alone."""

    def __init__(self, case: PerUnitCase, start: AcPoint) -> None:
        self._case, self._start = case, start

    def solve(self, outage: Outage, among: Flags, split: bool) -> AcSolution:
        """The solution for each island `among` these buses. The others shed nothing."""
        network = self._case.after(outage)
        shed, status_codes, is_split = network.demand * among, np.zeros(len(network), np.intp), True
        is_fair = np.ones(len(network), dtype=bool)
        for buses in _live_groups(network):
            if among[buses].any():
                solution = self._solve_group(network, buses, split)
                shed[buses], status_codes[buses] = (
                    solution.shed,
                    SOLVE_STATUSES.index(solution.solve_status),
                )
                is_split &= solution.is_split
                is_fair[buses] = solution.is_fair
        return AcSolution(shed, status_codes, is_split, is_fair)

    @cached_property
    def _ranks(self) -> Indices:
        return elimination_ranks(self._case.intact)

    def _solve_group(self, whole: PerUnitNetwork, buses: Flags, split: bool) -> OpfSolution:
        network, start = whole.part(buses), self._start.part(whole, buses)
        equations, ranks = AcEquations(network), self._ranks[buses]
        if network.supply.sum() >= network.demand.sum():
            served = replace(start, cut=np.where(network.demand > 0, 0.0, start.cut))
            witness = AcPowerFlow(equations, ranks).solve(served)
            if witness and equations.is_feasible(witness):
                return OpfSolution(np.zeros(len(network)), "proved")
        if (optimum := least_shed(equations, ranks, start)) is None:
            return OpfSolution(network.demand, "left to DC")
        least = optimum.point.shed(network)
        if not split or not least.any():
            return OpfSolution(least, optimum.solve_status, is_split=not least.any())
        if (fair := fairest_shed(network, optimum)) is None:
            return OpfSolution(least, optimum.solve_status, is_fair=False)
        return OpfSolution(fair, optimum.solve_status)


class AcContingencySolver(ContingencySolver):
    """Solves outages in AC. Islands that an outage does not touch are not solved again."""

    def __init__(self, case: PerUnitCase, prepared: dict[str, Any]) -> None:
        super().__init__(case)
        self._prepared = prepared

    def __reduce__(self) -> tuple[Any, ...]:
        return AcContingencySolver, (self._case, self._prepared)

    @cached_property
    def _ac(self) -> AcOpf:
        start = AcPoint(**{field.name: self._prepared[field.name] for field in fields(AcPoint)})
        return AcOpf(self._case, start)

    def _intact(self) -> OpfSolution:
        intact = self._before(np.ones(len(self._case.intact), dtype=bool))
        return self._completed(intact, Outage(), self._unsolved())

    def _unsolved(self) -> Flags:
        return np.equal(self._prepared["status_codes"], _LEFT_TO_DC)

    def _before(self, among: Flags) -> AcSolution:
        """The intact case's solution for the islands `among` these buses."""
        shed, codes, is_fair = (self._prepared[key] for key in ("shed", "status_codes", "is_fair"))
        return AcSolution(shed * among, codes * among, True, is_fair | ~among)

    def _solve_each(
        self, outages: Sequence[Outage], split: bool
    ) -> Iterator[tuple[OpfSolution, OpfSolution]]:
        for outage in outages:
            among = self._case.affected(outage)
            after = self._ac.solve(outage, among, split)
            before = self._before(among)
            unsolved = after.status_codes == _LEFT_TO_DC
            solution = self._completed(after, outage, unsolved)
            # What DC says of an outage is measured from what DC says of the intact case.
            intact = self._completed(
                before, Outage(), unsolved | (before.status_codes == _LEFT_TO_DC)
            )
            if intact.shed.any() and solution.shed.sum() < intact.shed.sum() + SOLVER_NOISE:
                solution = OpfSolution(intact.shed, solution.solve_status)
            yield solution, intact

    def _completed(self, ac: AcSolution, outage: Outage, from_dc: Flags) -> OpfSolution:
        shed, solve_status = ac.shed, SOLVE_STATUSES[ac.status_codes.max()]
        is_fair = bool(ac.is_fair[~from_dc].all())
        if from_dc.any():
            dc = self._dc_intact if outage == Outage() else self._dc.solve(outage, split=True)
            shed = np.where(from_dc, dc.shed, shed)
            is_fair &= dc.is_fair
            solve_status = "failed" if dc.solve_status == "failed" else solve_status
        return OpfSolution(shed, solve_status, ac.is_split, is_fair)


def solve_intact(case: PerUnitCase) -> dict[str, Any]:
    """The costly work that all outages share, as arrays for the cache."""
    with one_thread():
        start = light_point(case.intact)
        everywhere = np.ones(len(case.intact), dtype=bool)
        intact = AcOpf(case, start).solve(Outage(), everywhere, split=True)
    return vars(start) | intact._asdict()


def light_point(network: PerUnitNetwork) -> AcPoint:
    """A point that leaves room everywhere. It is only a start: nothing relies on it."""
    whole = flat_point(network, cut=0)
    for buses in _live_groups(network):
        part = network.part(buses)
        flat = eased(part, flat_point(part, cut=0))
        found = IpoptSolver(part).lightly_loaded(flat) or flat
        for name, values in vars(found).items():
            rows = network.dc_lines.within(buses) if name == "transfer" else buses
            getattr(whole, name)[rows] = values
    return whole


def _live_groups(network: PerUnitNetwork) -> list[Flags]:
    return [network.groups == group for group in np.unique(network.groups[network.live])]
