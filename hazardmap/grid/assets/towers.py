"""Towers: from a layer, at the vertices of lines, or evenly spaced."""

from dataclasses import dataclass

import numpy as np
import shapely

from hazardmap.arrays import Flags, Floats, Indices, runs
from hazardmap.errors import InputError
from hazardmap.grid.assets.carried import Origin
from hazardmap.grid.assets.lines import LinkedLines
from hazardmap.grid.assets.records import Records
from hazardmap.limits import TOWERS
from hazardmap.phrases import counted, listed
from hazardmap.raster.geodesy import chord_m, wrapped
from hazardmap.raster.routes import Routes
from hazardmap.runtime.notes import Notes

# Circuits on one tower are often drawn side by side; towers of their own stand farther apart.
_SAME_TOWER_M = 10.0
_SAME_VERTEX_DEG = 1e-7


@dataclass(frozen=True, eq=False)
class Towers:
    """Towers, and for each line that one carries, how far along that line it stands."""

    ids: list[str]
    points: Floats
    assumed: bool
    tower: Indices
    line: Indices
    chainage_m: Floats
    origins: tuple[Origin, ...] = ()


def spaced_towers(lines: LinkedLines, span_m: float, source: str) -> Towers:
    """A tower in the middle of each of a line's equal stretches of at most `span_m`.

    None stands on a line's end, so that lines which meet do not count that ground twice.
    """
    routes = Routes(lines.overhead)
    with np.errstate(over="ignore"):
        counts = np.maximum(np.ceil(np.round(routes.length_m, 3) / span_m), 1)
        counts[shapely.is_missing(lines.overhead)] = 0
        TOWERS.enforce(counts.sum(), source, "Raise span_m, which is in metres")
    line, number = runs(counts.astype(np.intp))
    chainage = (number + 0.5) * (routes.length_m[line] / counts[line])
    ids, points = _made_ids(lines, line, number), routes.points_at(line, chainage)
    return Towers(
        ids, points, True, np.arange(len(line)), line, _past_cables(lines, points, line, chainage)
    )


def vertex_towers(lines: LinkedLines) -> Towers:
    """A tower at each vertex. One that lines share is one tower, named after the first."""
    points, line = shapely.get_coordinates(lines.overhead, return_index=True)
    points[:, 0] = wrapped(points[:, 0])
    cells = np.round(points / _SAME_VERTEX_DEG).astype(np.int64)
    turn = round(360 / _SAME_VERTEX_DEG)
    _, first, place = np.unique(
        cells[:, 1] * turn + cells[:, 0] % turn, return_index=True, return_inverse=True
    )
    kept = np.sort(first)
    tower = np.searchsorted(kept, first[place])
    once = np.unique(tower * len(lines.ids) + line, return_index=True)[1]
    number = np.arange(len(line)) - np.searchsorted(line, line)
    ids = _made_ids(lines, line[kept], number[kept])
    chainage = _past_cables(lines, points, line, Routes(lines.overhead).vertex_chainage_m)[once]
    return Towers(ids, points[kept], False, tower[once], line[once], chainage)


def _past_cables(lines: LinkedLines, points: Floats, line: Indices, chainage_m: Floats) -> Floats:
    """Chainage along the overhead part of each line, as chainage along all of it."""
    partly = ~lines.all_overhead[line]
    if partly.any():
        chainage_m = chainage_m.copy()
        whole = Routes(lines.geometries)
        chainage_m[partly] = _projected(points[partly], line[partly], lines, whole)
    return chainage_m


def tower_points(records: Records) -> Floats:
    """Where the towers of a layer stand."""
    if (is_line := shapely.get_dimensions(records.geometries) == 1).any():
        raise InputError(
            records.source,
            f"grid.towers has lines, such as {records.ids[is_line.argmax()]!r}",
            'Give points, or give the layer as grid.lines with towers = "vertices"',
        )
    return records.centres()


def given_towers(
    records: Records,
    points: Floats,
    named: tuple[Indices, Indices],
    unnamed: Flags,
    lines: LinkedLines,
    snap_m: float,
    notes: Notes,
) -> Towers:
    """The towers of a layer. An `unnamed` one carries the nearest overhead line in reach."""
    count, routes = len(lines.ids), Routes(lines.geometries)
    tower, line, distance, chainage = Routes(lines.overhead).near(points, snap_m)
    chainage = _past_cables(lines, points[tower], line, chainage)
    nearest = np.full(len(points), np.inf)
    np.minimum.at(nearest, tower, distance)
    wanted, seen = named[0] * count + named[1], tower * count + line
    snapped = unnamed[tower] & (distance <= nearest[tower] + _SAME_TOWER_M)
    kept = snapped | np.isin(seen, wanted, assume_unique=True)
    far = ~np.isin(wanted, seen, assume_unique=True)
    far_tower, far_line = named[0][far], named[1][far]
    far_chainage = _projected(points[far_tower], far_line, lines, routes)
    offset = chord_m(points[far_tower], routes.points_at(far_line, far_chainage))
    # The real route may swing far out from a line that is drawn straight.
    allowed = np.where(lines.assumed, routes.length_m + snap_m, 0)[far_line]
    if stray := np.unique(far_tower[offset > allowed]).tolist():
        notes.warn(
            f"{records.source}: the line named runs nowhere near {counted(len(stray), 'tower')}: "
            f"{listed(records.ids[at] for at in stray)}. Check the `line` column, and snap_m."
        )
    return Towers(
        records.ids,
        points,
        False,
        np.append(tower[kept], far_tower),
        np.append(line[kept], far_line),
        np.append(chainage[kept], far_chainage),
        (records.origin(np.arange(len(points))),),
    )


def _projected(points: Floats, line: Indices, lines: LinkedLines, routes: Routes) -> Floats:
    """About how far along its line each point lies, however far to the side it is."""
    used, line_used = np.unique(line, return_inverse=True)
    vertices, owner = shapely.get_coordinates(lines.geometries[used], return_index=True)
    origin = vertices[np.searchsorted(owner, np.arange(len(used)))]

    def flat(lonlat: Floats, at: Indices) -> Floats:
        east, north = (lonlat - origin[at]).T
        return np.column_stack([wrapped(east) * np.cos(np.radians(origin[at, 1])), north])

    flattened = shapely.set_coordinates(lines.geometries[used], flat(vertices, owner))[line_used]
    along = shapely.line_locate_point(flattened, shapely.points(flat(points, line_used)))
    return along / np.maximum(shapely.length(flattened), 1e-12) * routes.length_m[line]


def _made_ids(lines: LinkedLines, line: Indices, number: Indices) -> list[str]:
    # Without the T, a spreadsheet would take 3-12 for a date.
    pairs = zip(line.tolist(), number.tolist(), strict=True)
    return [f"{lines.ids[at]}-T{count + 1}" for at, count in pairs]
