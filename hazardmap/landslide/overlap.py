"""Whether the factor maps and the assets lie on the DEM."""

import math

import numpy as np
import shapely

from hazardmap.grid.grid import Grid
from hazardmap.grid.tables import positions_of
from hazardmap.io.extents import require_overlap
from hazardmap.io.features import Features
from hazardmap.io.vectors import read_features
from hazardmap.phrases import counted, listed
from hazardmap.raster.geobox import GeoBox
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource

# A layer may lie just beside the DEM. One that is farther than this has a fault in its positions.
_BESIDE_M = 50_000
_METRES_PER_DEGREE = 111_000


def require_near(features: Features, geobox: GeoBox, reach_m: float, what: str) -> None:
    """Refuse a layer that is neither on the DEM nor beside it."""
    if not _any_near(features.lonlat(), geobox, reach_m + _BESIDE_M):
        require_overlap(features, geobox.bounds_lonlat, what)


def check_assets(grid: Grid, geobox: GeoBox, context: Context) -> None:
    """Report the assets off the DEM, and refuse a layer that misses it altogether."""
    settings, assets, notes = grid.settings, grid.assets, context.notes
    is_plant = assets.sites["kind"] == "plant"
    tower_layer = settings.towers if isinstance(settings.towers, DataSource) else None
    for noun, points, layer in (
        ("tower", assets.towers, tower_layer or settings.lines or settings.buses),
        ("substation", assets.sites[~is_plant], settings.substations or settings.buses),
        ("plant", assets.sites[is_plant], settings.plants or settings.buses),
    ):
        if points.empty:
            continue
        notes.size(counted(len(points), noun))
        off = ~geobox.contains(*geobox.cells_at(*positions_of(points).T))
        if off.all() and layer and not _any_near(points.geometry.values, geobox, _BESIDE_M):
            with notes.collecting():
                what = layer.key.rpartition(".")[2]
                require_overlap(read_features(layer, context), geobox.bounds_lonlat, what)
        if off.any():
            notes.describe("landslide", **{f"{noun}s_off_the_DEM": f"{off.sum():,}"})
            notes.warn(
                f"The DEM's extent leaves out {off.sum():,} of {counted(len(points), noun)}: "
                f"{listed(points['id'][off])}. Those with data on less than a quarter of their "
                "disc are `not assessed`."
            )


def _any_near(geometries: object, geobox: GeoBox, reach_m: float) -> bool:
    west, south, east, north = geobox.bounds_lonlat
    down = reach_m / _METRES_PER_DEGREE
    across = down / max(math.cos(math.radians(max(abs(south), abs(north)))), 0.01)
    turns = np.array([-360, 0, 360])
    boxes = shapely.box(west - across + turns, south - down, east + across + turns, north + down)
    return bool(shapely.intersects(np.asarray(geometries)[:, None], boxes).any())
