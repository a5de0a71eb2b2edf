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

_HIGHEST_VOLTAGE = 10.0  # in place of no limit


class _Columns:
    def take(self, chosen: Flags | Indices) -> Self:
        """These rows of every column."""
        table: Any = self
        return type(self)(**{f.name: getattr(self, f.name)[chosen] for f in fields(table)})


@dataclass(frozen=True, eq=False)
class PerUnitBuses(_Columns):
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
class PerUnitBranches(_Connections):
    """Lines and transformers."""

    impedance: Complexes
    charging: Floats
    tap: Floats
    shift: Floats
    rating: Floats


@dataclass(frozen=True, eq=False)
class PerUnitDcLines(_Connections):
    """DC lines."""

    min_p: Floats
    max_p: Floats


@dataclass(frozen=True, eq=False)
class PerUnitNetwork:
    buses: PerUnitBuses
    branches: PerUnitBranches
    dc_lines: PerUnitDcLines

    def __len__(self) -> int:
        return len(self.buses.load)

    @cached_property
    def demand(self) -> Floats:
        """The load whose loss counts as curtailment."""
        return self.buses.load.real.clip(0)

    @cached_property
    def supply(self) -> Floats:
        """The most that each bus can inject: its generators and any negative load."""
        return self.buses.max_p - self.buses.load.real.clip(max=0)

    @cached_property
    def islands(self) -> Indices:
        """The synchronous island of each bus."""
        branches = self.branches
        return label_islands(
            len(self), branches.from_bus[branches.closed], branches.to_bus[branches.closed]
        )

    @cached_property
    def groups(self) -> Indices:
        """As `islands`, with those that DC lines join counted as one."""
        islands, dc_lines = self.islands, self.dc_lines
        if not dc_lines.closed.any():
            return islands
        ends = (
            islands[dc_lines.from_bus[dc_lines.closed]],
            islands[dc_lines.to_bus[dc_lines.closed]],
        )
        return label_islands(islands.max() + 1, *ends)[islands]

    @cached_property
    def live(self) -> Flags:
        """The buses whose group has both a load and the means to serve some of it."""
        groups = self.groups
        needs = self.buses.has_generator, self.supply, self.demand
        return np.logical_and.reduce([add_up(groups, need) > 0 for need in needs])[groups]

    def dc_line_injection(self, transfer: Floats) -> Floats:
        """What these transfers on the DC lines bring to each bus."""
        dc_lines, count = self.dc_lines, len(self)
        return add_up(dc_lines.to_bus, transfer, count) - add_up(dc_lines.from_bus, transfer, count)

    def part(self, buses: Flags) -> "PerUnitNetwork":
        """These buses, renumbered, and the closed branches and DC lines between them."""
        return PerUnitNetwork(
            self.buses.take(buses), self.branches.part(buses), self.dc_lines.part(buses)
        )

    def with_idle_dc_lines(self) -> "PerUnitNetwork":
        """The same, with every DC line allowed to carry nothing."""
        dc_lines = self.dc_lines
        idle = replace(dc_lines, min_p=dc_lines.min_p.clip(max=0), max_p=dc_lines.max_p.clip(0))
        return replace(self, dc_lines=idle)


class PerUnitCase:
    """The intact network, and what any outage leaves of it."""

    def __init__(self, case: Case) -> None:
        loads = case.buses.load_mw[case.buses.in_service & (case.buses.load_mw > 0)]
        # A base near the mean load, whatever the file's, lets one set of tolerances serve all.
        self.base_mva = 10.0 ** round(np.log10(2 * loads.mean())) if len(loads) else 100.0
        self._generators = case.generators
        self._boundless = 100 * (np.hypot(case.buses.load_mw, case.buses.load_mvar).sum() + 1e3)
        self.intact = PerUnitNetwork(self._buses(case), self._branches(case), self._dc_lines(case))

    def after(self, outage: Outage) -> PerUnitNetwork:
        """A lost bus stays, with its load, but with no generator and no connection."""
        buses, branches, dc_lines = self.intact.buses, self.intact.branches, self.intact.dc_lines
        standing = np.ones(len(self.intact), dtype=bool)
        standing[list(outage.buses)] = False
        closed = branches.closed.copy()
        if outage.buses:
            closed = branches.within(standing)
            dc_lines = replace(dc_lines, closed=dc_lines.within(standing))
        closed[list(outage.branches)] = False
        if outage.buses or outage.generators:
            running = self._generators.in_service & standing[self._generators.bus]
            running[list(outage.generators)] = False
            buses = replace(buses, **self._generation(running, len(standing)))
        return PerUnitNetwork(buses, replace(branches, closed=closed), dc_lines)

    def affected(self, outage: Outage) -> Flags:
        """The buses of every intact group that loses something."""
        groups = self.intact.groups
        at = (
            self.intact.branches.from_bus[list(outage.branches)],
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

    def _buses(self, case: Case) -> PerUnitBuses:
        buses = case.buses
        scale = buses.in_service / self.base_mva
        return PerUnitBuses(
            load=(buses.load_mw + 1j * buses.load_mvar) * scale,
            shunt=(buses.shunt_mw - 1j * buses.shunt_mvar) * scale,
            min_voltage=buses.min_voltage_pu,
            max_voltage=buses.max_voltage_pu.clip(max=_HIGHEST_VOLTAGE),
            **self._generation(case.generators.in_service, len(buses)),
        )

    def _branches(self, case: Case) -> PerUnitBranches:
        branches, ratio = case.branches, self.base_mva / case.base_mva
        return PerUnitBranches(
            closed=branches.in_service,
            from_bus=branches.from_bus,
            to_bus=branches.to_bus,
            impedance=(branches.resistance_pu + 1j * branches.reactance_pu) * ratio,
            charging=branches.charging_pu / ratio,
            tap=branches.tap,
            shift=np.radians(branches.shift_deg),
            rating=branches.rating_mva / self.base_mva,
        )

    def _dc_lines(self, case: Case) -> PerUnitDcLines:
        dc_lines = case.dc_lines
        limits = self._per_unit(dc_lines.min_mw), self._per_unit(dc_lines.max_mw)
        return PerUnitDcLines(dc_lines.in_service, dc_lines.from_bus, dc_lines.to_bus, *limits)


def share_out(output: Floats, low: Floats, high: Floats, need: Floats, islands: Indices) -> Floats:
    """Move the outputs of each island towards its need, each by the same share of its room."""
    output = output.clip(low, high)
    lack = add_up(islands, need - output)
    room = np.where((lack > 0)[islands], high, low) - output
    total = add_up(islands, room)
    share = np.divide(lack, total, out=np.zeros_like(lack), where=total != 0)
    return output + room * share.clip(max=1)[islands]
