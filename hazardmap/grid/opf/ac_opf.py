"""The least load shed under the AC model."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.grid.opf.ac_equations import AcEquations, AcPoint, flat_point
from hazardmap.grid.opf.ac_power_flow import AcFlow, elimination_ranks
from hazardmap.grid.opf.interior_point import InteriorProgram
from hazardmap.grid.opf.ipopt import IpoptProgram
from hazardmap.grid.opf.network import Network, PerUnitCase
from hazardmap.grid.opf.solution import ROUTES, Answer, Route
from hazardmap.grid.outage import Outage

_CAUTIOUS_GAP = 0.1


class AcAnswer(NamedTuple):
    shed: Floats
    """Meaningless where the island is left to DC."""
    grades: Indices
    """For each bus, the place in `ROUTES` of the way that its island was settled."""
    is_split: bool


class _Program(Protocol):
    def fairest(self) -> AcPoint | None: ...


def light_point(network: Network) -> AcPoint:
    """A point that leaves room everywhere. It is only a start: nothing relies on it."""
    whole = flat_point(network, cut=0)
    for buses in _live_groups(network):
        part = network.part(buses)
        found = IpoptProgram(part).lightly_loaded(flat_point(part, cut=0))
        for name, values in vars(found).items() if found else ():
            rows = network.links.within(buses) if name == "transfer" else buses
            getattr(whole, name)[rows] = values
    return whole


class AcShedding:
    """Each answer depends on the case and the outage alone."""

    def __init__(self, case: PerUnitCase, start: AcPoint) -> None:
        self._case, self._start = case, start

    def answer(self, outage: Outage, among: Flags, split: bool) -> AcAnswer:
        """The answer for each island `among` these buses. The others shed nothing."""
        network = self._case.after(outage)
        shed, grades, is_split = network.demand * among, np.zeros(len(network), np.intp), True
        for buses in _live_groups(network):
            if among[buses].any():
                answer = self._group_answer(network, buses, split)
                shed[buses], grades[buses] = answer.shed, ROUTES.index(answer.route)
                is_split &= answer.is_split
        return AcAnswer(shed, grades, is_split)

    @cached_property
    def _ranks(self) -> Indices:
        return elimination_ranks(self._case.intact)

    def _group_answer(self, whole: Network, buses: Flags, split: bool) -> Answer:
        network, start = whole.part(buses), self._start.part(whole, buses)
        equations, ranks = AcEquations(network), self._ranks[buses]
        if network.supply.sum() >= network.demand.sum():
            served = replace(start, cut=np.where(network.demand > 0, 0.0, start.cut))
            witness = AcFlow(equations, ranks).solve(served)
            if witness and equations.is_feasible(witness):
                return Answer(np.zeros(len(network)), "proved")
        for route, program, found in _attempts(equations, ranks, start):
            if found is None:
                continue
            least = found.shed(network)
            if not split or not least.any():
                return Answer(least, route, is_split=not least.any())
            fair = (program.fairest() or found).shed(network)
            return Answer(fair * least.sum() / fair.sum() if fair.any() else least, route)
        return Answer(network.demand, "left to DC")


def _attempts(
    equations: AcEquations, ranks: Indices, start: AcPoint
) -> Iterator[tuple[Route, _Program, AcPoint | None]]:
    """The ways to solve a network, from the quickest to the most forgiving."""
    network = equations.network
    flat, quick = flat_point(network, cut=0.5), InteriorProgram(equations, ranks)
    yield "solved", quick, quick.least_shed(start)
    yield "solved", quick, quick.least_shed(flat, _CAUTIOUS_GAP)
    rungs: list[tuple[Route, Network]] = [("solved", network)]
    if network.nodes.shunt.any() or len(network.links.closed):
        rungs.append(("shunts off", network.with_idle_links()))
    for route, allowed in rungs:
        program = IpoptProgram(allowed, shunts_may_switch=route == "shunts off")
        yield route, program, program.least_shed(start)
        yield route, program, program.least_shed(flat, cautious=True)


def _live_groups(network: Network) -> list[Flags]:
    return [network.groups == group for group in np.unique(network.groups[network.live])]
