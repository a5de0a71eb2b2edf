"""Radial feeders, read and checked, and hung on the transmission grid as one network in MW."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from hazardmap.arrays import Flags, Floats, Indices, stacked
from hazardmap.errors import InputError
from hazardmap.grid.names import bus_index
from hazardmap.io.cases.case import Case
from hazardmap.io.cases.read import read_case
from hazardmap.phrases import counted, listed
from hazardmap.resilience.settings import FeederSettings, Settings
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes


@dataclass(frozen=True, eq=False)
class Feeder:
    name: str
    """The id of the bus that it hangs on, with a number if it is not the first there."""
    case: Case
    bus: int
    """Its place among the transmission buses."""
    root: int
    generator_buses: Indices
    """Both among its own buses."""


def read_feeder(
    settings: FeederSettings, earlier: list[Feeder], grid: Case, context: Context
) -> Feeder:
    """One feeder of `grid`, named apart from the `earlier` ones."""
    bus = _find_bus(settings.bus, grid, settings.source("bus"), "grid.case", context.notes)
    case = read_case(settings.case, context)
    source = f"{settings.source('case')} ({listed(settings.case.path)})"
    root = _root(case, source)
    _require_tree(case, root, source)
    generators = [
        _find_bus(name, case, settings.source("generators"), "this feeder", context.notes)
        for name in settings.generators
    ]
    before = sum(feeder.bus == bus for feeder in earlier)
    name = str(grid.buses.id[bus]) + (f" ({before + 1})" if before else "")
    return Feeder(name, case, bus, root, np.array(generators, np.intp))


@dataclass(frozen=True, eq=False)
class CoupledNodes:
    """Each range is a row of least and most; generators and shunts are added up in them."""

    in_feeder: Flags
    load_mw: Floats
    load_mvar: Floats
    voltage_range: Floats
    mw_range: Floats
    mvar_range: Floats

    @property
    def demand_mw(self) -> Floats:
        """The load that counts as shed if lost: a column for transmission, one for distribution."""
        return self.load_mw.clip(0)[:, None] * np.column_stack([~self.in_feeder, self.in_feeder])


@dataclass(frozen=True, eq=False)
class CoupledEdges:
    """The branches in service. Resistance and reactance are in per unit of 1 MVA."""

    branch: Indices
    """Its place in its own case."""
    feeder: Indices
    """-1 in the transmission grid."""
    ends: Indices
    resistance: Floats
    reactance: Floats
    charging_mvar: Floats
    tap: Floats
    shift_rad: Floats
    rating_mva: Floats


@dataclass(frozen=True, eq=False)
class Transfers:
    """Transfers that tie no voltages: DC lines, and each feeder's exchange with its bus."""

    ends: Indices
    mw_range: Floats
    mvar_range: Floats


@dataclass(frozen=True, eq=False)
class CoupledNetwork:
    """The transmission grid's part of each table comes first, then that of each feeder."""

    nodes: CoupledNodes
    edges: CoupledEdges
    transfers: Transfers
    angle_limit_rad: float
    feeders_first: bool

    @property
    def demand_mw(self) -> Floats:
        """Of transmission and of distribution."""
        return self.nodes.demand_mw.sum(axis=0)


def join_network(
    grid: Case, feeders: Sequence[Feeder], settings: Settings, notes: Notes
) -> CoupledNetwork:
    """Hang the feeders on the grid, each in place of as much of its bus's load."""
    nodes = [_without_feeder_loads(_nodes(grid, grid.generators.in_service), grid, feeders, notes)]
    edges, transfers = [_edges(grid, -1, 0)], [_dc_lines(grid, 0)]
    first = len(grid.buses)
    for number, feeder in enumerate(feeders):
        case = feeder.case
        connection = case.generators.in_service & (case.generators.bus == feeder.root)
        held = case.generators.voltage_pu[connection]
        voltage = held[0] if len(held) else case.buses.voltage_pu[feeder.root]
        nodes.append(_feeder_nodes(feeder, connection, voltage, settings))
        own = _edges(case, number, first)
        edges.append(
            replace(own, resistance=own.resistance / voltage, reactance=own.reactance / voltage)
        )
        transfers += [_dc_lines(case, first), _exchange(feeder, connection, first, settings, notes)]
        first += len(case.buses)
    angle_limit = float(np.radians(settings.angle_limit_deg))
    tables = (
        CoupledNodes(**stacked(nodes)),
        CoupledEdges(**stacked(edges)),
        Transfers(**stacked(transfers)),
    )
    return CoupledNetwork(*tables, angle_limit, settings.priority == "distribution")


def around_zero(least: Floats, most: Floats) -> Floats:
    """Ranges, widened where needed so that each may go to 0."""
    return np.column_stack([least.clip(max=0), most.clip(0)])


def _find_bus(name: int | str, case: Case, source: str, within: str, notes: Notes) -> int:
    buses = case.buses
    found = bus_index(case).fitted([str(name)], source, notes).find(str(name))
    if found is None:
        remedy = f"Use one of its bus numbers: {listed(buses.id, 8)}"
        raise InputError(source, f"There is no bus {name} in {within}", remedy)
    if not buses.in_service[found]:
        raise InputError(source, f"Bus {name} is out of service in {within}", "Choose another")
    return found


def _root(case: Case, source: str) -> int:
    roots = np.flatnonzero(case.buses.is_reference & case.buses.in_service)
    if len(roots) != 1:
        named = f" ({listed(case.buses.id[roots])})" if len(roots) else ""
        raise InputError(
            source,
            f"The feeder has {counted(len(roots), 'reference bus')}{named}",
            "Make the bus where it meets the grid, and no other, its reference bus (type 3)",
        )
    return int(roots[0])


