"""Ground distance from each cell to the nearest feature.

Cells and features are put in the earth's own three dimensions, so no projection distorts the
result.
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
from hazardmap.readers.crs import WGS84
from hazardmap.readers.geometries import simple_parts
from hazardmap.runtime.digest import digest_of
from hazardmap.terrain import earth
from hazardmap.terrain.earth import EARTH_RADIUS_M, earth_centred, metres_in_units
from hazardmap.terrain.frame import Frame
from hazardmap.terrain.lattice import nodes
from hazardmap.terrain.nearest import fill_distances
from hazardmap.terrain.polygons import PolygonCodes
from hazardmap.terrain.windows import within

if TYPE_CHECKING:
    from hazardmap.readers.features import Features


_LONGEST_SEGMENT_M = 1000  # such a chord runs 2 cm under the ground
_SQUARE_CELLS = 16


class DistanceField:
    """Metres to the nearest point, line or polygon (0 inside it), and `limit_m` where farther."""

    def __init__(self, features: "Features", frame: Frame, limit_m: float = math.inf) -> None:
        self.frame = frame
        self.limit_m = min(float(limit_m), math.pi * EARTH_RADIUS_M)
        parts, _ = simple_parts(features.geometries)
        areas = parts[shapely.get_dimensions(parts) == 2]
        codes = np.zeros(len(areas), int)
        self._areas = PolygonCodes(areas, features.crs, codes, frame) if len(areas) else None
        segments = _segments(parts, features.crs, features.source)
        self._segments = segments[_may_reach(segments, frame, self.limit_m)]

    @cached_property
    def fingerprint(self) -> str:
        """A digest for cache keys."""
        areas = self._areas and self._areas.fingerprint
        return digest_of(self._segments, areas, self.limit_m, self.frame.fingerprint)

    def read(self, window: Window) -> Singles:
        """The distance at the centre of each cell."""
        side = self.frame.smooth_cells(_SQUARE_CELLS)
        rows = nodes(window.row_off, window.height, side)
        cols = nodes(window.col_off, window.width, side)
        corners = np.nan_to_num(earth_centred(*self.frame.lonlat(rows[:, None], cols[None, :])))
        whole = Window(cols[0], rows[0], cols[-1] - cols[0], rows[-1] - rows[0])
        limit = np.float32(self.limit_m)
        if float(limit) < self.limit_m:
            limit = np.nextafter(limit, np.float32(np.inf))
        distances = np.full((whole.height, whole.width), limit, np.float32)
        fill_distances(distances, corners, self._segments, side, limit)
        block = distances[within(window, whole)]
        if self._areas is not None:
            np.copyto(block, 0, where=self._areas.read(window) >= 0)
        return block


def _segments(parts: NDArray[Any], crs: CRS, source: str) -> Floats:
    """For each segment: its start, the step to its end, and 1 / length². A point has no length."""
    is_point = shapely.get_dimensions(parts) == 0
    lines = _short_way_round(parts[shapely.get_dimensions(parts) == 1], earth.full_turn(crs))
    lines = np.concatenate([lines, shapely.get_rings(parts)])
    longest = metres_in_units(_LONGEST_SEGMENT_M, crs)
    limits.SEGMENTS.enforce(shapely.length(lines).sum() / longest, source, "Check the layer's CRS")
    vertices, line = shapely.get_coordinates(shapely.segmentize(lines, longest), return_index=True)
    points = shapely.get_coordinates(parts[is_point])
    x, y = np.vstack([vertices, points]).T
    placed = earth_centred(*earth.convert(x, y, crs, WGS84))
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


def _may_reach(segments: Floats, frame: Frame, limit_m: float) -> Flags:
    spread = earth_centred(*frame.coordinates(*frame.samples(), WGS84)).reshape(-1, 3)
    centre = np.nanmean(spread, axis=0)
    radius = 1.1 * np.nanmax(np.linalg.norm(spread - centre, axis=1))
    lengths = np.linalg.norm(segments[:, 3:6], axis=1)
    return np.linalg.norm(segments[:, :3] - centre, axis=1) <= radius + limit_m + lengths
