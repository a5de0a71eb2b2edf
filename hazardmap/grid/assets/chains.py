"""Follow pieces of line from end to end, to find the routes between buses."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hazardmap.grid.assets.groups import joined, members
from hazardmap.terrain.geodesy import Floats, Indices, earth_centred, pairs_within

Voltages = frozenset[float] | None
"""In kV; None where unknown."""
Choices = list[frozenset[int]]
"""For each circuit of a route, the branches that it may be."""
NearBuses = dict[int, float]
Matcher = Callable[[NearBuses, NearBuses, Voltages], Choices]

_TOUCHING_M = 1.0


@dataclass(frozen=True, eq=False)
class Pieces:
    """Pieces of line. Piece p has the ends 2p and 2p + 1."""

    line: Indices
    length_m: Floats
    voltages: Sequence[Voltages]
    ends: Floats
    buses: Sequence[NearBuses]
    """For each end, the distance of each bus that it may belong to."""


def find_routes(pieces: Pieces, match: Matcher, snap_m: float) -> dict[frozenset[int], Choices]:
    """Each chain of pieces whose two ends `match` finds branches for."""
    network = _Network(pieces, match, _nodes(pieces, snap_m))
    routes = dict(network.routes(frozenset(), past_buses=False))
    # A route may pass close by a bus that it has nothing to do with.
    routes.update(network.routes(frozenset().union(*routes), past_buses=True))
    used = set().union(*routes)
    return {route | network.stubs(route, used): choices for route, choices in routes.items()}


class _Network:
    def __init__(self, pieces: Pieces, match: Matcher, node: Indices) -> None:
        self._pieces, self._match = pieces, match
        self._node: list[int] = node.tolist()
        self._ends_at = members(node)

    def routes(
        self, taken: frozenset[int], past_buses: bool
    ) -> Iterator[tuple[frozenset[int], Choices]]:
        for start, buses in enumerate(self._pieces.buses):
            if buses and start // 2 not in taken:
                yield from self._routes_from(start, taken, past_buses)

    def stubs(self, route: frozenset[int], used: set[int]) -> frozenset[int]:
        """The short pieces that carry a route on, within reach of the same bus."""
        found = set()
        for first in (2 * piece + side for piece in route for side in (0, 1)):
            end, buses = first, self._pieces.buses[first].keys()
            while len(meeting := self._ends_at[self._node[end]]) == 2:
                end = (sum(meeting) - end) ^ 1
                if end // 2 in used or end // 2 in found or not buses & self._pieces.buses[end]:
                    break
                found.add(end // 2)
        return frozenset(found)

    def _routes_from(
        self, start: int, taken: frozenset[int], past_buses: bool
    ) -> Iterator[tuple[frozenset[int], Choices]]:
        """Dijkstra's search out along one piece, as far as the first buses each way."""
        pieces = self._pieces
        came_by: dict[int, int] = {self._node[start]: -1}
        queue = [(0.0, start, pieces.voltages[start // 2])]
        while queue:
            length, entry, voltages = heapq.heappop(queue)
            end = entry ^ 1
            if self._node[end] in came_by:
                continue
            came_by[self._node[end]] = entry
            if pieces.buses[end]:
                if choices := self._match(pieces.buses[start], pieces.buses[end], voltages):
                    yield self._trace(entry, came_by), choices
                if choices or not past_buses:
                    continue
            for onward in self._ends_at[self._node[end]]:
                shared = _shared(voltages, pieces.voltages[onward // 2])
                if onward // 2 not in taken and (shared is None or shared):
                    heapq.heappush(queue, (length + pieces.length_m[onward // 2], onward, shared))

    def _trace(self, entry: int, came_by: dict[int, int]) -> frozenset[int]:
        route = []
        while entry >= 0:
            route.append(entry // 2)
            entry = came_by[self._node[entry]]
        return frozenset(route)


def _shared(first: Voltages, second: Voltages) -> Voltages:
    return second if first is None else first if second is None else first & second


def _nodes(pieces: Pieces, snap_m: float) -> Indices:
    """Ends that touch are one node. So are loose ends that face each other over a gap."""
    count = len(pieces.ends)
    pairs = pairs_within(*pieces.ends.T, _TOUCHING_M)
    xyz, away = earth_centred(*pieces.ends.T), np.array([not near for near in pieces.buses], bool)
    # A fourth coordinate keeps lines apart at first: a gap within one line may have any width.
    apart = np.column_stack([xyz, 1e8 * np.repeat(pieces.line, 2)])
    for points, reach in ((apart, 2e7), (xyz, snap_m)):
        node = joined(count, pairs)
        loose = np.flatnonzero((np.bincount(node)[node] == 1) & away)
        pairs = np.vstack([pairs, _facing(loose, points[loose], reach)])
    return joined(count, pairs)


def _facing(ends: Indices, points: Floats, reach_m: float) -> Indices:
    """The pairs of ends, of different pieces, that are each the other's nearest."""
    found = KDTree(points).query(points, k=3, distance_upper_bound=reach_m)[1].reshape(-1, 3)
    elsewhere = np.append(ends // 2, -1)[found] != ends[:, None] // 2
    nearest = found[np.arange(len(ends)), elsewhere.argmax(axis=1)]
    mutual = np.append(nearest, -1)[nearest] == np.arange(len(ends))
    return np.column_stack([ends[mutual], ends[nearest[mutual]]])
