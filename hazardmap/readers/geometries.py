"""Making geometries plain: two-dimensional, valid, and in the CRS that is wanted."""

import warnings

import numpy as np
import shapely
from pyproj import CRS

from hazardmap.arrays import Geometries, Indices
from hazardmap.phrases import counted
from hazardmap.readers.crs import transformer
from hazardmap.readers.tables import Table

_MULTI = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)


def from_wkb(wkb: Geometries) -> Geometries:
    """Open rings are closed; what cannot be mended is None."""
    with warnings.catch_warnings(action="ignore"):
        return shapely.from_wkb(wkb, on_invalid="fix")


def clean(geometries: Geometries, table: Table) -> tuple[Geometries, dict[str, int]]:
    """Plain geometries, None where there is none, and a count of each thing that was done."""
    geometries = geometries.copy()
    raised = shapely.has_z(geometries) | shapely.has_m(geometries)
    geometries[raised] = shapely.force_2d(geometries[raised])
    coordinates, owners = shapely.get_coordinates(geometries, return_index=True)
    geometries[owners[~(np.abs(coordinates) < 1e30).all(axis=1)]] = None
    geometries[shapely.is_empty(geometries)] = None
    for row in np.flatnonzero(shapely.get_type_id(geometries) == 7):
        geometries[row] = _main_parts(geometries[row], table)
    repaired = repair(geometries)
    if len(repaired):
        table.notes.warn(
            f"{table.places(repaired)}: {counted(len(repaired), 'invalid shape')} repaired."
        )
    missing = shapely.is_missing(geometries) | shapely.is_empty(geometries)
    geometries[missing] = None
    counts = {
        "flattened to 2D": raised.sum(),
        "multi-part": (shapely.get_num_geometries(geometries) > 1).sum(),
        "repaired": len(repaired),
        "with no position": missing.sum(),
    }
    return geometries, {name: int(count) for name, count in counts.items() if count}


def repair(geometries: Geometries) -> Indices:
    """Make the geometries valid in place, and give the rows that were not."""
    rows = np.flatnonzero(shapely.get_type_id(geometries) > 0)
    rows = rows[~shapely.is_valid(geometries[rows])]
    # The default method would leave a hole wherever two parts of a polygon overlap.
    geometries[rows] = shapely.make_valid(geometries[rows], method="structure")
    for row in rows[shapely.get_type_id(geometries[rows]) == 7]:
        geometries[row] = _highest(_filled_parts(geometries[row]))
    return rows


def reproject(geometries: Geometries, source: CRS, target: CRS) -> Geometries:
    """The geometries in another CRS; a vertex that has no place in it becomes infinite."""
    if source == target:
        return geometries
    return shapely.transform(geometries, transformer(source, target).transform, interleaved=False)


def inner_points(geometries: Geometries) -> Geometries:
    """A point itself, the middle of a line, a point inside a polygon."""
    points = geometries.copy()
    lines = shapely.get_dimensions(geometries) == 1
    others = ~lines & (shapely.get_type_id(geometries) != 0)
    points[lines] = shapely.line_interpolate_point(geometries[lines], 0.5, normalized=True)
    points[others] = shapely.point_on_surface(geometries[others])
    return points


def _main_parts(collection: shapely.Geometry, table: Table) -> shapely.Geometry:
    """A collection is mostly a shape with a point for its label, as Google Earth makes."""
    parts = _filled_parts(collection)
    if len(set(shapely.get_dimensions(parts).tolist())) > 1:
        table.notes.warn(
            f"{table.source}: where one feature mixes polygons, lines and points, "
            "only the first of these kinds is kept."
        )
    return _highest(parts)


def _highest(parts: Geometries) -> shapely.Geometry:
    dimensions = shapely.get_dimensions(parts)
    dimension = dimensions.max(initial=0)
    kept = parts[dimensions == dimension]
    return kept[0] if len(kept) == 1 else _MULTI[dimension](kept)


def simple_parts(geometries: Geometries) -> tuple[Geometries, Indices]:
    """Single points, lines and polygons, and the geometry that each is a part of."""
    parts, owners = geometries, np.arange(len(geometries))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, index = shapely.get_parts(parts, return_index=True)
        owners = owners[index]
    return parts, owners


def _filled_parts(collection: shapely.Geometry) -> Geometries:
    parts, _ = simple_parts(shapely.get_parts(collection))
    return parts[~shapely.is_empty(parts)]
