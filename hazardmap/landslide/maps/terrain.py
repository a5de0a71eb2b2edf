"""The one pass over the DEM: slope, relief shading, and the usual slope and elevation classes."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Singles
from hazardmap.landslide.classes import ELEVATION_BREAKS, SLOPE_BREAKS, classify
from hazardmap.landslide.maps.codes import CodeRaster, Codes, write_codes
from hazardmap.landslide.maps.overview import Overview
from hazardmap.raster.cog import NODATA, CogWriter
from hazardmap.raster.slope import hillshade, slope_degrees
from hazardmap.raster.surface import Surface
from hazardmap.runtime.context import Context

_CODES = ("steepness", "slope", "elevation")
_STEPS_PER_DEGREE = 2.8
_RELIEF_CELLS_ACROSS = 2000


@dataclass(frozen=True)
class Terrain:
    slope_file: Path
    relief_file: Path
    steepness: CodeRaster
    """Slope in fine steps from 1, and 0 where there is no ground."""
    slope: CodeRaster
    elevation: CodeRaster


def map_terrain(surface: Surface, context: Context) -> Terrain:
    """All that comes from the DEM alone."""
    key = surface.fingerprint
    folder = context.cache.folder("terrain", key, partial(_build, surface, context))
    codes = (CodeRaster(folder / name, f"{name} {key}") for name in _CODES)
    return Terrain(folder / "slope.tif", folder / "relief.tif", *codes)


def _build(surface: Surface, context: Context, folder: Path) -> None:
    geobox = surface.geobox
    overview = Overview(geobox, _RELIEF_CELLS_ACROSS)
    coarse = np.full((overview.geobox.height, overview.geobox.width), np.nan, np.float32)
    windows = geobox.blocks(context.block_cells)
    blocks = context.workers.on_threads(partial(_block, surface, overview), windows, "Slope")
    with ExitStack() as stack:
        slopes = stack.enter_context(
            CogWriter(folder / "slope.tif", geobox, "float32", NODATA, "Slope (degrees)")
        )
        writers = [stack.enter_context(write_codes(folder / name)) for name in _CODES]
        for window, (slope, heights, codes) in zip(windows, blocks, strict=True):
            slopes.write(window, slope)
            coarse[overview.place(window).toslices()] = heights
            for write, block in zip(writers, codes, strict=True):
                write(window, block)
    _write_relief(folder / "relief.tif", coarse, overview)


def _block(
    surface: Surface, overview: Overview, window: Window
) -> tuple[Singles, Singles, list[Codes]]:
    around = surface.read(window, 1)
    slope, heights = slope_degrees(around, surface.geobox, window), around[1:-1, 1:-1]
    codes = [
        np.fmax(slope * _STEPS_PER_DEGREE + 1, 0).astype(np.uint8),
        classify(slope, SLOPE_BREAKS, np.uint8),
        classify(heights, ELEVATION_BREAKS, np.uint8),
    ]
    return slope, overview.pick(window, heights), codes


def _write_relief(path: Path, heights: Singles, overview: Overview) -> None:
    geobox = overview.geobox
    shade = hillshade(np.pad(heights, 1, constant_values=np.nan), geobox, geobox.window)
    with CogWriter(path, geobox, "uint8", 0, "Relief shading") as writer:
        writer.write(geobox.window, np.fmax(shade * 254 + 1, 0).astype(np.uint8))
