"""The least load shed under the DC model."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from hazardmap.arrays import Floats, add_up
from hazardmap.grid.opf.dc_opf import DcDispatch, DcProgram, rebalanced
from hazardmap.grid.opf.network import TOLERANCE, Network, PerUnitCase
from hazardmap.grid.opf.solution import Answer, Route
from hazardmap.grid.outage import Outage
from hazardmap.grid.power_flow import DcFlow, SingularGridError, susceptance

# A line with less of a detour than this is a bridge, or too stiff for its factors to be exact.
_LEAST_DETOUR = 1e-4


class DcShedding:
    """Each answer depends on the case and the outage alone."""

    def __init__(self, case: PerUnitCase, start: DcDispatch) -> None:
        self._case, self._start = case, start

    def answers(self, outages: Sequence[Outage], split: bool) -> Iterator[Answer]:
        """The answer for each outage in turn."""
        singles = [outage for outage in outages if outage.is_one_branch]
        harmless = self._harmless(singles)
        for outage in outages:
            if outage in harmless and self._intact is not None:
                yield self._intact[2]
            else:
                yield self.answer(outage, split)

    def answer(self, outage: Outage, split: bool) -> Answer:
        """A proof by one power flow if there is one, else the optimum of the program."""
        network = self._case.after(outage)
        try:
            flow = self._flow_after(network)
        except SingularGridError:
            return Answer(network.demand, "failed")
        start = rebalanced(network, self._start)
        if proof := _prove(network, flow, start):
            return proof[1]
        dark = network.demand * ~network.live
        rungs: dict[Route, Network] = {"solved": network, "DC lines off": network.with_idle_links()}
        for route, allowed in rungs.items():
            program = DcProgram(allowed, flow, start)
            shed = program.least_shed()
            if shed is None:
                continue
            if shed.sum() < TOLERANCE:
                return Answer(dark, route)
            if not split:
                return Answer(dark + shed, route, is_split=False)
            fair = program.fairest(shed)
            return Answer(dark + (shed if fair is None else fair * shed.sum() / fair.sum()), route)
        return Answer(network.demand, "failed")

    @cached_property
    def _intact_flow(self) -> DcFlow | None:
        try:
            return _factorise(self._case.intact)
        except SingularGridError:
            return None

    @cached_property
    def _intact(self) -> tuple[DcFlow, Floats, Answer] | None:
        network, flow = self._case.intact, self._intact_flow
        proof = flow and _prove(network, flow, rebalanced(network, self._start))
        return (flow, *proof) if flow and proof else None

    def _flow_after(self, network: Network) -> DcFlow:
        """If only bridges are lost, the intact factors serve: balanced islands exchange nothing."""
        intact = self._case.intact
        lost = np.count_nonzero(intact.lines.closed) - np.count_nonzero(network.lines.closed)
        if self._intact_flow and network.islands.max() - intact.islands.max() == lost:
            return self._intact_flow
        return _factorise(network)

    def _harmless(self, outages: list[Outage]) -> set[Outage]:
        """The single branches whose flow the rest can take over, by outage distribution factors."""
        if not outages or self._intact is None:
            return set()
        flow, before, _ = self._intact
        lost = np.array([min(outage.branches) for outage in outages])
        own = np.arange(len(lost)), lost
        after = flow.transfer_flows(lost)
        detour = 1 - after[own]
        after *= (before[lost] / np.where(abs(detour) > _LEAST_DETOUR, detour, np.inf))[:, None]
        after += before
        after[own] = 0
        safe = (abs(detour) > _LEAST_DETOUR) & (abs(after) <= _ratings(self._case.intact)).all(1)
        return {outage for outage, is_safe in zip(outages, safe, strict=True) if is_safe}


def _prove(network: Network, flow: DcFlow, dispatch: DcDispatch) -> tuple[Floats, Answer] | None:
    """The flows and the answer, if the dispatch breaks no rating and sheds only what it must.

    An island with every source at its limit must shed the rest, and the same share of every
    load is the fairest way to.
    """
    islands, demand = network.islands, network.demand * network.live
    injection = dispatch.output + network.link_injection(dispatch.transfer) - demand
    lack = -add_up(islands, injection)
    shed = network.demand - demand
    if abs(lack).max() > TOLERANCE / 100:
        if network.links.closed.any():
            return None
        short = demand * (lack.clip(0) / add_up(islands, demand).clip(1e-30))[islands]
        shed, injection = shed + short, injection + short
    flows = flow.flows(injection)
    return (flows, Answer(shed, "proved")) if (abs(flows) <= _ratings(network)).all() else None


def _ratings(network: Network) -> Floats:
    lines = network.lines
    return np.where(network.live[lines.from_bus], lines.rating + TOLERANCE / 10, np.inf)


def _factorise(network: Network) -> DcFlow:
    lines = network.lines
    stiffness = susceptance(lines.impedance.imag, lines.tap) * lines.closed
    _, slack = np.unique(network.islands, return_index=True)
    return DcFlow(len(network), lines.from_bus, lines.to_bus, stiffness, lines.shift, slack)
