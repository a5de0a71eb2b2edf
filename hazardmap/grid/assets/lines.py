"""Lines: from a layer, or drawn from the case."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import shapely

from hazardmap.arrays import Flags, Floats, Geometries, Indices
from hazardmap.errors import InputError
from hazardmap.grid.assets.carried import Origin
from hazardmap.grid.assets.linking import Drawing, Link, Linker, Reason
from hazardmap.grid.assets.records import Records
from hazardmap.grid.assets.sites import listed_or
from hazardmap.io.cases.case import Case
from hazardmap.io.voltages import VOLTAGE_COLUMNS
from hazardmap.phrases import counted, listed
from hazardmap.raster.routes import Routes, straight_lines, unwrapped
from hazardmap.runtime.notes import Notes

_LONGEST_LINE_M = 1_500_000
_OVERLAP = 1e-6


@dataclass(frozen=True, eq=False)
class LinkedLines:
    """Lines, each with its link to the case."""

    ids: list[str]
    geometries: Geometries
    overhead: Geometries
    """The part of each that is not buried; None if all is."""
    assumed: list[bool]
    links: list[Link]
    origins: tuple[Origin, ...] = ()

    def __add__(self, other: "LinkedLines") -> "LinkedLines":
        return LinkedLines(
            self.ids + other.ids,
            np.concatenate([self.geometries, other.geometries]),
            np.concatenate([self.overhead, other.overhead]),
            self.assumed + other.assumed,
            self.links + other.links,
            self.origins,
        )

    @cached_property
    def all_overhead(self) -> Flags:
        """The lines of which no part is buried."""
        return shapely.length(self.overhead) >= shapely.length(self.geometries)

    def only(self, wanted: Flags) -> "LinkedLines":
        """Some of the lines, which then are from no layer."""
        return LinkedLines(
            list(compress(self.ids, wanted)),
            self.geometries[wanted],
            self.overhead[wanted],
            list(compress(self.assumed, wanted)),
            list(compress(self.links, wanted)),
        )


def assumed_lines(ids: list[str], geometries: Geometries, links: list[Link]) -> LinkedLines:
    """Overhead lines whose routes are guessed."""
    return LinkedLines(ids, geometries, geometries, [True] * len(ids), links)


NO_LINES = assumed_lines([], np.empty(0, object), [])


def lines_from_layer(records: Records, notes: Notes, buried: Flags | None = None) -> LinkedLines:
    """The lines of a layer, not yet linked. Pieces that share an id are one line.

    `buried` goes by the layer's rows.
    """
    _require_lines(records)
    ids, line = _numbered(records.ids)
    if len(ids) < len(line):
        notes.describe(records.subject, pieces=f"{len(line):,}, in {counted(len(ids), 'line')}")
    parts, record = shapely.get_parts(records.geometries, return_index=True)
    geometries = overhead = merged(parts, line[record])
    if buried is not None and buried.any():
        above = np.isin(record, records.record_of_row[~buried])
        some, owner = np.unique(line[record[above]], return_inverse=True)
        overhead = np.full(len(ids), None)
        overhead[some] = merged(parts[above], owner) if len(some) else []
    links = [Link()] * len(ids)
    return LinkedLines(
        ids, geometries, overhead, [False] * len(ids), links, (records.origin(line),)
    )


def drawing_of(records: Records, column: str | None, linker: Linker, notes: Notes) -> Drawing:
    """A layer's pieces of line, with the branches that its `column` lists."""
    ids, line = _numbered(records.ids)
    lists = records.cells(column)
    given = listed_or([frozenset()] * len(line), records, lists, linker.index, "branch", notes)
    named: dict[int, Link] = {}
    for at, own, cells in zip(line.tolist(), given, lists, strict=True):
        if cells:  # One piece with a faulty list leaves the whole line unlinked.
            earlier = named[at].branches if at in named else own
            named[at] = Link.listed(earlier | own if earlier and own else frozenset())
    voltages = records.cells(records.table.find(*VOLTAGE_COLUMNS))
    return Drawing(len(ids), records.geometries, line, voltages, named)


def lines_from_case(case: Case, positions: Floats, notes: Notes) -> LinkedLines:
    """A straight line for each branch that is a line and has both its buses placed."""
    branches = case.branches
    start, end = positions[branches.from_bus], positions[branches.to_bus]
    is_line, placed = branches.is_line, ~np.isnan(start + end)[:, 0]
    drawn = np.flatnonzero(is_line & placed)
    if not len(drawn):
        return NO_LINES
    notes.assume("Lines run straight between their buses, since the study gives no routes.")
    if len(missing := branches.id[is_line & ~placed]):
        notes.warn(
            f"For want of a bus position no line is drawn or assessed for "
            f"{counted(len(missing), 'branch')}: {listed(missing)}."
        )
    geometries = straight_lines(start[drawn], end[drawn])
    if len(long := branches.id[drawn[Routes(geometries).length_m > _LONGEST_LINE_M]]):
        notes.warn(
            f"The buses of {counted(len(long), 'branch')} are over "
            f"{_LONGEST_LINE_M / 1000:,.0f} km apart: {listed(long)}. Check their positions."
        )
    links = [Link(frozenset({branch}), Reason.DRAWN) for branch in drawn.tolist()]
    return assumed_lines(branches.id[drawn].tolist(), geometries, links)


def merged(parts: Geometries, line: Indices) -> Geometries:
    """The parts of each line as one, joined where they meet and single where they overlap."""
    whole = unwrapped(shapely.multilinestrings(parts, indices=line))
    result = shapely.get_geometry(whole, 0)
    several = (shapely.get_num_geometries(whole) > 1) & (shapely.length(whole) > 0)
    joined = whole[several]
    once = shapely.union_all(joined[:, None], axis=1)
    overlaps = shapely.length(once) < (1 - _OVERLAP) * shapely.length(joined)
    result[several] = shapely.line_merge(np.where(overlaps, once, joined))
    return result


def _numbered(ids: Sequence[str]) -> tuple[list[str], Indices]:
    number = {name: line for line, name in enumerate(dict.fromkeys(ids))}
    return list(number), np.array([number[name] for name in ids], np.intp)


def _require_lines(records: Records) -> None:
    kinds = (shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING)
    others = np.flatnonzero(~np.isin(shapely.get_type_id(records.geometries), kinds))
    if len(others):
        raise InputError(
            records.source,
            f"grid.lines has {counted(len(others), 'feature')} of another kind than a line, "
            f"such as the {records.geometries[others[0]].geom_type} {records.ids[others[0]]!r}",
            "Choose the lines with `layer` or `where`; points belong under grid.towers",
        )
