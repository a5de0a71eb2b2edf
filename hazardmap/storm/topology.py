"""The grid as a directed graph: roles, degrees and betweenness."""

from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Flags, Floats, Indices, Names
from hazardmap.grid.grid import dispatch_flows_mw
from hazardmap.io.cases.case import Case
from hazardmap.runtime.context import Context
from hazardmap.storm.betweenness import shortest_paths
from hazardmap.storm.equations import bus_unreliability

NO_FLOW_MW = 1e-5
_LEAST_REACTANCE_PU = 1e-7
_SAME_MW = 1e-9


@dataclass(frozen=True, eq=False)
class FlowGraph:
    """One edge for each pair of buses that branches in service join."""

    bus_count: int
    tail: Indices
    head: Indices
    """Power flows from tail to head."""
    reactance_pu: Floats
    flowing: Flags
    """An edge with no flow has no direction, and lies on no path."""
    edge_of_branch: Indices
    """-1 for a branch that is out of service or joins a bus to itself."""

    @property
    def degree(self) -> Indices:
        return np.bincount(np.append(self.tail, self.head), minlength=self.bus_count)

    @property
    def in_degree(self) -> Indices:
        return np.bincount(self.head[self.flowing], minlength=self.bus_count)

    @property
    def out_degree(self) -> Indices:
        return np.bincount(self.tail[self.flowing], minlength=self.bus_count)

    def shared_out(self, of_edges: Floats) -> Floats:
        """Each branch's equal share of its edge's value."""
        circuits = np.bincount(self.edge_of_branch + 1)[self.edge_of_branch + 1]
        return np.append(of_edges, 0)[self.edge_of_branch] / circuits

    def unreliability_of_buses(self, of_branches: Floats) -> Floats:
        """From the mean F on each side of a bus; one side counts twice if the other is missing.

        An edge has the mean F of its circuits. With no flow it stands on both sides.
        """
        closed, idle = self.edge_of_branch >= 0, ~self.flowing
        of_edges, _ = _means(self.edge_of_branch[closed], of_branches[closed], len(self.tail))
        values = np.append(of_edges, of_edges[idle])
        incoming, has_in = _means(np.append(self.head, self.tail[idle]), values, self.bus_count)
        outgoing, has_out = _means(np.append(self.tail, self.head[idle]), values, self.bus_count)
        return bus_unreliability(
            np.where(has_in, incoming, outgoing), np.where(has_out, outgoing, incoming)
        )


@dataclass(frozen=True, eq=False)
class Topology:
    graph: FlowGraph
    roles: Names
    bus_betweenness: Floats
    edge_betweenness: Floats
    mean_degree: float
    mean_distance_pu: float
    """Over the ordered pairs that a path joins."""
    connected_share: float
    """Those pairs, of all ordered pairs of buses in service."""


def bus_roles(case: Case) -> Names:
    """'source' where generating capacity exceeds load, 'sink' where it is less, else 'link'."""
    generators, running = case.generators, case.generators.in_service
    capacity = np.bincount(generators.bus[running], generators.max_mw[running], len(case.buses))
    surplus = np.where(case.buses.in_service, capacity - case.buses.load_mw, 0)
    return np.select([surplus > _SAME_MW, surplus < -_SAME_MW], ["source", "sink"], "link")


def flow_graph(case: Case) -> FlowGraph:
    """Merge parallel circuits, and point them the way the case's dispatch sends power."""
    branches, count = case.branches, len(case.buses)
    closed = np.flatnonzero(branches.in_service & (branches.from_bus != branches.to_bus))
    start, end = branches.from_bus[closed], branches.to_bus[closed]
    pairs, edge = np.unique(np.minimum(start, end) * count + np.maximum(start, end), False, True)
    low, high = np.divmod(pairs, count)
    upward = np.bincount(edge, dispatch_flows_mw(case)[closed] * np.sign(end - start))
    reactance = np.maximum(abs(branches.reactance_pu[closed]), _LEAST_REACTANCE_PU)
    edge_of_branch = np.full(len(branches), -1)
    edge_of_branch[closed] = edge
    flowing = abs(upward) > NO_FLOW_MW
    tail, head = np.where(upward < 0, high, low), np.where(upward < 0, low, high)
    return FlowGraph(
        count, tail, head, 1 / np.bincount(edge, 1 / reactance), flowing, edge_of_branch
    )


def measure_topology(case: Case, graph: FlowGraph, context: Context) -> Topology:
    """Betweenness, with the virtual nodes of equations 7 and 8, and the figures of the whole."""
    used = graph.flowing
    edges = graph.tail[used], graph.head[used], graph.reactance_pu[used]
    paths = shortest_paths(graph.bus_count, *edges, context.workers)
    roles = bus_roles(case)
    source, sink = roles == "source", roles == "sink"
    of_buses = paths.through_node + source * sink.sum() / 2 + sink * source.sum() / 2
    of_edges = np.zeros(len(used))
    of_edges[used] = paths.through_edge
    buses, pairs = int(case.buses.in_service.sum()), paths.connected_pairs
    # Rounded, so that sums taken in another order still tie in the ranks.
    return Topology(
        graph,
        roles,
        of_buses.round(8),
        of_edges.round(8),
        mean_degree=2 * len(used) / max(buses, 1),
        mean_distance_pu=paths.total_length / pairs if pairs else np.nan,
        connected_share=pairs / max(buses * (buses - 1), 1),
    )


def share_at_least(values: Floats | Indices) -> tuple[Floats, Floats]:
    """A cumulative distribution: each distinct value, and the share of values that reach it."""
    levels, counts = np.unique(values, return_counts=True)
    return levels.astype(float), np.cumsum(counts[::-1])[::-1] / max(len(values), 1)


def _means(group: Indices, values: Floats, count: int) -> tuple[Floats, Flags]:
    sizes = np.bincount(group, minlength=count)
    return np.bincount(group, values, count) / np.maximum(sizes, 1), sizes > 0
