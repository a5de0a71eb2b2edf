"""Lines cut into the stretches that were assessed, that have no evidence, and that were not."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from hazardmap.arrays import Floats, Indices
from hazardmap.grid.assets.assets import Assets
from hazardmap.grid.tables import positions_of
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.geodesy import earth_centred, nearest_turn, wrapped

STRETCHES = ("assessed", "no evidence", "not assessed")
_NOT_ASSESSED = 2
_STEP_DEG, _MOST_STEPS = 0.001, 500_000
_BETWEEN_LINES_M = 1e8


def line_stretches(assets: Assets, tower_status: pd.Series, geobox: GeoBox) -> pd.DataFrame:
    """`line` (a row position), `stretch` and `geometry`, by line and then as in `STRETCHES`.

    A place on a line is like the nearest of that line's towers, whose `status` is given in the
    grid's order. Beyond the DEM's extent it is not assessed.
    """
    points, part, line = _vertices(assets, geobox)
    starts = np.flatnonzero(part[:-1] == part[1:])
    middles, line = (points[starts] + points[starts + 1]) / 2, line[starts]
    state = _like_nearest_tower(assets, tower_status, middles, line)
    state[~geobox.contains(*geobox.cells_at(*middles.T))] = _NOT_ASSESSED
    opens = (np.diff(starts, prepend=-2) > 1) | (np.diff(state, prepend=-1) != 0)
    run, closes = np.cumsum(opens) - 1, np.roll(opens, -1)
    vertex, owner = np.append(starts, starts[closes] + 1), np.append(run, run[closes])
    order = np.lexsort((vertex, owner))
    runs = shapely.linestrings(points[vertex[order]], indices=owner[order])
    runs = shapely.transform(shapely.simplify(runs, 1e-9, preserve_topology=False), _wrapped)
    keys, row = np.unique(line[opens] * len(STRETCHES) + state[opens], return_inverse=True)
    order, (lines, states) = np.argsort(row, kind="stable"), np.divmod(keys, len(STRETCHES))
    shapes = shapely.multilinestrings(runs[order], indices=row[order])
    return pd.DataFrame(
        {"line": lines, "stretch": np.array(STRETCHES, object)[states], "geometry": shapes}
    )


def _vertices(assets: Assets, geobox: GeoBox) -> tuple[Floats, Indices, Indices]:
    """Points at short steps along all routes, with the part and the line of each."""
    middle = geobox.lonlat(geobox.height // 2, geobox.width // 2)[0]
    parts, line = shapely.get_parts(assets.lines.geometry.to_numpy(), return_index=True)
    parts = shapely.transform(
        parts, lambda lon, lat: (nearest_turn(lon, middle, 360), lat), interleaved=False
    )
    step = max(_STEP_DEG, shapely.length(parts).sum() / _MOST_STEPS)
    long_enough = shapely.length(parts) > 0
    parts[long_enough] = shapely.segmentize(parts[long_enough], step)
    points, part = shapely.get_coordinates(parts, return_index=True)
    return points, part, line[part]


def _like_nearest_tower(
    assets: Assets, tower_status: pd.Series, places: Floats, line: Indices
) -> Indices:
    """The line's number is a fourth axis, which keeps the towers of other lines far away."""

    def spread(lonlat: Floats, lines: Indices) -> Floats:
        return np.column_stack([earth_centred(*lonlat.T), lines * _BETWEEN_LINES_M])

    tower, its_line = (assets.line_towers[name].to_numpy(np.intp) for name in ("tower", "line"))
    states = np.maximum(pd.Index(STRETCHES).get_indexer(pd.Index(tower_status)), 0)[tower]
    tree = KDTree(spread(positions_of(assets.towers)[tower], its_line))
    _, nearest = tree.query(spread(places, line), distance_upper_bound=_BETWEEN_LINES_M / 2)
    return np.append(states, _NOT_ASSESSED)[nearest]


def _wrapped(lonlat: Floats) -> Floats:
    return np.column_stack([wrapped(lonlat[:, 0]), lonlat[:, 1]])
