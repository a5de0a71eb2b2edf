"""A case in per unit, and the network that any outage leaves of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from hazardmap.arrays import Flags, Floats, add_up
from hazardmap.grid.outage import Outage
from hazardmap.grid.shedding.network import Lines, Links, Network, Nodes
from hazardmap.readers.cases.case import Case

_HIGHEST_VOLTAGE = 10.0  # in place of no limit


class PerUnitCase:
    """The intact network, and what any outage leaves of it."""

    def __init__(self, case: Case) -> None:
        loads = case.buses.load_mw[case.buses.in_service & (case.buses.load_mw > 0)]
        # A base near the mean load, whatever the file's, lets one set of tolerances serve all.
        self.base_mva = 10.0 ** round(np.log10(2 * loads.mean())) if len(loads) else 100.0
        self._generators = case.generators
        self._boundless = 100 * (np.hypot(case.buses.load_mw, case.buses.load_mvar).sum() + 1e3)
        self.intact = Network(self._nodes(case), self._lines(case), self._links(case))

    def after(self, outage: Outage) -> Network:
        """A lost bus stays, with its load, but with no generator and no connection."""
        nodes, lines, links = self.intact.nodes, self.intact.lines, self.intact.links
        standing = np.ones(len(self.intact), dtype=bool)
        standing[list(outage.buses)] = False
        closed = lines.closed.copy()
        if outage.buses:
            closed = lines.within(standing)
            links = replace(links, closed=links.within(standing))
        closed[list(outage.branches)] = False
        if outage.buses or outage.generators:
            running = self._generators.in_service & standing[self._generators.bus]
            running[list(outage.generators)] = False
            nodes = replace(nodes, **self._generation(running, len(standing)))
        return Network(nodes, replace(lines, closed=closed), links)

    def affected(self, outage: Outage) -> Flags:
        """The buses of every intact group that loses something."""
        groups = self.intact.groups
        at = (
            self.intact.lines.from_bus[list(outage.branches)],
            self._generators.bus[list(outage.generators)],
        )
        is_hit = np.zeros(len(groups), dtype=bool)
        is_hit[groups[[*outage.buses, *at[0], *at[1]]]] = True
        return is_hit[groups]

    def _per_unit(self, limit: Floats) -> Floats:
        return limit.clip(-self._boundless, self._boundless) / self.base_mva

    def _generation(self, running: Flags, count: int) -> dict[str, Any]:
        generators = self._generators
        limits = {
            "min_p": generators.min_mw.clip(max=0),
            "max_p": generators.max_mw.clip(0),
            "min_q": generators.min_mvar,
            "max_q": generators.max_mvar,
        }
        return {"has_generator": add_up(generators.bus, running, count) > 0} | {
            name: add_up(generators.bus, self._per_unit(limit) * running, count)
            for name, limit in limits.items()
        }

    def _nodes(self, case: Case) -> Nodes:
        buses = case.buses
        scale = buses.in_service / self.base_mva
        return Nodes(
            load=(buses.load_mw + 1j * buses.load_mvar) * scale,
            shunt=(buses.shunt_mw - 1j * buses.shunt_mvar) * scale,
            min_voltage=buses.min_voltage_pu,
            max_voltage=buses.max_voltage_pu.clip(max=_HIGHEST_VOLTAGE),
            **self._generation(case.generators.in_service, len(buses)),
        )

    def _lines(self, case: Case) -> Lines:
        branches, ratio = case.branches, self.base_mva / case.base_mva
        return Lines(
            closed=branches.in_service,
            from_bus=branches.from_bus,
            to_bus=branches.to_bus,
            impedance=(branches.resistance_pu + 1j * branches.reactance_pu) * ratio,
            charging=branches.charging_pu / ratio,
            tap=branches.tap,
            shift=np.radians(branches.shift_deg),
            rating=branches.rating_mva / self.base_mva,
        )

    def _links(self, case: Case) -> Links:
        links = case.dc_lines
        limits = self._per_unit(links.min_mw), self._per_unit(links.max_mw)
        return Links(links.in_service, links.from_bus, links.to_bus, *limits)
