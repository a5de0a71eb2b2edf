"""Lines: from a layer, drawn from the case, or drawn through the towers that name them."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from hazardmap.arrays import Floats, Geometries, Indices
from hazardmap.errors import InputError
from hazardmap.grid.assets.carried import Origin
from hazardmap.grid.assets.linking import Linker
from hazardmap.grid.assets.records import Records
from hazardmap.grid.assets.sites import Elements, listed_or
from hazardmap.grid.assets.voltages import VOLTAGE_COLUMNS
from hazardmap.grid.ids import IdIndex
from hazardmap.io.cases.case import Case
from hazardmap.phrases import counted, listed
from hazardmap.raster.geodesy import earth_centred
from hazardmap.raster.routes import Routes, straight_lines, unwrapped
from hazardmap.runtime.notes import Notes

_LONGEST_LINE_M = 1_500_000
_NEIGHBOURS = 8


@dataclass(frozen=True, eq=False)
class LinkedLines:
    """Lines, each with its branches; none if unknown."""

    ids: list[str]
    geometries: Geometries
    assumed: list[bool]
    branches: list[Elements]
    origins: tuple[Origin, ...] = ()

    def __add__(self, other: "LinkedLines") -> "LinkedLines":
        return LinkedLines(
            self.ids + other.ids,
            np.concatenate([self.geometries, other.geometries]),
            self.assumed + other.assumed,
            self.branches + other.branches,
            self.origins,
        )


NO_LINES = LinkedLines([], np.empty(0, object), [], [])


def lines_from_layer(
    records: Records, column: str | None, linker: Linker | None, notes: Notes
) -> LinkedLines:
    """The lines of a layer. Pieces that share an id are one line."""
    _require_lines(records)
    number = {name: line for line, name in enumerate(dict.fromkeys(records.ids))}
    ids, line = list(number), np.array([number[name] for name in records.ids], np.intp)
    branches: list[Elements] = [frozenset()] * len(ids)
    if linker:
        lists, index = records.cells(column), IdIndex(linker.case.branches.id)
        given = listed_or([frozenset()] * len(line), records, lists, index, "branch", notes)
        named: dict[int, Elements] = {}
        for at, own, cells in zip(line.tolist(), given, lists, strict=True):
            if cells:  # One piece with a faulty list leaves the whole line unlinked.
                earlier = named.get(at, own)
                named[at] = earlier | own if earlier and own else frozenset()
        voltages = records.cells(records.table.find(*VOLTAGE_COLUMNS))
        branches = linker.link(ids, records.geometries, line, voltages, named, notes)
    if len(ids) < len(line):
        notes.describe(records.subject, pieces=f"{len(line):,}, in {counted(len(ids), 'line')}")
    origin = records.origin(line)
    parts, record = shapely.get_parts(records.geometries, return_index=True)
    return LinkedLines(ids, _merged(parts, line[record]), [False] * len(ids), branches, (origin,))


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
    own = [frozenset({branch}) for branch in drawn.tolist()]
    return LinkedLines(branches.id[drawn].tolist(), geometries, [True] * len(drawn), own)


def through_towers(line: Indices, points: Floats) -> Geometries:
    """For each line, from 0, the shortest tree that joins its towers."""
    count = len(line)
    # A fourth coordinate keeps the towers of other lines out of reach.
    apart = np.column_stack([earth_centred(*points.T), 1e8 * line])
    distance, other = KDTree(apart, balanced_tree=False).query(
        apart, _NEIGHBOURS, distance_upper_bound=2e7
    )
    tower, rank = np.nonzero(other < count)
    edges = (tower.astype(np.int32), other[tower, rank].astype(np.int32))
    tree = minimum_spanning_tree(coo_array((distance[tower, rank] + 1, edges), (count, count)))
    alone = np.flatnonzero(np.bincount(line)[line] == 1)
    spans = np.vstack([np.column_stack(tree.nonzero()), np.column_stack([alone, alone])])
    spans = spans[np.argsort(line[spans[:, 0]], kind="stable")]
    return _merged(shapely.linestrings(points[spans]), line[spans[:, 0]])


def _merged(parts: Geometries, line: Indices) -> Geometries:
    """The parts of each line as one geometry, joined where they meet."""
    whole = unwrapped(shapely.multilinestrings(parts, indices=line))
    merged = shapely.get_geometry(whole, 0)
    several = (shapely.get_num_geometries(whole) > 1) & (shapely.length(whole) > 0)
    merged[several] = shapely.line_merge(whole[several])
    return merged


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
