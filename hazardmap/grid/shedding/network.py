"""A case as the solvers see it: in per unit, with the generators of each bus added up."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hazardmap.arrays import Complexes, Flags, Floats, Indices, add_up
from hazardmap.grid.islands import label_islands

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
