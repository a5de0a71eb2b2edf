"""Which branches of the case each line of a layer stands for."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import shapely

from hazardmap.arrays import Floats, Geometries, Indices
from hazardmap.grid.assets.buses import buses_near
from hazardmap.grid.assets.chains import (
    Chain,
    Match,
    NearBuses,
    Pieces,
    Voltages,
    about_as_near,
    find_chains,
)
from hazardmap.grid.assets.records import Cells
from hazardmap.grid.assets.sites import Elements, Places
from hazardmap.grid.names import branch_index
from hazardmap.io.cases.case import Case
from hazardmap.io.voltages import kilovolts
from hazardmap.raster.geodesy import chord_m
from hazardmap.raster.routes import Routes, near_features

_Claim = tuple[frozenset[int], Elements]
"""The lines along a chain, and the branches that it may be."""

# One level goes by several names, such as 220 and 230 kV, or 380 and 400 kV.
_SAME_LEVEL = 0.1


class Reason(Enum):
    """Why a line has the branches that it has, or none."""

    DRAWN = "drawn from its branch"
    LISTED = "listed in its layer"
    CORRECTED = "set in grid.links"
    ENDS = "ends at the branch's buses"
    IN_ORDER = "parallel lines, paired in the order of their ids"
    PASSING = "taken to end at a bus that it may only pass"
    THROUGH = "runs through a bus, so all the branches along it are lost together"
    UNPAIRED = "cannot be paired with the branches between its buses, so all are lost together"
    SHARED = "shares one branch with parallel lines, and takes all of it"
    SHORT = "its last tower is up to a span beyond snap_m from the bus"
    NO_BUS = "no bus within snap_m of an end"
    NO_BRANCH = "no line of the case joins the buses at its ends"
    OTHER_VOLTAGE = "the branch between its buses has another voltage"
    NO_POSITIONS = "the buses have no positions"
    UNKNOWN_BRANCH = "lists a branch that the case lacks"
    NOT_IN_LAYER = "named only by towers, and not in grid.lines"
    SET_ASIDE = "set to none in grid.links"


DOUBTFUL = (Reason.UNPAIRED, Reason.SHARED, Reason.THROUGH, Reason.PASSING, Reason.SHORT)


@dataclass(frozen=True)
class Link:
    """The branches that are lost with a line; none if unknown."""

    branches: Elements = frozenset()
    reason: Reason = Reason.NO_BUS
    has_voltage: bool = False
    """Of a line that found no branch: only those of its own voltage were tried."""

    @classmethod
    def listed(cls, branches: Elements) -> "Link":
        """As a layer gives it, where a faulty list has no branches."""
        return cls(branches, Reason.LISTED if branches else Reason.UNKNOWN_BRANCH)


@dataclass(frozen=True, eq=False)
class Drawing:
    """The pieces of `count` lines, and the links that are settled already."""

    count: int
    geometries: Geometries
    line: Indices
    voltages: list[Cells]
    named: Mapping[int, Link]

    def __add__(self, other: "Drawing") -> "Drawing":
        return Drawing(
            self.count + other.count,
            np.concatenate([self.geometries, other.geometries]),
            np.append(self.line, other.line + self.count),
            self.voltages + other.voltages,
            {**self.named, **{self.count + at: link for at, link in other.named.items()}},
        )


class Linker:
    """Finds branches from where lines end."""

    def __init__(self, case: Case, positions: Floats, substations: Places, snap_m: float) -> None:
        self.case, self.positions, self.snap_m = case, positions, snap_m
        self.index = branch_index(case)
        self._substations, branches = substations, case.branches
        ends = np.column_stack([branches.from_bus, branches.to_bus])
        # A reduced case folds a line and the transformer at its end into one long branch.
        self.has_route = branches.is_line | (chord_m(*positions[ends.T]) > snap_m)
        self._ends: list[list[int]] = ends.tolist()
        self._kv: list[list[float]] = case.buses.base_kv[ends].tolist()
        self._between: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for branch in np.flatnonzero(self.has_route).tolist():
            start, end = self._ends[branch]
            self._between[start][end].append(branch)
            self._between[end][start].append(branch)

    def widened(self, by_m: float) -> "Linker":
        """One that reaches farther for a bus."""
        return Linker(self.case, self.positions, self._substations, self.snap_m + by_m)

    def link(self, drawing: Drawing) -> list[Link]:
        """The branches of each line, from where its pieces lie unless it is named."""
        if len(drawing.named) == drawing.count:
            return [drawing.named[at] for at in range(drawing.count)]
        geometries, line, voltages = drawing.geometries, drawing.line, drawing.voltages
        named = {at: link.branches for at, link in drawing.named.items()}
        parts, owner = shapely.get_parts(geometries, return_index=True)
        ends = shapely.get_point(parts[:, None], [0, -1]).ravel()
        levels = self._levels(voltages)
        pieces = Pieces(
            line[owner],
            Routes(parts).length_m,
            [levels[record] for record in owner.tolist()],
            shapely.get_coordinates(ends),
            self._buses_at(ends),
        )
        chains, doubtful = find_chains(pieces, self._match, self.snap_m)
        claims = [_claim(chain, pieces) for chain in chains]
        settled = set(named).union(*(lines for lines, _ in claims))
        left = np.flatnonzero(~np.isin(pieces.line, list(settled)))
        taken = [branches for _, branches in claims] + list(named.values())
        through = self._through_buses(parts, pieces, left, taken) if len(left) else []
        doubts = dict.fromkeys(pieces.line[list(doubtful)].tolist(), Reason.PASSING)
        doubts |= {at: Reason.THROUGH for lines, _ in through for at in lines}
        lost, shared = _pair_lines(claims + through, named, drawing.count, self.case)
        with_voltage = set(line[[bool(own) for own in levels]].tolist())

        def link(at: int) -> Link:
            if not lost[at]:
                return Link(has_voltage=at in with_voltage)
            return Link(lost[at], doubts.get(at) or shared.get(at, Reason.ENDS))

        return [drawing.named.get(at) or link(at) for at in range(drawing.count)]

    def link_again(self, drawing: Drawing, first: Sequence[Link]) -> list[Link]:
        """Let the lines that `first` left without a branch try for those that are still free."""
        settled = {at: link for at, link in enumerate(first) if link.reason is not Reason.NO_BUS}
        taken = frozenset().union(*(link.branches for link in first))
        second = self.link(replace(drawing, named={**drawing.named, **settled}))
        return [
            first[at] if at < len(first) and link.branches & taken else link
            for at, link in enumerate(second)
        ]

    def _through_buses(
        self, parts: Geometries, whole: Pieces, left: Indices, taken: Sequence[Elements]
    ) -> list[_Claim]:
        """Cut the parts that are `left`. A line counts if all of it then finds free branches."""
        owner, length_m, ends = _cut_at_buses(Routes(parts[left]), self.positions, self.snap_m)
        voltages = [whole.voltages[part] for part in left[owner].tolist()]
        near = self._buses_at(shapely.points(ends))
        pieces = Pieces(whole.line[left[owner]], length_m, voltages, ends, near)
        uses = Counter(branch for branches in taken for branch in branches)
        chains = [
            chain
            for chain in find_chains(pieces, self._match, self.snap_m)[0]
            if min(uses[branch] for branch in chain.match.branches) < len(chain.match.branches)
        ]
        while True:
            covered = [piece for chain in chains for piece in chain.pieces]
            partial = set(np.delete(pieces.line, np.array(covered, np.intp)).tolist())
            kept = [chain for chain in chains if partial.isdisjoint(_claim(chain, pieces)[0])]
            if len(kept) == len(chains):
                return [_claim(chain, pieces) for chain in chains]
            chains = kept

    def _levels(self, voltages: Sequence[Cells]) -> list[Voltages]:
        """Voltages count only where the layer and the case have a level in common."""
        parsed = {cells: kilovolts(cells) for cells in set(voltages)}
        in_layer = {kv for levels in parsed.values() for kv in levels or ()}
        in_case = {level for both in self._kv for level in both}
        usable = any(_same_level(kv, level) for level in in_case for kv in in_layer)
        return [parsed[cells] if usable else None for cells in voltages]

    def _buses_at(self, ends: Geometries) -> list[NearBuses]:
        """The buses within reach of each end, and those of a substation within reach."""
        near = buses_near(self.positions, ends, self.snap_m)
        places = self._substations
        found = near_features(shapely.get_coordinates(ends), places.geometries, self.snap_m)
        for end, place, distance in zip(*(column.tolist() for column in found), strict=True):
            for bus in places.elements[place]:
                near[end].setdefault(bus, self.snap_m + distance)
        return near

    def _match(self, first: NearBuses, second: NearBuses, voltages: Voltages) -> list[Match]:
        """The branches between the buses near two ends, level by level."""
        misses: dict[int, float] = {}
        for start in first:
            for end in second.keys() & self._between[start].keys():
                # A piece with both its ends nearer to one bus does not reach the other.
                reaches = second[end] <= second.get(start, np.inf)
                if reaches and first[start] <= first.get(end, np.inf):
                    misses |= dict.fromkeys(self._between[start][end], first[start] + second[end])
        levels: list[float | None] = [*sorted(voltages or ())]
        matches = (self._at_level(misses, kv) for kv in levels or [None])
        return [match for match in matches if match]

    def _at_level(self, misses: dict[int, float], kv: float | None) -> Match | None:
        """The branches of one level whose buses are not clearly farther than another's."""
        fit = [
            branch
            for branch in misses
            if kv is None or any(not own or _same_level(kv, own) for own in self._kv[branch])
        ]
        if not fit:
            return None
        least = min(misses[branch] for branch in fit)
        fit = [branch for branch in fit if misses[branch] <= about_as_near(least)]
        buses = frozenset(bus for branch in fit for bus in self._ends[branch])
        return Match(frozenset(fit), buses, least, kv)


