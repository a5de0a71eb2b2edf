"""Lines that a list of towers tells of: which they are, and the order of their towers."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from hazardmap.arrays import Floats, Geometries, Indices, first_of_each
from hazardmap.errors import InputError
from hazardmap.grid.assets.lines import merged
from hazardmap.grid.assets.records import Cells, Records
from hazardmap.grid.ids import IdIndex, id_order, in_id_order
from hazardmap.phrases import folded
from hazardmap.raster.geodesy import earth_centred
from hazardmap.raster.routes import Routes

_ORDER_COLUMNS = (
    *("sequence", "seq", "seq_no", "seq_num", "sequence_no", "sequence_number", "order"),
    *("chainage", "chainage_m", "chainage_km", "station", "structure_number", "structure_no"),
    *("str_no", "str_num", "tower_number", "tower_no", "sl_no", "s_no", "serial_no", "number"),
    *("no", "no.", "nr", "ref", "ordre", "orden", "reihenfolge", "mastnummer", "mast_nr"),
)
_NEIGHBOURS = 8
_BEND_IN_SPANS = 2
# A numbered order is followed, unless its route is clearly worse than another.
_TRUST_IN_A_COLUMN = 1.25
_ON_A_ROUTE_M = 30.0
_MOST_TOWERS = 0.8


def named_lines(cells: Sequence[Cells], ids: Sequence[str]) -> tuple[Indices, Indices, list[str]]:
    """Tower and line for each line that a tower names, and the lines that are new, after `ids`."""
    index = IdIndex(ids)
    names = {own: [name for cell in own for name in index.split(cell)] for own in set(cells)}
    found = {name: index.find(name) for own in names.values() for name in own}
    unknown = in_id_order(name for name, line in found.items() if line is None)
    # Lists are typed by hand, and 'l1' is then no other line than 'L1'.
    spelling = {folded(name): name for name in sorted(unknown, reverse=True)}
    new = in_id_order(spelling.values())
    number = {folded(name): line for line, name in enumerate(new, len(ids))}
    found.update({name: number[folded(name)] for name in unknown})
    lines = {own: list({found[name] for name in names[own]}) for own in names}
    tower = np.repeat(np.arange(len(cells)), [len(lines[own]) for own in cells])
    return tower, np.array([line for own in cells for line in lines[own]], np.intp), new


def on_routes(line: Indices, points: Floats, routes: Geometries, snap_m: float) -> Indices:
    """For each tower its nearest route, where most towers of its `line` stand on one; else -1."""
    nearest, on_one = np.full(len(line), -1), np.zeros(len(line))
    if len(routes):
        tower, route, distance, _ = Routes(routes).near(points, max(snap_m, _ON_A_ROUTE_M))
        best = first_of_each(tower, distance, route)
        nearest[tower[best]], on_one[tower[best]] = route[best], distance[best] <= _ON_A_ROUTE_M
    is_drawn = np.bincount(line, on_one) >= _MOST_TOWERS * np.bincount(line)
    return np.where(is_drawn[line], nearest, -1)


def through_towers(records: Records, column: str, ids: Sequence[str], count: int) -> Geometries:
    """The routes of the last `count` lines of `ids`, which the towers name in `column`.

    A column of numbers, the towers' ids and the rows each give an order, and any may be wrong.
    The shortest tree needs none, but cuts across a hairpin. Each line takes whichever of these
    is shortest and straightest.
    """
    row, line, _ = named_lines(
        [(cell,) if cell else () for cell in records.table.text(column)], ids[: len(ids) - count]
    )
    line -= len(ids) - count
    row, line = row[line >= 0], line[line >= 0]
    once = np.unique(line * len(records.ids) + records.record_of_row[row], return_index=True)[1]
    row, line = row[once], line[once]
    tower = records.record_of_row[row]
    points = records.centres()[tower]
    xyz = earth_centred(*points.T)
    numbered = [places[row] for places in _numberings(records)]
    choices = [*(_in_order(line, key) for key in (*numbered, tower, row)), _tree(line, xyz)]
    span_m = _summed(choices[-1], line, xyz)[0] / np.bincount(line)
    costs = np.array([_summed(spans, line, xyz) for spans in choices])
    cost = costs[:, 0] + _BEND_IN_SPANS * span_m * costs[:, 1]
    cost[: len(numbered)] /= _TRUST_IN_A_COLUMN
    best = cost.round(3).argmin(axis=0)
    alone = np.flatnonzero(np.bincount(line)[line] == 1)
    chosen = [own[best[line[own[:, 0]]] == at] for at, own in enumerate(choices)]
    spans = np.vstack([*chosen, np.column_stack([alone, alone])])
    spans = spans[np.argsort(line[spans[:, 0]], kind="stable")]
    return merged(shapely.linestrings(points[spans]), line[spans[:, 0]])


def _numberings(records: Records) -> list[Floats]:
    """Each row's place by each column that may number the towers."""
    found = []
    for name in _ORDER_COLUMNS:
        with suppress(InputError):
            if column := records.table.find(name):
                try:
                    found.append(records.table.numbers(column))
                except InputError:
                    found.append(np.argsort(id_order(records.table.text(column))).astype(float))
    return found


def _in_order(line: Indices, key: np.ndarray) -> Indices:
    order = np.lexsort((key, line))
    spans = np.column_stack([order[:-1], order[1:]])
    return spans[line[spans[:, 0]] == line[spans[:, 1]]]


def _tree(line: Indices, xyz: Floats) -> Indices:
    count = len(line)
    # A fourth coordinate keeps the towers of other lines out of reach.
    apart = np.column_stack([xyz, 1e8 * line])
    distance, other = KDTree(apart, balanced_tree=False).query(
        apart, _NEIGHBOURS, distance_upper_bound=2e7
    )
    tower, rank = np.nonzero(other < count)
    edges = (tower.astype(np.int32), other[tower, rank].astype(np.int32))
    tree = minimum_spanning_tree(coo_array((distance[tower, rank] + 1, edges), (count, count)))
    return np.column_stack(tree.nonzero()).astype(np.intp)


def _summed(spans: Indices, line: Indices, xyz: Floats) -> tuple[Floats, Floats]:
    """Each line's length, and the pull on its towers: 0 on a straight, 1 at an end, 2 at a U."""
    along = xyz[spans[:, 1]] - xyz[spans[:, 0]]
    length = np.linalg.norm(along, axis=1)
    direction, pull = along / np.maximum(length, 1e-9)[:, None], np.zeros_like(xyz)
    np.add.at(pull, spans[:, 0], direction)
    np.add.at(pull, spans[:, 1], -direction)
    bends = np.bincount(line, np.linalg.norm(pull, axis=1)).astype(float)
    return np.bincount(line[spans[:, 0]], length, len(bends)).astype(float), bends
