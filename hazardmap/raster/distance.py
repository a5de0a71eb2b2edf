"""Ground distance from each cell to the nearest feature.

Cells and features are put in the earth's own three dimensions, so no projection distorts the
result.

A block is halved again and again, dropping the segments that cannot be nearest to any cell of a
half, until small squares are left with a few segments each.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.windows import Window

from hazardmap import limits
from hazardmap.arrays import Flags, Floats, Singles
from hazardmap.io.crs import WGS84
from hazardmap.io.features import simple_parts
from hazardmap.raster import geodesy
from hazardmap.raster.geobox import GeoBox, nodes, within
from hazardmap.raster.geodesy import EARTH_RADIUS_M, earth_centred, metres_in_units
from hazardmap.raster.rasterize import PolygonCodes
from hazardmap.runtime.compiled import compiled
from hazardmap.runtime.digest import digest_of

if TYPE_CHECKING:
    from hazardmap.io.features import Features

_DIAMETER_M = 2 * EARTH_RADIUS_M
_LONGEST_SEGMENT_M = 1000  # such a chord runs 2 cm under the ground
_SQUARE_CELLS = 16


class DistanceField:
    """Metres to the nearest point, line or polygon (0 inside it), and `limit_m` where farther."""

    def __init__(self, features: "Features", geobox: GeoBox, limit_m: float = math.inf) -> None:
        self.geobox = geobox
        self.limit_m = min(float(limit_m), math.pi * EARTH_RADIUS_M)
        parts, _ = simple_parts(features.geometries)
        areas = parts[shapely.get_dimensions(parts) == 2]
        codes = np.zeros(len(areas), int)
        self._areas = PolygonCodes(areas, features.crs, codes, geobox) if len(areas) else None
        segments = _segments(parts, features.crs, features.source)
        self._segments = segments[_may_reach(segments, geobox, self.limit_m)]

    @cached_property
    def fingerprint(self) -> str:
        """A digest for cache keys."""
        areas = self._areas and self._areas.fingerprint
        return digest_of(self._segments, areas, self.limit_m, self.geobox.fingerprint)

    def read(self, window: Window) -> Singles:
        """The distance at the centre of each cell."""
        side = self.geobox.smooth_cells(_SQUARE_CELLS)
        rows = nodes(window.row_off, window.height, side)
        cols = nodes(window.col_off, window.width, side)
        corners = np.nan_to_num(earth_centred(*self.geobox.lonlat(rows[:, None], cols[None, :])))
        whole = Window(cols[0], rows[0], cols[-1] - cols[0], rows[-1] - rows[0])
        limit = np.float32(self.limit_m)
        if float(limit) < self.limit_m:
            limit = np.nextafter(limit, np.float32(np.inf))
        distances = np.full((whole.height, whole.width), limit, np.float32)
        _fill_distances(distances, corners, self._segments, side, limit)
        block = distances[within(window, whole)]
        if self._areas is not None:
            np.copyto(block, 0, where=self._areas.read(window) >= 0)
        return block


def _segments(parts: NDArray[Any], crs: CRS, source: str) -> Floats:
    """For each segment: its start, the step to its end, and 1 / length². A point has no length."""
    is_point = shapely.get_dimensions(parts) == 0
    lines = _short_way_round(parts[shapely.get_dimensions(parts) == 1], geodesy.full_turn(crs))
    lines = np.concatenate([lines, shapely.get_rings(parts)])
    longest = metres_in_units(_LONGEST_SEGMENT_M, crs)
    limits.SEGMENTS.enforce(shapely.length(lines).sum() / longest, source, "Check the layer's CRS")
    vertices, line = shapely.get_coordinates(shapely.segmentize(lines, longest), return_index=True)
    points = shapely.get_coordinates(parts[is_point])
    x, y = np.vstack([vertices, points]).T
    placed = earth_centred(*geodesy.convert(x, y, crs, WGS84))
    joined = np.flatnonzero(line[1:] == line[:-1])
    alone = np.arange(len(vertices), len(placed))
    starts = placed[np.concatenate([joined, alone])]
    steps = placed[np.concatenate([joined + 1, alone])] - starts
    inverse = 1 / np.maximum((steps * steps).sum(axis=1), 1e-12)
    return np.column_stack([starts, steps, inverse])[~np.isnan(inverse)]


def _short_way_round(lines: NDArray[Any], turn: float | None) -> NDArray[Any]:
    """A step from 179° to -179° crosses the 180th meridian, not the rest of the world."""
    if turn is None or not len(lines):
        return lines
    points, line = shapely.get_coordinates(lines, return_index=True)
    jumps = np.cumsum(np.rint(np.diff(points[:, 0], prepend=0) / turn))
    points[:, 0] -= turn * (jumps - jumps[np.searchsorted(line, line)])
    return shapely.set_coordinates(lines.copy(), points)


def _may_reach(segments: Floats, geobox: GeoBox, limit_m: float) -> Flags:
    spread = earth_centred(*geobox.coordinates(*geobox.samples(), WGS84)).reshape(-1, 3)
    centre = np.nanmean(spread, axis=0)
    radius = 1.1 * np.nanmax(np.linalg.norm(spread - centre, axis=1))
    lengths = np.linalg.norm(segments[:, 3:6], axis=1)
    return np.linalg.norm(segments[:, :3] - centre, axis=1) <= radius + limit_m + lengths


@compiled
def _fill_distances(
    distances: Singles, corners: Floats, segments: Floats, side: int, limit: Any
) -> None:
    """Each pending part is a range of squares, and a range of `kept` with its segments."""
    depth = int(np.log2(corners.shape[0] * corners.shape[1])) + 5
    kept = np.empty(len(segments) * depth, np.int32)
    for index in range(len(segments)):
        kept[index] = index
    offsets = np.empty((len(segments), 4))
    work = np.empty((6, side * side), np.float32)
    for cell in range(side * side):
        work[4, cell], work[5, cell] = cell // side / side, cell % side / side
    pending = [(0, corners.shape[0] - 1, 0, corners.shape[1] - 1, 0, len(segments))]
    while len(pending):
        top, bottom, left, right, first, last = pending.pop()
        part = (top, bottom, left, right)
        end = _keep_contenders(corners, part, segments, kept, first, last, offsets, limit)
        if end == last:
            continue
        if bottom - top == 1 and right - left == 1:
            _nearest_in_square(corners, top, left, segments, kept[last:end], work, limit)
            for row in range(side):
                cells, found = distances[top * side + row, left * side :], work[3, row * side :]
                for col in range(side):
                    cells[col] = found[col]
        elif bottom - top > right - left:
            pending.append((top, (top + bottom) // 2, left, right, last, end))
            pending.append(((top + bottom) // 2, bottom, left, right, last, end))
        else:
            pending.append((top, bottom, left, (left + right) // 2, last, end))
            pending.append((top, bottom, (left + right) // 2, right, last, end))


@compiled
def _keep_contenders(
    corners: Floats,
    part: tuple[int, int, int, int],
    segments: Floats,
    kept: NDArray[np.int32],
    first: int,
    last: int,
    offsets: Floats,
    limit: Any,
) -> int:
    """Append those of `kept[first:last]` that may be nearest in the part; return the new end."""
    top, bottom, left, right = part
    x = (corners[top, left, 0] + corners[bottom, right, 0]) / 2
    y = (corners[top, left, 1] + corners[bottom, right, 1]) / 2
    z = (corners[top, left, 2] + corners[bottom, right, 2]) / 2
    radius = 0.0
    for row in range(top, bottom + 1):
        for col in range(left, right + 1):
            dx, dy = corners[row, col, 0] - x, corners[row, col, 1] - y
            dz = corners[row, col, 2] - z
            radius = max(radius, dx * dx + dy * dy + dz * dz)
    radius = np.sqrt(radius)
    best, least = 0, np.inf
    for number in range(last - first):
        at = kept[first + number]
        dx, dy, dz = x - segments[at, 0], y - segments[at, 1], z - segments[at, 2]
        sx, sy, sz = segments[at, 3], segments[at, 4], segments[at, 5]
        along = min(max((dx * sx + dy * sy + dz * sz) * segments[at, 6], 0.0), 1.0)
        dx, dy, dz = dx - along * sx, dy - along * sy, dz - along * sz
        distance = np.sqrt(dx * dx + dy * dy + dz * dz) + 1e-9
        offsets[number, 0], offsets[number, 1] = dx / distance, dy / distance
        offsets[number, 2], offsets[number, 3] = dz / distance, distance
        if distance < least:
            best, least = number, distance
    # Wider than float32's rounding, so that what is dropped never changes a digit of the result.
    slack = 1e-3 + 4e-6 * (least + radius)
    bend = radius * radius / (2 * least)
    end = last
    for number in range(last - first):
        distance = offsets[number, 3]
        if distance - radius > limit + slack or distance - least > 2 * radius + slack:
            continue
        # A segment gains on the nearest one only as fast as their directions differ.
        dx, dy = offsets[number, 0] - offsets[best, 0], offsets[number, 1] - offsets[best, 1]
        dz = offsets[number, 2] - offsets[best, 2]
        if distance - least <= np.sqrt(dx * dx + dy * dy + dz * dz) * radius + bend + slack:
            kept[end] = kept[first + number]
            end += 1
    return end


@compiled
def _nearest_in_square(
    corners: Floats,
    top: int,
    left: int,
    segments: Floats,
    contenders: NDArray[np.int32],
    work: Singles,
    limit: Any,
) -> None:
    """Distances into `work[3]`. Lengths are taken from the square's corner, so float32 will do."""
    single = np.float32
    xs, ys, zs, squared, down, across = work[0], work[1], work[2], work[3], work[4], work[5]
    for axis in range(3):
        corner, places = corners[top, left, axis], work[axis]
        east = single(corners[top, left + 1, axis] - corner)
        south = single(corners[top + 1, left, axis] - corner)
        twist = single(corners[top + 1, left + 1, axis] - corner) - east - south
        for cell in range(len(places)):
            places[cell] = across[cell] * east + down[cell] * (south + across[cell] * twist)
    for cell in range(len(squared)):
        squared[cell] = np.inf
    for at in contenders:
        x = single(segments[at, 0] - corners[top, left, 0])
        y = single(segments[at, 1] - corners[top, left, 1])
        z = single(segments[at, 2] - corners[top, left, 2])
        sx, sy, sz = single(segments[at, 3]), single(segments[at, 4]), single(segments[at, 5])
        inverse = single(segments[at, 6])
        for cell in range(len(squared)):
            dx, dy, dz = xs[cell] - x, ys[cell] - y, zs[cell] - z
            along = min(max((dx * sx + dy * sy + dz * sz) * inverse, single(0)), single(1))
            dx, dy, dz = dx - along * sx, dy - along * sy, dz - along * sz
            squared[cell] = min(squared[cell], dx * dx + dy * dy + dz * dz)
    for cell in range(len(squared)):
        # From chord to arc, by the series of the arcsine.
        share = squared[cell] * single(_DIAMETER_M**-2)
        growth = share * (single(1 / 6) + share * (single(3 / 40) + share * single(15 / 336)))
        chord = np.sqrt(squared[cell])
        squared[cell] = min(chord + chord * growth, limit)