def _cut_at_buses(
    routes: Routes, positions: Floats, snap_m: float
) -> tuple[Indices, Floats, Floats]:
    """For each stretch: its line and its length; and the two ends of each, in turn.

    Cuts are over `snap_m` apart, so that a substation of several buses makes only one.
    """
    marks = [[0.0, length] for length in routes.length_m.tolist()]
    _, line, distance, chainage = routes.near(positions[~np.isnan(positions[:, 0])], snap_m)
    for passing in np.lexsort((chainage, distance)).tolist():
        own = marks[line[passing]]
        if all(abs(chainage[passing] - mark) > snap_m for mark in own):
            own.append(chainage[passing])
    owner = np.repeat(np.arange(len(marks)), [len(own) - 1 for own in marks])
    bounds = np.concatenate([np.repeat(sorted(own), 2)[1:-1] for own in marks])
    return owner, bounds[1::2] - bounds[::2], routes.points_at(np.repeat(owner, 2), bounds)


def _pair_lines(
    chains: Sequence[_Claim], named: Mapping[int, Elements], count: int, case: Case
) -> tuple[list[Elements], dict[int, Reason]]:
    """The branches of each line that is not `named`: one each of parallel ones, else all."""
    rivals: dict[Elements, list[frozenset[int]]] = defaultdict(list)
    for lines, branches in chains:
        rivals[branches].append(lines)
    lost: list[Elements] = [frozenset()] * count
    reasons: dict[int, Reason] = {}
    for branches, claims in rivals.items():
        for lines, share, in_order in _shares(branches, claims, named, case):
            for line in lines - named.keys():
                lost[line] |= share
                if in_order:
                    reasons.setdefault(line, Reason.IN_ORDER)
                elif len(share) > 1 or len(claims) > len(branches):
                    reasons[line] = Reason.UNPAIRED if len(share) > 1 else Reason.SHARED
    return lost, reasons


