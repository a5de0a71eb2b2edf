"""DEM tiles as one surface, read block by block."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Singles
from hazardmap.errors import InputError
from hazardmap.io.crs import crs_label, parse_crs
from hazardmap.io.rasters.fill import without_fill
from hazardmap.io.rasters.read import read_tiles
from hazardmap.io.rasters.tile import as_heights
from hazardmap.phrases import counted
from hazardmap.raster.geobox import GeoBox, grown, overlap
from hazardmap.raster.mosaic import Mosaic, chosen_geobox, enforce_size, window_around
from hazardmap.raster.plausibility import check_terrain, cliff_m
from hazardmap.raster.tile_group import cell_size_m, join
from hazardmap.raster.tile_scan import scan, warn_of_rivals
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import TerrainSettings

if TYPE_CHECKING:
    from hazardmap.raster.rasterize import PolygonMask


_SEA_SHARE = 0.02


@dataclass(frozen=True)
class Surface:
    """Heights in metres. It may be shared between threads, and sent to other processes."""

    mosaic: Mosaic
    area: "PolygonMask | None" = None

    @property
    def geobox(self) -> GeoBox:
        """Where the cells are."""
        return self.mosaic.geobox

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that decides the heights, for cache keys."""
        return digest_of(self.mosaic.fingerprint, self.area and self.area.fingerprint)

    def read(self, window: Window, halo: int = 0) -> Singles:
        """The heights of a window and `halo` cells around it, with NaN off the data."""
        window = grown(window, halo)
        heights = self.mosaic.read(window)
        if self.area is not None:
            np.copyto(heights, np.nan, where=~self.area.read(window))
        return heights


def open_surface(settings: TerrainSettings, context: Context) -> Surface:
    """The surface of a study, with every tile read through once to check it."""
    surface = open_unscanned(settings, context)
    found = scan(surface.mosaic, context, cliff=cliff_m(surface.mosaic))
    check_heights(surface, found.low, found.high, found.step, context.notes)
    cells = sum(tile.width * tile.height for tile in surface.mosaic.tiles)
    if settings.area is None and (share := found.zeros / cells) > _SEA_SHARE:
        context.notes.warn(
            f"{surface.mosaic.name}: {share:.0%} of the cells are at a height of exactly 0, and "
            "count as flat ground. If that is the sea, set nodata = [0] under [terrain]."
        )
    context.notes.describe(_subject(settings), heights=f"{found.low:,.0f} to {found.high:,.0f} m")
    return surface


def open_unscanned(settings: TerrainSettings, context: Context) -> Surface:
    """The surface from the tiles' headers alone, for a caller that is about to read it all."""
    tiles = read_tiles(settings.dem, context, heights=True)
    tiles = as_heights(tiles, settings.height_unit, settings.nodata, context.notes)
    groups = join(without_fill(tiles, list(map(cell_size_m, tiles)), context.notes))
    source = settings.source() or tiles[0].source
    crs = None if settings.crs is None else parse_crs(settings.crs, settings.source("crs"))
    geobox, area = chosen_geobox(groups, crs, settings.resolution_m, source), None
    if settings.area is not None:
        geobox, area = _clipped(geobox, settings.area, context)
    enforce_size(geobox, source)
    for group in groups:
        warn_of_rivals(group, context.notes)
    mosaic = Mosaic(groups, geobox, smooth=True)
    _describe(mosaic, settings, len(tiles), context.notes)
    return Surface(mosaic, area)


def check_heights(surface: Surface, low: float, high: float, step: float, notes: Notes) -> None:
    """Refuse a DEM with no ground, and name what cannot be terrain."""
    name = surface.mosaic.name
    if math.isnan(low):
        raise InputError(name, "No cell has a height", "Check the tiles, `nodata` and `area`")
    check_terrain(surface.mosaic, low, high, step, notes)


def _clipped(geobox: GeoBox, layer: DataSource, context: Context) -> "tuple[GeoBox, PolygonMask]":
    from hazardmap.io.extents import require_overlap
    from hazardmap.io.vectors import read_features
    from hazardmap.raster.rasterize import PolygonMask

    features = read_features(layer, context)
    require_overlap(features, geobox.bounds_lonlat, "the area")
    cols, rows = PolygonMask(features, geobox).vertices.T
    window = overlap(grown(window_around(rows, cols), 1), geobox.window) if len(rows) else None
    if window is None:
        raise InputError(features.source, "No polygon lies on the DEM", "Check the `area` layer")
    geobox = geobox.cropped(window)
    return geobox, PolygonMask(features, geobox)


def _subject(settings: TerrainSettings) -> str:
    return settings.dem.key or "DEM"


def _describe(mosaic: Mosaic, settings: TerrainSettings, tiles: int, notes: Notes) -> None:
    geobox = mosaic.geobox
    notes.size(f"{counted(geobox.width * geobox.height, 'cell')} in {counted(tiles, 'DEM tile')}")
    notes.describe(_subject(settings), tiles=tiles, **geobox.facts())
    resampled = sum(len(found.group.placed) for found in mosaic.resampled)
    if resampled and settings.crs is None and settings.resolution_m is None:
        notes.assume(
            f"The DEM's tiles differ in their cells, so {resampled:,} of {tiles:,} are resampled "
            f"to {geobox.cell_size_m:,.1f} m in {crs_label(geobox.crs)}."
        )