def _require_tree(case: Case, root: int, source: str) -> None:
    buses, branches = case.buses, case.branches
    joined = DisjointSet(range(len(buses)))
    for branch in np.flatnonzero(branches.in_service):
        ends = [int(branches.from_bus[branch]), int(branches.to_bus[branch])]
        if not joined.merge(*ends):
            raise InputError(
                source,
                f"Branch {branches.id[branch]}, from bus {' to bus '.join(buses.id[ends])}, "
                "closes a loop, and a feeder must be radial",
                "Open one branch of the loop (status 0), or merge parallel circuits into one",
            )
    loaded = np.flatnonzero(buses.in_service & (buses.load_mw > 0)).tolist()
    if apart := [bus for bus in loaded if not joined.connected(root, bus)]:
        raise InputError(
            source,
            f"No closed branch leads from the reference bus to bus {listed(buses.id[apart])}",
            "Close the branch that feeds its load, or take it out of service (type 4)",
        )


def _nodes(case: Case, running: Flags) -> CoupledNodes:
    buses, generators = case.buses, case.generators
    drawn, injected = buses.shunt_mw * buses.in_service, buses.shunt_mvar * buses.in_service
    mw, mvar = around_zero(-drawn, -drawn), around_zero(injected, injected)
    at = generators.bus[running]
    np.add.at(mw, at, around_zero(generators.min_mw, generators.max_mw)[running])
    np.add.at(mvar, at, around_zero(generators.min_mvar, generators.max_mvar)[running])
    return CoupledNodes(
        in_feeder=np.zeros(len(buses), bool),
        load_mw=buses.load_mw * buses.in_service,
        load_mvar=buses.load_mvar * buses.in_service,
        voltage_range=np.column_stack([buses.min_voltage_pu, buses.max_voltage_pu]),
        mw_range=mw,
        mvar_range=mvar,
    )


def _feeder_nodes(
    feeder: Feeder, connection: Flags, voltage: float, settings: Settings
) -> CoupledNodes:
    nodes = _nodes(feeder.case, feeder.case.generators.in_service & ~connection)
    size = settings.generator_mw or 0.0
    reactive = size * settings.generator_mvar_per_mw
    np.add.at(nodes.mw_range, feeder.generator_buses, [0, size])
    np.add.at(nodes.mvar_range, feeder.generator_buses, [-reactive, reactive])
    nodes.voltage_range[feeder.root] = voltage
    return replace(nodes, in_feeder=~nodes.in_feeder)


def _without_feeder_loads(
    nodes: CoupledNodes, grid: Case, feeders: Sequence[Feeder], notes: Notes
) -> CoupledNodes:
    moved = np.zeros((len(grid.buses), 2))
    for feeder in feeders:
        buses = feeder.case.buses
        loaded = buses.in_service & (buses.load_mw >= 0)
        moved[feeder.bus] += buses.load_mw[loaded].sum(), buses.load_mvar[loaded].sum()
    mw, mvar = nodes.load_mw - moved[:, 0], nodes.load_mvar - moved[:, 1]
    for bus in np.flatnonzero((moved[:, 0] > 0) & (mw < 1e-9)):
        own = nodes.load_mw[bus]
        if mw[bus] < -1e-6:
            notes.warn(
                f"The feeders on bus {grid.buses.id[bus]} have {moved[bus, 0]:g} MW of load, more "
                f"than the {max(own, 0):g} MW of that bus. The excess adds to the grid's demand."
            )
        mw[bus], mvar[bus] = (own, nodes.load_mvar[bus]) if own < 0 else (0, 0)
    return replace(nodes, load_mw=mw, load_mvar=mvar)


def _edges(case: Case, feeder: int, first_bus: int) -> CoupledEdges:
    branches = case.branches
    closed = np.flatnonzero(branches.in_service)
    return CoupledEdges(
        branch=closed,
        feeder=np.full(len(closed), feeder),
        ends=np.column_stack([branches.from_bus, branches.to_bus])[closed] + first_bus,
        resistance=branches.resistance_pu[closed] / case.base_mva,
        reactance=branches.reactance_pu[closed] / case.base_mva,
        charging_mvar=branches.charging_pu[closed] * case.base_mva,
        tap=branches.tap[closed],
        shift_rad=np.radians(branches.shift_deg[closed]),
        rating_mva=branches.rating_mva[closed],
    )


def _dc_lines(case: Case, first_bus: int) -> Transfers:
    lines = case.dc_lines
    ends = np.column_stack([lines.from_bus, lines.to_bus])[lines.in_service] + first_bus
    limits = around_zero(lines.min_mw, lines.max_mw)[lines.in_service]
    return Transfers(ends, limits, np.zeros_like(limits))


def _exchange(
    feeder: Feeder, connection: Flags, first_bus: int, settings: Settings, notes: Notes
) -> Transfers:
    generators = feeder.case.generators
    mw = around_zero(generators.min_mw, generators.max_mw)[connection].sum(axis=0)
    mvar = around_zero(generators.min_mvar, generators.max_mvar)[connection].sum(axis=0)
    if not connection.any():
        notes.assume(
            f"The feeder on bus {feeder.name} has no generator at its reference bus to set the "
            "limits of its exchange with the grid, so there are none."
        )
        mw[1] = mvar[1] = np.inf
    for limits in (mw, mvar):
        # A lower limit of 0 is what cases write for a slack generator, not a ban on back-feed.
        limits[0] = (limits[0] or -limits[1]) if settings.backfeed else 0
    return Transfers(np.array([[feeder.bus, first_bus + feeder.root]]), mw[None], mvar[None])
