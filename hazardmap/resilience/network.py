"""The transmission grid and its feeders as one network, in MW and MVAr."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hazardmap.arrays import Flags, Floats, Indices, stacked
from hazardmap.io.cases.case import Case
from hazardmap.resilience.feeders import Feeder
from hazardmap.resilience.settings import Settings
from hazardmap.runtime.notes import Notes


@dataclass(frozen=True, eq=False)
class Nodes:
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
class Edges:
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
class Links:
    """Transfers that tie no voltages: DC lines, and each feeder's exchange with its bus."""

    ends: Indices
    mw_range: Floats
    mvar_range: Floats


@dataclass(frozen=True, eq=False)
class Network:
    """The transmission grid's part of each table comes first, then that of each feeder."""

    nodes: Nodes
    edges: Edges
    links: Links
    angle_limit_rad: float
    feeders_first: bool

    @property
    def demand_mw(self) -> Floats:
        """Of transmission and of distribution."""
        return self.nodes.demand_mw.sum(axis=0)


def join_network(
    grid: Case, feeders: Sequence[Feeder], settings: Settings, notes: Notes
) -> Network:
    """Hang the feeders on the grid, each in place of as much of its bus's load."""
    nodes = [_without_feeder_loads(_nodes(grid, grid.generators.in_service), grid, feeders, notes)]
    edges, links = [_edges(grid, -1, 0)], [_dc_lines(grid, 0)]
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
        links += [_dc_lines(case, first), _exchange(feeder, connection, first, settings, notes)]
        first += len(case.buses)
    angle_limit = float(np.radians(settings.angle_limit_deg))
    tables = Nodes(**stacked(nodes)), Edges(**stacked(edges)), Links(**stacked(links))
    return Network(*tables, angle_limit, settings.priority == "distribution")


def around_zero(least: Floats, most: Floats) -> Floats:
    """Ranges, widened where needed so that each may go to 0."""
    return np.column_stack([least.clip(max=0), most.clip(0)])


def _nodes(case: Case, running: Flags) -> Nodes:
    buses, generators = case.buses, case.generators
    drawn, injected = buses.shunt_mw * buses.in_service, buses.shunt_mvar * buses.in_service
    mw, mvar = around_zero(-drawn, -drawn), around_zero(injected, injected)
    at = generators.bus[running]
    np.add.at(mw, at, around_zero(generators.min_mw, generators.max_mw)[running])
    np.add.at(mvar, at, around_zero(generators.min_mvar, generators.max_mvar)[running])
    return Nodes(
        in_feeder=np.zeros(len(buses), bool),
        load_mw=buses.load_mw * buses.in_service,
        load_mvar=buses.load_mvar * buses.in_service,
        voltage_range=np.column_stack([buses.min_voltage_pu, buses.max_voltage_pu]),
        mw_range=mw,
        mvar_range=mvar,
    )


def _feeder_nodes(feeder: Feeder, connection: Flags, voltage: float, settings: Settings) -> Nodes:
    nodes = _nodes(feeder.case, feeder.case.generators.in_service & ~connection)
    size = settings.generator_mw or 0.0
    reactive = size * settings.generator_mvar_per_mw
    np.add.at(nodes.mw_range, feeder.generator_buses, [0, size])
    np.add.at(nodes.mvar_range, feeder.generator_buses, [-reactive, reactive])
    nodes.voltage_range[feeder.root] = voltage
    return replace(nodes, in_feeder=~nodes.in_feeder)


def _without_feeder_loads(
    nodes: Nodes, grid: Case, feeders: Sequence[Feeder], notes: Notes
) -> Nodes:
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


def _edges(case: Case, feeder: int, first_bus: int) -> Edges:
    branches = case.branches
    closed = np.flatnonzero(branches.in_service)
    return Edges(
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


def _dc_lines(case: Case, first_bus: int) -> Links:
    lines = case.dc_lines
    ends = np.column_stack([lines.from_bus, lines.to_bus])[lines.in_service] + first_bus
    limits = around_zero(lines.min_mw, lines.max_mw)[lines.in_service]
    return Links(ends, limits, np.zeros_like(limits))


def _exchange(
    feeder: Feeder, connection: Flags, first_bus: int, settings: Settings, notes: Notes
) -> Links:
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
    return Links(np.array([[feeder.bus, first_bus + feeder.root]]), mw[None], mvar[None])
