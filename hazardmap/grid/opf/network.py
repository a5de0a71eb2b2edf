"""A case in per unit, and the network that any outage leaves of it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hazardmap.arrays import Complexes, Flags, Floats, Indices, add_up
from hazardmap.grid.islands import label_islands
from hazardmap.grid.outage import Outage
from hazardmap.io.cases.case import Case

TOLERANCE = 1e-6
"""How far, in per unit, a balance or a limit may be missed by a point that counts as feasible."""


class _Columns:
    def take(self, chosen: Flags | Indices) -> Self:
        """These rows of every column."""
        table: Any = self
        return type(self)(**{f.name: getattr(self, f.name)[chosen] for f in fields(table)})


@dataclass(frozen=True, eq=False)
class Nodes(_Columns):
    load: Complexes
    shunt: Complexes
    """The power drawn at 1 p.u."""
    min_voltage: Floats
    max_voltage: Floats
    has_generator: Flags
    min_p: Floats
    max_p: Floats
    min_q: Floats
    max_q: Floats


@dataclass(frozen=True, eq=False)
class _Connections(_Columns):
    closed: Flags
    from_bus: Indices
    to_bus: Indices

    def within(self, buses: Flags) -> Flags:
        """Those that are closed and join two of these buses."""
        return self.closed & buses[self.from_bus] & buses[self.to_bus]

    def part(self, buses: Flags) -> Self:
        """Only those, with the buses renumbered."""
        kept, position = self.take(self.within(buses)), np.cumsum(buses) - 1
        return replace(kept, from_bus=position[kept.from_bus], to_bus=position[kept.to_bus])


@dataclass(frozen=True, eq=False)
class Lines(_Connections):
    """Lines and transformers."""

    impedance: Complexes
    charging: Floats
    tap: Floats
    shift: Floats
    rating: Floats


@dataclass(frozen=True, eq=False)
class Links(_Connections):
    """DC lines."""

    min_p: Floats
    max_p: Floats


@dataclass(frozen=True, eq=False)
class Network:
    nodes: Nodes
    lines: Lines
    links: Links

    def __len__(self) -> int:
        return len(self.nodes.load)

    @cached_property
    def demand(self) -> Floats:
        """The load whose loss counts as curtailment."""
        return self.nodes.load.real.clip(0)

    @cached_property
    def supply(self) -> Floats:
        """The most that each bus can inject: its generators and any negative load."""
        return self.nodes.max_p - self.nodes.load.real.clip(max=0)

    @cached_property
    def islands(self) -> Indices:
        """The synchronous island of each bus."""
        lines = self.lines
        return label_islands(len(self), lines.from_bus[lines.closed], lines.to_bus[lines.closed])

    @cached_property
    def groups(self) -> Indices:
        """As `islands`, with those that DC lines join counted as one."""
        islands, links = self.islands, self.links
        if not links.closed.any():
            return islands
        ends = islands[links.from_bus[links.closed]], islands[links.to_bus[links.closed]]
        return label_islands(islands.max() + 1, *ends)[islands]

    @cached_property
    def live(self) -> Flags:
        """The buses whose group has both a load and the means to serve some of it."""
        groups = self.groups
        needs = self.nodes.has_generator, self.supply, self.demand
        return np.logical_and.reduce([add_up(groups, need) > 0 for need in needs])[groups]

    def link_injection(self, transfer: Floats) -> Floats:
        """What these transfers on the DC lines bring to each bus."""
        links, count = self.links, len(self)
        return add_up(links.to_bus, transfer, count) - add_up(links.from_bus, transfer, count)

    def part(self, buses: Flags) -> "Network":
        """These buses, renumbered, and the closed lines and links between them."""
        return Network(self.nodes.take(buses), self.lines.part(buses), self.links.part(buses))

    def with_idle_links(self) -> "Network":
        """The same, with every DC line allowed to carry nothing."""
        links = self.links
        idle = replace(links, min_p=links.min_p.clip(max=0), max_p=links.max_p.clip(0))
        return replace(self, links=idle)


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
