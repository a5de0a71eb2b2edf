"""Which branches of the case each line of a layer stands for."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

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
from hazardmap.io.cases.case import Case
from hazardmap.phrases import counted, listed
from hazardmap.raster.routes import Routes, near_features
from hazardmap.runtime.notes import Notes

_Claim = tuple[frozenset[int], Elements]
"""The lines along a chain, and the branches that it may be."""

# One level goes by several names, such as 220 and 230 kV, or 380 and 400 kV.
_SAME_LEVEL = 0.1
_WARNINGS = {
    "in_doubt": "A line is taken to end at a bus that it may only pass, for {}. Its MW may be "
    "those of the wrong branch. Lower snap_m, or list the branches in a `branch` column.",
    "through_buses": "A line runs through a bus without ending there, so all the branches along it "
    "are lost together, for {}. Split it at its substations to rank each stretch by itself.",
}


class Linker:
    """Finds branches from where lines end."""

    def __init__(self, case: Case, positions: Floats, substations: Places, snap_m: float) -> None:
        self.case = case
        self._positions, self._substations, self._snap_m = positions, substations, snap_m
        branches = case.branches
        self._kv: list[float] = case.buses.base_kv[branches.from_bus].tolist()
        self._between: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        self._ends = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
        for branch in np.flatnonzero(branches.is_line).tolist():
            start, end = self._ends[branch]
            self._between[start][end].append(branch)
            self._between[end][start].append(branch)

    def link(
        self,
        ids: Sequence[str],
        geometries: Geometries,
        line: Indices,
        voltages: Sequence[Cells],
        named: Mapping[int, Elements],
        notes: Notes,
    ) -> list[Elements]:
        """The branches of each line, from the `geometries` of its pieces unless it is `named`."""
        if len(named) == len(ids):
            return [named[at] for at in range(len(ids))]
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
        chains, doubtful = find_chains(pieces, self._match, self._snap_m)
        claims = [_claim(chain, pieces) for chain in chains]
        settled = set(named).union(*(lines for lines, _ in claims))
        left = np.flatnonzero(~np.isin(pieces.line, list(settled)))
        taken = [branches for _, branches in claims] + list(named.values())
        through = self._through_buses(parts, pieces, left, taken) if len(left) else []
        uncertain = {
            "in_doubt": set(pieces.line[list(doubtful)].tolist()) - named.keys(),
            "through_buses": {at for lines, _ in through for at in lines},
        }
        for reason, lines in uncertain.items():
            if names := [ids[at] for at in sorted(lines)]:
                notes.describe("grid", **{f"lines_{reason}": listed(names, 50)})
                notes.warn(
                    _WARNINGS[reason].format(f"{counted(len(names), 'line')}: {listed(names)}")
                )
        return _pair_lines(claims + through, named, ids, self.case, notes)

    def _through_buses(
        self, parts: Geometries, whole: Pieces, left: Indices, taken: Sequence[Elements]
    ) -> list[_Claim]:
        """Cut the parts that are `left`. A line counts if all of it then finds free branches."""
        owner, length_m, ends = _cut_at_buses(Routes(parts[left]), self._positions, self._snap_m)
        voltages = [whole.voltages[part] for part in left[owner].tolist()]
        near = self._buses_at(shapely.points(ends))
        pieces = Pieces(whole.line[left[owner]], length_m, voltages, ends, near)
        uses = Counter(branch for branches in taken for branch in branches)
        chains = [
            chain
            for chain in find_chains(pieces, self._match, self._snap_m)[0]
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
        parsed = {cells: _kilovolts(cells) for cells in set(voltages)}
        in_layer = {kv for levels in parsed.values() for kv in levels or ()}
        usable = any(_same_level(kv, level) for level in set(self._kv) for kv in in_layer)
        return [parsed[cells] if usable else None for cells in voltages]

    def _buses_at(self, ends: Geometries) -> list[NearBuses]:
        """The buses within reach of each end, and those of a substation within reach."""
        near = buses_near(self._positions, ends, self._snap_m)
        places = self._substations
        found = near_features(shapely.get_coordinates(ends), places.geometries, self._snap_m)
        for end, place, distance in zip(*(column.tolist() for column in found), strict=True):
            for bus in places.elements[place]:
                near[end].setdefault(bus, self._snap_m + distance)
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
        fit = [b for b in misses if kv is None or not self._kv[b] or _same_level(kv, self._kv[b])]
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
    chains: Sequence[_Claim],
    named: Mapping[int, Elements],
    ids: Sequence[str],
    case: Case,
    notes: Notes,
) -> list[Elements]:
    """The branches of each line: those `named`, else one each of parallel ones, else all."""
    rivals: dict[Elements, list[frozenset[int]]] = defaultdict(list)
    for lines, branches in chains:
        rivals[branches].append(lines)
    lost: list[Elements] = [frozenset()] * len(ids)
    paired, unsure = set(), set()
    for branches, claims in rivals.items():
        for lines, share, in_order in _shares(branches, claims, named, case):
            for line in lines - named.keys():
                lost[line] |= share
                if in_order:
                    paired.add(line)
                elif len(share) > 1 or len(claims) > len(branches):
                    unsure.add(line)
    if paired:
        notes.assume(
            "Parallel lines take one each of the branches between their buses, in the order of "
            f"their ids: {listed(ids[line] for line in sorted(paired))}."
        )
    if unsure:
        notes.warn(
            "Lines and branches between the same buses cannot be paired, so all those branches "
            f"are lost with each of {counted(len(unsure), 'line')}: "
            f"{listed(ids[line] for line in sorted(unsure))}. List them in a `branch` column."
        )
    return [named.get(line, branches) for line, branches in enumerate(lost)]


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


def _kilovolts(cells: Cells) -> Voltages:
    """OpenStreetMap gives volts; other layers give kV."""
    values = map(float, re.findall(r"\d{1,9}(?:\.\d+)?", " ".join(cells)))
    return frozenset(value / 1000 if value > 1200 else value for value in values if value) or None


def _same_level(first_kv: float, second_kv: float) -> bool:
    return abs(first_kv - second_kv) <= _SAME_LEVEL * second_kv
