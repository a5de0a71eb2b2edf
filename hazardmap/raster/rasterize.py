"""Polygons on a geobox: a cell belongs to the polygon that holds its centre."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.windows import Window

from hazardmap.arrays import Bytes, Flags, Floats, Indices
from hazardmap.errors import InputError
from hazardmap.io.features import simple_parts
from hazardmap.raster import geodesy
from hazardmap.raster.geobox import GeoBox, grown
from hazardmap.raster.geodesy import metres_in_units
from hazardmap.runtime.compiled import compiled
from hazardmap.runtime.digest import digest_of

if TYPE_CHECKING:
    from hazardmap.io.features import Features

# An edge that is straight in one CRS bends in another: by about a decimetre over this length.
_LONGEST_EDGE_M = 1000
_MARGIN = 0.05


class PolygonCodes:
    """The code of each cell's polygon, or -1. Of two that overlap, the smaller is on top."""

    def __init__(
        self, geometries: NDArray[Any], crs: CRS, codes: NDArray[Any], geobox: GeoBox
    ) -> None:
        self.geobox = geobox
        parts, owners = simple_parts(geometries)
        order = np.lexsort((codes[owners], -shapely.area(parts)))
        parts, kept = _near_frame(parts[order], crs, geobox)
        rings, ring_parts = shapely.get_rings(parts, return_index=True)
        points, point_rings = shapely.get_coordinates(rings, return_index=True)
        rows, cols = geobox.positions(points[:, 0], points[:, 1], crs)
        placed = ~np.isnan(rows)
        point_rings = point_rings[placed]
        self.vertices = np.column_stack([cols[placed], rows[placed]])
        """Column and row positions, ring after ring."""
        self._rings = point_rings.astype(np.int32)
        present, starts = np.unique(ring_parts[point_rings], return_index=True)
        self._spans = np.column_stack([starts, np.append(starts, len(point_rings))[1:]])
        self._codes = codes[owners][order][kept][present].astype(np.int32)
        corners = [extreme.reduceat(self.vertices, starts) for extreme in (np.minimum, np.maximum)]
        self._boxes = np.ceil(np.hstack(corners) - 0.5).astype(np.int64)

    @cached_property
    def fingerprint(self) -> str:
        """A digest for cache keys."""
        return digest_of(self.vertices, self._rings, self._spans, self._codes)

    def read(self, window: Window) -> NDArray[np.int32]:
        """The codes of a window."""
        block = np.full((window.height, window.width), -1, np.int32)
        origin = np.array([window.col_off, window.row_off] * 2, np.int64)
        boxes = (self._boxes - origin).clip(0, [window.width, window.height] * 2)
        seen = (boxes[:, 2] > boxes[:, 0]) & (boxes[:, 3] > boxes[:, 1])
        if seen.any():
            polygons = (self._spans[seen], boxes[seen], self._codes[seen])
            crossings = np.zeros((window.height, window.width + 1), np.uint8)
            _paint(block, crossings, origin, self.vertices, self._rings, *polygons)
        return block


class PolygonMask:
    """Which cells lie in any polygon of a layer."""

    def __init__(self, features: "Features", geobox: GeoBox) -> None:
        require_polygons(features)
        codes = np.zeros(len(features.geometries), int)
        self._polygons = PolygonCodes(features.geometries, features.crs, codes, geobox)
        self.geobox = geobox
        self.vertices = self._polygons.vertices

    @property
    def fingerprint(self) -> str:
        """A digest for cache keys."""
        return self._polygons.fingerprint

    def read(self, window: Window) -> Flags:
        """True inside."""
        return self._polygons.read(window) >= 0


def require_polygons(features: "Features") -> None:
    """Points and lines cover no ground."""
    if not (shapely.get_dimensions(features.geometries) == 2).any():
        raise InputError(features.source, "The layer holds no polygons", "Give a layer of areas")


