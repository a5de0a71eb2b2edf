"""The least load shed under the AC model."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hazardmap.grid.outage import Outage
from hazardmap.grid.shedding.ac_flow import AcFlow, elimination_ranks
from hazardmap.grid.shedding.ac_point import AcPoint, flat_point
from hazardmap.grid.shedding.ac_program import AcProgram
from hazardmap.grid.shedding.ac_witness import WitnessSearch
from hazardmap.grid.shedding.answer import Answer, Route, worst
from hazardmap.grid.shedding.network import TOLERANCE, Network, PerUnitCase
from hazardmap.readers.cases.case import Flags, Floats, Positions


def light_point(network: Network) -> AcPoint:
    """A point that leaves room everywhere. It is only a start: nothing relies on it."""
    whole = flat_point(network, cut=0)
    for buses in _live_groups(network):
        part = network.part(buses)
        found = AcProgram(part).lightly_loaded(flat_point(part, cut=0))
        for name, values in vars(found).items() if found else ():
            rows = network.links_within(buses) if name == "transfer" else buses
            getattr(whole, name)[rows] = values
    return whole


class AcShedding:
    """Each answer depends on the case and the outage alone."""

    def __init__(self, case: PerUnitCase, start: AcPoint) -> None:
        self._case, self._start = case, start
        self._untouched: dict[int, Answer] = {}

    def answer(self, outage: Outage, split: bool) -> Answer:
        """The answer for each island on its own, with those that have none left to DC."""
        network, touched = self._case.after(outage), self._case.touched(outage)
        shed, unsolved = network.demand.copy(), np.zeros(len(network), dtype=bool)
        answers = []
        for buses in _live_groups(network):
            if touched[buses].any():
                answer = self._group_answer(network, buses, touched, split)
            elif (first := int(buses.argmax())) in self._untouched:
                answer = self._untouched[first]
            else:
                answer = self._untouched[first] = self._group_answer(network, buses, touched, True)
            shed[buses], unsolved[buses] = answer.shed, answer.route == "left to DC"
            answers.append(answer)
        route = worst("proved", *(answer.route for answer in answers))
        return Answer(shed, route, all(answer.is_split for answer in answers), unsolved)

    @cached_property
    def _ranks(self) -> Positions:
        return elimination_ranks(self._case.intact)

    def _group_answer(self, whole: Network, buses: Flags, touched: Flags, split: bool) -> Answer:
        network, start = whole.part(buses), self._start.part(whole, buses)
        if network.supply.sum() > network.demand.sum():
            search = WitnessSearch(AcFlow(network, self._ranks[buses]))
            if search.find(replace(start, cut=np.zeros(len(network)))):
                return Answer(np.zeros(len(network)), "proved")
        return solve_plainly(network, start, split)


def solve_plainly(network: Network, start: AcPoint, split: bool) -> Answer:
    """The whole program from two starts, and then again with shunts that may switch off."""
    rungs: list[tuple[Route, Network]] = [("solved", network)]
    if network.nodes.shunt.any() or len(network.links.closed):
        rungs.append(("shunts off", network.with_idle_links()))
    for route, allowed in rungs:
        program = AcProgram(allowed, shunts_may_switch=route == "shunts off")
        found = program.least_shed(start) or program.least_shed(
            flat_point(network, cut=0.5),
            mu_strategy="adaptive",
            nlp_scaling_method="gradient-based",
            max_iter=400,
        )
        if found:
            least = _shed(network, found)
            if not split or not least.any():
                return Answer(least, route, is_split=not least.any())
            fair = _shed(network, program.fairest() or found)
            return Answer(fair * least.sum() / fair.sum() if fair.any() else least, route)
    return Answer(network.demand, "left to DC")


def _shed(network: Network, point: AcPoint) -> Floats:
    """Without the trace that an interior point method leaves at every bus."""
    shed = point.cut * network.demand
    return np.where(shed > TOLERANCE, shed, 0)


def _live_groups(network: Network) -> list[Flags]:
    return [network.groups == group for group in np.unique(network.groups[network.live])]