def _shares(
    branches: Elements, claims: list[frozenset[int]], named: Mapping[int, Elements], case: Case
) -> list[tuple[frozenset[int], Elements, bool]]:
    """Each chain's lines, its branches, and whether only their order paired them."""
    if len(claims) > 1 and len(set(claims)) == 1:
        claims = claims[:1]
    said = [branches & frozenset().union(*(named.get(n, ()) for n in lines)) for lines in claims]
    shares = [(lines, own, False) for lines, own in zip(claims, said, strict=True) if own]
    rest = [lines for lines, own in zip(claims, said, strict=True) if not own]
    free = sorted(branches.difference(*said) or branches)
    if len(free) != len(rest):
        free = [branch for branch in free if case.branches.in_service[branch]] or free
    apart = sum(map(len, rest)) == len(frozenset().union(*rest))
    alike = len({case.buses.base_kv[case.branches.from_bus[branch]] for branch in free}) == 1
    if len(free) == len(rest) > 1 and apart and alike:
        return shares + [(a, frozenset({b}), True) for a, b in zip(rest, free, strict=True)]
    return shares + [(lines, frozenset(free), False) for lines in rest]


def _claim(chain: Chain, pieces: Pieces) -> _Claim:
    return frozenset(pieces.line[list(chain.pieces)].tolist()), chain.match.branches


def _same_level(first_kv: float, second_kv: float) -> bool:
    return abs(first_kv - second_kv) <= _SAME_LEVEL * second_kv
