"""Synthetic ground whose heights and slopes are known."""

import math
import warnings
from types import SimpleNamespace

import numpy as np
import pyproj
import rasterio
import shapely
from rasterio.transform import Affine

from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.slope import slope_degrees
from hazardmap.raster.surface import open_surface
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import TerrainSettings

UTM = "EPSG:32633"
GEOD = pyproj.Geod(ellps="WGS84")
TAN_30 = math.tan(math.radians(30))


def north_up(west, north, across, down=None):
    return Affine(across, 0, west, 0, -(down or across), north)


ORIGIN = north_up(500_000, 6_650_000, 30)


def geobox_at(crs, lon, lat, cell, shape=(24, 30)):
    """Centred on a place."""
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    corner = north_up(x - cell * shape[1] / 2, y + cell * shape[0] / 2, cell)
    return GeoBox(crs, corner, shape[1], shape[0])


def centres(geobox):
    """Longitudes and latitudes of all cells, found without the geobox's own methods."""
    rows, cols = np.mgrid[: geobox.height, : geobox.width] + 0.5
    a, b, c, d, e, f = geobox.transform[:6]
    to_lonlat = pyproj.Transformer.from_crs(geobox.crs, 4326, always_xy=True)
    return to_lonlat.transform(a * cols + b * rows + c, d * cols + e * rows + f)


def from_point(geobox, lon, lat):
    """The geodesic bearing and distance from a point to each cell."""
    x, y = centres(geobox)
    bearing, _, distance = GEOD.inv(np.full_like(x, lon), np.full_like(y, lat), x, y)
    return bearing, distance


def plane(geobox, lon, lat, rising_to=90):
    """Ground that rises at 30° towards a bearing, and is 2,000 m high at a place."""
    bearing, distance = from_point(geobox, lon, lat)
    return 2000 + TAN_30 * distance * np.cos(np.radians(bearing - rising_to))


def hills(shape=(40, 50), seed=0):
    steps = np.random.default_rng(seed).integers(-4, 5, shape)
    return (1000 + steps.cumsum(axis=0).cumsum(axis=1)).astype(np.int16)


def write(path, cells, transform=ORIGIN, crs=UTM, nodata=None, driver=None, **band):
    """`band` sets properties such as `scales`, `units` and `descriptions`."""
    bands = cells.reshape(-1, *cells.shape[-2:])
    count, height, width = bands.shape
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(
            path, "w", driver, width, height, count, crs, transform, bands.dtype, nodata
        ) as file,
    ):
        file.write(bands)
        for name, value in band.items():
            setattr(file, name, value)
    return path


def surface_of(context, *paths, layer=None, **settings):
    dem = DataSource.of(*paths, **(layer or {}))
    return open_surface(TerrainSettings(dem=dem, **settings), context)


def heights_of(surface):
    return surface.read(surface.geobox.window)


def in_blocks(read, geobox, side):
    whole = None
    for window in geobox.blocks(side):
        block = read(window)
        if whole is None:
            whole = np.empty((geobox.height, geobox.width), block.dtype)
        whole[window.toslices()] = block
    return whole


def slope_of(surface, side=1024):
    def read(window):
        return slope_degrees(surface.read(window, 1), surface.geobox, window)

    return in_blocks(read, surface.geobox, side)


def features_of(geometries, crs=4326):
    shapes = [shapely.from_wkt(item) if isinstance(item, str) else item for item in geometries]
    return SimpleNamespace(geometries=np.array(shapes), crs=pyproj.CRS(crs), source="features")
