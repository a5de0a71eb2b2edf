"""Share the branches between two buses among the lines that join them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from hazardmap.grid.assets.sites import Elements
from hazardmap.phrases import counted, listed
from hazardmap.readers.cases.case import Case
from hazardmap.runtime.notes import Notes

Claim = tuple[frozenset[int], Elements]
"""The lines along a route, and the branches that it may be."""


def pair_lines(
    routes: Sequence[Claim],
    named: Mapping[int, Elements],
    ids: Sequence[str],
    case: Case,
    notes: Notes,
) -> list[Elements]:
    """The branches of each line: those `named`, else one each of parallel ones, else all."""
    rivals: dict[Elements, list[frozenset[int]]] = defaultdict(list)
    for lines, branches in routes:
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
    """Each route's lines, its branches, and whether only their order paired them."""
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
