"""Betweenness of a weighted directed graph, by Brandes's algorithm (2001)."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from hazardmap.arrays import Floats, Indices
from hazardmap.runtime.workers import Workers

TIE = 1e-11
"""Paths whose lengths differ by less than this share are equally short."""
_SOURCES_PER_TASK = 1024
_WORTH_COMPILING = 200_000
"""Nodes times edges. Below this, plain Python is done before numba would have loaded."""

Sums = tuple[Floats, Floats, float, int]


@dataclass(frozen=True, eq=False)
class Paths:
    """What the shortest paths between all ordered pairs of nodes add up to."""

    through_node: Floats
    """Without the paths that start or end there."""
    through_edge: Floats
    total_length: float
    connected_pairs: int


def shortest_paths(
    node_count: int, tail: Indices, head: Indices, weight: Floats, workers: Workers
) -> Paths:
    """Count the paths. Those that tie share their pair equally. Weights must be positive."""
    order = np.argsort(tail, kind="stable")
    first = np.searchsorted(tail[order], np.arange(node_count + 1))
    task = partial(_from_sources, first, head[order], weight[order])
    nodes, edges, length, pairs = np.zeros(node_count), np.zeros(len(tail)), 0.0, 0
    starts = range(0, node_count, _SOURCES_PER_TASK)
    for sums in workers.on_threads(task, starts, "Shortest paths"):
        nodes += sums[0]
        edges[order] += sums[1]
        length, pairs = length + sums[2], pairs + sums[3]
    return Paths(nodes, edges, length, pairs)


def _from_sources(first: Indices, head: Indices, weight: Floats, start: int) -> Sums:
    count = len(first) - 1
    search = _compiled() if count * len(head) > _WORTH_COMPILING else _brandes
    return search(first, head, weight, start, min(start + _SOURCES_PER_TASK, count))


@cache
def _compiled() -> Callable[..., Sums]:
    from hazardmap.runtime.compiled import compiled

    return compiled(_brandes)


def _brandes(first: Indices, head: Indices, weight: Floats, start: int, stop: int) -> Sums:
    """The edges out of node v are first[v] up to first[v + 1].

    Distances are settled first and ties judged afterwards, so that rounding cannot break one.
    """
    count = len(first) - 1
    nodes, edges, length, pairs = np.zeros(count), np.zeros(len(head)), 0.0, 0
    distance, paths, onward = np.full(count, np.inf), np.zeros(count), np.zeros(count)
    reached, on_path = np.empty(count, np.intp), np.empty((len(head), 2), np.intp)
    for source in range(start, stop):
        distance[source], found = 0.0, 0
        queue = [(0.0, source)]
        while queue:
            so_far, node = heapq.heappop(queue)
            if so_far == distance[node]:
                reached[found], found = node, found + 1
                for edge in range(first[node], first[node + 1]):
                    if so_far + weight[edge] < distance[head[edge]]:
                        distance[head[edge]] = so_far + weight[edge]
                        heapq.heappush(queue, (so_far + weight[edge], head[edge]))
        paths[source], used = 1.0, 0
        for node in reached[:found]:
            for edge in range(first[node], first[node + 1]):
                near, far = distance[node], distance[head[edge]]
                if near < far and near + weight[edge] <= far * (1 + TIE):
                    paths[head[edge]] += paths[node]
                    on_path[used, 0], on_path[used, 1], used = node, edge, used + 1
        for at in range(used - 1, -1, -1):
            node, edge = on_path[at, 0], on_path[at, 1]
            share = paths[node] / paths[head[edge]] * (1 + onward[head[edge]])
            edges[edge] += share
            onward[node] += share
        onward[source], pairs = 0.0, pairs + found - 1
        for node in reached[:found]:
            nodes[node] += onward[node]
            length += distance[node]
            distance[node], paths[node], onward[node] = np.inf, 0.0, 0.0
    return nodes, edges, length, pairs
