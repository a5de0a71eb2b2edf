"""The ground to fetch, and its share of each tile."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely

from hazardmap.arrays import Flags, Floats, Geometries
from hazardmap.errors import InputError
from hazardmap.io.features import Features, simple_parts
from hazardmap.limits import Limit

MARGIN_M = 4000
"""The models look 3 km around a cell, and an asset takes the mean over 1 km."""
MOST_KM2 = Limit(1_000_000, "km² to fetch")

_DEGREE_M = 110_574  # the shortest, so that no margin falls short
_STEP_DEG = 0.02
_ORDER = "Give WEST,SOUTH,EAST,NORTH in degrees, such as -118.5,34,-118,34.4"

Corner = tuple[int, int]
"""The west and south of a tile."""


class Box(NamedTuple):
    west: float
    south: float
    east: float
    north: float

    @property
    def km2(self) -> float:
        band = math.sin(math.radians(self.north)) - math.sin(math.radians(self.south))
        return 6371**2 * math.radians(self.east - self.west) * band

    def grown(self, margin_m: float) -> "Box":
        down = margin_m / _DEGREE_M
        south, north = max(self.south - down, -90), min(self.north + down, 90)
        across = min(down / math.cos(math.radians(max(-south, north))), 180)
        return Box(self.west - across, south, self.east + across, north)

    def joined(self, other: "Box") -> "Box":
        return Box(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))


@dataclass(frozen=True)
class Area:
    """Boxes in degrees. Across 180°, their longitudes go on past it."""

    boxes: Sequence[Box]

    def __str__(self) -> str:
        west, south, east, north = reduce(Box.joined, self.boxes)
        sides = (west, south, east - 360 if east > 180 else east, north)
        return ",".join(f"{round(side, 4):.10g}" for side in sides)

    @property
    def digest(self) -> str:
        """The same for the same ground."""
        return hashlib.sha256(np.round(self.boxes, 5).tobytes()).hexdigest()[:16]

    @property
    def km2(self) -> float:
        """Of the ground that is fetched, margin and all."""
        return sum(box.km2 for box in self.by_tile(1, MARGIN_M).values())

    def by_tile(self, side_deg: int, margin_m: float) -> dict[Corner, Box]:
        """In each tile that the area reaches, the box around its share, within ±180°."""
        shares: dict[Corner, Box] = {}
        for box in self.boxes:
            for corner, part in _split(box.grown(margin_m), side_deg):
                shares[corner] = shares.get(corner, part).joined(part)
        return dict(sorted(shares.items()))

    def reaches(self, geometries: Geometries, margin_m: float) -> Flags:
        """Which of these shapes, in degrees, come within about the margin."""
        boxes = [shapely.box(*box) for box in self.by_tile(1, margin_m).values()]
        return shapely.intersects(geometries, shapely.union_all(boxes))


def box_area(sides: Sequence[object], source: str) -> Area:
    """The area of west, south, east and north. West is the greater across 180°."""
    try:
        west, south, east, north = (float(str(side)) for side in sides)
    except ValueError:
        shown = ",".join(map(str, sides))
        raise InputError(source, f"{shown} is not four numbers", _ORDER) from None
    if not all(abs(lon) <= 360 for lon in (west, east)):
        raise InputError(source, "These are not degrees", f"{_ORDER}, or a layer in any CRS")
    if not all(abs(lat) <= 90 for lat in (south, north)):
        raise InputError(source, "A latitude is past 90°: longitude comes first", _ORDER)
    if south >= north:
        raise InputError(source, f"South ({south:g}) is not below north ({north:g})", _ORDER)
    width = east - west if east >= west else east - west + 360
    if width <= 0 or (east < west and width > 180):
        raise InputError(source, f"West ({west:g}) is not west of east ({east:g})", _ORDER)
    west = _wrapped(west)
    return _within_limit(Area([Box(west, south, west + min(width, 360), north)]), source)


def layer_area(features: Features) -> Area:
    """The ground along a layer's points and lines, and the box around each of its polygons."""
    parts, _ = simple_parts(features.lonlat())
    parts = shapely.transform(parts, _without_jump)
    is_polygon = shapely.get_dimensions(parts) == 2
    points = shapely.get_coordinates(shapely.segmentize(parts[~is_polygon], _STEP_DEG))
    boxes = np.vstack([np.hstack([points, points]), shapely.bounds(parts[is_polygon])])
    return _within_limit(Area(_merged(boxes)), features.source)


def _within_limit(area: Area, source: str) -> Area:
    remedy = "Check the area, or split it into several studies"
    MOST_KM2.enforce(max(box.km2 for box in area.boxes), source, remedy)  # quick for a continent
    MOST_KM2.enforce(area.km2, source, remedy)
    return area


def _without_jump(points: Floats) -> Floats:
    """A layer across 180° gets longitudes that go on past it."""
    eastward = np.column_stack([points[:, 0] % 360, points[:, 1]])
    return eastward if np.ptp(eastward[:, 0]) < 180 < np.ptp(points[:, 0]) else points


def _merged(boxes: Floats) -> list[Box]:
    """Near neighbours as one box, since a layer may have millions of vertices."""
    cells = np.floor(boxes[:, :2] * 10)
    _, group = np.unique(cells[:, 0] * 10_000 + cells[:, 1], return_inverse=True)
    order = np.argsort(group)
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    low = np.minimum.reduceat(boxes[order, :2], starts)
    high = np.maximum.reduceat(boxes[order, 2:], starts)
    return [Box(*sides) for sides in np.hstack([low, high]).tolist()]


def _split(box: Box, side: int) -> Iterator[tuple[Corner, Box]]:
    def starts(low: float, high: float) -> range:
        return range(math.floor(low / side) * side, math.ceil(high), side)

    for west, south in product(starts(box.west, box.east), starts(box.south, box.north)):
        turn = round(_wrapped(west)) - west
        part = Box(
            max(box.west, west) + turn,
            max(box.south, south),
            min(box.east, west + side) + turn,
            min(box.north, south + side),
        )
        yield (west + turn, south), part


def _wrapped(lon: float) -> float:
    return lon - 360 * math.floor((lon + 180) / 360)
