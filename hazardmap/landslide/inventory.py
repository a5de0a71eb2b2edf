"""Past landslides: one point for each, and whether the fit can use it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.errors import InputError
from hazardmap.io.extents import require_overlap
from hazardmap.io.vectors import read_features
from hazardmap.landslide.rasters.codes import enclosing, group_by_block
from hazardmap.phrases import counted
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
    ids: Sequence[str] | None = None
    beyond_extent: int = 0

    @property
    def used(self) -> Flags:
        return self.status == _USED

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
    features, geobox = read_features(layer, context), surface.geobox
    require_overlap(features, geobox.bounds_lonlat, "landslides")
    lon, lat = features.points()
    rows, cols = geobox.cells_at(lon, lat)
    inside = np.flatnonzero(geobox.contains(rows, cols))
    ids = np.array(features.ids() if layer.id else [""] * len(lon))
    kept = inside[np.lexsort((ids[inside], lat[inside], lon[inside]))]
    status = _status(surface, surveyed, rows[kept], cols[kept], context)
    names = ids[kept].tolist() if layer.id else None
    inventory = Inventory(lon[kept], lat[kept], status, names, len(lon) - len(kept))
    _report(inventory, features.source, context.notes)
    return inventory


def _status(
    surface: Surface, surveyed: CellValues | None, rows: Indices, cols: Indices, context: Context
) -> Indices:
    def compute() -> dict[str, Indices]:
        status = np.zeros(len(rows), np.int64)
        groups = list(group_by_block(surface.geobox, rows, cols, context.block_cells))
        task, cells = partial(_status_of, surface, surveyed), [(rows[g], cols[g]) for g in groups]
        for group, found in zip(groups, context.workers.on_threads(task, cells), strict=True):
            status[group] = found
        return {"status": status}

    key = (surface.fingerprint, surveyed and surveyed.fingerprint, rows, cols)
    return context.cache.arrays("inventory", key, compute)["status"]


def _status_of(
    surface: Surface, surveyed: CellValues | None, cells: tuple[Indices, Indices]
) -> Indices:
    window, flat = enclosing(*cells)
    status = np.where(surveyed.read(window).take(flat), _USED, _NOT_SURVEYED) if surveyed else _USED
    return np.where(np.isnan(surface.read(window).take(flat)), _NO_TERRAIN, status)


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
