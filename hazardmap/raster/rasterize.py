"""Polygons on a geobox: a cell belongs to the polygon that holds its centre."""

import threading
from collections import defaultdict
from functools import cached_property
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np
import rasterio.features
import shapely
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.windows import Window

from hazardmap.arrays import Flags, Floats, Indices, runs
from hazardmap.errors import InputError
from hazardmap.io.features import simple_parts
from hazardmap.io.rasters.gdal import reading
from hazardmap.raster import geodesy
from hazardmap.raster.geobox import GeoBox, grown
from hazardmap.raster.geodesy import metres_in_units
from hazardmap.runtime.digest import digest_of

if TYPE_CHECKING:
    from hazardmap.io.features import Features

# An edge that is straight in one CRS bends in another: by about a decimetre over this length.
_LONGEST_EDGE_M = 1000
_MARGIN = 0.05
_HAIR = np.array([2.0**-28, 2.0**-32])  # in columns and rows
# rasterio swaps the process's warning filters while it sets up, which threads would scramble.
_ONE_AT_A_TIME = threading.Lock()


class PolygonCodes:
    """The code of each cell's polygon, or -1. Of two that overlap, the smaller is on top."""

    def __init__(
        self, geometries: NDArray[Any], crs: CRS, codes: NDArray[Any], geobox: GeoBox
    ) -> None:
        self.geobox = geobox
        parts, owners = simple_parts(geometries)
        order = np.lexsort((codes[owners], -shapely.area(parts)))
        parts, kept = _near_geobox(parts[order], crs, geobox)
        rings, ring_parts = shapely.get_rings(parts, return_index=True)
        points, point_rings = shapely.get_coordinates(rings, return_index=True)
        rows, cols = geobox.positions(points[:, 0], points[:, 1], crs)
        placed = ~np.isnan(rows)
        point_rings = point_rings[placed]
        self.vertices = np.column_stack([cols[placed], rows[placed]])
        """Column and row positions, ring after ring."""
        self._outlines = _off_centres(self.vertices)
        present, starts = np.unique(point_rings, return_index=True)
        self._lengths = np.diff(starts, append=len(point_rings))
        self._parts = ring_parts[present]
        """The polygon of each ring."""
        self._codes = codes[owners][order][kept].astype(np.int32)
        self._low = np.minimum.reduceat(self._outlines, starts)
        self._high = np.maximum.reduceat(self._outlines, starts)

    @cached_property
    def fingerprint(self) -> str:
        """A digest for cache keys."""
        return digest_of(self.vertices, self._lengths, self._parts, self._codes)

    def read(self, window: Window) -> NDArray[np.int32]:
        """The codes of a window."""
        block = np.full((window.height, window.width), -1, np.int32)
        if shapes := self._shapes(window):
            with _ONE_AT_A_TIME, reading("polygons"):
                rasterio.features.rasterize(shapes, out=block)
        return block

    def _shapes(self, window: Window) -> list[tuple[dict[str, Any], int]]:
        """GeoJSON polygons in the window's own positions, each with its code."""
        corner, size = np.array(window.flatten(), float).reshape(2, 2)
        # The first centre at or after each bound: a ring between two centres holds no cell.
        first, last = (np.ceil(at - corner - 0.5).clip(0, size) for at in (self._low, self._high))
        seen = np.flatnonzero((last > first).all(axis=1))
        ring, nth = runs(self._lengths[seen])
        starts = (np.cumsum(self._lengths) - self._lengths)[seen]
        points, ring = _without_detours(self._outlines[starts[ring] + nth] - corner, ring, size)
        ends = np.searchsorted(ring, np.arange(len(seen) + 1)).tolist()
        listed, polygons = points.tolist(), defaultdict(list)
        for part, (start, end) in zip(self._parts[seen].tolist(), pairwise(ends), strict=True):
            if end - start >= 3:
                polygons[part].append([*listed[start:end], listed[start]])
        return [
            ({"type": "Polygon", "coordinates": rings}, int(self._codes[part]))
            for part, rings in polygons.items()
        ]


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


def _near_geobox(
    parts: NDArray[Any], crs: CRS, geobox: GeoBox
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Polygons cut to the raster's surroundings, as the far side of the world may not project."""
    west, south, east, north = geobox.cropped(grown(geobox.window, 2)).bounds_in(crs)
    if np.isnan(west):
        return parts[:0], np.arange(0)
    margin, turn = _MARGIN * max(east - west, north - south), geodesy.full_turn(crs)
    if turn and east - west + 2 * margin > turn:
        if not geobox.crs.is_geographic:  # a geobox around a pole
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


def _off_centres(vertices: Floats) -> Floats:
    """Vertices moved by a hair, so that none is level with a cell's centre.

    A centre on an edge then goes to the polygon to its right, or below it; GDAL would give it to
    both. The new positions also lose no digit when a window's corner is taken off them.
    """
    return (np.ceil(vertices / _HAIR) - 0.5) * _HAIR


def _without_detours(points: Floats, ring: Indices, size: Floats) -> tuple[Floats, Indices]:
    """Rings that go straight while they are beyond a side of the window, which changes no cell.

    GDAL tries every edge on every row, so a long outline would slow each block that it touches.
    """
    for axis, is_far in product((0, 1), (False, True)):
        beyond = points[:, axis] > size[axis] if is_far else points[:, axis] < 0
        kept = np.ones(len(points), bool)
        kept[1:-1] = ~(beyond[:-2] & beyond[1:-1] & beyond[2:] & (ring[:-2] == ring[2:]))
        points, ring = points[kept], ring[kept]
    return points, ring
