"""Ground lengths, points along lines and neighbours, on WGS 84.

Positions are longitude and latitude in degrees. Neighbours are sought among Earth-centred
coordinates, which have no seam at 180° and no stretch near the poles. The distance found that way
is the chord, which is a millimetre short of the ground distance at 10 km.
"""

import numpy as np
import shapely
from pyproj import Geod
from scipy.spatial import KDTree

from hazardmap.arrays import Floats, Geometries, Indices, first_of_each, runs
from hazardmap.raster.geodesy import earth_centred

_ELLIPSOID = Geod(ellps="WGS84")
_SEARCH_STEP_M = 500.0
_MOST_SEARCH_STEPS = 4_000_000
_POINTS_AT_ONCE = 5_000
_SLACK_M = 0.01
_DRAWING_STEP_M = 5_000.0


def between(start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The heading and the length of the shortest way between rows of positions."""
    heading, _, length = np.array(_ELLIPSOID.inv(*_columns(*start.T, *end.T)), float)
    return heading, length


def onward(start: Floats, heading_deg: Floats, distance_m: Floats) -> tuple[Floats, Floats]:
    """Where these moves end, and the heading there."""
    lon, lat, back = _ELLIPSOID.fwd(*_columns(*start.T, heading_deg, distance_m))
    return np.column_stack([lon, lat]), (np.asarray(back) + 180) % 360


def unwrapped(geometries: Geometries) -> Geometries:
    """Geometries that run on past 180° where they would jump to the map's other side."""
    points, owner = shapely.get_coordinates(geometries, return_index=True)
    turns = np.round((points[:, 0] - points[np.searchsorted(owner, owner), 0]) / 360)
    if not turns.any():
        return geometries
    points[:, 0] -= 360 * turns
    return shapely.set_coordinates(geometries.copy(), points)


def pairs_within(lon: Floats, lat: Floats, radius_m: float) -> Indices:
    """Each pair of points within `radius_m` of each other, as sorted rows with the lower first."""
    pairs = KDTree(earth_centred(lon, lat)).query_pairs(radius_m, output_type="ndarray")
    return pairs[np.lexsort(pairs.T[::-1])]


def straight_lines(start: Floats, end: Floats) -> Geometries:
    """The shortest ways between rows of positions, with vertices enough to draw them true."""
    if not len(start):
        return np.empty(0, object)
    heading, length = between(start, end)
    steps = np.maximum(np.ceil(length / _DRAWING_STEP_M), 1).astype(np.intp)
    line, step = runs(steps + 1)
    points, _ = onward(start[line], heading[line], length[line] * step / steps[line])
    points[step == 0], points[step == steps[line]] = start, end
    return unwrapped(shapely.linestrings(points, indices=line))


class Routes:
    """Lines as geodesics from vertex to vertex. A gap between the parts of a line has no length.

    A point counts as a line of no length.
    """

    def __init__(self, lines: Geometries) -> None:
        parts, line_of_part = shapely.get_parts(lines, return_index=True)
        vertices, part = shapely.get_coordinates(parts, return_index=True)
        alone = np.bincount(part)[part] == 1
        first = np.flatnonzero(np.append(part[1:] == part[:-1], False)[: len(part)] | alone)
        self._start, self._line = vertices[first], line_of_part[part[first]]
        self._heading, self._length = between(self._start, vertices[first + ~alone[first]])
        self._reached = np.cumsum(self._length) - self._length
        self._first = np.searchsorted(self._line, np.arange(len(lines) + 1))
        self.length_m: Floats = np.bincount(self._line, self._length, len(lines)).astype(float)
        steps = np.zeros(len(vertices))
        steps[first] = self._length
        reached, line = np.cumsum(steps) - steps, line_of_part[part]
        self.vertex_chainage_m: Floats = reached - reached[np.searchsorted(line, line)]
        self._chainage = self.vertex_chainage_m[first]

    def points_at(self, line: Indices, chainage_m: Floats) -> Floats:
        """Rows of longitude and latitude at these distances along these lines."""
        first, last = self._first[line], self._first[line + 1] - 1
        reached = self._reached[first] + chainage_m
        segment = (np.searchsorted(self._reached, reached, "right") - 1).clip(first, last)
        rest = chainage_m - self._chainage[segment]
        return onward(self._start[segment], self._heading[segment], rest)[0]

    def near(self, points: Floats, radius_m: float) -> tuple[Indices, Indices, Floats, Floats]:
        """Point, line, distance and chainage for each line within `radius_m` of each point."""
        step = max(_SEARCH_STEP_M, self._length.sum() / _MOST_SEARCH_STEPS)
        counts = np.maximum(np.ceil(self._length / step), 1).astype(np.intp)
        segment, number = runs(counts)
        length = (self._length / counts)[segment]
        start, end = (
            earth_centred(*onward(self._start[segment], self._heading[segment], along)[0].T)
            for along in (number * length, (number + 1) * length)
        )
        line, chainage = self._line[segment], self._chainage[segment] + number * length
        xyz, middles = earth_centred(*points.T), _tree((start + end) / 2)
        reach, found = radius_m + _SLACK_M, []
        # Batches of close neighbours bound the memory and keep the search short.
        for batch in np.array_split(_tree(xyz).indices, len(xyz) // _POINTS_AT_ONCE + 1):
            pairs = _tree(xyz[batch]).sparse_distance_matrix(
                middles, reach + length.max(initial=0) / 2, output_type="ndarray"
            )
            point, piece = batch[pairs["i"]], pairs["j"]
            distance, share = _to_segments(xyz[point], start[piece], end[piece])
            best = first_of_each(point * len(self.length_m) + line[piece], distance, piece)
            best = best[distance[best] <= reach]
            along = chainage[piece[best]] + share[best] * length[piece[best]]
            found.append((point[best], line[piece[best]], distance[best], along))
        point, on_line, distance, along = map(np.concatenate, zip(*found, strict=True))
        return point, on_line, distance, along


def near_features(
    points: Floats, features: Geometries, radius_m: float
) -> tuple[Indices, Indices, Floats]:
    """Point, feature and distance for each feature within `radius_m`; 0 inside a polygon."""
    parts, feature = shapely.get_parts(unwrapped(features), return_index=True)
    is_area = shapely.get_dimensions(parts) == 2
    outlines = np.where(is_area, shapely.boundary(parts), parts)
    point, part, distance, _ = Routes(outlines).near(points, radius_m)
    if is_area.any():
        areas = shapely.STRtree(parts[is_area])
        for turn in (-360, 0, 360):
            inside, area = areas.query(shapely.points(points + np.array([turn, 0])), "within")
            point, part = np.append(point, inside), np.append(part, np.flatnonzero(is_area)[area])
            distance = np.append(distance, np.zeros(len(inside)))
    best = first_of_each(point * len(features) + feature[part], distance, part)
    return point[best], feature[part[best]], distance[best]


def _tree(xyz: Floats) -> KDTree:
    return KDTree(xyz, balanced_tree=False)


def _to_segments(points: Floats, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    along, offset = end - start, points - start
    squared = np.einsum("ij,ij->i", along, along)
    share = (np.einsum("ij,ij->i", offset, along) / np.maximum(squared, 1e-12)).clip(0, 1)
    return np.linalg.norm(offset - share[:, None] * along, axis=1), share


# pyproj takes an array of one item for a number, with a warning from numpy; lists are safe.
def _columns(*columns: Floats) -> list[Floats] | list[list[float]]:
    return [column.tolist() for column in columns] if len(columns[0]) == 1 else list(columns)
