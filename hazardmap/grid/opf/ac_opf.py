"""AC optimal power flow for the least load shed, with DC for islands that have no solution."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.grid.opf.ac_equations import AcEquations, AcPoint, flat_point
from hazardmap.grid.opf.ac_power_flow import AcPowerFlow, elimination_ranks
from hazardmap.grid.opf.contingency_solver import ContingencySolver, one_thread
from hazardmap.grid.opf.interior_point import InteriorPointSolver
from hazardmap.grid.opf.ipopt import IpoptSolver
from hazardmap.grid.opf.network import PerUnitCase, PerUnitNetwork
from hazardmap.grid.outage import SOLVE_STATUSES, OpfSolution, Outage, SolveStatus

_CAUTIOUS_GAP = 0.1

_LEFT_TO_DC = SOLVE_STATUSES.index("left to DC")
# Two solves of one optimum can differ by this much, in per unit.
_SOLVER_NOISE = 1e-4


class AcSolution(NamedTuple):
    shed: Floats
    """Meaningless where the island is left to DC."""
    status_codes: Indices
    """For each bus, the place in `SOLVE_STATUSES` of the way that its island was solved."""
    is_split: bool


class AcOpf:
    """Each solution depends on the case and the outage alone."""

    def __init__(self, case: PerUnitCase, start: AcPoint) -> None:
        self._case, self._start = case, start

    def solve(self, outage: Outage, among: Flags, split: bool) -> AcSolution:
        """The solution for each island `among` these buses. The others shed nothing."""
        network = self._case.after(outage)
        shed, status_codes, is_split = network.demand * among, np.zeros(len(network), np.intp), True
        for buses in _live_groups(network):
            if among[buses].any():
                solution = self._solve_group(network, buses, split)
                shed[buses], status_codes[buses] = (
                    solution.shed,
                    SOLVE_STATUSES.index(solution.solve_status),
                )
                is_split &= solution.is_split
        return AcSolution(shed, status_codes, is_split)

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
        for solve_status, nlp, found in _attempts(equations, ranks, start):
            if found is None:
                continue
            least = found.shed(network)
            if not split or not least.any():
                return OpfSolution(least, solve_status, is_split=not least.any())
            fair = (nlp.fairest() or found).shed(network)
            return OpfSolution(
                fair * least.sum() / fair.sum() if fair.any() else least, solve_status
            )
        return OpfSolution(network.demand, "left to DC")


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
        intact = AcSolution(self._prepared["shed"], self._prepared["status_codes"], is_split=True)
        return self._completed(intact, Outage(), intact.status_codes == _LEFT_TO_DC)

    def _solve_each(
        self, outages: Sequence[Outage], split: bool
    ) -> Iterator[tuple[OpfSolution, OpfSolution]]:
        for outage in outages:
            among = self._case.affected(outage)
            after = self._ac.solve(outage, among, split)
            before = AcSolution(
                self._prepared["shed"] * among, self._prepared["status_codes"] * among, True
            )
            unsolved = after.status_codes == _LEFT_TO_DC
            solution = self._completed(after, outage, unsolved)
            # What DC says of an outage is measured from what DC says of the intact case.
            intact = self._completed(
                before, Outage(), unsolved | (before.status_codes == _LEFT_TO_DC)
            )
            if intact.shed.any() and solution.shed.sum() < intact.shed.sum() + _SOLVER_NOISE:
                solution = OpfSolution(intact.shed, solution.solve_status)
            yield solution, intact

    def _completed(self, ac: AcSolution, outage: Outage, from_dc: Flags) -> OpfSolution:
        shed, solve_status = ac.shed, SOLVE_STATUSES[ac.status_codes.max()]
        if from_dc.any():
            dc = self._dc_intact if outage == Outage() else self._dc.solve(outage, split=True)
            shed = np.where(from_dc, dc.shed, shed)
            solve_status = "failed" if dc.solve_status == "failed" else solve_status
        return OpfSolution(shed, solve_status, ac.is_split)


def solve_intact(case: PerUnitCase) -> dict[str, Any]:
    """The costly work that all outages share, as arrays for the cache."""
    with one_thread():
        start = light_point(case.intact)
        everywhere = np.ones(len(case.intact), dtype=bool)
        intact = AcOpf(case, start).solve(Outage(), everywhere, split=True)
    return vars(start) | {"shed": intact.shed, "status_codes": intact.status_codes}


def light_point(network: PerUnitNetwork) -> AcPoint:
    """A point that leaves room everywhere. It is only a start: nothing relies on it."""
    whole = flat_point(network, cut=0)
    for buses in _live_groups(network):
        part = network.part(buses)
        found = IpoptSolver(part).lightly_loaded(flat_point(part, cut=0))
        for name, values in vars(found).items() if found else ():
            rows = network.dc_lines.within(buses) if name == "transfer" else buses
            getattr(whole, name)[rows] = values
    return whole


class _NlpSolver(Protocol):
    def fairest(self) -> AcPoint | None: ...


def _attempts(
    equations: AcEquations, ranks: Indices, start: AcPoint
) -> Iterator[tuple[SolveStatus, _NlpSolver, AcPoint | None]]:
    """The ways to solve a network, from the quickest to the most forgiving."""
    network = equations.network
    flat, quick = flat_point(network, cut=0.5), InteriorPointSolver(equations, ranks)
    yield "solved", quick, quick.least_shed(start)
    yield "solved", quick, quick.least_shed(flat, _CAUTIOUS_GAP)
    relaxations: list[tuple[SolveStatus, PerUnitNetwork]] = [("solved", network)]
    if network.buses.shunt.any() or len(network.dc_lines.closed):
        relaxations.append(("shunts off", network.with_idle_dc_lines()))
    for solve_status, allowed in relaxations:
        nlp = IpoptSolver(allowed, shunts_may_switch=solve_status == "shunts off")
        yield solve_status, nlp, nlp.least_shed(start)
        yield solve_status, nlp, nlp.least_shed(flat, cautious=True)


def _live_groups(network: PerUnitNetwork) -> list[Flags]:
    return [network.groups == group for group in np.unique(network.groups[network.live])]
