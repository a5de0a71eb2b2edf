"""Geometries of any type as plain runs of points, ready to be drawn."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from hazardmap.arrays import Floats, Geometries, Indices
from hazardmap.io.features import simple_parts

_SPACING_SAMPLE = 500


class Kind(IntEnum):
    """The first three are also the dimensions of geometries."""

    POINT = 0
    LINE = 1
    SHELL = 2
    HOLE = 3


@dataclass(frozen=True)
class Outlines:
    """Runs of points, in the order of their features. Holes follow their shell."""

    xy: Floats
    lengths: Indices
    kinds: Indices
    features: Indices


def outlines(geometries: NDArray[Any], tolerance: float) -> Outlines:
    """Simplified by `tolerance`. A polygon too small to survive that becomes a point."""
    parts, features = _single_parts(geometries)
    drawn = shapely.get_dimensions(parts) > Kind.POINT
    simple = shapely.simplify(parts[drawn], tolerance, preserve_topology=False)
    vanished = shapely.is_empty(simple)
    simple[vanished] = shapely.centroid(parts[drawn][vanished])
    parts[drawn] = simple
    parts, sources = _single_parts(parts)  # simplifying may cut a polygon in two
    kinds = shapely.get_dimensions(parts)
    rings, ringed = shapely.get_rings(parts, return_index=True)
    ring_kinds = np.where(np.diff(ringed, prepend=-1) > 0, Kind.SHELL, Kind.HOLE)
    plain = np.flatnonzero(kinds != Kind.SHELL)
    owners = np.concatenate([plain, ringed])
    order = np.argsort(owners, kind="stable")
    runs = np.concatenate([parts[plain], rings])[order]
    return Outlines(
        shapely.get_coordinates(runs),
        shapely.get_num_coordinates(runs).astype(np.intp),
        np.concatenate([kinds[plain], ring_kinds])[order],
        features[sources][owners[order]],
    )


def main_kind(geometries: NDArray[Any]) -> Kind:
    """Whether most are points, lines or polygons."""
    dimensions = shapely.get_dimensions(geometries)
    return Kind(int(np.bincount(dimensions[dimensions >= 0], minlength=1).argmax()))


def point_spacing(drawn: Outlines) -> float | None:
    """The usual distance from a point to the next, which says how large dots may be."""
    xy = drawn.xy[(np.cumsum(drawn.lengths) - 1)[drawn.kinds == Kind.POINT]]
    points = shapely.points(xy)
    sample = points[:: max(1, len(points) // _SPACING_SAMPLE)]
    tree = shapely.STRtree(points)
    _, gaps = tree.query_nearest(sample, exclusive=True, all_matches=False, return_distance=True)
    return float(np.median(gaps)) if len(gaps) else None


def _single_parts(geometries: Geometries) -> tuple[Geometries, Indices]:
    parts, sources = simple_parts(geometries)
    real = shapely.get_num_coordinates(parts) > 0
    return parts[real], sources[real]