def _near_frame(parts: NDArray[Any], crs: CRS, geobox: GeoBox) -> tuple[NDArray[Any], NDArray[Any]]:
    """Polygons cut to the raster's surroundings, as the far side of the world may not project."""
    west, south, east, north = geobox.cropped(grown(geobox.window, 2)).bounds_in(crs)
    if np.isnan(west):
        return parts[:0], np.arange(0)
    margin, turn = _MARGIN * max(east - west, north - south), geodesy.full_turn(crs)
    if turn and east - west + 2 * margin > turn:
        if not geobox.crs.is_geographic:  # a frame around a pole
            south, north = (south, turn / 4) if north > 0 else (-turn / 4, north)
        middle = float(geobox.coordinates(geobox.height / 2, geobox.width / 2, crs)[0])
        west, east = (middle + side * (turn / 2 - margin - 1e-9) for side in (-1, 1))
    pieces, sources = [], []
    for shift in (0, -turn, turn) if turn else (0,):
        box = (west + shift - margin, south - margin, east + shift + margin, north + margin)
        found, index = simple_parts(_cut(parts, box))
        is_area = (shapely.get_dimensions(found) == 2) & ~shapely.is_empty(found)
        pieces.append(found[is_area])
        sources.append(index[is_area])
    order = np.argsort(np.concatenate(sources), kind="stable")
    near = np.concatenate(pieces)[order]
    if not geodesy.same_crs(crs, geobox.crs):
        near = shapely.segmentize(near, metres_in_units(_LONGEST_EDGE_M, crs))
    return near, np.concatenate(sources)[order]


def _cut(parts: NDArray[Any], box: tuple[float, float, float, float]) -> NDArray[Any]:
    bounds = shapely.bounds(parts)
    inside = (bounds[:, :2] >= box[:2]).all(axis=1) & (bounds[:, 2:] <= box[2:]).all(axis=1)
    meets = (bounds[:, :2] < box[2:]).all(axis=1) & (bounds[:, 2:] > box[:2]).all(axis=1)
    cut = parts.copy()
    cut[~inside] = None
    cut[meets & ~inside] = shapely.intersection(parts[meets & ~inside], shapely.box(*box))
    return cut


@compiled
def _paint(
    block: NDArray[np.int32],
    crossings: Bytes,
    origin: NDArray[np.int64],
    vertices: Floats,
    rings: NDArray[np.int32],
    spans: Indices,
    boxes: NDArray[np.int64],
    codes: NDArray[np.int32],
) -> None:
    """Mark where edges cross each row of centres, then fill between the marks."""
    for polygon in range(len(codes)):
        left, top = boxes[polygon, 0], boxes[polygon, 1]
        right, bottom = boxes[polygon, 2], boxes[polygon, 3]
        ring_start = spans[polygon, 0]
        for start in range(ring_start, spans[polygon, 1]):
            end = start + 1
            if end == len(rings) or rings[end] != rings[start]:
                end, ring_start = ring_start, end
            # Always from the upper end, so that neighbours agree on the edge that they share.
            upper, lower = (start, end) if vertices[start, 1] < vertices[end, 1] else (end, start)
            x, y = vertices[upper, 0], vertices[upper, 1]
            lean = (vertices[lower, 0] - x) / (vertices[lower, 1] - y)
            first = max(int(np.ceil(y - 0.5)) - origin[1], top)
            last = min(int(np.ceil(vertices[lower, 1] - 0.5)) - origin[1], bottom)
            for row in range(first, last):
                col = int(np.ceil(x + (row + origin[1] + 0.5 - y) * lean - 0.5)) - origin[0]
                crossings[row, min(max(col, left), right)] ^= 1
        code = codes[polygon]
        for row in range(top, bottom):
            marks, cells, inside = crossings[row, left : right + 1], block[row, left:right], 0
            for col in range(right - left):
                inside ^= marks[col]
                if inside:
                    cells[col] = code
            for col in range(right - left + 1):
                marks[col] = 0
