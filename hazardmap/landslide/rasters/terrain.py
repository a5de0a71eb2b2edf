"""The one pass over the DEM: slope, relief shading, and the usual slope and elevation classes."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap.arrays import Singles
from hazardmap.landslide.factors import ELEVATION_BREAKS, SLOPE_BREAKS, classify
from hazardmap.landslide.rasters.codes import CodeRaster, Codes, write_codes
from hazardmap.raster.cog import NODATA, CogWriter
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.slope import hillshade, slope_degrees
from hazardmap.raster.surface import Surface
from hazardmap.runtime.context import Context

_CODES = ("fine_slope", "slope", "elevation")
_STEPS_PER_DEGREE = 2.8
_RELIEF_CELLS_ACROSS = 2000


@dataclass(frozen=True)
class Subsample:
    """Every `step`th cell of a geobox, each standing for the square that it is the middle of."""

    fine: GeoBox
    most_cells_across: int

    @property
    def step(self) -> int:
        """Odd, so that a square has a middle cell."""
        longest, shortest = sorted((self.fine.width, self.fine.height), reverse=True)
        return min(math.ceil(longest / self.most_cells_across), shortest) | 1

    @property
    def geobox(self) -> GeoBox:
        """The coarse geobox."""
        a, b, c, d, e, f = self.fine.transform[:6]
        step, window = self.step, self.place(self.fine.window)
        transform = Affine(a * step, b * step, c, d * step, e * step, f)
        return GeoBox(self.fine.crs, transform, window.width, window.height)

    def place(self, window: Window) -> Window:
        """Where the picked cells of a fine window go."""
        top, left = self._before(window.row_off), self._before(window.col_off)
        bottom = self._before(window.row_off + window.height)
        right = self._before(window.col_off + window.width)
        return Window(left, top, right - left, bottom - top)

    def pick(self, window: Window, block: NDArray[Any]) -> NDArray[Any]:
        """The picked cells of a fine block."""
        step = self.step
        top, left = ((step // 2 - start) % step for start in (window.row_off, window.col_off))
        return block[..., top::step, left::step].copy()

    def _before(self, cell: int) -> int:
        """How many picked cells come before this one."""
        return (cell + self.step // 2) // self.step


@dataclass(frozen=True)
class Terrain:
    slope_file: Path
    relief_file: Path
    fine_slope: CodeRaster
    """Slope in fine steps from 1, and 0 where there is no ground."""
    slope: CodeRaster
    elevation: CodeRaster


def map_terrain(surface: Surface, context: Context) -> Terrain:
    """All that comes from the DEM alone."""
    key, build = surface.fingerprint, partial(_build, surface, context)
    folder = context.cache.folder("terrain", (key, context.compression), build)
    codes = (CodeRaster(folder / name, f"{name} {key}") for name in _CODES)
    return Terrain(folder / "slope.tif", folder / "relief.tif", *codes)


def _build(surface: Surface, context: Context, folder: Path) -> None:
    geobox = surface.geobox
    subsample = Subsample(geobox, _RELIEF_CELLS_ACROSS)
    coarse = np.full((subsample.geobox.height, subsample.geobox.width), np.nan, np.float32)
    windows = geobox.blocks(context.block_cells)
    blocks = context.workers.on_threads(partial(_block, surface, subsample), windows, "Slope")
    with ExitStack() as stack:
        slopes = stack.enter_context(
            CogWriter(
                folder / "slope.tif",
                geobox,
                "float32",
                NODATA,
                "Slope (degrees)",
                compression=context.compression,
            )
        )
        writers = [stack.enter_context(write_codes(folder / name)) for name in _CODES]
        for window, (slope, heights, codes) in zip(windows, blocks, strict=True):
            slopes.write(window, slope)
            coarse[subsample.place(window).toslices()] = heights
            for write, block in zip(writers, codes, strict=True):
                write(window, block)
    _write_relief(folder / "relief.tif", coarse, subsample, context.compression)


def _block(
    surface: Surface, subsample: Subsample, window: Window
) -> tuple[Singles, Singles, list[Codes]]:
    around = surface.read(window, 1)
    slope, heights = slope_degrees(around, surface.geobox, window), around[1:-1, 1:-1]
    codes = [
        np.fmax(slope * _STEPS_PER_DEGREE + 1, 0).astype(np.uint8),
        classify(slope, SLOPE_BREAKS, np.uint8),
        classify(heights, ELEVATION_BREAKS, np.uint8),
    ]
    return slope, subsample.pick(window, heights), codes


def _write_relief(path: Path, heights: Singles, subsample: Subsample, compression: str) -> None:
    geobox = subsample.geobox
    shade = hillshade(np.pad(heights, 1, constant_values=np.nan), geobox, geobox.window)
    with CogWriter(path, geobox, "uint8", 0, "Relief shading", compression=compression) as writer:
        writer.write(geobox.window, np.fmax(shade * 254 + 1, 0).astype(np.uint8))
