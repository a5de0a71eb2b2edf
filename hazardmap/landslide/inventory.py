"""Past landslides: a point and a shape for each, and whether the fit can use it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from hazardmap.arrays import Flags, Floats, Geometries, Indices, Singles
from hazardmap.errors import InputError
from hazardmap.io.crs import WGS84
from hazardmap.io.extents import require_overlap
from hazardmap.io.features import Features, reproject
from hazardmap.landslide.events import Events, read_events
from hazardmap.landslide.rasters.codes import enclosing, group_by_block
from hazardmap.phrases import counted
from hazardmap.raster.geodesy import (
    EARTH_RADIUS_M,
    conformal_plane,
    convert,
    earth_centred,
)
from hazardmap.raster.surface import Surface
from hazardmap.raster.thematic import CellValues
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

STATUS = ("no terrain", "not surveyed", "used")
_NO_TERRAIN, _NOT_SURVEYED, _USED = range(3)


@dataclass(frozen=True)
class Inventory:
    """The landslides within the DEM's extent, in an order that does not depend on the file's."""

    lon: Floats = field(default_factory=lambda: np.empty(0))
    lat: Floats = field(default_factory=lambda: np.empty(0))
    status: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    """Positions in `STATUS`."""
    height_m: Floats = field(default_factory=lambda: np.empty(0))
    rows: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    """Positions in `events`."""
    events: Events | None = None
    ids: Sequence[str] | None = None
    beyond_extent: int = 0

    @property
    def used(self) -> Flags:
        return self.status == _USED

    @cached_property
    def outlined(self) -> int:
        """How many of those that are used are polygons."""
        return (
            int(np.sum(shapely.get_dimensions(self.shapes().geometries) == 2)) if self.events else 0
        )

    @property
    def has_outlines(self) -> bool:
        """Whether all that are used are polygons, which show the ground that was hit."""
        return 0 < self.outlined == self.used.sum()

    def shapes(self) -> Features:
        """The geometries of those that are used, in their order here. The table does not follow."""
        assert self.events is not None
        geometries = self.events.geometries[self.rows[self.used]]
        return replace(self.events.features, geometries=geometries)

    def distances_m(self, lon: Floats, lat: Floats) -> Floats:
        """From each point to the nearest landslide that is used; 0 inside a polygon."""
        if not (self.used.any() and len(lon)):
            return np.full(len(lon), np.nan)
        plane, shapes = self.on_plane
        points = shapely.points(*convert(lon, lat, WGS84, plane))
        place, shape = shapely.STRtree(shapes).query_nearest(points, all_matches=False)
        ends = shapely.get_coordinates(shapely.shortest_line(points[place], shapes[shape]))
        found = np.full(len(lon), np.nan)
        xyz = earth_centred(*convert(ends[:, 0], ends[:, 1], plane, WGS84))
        chord = np.linalg.norm(xyz[::2] - xyz[1::2], axis=1)
        found[place] = 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_M), 1))
        return found

    @cached_property
    def on_plane(self) -> tuple[CRS, Geometries]:
        """A plane in metres around the landslides that are used, and they on it."""
        plane, shapes = conformal_plane(self.lon[self.used], self.lat[self.used]), self.shapes()
        return plane, reproject(shapes.geometries, shapes.crs, plane)

    @property
    def off_dem(self) -> int:
        """How many lie beyond the DEM's extent, or where it has no height."""
        return self.beyond_extent + int(np.sum(self.status == _NO_TERRAIN))

    @property
    def unsurveyed(self) -> int:
        return int(np.sum(self.status == _NOT_SURVEYED))


def read_inventory(
    layer: DataSource, surface: Surface, surveyed: CellValues | None, context: Context
) -> Inventory:
    """The layer's landslides, of which at least one is on surveyed ground."""
    events, geobox = read_events(layer, context), surface.geobox
    features = events.features
    require_overlap(features, geobox.bounds_lonlat, "landslides")
    lon, lat = replace(features, geometries=events.geometries).points()
    rows, cols = geobox.cells_at(lon, lat)
    inside = np.flatnonzero(geobox.contains(rows, cols))
    ids = np.array(features.ids())[events.rows] if layer.id else np.full(len(lon), "")
    kept = inside[np.lexsort((ids[inside], lat[inside], lon[inside]))]
    status, heights = _status(surface, surveyed, rows[kept], cols[kept], context)
    names = ids[kept].tolist() if layer.id else None
    inventory = Inventory(
        lon[kept], lat[kept], status, heights, kept, events, names, len(lon) - len(kept)
    )
    _report(inventory, features.source, context.notes)
    return inventory


def _status(
    surface: Surface, surveyed: CellValues | None, rows: Indices, cols: Indices, context: Context
) -> tuple[Indices, Floats]:
    def compute() -> dict[str, NDArray[Any]]:
        status, heights = np.zeros(len(rows), np.int64), np.zeros(len(rows))
        groups = list(group_by_block(surface.geobox, rows, cols, context.block_cells))
        task, cells = partial(_status_of, surface, surveyed), [(rows[g], cols[g]) for g in groups]
        for group, found in zip(groups, context.workers.on_threads(task, cells), strict=True):
            status[group], heights[group] = found
        return {"status": status, "heights": heights}

    key = (surface.fingerprint, surveyed and surveyed.fingerprint, rows, cols)
    stored = context.cache.arrays("inventory", key, compute)
    return stored["status"], stored["heights"]


def _status_of(
    surface: Surface, surveyed: CellValues | None, cells: tuple[Indices, Indices]
) -> tuple[Indices, Singles]:
    window, flat = enclosing(*cells)
    status = np.where(surveyed.read(window).take(flat), _USED, _NOT_SURVEYED) if surveyed else _USED
    heights = surface.read(window).take(flat)
    return np.where(np.isnan(heights), _NO_TERRAIN, status), heights


def _report(inventory: Inventory, source: str, notes: Notes) -> None:
    used = int(inventory.used.sum())
    places = {
        "beyond the DEM's extent": inventory.beyond_extent,
        "where the DEM has no height": inventory.off_dem - inventory.beyond_extent,
        "outside surveyed_area": inventory.unsurveyed,
    }
    left_out = ", ".join(f"{count:,} {where}" for where, count in places.items() if count)
    if not used:
        raise InputError(
            source,
            f"No landslide can be used ({left_out})",
            "Check the CRS of the layers, and the keys `nodata`, `area` and `surveyed_area`",
        )
    notes.size(counted(used, "landslide"))
    notes.describe("landslide", landslides_used=f"{used:,}", left_out=left_out or "none")
    if left_out:
        total = counted(used + sum(places.values()), "landslide")
        notes.warn(f"{source}: {used:,} of {total} can be used. Left out: {left_out}.")
