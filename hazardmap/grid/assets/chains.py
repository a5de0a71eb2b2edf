"""Follow pieces of line from end to end, to find the chains between buses."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hazardmap.arrays import Floats, Indices
from hazardmap.grid.islands import joined, members
from hazardmap.raster.geodesy import earth_centred
from hazardmap.raster.routes import pairs_within

Voltages = frozenset[float] | None
"""In kV; None where unknown."""
NearBuses = dict[int, float]

SAME_PLACE_M = 1.0
_RIGHT_ON_M = 2 * SAME_PLACE_M
_MOST_BUSES_PASSED = 8


@dataclass(frozen=True, eq=False)
class Pieces:
    """Pieces of line. Piece p has the ends 2p and 2p + 1."""

    line: Indices
    length_m: Floats
    voltages: Sequence[Voltages]
    ends: Floats
    buses: Sequence[NearBuses]
    """For each end, the distance of each bus that it may belong to."""


@dataclass(frozen=True)
class Match:
    """The branches that one circuit between two ends may be."""

    branches: frozenset[int]
    buses: frozenset[int]
    miss_m: float
    """How far the two ends together are from their buses."""
    kv: float | None


@dataclass(frozen=True)
class Chain:
    pieces: frozenset[int]
    match: Match
    end_nodes: frozenset[int]
    inner_nodes: frozenset[int]
    buses_passed: int


Matcher = Callable[[NearBuses, NearBuses, Voltages], list[Match]]


def about_as_near(nearest_m: float) -> float:
    """The distance beyond which a rival is clearly farther."""
    return 2 * nearest_m + SAME_PLACE_M


def find_chains(pieces: Pieces, match: Matcher, snap_m: float) -> tuple[list[Chain], set[int]]:
    """The likeliest chains whose ends `match` finds branches for, and the pieces in doubt."""
    node = _nodes(pieces, snap_m)
    graph = _PieceGraph(pieces, match, node)
    found = {
        (chain.pieces, chain.match.branches): chain
        for start, buses in enumerate(pieces.buses)
        if buses
        for chain in graph.chains_from(start)
    }
    kept, beaten, using = [], [], defaultdict[int, list[Chain]](list)
    for chain in _likeliest_first(list(found.values())):
        rivals = [other for piece in chain.pieces for other in using[piece] if _clash(chain, other)]
        beaten += [(chain.match, other) for other in rivals]
        if not rivals:
            kept.append(chain)
            for piece in chain.pieces:
                using[piece].append(chain)
    doubtful = _in_doubt(kept, beaten) | _running_on(kept, node)
    return sorted(kept, key=lambda chain: sorted(chain.pieces)), doubtful


def _in_doubt(kept: Sequence[Chain], beaten: Sequence[tuple[Match, Chain]]) -> set[int]:
    """The pieces of chains that beat one which fits better, or whose branch is left with none."""
    found = {branch for chain in kept for branch in chain.match.branches}
    doubtful = set[int]()
    for loser, winner in beaten:
        fits_better = about_as_near(loser.miss_m) < winner.match.miss_m
        is_loose = winner.match.miss_m > _RIGHT_ON_M and not loser.branches <= found
        if is_loose or (fits_better and loser.branches != winner.match.branches):
            doubtful |= winner.pieces
    return doubtful


def _running_on(kept: Sequence[Chain], node: Indices) -> set[int]:
    """The pieces of chains that end beside a bus, where one piece that is on no chain goes on."""
    used = np.zeros(len(node) // 2, bool)
    used[[piece for chain in kept for piece in chain.pieces]] = True
    onward = set(node[(np.bincount(node)[node] == 2) & ~used.repeat(2)].tolist())
    loose = (chain for chain in kept if chain.match.miss_m > _RIGHT_ON_M)
    return {piece for chain in loose if chain.end_nodes & onward for piece in chain.pieces}


def _likeliest_first(chains: Sequence[Chain]) -> Iterable[Chain]:
    """Where pieces meet near a bus, a line may end or just pass.

    It ends, unless the branches that it would then be have chains enough that fit clearly better.
    """
    misses = defaultdict(list)
    for chain in sorted(chains, key=lambda chain: chain.match.miss_m):
        for branch in chain.match.branches:
            misses[branch].append(chain.match.miss_m)

    def reason(chain: Chain) -> tuple[bool, int, float]:
        match = chain.match
        to_beat = max(misses[branch][: len(match.branches)][-1] for branch in match.branches)
        return match.miss_m > about_as_near(to_beat), chain.buses_passed, match.miss_m

    return sorted(chains, key=reason)


def _clash(first: Chain, second: Chain) -> bool:
    """Whether one of two chains that share a piece ends where the other runs on."""
    ends_inside = first.end_nodes & second.inner_nodes or second.end_nodes & first.inner_nodes
    levels = {first.match.kv, second.match.kv} - {None}
    return bool(ends_inside) and len(levels) < 2


class _PieceGraph:
    def __init__(self, pieces: Pieces, match: Matcher, node: Indices) -> None:
        self._pieces, self._match = pieces, match
        self._node: list[int] = node.tolist()
        self._ends_at = members(node)

    def chains_from(self, start: int) -> Iterator[Chain]:
        """Dijkstra's search, out along one piece. Three ends that meet at a bus all end there."""
        pieces = self._pieces
        came_by = {self._node[start]: -1}
        queue = [(0.0, start, 0, pieces.voltages[start // 2])]
        while queue:
            length, entry, passed, voltages = heapq.heappop(queue)
            node, buses = self._node[entry ^ 1], pieces.buses[entry ^ 1]
            if node in came_by:
                continue
            came_by[node] = entry
            if buses:
                for match in self._match(pieces.buses[start], buses, voltages):
                    yield self._trace(entry, came_by, match)
                passed += 1
                if len(self._ends_at[node]) > 2 or passed > _MOST_BUSES_PASSED:
                    continue
            for onward in self._ends_at[node]:
                shared = _shared(voltages, pieces.voltages[onward // 2])
                if shared is None or shared:
                    farther = length + pieces.length_m[onward // 2]
                    heapq.heappush(queue, (farther, onward, passed, shared))

    def _trace(self, last: int, came_by: dict[int, int], match: Match) -> Chain:
        entries = [last]
        while (earlier := came_by[self._node[entries[-1]]]) >= 0:
            entries.append(earlier)
        beside = (self._pieces.buses[entry] for entry in entries[:-1])
        return Chain(
            frozenset(entry // 2 for entry in entries),
            match,
            frozenset({self._node[entries[-1]], self._node[last ^ 1]}),
            frozenset(self._node[entry] for entry in entries[:-1]),
            sum(_at_another_bus(buses, match) for buses in beside if buses),
        )


def _at_another_bus(buses: NearBuses, match: Match) -> bool:
    right_on = [bus for bus, distance in buses.items() if distance <= SAME_PLACE_M]
    return match.buses.isdisjoint(right_on or buses)


def _shared(first: Voltages, second: Voltages) -> Voltages:
    return second if first is None else first if second is None else first & second


def _nodes(pieces: Pieces, snap_m: float) -> Indices:
    """Ends that touch are one node. So are loose ends that face each other over a gap."""
    count = len(pieces.ends)
    pairs = pairs_within(pieces.ends[:, 0], pieces.ends[:, 1], SAME_PLACE_M)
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
